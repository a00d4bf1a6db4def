"""A loaded study: its checked arrays, with the names, units and geometry that describe them.

Shapes are written with m runs, d parameters, p outputs and n observations. "Raw units" are those in
which observations are given, after an output's `scale`. "Working units" are those after its
transform, in which the calibration is done.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.inference.bounds import ParameterSpace
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.messages import KalmanacError, suggest
from kalmanac.study.axis import Axis
from kalmanac.study.filing import Filing
from kalmanac.study.geometry import Curve, Grid, Map
from kalmanac.study.settings import StudyFile
from kalmanac.study.sheet_plan import SheetPlan
from kalmanac.study.unit_text import typeset, unbracketed


@dataclass(frozen=True, eq=False)
class Laid:
    """A layer on one map.

    Attributes:
        values: Its value (p,) at each output, or NaN where it has none.
        touched: The outputs that lie under features too narrow to be sure of holding their centres.
        points: The x and y (k, 2) of any points of which the layer consists, where on the map.
        units: The units of `values`, or "" if none are stated.
        notes: What was assumed or left out.
        outlines: The rings and lines (n, 2) of its features that are not zero, as x and y.
    """

    values: Floats
    touched: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    points: Floats | None = None
    units: str = ""
    notes: tuple[str, ...] = ()
    outlines: tuple[Floats, ...] = ()


@dataclass(frozen=True, eq=False)
class MapLayer:
    """A mask, cost or error field. `lay` puts it on a map."""

    lay: Callable[[Map], Laid]

    def __call__(self, grid: Map) -> Floats:
        """The layer's value (p,) at each output of `grid`, or NaN where it has none."""
        return self.lay(grid).values


@dataclass(frozen=True)
class Parameter:
    """An uncertain input of the model, which calibration estimates.

    Attributes:
        name: The name of its column in the parameter table.
        label: The name shown on plots.
        units: Its units, or "" if none are stated.
        bounds: Its lower and upper limits, or None if it is unbounded.
        log: Whether it is calibrated on a logarithmic scale.
    """

    name: str
    label: str
    units: str = ""
    bounds: tuple[float, float] | None = None
    log: bool = False

    @property
    def axis_label(self) -> str:
        """The label, followed by the units in brackets if there are any."""
        return f"{self.label} ({self.units})" if self.units else self.label


@dataclass(frozen=True)
class Transform:
    """The mapping from an output's raw units to the working units in which it is calibrated.

    Attributes:
        log10: Whether the base-10 logarithm is taken.
        floor: Raw values below this are raised to it, before any logarithm. None sets no floor.
    """

    log10: bool = False
    floor: float | None = None

    def forward(self, raw: Floats) -> Floats:
        """Convert raw values to working units, giving NaN where the logarithm does not exist."""
        floored = raw if self.floor is None else np.maximum(raw, self.floor)
        return np.log10(np.where(floored > 0, floored, np.nan)) if self.log10 else floored

    def inverse(self, values: Floats) -> Floats:
        """Convert values in working units back to raw units. The floor is not undone."""
        return 10**values if self.log10 else values

    def is_floored(self, value: float) -> bool:
        """Whether a value in working units lies at the floor, and so stands for any lower one."""
        raw, floor = float(self.inverse(np.array(value))), self.floor
        return floor is not None and raw <= floor + 1e-6 * abs(floor)

    def forward_sd(self, raw: Floats, sd: Floats) -> Floats:
        """Convert the standard deviations `sd` of the values `raw` to working units.

        Under log10 this is the first-order approximation sd / (value · ln 10), with the value
        raised to the floor.
        """
        return sd / (np.maximum(raw, self.floor or 0) * np.log(10)) if self.log10 else sd

    def raw_moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Return the raw mean and sd of a Gaussian with this `mean` and `sd` in working units.

        Under log10 these are the moments of a log-normal distribution.
        """
        if not self.log10:
            return mean, sd
        variance = (sd * np.log(10)) ** 2
        raw_mean = 10**mean * np.exp(variance / 2)
        return raw_mean, raw_mean * np.sqrt(np.expm1(variance))


@dataclass(frozen=True, eq=False)
class History:
    """One run's map through time, used only for display.

    Attributes:
        time: The time of each frame.
        frames: The maps (times, ny, nx), in raw units.
    """

    time: Axis
    frames: Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """The EOFs of an output whose runs are stored as EOF weights instead of maps.

    In each season s, a map's weights are `patterns[s] @ (map - mean[s])`.

    Attributes:
        grid: The grid of the maps.
        seasons: The seasons' names.
        mean: The mean map of each season (seasons, cells).
        patterns: The EOFs (seasons, eofs, cells).
        outline: A mask (ny, nx), such as the land, whose edge is drawn on the maps; or None.
    """

    grid: Grid
    seasons: tuple[str, ...]
    mean: Floats
    patterns: Floats
    outline: Floats | None


@dataclass(frozen=True, eq=False)
class Series:
    """Time series at named stations. The values run through the times of each station in turn."""

    stations: tuple[str, ...]
    axis: Axis

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each value, such as "Summit[2004-01-01]"."""
        times = self.axis.labels()
        return tuple(f"{station}[{time}]" for station in self.stations for time in times)


@dataclass(frozen=True, eq=False)
class Origin:
    """How an output came from the model's own values. This is not public, and may change.

    Attributes:
        entry: The index of its [[outputs]] entry.
        kept: Which of the model's values it holds, or None for all.
        factors: What multiplies those into raw units: one number, or one for each.
        offsets: What is then added.
        times: Every time at which the model gave it, if one was picked.
        time: The time that was picked, as an axis of one value.
        is_further_step: Whether it is there only because something was observed at that time.
        series: How the model's values divide into stations and times, if they do.
        column_units: The raw units of each value, if they are not all the output's `units`.
        former_names: What the values were called before they had dates, which still finds them.
        left_out: Why each of some of the model's named values is not there.
        filing: How its file lays out one run.
    """

    entry: int = 0
    kept: Mask | None = None
    factors: Floats | float = 1.0
    offsets: Floats | float = 0.0
    times: Axis | None = None
    time: Axis | None = None
    is_further_step: bool = False
    series: Series | None = None
    column_units: tuple[str, ...] = ()
    former_names: tuple[str, ...] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    filing: Filing | None = None


class RunReader(Protocol):
    """Reads later runs of an output in the same way as the study's own runs were read.

    Values are those of the output's columns, untransformed and in the units of its own file.
    """

    @property
    def is_table(self) -> bool:
        """Whether the study's own runs came from tables."""

    def runs(
        self, folder: Path, name: str, ids: list[str], id_name: str, warnings: list[str]
    ) -> tuple[Floats, Mask]:
        """Read several runs of the output.

        Args:
            folder: The folder that `name` is relative to.
            name: A file, or a pattern that matches one file per run.
            ids: The ids of the runs wanted.
            id_name: The column or coordinate in which the ids were handed out.
            warnings: A list to which reports of anything left out are appended.

        Returns:
            The values (len(ids), output size), and which runs are there. The others' are NaN.
        """

    def one_run(self, folder: Path, name: str, variable: str | None = None) -> Floats:
        """Read the values (output size,) from the one-run file `name`, or from this `variable`."""


@dataclass(frozen=True, eq=False)
class Output:
    """One named output of the model: a set of table columns, a curve or a map.

    The values themselves are in `study.ensemble.outputs[:, output.columns]`, in working units.

    Attributes:
        name: The name by which settings and observations refer to it.
        label: The name shown on plots.
        units: Its raw units, which apply after `scale` and before `transform`.
        columns: Which of the ensemble's p columns belong to it.
        geometry: Where its values lie, or None for a plain table.
        names: The name of each column of a table or curve. It is empty for a map.
        transform: The mapping from raw to working units.
        scale: The factor by which the model's values were multiplied to give raw units.
        history: One run's maps through time, if the study file names them.
        modes: The EOFs, if the runs are stored as EOF weights.
        reader: Reads later runs of this output. It is None for a study made from arrays.
        origin: How it came from the model's own values.
    """

    name: str
    label: str
    units: str
    columns: slice
    geometry: Map | Curve | None = None
    names: tuple[str, ...] = ()
    transform: Transform = Transform()
    scale: float = 1.0
    history: History | None = None
    modes: Modes | None = None
    reader: RunReader | None = None
    origin: Origin = field(default_factory=Origin)

    @property
    def size(self) -> int:
        """The number of columns that this output has in the ensemble."""
        return self.columns.stop - self.columns.start

    @property
    def working_units(self) -> str:
        """The units after the transform, typeset for display, such as "log₁₀ m"."""
        return (
            f"log₁₀ {typeset(self.units)}".strip() if self.transform.log10 else typeset(self.units)
        )

    @property
    def short_label(self) -> str:
        """The label, cut short if it is too long for two lines of an axis."""
        label = unbracketed(self.label, self.units)
        return label if len(label) <= 72 else f"{label[:71].rstrip()}…"

    @property
    def axis_label(self) -> str:
        """The short label, followed by the working units in brackets if there are any."""
        units = self.working_units
        return f"{self.short_label} ({units})" if units else self.short_label


@dataclass(frozen=True, eq=False)
class Observations:
    """A set of n measurements, in the working units of the outputs that they observe.

    Attributes:
        names: The name of each observation.
        groups: The group of each observation. A group is switched on and off together, and shares a
            model discrepancy.
        values: The measured values (n,).
        error: The covariance of the measurement errors.
        operator: The observation operator, which maps a run's p outputs to its n predictions.
        output: For each observation (n,), the index in `study.outputs` of the output it observes.
        places: Where each was made (n, 2). On a map this is x and y, or a region's centre. On a
            curve it is the axis value and NaN. For a table both are NaN.
        maps: For outputs stored as EOF weights, the observed maps (seasons, cells) by output name.
        model_variance: The part (n,) of each error variance that a plan assumed for the model.
        is_planned: Which observations (n,) were made at sites that a plan chose.
        renamed: The name of each observation that had another before names had dates, by that one.
        sheet_plans: For each, the plan that its field sheet states, or None.
        is_on_a_sheet: Which (n,) are from a field sheet, as planned or as lines that a team added.
    """

    names: tuple[str, ...]
    groups: tuple[str, ...]
    values: Floats
    error: ErrorCovariance
    operator: Operator
    output: Indices
    places: Floats
    maps: dict[str, Floats] = field(default_factory=dict)
    model_variance: Floats = field(default_factory=lambda: np.zeros(1))
    is_planned: Mask = field(default_factory=lambda: np.zeros(1, dtype=bool))
    renamed: Mapping[str, str] = field(default_factory=dict)
    sheet_plans: tuple[SheetPlan | None, ...] = ()
    is_on_a_sheet: Mask = field(default_factory=lambda: np.zeros(1, dtype=bool))

    def __post_init__(self) -> None:
        if not any(self.sheet_plans):
            object.__setattr__(self, "sheet_plans", (None,) * len(self))
        for name in ("model_variance", "is_planned", "is_on_a_sheet"):
            if not (values := getattr(self, name)).any():
                object.__setattr__(self, name, np.zeros(len(self), values.dtype))

    @classmethod
    def combine(cls, parts: Sequence["Observations"]) -> "Observations":
        """Join sets of observations in order, taking errors in different sets to be independent."""
        errors = [part.error for part in parts]
        if all(error.is_diagonal for error in errors):
            covariance = np.concatenate([error.variance for error in errors])
        else:
            covariance = block_diag(*(error.dense() for error in errors))
        return cls(
            names=tuple(chain.from_iterable(part.names for part in parts)),
            groups=tuple(chain.from_iterable(part.groups for part in parts)),
            values=np.concatenate([part.values for part in parts]),
            error=ErrorCovariance(covariance),
            operator=Operator.stack([part.operator for part in parts]),
            output=np.concatenate([part.output for part in parts]),
            places=np.concatenate([part.places for part in parts]),
            maps={name: maps for part in parts for name, maps in part.maps.items()},
            model_variance=np.concatenate([part.model_variance for part in parts]),
            is_planned=np.concatenate([part.is_planned for part in parts]),
            renamed={old: new for part in parts for old, new in part.renamed.items()},
            sheet_plans=tuple(chain.from_iterable(part.sheet_plans for part in parts)),
            is_on_a_sheet=np.concatenate([part.is_on_a_sheet for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def group_index(self) -> tuple[list[str], Indices]:
        """The group names in order of appearance, and each observation's index (n,) into them."""
        number = {name: index for index, name in enumerate(dict.fromkeys(self.groups))}
        return list(number), np.array([number[name] for name in self.groups], dtype=np.intp)

    @property
    def group_sizes(self) -> Indices:
        """For each observation (n,), the number of observations in its group."""
        return np.bincount(self.group_index[1])[self.group_index[1]]

    def take(self, chosen: Mask) -> "Observations":
        """Return the observations for which the mask `chosen` (n,) is true."""
        if chosen.all():
            return self
        rows = np.flatnonzero(chosen)
        return replace(
            self,
            names=tuple(self.names[row] for row in rows),
            groups=tuple(self.groups[row] for row in rows),
            values=self.values[rows],
            error=self.error.take(rows),
            operator=self.operator.take(rows),
            output=self.output[rows],
            places=self.places[rows],
            model_variance=self.model_variance[rows],
            is_planned=self.is_planned[rows],
            sheet_plans=tuple(compress(self.sheet_plans, chosen)),
            is_on_a_sheet=self.is_on_a_sheet[rows],
        )


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A set of k runs that no fit uses, so that each can stand in for the truth in validation.

    Attributes:
        run_ids: The id of each run.
        parameters: Their parameter values (k, d).
        outputs: Their outputs (k, p), in working units.
    """

    run_ids: tuple[str, ...]
    parameters: Floats
    outputs: Floats


@dataclass(frozen=True, eq=False)
class Study:
    """An ensemble of model runs, with its observations, geometry and settings.

    Make one with `load_study` or `study_from_arrays`. A study is immutable.

    Attributes:
        spec: The settings from the study file.
        folder: The folder that the file names in `spec` are relative to.
        parameters: A description of each of the d parameters, in the ensemble's column order.
        outputs: A description of each named output. Together they cover the ensemble's p columns.
        ensemble: The usable runs: parameters (m, d), and outputs (m, p) in working units.
        run_ids: The id of each of the m runs.
        observations: The measurements, or None if there are none.
        held_out: Runs kept aside for validation, if any.
        pilot: Runs (k, p) that differ only by the model's own noise, if any. The columns of an
            output that has no pilot runs are zero.
        layers: Masks, costs and other maps used in planning, by name.
        warnings: Messages that say what was left out or assumed while reading, and why.
        constants: The parameters that are the same in every run. The model is given them too.
    """

    spec: StudyFile
    folder: Path
    parameters: tuple[Parameter, ...]
    outputs: tuple[Output, ...]
    ensemble: Ensemble
    run_ids: tuple[str, ...]
    observations: Observations | None = None
    held_out: HeldOut | None = None
    pilot: Floats | None = None
    layers: dict[str, MapLayer] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    _files: tuple[Path, ...] = ()
    # A saved study's unpacked files last while any study holds this.
    _unpacked: object = None

    @property
    def title(self) -> str:
        """The title from the study file, or "Untitled study" if it has none."""
        return self.spec.title or "Untitled study"

    @cached_property
    def maps(self) -> tuple[Output, ...]:
        """The outputs that lie on a grid or a mesh."""
        return tuple(output for output in self.outputs if isinstance(output.geometry, Map))

    def space(self, *, ignore_bounds: bool = False) -> ParameterSpace:
        """Return the parameters' bounds and log scaling as a `ParameterSpace`.

        Args:
            ignore_bounds: Treat every parameter as unbounded. Log scaling still applies.
        """
        unbounded = (np.nan, np.nan)
        bounds = [unbounded if ignore_bounds else p.bounds or unbounded for p in self.parameters]
        runs, is_log = self.ensemble.parameters, np.array([p.log for p in self.parameters], bool)
        return ParameterSpace(
            np.reshape(bounds, (-1, 2)), is_log, np.c_[runs.min(axis=0), runs.max(axis=0)]
        )

    def input_files(self) -> list[Path]:
        """Return every file that the study was read from. No result is ever written over one."""
        return list(self._files)

    def output(self, name: str) -> Output:
        """Return the output called `name`, or raise `KalmanacError` if there is none."""
        by_name = {output.name: output for output in self.outputs}
        if name not in by_name:
            raise KalmanacError(f'The study has no output "{name}". {suggest(name, by_name)}')
        return by_name[name]
