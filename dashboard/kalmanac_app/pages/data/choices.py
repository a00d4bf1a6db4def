"""What can be corrected on the Your data page, and the controls that correct it."""

import tomllib
from dataclasses import replace
from typing import Any

from kalmanac.loading.guess.corrections import Corrections, Picks
from kalmanac.messages import KalmanacError
from kalmanac_app.controls import Control, Menu, MultiChoice, Slider, Text, Upload
from kalmanac_app.uploads import MOST_UPLOAD_BYTES


class DataChoices(Picks):
    """Scale and bounds are held as they were typed."""

    scale: str = ""
    bounds: str = ""
    study_file: str | None = None


def data_controls(
    found: dict[str, list[Any]], study_files: list[str], has_uploaded: bool
) -> list[Control]:
    """`found` holds the options for each correction."""

    def menu(key: str, label: str, advice: str) -> Control:
        options = {name: name or "None: join by order" for name in found.get(key, [])}
        return Menu(
            key=key, label=label, help=advice, options=options, when=lambda _: len(options) > 1
        )

    def guessed(_: DataChoices) -> bool:
        return not study_files

    steps, columns = found.get("time_step", []), found.get("columns", [])
    return [
        Upload(
            key="data",
            label="Choose or drop files",
            help=(
                "Tables, NetCDF, a study file or a saved study; up to "
                f"{MOST_UPLOAD_BYTES / 1e9:g} GB at a time."
            ),
            actions={"Remove all files": "forget"} if has_uploaded else {},
            multiple=True,
        ),
        Menu(
            key="study_file",
            label="Study file",
            help="It says how the other files are read.",
            options={name: name for name in study_files},
            when=lambda _: len(study_files) > 1,
        ),
        replace(
            menu("parameters_file", "Parameter table", "The table with one row per run."),
            implies=lambda _: {"id": None, "columns": None},
        ),
        menu("id", "Run id", "The column that joins parameters to outputs."),
        MultiChoice(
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


def corrections(choices: DataChoices) -> Corrections:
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
