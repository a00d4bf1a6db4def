"""A plan as a sheet to fill in in the field."""

from itertools import product
from typing import Any

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.export.gis import cautions_by_site, waypoint_name
from kalmanac.formats.csv_and_json import csv_text
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.loading.observations.field_sheet import FALLBACK_ERROR, SHEET_FORMAT
from kalmanac.planning.alternatives import fallbacks
from kalmanac.planning.places import map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Output
from kalmanac.study.place.degrees import degrees_and_minutes
from kalmanac.study.quantity import Quantity
from kalmanac.study.sheet_plan import PLAN_COLUMN, plan_text

# These columns are left out where they would be empty.
_OPTIONAL = ("model_time", FALLBACK_ERROR, "remark", PLAN_COLUMN)


def field_sheet(plan: Plan) -> str:
    """The `sheet_lines` as CSV. On a route they are in the order of visits, as on the card."""
    lines = sheet_lines(plan)
    if plan.route:
        lines.sort(key=lambda line: (line["trip"], line["visit"]))
    return csv_text([[*lines[0]], *([*line.values()] for line in lines)])


def sheet_lines(plan: Plan) -> list[dict[str, Any]]:
    """A line per measurement, by column, whose `value` and `sd` are to be filled in, in raw units.

    The planned place is repeated, so that when a site has moved, the sheet's reader can tell
    whether x and y or lon and lat were edited. Any model error that the plan assumed goes along
    too, and so does the time of a map through time, so that the calibration assumes the same.
    The columns after those are for the team, whose own remarks come back in a note. The last holds
    the plan's settings, by which a validation chooses the sites again.
    """
    outputs, places = plan.campaign.outputs, plan.grid.lon_lat
    # Each line is read back on its own output's map, which need not be the planned one.
    on_own_maps = [map_of(one).converted(plan.sites, plan.grid, one.name) for one in outputs]
    builds_on_data = plan.campaign.knowledge.background is not None
    # Its limits are in the coordinates of the planned map, which the lines alone do not tell.
    planned_on = plan.output.name if outputs[1:] else None
    # An automatic taper may have come to none.
    taper = plan.settings.taper if plan.taper else "none"
    settings = plan_text(
        plan.settings.changed(after_observations=builds_on_data, output=planned_on, taper=taper)
    )
    lines = []
    for (site, cell), (quantity, output) in product(enumerate(plan.cells), enumerate(outputs)):
        x, y = on_own_maps[quantity][site].tolist()
        line: dict[str, Any] = {"site": site + 1, "x": x, "y": y}
        if places is not None:
            line["lon"], line["lat"] = places[cell].round(6).tolist()
        line |= {"value": "", "sd": "", "units": output.units, "output": output.name}
        line |= {"planned_x": x, "planned_y": y, "format": SHEET_FORMAT}
        if not plan.campaign.assumes_a_perfect_model:
            line["model_error"] = float(plan.campaign.model_errors[quantity].sd[cell])
        line |= {"model_time": _model_time(output)} | expectation(plan, quantity, cell)
        line |= _when_and_where(plan, site) | _fallback(plan, quantity, site)
        line |= {"remark": _remark(plan, quantity, site), PLAN_COLUMN: settings}
        lines.append(line)
    empty = {key for key in _OPTIONAL if all(line[key] == "" for line in lines)}
    return [{key: one for key, one in line.items() if key not in empty} for line in lines]


def _when_and_where(plan: Plan, site: int) -> dict[str, object]:
    columns: dict[str, object] = {}
    if plan.route:
        trip, visit = plan.route.visits[site]
        columns |= {"waypoint": waypoint_name(site), "trip": trip, "visit": visit}
    if (places := plan.grid.lon_lat) is not None:
        lat, lon = degrees_and_minutes(*places[plan.cells[site]])
        columns |= {"planned_lat": lat, "planned_lon": lon}
    return columns


def _fallback(plan: Plan, quantity: int, site: int) -> dict[str, object]:
    """Where else to go, on the quantity's own map, and the model error there if that varies."""
    places, output = plan.grid.lon_lat, plan.campaign.outputs[quantity]
    names = ["fallback_x", "fallback_y", *["fallback_lat", "fallback_lon"] * (places is not None)]
    names.append(FALLBACK_ERROR)
    if (cell := fallbacks(plan).get(site)) is None:
        return dict.fromkeys(names, "")
    (place,) = map_of(output).converted(plan.grid.points[[cell]], plan.grid, output.name).tolist()
    degrees = () if places is None else degrees_and_minutes(*places[cell])
    errors = plan.campaign.model_errors[quantity].sd
    error = float(errors[cell]) if np.ptp(errors) else ""
    return dict(zip(names, [*place, *degrees, error], strict=True))


def expectation(plan: Plan, quantity: int, cell: int) -> dict[str, object]:
    """What a measurement should give and how precise the plan takes it to be, in raw units."""
    campaign, at = plan.campaign, quantity * plan.problem.cells + cell
    transform, model_error = (
        campaign.outputs[quantity].transform,
        campaign.model_errors[quantity].sd[cell],
    )
    value, low, high = transform.inverse(_median_and_ends(plan, quantity, cell))
    sd = np.sqrt(max(plan.problem.sd[at] ** 2 - model_error**2, 0)) / transform.forward_sd(
        value, np.ones(())
    )
    # To a hundredth of the precision needed, as further digits would only be in the way
    digits = 2 - int(np.floor(np.log10(sd or 1)))
    numbers = {"expected": value, "expected_low": low, "expected_high": high, "sd_needed": sd}
    return {name: round(float(number), digits) for name, number in numbers.items()}


def _median_and_ends(plan: Plan, quantity: int, cell: int) -> Floats:
    """In working units. The ends hold the middle 90% of the runs, widened by any model error."""
    column = plan.campaign.columns[quantity * plan.problem.cells + cell]
    middle, *ends = np.quantile(plan.study.ensemble.outputs[:, column], [0.5, 0.05, 0.95])
    model_error = plan.campaign.model_errors[quantity].sd[cell]
    reach = np.hypot(np.array(ends) - middle, HALF_WIDTH * model_error) * [-1, 1]
    return middle + np.r_[0, reach]


def _remark(plan: Plan, quantity: int, site: int) -> str:
    """Says if the place is in doubt, the expected range ends at a floor, or an error is in logs.

    It has no comma, at which a simple CSV reader would split it.
    """
    output, cell = plan.campaign.outputs[quantity], plan.cells[site]
    remarks = [f"The plan warns ({why.lower()})." for why in cautions_by_site(plan).get(site, ())]
    if output.transform.is_floored(_median_and_ends(plan, quantity, cell)[1]):
        floor = f"{output.transform.floor:g} {Quantity.of(output).units}".strip()
        remarks.append(
            f"A lower reading is no surprise: runs and readings below {floor} count as {floor}."
        )
    if output.transform.log10 and (sd := float(plan.campaign.model_errors[quantity].sd[cell])):
        remarks.append(f"The model_error is in log10 and means {Quantity.of(output).error(sd)}.")
    return " ".join(remarks)


def _model_time(output: Output) -> str:
    """The time of a map that was picked from several, with which the sheet is to be compared."""
    times, time = output.origin.times, output.origin.time
    if times is None or time is None or len(times.values) == 1:
        return ""
    if time.clock and time.is_dated:
        return time.clock.labels(time.periods.mean(axis=1), to_the_second=True)[0]
    return repr(float(time.values[0]))
