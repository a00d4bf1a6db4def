"""A study once it is read: checked arrays, and what is needed to name and draw them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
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
from kalmanac.study.geometry import Axis, Curve, Grid, Map
from kalmanac.study.settings import StudyFile
from kalmanac.study.units import typeset

MapLayer = Callable[[Map], Floats]
"""A further field, as its value at each output of a map; NaN where it has none."""


@dataclass(frozen=True)
class Parameter:
    name: str
    label: str
    units: str = ""
    bounds: tuple[float, float] | None = None
    log: bool = False

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.units})" if self.units else self.label


@dataclass(frozen=True)
class Transform:
    """From an output's raw units to those in which it is calibrated."""

    log10: bool = False
    floor: float | None = None

    def forward(self, raw: Floats) -> Floats:
        """NaN where the logarithm does not exist."""
        floored = raw if self.floor is None else np.maximum(raw, self.floor)
        return np.log10(np.where(floored > 0, floored, np.nan)) if self.log10 else floored

    def inverse(self, values: Floats) -> Floats:
        return 10**values if self.log10 else values

    def forward_sd(self, raw: Floats, sd: Floats) -> Floats:
        return sd / (np.maximum(raw, self.floor or 0) * np.log(10)) if self.log10 else sd

    def raw_moments(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """The raw mean and sd of a value that is Gaussian after the transform."""
        if not self.log10:
            return mean, sd
        variance = (sd * np.log(10)) ** 2
        raw_mean = 10**mean * np.exp(variance / 2)
        return raw_mean, raw_mean * np.sqrt(np.expm1(variance))


@dataclass(frozen=True, eq=False)
class History:
    """Frames (times, ny, nx) of one run as it evolves, in raw units, for display."""

    time: Axis
    frames: Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """The EOFs of an output that is stored as weights: `patterns` @ (map − `mean`) per season.

    `mean` is (seasons, cells) and `patterns` (seasons, eofs, cells). The edge of `outline`
    (ny, nx), such as a land mask, is drawn on its maps.
    """

    grid: Grid
    seasons: tuple[str, ...]
    mean: Floats
    patterns: Floats
    outline: Floats | None


class RunReader(Protocol):
    """Reads later runs of an output in just the way that the study's own runs were read."""

    def runs(self, folder: Path, name: str, ids: list[str], warnings: list[str]) -> Floats:
        """A row of outputs for each id, from the file or pattern `name`; NaN if it is missing."""

    def one_run(self, folder: Path, name: str) -> Floats:
        """The outputs in a file that holds a single run."""


@dataclass(frozen=True, eq=False)
class Output:
    """One block of outputs: a table's columns, a curve or a map.

    `columns` locates it in the ensemble. `names` has one entry per column of a table or
    curve, and is empty for a map. `units` are the raw ones, after `scale`.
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

    @property
    def size(self) -> int:
        return self.columns.stop - self.columns.start

    @property
    def working_units(self) -> str:
        """The units after the transform."""
        return (
            f"log₁₀ {typeset(self.units)}".strip() if self.transform.log10 else typeset(self.units)
        )

    @property
    def short_label(self) -> str:
        """A file's long name can be a whole sentence, which no axis or button has room for."""
        return self.label if len(self.label) <= 32 else self.name

    @property
    def axis_label(self) -> str:
        units = self.working_units
        return f"{self.short_label} ({units})" if units else self.short_label


@dataclass(frozen=True, eq=False)
class Observations:
    """n measurements, after their outputs' transforms.

    `output` (n,) indexes the study's outputs. `places` (n, 2) is x and y on a map (a region's
    centre), the axis value and NaN on a curve, and NaN for a table. Observations that share
    a label in `groups` are switched on and off together, and share a discrepancy.
    """

    names: tuple[str, ...]
    groups: tuple[str, ...]
    values: Floats
    error: ErrorCovariance
    operator: Operator
    output: Indices
    places: Floats
    # For outputs stored as EOF weights: the observed maps (seasons, cells), by output name
    maps: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def combine(cls, parts: Sequence["Observations"]) -> "Observations":
        """Sets whose errors are independent of each other's, as one."""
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
        )

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def group_index(self) -> tuple[list[str], Indices]:
        """The groups' names in order of appearance, and each observation's place among them."""
        number = {name: index for index, name in enumerate(dict.fromkeys(self.groups))}
        return list(number), np.array([number[name] for name in self.groups], dtype=np.intp)

    @property
    def group_sizes(self) -> Indices:
        """For each observation, how many its group has."""
        return np.bincount(self.group_index[1])[self.group_index[1]]

    def take(self, chosen: Mask) -> "Observations":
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
        )


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Further runs that no fit uses, to stand in for the truth: (k, d) and (k, p)."""

    run_ids: tuple[str, ...]
    parameters: Floats
    outputs: Floats


@dataclass(frozen=True, eq=False)
class Study:
    """An ensemble with its names, geometry, observations and settings.

    `pilot` (k, p) holds runs that differ only by the model's own noise. `warnings` lists
    whatever was left out while reading, and why.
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
    _files: tuple[Path, ...] = ()

    @property
    def title(self) -> str:
        return self.spec.title or "Untitled study"

    @cached_property
    def maps(self) -> tuple[Output, ...]:
        return tuple(output for output in self.outputs if isinstance(output.geometry, Map))

    def space(self, *, ignore_bounds: bool = False) -> ParameterSpace:
        unbounded = (np.nan, np.nan)
        bounds = [unbounded if ignore_bounds else p.bounds or unbounded for p in self.parameters]
        return ParameterSpace(np.array(bounds), np.array([p.log for p in self.parameters]))

    def input_files(self) -> list[Path]:
        """Every file that the study was read from. No result is ever written over one."""
        return list(self._files)

    def output(self, name: str) -> Output:
        by_name = {output.name: output for output in self.outputs}
        if name not in by_name:
            raise KalmanacError(f'The study has no output "{name}". {suggest(name, by_name)}')
        return by_name[name]
