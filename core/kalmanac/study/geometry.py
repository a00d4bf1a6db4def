"""Where a model's outputs lie: along an axis, on a grid or at scattered points.

In this module p is the number of outputs on one curve or map, not in the whole study.
"""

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
    """A named coordinate, such as time, x or latitude.

    Attributes:
        name: The coordinate's name.
        values: Its values, in ascending order. On a mesh there is one per point, in any order.
        units: Its units, or "" if none are stated.
    """

    name: str
    values: Floats
    units: str = ""

    @property
    def label(self) -> str:
        """The name, followed by the units in brackets if there are any."""
        return f"{self.name} ({self.units})" if self.units else self.name


@dataclass(frozen=True, eq=False)
class Curve:
    """The geometry of an output with one value at each point of `axis`, such as a time series."""

    axis: Axis

    @property
    def positions(self) -> Floats:
        """The axis values as a column (p, 1), for measuring distances between outputs."""
        return self.axis.values[:, None]

    @property
    def distance_units(self) -> str:
        """The units of distances along the axis."""
        return self.axis.units

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """Build the operator that interpolates the curve linearly at `points` (n,).

        Returns:
            An operator with a row for each point within the axis's range, and a mask (n,) that
            marks those points.
        """
        neighbours, weights, inside = bracket(self.axis.values, points)
        return Operator.weighted(neighbours[inside], weights[inside], len(self.positions)), inside

    def within(self, start: float, stop: float) -> Indices:
        """Return the indices of the outputs from `start` to `stop` on the axis, ends included."""
        return np.flatnonzero((self.axis.values >= start) & (self.axis.values <= stop))


@dataclass(frozen=True, eq=False)
class Map(ABC):
    """The geometry of an output that varies in two dimensions: a `Grid` or a `Mesh`.

    A "place" is a cell of a grid or a point of a mesh. Each valid place holds one of the p outputs.

    Attributes:
        x: The x coordinate, which is longitude on a geographic map.
        y: The y coordinate, which is latitude on a geographic map.
        valid: Which places hold an output. The others are masked or were left out.
        geographic: Whether x and y are longitude and latitude in degrees. If so, distances are
            chords through the Earth, in km.
        earth: The longitude and latitude (places, 2) of every place, if the file gives them.
        projection: The CF grid-mapping attributes, if the file gives them. Longitude and latitude
            are computed from these when the map is not geographic and `earth` is None.
    """

    x: Axis
    y: Axis
    valid: Mask
    geographic: bool = False
    earth: Floats | None = None
    projection: Mapping[str, Any] | None = None

    @property
    @abstractmethod
    def _places(self) -> Floats:
        """The x and y (places, 2) of every place, valid or not."""

    @property
    @abstractmethod
    def areas(self) -> Floats:
        """The area (p,) that each output represents, used to weight averages."""

    @abstractmethod
    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """Build the operator that interpolates the map at `points` (n, 2), given as x and y.

        Returns:
            An operator with a row for each point that lies on the map, and a mask (n,) that marks
            those points.
        """

    @cached_property
    def points(self) -> Floats:
        """The x and y of each output (p, 2)."""
        return self._places[self.valid.ravel()]

    @cached_property
    def positions(self) -> Floats:
        """The outputs' coordinates for measuring distances: `embed` applied to `points`."""
        return self.embed(self.points)

    @cached_property
    def unmasked(self) -> Self:
        """The same map with every place valid, to tell a masked place from one off the map."""
        return replace(self, valid=np.ones_like(self.valid))

    @property
    def distance_units(self) -> str:
        """The units of distances on the map: km if it is geographic, and otherwise those of x."""
        return "km" if self.geographic else self.x.units

    @cached_property
    def size(self) -> float:
        """The map's largest extent along any coordinate of `positions`, in `distance_units`."""
        return float(np.ptp(self.positions, axis=0).max())

    @cached_property
    def spacing(self) -> float:
        """The median distance from an output to its nearest neighbour, in `distance_units`."""
        sample = self.positions[:: max(1, len(self.positions) // 1000)]
        return float(np.median(self._tree.query(sample, k=2)[0][:, 1]))

    @cached_property
    def lon_lat(self) -> Floats | None:
        """Each output's longitude, from −180 to 180, and latitude (p, 2); or None if unknown."""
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
        """Convert longitudes and latitudes to the map's x and y.

        On a projected map, x and y are fitted as linear functions of position on the Earth, using
        the nine outputs nearest each place. The projection itself need not be known.

        Args:
            places: Longitudes and latitudes (n, 2), in degrees.
            where: The file or setting to name in an error message.

        Returns:
            The x and y (n, 2) of the places, which may lie off the map.

        Raises:
            KalmanacError: If the map has no longitudes and latitudes.
        """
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
        """Convert points from another map's coordinates to this map's.

        Two projected maps are taken to differ only in their units. From a projected map to a
        geographic one, each point takes the longitude and latitude of the nearest source output.

        Args:
            points: The x and y (n, 2) in the coordinates of `source`.
            source: The map that the points come from.
            where: The file or setting to name in an error message.

        Returns:
            The x and y (n, 2) on this map.

        Raises:
            KalmanacError: If the units cannot be converted, or one map is geographic and the other
                has no longitudes and latitudes.
        """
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
        """Convert x and y (n, 2) to coordinates in which distance is Euclidean.

        Points on a geographic map become Cartesian positions (n, 3) in km. Other points are
        returned unchanged.
        """
        return on_sphere(points) if self.geographic else points

    def nearest(self, points: Floats) -> tuple[Indices, Mask]:
        """Find the output nearest each of `points` (n, 2), given as x and y.

        Returns:
            The index (n,) of the nearest output, and a mask (n,) of the points that lie on the map.
        """
        if not len(points):
            return np.empty(0, dtype=np.intp), np.empty(0, dtype=bool)
        return self._tree.query(self.embed(points))[1], self.interpolate(points)[1]

    def average(self, box: tuple[float, float, float, float]) -> Operator | None:
        """Build the operator that takes the area-weighted mean over `box`, (x0, y0, x1, y1).

        Returns:
            An operator with one row, or None if no output's centre lies in the box.
        """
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
        """Compute longitude and latitude (p, 2) from `projection`, or None if that fails."""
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
    """A map whose outputs lie at scattered points.

    `x.values`, `y.values` and `valid` each have one entry per point, in any order. See `Map` for
    the other attributes.
    """

    @property
    def _places(self) -> Floats:
        return np.c_[self.x.values, self.y.values]

    @property
    def areas(self) -> Floats:
        """Equal areas (p,), since a list of points does not say how much each one represents."""
        return np.ones(len(self.points))

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """Build the operator that interpolates the mesh at `points` (n, 2), given as x and y.

        Each value comes from a plane fitted to the six nearest outputs, with more weight on the
        closer ones. A point is on the map if its distance to the nearest output is small compared
        with the spacing of the mesh there.

        Returns:
            An operator with a row for each point that lies on the map, and a mask (n,) that marks
            those points.
        """
        at, k = self.embed(points), min(6, len(self.points))
        gaps, near = self._tree.query(at, k=list(range(1, k + 1)))
        reach = self._tree.query(self.positions[near[:, 0]], k=[min(4, k)])[0][:, 0]
        on_map = gaps[:, 0] <= 0.75 * reach
        closeness = 1 / (gaps + 1e-4 * reach[:, None])
        offsets = (self.positions[near] - at[:, None]) / reach[:, None, None]
        # The fit is centred on the neighbours, so it falls back to their weighted mean in any
        # direction where they cannot determine a slope.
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
    """A map whose outputs lie in the cells of a rectilinear grid.

    `x.values` (nx,) and `y.values` (ny,) are the cell centres, in ascending order. The outputs are
    the cells where `valid` (ny, nx) is true, in row-major order. See `Map` for the other
    attributes.
    """

    @property
    def _places(self) -> Floats:
        return np.stack(np.meshgrid(self.x.values, self.y.values), axis=-1).reshape(-1, 2)

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """Build the operator that interpolates bilinearly at `points` (n, 2), given as x and y.

        Next to a masked cell, the weights of the valid cells are rescaled to sum to one. A point is
        on the map if its own cell is valid, or if valid cells hold at least half of its weight. So
        a point in a valid cell at the coast counts, and one out at sea does not.

        Returns:
            An operator with a row for each point that lies on the map, and a mask (n,) that marks
            those points.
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
        """The area (p,) of each output's cell, in the product of the axes' units.

        On a geographic grid the unit is the area of one square degree at the equator.
        """
        width, height = (np.diff(cell_edges(axis.values)) for axis in (self.x, self.y))
        if self.geographic:
            edges = np.radians(cell_edges(self.y.values).clip(-90, 90))
            height = np.degrees(np.diff(np.sin(edges)))
        return np.outer(height, width)[self.valid]

    def _bracket_x(self, x: Floats) -> tuple[Indices, Floats, Mask]:
        """Find the columns on either side of each x, wrapping longitudes round the globe."""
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
        """The index of the output in each cell (ny, nx), or −1 where the cell is not valid."""
        return np.where(self.valid, self.valid.cumsum().reshape(self.valid.shape) - 1, -1)


def on_sphere(places: Floats) -> Floats:
    """Convert longitudes and latitudes (n, 2) in degrees to Cartesian positions (n, 3) in km."""
    longitude, latitude = np.radians(places).T
    ring = np.cos(latitude)
    return (
        EARTH_RADIUS_KM
        * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )


def cell_edges(centres: Floats) -> Floats:
    """Return the boundaries (k + 1,) of the cells around the ascending `centres` (k,)."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _bracket_cells(centres: Floats, points: Floats) -> tuple[Indices, Floats, Mask]:
    """Like `bracket`, but a point in the outer half of an edge cell takes that cell's value."""
    edges = cell_edges(centres)
    neighbours, weights, _ = bracket(centres, points.clip(centres[0], centres[-1]))
    return neighbours, weights, (points >= edges[0]) & (points <= edges[-1])


def inside(points: Floats, outline: Floats) -> Mask:
    """Mark which `points` (n, 2) lie in the polygon `outline` (k, 2), by the even-odd rule."""
    x, y = points.T
    odd = np.zeros(len(points), dtype=bool)
    for (x0, y0), (x1, y1) in zip(outline, np.roll(outline, 1, axis=0), strict=True):
        if y0 != y1:
            odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return odd
