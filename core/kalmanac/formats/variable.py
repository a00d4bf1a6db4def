"""A variable as a plain array on ascending axes, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.study.geometry import Axis, Grid, Map, Mesh
from kalmanac.study.units import conversion


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable whose last dimensions are `axes`: none, a curve's, or a map's y and x.

    A dimension labelled with text is no axis; its labels are in `names`.
    """

    name: str
    label: str
    units: str
    values: Floats
    axes: tuple[Axis, ...] = ()
    geographic: bool = False
    names: tuple[str, ...] = ()
    ids: tuple[str, ...] | None = None
    # On a mesh, the two axes give each point's y and x, and `values` has one dimension for both.
    is_mesh: bool = False
    earth: Floats | None = None
    projection: dict[str, Any] | None = None
    # The coordinates of the time or level that was picked, and what was assumed in reading
    selected: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def values_in(self, units: str, where: str) -> Floats:
        factor, offset = conversion(self.units, units, where)
        return self.values if (factor, offset) == (1, 0) else self.values * factor + offset

    def as_map(self, valid: Mask) -> Map | None:
        if len(self.axes) != 2:
            return None
        y, x = self.axes
        if self.is_mesh:
            return Mesh(x, y, valid, self.geographic, self.earth, self.projection)
        return Grid(
            x, y, valid.reshape(len(y.values), -1), self.geographic, self.earth, self.projection
        )


def same_axes(these: Sequence[Axis], those: Sequence[Axis]) -> bool:
    """Whether the coordinates agree to a small fraction of a cell."""
    return [len(axis.values) for axis in these] == [len(axis.values) for axis in those] and all(
        np.abs(this.values - that.values).max() <= 1e-3 * np.ptp(this.values) / len(this.values)
        for this, that in zip(these, those, strict=True)
    )
