"""Stand-ins for the plans behind field sheets, so that their sites can be chosen again."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.calibration.planned_sites import plan_for, without_runs
from kalmanac.design.tours import CAMP
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.messages import KalmanacError
from kalmanac.planning.places import map_of, places_on, site_costs
from kalmanac.planning.plan import Plan
from kalmanac.planning.route import ways_for
from kalmanac.planning.ruled_out import allowed_cells
from kalmanac.study.data import Observations, Study
from kalmanac.study.geometry import Map
from kalmanac.study.settings import CalibrationSettings, DesignSettings
from kalmanac.study.sheet_plan import PLAN_COLUMN, SheetPlan

_AREAS = {
    "include",
    "exclude",
    "include_layers",
    "exclude_layers",
    "candidates",
    "banned",
    "exclude_above",
}
_COSTS = {"cost_per_site", "cost_map", "base_camp", "cost_per_distance"}
_ROUTE = {"base_camp", "route_length", "trips", "travel"}
_STATIONS = {"existing", "existing_layers"}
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


@dataclass(frozen=True, eq=False)
class StandIn:
    """A plan with as many sites as were measured from a field sheet, and with their errors.

    Attributes:
        lines: Which of the observations (n,) it stands for.
        plan: It builds on no observations.
        builds_on_others: Whether the real plan built on observations, such as earlier sheets.
        note: Where its settings may not be those of the real plan, a sentence that says so.
    """

    lines: Mask
    plan: Plan
    builds_on_others: bool
    note: str


def stand_ins(
    study: Study, settings: CalibrationSettings, design: DesignSettings, data: Observations
) -> list[StandIn]:
    """One for each field sheet in `data` for which a plan is possible, the earliest first.

    Sheets that do not state their settings share one, which takes them from `design`.
    """
    found = (_stand_in(study, settings, design, data, sheet) for sheet in sheets_in(data))
    return sorted(filter(None, found), key=lambda one: one.builds_on_others)


def sheet_designs(data: Observations, design: DesignSettings) -> list[DesignSettings]:
    """The settings behind each field sheet in `data`, which are `design` if it states none."""
    return [sheet.settings if sheet else design for sheet in sheets_in(data)]


def chosen_again(data: Observations, sheets: list[StandIn], kept: Indices) -> Observations:
    """The observations, with each sheet's moved to the sites that the `kept` runs would give."""
    earlier: list[Plan] = []
    for sheet in sheets:
        grid, stations = sheet.plan.grid, list[int]()
        for other in earlier if sheet.builds_on_others else ():
            cells, is_on_map = grid.nearest(grid.converted(other.sites, other.grid, "A sheet"))
            stations += cells[is_on_map].tolist()
        # If those take the only places that its limits allow, this sheet alone stays where it is.
        with suppress(KalmanacError):
            earlier.append(without_runs(sheet.plan, kept, stations))
            data = _moved(data, sheet, earlier[-1].cells)
    return data


def sheets_in(data: Observations) -> list[SheetPlan | None]:
    """The plan of each field sheet in `data`, with one None for all those that state none."""
    return list(dict.fromkeys(data.sheet_plans[row] for row in np.flatnonzero(data.is_planned)))


def _stand_in(
    study: Study,
    settings: CalibrationSettings,
    design: DesignSettings,
    data: Observations,
    sheet: SheetPlan | None,
) -> StandIn | None:
    lines = data.is_planned & [one == sheet for one in data.sheet_plans]
    planned, design = data.take(lines), sheet.settings if sheet else design
    own = next((one for one in study.maps if sheet and one.name == design.output), None)
    measured = [
        (study.outputs[index], planned.output == index)
        for index in dict.fromkeys(planned.output.tolist())
    ]
    (output, rows), *others = sorted(measured, key=lambda one: one[0] is not own)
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
    aimed = plain | design.model_dump(include=_SEARCH)

    def under(keys: dict[str, Any], note: str) -> StandIn:
        plan = plan_for(study, DesignSettings.parse(keys), settings)
        return StandIn(lines, plan, bool(sheet and design.after_observations), note)

    note = (
        f'A field sheet has no "{PLAN_COLUMN}", so the validation chooses its sites again by the '
        "plan's present goal and limits. Its errors can change with those, so keep them as they "
        "were planned."
    ) * (sheet is None)
    try:
        if own and not np.allclose(map_of(own).converted(places, grid, own.name), places):
            raise KalmanacError(f'They are on the map of "{own.name}", which was not measured.')
        keys = aimed | _limits(study, design, grid, places, are_its_own=sheet is not None)
        # Errors that vary over the map steered the sites, and so must steer them again.
        model_variance = planned.model_variance[rows]
        if design.sd_map or np.ptp(model_variance):
            keys |= design.model_dump(include={"sd", "sd_map"})
            keys["model_error"] = design.model_error if model_variance.any() else 0
        return under(keys, note)
    except KalmanacError as error:
        problem = error
    for keys, lost in ((aimed, "limits"), (plain, "goal and limits")):
        if sheet:
            note = (
                f"{sheet.file}: the validation chooses its sites again without their plan's "
                f"{lost}, which do not suit the study as it is now. {problem}"
            )
        with suppress(KalmanacError):
            return under(keys, note)
    return None


def _moved(data: Observations, sheet: StandIn, cells: list[int]) -> Observations:
    """The observations, with those of the `sheet` moved to other `cells` of its map.

    Each error changes as that of the stand-in plan does between the two places.
    """
    alike = sheet.plan
    rows, campaign = np.flatnonzero(sheet.lines), alike.campaign
    places, site = _sites(alike.study, data.take(sheet.lines), alike.grid)
    quantity = [campaign.outputs.index(alike.study.outputs[index]) for index in data.output[rows]]
    # Another route may have fewer stops, and the sites left over then stay where they are.
    own = alike.grid.nearest(places)[0]
    old, new = (
        np.array(quantity) * campaign.problem.cells + at[site]
        for at in (own, np.r_[cells, own[len(cells) :]])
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
    """The distinct places (k, 2) of a sheet's lines on `grid`, and which is each line's."""
    places = places_on(study, planned, grid)
    # A site's line for a quantity on another map was converted there and back, so places are
    # compared to a hundredth of a cell. The offset keeps round numbers off the rounding's edges.
    rounded = np.round(places / grid.cell_size(grid.nearest(places)[0]) + 0.0037, 2)
    _, first, site = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return places[first], site.ravel()


def _limits(
    study: Study, design: DesignSettings, grid: Map, places: Floats, *, are_its_own: bool
) -> dict[str, Any]:
    """The constraints of `design` for a sheet with sites at `places`. A budget becomes their cost.

    Unless they `are_its_own`, they may have been set for the next campaign, so only those are kept
    that the sites meet.
    """
    cells, keys = (
        grid.nearest(places)[0],
        design.model_dump(include=_STATIONS) if are_its_own else {},
    )
    if are_its_own or allowed_cells(study, grid, design)[cells].all():
        keys |= design.model_dump(include=_AREAS)
    if are_its_own or (pdist(grid.positions[cells]) >= design.min_spacing).all():
        keys["min_spacing"] = design.min_spacing
    if design.budget is not None and (cost := site_costs(study, grid, design)[cells].sum()) > 0:
        keys |= design.model_dump(include=_COSTS) | {"budget": float(cost)}
    if design.route_length is not None and (
        are_its_own
        or 2 * ways_for(study, grid, design).distances(CAMP, cells).max() <= design.route_length
    ):
        keys |= design.model_dump(include=_ROUTE)
    pins = np.reshape(design.pinned, (-1, 2))
    return keys | {"pinned": pins[np.isin(grid.nearest(pins)[0], cells)].tolist()}
