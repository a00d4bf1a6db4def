"""What can be corrected on the Your data page, and the controls that correct it."""

import json
import re
import tomllib
from dataclasses import replace
from typing import Any, Literal, get_args

from kalmanac.loading.guess.corrections import Corrections, FilePicks, Guess, Offer, Role
from kalmanac.messages import KalmanacError
from kalmanac.study.settings import Section, setting
from kalmanac_app.pages.controls import Button, Control, Menu, MultiChoice, Slider, Text, Upload
from kalmanac_app.visits.uploads import MOST_UPLOAD_BYTES

_OF_A_FILE = ("role", "variable", "time_step", "label", "units", "transform", "scale", "crs", "sd")
_BARE_NAME = re.compile(r"""(?P<lead>^\s*|\]\s*,\s*)(?P<name>[^\s"'=][^"=]*?)(?=\s*=)""")
_ROLES = {"layer": "A layer for planning", "unused": "Nothing"}


class DataChoices(Section):
    """Numbers, bounds and labels are held as they were typed.

    The keys from `role` on correct the one `file`, or every output if that is "". What was set
    for other files waits in `kept`.
    """

    study_file: str | None = setting(None, "The study file, which says how the others are read.")
    parameters_file: str | None = setting(None, "The table with one row per run.")
    id: str | None = setting(None, "The column that joins parameters to outputs.")
    columns: tuple[str, ...] | None = setting(None, "The columns to calibrate.")
    forecasts: tuple[str, ...] = setting((), "The table's other columns that are results of a run.")
    bounds: str = setting("", 'Bounds such as "a = [0, 1]", or "runs" for their range.')
    log: tuple[str, ...] | None = setting(None, "For parameters that the runs spread over decades.")
    labels: str = setting("", 'What plots and reports call the parameters, as "a = sliding".')
    kept: dict[str, dict[str, Any]] = setting({}, "What was set for the other files.")
    file: str = setting("", "The file being corrected, or every output if empty.")
    role: Role | None = setting(None, "What that file is used for.")
    variable: str | None = setting(None, "What to read from the file.")
    time_step: int | None = setting(None, "The file's time step, counting from 0.")
    label: str | None = setting(None, "What plots and reports call it, if not the file's own name.")
    units: str | None = setting(None, "Its units. Any others that the file states are converted.")
    transform: Literal["none", "log10"] | None = setting(None, "The transform of its values.")
    scale: str | None = setting(None, "Multiplies the model's values into the observations' units.")
    crs: str | None = setting(None, "A system such as EPSG:3413, in place of the file's own.")
    sd: str | None = setting(None, "The error of observations that state none.")

    def by_file(self) -> dict[str, dict[str, Any]]:
        """Everything that has been set for each file."""
        now = self.model_dump(include=set(_OF_A_FILE), exclude_none=True)
        return self.kept | {self.file: self.kept.get(self.file, {}) | now}


def offer_for(guess: Guess, choices: DataChoices) -> Offer:
    """What can be chosen, and what is in use, with the file that is being corrected."""
    outputs = _outputs(guess)
    own = guess.files.get(choices.file) or next(iter(outputs), Offer())
    typed = (
        dict.fromkeys(("label", "units", "scale", "crs", "sd"), "")
        | {"transform": "none"}
        | choices.by_file()[choices.file]
    )
    options = guess.options | own.options | {"file": list(guess.files)}
    chosen = typed | guess.chosen | own.chosen
    if not choices.file and len({one.chosen.get("transform") for one in outputs}) > 1:
        chosen["transform"] = None
    return Offer(options, chosen)


def _outputs(guess: Guess) -> list[Offer]:
    return [one for one in guess.files.values() if one.chosen["role"] == "outputs"]


def data_controls(guess: Guess, offer: Offer) -> list[Control]:
    study_files = offer.options.get("study_file", [])
    found, role = offer.options, offer.chosen.get("role", "outputs")

    def menu(key: str, label: str) -> Control:
        options = {name: name or "None: join by order" for name in found.get(key, [])}
        return Menu(key, label, options=options, when=lambda _: len(options) > 1)

    def guessed(_: DataChoices) -> bool:
        return not study_files

    def is_output(choices: DataChoices) -> bool:
        return not study_files and role == "outputs"

    def is_one_output(choices: DataChoices) -> bool:
        if role == "parameters":
            return len(offer.chosen.get("forecasts", [])) == 1
        return is_output(choices) and (bool(choices.file) or len(_outputs(guess)) <= 1)

    steps, columns = found.get("time_step", []), found.get("columns", [])
    return [
        Upload(
            "data",
            "Choose or drop files",
            help=(
                "Tables, NetCDF, GIS files, a study file or a saved study; up to "
                f"{MOST_UPLOAD_BYTES / 1e9:g} GB at a time."
            ),
            folder_label="Choose a model's folder",
        ),
        Control("forget", help="", buttons=[Button("Remove my files", "forget")]),
        menu("study_file", "Study file"),
        replace(
            menu("parameters_file", "Parameter table"),
            implies=lambda *_: {"id": None, "columns": None, "forecasts": (), "log": None},
        ),
        menu("id", "Run id"),
        MultiChoice(
            "columns",
            "Parameters",
            help="The columns to calibrate. Untick any that is a result of the run.",
            options={name: name for name in columns},
            when=lambda _: bool(columns),
        ),
        MultiChoice(
            "forecasts",
            "Forecasts",
            options={name: name for name in found.get("forecasts", [])},
            when=lambda _: bool(found.get("forecasts")),
        ),
        MultiChoice(
            "log",
            "On a log scale",
            options={name: name for name in found.get("log", [])},
            when=lambda _: bool(found.get("log")),
        ),
        Text(
            "bounds",
            "Bounds",
            help="Such as a = [0, 1], b = [2, 5]. They can cost precision, so give only firm ones.",
            presets={"None": {"bounds": ""}, "The runs' range": {"bounds": "runs"}},
            when=lambda choices: guessed(choices) and bool(columns or choices.bounds),
        ),
        Text(
            "labels",
            "Call them",
            help="For plots and reports, such as a = sliding; b = melt rate.",
            when=lambda choices: guessed(choices) and bool(columns or choices.labels),
        ),
        Menu(
            "file",
            "File to correct",
            help="The choices below apply to this.",
            options={"": "Every output"} | {name: name for name in found.get("file", [])},
            implies=lambda before, _: {"kept": before.by_file()} | dict.fromkeys(_OF_A_FILE),
            when=guessed,
        ),
        Menu(
            "role",
            "Use it for",
            help="",
            options={name: _ROLES.get(name, name.capitalize()) for name in get_args(Role)},
            when=lambda choices: bool(choices.file),
        ),
        replace(menu("variable", "Variable"), implies=lambda *_: {"time_step": None}),
        Slider("time_step", "Time step", values=steps, when=lambda _: len(steps) > 1),
        Menu(
            "transform",
            "Transform",
            help="A logarithm suits outputs that span decades.",
            options=({} if offer.chosen.get("transform") else {None: "Differs between outputs"})
            | {"none": "None", "log10": "log₁₀"},
            when=is_output,
        ),
        Text("label", "Call it", when=is_one_output),
        Text("units", "Units", when=is_one_output),
        Text("sd", "Error (sd)", when=lambda _: role == "observations"),
        Text("scale", "Scale", advanced=True, when=is_output),
        Text(
            "crs",
            "Coordinate system",
            advanced=True,
            when=lambda _: not study_files and role in ("outputs", "observations", "layer"),
        ),
    ]


def _typed_bounds(text: str) -> dict[str, Any]:
    """As in a study file, but a name with dots, spaces or brackets needs no quotes."""
    quoted = _BARE_NAME.sub(
        lambda found: found["lead"] + json.dumps(found["name"], ensure_ascii=False), text
    )
    try:
        return tomllib.loads(f"b = {{{quoted}}}")["b"]
    except tomllib.TOMLDecodeError:
        raise KalmanacError("Write bounds as a = [0, 1], b = [2.5, inf].") from None


def _typed_labels(text: str) -> dict[str, str]:
    pairs = [[side.strip() for side in one.split("=")] for one in text.split(";") if one.strip()]
    if not all(len(pair) == 2 and all(pair) for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise KalmanacError("Name each parameter once, as in a = sliding; b = melt rate.")
    return dict(pairs)


def corrections(choices: DataChoices) -> Corrections:
    bounds = "runs" if choices.bounds == "runs" else _typed_bounds(choices.bounds) or "none"
    files = {
        name: FilePicks.parse({key: value for key, value in keys.items() if str(value).strip()})
        for name, keys in choices.by_file().items()
    }
    keys = choices.model_dump(include={"parameters_file", "id", "columns", "forecasts", "log"})
    keys["labels"] = _typed_labels(choices.labels)
    return Corrections.parse(
        keys | {"bounds": bounds, "outputs": files.pop("", {}), "files": files}
    )
