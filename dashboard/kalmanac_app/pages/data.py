"""Your data: drop files, see what was understood, correct it, and go."""

import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
from markupsafe import Markup

from kalmanac.arrays import Progress
from kalmanac.problems import KalmanacError, counted, listing
from kalmanac.study.campaign import map_of
from kalmanac.study.description import facts, study_text
from kalmanac.study.examples import TEMPLATE
from kalmanac.study.geometry import Curve
from kalmanac.study.guess import Corrections, Guess, Picks, guess_study
from kalmanac.study.load import load_study
from kalmanac.study.model import Study
from kalmanac.study.sampling import on_cells
from kalmanac.study.saved import SUFFIX
from kalmanac_app.controls import Control, Menu, Several, Slider, Text, Upload
from kalmanac_app.pages.exports import Download
from kalmanac_app.pages.page import Answer, Frame, Host, Page
from kalmanac_app.pages.shared import bold
from kalmanac_app.plots import maps
from kalmanac_app.plots.drawing import Drawing, Ruler, Style, lines, points, spanning
from kalmanac_app.state import State
from kalmanac_app.text import action_button, html, joined, paragraphs
from kalmanac_app.uploads import MOST_UPLOAD_BYTES
from kalmanac_app.widgets.card import Content, column, row

_TEMPLATES = ("parameters.csv", "outputs.csv", "observations.csv")


class DataChoices(Picks):
    """Scale and bounds are held as they were typed."""

    scale: str = ""
    bounds: str = ""
    study_file: str | None = None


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
        self._names = sorted(path.name for path in self._folder.iterdir())
        self._study_files = [
            name for name in self._names if name.lower().endswith((".toml", SUFFIX))
        ]
        self._options: dict[str, list[Any]] = {}
        self._adopt = adopt
        self.actions |= {
            f"open {page}": partial(self._open, page) for page in ("calibrate", "plan")
        }

    def controls(self) -> list[Control]:
        def menu(key: str, label: str, advice: str) -> Control:
            options = {name: name or "None: join by order" for name in self._options.get(key, [])}
            return Menu(
                key=key, label=label, help=advice, options=options, when=lambda _: len(options) > 1
            )

        def guessed(_: DataChoices) -> bool:
            return not self._study_files

        steps, columns = self._options.get("time_step", []), self._options.get("columns", [])
        return [
            Upload(
                key="data",
                label="Choose or drop files",
                help=(
                    "Tables, NetCDF, a study file or a saved study; up to "
                    f"{MOST_UPLOAD_BYTES / 1e9:g} GB at a time."
                ),
                actions={} if self._is_template else {"Remove all files": "forget"},
                multiple=True,
            ),
            Menu(
                key="study_file",
                label="Study file",
                help="It says how the other files are read.",
                options={name: name for name in self._study_files},
                when=lambda _: len(self._study_files) > 1,
            ),
            replace(
                menu("parameters_file", "Parameter table", "The table with one row per run."),
                implies=lambda _: {"id": None, "columns": None},
            ),
            menu("id", "Run id", "The column that joins parameters to outputs."),
            Several(
                key="columns",
                label="Parameters",
                help="The columns to calibrate.",
                options={name: name for name in columns},
                when=lambda _: bool(columns),
            ),
            replace(
                menu("variable", "Variable", "The model output to read."),
                implies=lambda _: {"time_step": None},
            ),
            Slider(
                key="time_step",
                label="Time step",
                help="Counting from 0.",
                values=steps,
                when=lambda _: len(steps) > 1,
            ),
            Menu(
                key="transform",
                label="Transform",
                help="A logarithm suits outputs that span decades.",
                options={"none": "None", "log10": "log₁₀"},
                when=guessed,
            ),
            Text(
                key="bounds",
                label="Bounds",
                help="Such as a = [0, 1], b = [2, 5].",
                presets={"None": {"bounds": ""}, "The runs' range": {"bounds": "runs"}},
                when=guessed,
            ),
            Text(
                key="scale",
                label="Scale",
                help="Multiplies the model's values into the observations' units.",
                advanced=True,
                when=guessed,
            ),
        ]

    def arrange(self) -> pn.viewable.Viewable:
        return row(
            self.card("understood", 1.15), column(self.card("thumbnail", 1.2), self.card("notes"))
        )

    def waiting_for(self, choices: DataChoices) -> str:
        return "Reading the files"

    def downloads(self, intake: Intake) -> list[Download]:
        own = [
            Download(
                "Study file",
                "study.toml",
                lambda: study_text(intake.guess.keys, intake.guess.reasons),
            )
        ]
        templates = [
            Download(name, name, (TEMPLATE / name).read_bytes, "Templates") for name in _TEMPLATES
        ]
        return (own if intake.study and intake.guess.keys else []) + templates

    def solve(self, settings: DataChoices, progress: Progress) -> Iterator[Answer[Intake]]:
        guess = Guess({})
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
                    self._folder, self._names, _corrections(settings), guess, trusted=False
                ).study(self._folder)
        except KalmanacError as error:
            yield Answer(Intake(None, guess, str(error).replace(f"{self._folder}/", "")))
        else:
            yield Answer(Intake(study, guess))

    def draw(self, intake: Intake, choices: DataChoices, progress: Progress) -> Iterator[Frame]:
        study, self._options = intake.study, intake.guess.options
        notes = [*intake.guess.reasons, *(study.warnings if study else ())]
        cards = {
            "understood": Content("What was understood", self._understood(intake)),
            "thumbnail": Content(
                "A first look",
                _thumbnail(study) if study else paragraphs(["Nothing to draw yet."], "muted"),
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
        yield Frame(headline, cards, intake.guess.chosen, controls=self.controls())

    def _understood(self, intake: Intake) -> Markup:
        study, lines_read = intake.study, [("Files", listing(self._names, 12))]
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
        problem = intake.problem or (
            "" if ways else "Add observations to calibrate on: a table of name,value,sd."
        )
        return html(
            '<div class="lesson">{}<dl>{}</dl><div class="row go">{}</div>'
            '<p class="muted">A study needs a table of parameters with one row per run, and the '
            "runs' outputs as "
            "a table, or NetCDF in one file or one per run. Observations are optional for "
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


def _corrections(choices: DataChoices) -> Corrections:
    keys = choices.model_dump(exclude={"study_file", "bounds", "scale"}) | {
        "scale": choices.scale.strip() or None
    }
    try:
        bounds = (
            "runs"
            if choices.bounds == "runs"
            else tomllib.loads(f"b = {{{choices.bounds}}}")["b"] or "none"
        )
    except tomllib.TOMLDecodeError:
        raise KalmanacError(
            'Write bounds as a = [0, 1], b = [2, 5], with "quotes" around a name that has spaces.'
        ) from None
    return Corrections.parse(keys | {"bounds": bounds})


def _thumbnail(study: Study) -> Drawing:
    output, data = (study.maps or study.outputs)[0], study.observations
    if study.maps:
        mean = study.ensemble.output_mean[output.columns]
        return maps.field_map(
            map_of(output),
            mean,
            maps.colour_bar(output.axis_label, mean, "level"),
            [],
            "Mean of the runs",
        )
    runs = study.ensemble.outputs[:60, output.columns]
    if isinstance(output.geometry, Curve):
        x = output.geometry.axis.values
        across = Ruler(output.geometry.axis.label, spanning(x))
    else:
        x = np.arange(1.0, output.size + 1)
        ticks = tuple(zip(x, output.names, strict=True)) if output.size <= 20 else None
        across = Ruler("" if ticks else "column", (0.5, output.size + 0.5), ticks=ticks)
    layers = [
        lines("runs", Style("prior", "Runs", 1, alpha=0.5), x, runs)
        if output.size > 1
        else points("runs", Style("prior", "Runs", 5), 1, runs[:, 0])
    ]
    seen = (
        np.full(output.size, np.nan) if data is None else on_cells(data, data.output == 0, output)
    )
    layers.append(
        points(
            "data",
            Style("observation", "Observed", 9, outlined=True),
            x[np.isfinite(seen)],
            seen[np.isfinite(seen)],
        )
    )
    return Drawing("first look", across, Ruler(output.axis_label, spanning(runs, seen)), layers)
