"""The ways between a camp and a map's cells: straight through the air, or over the ground."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Indices, Mask, evenly_spaced
from kalmanac.design.tours import CAMP
from kalmanac.formats.coastlines import is_water
from kalmanac.messages import KalmanacError
from kalmanac.planning.crossings import crosses
from kalmanac.study.geometry import BESIDE, Grid, Map, goes_round
from kalmanac.study.number_text import short, with_units
from kalmanac.study.place.frames import ellipsoid, geodesic_km

# Half of the sixteen steps from a cell, each with the other cells that it crosses or touches
_STEPS = {
    (0, 1): (),
    (1, 0): (),
    **{(1, side): ((0, side), (1, 0)) for side in (1, -1)},
    **{(2, side): ((1, 0), (1, side)) for side in (1, -1)},
    **{(1, 2 * side): ((0, side), (1, side)) for side in (1, -1)},
}
_NEIGHBOURS, _SAMPLES, _APPROACH_SAMPLES = 16, 24, 2000
_POINTS_PER_FLIGHT, _SHORE_KM = 17, 1
# A patch of so few cells is a dead end, and a way past it may be so many cells longer.
_DEAD_END, _DETOUR = 4, 2
# A sparse matrix would take a link of no length for no link.
_NO_LENGTH = 1e-300


class ByAir:
    """Straight lines: geodesics on the WGS84 ellipsoid, in km, if the map is on Earth.

    Args:
        grid: The map.
        camp: The camp's x and y (2,), which may be off the map.
        camp_on_earth: Its longitude and latitude (2,), if the map is on Earth.

    Attributes:
        approach: How far a team goes over ground that the map lacks, from the camp to a first cell.
        passes_a_dead_end: Whether that is not the nearest cell, which leads nowhere.
    """

    def __init__(self, grid: Map, camp: Floats, camp_on_earth: Floats | None) -> None:
        self.grid, self.camp, self.camp_on_earth = grid, camp, camp_on_earth
        self.units = grid.distance_units if camp_on_earth is None else "km"
        self.approach, self.passes_a_dead_end = 0.0, False

    def distances(self, start: int, cells: Indices) -> Floats:
        """The distances (k,) from a cell, or from the `CAMP`, to the `cells`."""
        return self._between(self._own_places[[start]], self._own_places[cells])

    def path(self, start: int, end: int) -> tuple[Floats, Floats | None]:
        """The way between two cells or the `CAMP`: its x and y (n, 2), and the same in degrees."""
        ends = np.vstack([self.grid.points, self.camp])[[start, end]]
        if self.camp_on_earth is None:
            return ends, None
        first, last = self._own_places[[start, end]]
        inner = np.array(
            ellipsoid().npts(first[0], first[1], last[0], last[1], _POINTS_PER_FLIGHT - 2)
        )
        points = self.grid.from_lon_lat(inner, "The route")
        return np.vstack([ends[0], points, ends[1]]), np.vstack([first, inner, last])

    @property
    def water_on_the_approach(self) -> float:
        """How many km of the `approach` the coastlines show as water."""
        return 0.0

    @cached_property
    def _own_places(self) -> Floats:
        return self._places(self.grid)

    def _places(self, grid: Map) -> Floats:
        """What distances are measured between: each cell of `grid`, and last the camp."""
        if self.camp_on_earth is None or grid.lon_lat is None:
            return np.vstack([grid.points, self.camp])
        return np.vstack([grid.lon_lat, self.camp_on_earth])

    def _between(self, these: Floats, those: Floats) -> Floats:
        if self.camp_on_earth is None:
            return np.linalg.norm(these - those, axis=1)
        return geodesic_km(these, those)


class OverGround(ByAir):
    """The shortest paths from cell to cell that stay on the map and in `is_open` cells.

    From a camp beside the map, such as a hut by a glacier, they go straight to the nearest cell.
    If that is a dead end, they may also go to the nearest cell that is not.

    Args:
        is_open: Which cells of `grid.with_constants` may be crossed, including the camp's.
        edges: Lines of closely spaced points (n, 2) that no path may cross, even in an open cell.
    """

    def __init__(
        self,
        grid: Map,
        camp: Floats,
        camp_on_earth: Floats | None,
        is_open: Mask,
        edges: Sequence[Floats],
    ) -> None:
        super().__init__(grid, camp, camp_on_earth)
        self._land, self._is_open = grid.with_constants, np.append(is_open, False)
        self._edges = edges
        # The node of each of the map's cells, and last the camp's
        self._nodes = np.append(np.flatnonzero(grid.valid[self._land.valid]), len(is_open))
        self._entries = [int(self._land.holding(camp[None])[0])]
        if self._entries[0] < 0:
            self._approach_the_map()

    def distances(self, start: int, cells: Indices) -> Floats:
        """See `ByAir.distances`."""
        from scipy.sparse.csgraph import dijkstra

        lengths = dijkstra(self._graph, indices=self._nodes[start])[self._nodes[cells]]
        return np.where(lengths > 2 * _NO_LENGTH, lengths, 0)

    def path(self, start: int, end: int) -> tuple[Floats, Floats | None]:
        """See `ByAir.path`."""
        from scipy.sparse.csgraph import dijkstra

        onward = dijkstra(self._graph, indices=self._nodes[end], return_predecessors=True)[1]
        nodes = [self._nodes[start]]
        while nodes[-1] != self._nodes[end]:
            nodes.append(onward[nodes[-1]])
        on_earth = None if self.camp_on_earth is None else self._places(self._land)[nodes]
        return self._points[nodes], on_earth

    @cached_property
    def water_on_the_approach(self) -> float:
        """See `ByAir.water_on_the_approach`."""
        if not self.approach or self.camp_on_earth is None:
            return 0.0
        places = self._places(self._land)
        camp, entry = places[[CAMP, self._entries[-1]]]
        wet = is_water(
            np.array(ellipsoid().npts(camp[0], camp[1], entry[0], entry[1], _APPROACH_SAMPLES))
        )
        # The shores are too rough for a short stretch, and a model of the sea is reached by water.
        if (length := float(wet.mean()) * self.approach) <= _SHORE_KM:
            return 0.0
        return length * bool(is_water(places[evenly_spaced(len(places) - 1, 100)]).mean() < 0.5)

    def _approach_the_map(self) -> None:
        land, places = self._land, self._places(self._land)
        gaps = np.linalg.norm(land.positions - land.embed(self.camp[None]), axis=1)
        self._entries = [nearest := int(gaps.argmin())]
        self.approach = float(self._between(places[[CAMP]], places[[nearest]])[0])
        distance = with_units(short(self.approach, 2), self.units)
        if gaps.min() > BESIDE * land.size:
            raise KalmanacError(
                f"The base camp is {distance} from the model's nearest cell, which is too far to "
                'go over unknown ground. Move it, or set travel = "air".'
            )
        link = np.array([[self._nodes[CAMP], nearest]])
        if not self._is_open[nearest] or crosses(land, self._points, link, self._edges)[0]:
            raise KalmanacError(
                f"The base camp is {distance} from the model's nearest cell, and the straight way "
                "there meets a ruled-out area. Move the camp to where the team would join the map."
            )
        nearby = np.flatnonzero(gaps <= gaps.min() + _DETOUR * land.spacing)
        entry = self._past_a_dead_end(nearby[gaps[nearby].argsort(kind="stable")])
        if entry is not None:
            self._entries.append(entry)
            self.approach = float(self._between(places[[CAMP]], places[[entry]])[0])
            self.passes_a_dead_end = True

    def _past_a_dead_end(self, cells: Indices) -> int | None:
        """If the first of the `cells` is a dead end, the next that leads on and can be reached."""
        from scipy.sparse.csgraph import connected_components

        a, b = self._links.T
        patch_of = connected_components(self._both_ways(a, b, np.ones(len(a))))[1]
        leads_on = np.bincount(patch_of)[patch_of[cells]] > _DEAD_END
        if leads_on[0]:
            return None
        land = self._land
        for cell in cells[leads_on].tolist():
            step = land.points[cell] - self.camp
            step[0] = (step[0] + 180) % 360 - 180 if land.geographic else step[0]
            met = land.holding(self.camp + np.linspace(0, 1, _APPROACH_SAMPLES)[:, None] * step)
            link = np.array([[self._nodes[CAMP], cell]])
            if (
                self._is_open[met[met >= 0]].all()
                and not crosses(land, self._points, link, self._edges)[0]
            ):
                return cell
        return None

    @cached_property
    def _points(self) -> Floats:
        return np.vstack([self._land.points, self.camp])

    @cached_property
    def _links(self) -> Indices:
        """Pairs (k, 2) of cells between which a team can step."""
        if isinstance(self._land, Grid):
            return self._clear(self._grid_links(self._land))
        return self._clear(self._sighted(np.flatnonzero(self._is_open)))

    @cached_property
    def _graph(self) -> csr_array:
        camp, places = self._nodes[CAMP], self._places(self._land)
        shortcuts = [] if self.approach else [self._sighted(np.array([camp]))]
        from_the_camp = np.vstack([*shortcuts, [[camp, entry] for entry in self._entries]])
        a, b = np.vstack([self._links, self._clear(from_the_camp)]).T
        lengths = np.maximum(self._between(places[a], places[b]), _NO_LENGTH)
        return self._both_ways(a, b, lengths)

    def _both_ways(self, a: Indices, b: Indices, lengths: Floats) -> csr_array:
        ends = np.r_[a, b].astype(np.int32), np.r_[b, a].astype(np.int32)
        return coo_array((np.r_[lengths, lengths], ends), shape=(len(self._points),) * 2).tocsr()

    def _clear(self, links: Indices) -> Indices:
        """Those of the `links` (k, 2) that cross no ruled-out edge, each once."""
        count = len(self._points)
        keys = np.unique(links.min(axis=1).astype(np.int64) * count + links.max(axis=1))
        links = np.column_stack(np.divmod(keys, count))
        return links[~crosses(self._land, self._points, links, self._edges)]

    def _grid_links(self, land: Grid) -> Indices:
        """Pairs (k, 2) of open cells up to a knight's move apart, with only open cells between."""
        nodes = np.where(self._is_open[land.output_at], land.output_at, -1)
        padded = np.pad(nodes, ((0, 2), (0, 0)), constant_values=-1)
        sides = ((0, 0), (2, 2))
        padded = (
            np.pad(padded, sides, "wrap")
            if goes_round(land)
            else np.pad(padded, sides, constant_values=-1)
        )

        def shifted(up: int, across: int) -> Indices:
            return padded[up : up + len(nodes), 2 + across : 2 + across + nodes.shape[1]]

        links = []
        for step, crossed in _STEPS.items():
            is_clear = np.all([shifted(*one) >= 0 for one in ((0, 0), step, *crossed)], axis=0)
            links.append(np.c_[nodes[is_clear], shifted(*step)[is_clear]])
        return np.vstack(links)

    def _sighted(self, nodes: Indices) -> Indices:
        """Pairs (k, 2) of these nodes and their neighbours, with only open cells between."""
        land, count = self._land, min(_NEIGHBOURS, len(self._land.points))
        near = KDTree(land.positions).query(
            land.embed(self._points[nodes]), [*range(1, count + 1)]
        )[1]
        links = np.c_[nodes.repeat(count), near.ravel()]
        links = links[self._is_open[links[:, 1]] & (links[:, 0] != links[:, 1])]
        for share in np.linspace(0, 1, _SAMPLES + 2)[1:-1]:
            start, step = self._points[links[:, 0]], np.diff(self._points[links], axis=1)[:, 0]
            if land.geographic:
                step[:, 0] = (step[:, 0] + 180) % 360 - 180
            # To either side as well, or a link could clip a corner between two samples
            aside = step[:, ::-1] * [1, -1] / _SAMPLES
            cells = [land.holding(start + share * step + side * aside) for side in (-1, 0, 1)]
            links = links[self._is_open[cells].all(axis=0)] if len(links) else links
        return links
