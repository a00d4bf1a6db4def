"""Which cells of a map lie under polygons, lines and points, wherever on Earth they are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from kalmanac.arrays import Floats, Indices, evenly_spaced
from kalmanac.study.geometry import BESIDE, Map
from kalmanac.study.place.frames import NOWHERE, Frame, transform

_SAMPLES_PER_CELL, _MOST_SAMPLES = 8, 1_000_000


class Cover(NamedTuple):
    """The outputs under one shape, as indices.

    Attributes:
        held: Those whose centre lies in it; or if there are none, those that it touches.
        touched: The same, but for a polygon that is narrower than a cell, all that it touches.
        outlines: The parts of its rings and lines that are near the map, each as closely spaced
            x and y (n, 2).
    """

    held: Indices
    touched: Indices
    outlines: list[Floats]


@dataclass(frozen=True, eq=False)
class Overlay:
    """Lays shapes on a map.

    Attributes:
        grid: The map.
        frame: What the shapes' coordinates mean. Their edges are straight in those coordinates.
        where: The file or key to name in an error.
    """

    grid: Map
    frame: Frame
    where: str

    def cover(self, shape: Any) -> Cover:
        """The outputs under a shapely geometry of any kind."""
        found = [self._cover_part(part) for part in single_parts(shape)]
        nothing = np.empty(0, dtype=np.intp)
        return Cover(
            np.concatenate([nothing, *(one.held for one in found)]),
            np.concatenate([nothing, *(one.touched for one in found)]),
            [outline for one in found for outline in one.outlines],
        )

    def _cover_part(self, part: Any) -> Cover:
        if not isinstance(part, shapely.Polygon):
            cells = self._holding(line := self._on_map(part))
            return Cover(cells, cells, self._near_the_map(line))
        inside = self._centres_in(part.exterior)
        rings = [*map(self._on_map, (part.exterior, *part.interiors))]
        for hole in part.interiors:
            inside = np.setdiff1d(inside, self._centres_in(hole))
        edge = self._holding(rings[0])
        is_narrow = len(inside) <= len(edge) > 0 and self._is_narrow(rings, edge)
        touched = np.union1d(inside, edge) if is_narrow else inside
        return Cover(
            inside if len(inside) else touched,
            touched,
            [part for ring in rings for part in self._near_the_map(ring)],
        )

    def _centres_in(self, ring: Any) -> Indices:
        area, (order, x, y) = shapely.Polygon(ring), self._centres
        shapely.prepare(area)
        west, south, east, north = area.bounds
        turns = range(int(west // 360) - 1, int(east // 360) + 2) if self.frame.is_lon_lat else [0]
        found = []
        for turn in turns:
            start, stop = np.searchsorted(x, [west - 360 * turn, east - 360 * turn])
            near = start + np.flatnonzero((y[start:stop] >= south) & (y[start:stop] <= north))
            found.append(order[near[shapely.contains_xy(area, x[near] + 360 * turn, y[near])]])
        return np.unique(np.concatenate(found))

    @cached_property
    def _centres(self) -> tuple[Indices, Floats, Floats]:
        """The outputs in order of x in the shapes' frame, and their x and y there."""
        points = transform(self.grid.points, self.grid.frame, self.frame, self.where)
        # A centre on an edge belongs to the shape on its upper right, so that shapes tile.
        x, y = (points + 1e-7 * self._step).T
        if self.frame.is_lon_lat:
            x, y = (x + 180) % 360 - 180, y.clip(max=90 - 1e-9)
        order = np.argsort(x)
        return order, x[order], y[order]

    @cached_property
    def _step(self) -> float:
        """A distance in the shapes' frame that is a small part of the smallest cells."""
        sample = evenly_spaced(len(self.grid.points), 50)
        sizes = np.array([self.grid.cell_size(sample[[index]]) for index in range(len(sample))])
        here, *beside = (
            transform(
                self.grid.points[sample] + sizes * side, self.grid.frame, self.frame, self.where
            )
            for side in ([0, 0], [1, 0], [0, 1])
        )
        gaps = np.linalg.norm(np.array(beside) - here, axis=-1)
        return float(gaps[gaps > 0].min(initial=NOWHERE)) / _SAMPLES_PER_CELL

    def _on_map(self, line: Any) -> Floats:
        """Points (n, 2) in the map's x and y, closely spaced along a line; or a lone point."""
        if line.length:
            line = shapely.segmentize(line, max(self._step, line.length / _MOST_SAMPLES))
        return self.grid.from_frame(shapely.get_coordinates(line), self.frame, self.where)

    def _near_the_map(self, line: Floats) -> list[Floats]:
        is_near = ((line >= self._surround[0]) & (line <= self._surround[1])).all(axis=1)
        cuts = np.flatnonzero(np.diff(is_near)) + 1
        parts = zip(np.split(line, cuts), is_near[np.r_[0, cuts]], strict=True)
        return [part.copy() for part, is_kept in parts if is_kept and len(part) > 1]

    @cached_property
    def _surround(self) -> Floats:
        """The corners (2, 2) of a box well around the map. Any longitude may be in it."""
        points = self.grid.points
        cell = self.grid.cell_size(evenly_spaced(len(points), 50))
        margin = BESIDE * np.ptp(points, axis=0).max() + 2 * cell
        margin[0] = 720 if self.grid.geographic else margin[0]
        return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])

    def _holding(self, points: Floats) -> Indices:
        cells = np.unique(self.grid.holding(points))
        return cells[cells >= 0]

    def _is_narrow(self, rings: list[Floats], edge: Indices) -> bool:
        """Whether no cell would fit inside a polygon, so that it can slip between centres."""
        outline, rings = rings[0], [ring.copy() for ring in rings]
        if (np.abs(outline) >= NOWHERE).any():
            return False
        if self.grid.geographic:
            for ring in rings:
                ring[:, 0] = np.unwrap(np.r_[outline[0, 0], ring[:, 0]], period=360)[1:]
        shell, *holes = (ring / self.grid.cell_size(edge) for ring in rings)
        # Closely spaced points add nothing here, and would make the buffer slow.
        outer = shapely.make_valid(shapely.simplify(shapely.Polygon(shell, holes), 0.005))
        return bool(outer.buffer(-0.48).is_empty)


def single_parts(shape: Any) -> Iterator[Any]:
    """Each polygon, line and point within a shapely geometry."""
    if hasattr(shape, "geoms"):
        for part in shape.geoms:
            yield from single_parts(part)
    elif shape is not None and not shape.is_empty:
        yield shape


def unwrapped(shape: Any) -> tuple[Any, bool]:
    """Redraw a shape in longitude and latitude so that no edge jumps across the antimeridian.

    Returns:
        The shape, whose longitudes may pass ±180, and whether anything was changed. A ring that
        goes once round the Earth is closed through the nearer pole.
    """
    parts, is_changed = [], False
    for part in single_parts(shape):
        is_polygon = isinstance(part, shapely.Polygon)
        lines = [part.exterior, *part.interiors] if is_polygon else [part]
        redrawn = [_short_way_round(line) for line in lines]
        if all(line is None for line in redrawn):
            parts.append(part)
            continue
        first, *holes = (
            new if new is not None else old for new, old in zip(redrawn, lines, strict=True)
        )
        parts.append(shapely.Polygon(first, holes) if is_polygon else shapely.LineString(first))
        is_changed = True
    return (shapely.GeometryCollection(parts) if is_changed else shape), is_changed


def _short_way_round(line: Any) -> Floats | None:
    """A line's or ring's points with continuous longitudes, or None if it has them already."""
    points, is_ring = shapely.get_coordinates(line), isinstance(line, shapely.LinearRing)
    jumps, at_pole = np.diff(points[:, 0]), np.abs(points[:, 1]) >= 90
    # An edge along a pole, or all the way round, is how a GIS closes a cap or a band.
    is_jump = (np.abs(jumps) > 180) & ~(at_pole[1:] & at_pole[:-1])
    is_whole_turn = np.abs(np.abs(jumps) - 360) < 1e-6
    if not is_ring or is_whole_turn.sum() != 1 or at_pole.any():
        is_jump &= ~is_whole_turn | (not is_ring)
    # GeoJSON's rings run anticlockwise, which tells a wide box from one round the back.
    is_meant = is_ring and np.abs(jumps[is_jump]).max(initial=0) <= 270 and line.is_ccw
    if not is_jump.any() or (is_meant and np.sign(jumps[is_jump]).sum() == 0):
        return None
    points[1:, 0] -= 360 * np.cumsum(np.sign(jumps) * is_jump)
    if is_ring and abs(points[-1, 0] - points[0, 0]) > 180:
        pole = 90 * np.sign(points[:, 1].mean() or 1)
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    return points


def drawn_cover(grid: Map, corners: Sequence[Sequence[float]]) -> Cover:
    """The outputs under a polygon whose `corners` are given in the map's own x and y."""
    return Overlay(grid, grid.frame, "A polygon").cover(shapely.Polygon(corners))
