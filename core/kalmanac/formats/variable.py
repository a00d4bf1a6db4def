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
    """An array read from a table or NetCDF file, with its name, units and coordinates.

    Attributes:
        name: The variable's name in the file.
        label: Its long name, for plots.
        units: Its units, or "" if none are stated.
        values: The array. Runs or times come first, if there are any, and then the `axes`.
        axes: No axis for a single value or a table, one for a curve, and y and x for a map.
        geographic: Whether a map's y and x are latitude and longitude.
        names: The names of a table's columns, or the labels of a dimension labelled with text. Such
            a dimension has no entry in `axes`.
        ids: The id of each run, or None if runs are matched by their order.
        is_mesh: Whether the two axes give each point's y and x. If so, `values` has a single
            dimension for both.
        earth: The longitude and latitude (places, 2) of every place, if the file gives them.
        projection: The CF grid-mapping attributes, if the file gives them.
        selected: The time or level that was picked, as text such as "time = 100".
        notes: Messages for the user about what was assumed in reading.
    """

    name: str
    label: str
    units: str
    values: Floats
    axes: tuple[Axis, ...] = ()
    geographic: bool = False
    names: tuple[str, ...] = ()
    ids: tuple[str, ...] | None = None
    is_mesh: bool = False
    earth: Floats | None = None
    projection: dict[str, Any] | None = None
    selected: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def values_in(self, units: str, where: str) -> Floats:
        """Return the values converted to `units`. `where` is the file to name in an error."""
        factor, offset = conversion(self.units, units, where)
        return self.values if (factor, offset) == (1, 0) else self.values * factor + offset

    def as_map(self, valid: Mask) -> Map | None:
        """Return the grid or mesh, masked by `valid` (places,), or None if this is not a map."""
        if len(self.axes) != 2:
            return None
        y, x = self.axes
        if self.is_mesh:
            return Mesh(x, y, valid, self.geographic, self.earth, self.projection)
        return Grid(
            x, y, valid.reshape(len(y.values), -1), self.geographic, self.earth, self.projection
        )


def same_axes(these: Sequence[Axis], those: Sequence[Axis]) -> bool:
    """Return whether two sets of axes have equal lengths and agree to a thousandth of a cell."""
    return [len(axis.values) for axis in these] == [len(axis.values) for axis in those] and all(
        np.abs(this.values - that.values).max() <= 1e-3 * np.ptp(this.values) / len(this.values)
        for this, that in zip(these, those, strict=True)
    )
