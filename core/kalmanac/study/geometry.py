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
from kalmanac.study.axis import Axis
from kalmanac.study.place.frames import LON_LAT, NOWHERE, Frame, Projection, on_sphere, transform
from kalmanac.study.place.mesh_weights import NEAR, in_a_gap, node_areas, plane_weights, spacing_at
from kalmanac.study.place.own_positions import OwnPositions

NOT_PLACED = "its file states no coordinate system, and has no longitudes and latitudes"
BESIDE = 0.25
"""A place is beside a map if it is within this share of the map's size from a cell."""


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
        return self.axis.step_units

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """Build the operator that interpolates the curve linearly at `points` (n,).

        Returns:
            An operator with a row for each point within the axis's range, and a mask (n,) that
            marks those points.
        """
        values = self.axis.values
        at = np.where(self.axis.covers(points), points.clip(values.min(), values.max()), points)
        neighbours, weights, inside = bracket(values, at)
        return Operator.weighted(neighbours[inside], weights[inside], len(values)), inside

    def within(self, start: float, stop: float) -> Indices:
        """Return the indices of the outputs from `start` to `stop` on the axis, ends included."""
        slack = 1e-4 * self.axis.tolerance
        values = self.axis.values
        return np.flatnonzero((values >= start - slack) & (values <= stop + slack))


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
        projection: The CF grid-mapping attributes, if the file gives them.
        system: The coordinate system of x and y, if one is known that agrees with `earth`.
        why_not_on_earth: A clause that says why, for a map that has no `lon_lat`.
        constant: Which places, shaped as `valid`, have one value in every run; None if none has.
            They are valid only if an observation depends on them.
        stated_areas: The area (places,) of every place, if the file gives them.
        cut_by: The keys that left out part of the file's map, as words for a message, or "".
    """

    x: Axis
    y: Axis
    valid: Mask
    geographic: bool = False
    earth: Floats | None = None
    projection: Mapping[str, Any] | None = None
    system: Projection | None = None
    why_not_on_earth: str = NOT_PLACED
    constant: Mask | None = None
    stated_areas: Floats | None = None
    cut_by: str = ""

    @abstractmethod
    def points_at(self, places: Indices) -> Floats:
        """The x and y (n, 2) of these places, valid or not, counted in the order of `valid`."""

    @property
    @abstractmethod
    def corners(self) -> Indices:
        """The places (4,) at the lower left, lower right, upper left and upper right."""

    @property
    @abstractmethod
    def _areas(self) -> Floats:
        """The area (places,) that the coordinates give every place."""

    @abstractmethod
    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """Build the operator that interpolates the map at `points` (n, 2), given as x and y.

        Returns:
            An operator with a row for each point that lies on the map, and a mask (n,) that marks
            those points.
        """

    @abstractmethod
    def holding(self, points: Floats) -> Indices:
        """The output (n,) in whose cell each of `points` (n, 2) lies, or −1 where there is none."""

    @abstractmethod
    def cell_size(self, outputs: Indices) -> Floats:
        """The typical width and height (2,) of these outputs' cells, in the units of x and y."""

    @cached_property
    def points(self) -> Floats:
        """The x and y of each output (p, 2)."""
        return self.points_at(np.flatnonzero(self.valid))

    @cached_property
    def positions(self) -> Floats:
        """The outputs' coordinates for measuring distances: `embed` applied to `points`."""
        return self.embed(self.points)

    @cached_property
    def areas(self) -> Floats:
        """The area (p,) that each output represents, used to weight averages."""
        valid, stated = self.valid.ravel(), self.stated_areas
        return (
            stated[valid]
            if stated is not None and (stated[valid] > 0).all()
            else self._areas[valid]
        )

    @cached_property
    def unmasked(self) -> Self:
        """The same map with every place valid, to tell a masked place from one off the map."""
        return replace(self, valid=np.ones_like(self.valid))

    @cached_property
    def with_constants(self) -> Self:
        """The same map with its constant places valid, which is the one to interpolate on."""
        if self.constant is None or self.valid[self.constant].all():
            return self
        return replace(self, valid=self.valid | self.constant)

    @property
    def distance_units(self) -> str:
        """The units of distances on the map: km if it is geographic, and otherwise those of x."""
        return "km" if self.geographic else self.x.step_units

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
    def frame(self) -> Frame:
        """What x and y mean: their units, and their tie to the Earth."""
        if self.geographic:
            return LON_LAT
        if self.system is not None or self.earth is None:
            return Frame(self.x.units, self.system)
        shape = self.valid.shape if self.valid.ndim == 2 else None
        points = self.points_at(np.arange(self.valid.size))
        return Frame(self.x.units, OwnPositions(points, self.earth, shape))

    @cached_property
    def lon_lat(self) -> Floats | None:
        """Each output's longitude, from −180 to 180, and latitude (p, 2); or None if unknown."""
        places = self.lon_lat_at(np.flatnonzero(self.valid))
        return places if places is not None and np.isfinite(places).all() else None

    def lon_lat_at(self, places: Indices) -> Floats | None:
        """As `lon_lat`, for these places, valid or not. The file's own positions come first."""
        found = np.full((len(places), 2), np.nan) if self.earth is None else self.earth[places]
        if (unknown := np.isnan(found).any(axis=1)).any():
            if self.frame.earth is None:
                return None
            found[unknown] = self.frame.earth.to_lon_lat(self.points_at(places[unknown]))
        return np.c_[(found[:, 0] + 180) % 360 - 180, found[:, 1]]

    def from_lon_lat(self, places: Floats, where: str) -> Floats:
        """Convert longitudes and latitudes (n, 2) to the map's x and y, which may lie off it.

        Raises:
            KalmanacError: If the map is not on Earth. The message starts with `where`.
        """
        return self.from_frame(places, LON_LAT, where)

    def from_frame(self, points: Floats, frame: Frame, where: str) -> Floats:
        """As `from_lon_lat`, for points in any `frame`."""
        if frame.is_lon_lat and self.frame.earth is None:
            raise KalmanacError(
                f"{where}: the model's map has no longitude and latitude, as "
                f'{self.why_not_on_earth}. Give x and y instead, or give the output a "crs".'
            )
        return transform(points, frame, self.frame, where)

    def converted(self, points: Floats, source: "Map", where: str) -> Floats:
        """As `from_lon_lat`, for points in the x and y of the map `source`."""
        return transform(points, source.frame, self.frame, where)

    def assumptions_about(self, frame: Frame, where: str) -> list[str]:
        """A note if only one of this map and the file `where`, in `frame`, is on Earth."""
        if (
            frame.is_lon_lat
            or self.geographic
            or (frame.earth is None) == (self.frame.earth is None)
        ):
            return []
        if frame.earth is None:
            return [
                f"{where} states no coordinate system, so the model's is assumed. "
                'Set "crs" if it has another.'
            ]
        return [
            f"{where} is in {frame.earth.name}, and the model's map is assumed to be too, as "
            f'{self.why_not_on_earth}. Give the output a "crs" if it is not.'
        ]

    @property
    def why_no_lon_lat(self) -> str:
        """For a map that has no `lon_lat`, a sentence on why and on what that costs."""
        why = (
            self.why_not_on_earth
            if self.frame.earth is None
            else "its system puts some cells off the Earth"
        )
        return (
            "There is no GPX or GeoJSON, as the map is not placed on "
            f'Earth: {why}. To place it, give its output a "crs", such as "EPSG:3413".'
        )

    def embed(self, points: Floats) -> Floats:
        """Convert x and y (n, 2) to coordinates in which distance is Euclidean.

        Points on a geographic map become Cartesian positions (n, 3) in km. Other points are
        returned unchanged.
        """
        if not self.geographic:
            return points
        return np.where(np.abs(points[:, 1:]) < NOWHERE, on_sphere(points), NOWHERE)

    def nearest(self, points: Floats) -> tuple[Indices, Mask]:
        """Find the output nearest each of `points` (n, 2), given as x and y.

        Returns:
            The index (n,) of the nearest output, and a mask (n,) of the points that lie on the map.
        """
        if not len(points):
            return np.empty(0, dtype=np.intp), np.empty(0, dtype=bool)
        return self._tree.query(self.embed(points))[1], self.interpolate(points)[1]

    def average(
        self, box: tuple[float, float, float, float], frame: Frame | None = None
    ) -> Operator | None:
        """Build the operator that takes the area-weighted mean over `box`, (x0, y0, x1, y1).

        Args:
            box: Two opposite corners. A box of longitudes crosses the antimeridian if x0 is more
                than 180° east of x1.
            frame: What the corners mean, if they are not the map's own x and y.

        Returns:
            An operator with one row, or None if no output's centre lies in the box.
        """
        frame = frame or self.frame
        (x0, x1), (y0, y1) = west_to_east(box[0], box[2], frame), sorted(box[1::2])
        x, y = transform(self.points, self.frame, frame, "The region").T
        across = (x - x0) % 360 <= x1 - x0 if frame.is_lon_lat else (x >= x0) & (x <= x1)
        cells = np.flatnonzero(across & (y >= y0) & (y <= y1))
        if not len(cells):
            return None
        area = self.areas[cells]
        return Operator.weighted(cells[None], area[None] / area.sum(), len(x))

    def holds_boxes(self, boxes: Floats, frame: Frame) -> Mask:
        """Mark the `boxes` (n, 4), as for `average`, that pass no edge of the map's cells."""
        # The outline is drawn just inside, so that rounding cannot put the map's own edge off it.
        steps = np.linspace(1e-4, 1 - 1e-4, 9)
        square = np.stack(np.meshgrid(steps, steps), axis=-1)
        outline = np.concatenate([square[0], square[-1], square[1:-1, 0], square[1:-1, -1]])
        ends = np.array([[west_to_east(x0, x1, frame), (y0, y1)] for x0, y0, x1, y1 in boxes])
        points = ends[:, None, :, 0] + outline * np.diff(ends)[:, None, :, 0]
        own = transform(points.reshape(-1, 2), frame, self.frame, "The region")
        return np.asarray(self.unmasked.interpolate(own)[1].reshape(len(boxes), -1).all(axis=1))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions, balanced_tree=False)


@dataclass(frozen=True, eq=False)
class Mesh(Map):
    """A map whose outputs lie at scattered points.

    `x.values`, `y.values` and `valid` each have one entry per point, in any order. See `Map` for
    the other attributes.

    Attributes:
        along: Each point's distance along a line, if the points form one, as a flowline's do.
        labels: Each point's name, if they have names, as stations do.
    """

    along: Axis | None = None
    labels: tuple[str, ...] = ()

    def points_at(self, places: Indices) -> Floats:
        """See `Map.points_at`."""
        return np.c_[self.x.values[places], self.y.values[places]]

    @property
    def corners(self) -> Indices:
        """The points that lie furthest towards each corner; see `Map.corners`."""
        x, y = (axis.values / (np.ptp(axis.values) or 1) for axis in (self.x, self.y))
        return np.array([np.argmax(a * x + b * y) for b in (-1, 1) for a in (-1, 1)])

    @property
    def _areas(self) -> Floats:
        return node_areas(self.unmasked.positions)

    def interpolate(self, points: Floats) -> tuple[Operator, Mask]:
        """See `Map.interpolate`, and `plane_weights` for the method."""
        near, weights, on_map = plane_weights(self._tree, self.embed(points))
        on_map[~on_map] = self.holding(points[~on_map]) >= 0
        return Operator.weighted(near[on_map], weights[on_map], len(self.points)), on_map

    def holding(self, points: Floats) -> Indices:
        """See `Map.holding`. A point's cell is what lies closer to it than to any other."""
        tree = self.unmasked._tree
        gaps, places = tree.query(self.embed(points))
        spacing = spacing_at(tree, places)
        is_held = self.valid[places] & (gaps <= NEAR * spacing)
        # Points far off the mesh are not worth a closer look.
        unsure = self.valid[places] & ~is_held & (gaps <= 10 * spacing)
        is_held[unsure] = in_a_gap(tree, self.embed(points[unsure]))
        return np.where(is_held, self.valid.cumsum()[places] - 1, -1)

    def cell_size(self, outputs: Indices) -> Floats:
        """See `Map.cell_size`."""
        size = float(np.median(spacing_at(self._tree, outputs)))
        if not self.geographic:
            return np.full(2, size)
        ring = np.median(np.cos(np.radians(self.points[outputs, 1])))
        return size / 111.2 / np.array([max(ring, 0.01), 1])


@dataclass(frozen=True, eq=False)
class Grid(Map):
    """A map whose outputs lie in the cells of a rectilinear grid.

    `x.values` (nx,) and `y.values` (ny,) are the cell centres, in ascending order. The outputs are
    the cells where `valid` (ny, nx) is true, in row-major order. See `Map` for the other
    attributes.
    """

    def points_at(self, places: Indices) -> Floats:
        """See `Map.points_at`."""
        rows, columns = np.divmod(places, len(self.x.values))
        return np.c_[self.x.values[columns], self.y.values[rows]]

    @property
    def corners(self) -> Indices:
        """See `Map.corners`."""
        width = len(self.x.values)
        return np.array([0, width - 1, self.valid.size - width, self.valid.size - 1])

    @property
    def _areas(self) -> Floats:
        """In the axes' units, or on a geographic grid in square degrees at the equator."""
        width, height = (np.diff(cell_edges(axis.values)) for axis in (self.x, self.y))
        if self.geographic:
            edges = np.radians(cell_edges(self.y.values).clip(-90, 90))
            height = np.degrees(np.diff(np.sin(edges)))
        return np.outer(height, width).ravel()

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
        nearest_is_valid = self.valid[_heavier(rows, along_y), _heavier(columns, along_x)]
        inside = inside_x & inside_y & (nearest_is_valid | (weights.sum(axis=1) >= 0.5))
        weights = weights[inside] / weights[inside].sum(axis=1, keepdims=True)
        return Operator.weighted(outputs[inside], weights, len(self.points)), inside

    def holding(self, points: Floats) -> Indices:
        """See `Map.holding`."""
        columns, along_x, inside_x = self._bracket_x(points[:, 0])
        rows, along_y, inside_y = _bracket_cells(self.y.values, points[:, 1])
        outputs = self.output_at[_heavier(rows, along_y), _heavier(columns, along_x)]
        return np.where(inside_x & inside_y, outputs, -1)

    def cell_size(self, outputs: Indices) -> Floats:
        """See `Map.cell_size`."""
        return np.array(
            [
                np.median(np.diff(cell_edges(axis.values))[np.searchsorted(axis.values, at)])
                for axis, at in zip((self.x, self.y), self.points[outputs].T, strict=True)
            ]
        )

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


def west_to_east(x0: float, x1: float, frame: Frame) -> tuple[float, float]:
    """A box's sides in ascending order. Longitudes such as 160 and −160 become 160 and 200."""
    if frame.is_lon_lat and 180 < x0 - x1 < 360:
        return x0, x1 + 360
    return min(x0, x1), max(x0, x1)


def goes_round(grid: Grid) -> bool:
    """Whether its first and last columns are neighbours."""
    return grid.geographic and bool(np.ptp(cell_edges(grid.x.values)) > 359.9)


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


def _heavier(neighbours: Indices, weights: Floats) -> Indices:
    return neighbours[np.arange(len(neighbours)), weights.argmax(axis=1)]
