"""A stand-in for the plan behind a field sheet, so that its sites can be chosen again."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from kalmanac.arrays import Floats, Indices
from kalmanac.calibration.planned_sites import plan_for
from kalmanac.design.tours import CAMP
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.messages import KalmanacError
from kalmanac.planning.places import allowed_cells, places_on, site_costs
from kalmanac.planning.plan import Plan
from kalmanac.planning.route import ways_for
from kalmanac.study.data import Observations, Study
from kalmanac.study.geometry import Map
from kalmanac.study.settings import CalibrationSettings, DesignSettings

_AREAS = {"include", "exclude", "include_layers", "exclude_layers", "candidates", "banned"}
_COSTS = {"cost_per_site", "cost_map", "base_camp", "cost_per_distance"}
_ROUTE = {"base_camp", "route_length", "trips", "travel"}
_SEARCH = {
    "taper",
    "taper_kernel",
    "goal",
    "goal_parameters",
    "forecast",
    "goal_map",
    "restarts",
    "seed",
}


def plan_like_the_sheets(
    study: Study, settings: CalibrationSettings, design: DesignSettings, data: Observations
) -> Plan | None:
    """A plan with as many sites as the field sheets in `data` have, and with their errors.

    `design` may have been changed for the next campaign, so only those of its constraints are kept
    that the sheets' own sites meet. The result is None without sheets, or if no plan is possible.
    """
    if not data.is_planned.any():
        return None
    planned = data.take(data.is_planned)
    (output, rows), *others = (
        (study.outputs[index], planned.output == index)
        for index in dict.fromkeys(planned.output.tolist())
    )
    if not isinstance(grid := output.geometry, Map):
        return None
    places = _sites(study, planned, grid)[0]
    plain = {
        "sites": len(places),
        "output": output.name,
        "sd": float(np.median(planned.error.sd[rows])),
        "model_error": 0,
        "also_measure": [(one.name, float(np.median(planned.error.sd[at]))) for one, at in others],
    }
    with suppress(KalmanacError):
        keys = plain | design.model_dump(include=_SEARCH) | _met(study, design, grid, places)
        # Errors that vary over the map steered the sites, and so must steer them again.
        model_variance = planned.model_variance[rows]
        if design.sd_map or np.ptp(model_variance):
            keys |= design.model_dump(include={"sd", "sd_map"})
            keys["model_error"] = design.model_error if model_variance.any() else 0
        return plan_for(study, DesignSettings.parse(keys), settings)
    with suppress(KalmanacError):
        return plan_for(study, DesignSettings.parse(plain), settings)
    return None


def moved(data: Observations, alike: Plan, other: Plan) -> Observations:
    """The observations, with those from field sheets moved to the sites of the plan `other`.

    Each error changes as the error of the stand-in plan `alike` does between the two places.
    """
    rows, campaign = np.flatnonzero(data.is_planned), alike.campaign
    places, site = _sites(alike.study, data.take(data.is_planned), alike.grid)
    quantity = [campaign.outputs.index(alike.study.outputs[index]) for index in data.output[rows]]
    # Another route may have fewer stops, and the sites left over then stay where they are.
    own = alike.grid.nearest(places)[0]
    old, new = (
        np.array(quantity) * campaign.problem.cells + cells[site]
        for cells in (own, np.r_[other.cells, own[len(other.cells) :]])
    )
    order, factor = np.arange(len(data)), np.ones(len(data))
    order[rows], factor[rows] = (
        len(data) + np.arange(len(rows)),
        campaign.problem.sd[new] / campaign.problem.sd[old],
    )
    at_sites = Operator.select(campaign.columns[new], data.operator.matrix.shape[1])
    scaling = factor**2 if data.error.is_diagonal else np.outer(factor, factor)
    return replace(
        data,
        operator=Operator.stack([data.operator, at_sites]).take(order),
        error=ErrorCovariance(data.error.values * scaling),
    )


def _sites(study: Study, planned: Observations, grid: Map) -> tuple[Floats, Indices]:
    """The distinct places (k, 2) of the sheets' lines on `grid`, and which is each line's."""
    places = places_on(study, planned, grid)
    # A site's line for a quantity on another map was converted there and back, so places are
    # compared to a hundredth of a cell. The offset keeps round numbers off the rounding's edges.
    rounded = np.round(places / grid.cell_size(grid.nearest(places)[0]) + 0.0037, 2)
    _, first, site = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return places[first], site.ravel()


def _met(study: Study, design: DesignSettings, grid: Map, places: np.ndarray) -> dict[str, Any]:
    """The constraints of `design` that sites at these places meet. A budget becomes their cost."""
    cells, keys = grid.nearest(places)[0], dict[str, Any]()
    if allowed_cells(study, grid, design)[cells].all():
        keys |= design.model_dump(include=_AREAS)
    if (pdist(grid.positions[cells]) >= design.min_spacing).all():
        keys["min_spacing"] = design.min_spacing
    if design.budget is not None and (cost := site_costs(study, grid, design)[cells].sum()) > 0:
        keys |= design.model_dump(include=_COSTS) | {"budget": float(cost)}
    if design.route_length is not None:
        from_camp = ways_for(study, grid, design).distances(CAMP, cells)
        keys |= (
            design.model_dump(include=_ROUTE) if 2 * from_camp.max() <= design.route_length else {}
        )
    pins = np.reshape(design.pinned, (-1, 2))
    return keys | {"pinned": pins[np.isin(grid.nearest(pins)[0], cells)].tolist()}
