"""A plan's tours on its map, and what longer ones would buy."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.planning.alternatives import length_step, own_design
from kalmanac.planning.plan import Plan
from kalmanac.study.geometry import cell_edges
from kalmanac_app.plots.drawing import AxisSpec, Drawing, PlotLayer, Style, line, points, text
from kalmanac_app.text import short, with_units

# The label of a leg that is shorter than this share of the map would hide its sites.
_ROOM_FOR_A_LABEL = 0.08


def route_layers(plan: Plan) -> list[PlotLayer]:
    if (route := plan.route) is None:
        return []
    grid, size = plan.grid, np.ptp(plan.grid.points, axis=0).max()
    pieces, labelled, words = [], [], []
    paths = [path for trip in route.paths for path, _ in trip]
    for path, length in zip(paths, np.concatenate(route.legs), strict=True):
        if grid.geographic:
            west = cell_edges(np.unique(grid.x.values))[0] - max(0, 360 - np.ptp(grid.x.values)) / 2
            path = np.c_[(path[:, 0] - west) % 360 + west, path[:, 1]]
        # A leg that leaves by one side of a global map comes back by the other.
        jumps = np.flatnonzero(grid.geographic & (np.abs(np.diff(path[:, 0])) > 180)) + 1
        pieces.append(np.insert(path, [*jumps, len(path)], np.nan, axis=0))
        if np.linalg.norm(path[-1] - path[0]) > _ROOM_FOR_A_LABEL * size:
            labelled.append(path[(len(path) - 1) // 2 : len(path) // 2 + 1].mean(axis=0))
            words.append(route.with_units(length))
    track, (x, y) = np.vstack(pieces).T, np.reshape(labelled, (-1, 2)).T
    return [
        line("route edge", Style("edge", size=4, alpha=0.7), *track),
        line("route", Style("observation", "Route", 2), *track),
        text("legs", Style("edge", size=10, backed=True), x, y, words),
    ]


def gain_by_length(plan: Plan, lengths: Floats, gains: Floats, label: str) -> Drawing:
    """`gains` at other limits on a tour's length, once they are known."""
    assert plan.route is not None and plan.settings.route_length is not None
    limit, step, units = plan.settings.route_length, length_step(plan), plan.route.units
    design = own_design(plan)
    own, caption = [*design.claimed, *design.validated], ""
    if len(lengths):
        more = np.diff(np.interp([limit, limit + step], lengths, gains))[0]
        caption = f"{with_units(short(step), units)} more would add {more:.2f} nats"
    layers = [
        line("best", Style("posterior", "Claimed", 1.5, dashed=True), lengths, gains),
        points("plan", Style("observation", "This plan", 10, outlined=True), limit, design.claimed),
        points(
            "checked", Style("validated", "Validated", 8), limit * np.ones(len(own) - 1), own[1:]
        ),
    ]
    name = "longest tour" if plan.settings.trips > 1 else "route length"
    x = AxisSpec(f"{name} ({units})" if units else name, (0, 1.03 * (limit + 3 * step)))
    y = AxisSpec(label, (min(0, *own), 1.08 * max([*gains, *own]) or 1))
    return Drawing("gain by length", x, y, layers, caption=caption)
