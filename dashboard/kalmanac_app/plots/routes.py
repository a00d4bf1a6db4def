"""A plan's tours on its map."""

from dataclasses import replace
from functools import partial

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.planning.alternatives import fallback_paths
from kalmanac.planning.fast_ice import fast_stretches
from kalmanac.planning.plan import Plan, doubts, is_traverse
from kalmanac.planning.route import Route
from kalmanac.study.geometry import Map, cell_edges
from kalmanac.study.number_text import with_units
from kalmanac_app.plots.drawing import Fitting, PlotLayer, Style, line
from kalmanac_app.plots.markers import LegLabels, arrowheads, keep_in_sight
from kalmanac_app.plots.palette import Role

_TRIP_COLOURS: tuple[Role, ...] = ("observation", "second-trip", "third-trip")
ON_FAST_ICE = Style("hazard", "On fast-flowing ice", 9)


def route_marks(
    plan: Plan, numbers: list[Fitting], has_lengths: bool
) -> tuple[list[PlotLayer], list[Fitting]]:
    """The track of each trip, and along it the sites' `numbers`, the legs' lengths and arrows."""
    if (route := plan.route) is None:
        return [], numbers
    trips = [[_pieces(plan.grid, path) for path, _ in trip] for trip in route.paths]
    legs = [leg for trip in trips for leg in trip]
    # A site's marker may hide all of the band, so any such site has the legend's entry.
    found = doubts(plan)
    layers = _on_fast_ice("fast ice", plan, legs, not found.fast) if any(found.fast_legs) else []
    layers.append(line("route edge", Style("edge", size=4, alpha=0.7), *_track(legs)))
    # Past six trips the styles would repeat, and so tell nothing.
    if 1 < len(trips) <= 2 * len(_TRIP_COLOURS):
        for index, trip in enumerate(trips):
            hue = _TRIP_COLOURS[index % len(_TRIP_COLOURS)]
            style = Style(hue, f"Trip {index + 1}", dashed=index % 2 == 1)
            layers.append(line(f"trip {index + 1}", style, *_track(trip)))
    else:
        layers.append(line("route", Style("observation", "Route"), *_track(legs)))
    words = [leg_length(route, length) for length in np.concatenate(route.legs)]
    pieces = [max(leg, key=len) for leg in legs]
    lengths: list[Fitting] = [LegLabels(words)] if has_lengths else []
    arrows = partial(arrowheads, pieces, Style("ink"))
    return layers, [partial(keep_in_sight, pieces), *numbers, arrows, *lengths]


def _on_fast_ice(key: str, plan: Plan, legs: list[list[Floats]], is_named: bool) -> list[PlotLayer]:
    """A band under any such stretches of a traverse, which `is_named` in the legend or not."""
    pieces = [piece for leg in legs for piece in leg] * is_traverse(plan)
    if not any(found := [[*fast_stretches(plan.study, plan.grid, piece)] for piece in pieces]):
        return []
    return [line(key, ON_FAST_ICE if is_named else replace(ON_FAST_ICE, label=""), *_track(found))]


def ways_to_fallbacks(plan: Plan) -> tuple[list[PlotLayer], Floats]:
    """The ways from sites to their fallbacks, with their line on top, and their steps (k, 2, 2)."""
    ways = [_pieces(plan.grid, path) for path, _ in fallback_paths(plan).values()]
    x, y = track = _track(ways)
    steps = np.stack([track.T[:-1], track.T[1:]], axis=1)
    style = Style("ink", "Way to a fallback" * bool(ways), 1, dashed=True)
    # With an edge, as the map under it may be light or dark
    edge = line("fallback edges", Style("card", size=2.6, alpha=0.8), x, y)
    found = doubts(plan)
    fast = _on_fast_ice("fast ways", plan, ways, not (found.fast or any(found.fast_legs)))
    layers = [*fast, edge, line("to fallbacks", style, x, y)]
    return layers, steps[np.isfinite(steps).all(axis=(1, 2))]


def leg_length(route: Route, length: float) -> str:
    """To the decimals that give the longest leg three figures, so that a column lines up."""
    return with_units(f"{length:,.{leg_decimals(route)}f}", route.units)


def leg_decimals(route: Route) -> int:
    longest = max(legs.max() for legs in route.legs) or 1
    return max(0, 2 - int(np.floor(np.log10(longest))))


def _pieces(grid: Map, path: Floats) -> list[Floats]:
    """A leg that leaves by one side of a global map comes back by the other."""
    if not grid.geographic:
        return [path]
    west = cell_edges(np.unique(grid.x.values))[0] - max(0, 360 - np.ptp(grid.x.values)) / 2
    path = np.c_[(path[:, 0] - west) % 360 + west, path[:, 1]]
    return np.split(path, np.flatnonzero(np.abs(np.diff(path[:, 0])) > 180) + 1)


def _track(legs: list[list[Floats]]) -> Floats:
    pieces = [np.vstack([piece, [np.nan] * 2]) for leg in legs for piece in leg]
    return np.vstack([np.empty((0, 2)), *pieces]).T
