"""Where a model's outputs lie: along an axis or on a grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.inference.operators import Operator, bracket

EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True, eq=False)
class Axis:
    """A named coordinate with ascending values."""

    name: str
    values: Floats
    units: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.units})" if self.units else self.name


@dataclass(frozen=True, eq=False)
class Curve:
    """One output at each value of an axis, such as time or wavenumber."""

    axis: Axis

    @property
    def positions(self) -> Floats:
        return self.axis.values[:, None]

    @property
    def distance_units(self) -> str:
        return self.axis.units

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """The operator for those points (n,) that lie on the axis, and which they are."""
        neighbours, weights, inside = bracket(self.axis.values, points)
        return Operator.weighted(neighbours[inside], weights[inside], len(self.positions)), inside

    def within(self, start: float, stop: float) -> Indices:
        return np.flatnonzero((self.axis.values >= start) & (self.axis.values <= stop))


@dataclass(frozen=True, eq=False)
class Grid:
    """One output at each `valid` (ny, nx) cell of a rectilinear grid, in row-major order.

    On a `geographic` grid x is longitude and y latitude, and distances are chordal km.
    """

    x: Axis
    y: Axis
    valid: Mask
    geographic: bool = False

    @cached_property
    def points(self) -> Floats:
        """x and y of each output (p, 2)."""
        rows, columns = np.nonzero(self.valid)
        return np.c_[self.x.values[columns], self.y.values[rows]]

    @cached_property
    def positions(self) -> Floats:
        """Coordinates in which straight-line distance is the distance that counts."""
        return self.embed(self.points)

    @cached_property
    def unmasked(self) -> "Grid":
        """The same grid with every cell valid, to tell a masked place from one off the grid."""
        return replace(self, valid=np.ones_like(self.valid))

    @property
    def distance_units(self) -> str:
        return "km" if self.geographic else self.x.units

    def embed(self, points: Floats) -> Floats:
        if not self.geographic:
            return points
        longitude, latitude = np.radians(points).T
        ring = np.cos(latitude)
        unit = np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        return EARTH_RADIUS_KM * unit

    def image(self, values: Floats) -> Floats:
        """Values (p,) laid out on the grid (ny, nx), with NaN in the other cells."""
        image = np.full(self.valid.shape, np.nan)
        image[self.valid] = values
        return image

    def nearest(self, points: Floats) -> tuple[Indices, Mask]:
        """The output nearest each point (n, 2), and whether the point is on the model's map."""
        return self._tree.query(self.embed(points))[1], self.interpolate(points)[1]

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """The bilinear operator for those points (n, 2) that lie on the map, and which they are.

        Next to a masked cell the weights of the others are rescaled, as long as they hold at
        least half: a point in a valid cell at the coast counts, one out at sea does not.
        """
        columns, along_x, inside_x = self._bracket_x(points[:, 0])
        rows, along_y, inside_y = _bracket_cells(self.y.values, points[:, 1])
        outputs = self._output_at[rows[:, :, None], columns[:, None, :]].reshape(-1, 4)
        weights = (along_y[:, :, None] * along_x[:, None, :]).reshape(-1, 4) * (outputs >= 0)
        nearest_is_valid = self.valid[
            rows[np.arange(len(rows)), along_y.argmax(axis=1)],
            columns[np.arange(len(rows)), along_x.argmax(axis=1)],
        ]
        inside = inside_x & inside_y & (nearest_is_valid | (weights.sum(axis=1) >= 0.5))
        weights = weights[inside] / weights[inside].sum(axis=1, keepdims=True)
        return Operator.weighted(outputs[inside], weights, len(self.points)), inside

    def average(self, box: tuple[float, float, float, float]) -> Operator | None:
        """The area-weighted mean over x0, y0, x1, y1, or None if no output lies there."""
        (x0, x1), (y0, y1) = sorted(box[::2]), sorted(box[1::2])
        x, y = self.points.T
        across = (x - x0) % 360 <= x1 - x0 if self.geographic else (x >= x0) & (x <= x1)
        cells = np.flatnonzero(across & (y >= y0) & (y <= y1))
        if not len(cells):
            return None
        area = self.areas[cells]
        return Operator.weighted(cells[None], area[None] / area.sum(), len(x))

    @cached_property
    def areas(self) -> Floats:
        """Each output's cell area, in the axes' units (square degrees at the equator)."""
        width, height = (np.diff(cell_edges(axis.values)) for axis in (self.x, self.y))
        if self.geographic:
            edges = np.radians(cell_edges(self.y.values).clip(-90, 90))
            height = np.degrees(np.diff(np.sin(edges)))
        return np.outer(height, width)[self.valid]

    def _bracket_x(self, x: Floats) -> tuple[Indices, Floats, Mask]:
        axis = self.x.values
        if not self.geographic:
            return _bracket_cells(axis, x)
        edges = cell_edges(axis)
        if edges[-1] - edges[0] < 359.9 or axis[-1] >= axis[0] + 360:
            return _bracket_cells(axis, (x - edges[0]) % 360 + edges[0])
        closed = np.append(axis, axis[0] + 360)
        neighbours, weights, inside = bracket(closed, (x - axis[0]) % 360 + axis[0])
        return neighbours % len(axis), weights, inside

    @cached_property
    def _output_at(self) -> Indices:
        return np.where(self.valid, self.valid.cumsum().reshape(self.valid.shape) - 1, -1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions)


def cell_edges(centres: Floats) -> Floats:
    """The n + 1 boundaries of the cells around ascending centres."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _bracket_cells(centres: Floats, points: Floats) -> tuple[Indices, Floats, Mask]:
    """As `bracket`, but the outer half of an edge cell is inside and takes that cell's value."""
    edges = cell_edges(centres)
    neighbours, weights, _ = bracket(centres, points.clip(centres[0], centres[-1]))
    return neighbours, weights, (points >= edges[0]) & (points <= edges[-1])


def inside(points: Floats, outline: Floats) -> Mask:
    """Which points (n, 2) lie in a polygon (k, 2): an odd number of edges is to one side."""
    x, y = points.T
    odd = np.zeros(len(points), dtype=bool)
    for (x0, y0), (x1, y1) in zip(outline, np.roll(outline, 1, axis=0), strict=True):
        if y0 != y1:
            odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return odd
