"""Land, coasts, meridians and parallels around a map, in the map's own projection."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.coastlines import shores
from kalmanac.study.geometry import Map
from kalmanac.study.place.frames import NOWHERE, OnEarth
from kalmanac.study.place.own_positions import OwnPositions
from kalmanac_app.plots.places import degrees
from kalmanac_app.plots.rasters import frame_of, pixel_centres

_STEPS = [s * 10.0**p for p in range(-5, 1) for s in (1, 2, 5)] + [10, 20, 30, 60]
# Finer detail than this share of the map would not be seen, and would slow every repaint.
_DETAIL = 1 / 500
_KNOWN: WeakKeyDictionary[Map, "Surroundings | None"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Points (v, 2) in the map's x and y, with NaN between outlines. Lines are keyed by name."""

    land: Floats
    coast: Floats
    meridians: dict[str, Floats]
    parallels: dict[str, Floats]


def surroundings(grid: Map) -> Surroundings | None:
    """None if the map is not on Earth."""
    if grid not in _KNOWN:
        earth = None if grid.lon_lat is None else grid.frame.earth
        _KNOWN[grid] = _Tracer(grid, earth).surroundings() if earth else None
    return _KNOWN[grid]


def finely_ruled(grid: Map, zoom: float) -> Surroundings | None:
    """The `surroundings`, with lines close enough for a view that is enlarged `zoom` times."""
    if not ((around := surroundings(grid)) and (earth := grid.frame.earth)):
        return None
    meridians, parallels = _Tracer(grid, earth).graticule(zoom)
    return replace(around, meridians=meridians, parallels=parallels)


class _Tracer:
    """Cuts the globe to a box of longitudes and latitudes, and carries what is left onto a map."""

    def __init__(self, grid: Map, earth: OnEarth) -> None:
        self._grid, self._earth, self._frame = grid, earth, frame_of(grid)
        self._size = float(np.ptp(self._frame, axis=0).max())
        # A plot is often wider than its map, but a file's own positions say little beyond it.
        self._window = (
            self._frame + 0.04 * self._size * np.c_[[-1, 1]]
            if isinstance(earth, OwnPositions)
            else self._frame.mean(axis=0) + self._size * np.array([[-1.4, -0.9], [1.4, 0.9]])
        )
        self._box = self._box_around(self._window)

    def surroundings(self) -> Surroundings:
        import shapely

        west, south, east, north = self._box
        world = shores("low" if north - south > 75 else "intermediate")
        least = _DETAIL * np.ptp(self._box_around(self._frame)[1::2])
        lands, coasts = [], []
        for shift in (-360, 0, 360):
            low, high = world.bounds[:, :2] + [shift, 0], world.bounds[:, 2:] + [shift, 0]
            is_near = (low < [east, north]).all(axis=1) & (high > [west, south]).all(axis=1)
            size = (
                (high - low) * np.c_[np.cos(np.radians(low[:, 1])).clip(0.1), low[:, 0] * 0 + 1]
            ).max(axis=1)
            for index in np.flatnonzero(
                is_near & (size > 3 * least) & (world.is_land | world.is_lake)
            ):
                ring = world.ring(int(index))
                coasts += [shapely.LineString(part + [shift, 0]) for part in _without_cuts(ring)]
                lands += [shapely.Polygon(ring + [shift, 0])] if world.is_land[index] else []
        meridians, parallels = self.graticule()
        return Surroundings(self._filled(lands), self._drawn(coasts), meridians, parallels)

    def graticule(self, zoom: float = 1) -> tuple[dict[str, Floats], dict[str, Floats]]:
        import shapely

        west, south, east, north = self._box
        own = np.ptp(np.reshape(self._box_around(self._frame), (2, 2)), axis=0)
        across, up = (
            next((s for s in _STEPS if span / zoom / s <= most), 60)
            for span, most in zip(
                own, (12 if own[0] == 360 and not self._grid.geographic else 8, 6), strict=True
            )
        )
        meridians, parallels = (
            np.arange(np.ceil(low / step), high / step) * step
            for low, high, step in ((west, east, across), (south + 1e-9, north, up))
        )
        # Meridians stop short of a pole, where they would make a blot.
        ends = max(south, up - 90), min(north, 90 - up)
        ends = (south, north) if self._grid.geographic else ends
        return (
            {
                degrees(lon, "EW"): self._drawn([shapely.LineString(np.c_[[lon, lon], ends])])
                for lon in meridians
            },
            {
                degrees(lat, "NS"): self._drawn([shapely.LineString([(west, lat), (east, lat)])])
                for lat in parallels
            },
        )

    def _box_around(self, corners: Floats) -> tuple[float, float, float, float]:
        """West, south, east and north, where east is the larger and may be over 180."""
        if self._grid.geographic:
            (west, south), (east, north) = corners
            spare = max(0, east - west - 360) / 2
            return west + spare, max(south, -90), east - spare, min(north, 90)
        x, y = np.meshgrid(*pixel_centres(corners, (60, 60)))
        points = np.c_[x.ravel(), y.ravel()]
        places = self._earth.to_lon_lat(points)
        is_real = np.abs(self._earth.from_lon_lat(places) - points).max(axis=1) < self._size / 100
        assert self._grid.lon_lat is not None
        lon, lat = np.vstack(
            [places[is_real], self._grid.lon_lat[:: 1 + len(self._grid.lon_lat) // 500]]
        ).T
        pad = np.ptp(lat) / 30 + 1e-6
        south, north = max(lat.min() - pad, -90), min(lat.max() + pad, 90)
        lon = np.sort(lon)
        gaps = np.diff(lon, append=lon[0] + 360)
        if gaps.max() < 30:
            # The cut goes behind the map's centre, where a world map has its own edge.
            centre = np.nan_to_num(self._earth.to_lon_lat(corners.mean(axis=0)[None])[0, 0])
            return centre - 180 + 1e-7, south, centre + 180 - 1e-7, north
        west, span = lon[(gaps.argmax() + 1) % len(lon)], 360 - gaps.max()
        return west - span / 30 - 1e-6, south, west + span * 31 / 30 + 1e-6, north

    def _projected(self, shapes: list[Any], kind: str) -> list[Floats]:
        """The vertices of each part of the shapes that lies in the box, in the map's x and y."""
        import shapely

        west, south, east, north = self._box
        parts = shapely.get_parts(shapely.clip_by_rect(np.array(shapes, dtype=object), *self._box))
        parts = [part for part in parts if part.geom_type == kind and not part.is_empty]
        if not parts:
            return []
        parts = shapely.get_exterior_ring(parts) if kind == "Polygon" else parts
        dense = shapely.segmentize(parts, min(east - west, north - south) / 60)
        places, which = shapely.get_coordinates(dense, return_index=True)
        return np.split(self._earth.from_lon_lat(places), np.flatnonzero(np.diff(which)) + 1)

    def _drawn(self, lines: list[Any]) -> Floats:
        import shapely

        pieces = [
            shapely.LineString(piece)
            for points in self._projected(lines, "LineString")
            for piece in np.split(points, np.flatnonzero(self._jumps(points)) + 1)
            if len(piece) > 1
        ]
        return self._joined(pieces)

    def _filled(self, polygons: list[Any]) -> Floats:
        """An outline that the projection tears has no inside, and keeps only its coast."""
        import shapely

        rings = self._projected(polygons, "Polygon")
        return self._joined([shapely.Polygon(one) for one in rings if not self._jumps(one).any()])

    def _jumps(self, points: Floats) -> np.ndarray:
        is_nowhere = np.abs(points).max(axis=1) >= NOWHERE
        is_far = np.abs(np.diff(points, axis=0)).max(axis=1) > self._size / 3
        return is_far | is_nowhere[1:] | is_nowhere[:-1]

    def _joined(self, shapes: list[Any]) -> Floats:
        import shapely

        simple = shapely.simplify(np.array(shapes, dtype=object), _DETAIL * self._size / 2)
        parts = shapely.get_parts(shapely.clip_by_rect(simple, *self._window.ravel()))
        points, which = shapely.get_coordinates(parts, return_index=True)
        return np.insert(points, np.flatnonzero(np.diff(which)) + 1, np.nan, axis=0)


def _without_cuts(ring: Floats) -> list[Floats]:
    """The stretches of a ring that are shore, and not an edge along which it was cut."""
    lon, lat = ring.T
    on_a_cut = (np.abs(lon) == 180) | ((lon == 0) & (lat < -60)) | (lat == -90)
    parts = np.split(ring, np.flatnonzero(on_a_cut[1:] & on_a_cut[:-1]) + 1)
    return [part for part in parts if len(part) > 1]
