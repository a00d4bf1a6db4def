"""A plan's tours from its base camp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.design.constraints import Constraints
from kalmanac.design.tours import CAMP, Tours, Travel
from kalmanac.messages import KalmanacError, counted
from kalmanac.planning.places import camp_on
from kalmanac.planning.ruled_out import crossable_cells, ruled_out_edges, why_ruled_out
from kalmanac.planning.ways import ByAir, OverGround
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.place.frames import on_sphere
from kalmanac.study.settings import DesignSettings

MOST_STOPS_TRIED = 8000
"""Where more cells than this are in reach, a route's stops are chosen among a sample of them."""
_MOST_WINDING = 1.5
_WAY_KEYS = {"base_camp", "travel", "exclude", "exclude_layers", "exclude_above"}


@dataclass(frozen=True, eq=False)
class Route:
    """Closed tours from the base camp that visit a plan's sites.

    Attributes:
        trips: For each tour, the indices into the plan's `sites` in the order of their visit.
    """

    trips: list[list[int]]
    _cells: Sequence[int]
    _ways: ByAir
    _travel: Travel

    @property
    def order(self) -> list[int]:
        """The indices into the plan's `sites`, trip after trip."""
        return [site for trip in self.trips for site in trip]

    @property
    def visits(self) -> dict[int, tuple[int, int]]:
        """For each site's index, its trip and its place on that trip, both counted from 1."""
        return {
            site: (number, visit)
            for number, trip in enumerate(self.trips, 1)
            for visit, site in enumerate(trip, 1)
        }

    @cached_property
    def legs(self) -> list[Floats]:
        """For each trip, the length of every leg from the camp round to the camp."""
        return [self._travel.legs(tour) for tour in self._tours]

    @property
    def length(self) -> float:
        """The length of all the trips together."""
        return float(sum(legs.sum() for legs in self.legs))

    @property
    def units(self) -> str:
        """The units of lengths: km if the map is on Earth, and otherwise the map's."""
        return self._ways.units

    @cached_property
    def paths(self) -> list[list[tuple[Floats, Floats | None]]]:
        """For each trip, each leg's x and y (n, 2), and its longitudes and latitudes or None."""
        stops = ([CAMP, *(self._cells[site] for site in trip), CAMP] for trip in self.trips)
        return [[*map(self._ways.path, trip[:-1], trip[1:])] for trip in stops]

    def in_words(self) -> str:
        """Such as "a trip of 980 km"."""
        trips = "a trip of" if len(self.trips) == 1 else f"{len(self.trips)} trips that total"
        return f"{trips} {self.with_units(self.length)}"

    def with_units(self, length: float) -> str:
        """A length to about four figures."""
        return f"{length:{',.0f' if length >= 100 else '.3g'}} {self.units}".strip()

    def to_dict(self) -> dict[str, Any]:
        """The route as plain data: the key "route" of a plan's JSON."""
        trips = [
            {"order": trip, "length": float(legs.sum()), "legs": legs.tolist()}
            for trip, legs in zip(self.trips, self.legs, strict=True)
        ]
        return {"order": self.order, "length": self.length, "units": self.units, "trips": trips}

    def fits_instead(self, site: int) -> Mask:
        """Which of the map's cells could be visited in place of a site, within its trip's limit.

        A team may give up a site only once it is near, so the way on from there must be direct.
        """
        (trip,) = (number for number, trip in enumerate(self.trips) if site in trip)
        travel, place = self._travel, self.trips[trip].index(site)
        before, _, after = [CAMP, *self._tours[trip], CAMP][place : place + 3]
        others = np.delete(self.legs[trip], [place, place + 1]).sum()
        fits = np.zeros(len(self._ways.grid.points), dtype=bool)
        fits[travel.cells] = (others + travel.row(before) + travel.row(after) <= travel.limit)[:-1]
        if isinstance(self._ways, OverGround):
            straight = ByAir.distances(self._ways, self._cells[site], travel.cells)
            by_ground = travel.row(self._tours[trip][place])[:-1]
            fits[travel.cells] &= by_ground <= _MOST_WINDING * straight
        return fits

    @cached_property
    def _tours(self) -> Tours:
        stops = np.searchsorted(self._travel.cells, self._cells)
        return [stops[trip].tolist() for trip in self.trips]


def route_notes(
    route: Route | None, travel: Travel | None, settings: DesignSettings, is_cut_off: bool
) -> list[str]:
    """What a route did without."""
    if route is None or travel is None:
        return []
    notes = []
    if (stops := len(route.order)) < settings.sites:
        spacing = ", such as the minimum spacing" * bool(settings.min_spacing)
        why = f"More would not fit its limits{spacing}, or would tell less."
        notes.append(
            f"The route has {counted(stops, 'site')} of the {settings.sites} allowed. "
            + ("Few cells can be reached from the camp." if is_cut_off else why)
        )
    if (trips := len(route.trips)) < settings.trips:
        notes.append(
            f"The route makes {counted(trips, 'trip')} of the {settings.trips} allowed. No better "
            "sites were found for more."
        )
    grid, camp = route._ways.grid, route._ways.camp
    notes += filter(None, [about_the_approach(route)])
    if (
        grid.lon_lat is not None
        and not (grid.geographic or isinstance(settings.base_camp, str))
        and np.abs(camp).max() <= 360
        and not grid.nearest(camp[None])[1][0]
    ):
        notes.append(
            "The base camp is taken as the map's own x and y, and is off the map. If those are "
            'degrees, give them as text, such as "72.58 N 38.46 W".'
        )
    if len(travel.cells) >= MOST_STOPS_TRIED:
        notes.append(
            f"The stops were chosen among a sample of {MOST_STOPS_TRIED:,} cells in reach."
        )
    return notes


def about_the_approach(route: Route) -> str:
    """A caution, if a traverse starts from a camp beside the model's map."""
    ways = route._ways
    # A site in a dead end is reached by a shorter way of its own.
    length = "up to " * ways.passes_a_dead_end + with_units(short(ways.approach, 2), route.units)
    return (
        f"The base camp is off the model's map. A trip begins and ends with {length} in a straight "
        "line between the camp and the map, which counts in its length. The model says nothing of "
        "that ground."
    ) * bool(ways.approach)


def about_water(route: Route) -> str:
    """A warning, if the straight way from a traverse's camp to the map is not all on land."""
    return (
        "The straight way from the camp to the model's map crosses about "
        f"{short(route._ways.water_on_the_approach, 1)} km of water, by the coastlines, so the "
        "team needs a boat, a flight or a longer way round. Move the camp to where they would join "
        "the map."
    ) * bool(route._ways.water_on_the_approach)


def cut_off(ways: ByAir, settings: DesignSettings, constraints: Constraints) -> str:
    """A warning, if no way over the ground leads to most of the cells that a flight could visit."""
    limit = settings.route_length or 0
    if not isinstance(ways, OverGround):
        return ""
    assert constraints.allowed is not None
    allowed = np.flatnonzero(constraints.allowed)
    near = allowed[2 * ByAir.distances(ways, CAMP, allowed) <= limit]
    reached = int(np.isfinite(ways.distances(CAMP, near)).sum())
    return (
        f"Masked or ruled-out cells cut the camp off: a way over the ground leads to only "
        f"{reached:,} of the {len(near):,} allowed cells within range."
        + " The limit on a map's values, such as a highest speed, closes cells to travel too."
        * bool(settings.exclude_above)
        + " Move the camp, rule out less, or travel by air."
    ) * (reached < len(near) / 2)


def limits_cut_off(
    study: Study,
    grid: Map,
    settings: DesignSettings,
    constraints: Constraints,
    limits: dict[str, float],
) -> bool:
    """Whether these `limits`, added to `exclude_above`, would be what cuts a camp off."""
    if not (settings.route_length and settings.travel == "ground"):
        return False
    if cut_off(ways_for(study, grid, settings), settings, constraints):
        return False
    settings = settings.changed(exclude_above=[*(dict(settings.exclude_above) | limits).items()])
    assert constraints.allowed is not None
    allowed = constraints.allowed & crossable_cells(study, grid, settings)
    try:
        ways = ways_for(study, grid, settings)
    except KalmanacError:
        return True
    return bool(cut_off(ways, settings, replace(constraints, allowed=allowed)))


def reach_of(grid: Map) -> tuple[float, str]:
    """The map's largest extent in the units of a route, and those units."""
    if grid.lon_lat is None:
        return grid.size, grid.distance_units
    sample = grid.lon_lat[:: max(1, len(grid.lon_lat) // 5000)]
    return float(np.linalg.norm(np.ptp(on_sphere(sample), axis=0))), "km"


def ways_for(study: Study, grid: Map, settings: DesignSettings) -> ByAir:
    """How the team gets about under these settings."""
    if settings.base_camp is None:
        raise KalmanacError('"route_length" needs a camp to start from. Set base_camp.')
    keys = _WAY_KEYS if settings.travel == "ground" else {"base_camp"}
    return _ways(study, grid, DesignSettings.parse(settings.model_dump(include=keys)))


def travel_for(ways: ByAir, constraints: Constraints, limit: float, trips: int) -> Travel:
    """The cells that a tour of this length can reach, and the distances between them."""
    assert constraints.allowed is not None
    allowed = np.flatnonzero(
        constraints.allowed & ~np.isin(np.arange(len(constraints.allowed)), constraints.existing)
    )
    round_trips = 2 * ways.distances(CAMP, allowed)
    cells = allowed[round_trips <= limit * (1 + 1e-12)]
    if not len(cells):
        nearest = round_trips.min(initial=np.inf)
        is_on_map = ways.grid.nearest(ways.camp[None])[1][0]
        raise KalmanacError(
            f"A route_length of {with_units(short(limit, 5), ways.units)} reaches no allowed site: "
            f"the nearest is {with_units(short(nearest, 5), ways.units)} there and back. Lengthen "
            "it, or move the camp."
            + " The camp is off the map, so check its signs, or its letters such as W."
            * (not is_on_map)
            if np.isfinite(nearest)
            else "No allowed site can be reached from the camp. Move it, or rule out less."
        )
    if len(cells) > MOST_STOPS_TRIED:
        # The seed is fixed so that the sample does not depend on the user's seed.
        cells = np.random.default_rng(0).choice(cells, MOST_STOPS_TRIED, replace=False)
    cells = np.union1d(cells, constraints.fixed).astype(np.intp)
    return Travel(
        cells,
        lambda stop: ways.distances(CAMP if stop == CAMP else cells[stop], cells),
        limit,
        trips,
        ways.units,
    )


@per_study(3)
def _ways(study: Study, grid: Map, settings: DesignSettings) -> ByAir:
    camp, on_earth = camp_on(grid, settings)
    if settings.travel == "air":
        return ByAir(grid, camp, on_earth)
    land = grid.with_constants
    is_open, edges = crossable_cells(study, land, settings), ruled_out_edges(study, land, settings)
    if (cell := int(land.holding(camp[None])[0])) >= 0 and not is_open[cell]:
        raise KalmanacError(
            "The base camp is in a ruled-out area, so nothing can be reached over the ground. "
            f'Move it, or set travel = "air". {why_ruled_out(study, land, settings, cell)}'
        )
    return OverGround(grid, camp, on_earth, is_open, edges)
