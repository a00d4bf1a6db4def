"""Where a model's outputs lie: along an axis, on a grid or at scattered points."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.inference.operators import Operator, bracket
from kalmanac.messages import KalmanacError
from kalmanac.study.units import conversion

EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True, eq=False)
class Axis:
    """A named coordinate. Its values ascend, except on a mesh."""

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
class Map(ABC):
    """One output at each `valid` place of a grid or mesh.

    On a `geographic` map x is longitude and y latitude, and distances are chordal km. On another,
    `earth` may give every place's longitude and latitude (places, 2), or `projection` the CF
    attributes from which they follow.
    """

    x: Axis
    y: Axis
    valid: Mask
    geographic: bool = False
    earth: Floats | None = None
    projection: Mapping[str, Any] | None = None

    @property
    @abstractmethod
    def _places(self) -> Floats: ...

    @property
    @abstractmethod
    def areas(self) -> Floats: ...

    @abstractmethod
    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """The operator for those points (n, 2) that lie on the map, and which they are."""

    @cached_property
    def points(self) -> Floats:
        """x and y of each output (p, 2)."""
        return self._places[self.valid.ravel()]

    @cached_property
    def positions(self) -> Floats:
        """Coordinates in which straight-line distance is the distance that counts."""
        return self.embed(self.points)

    @cached_property
    def unmasked(self) -> Self:
        """The same map with every place valid, to tell a masked place from one off the map."""
        return replace(self, valid=np.ones_like(self.valid))

    @property
    def distance_units(self) -> str:
        return "km" if self.geographic else self.x.units

    @cached_property
    def size(self) -> float:
        """The distance across the map."""
        return float(np.ptp(self.positions, axis=0).max())

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbouring outputs."""
        sample = self.positions[:: max(1, len(self.positions) // 1000)]
        return float(np.median(self._tree.query(sample, k=2)[0][:, 1]))

    @cached_property
    def lon_lat(self) -> Floats | None:
        """Each output's longitude, from −180 to 180, and latitude, if the file tells them."""
        if self.geographic:
            places = self.points
        elif self.earth is not None:
            places = self.earth[self.valid.ravel()]
        elif (unprojected := self._unprojected()) is not None:
            places = unprojected
        else:
            return None
        return np.c_[(places[:, 0] + 180) % 360 - 180, places[:, 1]]

    def from_lon_lat(self, places: Floats, where: str) -> Floats:
        """x and y of places on Earth, from a plane through the nearest outputs' own."""
        if self.geographic:
            return places
        if self.lon_lat is None:
            raise KalmanacError(
                f"{where}: the model's map has no longitude and latitude. Give x and y instead."
            )
        known, wanted = on_sphere(self.lon_lat), on_sphere(places)
        near = KDTree(known).query(wanted, k=min(9, len(known)))[1]
        east = np.c_[
            -np.sin(np.radians(places[:, 0])),
            np.cos(np.radians(places[:, 0])),
            np.zeros(len(places)),
        ]
        tangents = np.stack([east, np.cross(wanted / EARTH_RADIUS_KM, east)], axis=-1)
        offsets = np.concatenate([np.ones((*near.shape, 1)), known[near] @ tangents], axis=-1)
        found = (np.linalg.pinv(offsets) @ self.points[near])[:, 0]
        # A place on the far side of the Earth would fold back onto the tangent plane.
        found[(known[near[:, 0]] * wanted).sum(axis=1) < 0] = np.abs(self.points).max() * 1e3
        return found

    def converted(self, points: Floats, source: "Map", where: str) -> Floats:
        """Points in another map's coordinates, in this one's."""
        if source.geographic:
            return self.from_lon_lat(points, where)
        if not self.geographic:
            return points * conversion(source.x.units, self.x.units, where)[0]
        if source.lon_lat is None:
            raise KalmanacError(
                f"{where}: only one of the two maps has longitude and latitude. Give both."
            )
        return source.lon_lat[source.nearest(points)[0]]

    def embed(self, points: Floats) -> Floats:
        return on_sphere(points) if self.geographic else points

    def nearest(self, points: Floats) -> tuple[Indices, Mask]:
        """The output nearest each point (n, 2), and whether the point is on the model's map."""
        if not len(points):
            return np.empty(0, dtype=np.intp), np.empty(0, dtype=bool)
        return self._tree.query(self.embed(points))[1], self.interpolate(points)[1]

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
    def _tree(self) -> KDTree:
        return KDTree(self.positions, balanced_tree=False)

    def _unprojected(self) -> Floats | None:
        if self.projection is None:
            return None
        from pyproj import CRS, Transformer
        from pyproj.exceptions import ProjError

        try:
            system = CRS.from_cf(dict(self.projection))
            metres = 1.0 if system.is_geographic else conversion(self.x.units, "m", self.x.name)[0]
            x, y = self.points.T * metres
            return np.column_stack(
                Transformer.from_crs(system, 4326, always_xy=True).transform(x, y)
            )
        except (ProjError, KeyError, KalmanacError):
            return None


@dataclass(frozen=True, eq=False)
class Mesh(Map):
    """Outputs at scattered points: `x`, `y` and `valid` have one entry for each, in no order."""

    @property
    def _places(self) -> Floats:
        return np.c_[self.x.values, self.y.values]

    @property
    def areas(self) -> Floats:
        """Equal, as a list of points does not say what each one stands for."""
        return np.ones(len(self.points))

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """From a plane through the nearest outputs, for points that lie among them."""
        at, k = self.embed(points), min(6, len(self.points))
        gaps, near = self._tree.query(at, k=list(range(1, k + 1)))
        reach = self._tree.query(self.positions[near[:, 0]], k=[min(4, k)])[0][:, 0]
        on_map = gaps[:, 0] <= 0.75 * reach
        closeness = 1 / (gaps + 1e-4 * reach[:, None])
        offsets = (self.positions[near] - at[:, None]) / reach[:, None, None]
        # Offsets from the neighbours' centre, so that too few of them give a mean, not nonsense
        centre = (
            np.einsum("nk,nkd->nd", closeness**2, offsets) / (closeness**2).sum(axis=1)[:, None]
        )
        slopes = (
            np.linalg.pinv((offsets - centre[:, None]) * closeness[..., None], rtol=0.02)
            * closeness[:, None]
        )
        weights = closeness**2 / (closeness**2).sum(axis=1)[:, None] - np.einsum(
            "nd,ndk->nk", centre, slopes
        )
        weights[gaps[:, 0] <= 1e-4 * reach] = np.eye(1, k)
        return Operator.weighted(near[on_map], weights[on_map], len(self.points)), on_map


@dataclass(frozen=True, eq=False)
class Grid(Map):
    """Outputs in the `valid` (ny, nx) cells of a rectilinear grid, in row-major order."""

    @property
    def _places(self) -> Floats:
        return np.stack(np.meshgrid(self.x.values, self.y.values), axis=-1).reshape(-1, 2)

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """The bilinear operator for those points (n, 2) that lie on the map, and which they are.

        Next to a masked cell the weights of the others are rescaled, as long as they hold at
        least half: a point in a valid cell at the coast counts, one out at sea does not.
        """
        columns, along_x, inside_x = self._bracket_x(points[:, 0])
        rows, along_y, inside_y = _bracket_cells(self.y.values, points[:, 1])
        outputs = self.output_at[rows[:, :, None], columns[:, None, :]].reshape(-1, 4)
        weights = (along_y[:, :, None] * along_x[:, None, :]).reshape(-1, 4) * (outputs >= 0)
        nearest_is_valid = self.valid[
            rows[np.arange(len(rows)), along_y.argmax(axis=1)],
            columns[np.arange(len(rows)), along_x.argmax(axis=1)],
        ]
        inside = inside_x & inside_y & (nearest_is_valid | (weights.sum(axis=1) >= 0.5))
        weights = weights[inside] / weights[inside].sum(axis=1, keepdims=True)
        return Operator.weighted(outputs[inside], weights, len(self.points)), inside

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
    def output_at(self) -> Indices:
        """The output in each cell (ny, nx), or −1."""
        return np.where(self.valid, self.valid.cumsum().reshape(self.valid.shape) - 1, -1)


def on_sphere(places: Floats) -> Floats:
    longitude, latitude = np.radians(places).T
    ring = np.cos(latitude)
    return (
        EARTH_RADIUS_KM
        * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )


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
