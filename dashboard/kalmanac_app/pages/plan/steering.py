"""What a click or a lasso on the plan's map changes."""

from itertools import compress
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.messages import KalmanacError
from kalmanac.planning.doubtful_places import given_up_cells, lone_cells
from kalmanac.planning.fast_ice import fast_limits, is_on_fast_ice
from kalmanac.planning.places import camp_on
from kalmanac.planning.plan import Plan, doubts, is_traverse
from kalmanac.planning.rivals import EVEN, compared_so_far, simpler_than
from kalmanac.planning.route import limits_cut_off
from kalmanac.planning.ruled_out import crossable_cells, upper_values
from kalmanac.study.settings import DesignSettings
from kalmanac_app.pages.plan.choices import PlanChoices
from kalmanac_app.pages.plan.travel import on_placing_a_camp
from kalmanac_app.pages.taps import is_tapped, rounded

# Each is written into the page's link.
_MOST_BANNED_AT_ONCE = 60
_MOST_CORNERS, _MOST_LOOKED_AT = 40, 2000
_LISTS = {"pin": "pinned", "station": "existing", "own": "own_sites"}


def after_tap(plan: Plan, choices: PlanChoices, point: Floats) -> dict[str, Any]:
    grid = plan.grid

    def without(key: str) -> dict[str, Any]:
        places = np.reshape(getattr(choices, key), (-1, 2))
        tapped = is_tapped(grid, places, point)
        return {key: places[~tapped].tolist()} if tapped.any() else {}

    nearest = plan.sites[np.linalg.norm(plan.sites - point, axis=1).argmin()]
    site = nearest.tolist() if is_tapped(grid, nearest, point)[0] else None
    if choices.tool == "base":
        return {"base_camp": rounded(point)} | on_placing_a_camp(grid, choices)
    if choices.tool == "remove":
        removed = without("pinned") | without("existing")
        return (
            removed | {"banned": [*choices.banned, site]} if site else removed or without("banned")
        )
    if choices.tool not in _LISTS:
        raise KalmanacError("A click marks no area. Hold the button down, and drag around it.")
    key = _LISTS[choices.tool]
    if removed := without(key):
        return removed
    (cell,), (is_on_map,) = grid.nearest(point[None])
    if not (is_on_map or site):
        raise KalmanacError("That place is off the model's map.")
    place = site if site and key == "pinned" else grid.points[cell].tolist()
    changes: dict[str, Any] = {key: [*getattr(choices, key), place]}
    return changes | ({"detail": "compare"} if key == "own_sites" else {})


def after_lasso(choices: PlanChoices, outline: Floats) -> dict[str, Any]:
    if choices.tool not in ("exclude", "include") or len(outline) < 3:
        return {}
    corners = [rounded(corner) for corner in outline[:: 1 + len(outline) // _MOST_CORNERS]]
    return {choices.tool: [*getattr(choices, choices.tool), corners]}


def even_pins(plan: Plan) -> dict[str, Any]:
    """The changes that make the evenly spread sites the plan, unless they already are."""
    for one in simpler_than(plan, compared_so_far(plan)):
        if one.name == EVEN:
            return {"pinned": plan.grid.points[[*one.cells]].tolist(), "sites": len(one.cells)}
    return {}


def without_doubtful_places(plan: Plan) -> dict[str, Any]:
    """The changes that remove the sites whose places are in doubt, and keep off any fast ice."""
    found, settings = doubts(plan), plan.settings
    if not (sites := found.places):
        return {}
    cells = plan.grid.nearest(np.reshape(settings.pinned, (-1, 2)))[0]
    is_kept = ~np.isin(cells, np.take(plan.cells, sites))
    needed = cells[is_kept]
    if is_traverse(plan):
        needed = np.r_[needed, plan.grid.nearest(camp_on(plan.grid, settings)[0][None])[0]]
    # A ban alone would only move a site to the next cell of the same ice stream.
    limits = dict(settings.exclude_above)
    for name, limit in fast_limits(plan.study, plan.grid, plan.cells).items():
        is_open = ~(upper_values(plan.study, plan.grid, name) > limit)
        has_room = (is_open & plan.search.open_cells).sum() >= len(plan.cells)
        tighter = limits | {name: min(limit, limits.get(name, limit))}
        if has_room and is_open[needed].all():
            is_cut_off = limits_cut_off(
                plan.study, plan.grid, settings, plan.campaign.constraints, tighter
            )
            limits = limits if is_cut_off else tighter
    limited = settings.changed(exclude_above=[*limits.items()])
    stays_open = plan.search.open_cells & crossable_cells(plan.study, plan.grid, limited)
    others = np.union1d(_others_in_doubt(plan, limited, stays_open), _fast_nearby(plan, stays_open))
    others = others[~np.isin(others, [*cells[is_kept], *np.take(plan.cells, sites)])]
    return {
        "banned": [
            *settings.banned,
            *plan.sites[sites].tolist(),
            *plan.grid.points[others].tolist(),
        ],
        "pinned": [*compress(settings.pinned, is_kept)],
        "exclude_above": [*limits.items()],
    }


def _others_in_doubt(plan: Plan, settings: DesignSettings, is_open: Mask) -> Indices:
    """The doubtful cells that the next search could choose instead, unless they are very many."""
    study, grid = plan.study, plan.grid
    is_doubtful = lone_cells(study, grid, settings)
    is_doubtful[[*given_up_cells(study, grid)]] = True
    found = np.flatnonzero(is_open & is_doubtful)
    has_room = is_open.sum() - len(found) >= 2 * len(plan.cells)
    return found if has_room and len(found) <= _MOST_BANNED_AT_ONCE else found[:0]


def _fast_nearby(plan: Plan, is_open: Mask) -> Indices:
    """The open cells of fast ice that are nearest to the sites on it."""
    if not (sites := doubts(plan).fast):
        return np.zeros(0, dtype=np.intp)
    study, grid, cells = plan.study, plan.grid, np.flatnonzero(is_open)
    gaps = cdist(grid.positions[cells], grid.positions[np.take(plan.cells, sites)]).min(axis=1)
    near = cells[gaps.argsort(kind="stable")[:_MOST_LOOKED_AT]]
    found = near[is_on_fast_ice(study, grid, near)][:_MOST_BANNED_AT_ONCE]
    return found if len(cells) - len(found) >= 2 * len(plan.cells) else found[:0]
