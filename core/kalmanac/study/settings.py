"""The keys of a study file, which pages, flags and keyword arguments all set.

Their types and limits are stated here alone. docs/study-file.md and docs/planning.md explain them.
"""

import json
import math
from collections.abc import Mapping
from datetime import date
from functools import cache
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from kalmanac.inference.stages import MOST_AUTOMATIC, Split
from kalmanac.inference.taper import Form, Kernel
from kalmanac.inference.update import Method
from kalmanac.messages import KalmanacError, suggest

FORMAT = 1
_FILE_KEYS = ("file", "held_out", "pilot", "history", "points", "covariance", "sd_file")

Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0)]
RunCount = Annotated[int, Field(ge=2)]
StageCount = Annotated[int, Field(ge=1, le=100)]
# JSON has no infinity, so a saved study holds it as the text "inf".
Bound = Annotated[
    float,
    Field(allow_inf_nan=True, ge=-math.inf),
    PlainSerializer(lambda end: end if math.isfinite(end) else str(end), when_used="json"),
]
Point = tuple[float, float]
Polygon = Annotated[tuple[Point, ...], Field(min_length=3)]
NotNegative = Annotated[float, Field(ge=0)]
Box = tuple[float, float, float, float]
TaperChoice = Literal["none", "auto"] | Positive
Header = Literal["names", "units", "none"]
# TOML reads an EPSG code or a band's number as a number, and a date as a date.
Name = Annotated[str, BeforeValidator(lambda key: str(key) if type(key) is int else key)]
Time = Annotated[
    float | str, BeforeValidator(lambda key: key.isoformat() if isinstance(key, date) else key)
]
Sampling = Literal["all", "planned", "cells", "points", "transect", "regions"]


def setting(default: Any, meaning: str) -> Any:
    """Declare a key that a page can set, where `meaning` documents the page's parameter."""
    return Field(default=default, description=meaning)


def setting_text(value: Any) -> str:
    """A setting as JSON, but for text that `setting_value` would read back without its quotes."""
    is_plain = isinstance(value, str) and setting_value(value) == value
    return value if is_plain else json.dumps(value, separators=(",", ":"))


def setting_value(text: str) -> Any:
    """What the text holds as JSON, or else the text itself."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


@cache
def _is_numeric(section: type[BaseModel], key: str) -> bool:
    """Whether a key takes a number or several, and never true or false."""

    def parts(annotation: Any) -> list[Any]:
        return [annotation, *(part for inner in get_args(annotation) for part in parts(inner))]

    found = parts(section.model_fields[key].annotation)
    return bool not in found and (int in found or float in found)


def _holds_true(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(map(_holds_true, value))
    return isinstance(value, bool | np.bool_) and bool(value)


class Section(BaseModel):
    """A group of keys. It cannot be changed once made, and it refuses keys that it lacks."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_switch_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        # Pydantic would take true for 1, and so give a size to what was meant as a switch. False
        # stays zero, which does switch such keys as eofs off.
        if _is_numeric(cls, str(info.field_name)) and _holds_true(value):
            raise ValueError("It takes numbers, not true")
        return value

    @classmethod
    def parse(cls, keys: Mapping[str, Any], source: str = "") -> Self:
        """The section with these `keys`.

        Raises:
            KalmanacError: If a key is unknown or has a bad value. The message names the key, after
                `source`, which is the file that it came from.
        """
        try:
            return cls.model_validate(keys)
        except ValidationError as error:
            raise KalmanacError(f"{source}: " * bool(source) + _explain(cls, error)) from None

    def changed(self, /, **changes: Any) -> Self:
        """A copy with some keys changed, checked as in `parse`."""
        return self.parse(self.model_dump() | changes) if changes else self


class ParametersSpec(Section):
    """[parameters]: the table of each run's parameters, and their labels and bounds.

    Without a `file`, the runs have no parameters.
    """

    file: str = ""
    id: str | None = None
    columns: tuple[str, ...] | None = None
    held_out: str | None = None
    labels: dict[str, str] = {}
    units: dict[str, str] = {}
    bounds: dict[str, tuple[Bound, Bound]] = {}
    log: tuple[str, ...] = ()
    truth: dict[str, float] = {}
    header: Header | None = None
    missing: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _about_a_file(cls, keys: Any) -> Any:
        # An unknown key has its own message, as it may be "file" misspelt.
        if keys and isinstance(keys, dict) and keys.keys() <= cls.model_fields.keys() - {"file"}:
            raise ValueError('the key "file" is missing in [parameters]. Add it')
        return keys


class DataSpec(Section):
    """The keys that every file of outputs, observations or a layer has."""

    file: str
    variable: Name | None = None
    select: dict[str, int] = {}
    crs: Name | None = None
    missing: float | None = None
    guess_missing: bool = True
    crop: Box | None = None
    coarsen: Annotated[int, Field(ge=1)] = 1


class OutputSpec(DataSpec):
    """One [[outputs]] entry: the file of the runs' outputs, and how to read and transform them."""

    columns: tuple[str, ...] | None = None
    name: str | None = None
    label: str | None = None
    units: str | None = None
    scale: float = 1.0
    transform: Literal["log10"] | None = None
    floor: Positive | None = None
    held_out: str | None = None
    pilot: str | None = None
    history: str | None = None
    eof_patterns: str | None = None
    eof_mean: str | None = None
    outline: str | None = None
    points: str | None = None
    header: Header | None = None
    complete: bool = False


class ObservationsSpec(DataSpec):
    """One [[observations]] entry: a file of measurements and their errors."""

    sd_variable: Name | None = None
    sd_file: str | None = None
    sd: Positive | None = None
    output: str | None = None
    group: str | None = None
    time: Time | None = None
    layer: str | None = None
    covariance: str | None = None
    inequalities: Literal["leave-out", "as-measurements"] = "leave-out"


class LayerSpec(DataSpec):
    """One entry of [layers]: a further map, such as a mask or a cost, that can steer a plan."""

    layer: str | None = None


class ModelSpec(Section):
    """[model]: how to run the model, for the first runs and again between stages."""

    simulator: Literal["ice-sheet", "ice-sheet-weather", "camb"] | None = None
    function: Annotated[str, Field(pattern=r".+:\w+$")] | None = None
    command: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    timeout: Positive | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    scheduler: str | None = None
    wait_for_workers: Positive = 20.0
    cache: str = "kalmanac_runs"
    templates: dict[str, str] = {}
    outputs: tuple[str, ...] = ()
    shared_folder: bool = False
    runs: Annotated[int, Field(ge=2, le=1_000_000)] | None = None
    min_runs: RunCount | None = None

    @model_validator(mode="after")
    def _one_way_to_run(self) -> Self:
        if [self.simulator, self.function, self.command].count(None) != 2:
            raise ValueError('give one of "function" and "command"')
        if self.shared_folder and (self.templates or self.outputs):
            raise ValueError('"templates" and "outputs" need a folder for each run')
        for path in map(PureWindowsPath, (*self.templates, *self.outputs)):
            if path.anchor or ".." in path.parts or not path.name:
                raise ValueError(f'"{path.as_posix()}" must be a file within a run\'s folder')
        return self


class TaperSettings(Section):
    """The keys that [calibration] and [design] have in common."""

    taper: TaperChoice = setting(
        "none", 'The taper\'s range in the map\'s units, "auto" or "none".'
    )
    taper_form: Form = setting(
        "residual", "Whether the residual alone is tapered, or the signal too."
    )
    taper_kernel: Kernel = setting("exponential", "How the taper falls with distance.")
    seed: Seed = setting(0, "The seed of every random draw.")


class CalibrationSettings(TaperSettings):
    """[calibration]: which observations the filter sees, and how it updates the runs."""

    stages: StageCount | tuple[Positive, ...] | Literal["auto"] = setting(
        1, 'How many updates share the data, their weights, or "auto".'
    )
    max_stages: StageCount = setting(MOST_AUTOMATIC, 'The most stages that "auto" makes.')
    min_runs: RunCount | None = setting(None, "How many runs a stage needs; by default, half.")
    split: Split = setting("even", "How the data's weight is divided between stages.")
    update: Method = setting("perturbed", "How the ensemble's members are moved.")
    error_scale: Positive = setting(1.0, "Multiplies every observation's sd.")
    rerun: Literal["model", "emulator", "hand"] = setting(
        "model", "What makes the runs between stages."
    )
    ignore_bounds: bool = setting(False, "Whether members may leave the parameters' bounds.")
    eofs: Annotated[int, Field(ge=0, le=200)] = setting(
        0, "How many patterns of a field to compare; 0 is all data."
    )
    discrepancy: Literal["none", "estimate", "paper"] = setting(
        "none", "How extra error is estimated from the misfit."
    )
    compare: Literal["none", "emulator", "bootstrap", "wishart", "lasso"] = setting(
        "none", "A second opinion to work out."
    )
    seasons: tuple[str, ...] | None = setting(None, "The seasons in use; by default, all.")
    axis_min: float | None = setting(None, "Observations before this on a curve are left out.")
    axis_max: float | None = setting(None, "Observations beyond this on a curve are left out.")
    use: tuple[str, ...] | None = setting(
        None, "The observations or groups in use; by default, all."
    )
    sampling: Sampling | None = setting(
        None, "The observation operator: what is measured on a map."
    )
    points: tuple[Point, ...] = setting(
        (), "The measured places, or a transect's corners, as (x, y)."
    )
    regions: tuple[Box, ...] = setting((), "The averaged boxes, as (left, bottom, right, top).")
    transect_points: Annotated[int, Field(ge=2, le=1000)] = setting(
        10, "How many points lie along a transect."
    )
    truth_run: str | int | None = setting(None, "The run that stands in for the real world.")


class DesignSettings(TaperSettings):
    """[design]: what is measured, what it should tell about, and where sites may be."""

    taper: TaperChoice = setting(
        "auto", 'The taper\'s range in the map\'s units, "auto" or "none".'
    )
    sites: Annotated[int, Field(ge=1)] = setting(5, "How many new sites; a route may take fewer.")
    sd: Positive | None = setting(
        None, "The error of one measurement; by default, a tenth of the spread."
    )
    output: str | None = setting(None, "The map on which sites are chosen.")
    also_measure: tuple[tuple[str, Positive], ...] = setting(
        (), "Other maps measured on each visit, as (name, sd)."
    )
    sd_map: str | None = setting(None, "A layer that multiplies the measurement error.")
    model_error: NotNegative | str | None = setting(
        None, 'The model\'s own error: an sd, a layer or "estimate".'
    )
    also_model_error: tuple[tuple[str, NotNegative], ...] = setting(
        (), "The model's own error in the maps that are also measured, as (name, sd)."
    )
    goal: Literal["all", "trace", "parameters", "forecast", "map"] = setting(
        "all", "What the sites should tell most about."
    )
    goal_parameters: tuple[str, ...] | None = setting(
        None, 'The parameters of the goal "parameters".'
    )
    forecast: str | tuple[str, ...] | None = setting(
        None, "The outputs whose errors are made least."
    )
    goal_map: str | None = setting(None, "The map whose mean squared error is made least.")
    existing: tuple[Point, ...] = setting((), "Stations that are measured anyway, as (x, y).")
    existing_layers: tuple[str, ...] = setting((), "Layers whose points are such stations.")
    after_observations: bool = setting(True, "Whether the plan builds on the study's observations.")
    pinned: tuple[Point, ...] = setting((), "Sites that the plan must have, as (x, y).")
    banned: tuple[Point, ...] = setting((), "Places whose cells are ruled out, as (x, y).")
    candidates: tuple[Point, ...] = setting((), "The only places where sites may be, as (x, y).")
    include: tuple[Polygon, ...] = setting((), "Polygons within which sites must lie.")
    exclude: tuple[Polygon, ...] = setting((), "Polygons within which no site may lie.")
    include_layers: tuple[str, ...] = setting((), "Layers that are not zero where sites may be.")
    exclude_layers: tuple[str, ...] = setting((), "Layers that are not zero where no site may be.")
    exclude_above: tuple[tuple[str, float], ...] = setting(
        (), "Rules out where a map's 95th percentile is higher, as (name, value in raw units)."
    )
    min_spacing: NotNegative = setting(0.0, "The least distance between sites, and from stations.")
    fallback_distance: Positive | None = setting(None, "The furthest a fallback is from its site.")
    budget: Positive | None = setting(None, "The most that the sites may cost together.")
    cost_per_site: NotNegative = setting(1.0, "What a site costs, before any layer or travel.")
    cost_map: str | None = setting(None, "A layer that multiplies a site's cost.")
    base_camp: Point | str | None = setting(None, 'As (x, y), or in degrees as "72.58 N 38.46 W".')
    route_length: Positive | None = setting(None, "The longest trip from the camp and back.")
    trips: Annotated[int, Field(ge=1, le=100)] = setting(1, "How many trips share the sites.")
    travel: Literal["air", "ground"] = setting(
        "air", "Ground legs stay on the map and out of ruled-out areas, but ignore crevasses."
    )
    cost_per_distance: NotNegative | None = setting(
        None, "A site's cost per unit of distance from the camp."
    )
    own_sites: tuple[Point, ...] = setting((), "Sites placed by hand, to compare with, as (x, y).")
    restarts: Annotated[int, Field(ge=0, le=10_000)] | None = setting(
        None, "How many random starts the search tries."
    )
    validation: bool = setting(True, "Whether the plan's errors are checked on runs left out.")


class StudyFile(Section):
    """A whole study file."""

    format: Literal[1]
    title: str = ""
    description: str = ""
    parameters: ParametersSpec = ParametersSpec()
    outputs: Annotated[tuple[OutputSpec, ...], Field(min_length=1)]
    observations: tuple[ObservationsSpec, ...] = ()
    layers: dict[str, LayerSpec] = {}
    model: ModelSpec | None = None
    calibration: CalibrationSettings = CalibrationSettings()
    design: DesignSettings = DesignSettings()
    presets: dict[str, CalibrationSettings] = {}

    def files(self) -> list[str]:
        """Every file name or pattern that the study reads."""
        entries = (self.parameters, *self.outputs, *self.observations, *self.layers.values())
        return list(
            dict.fromkeys(
                name
                for entry in entries
                for key in _FILE_KEYS
                if (name := getattr(entry, key, None))
            )
        )

    def with_files(self, renamed: Mapping[str, str]) -> dict[str, Any]:
        """The keys that were set, as plain data, with each file name replaced as `renamed` says."""
        keys = self.model_dump(mode="json", exclude_unset=True)
        for entry in (
            keys.get("parameters", {}),
            *keys["outputs"],
            *keys.get("observations", ()),
            *keys.get("layers", {}).values(),
        ):
            entry |= {key: renamed[entry[key]] for key in _FILE_KEYS if entry.get(key)}
        return keys


_EXPECTED = {
    "taper": '"auto", "none" or a range above zero',
    "model_error": 'an sd of zero or more, the name of a layer, or "estimate"',
    "base_camp": 'the map\'s own [x, y], or degrees such as "72.58 N 38.46 W"',
    "exclude_above": 'a list of names and values, such as [["speed", 300]]',
    "crop": "[x0, y0, x1, y1], in the map's own x and y",
    "crs": 'a code such as "EPSG:3413", WKT or a PROJ string',
    "time": 'a date, a year, the model\'s own number, "all" or "ignore"',
    "bounds": "[lower, upper] for each name, where a side with no bound is inf or -inf",
    "stages": 'a count from 1 to 100, a list of weights above zero, or "auto"',
    "templates": 'a table such as { "input.nml" = "input.template" }',
    "command": 'a list of arguments, such as ["{python}", "model.py", "{parameters}", "{output}"]',
    "function": '"file.py:name" or "module:name"',
}


def _explain(root: type[Section], error: ValidationError) -> str:
    # A misspelt key also makes its right spelling "missing", and the misspelling is the cause.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    section, path, key, parts = root, list[str](), "", list(problem["loc"])
    while parts and not key:
        part = str(parts.pop(0))
        field = section.model_fields.get(part)
        inner = _section_in(field.annotation) if field else None
        if not (field and inner and parts) or (isinstance(parts[0], int) and len(parts) == 1):
            key = part
        elif isinstance(parts[0], int):
            section = inner
            path.append(f"[{part}] number {int(parts.pop(0)) + 1}")
        else:
            # The entries of [layers] and [presets] have names, which come before their keys.
            is_named = get_origin(field.annotation) is dict
            if is_named and len(parts) > 1:
                part += f".{parts.pop(0)}"
            elif is_named:
                return (
                    f'"{parts[0]}" in [{part}] cannot be {problem["input"]!r}. It must be a table '
                    f"of keys, as under [{part}.{parts[0]}]."
                )
            section = inner
            path.append(f"[{part}]")
    place = f" in {' '.join(path)}" if path else ""
    if problem["type"] == "value_error" and problem["loc"] in ((), ("parameters",)):
        return f"{problem['ctx']['error']}."
    if problem["type"] == "extra_forbidden":
        return f'unknown key "{key}"{place}. {suggest(key, section.model_fields)}'
    if problem["type"] == "missing" and problem["loc"][-1] == key:
        return f'the key "{key}" is missing{place}. Add it.'
    if key in ("outputs", "observations") and problem["type"] == "tuple_type":
        return f"write [[{key}]], with double brackets, once for each file."
    if problem["type"] == "value_error" and key == "model":
        return f"in [model], {problem['ctx']['error']}."
    said = problem["msg"].removeprefix("Value error, ")
    mend = f"It must be {_EXPECTED[key]}" if key in _EXPECTED else said
    return f'"{key}"{place} cannot be {problem["input"]!r}. {mend}.'


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
