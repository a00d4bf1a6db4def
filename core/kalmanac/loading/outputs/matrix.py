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
    """An output file's runs: `values` (m, n) after scale and transform, NaN where missing.

    `field` is the file's own description of them, and `kept` (n,) marks the columns in use.
    """

    source: Source
    spec: OutputSpec
    field: Variable
    kept: Mask
    modes: Modes | None = None

    @property
    def values(self) -> Floats:
        return self.field.values

    @property
    def name(self) -> str:
        return self.spec.name or self.field.name

    @property
    def is_netcdf(self) -> bool:
        return self.spec.variable is not None or not self.field.names

    @property
    def is_map(self) -> bool:
        return len(self.field.axes) == 2

    @property
    def names(self) -> tuple[str, ...]:
        """Of every column of a table or curve, kept or not."""
        if self.is_map:
            return ()
        if self.field.axes:
            return tuple(f"{self.name}[{place}]" for place in _short(self.field.axes[0].values))
        prefix = f"{self.spec.name}." if self.spec.name else ""
        return tuple(prefix + name for name in self.field.names) or (self.name,)

    def take(self, rows: Indices) -> Floats:
        """The kept columns of these runs."""
        is_everything = self.kept.all() and np.array_equal(rows, np.arange(len(self.values)))
        return self.values if is_everything else self.values[np.ix_(rows, self.kept)]

    def complete_runs(self) -> Mask:
        return np.all(np.isfinite(self.values)[:, self.kept], axis=1)

    def sound_runs(self) -> Mask:
        """Which runs did not fail. Maps' masks differ by run, so they may lack some cells."""
        if not self.is_map:
            return self.complete_runs()
        present = np.isfinite(self.values)
        started = present.any(axis=1)
        usual = 2 * present.sum(axis=0) >= started.sum()
        return started & (2 * present[:, usual].sum(axis=1) >= usual.sum())


def informative(block: OutputMatrix, rows: Indices, warnings: list[str]) -> OutputMatrix:
    """The block without the map cells that are missing or constant in these runs.

    A table's or curve's constant columns stay, because an observation may name them.
    """
    values, where = (
        block.values if len(rows) == len(block.values) else block.values[rows],
        block.source.name,
    )
    present = np.isfinite(values)
    complete = present.all(axis=0)
    constant = complete & is_constant(values)
    if not block.is_map:
        if constant.any():
            names = np.array(block.names)[constant].tolist()
            warnings.append(
                f"{where}: these outputs are the same in every run, so observing them says "
                f"nothing about the parameters: {listing(names)}."
            )
        return block
    kept = complete & ~constant
    if not kept.any():
        raise block.source.error(
            f'no cell of "{block.name}" both has a value in every run and varies between them. '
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
            f'{where}: kept {kept.sum():,} of the {len(kept):,} cells of "{block.name}" and left '
            f"out {counts}."
        )
    return replace(block, kept=kept)


def as_output(block: OutputMatrix, start: int, history: History | None) -> Output:
    """The description of the kept columns, which begin at `start` in the ensemble."""
    spec, field, kept = block.spec, block.field, block.kept
    geometry: Map | Curve | None = field.as_map(kept)
    if len(field.axes) == 1:
        (axis,) = field.axes
        geometry = Curve(Axis(axis.name, axis.values[kept], axis.units))
    # The file's units no longer describe values that were scaled.
    file_units = field.units if spec.scale == 1 else ""
    return Output(
        name=block.name,
        label=spec.label or (block.name if field.label == field.name else field.label),
        units=file_units if spec.units is None else spec.units,
        columns=slice(start, start + int(kept.sum())),
        geometry=geometry,
        names=tuple(name for name, used in zip(block.names, kept, strict=False) if used),
        transform=transform_of(spec),
        scale=spec.scale,
        history=history,
        modes=block.modes,
    )


def transform_of(spec: OutputSpec) -> Transform:
    return Transform(log10=spec.transform == "log10", floor=spec.floor)


def _short(values: Floats) -> list[str]:
    """Each value to three digits, or as many as it takes to tell them apart. Years stay whole."""
    whole_digits = {value: min(len(str(int(abs(value)))), 9) for value in values}
    for digits in range(3, 18):
        texts = [f"{value:.{max(digits, whole)}g}" for value, whole in whole_digits.items()]
        if len(set(texts)) == len(texts):
            break
    return texts
