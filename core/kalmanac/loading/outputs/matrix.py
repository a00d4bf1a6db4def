"""An output's runs as a matrix, and which of its columns the study keeps."""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, is_constant
from kalmanac.formats.source import Source
from kalmanac.formats.variable import Variable
from kalmanac.messages import listing
from kalmanac.study.data import History, Modes, Output, Transform
from kalmanac.study.geometry import Axis, Curve, Map
from kalmanac.study.settings import OutputSpec


@dataclass(frozen=True, eq=False)
class OutputMatrix:
    """The runs of one [[outputs]] entry, with a row per run and a column per value or map cell.

    Attributes:
        source: The file or pattern that the runs were read from.
        spec: The [[outputs]] entry.
        variable: The values, with the names, units and coordinates that the file gives them.
        kept: A mask (columns,) of the columns that the study uses.
        modes: The EOFs, if the runs are stored as EOF weights.
    """

    source: Source
    spec: OutputSpec
    variable: Variable
    kept: Mask
    modes: Modes | None = None

    @property
    def values(self) -> Floats:
        """The values (m, columns) after scale and transform, with NaN where one is missing."""
        return self.variable.values

    @property
    def name(self) -> str:
        """The output's name in the study file, or else the variable's own name."""
        return self.spec.name or self.variable.name

    @property
    def is_netcdf(self) -> bool:
        """Whether the runs came from NetCDF, judging by the entry and the variable."""
        return self.spec.variable is not None or not self.variable.names

    @property
    def is_map(self) -> bool:
        """Whether the output lies on a grid or a mesh."""
        return len(self.variable.axes) == 2

    @property
    def names(self) -> tuple[str, ...]:
        """The name of every column of a table or curve, kept or not. It is empty for a map."""
        if self.is_map:
            return ()
        if self.variable.axes:
            return tuple(f"{self.name}[{place}]" for place in _short(self.variable.axes[0].values))
        prefix = f"{self.spec.name}." if self.spec.name else ""
        return tuple(prefix + name for name in self.variable.names) or (self.name,)

    def take(self, rows: Indices) -> Floats:
        """Return the values (len(rows), kept columns) of the runs at the indices `rows`."""
        is_everything = self.kept.all() and np.array_equal(rows, np.arange(len(self.values)))
        return self.values if is_everything else self.values[np.ix_(rows, self.kept)]

    def complete_runs(self) -> Mask:
        """Mark the runs (m,) that have a finite value in every kept column."""
        return np.all(np.isfinite(self.values)[:, self.kept], axis=1)

    def sound_runs(self) -> Mask:
        """Mark the runs (m,) that did not fail.

        A run of a table or curve must be complete. A map's mask can differ from run to run, so a
        run needs values in only half of the cells that most runs have.
        """
        if not self.is_map:
            return self.complete_runs()
        present = np.isfinite(self.values)
        started = present.any(axis=1)
        usual = 2 * present.sum(axis=0) >= started.sum()
        return started & (2 * present[:, usual].sum(axis=1) >= usual.sum())


def informative(matrix: OutputMatrix, rows: Indices, warnings: list[str]) -> OutputMatrix:
    """Leave out the map cells that are constant, or missing in any of the runs in use.

    The constant columns of a table or curve are reported but kept, because an observation may name
    them.

    Args:
        matrix: The runs of one output.
        rows: The indices of the runs in use.
        warnings: A list to which a report of such cells or columns is appended.

    Returns:
        The matrix with its `kept` mask updated.
    """
    values, where = (
        matrix.values if len(rows) == len(matrix.values) else matrix.values[rows],
        matrix.source.name,
    )
    present = np.isfinite(values)
    complete = present.all(axis=0)
    constant = complete & is_constant(values)
    if not matrix.is_map:
        if constant.any():
            names = np.array(matrix.names)[constant].tolist()
            warnings.append(
                f"{where}: these outputs are the same in every run, so observing them says "
                f"nothing about the parameters: {listing(names)}."
            )
        return matrix
    kept = complete & ~constant
    if not kept.any():
        raise matrix.source.error(
            f'no cell of "{matrix.name}" both has a value in every run and varies between them. '
            'Check "variable" and "floor".'
        )
    reasons = {
        "masked in every run": ~present.any(axis=0),
        "missing in some runs": present.any(axis=0) & ~complete,
        "constant": constant,
    }
    if not kept.all():
        counts = ", ".join(
            f"{cells.sum():,} {why}" for why, cells in reasons.items() if cells.any()
        )
        warnings.append(
            f'{where}: kept {kept.sum():,} of the {len(kept):,} cells of "{matrix.name}" and left '
            f"out {counts}."
        )
    return replace(matrix, kept=kept)


def as_output(matrix: OutputMatrix, start: int, history: History | None) -> Output:
    """Describe the kept columns of a matrix as one of the study's outputs.

    Args:
        matrix: The runs of the output.
        start: The index of its first column in the ensemble.
        history: One run's maps through time, if there are any.
    """
    spec, variable, kept = matrix.spec, matrix.variable, matrix.kept
    geometry: Map | Curve | None = variable.as_map(kept)
    if len(variable.axes) == 1:
        (axis,) = variable.axes
        geometry = Curve(Axis(axis.name, axis.values[kept], axis.units))
    # The file's units no longer describe values that were scaled.
    file_units = variable.units if spec.scale == 1 else ""
    return Output(
        name=matrix.name,
        label=spec.label or (matrix.name if variable.label == variable.name else variable.label),
        units=file_units if spec.units is None else spec.units,
        columns=slice(start, start + int(kept.sum())),
        geometry=geometry,
        names=tuple(name for name, used in zip(matrix.names, kept, strict=False) if used),
        transform=transform_of(spec),
        scale=spec.scale,
        history=history,
        modes=matrix.modes,
    )


def transform_of(spec: OutputSpec) -> Transform:
    """Return the transform that an [[outputs]] entry asks for."""
    return Transform(log10=spec.transform == "log10", floor=spec.floor)


def _short(values: Floats) -> list[str]:
    """Format values to three digits, or as many as tell them apart. Years are never rounded."""
    whole_digits = {value: min(len(str(int(abs(value)))), 9) for value in values}
    for digits in range(3, 18):
        texts = [f"{value:.{max(digits, whole)}g}" for value, whole in whole_digits.items()]
        if len(set(texts)) == len(texts):
            break
    return texts
