"""Your data: drop files, see what was understood, correct it, and go."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from markupsafe import Markup

from kalmanac.arrays import Progress
from kalmanac.examples.catalogue import TEMPLATE
from kalmanac.loading.archive import SUFFIX
from kalmanac.loading.guess.corrections import Guess, Offer
from kalmanac.loading.guess.families import in_short
from kalmanac.loading.guess.guess_study import guess_study, relative_names
from kalmanac.loading.guess.study_text import study_text
from kalmanac.loading.load_study import load_study
from kalmanac.messages import KalmanacError, counted, listing
from kalmanac.study.data import Study
from kalmanac.study.html_text import html, joined
from kalmanac.study.summary import facts
from kalmanac_app.controls import Control
from kalmanac_app.pages.data.choices import DataChoices, corrections, data_controls, offer_for
from kalmanac_app.pages.exports import Download
from kalmanac_app.pages.page import Answer, Frame, Host, Page
from kalmanac_app.pages.shared import bold
from kalmanac_app.plots.first_look import first_look
from kalmanac_app.state import State
from kalmanac_app.text import action_button, paragraphs
from kalmanac_app.widgets.card import Content

_TEMPLATES = ("parameters.csv", "outputs.csv", "observations.csv")


@dataclass(frozen=True)
class Intake:
    """A `study`, or the `problem` that stands in its way; and whatever was guessed on the way."""

    study: Study | None
    guess: Guess
    problem: str = ""


class DataPage(Page[DataChoices, Intake]):
    """Until the visitor has sent files into `folder`, it shows the templates."""

    settings_type = DataChoices
    about = (
        "Your files stay on the computer that runs Kalmanac, no other visitor sees them, and "
        "they are removed when you leave."
    )

    def __init__(
        self,
        host: Host,
        state: State[DataChoices],
        folder: Path | None,
        adopt: Callable[[Study, str], None],
    ) -> None:
        super().__init__(host, state)
        self._is_template, self._folder = folder is None, folder or TEMPLATE
        # A folder that was sent by itself is where its study file is looked for.
        while len(inner := list(self._folder.iterdir())) == 1 and inner[0].is_dir():
            self._folder = inner[0]
        self._names = relative_names([self._folder], self._folder)
        self._study_files = [
            name
            for name in self._names
            if name.lower().endswith((".toml", SUFFIX)) and "/" not in name
        ]
        self._offer = Offer()
        self._adopt = adopt
        self.actions |= {
            f"open {page}": partial(self._open, page) for page in ("calibrate", "plan")
        }

    def controls(self) -> list[Control]:
        return data_controls(self._offer, self._study_files, not self._is_template)

    def waiting_for(self, choices: DataChoices) -> str:
        return "Reading the files"

    def downloads(self, intake: Intake) -> list[Download]:
        own = [
            Download(
                "Study file",
                "study.toml",
                lambda: study_text(intake.guess.keys, intake.guess.reasons, intake.problem),
            )
        ]
        templates = [
            Download(name, name, (TEMPLATE / name).read_bytes, "Templates") for name in _TEMPLATES
        ]
        return (own if intake.guess.keys else []) + templates

    def solve(self, settings: DataChoices, progress: Progress) -> Iterator[Answer[Intake]]:
        guess = Guess()
        try:
            if self._study_files:
                guess.chosen["study_file"] = name = (
                    settings.study_file
                    if settings.study_file in self._study_files
                    else self._study_files[0]
                )
                study = load_study(self._folder / str(name), trusted=False)
            else:
                study = guess_study(
                    self._folder, self._names, corrections(settings), guess, trusted=False
                ).study(self._folder)
        except KalmanacError as error:
            yield Answer(Intake(None, guess, str(error).replace(f"{self._folder}{os.sep}", "")))
        else:
            yield Answer(Intake(study, guess))

    def draw(self, intake: Intake, choices: DataChoices, progress: Progress) -> Iterator[Frame]:
        study, self._offer = intake.study, offer_for(intake.guess, choices)
        notes = [*intake.guess.reasons, *(study.warnings if study else ())]
        cards = {
            "understood": Content("What was understood", self._understood(intake)),
            "thumbnail": Content(
                "A first look",
                first_look(study) if study else paragraphs(["Nothing to draw yet."], "muted"),
            ),
            "notes": Content("Guessed, and left out", paragraphs(notes or ["Nothing."])),
        }
        if study is None:
            headline = html(
                '<span class="alarm">These files do not make a study yet.</span> Add or correct '
                "what is named below."
            )
        else:
            headline = html(
                "{} {} of {}{}.",
                "Drop your own files on the left. For now, the templates hold"
                if self._is_template
                else "Your files hold",
                bold(counted(len(study.ensemble), "run")),
                bold(counted(len(study.parameters), "parameter")),
                html(", and {}", bold(counted(len(study.observations), "observation")))
                if study.observations
                else "",
            )
        yield Frame(headline, cards, self._offer.chosen, controls=self.controls())

    def _understood(self, intake: Intake) -> Markup:
        study, lines_read = intake.study, [("Files", listing(in_short(self._names), 12))]
        lines_read += facts(study) if study else []
        ways = (
            [action_button("Calibrate", "open calibrate", style="primary")]
            if study and (study.observations or study.maps)
            else []
        )
        ways += (
            [action_button("Plan measurements", "open plan", style="primary")]
            if study and study.maps
            else []
        )
        if intake.problem and intake.guess.keys:
            ways.append(action_button("Download the study file so far", "download study.toml"))
        problem = intake.problem or (
            "" if ways else "Add observations to calibrate on: a table of name,value,sd."
        )
        return html(
            '<div class="lesson">{}<dl>{}</dl><div class="row go">{}</div>'
            '<p class="muted">A study needs a table of parameters with one row per run, and the '
            "runs' outputs as "
            "a table or NetCDF, in one file or one per run. Observations are optional for "
            "planning. "
            'Templates to fill in:</p><div class="row">{}</div></div>',
            html('<p class="error" role="alert">{}</p>', problem) if problem else "",
            joined(html("<dt>{}</dt><dd>{}</dd>", *line) for line in lines_read),
            joined(ways),
            joined(action_button(name, f"download {name}") for name in _TEMPLATES),
        )

    def _open(self, page: str) -> None:
        if self.answer and self.answer.result.study:
            self._adopt(self.answer.result.study, page)
