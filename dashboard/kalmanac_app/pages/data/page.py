"""Your data: drop files, see what was understood, correct it, and go."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
from kalmanac_app.pages.advice import by_controls
from kalmanac_app.pages.controls import Button, Control, Download, Remark
from kalmanac_app.pages.data.choices import DataChoices, corrections, data_controls, offer_for
from kalmanac_app.pages.frame import Buttons, Content, Frame
from kalmanac_app.pages.page import Answer, Host
from kalmanac_app.pages.parameters import with_parameters
from kalmanac_app.pages.viewer import PageViewer
from kalmanac_app.pages.wording import bold
from kalmanac_app.plots.first_look import first_look
from kalmanac_app.text import paragraphs
from kalmanac_app.visits import store

_TEMPLATES = ("parameters.csv", "outputs.csv", "observations.csv")


@dataclass(frozen=True)
class Intake:
    """The files' `study`, or the `problem` that stands in its way; and whatever was guessed."""

    names: list[str]
    study: Study | None
    guess: Guess
    problem: str = ""


def read_folder(folder: Path, choices: DataChoices) -> Intake:
    """The study that a visitor's files make, by their study file or else by guessing."""
    # A folder that was sent by itself is where its study file is looked for.
    while len(inner := list(folder.glob("*"))) == 1 and inner[0].is_dir():
        folder = inner[0]
    names, guess = relative_names([folder], folder), Guess()
    files = [n for n in names if n.lower().endswith((".toml", SUFFIX)) and "/" not in n]
    try:
        if files:
            name = choices.study_file if choices.study_file in files else files[0]
            guess.options["study_file"], guess.chosen["study_file"] = files, name
            study = load_study(folder / str(name), trusted=False)
        else:
            study = guess_study(folder, names, corrections(choices), guess, trusted=False).study(
                folder
            )
    except KalmanacError as error:
        return Intake(names, None, guess, str(error).replace(f"{folder}{os.sep}", ""))
    return Intake(names, study, guess)


@with_parameters(DataChoices)
class DataPage(PageViewer[DataChoices, Intake]):
    """Until the visitor has sent files into `folder`, it shows the templates."""

    kind, settings_type = "data", DataChoices

    def __init__(self, folder: Path | None, host: Host, **settings: Any) -> None:
        super().__init__(DataChoices(), host, **settings)
        self.about, self.folder = store.terms(), folder if folder and folder.is_dir() else TEMPLATE
        self.solve_again()

    def controls(self) -> list[Control]:
        return data_controls(Guess(), Offer())

    def waiting_for(self, choices: DataChoices) -> str:
        return "Reading the files"

    def downloads(self, intake: Intake) -> list[Download | Remark]:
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
        absent = Remark("There is no study file until some files have been read.")
        return [*(own if intake.guess.keys else [absent]), *templates]

    def solve(self, settings: DataChoices, progress: Progress) -> Iterator[Answer[Intake]]:
        yield Answer(read_folder(self.folder, settings))

    def draw(self, intake: Intake, choices: DataChoices, progress: Progress) -> Iterator[Frame]:
        study, offer = intake.study, offer_for(intake.guess, choices)
        notes = [*map(by_controls, intake.guess.reasons), *(study.warnings if study else ())]
        cards = {
            "understood": Content("What was understood", _understood(intake)),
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
                "Use “Choose or drop files” for your own. For now, the templates hold"
                if self.folder == TEMPLATE
                else "Your files hold",
                bold(counted(len(study.ensemble), "run")),
                bold(counted(len(study.parameters), "parameter"))
                if study.parameters
                else "a model with no parameters",
                html(", and {}", bold(counted(len(study.observations), "observation")))
                if study.observations
                else "",
            )
        yield Frame(headline, cards, offer.chosen, controls=data_controls(intake.guess, offer))


def _understood(intake: Intake) -> list[Markup | Buttons]:
    study, lines_read = intake.study, [("Files", listing(in_short(intake.names), 12))]
    ways: list[Button | Download] = []
    if study:
        lines_read += facts(study)
        ways += [Button("Calibrate", "open calibrate", True)] * bool(
            study.observations or study.maps
        )
        ways += [Button("Plan measurements", "open plan", True)] * bool(study.maps)
    if intake.problem and intake.guess.keys:
        ways.append(Download("Download the study file so far", "study.toml"))
    problem = intake.problem or (
        ""
        if ways
        else "Add observations to calibrate on: a table of name,value,sd. To plan measurements, "
        "add an output that is a map."
    )
    if study and not ways and len(intake.names) == 1:
        problem += " One table alone is taken to hold the outputs too; if it does not, add them."
    return [
        html(
            '<div class="lesson">{}<dl>{}</dl></div>',
            html('<p class="error" role="alert">{}</p>', problem) if problem else "",
            joined(html("<dt>{}</dt><dd>{}</dd>", *line) for line in lines_read),
        ),
        Buttons(ways, "go"),
        html(
            '<p class="lesson muted">A study needs the outputs of its runs as a table or NetCDF, '
            "in one file or one per run, and a table of any parameters, with one row per run. "
            "Observations are a table of name, value and sd, or of places or times in place of the "
            "name. Planning needs a map among the outputs, and can do without observations. "
            "Templates to fill in:</p>"
        ),
        Buttons([Download(name, name) for name in _TEMPLATES], "large"),
    ]
