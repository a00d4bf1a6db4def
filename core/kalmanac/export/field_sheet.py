"""A plan as files to take to the field."""

import re
from collections.abc import Sequence
from xml.sax.saxutils import escape

from kalmanac.formats.csv_and_json import csv_text, json_text
from kalmanac.loading.observations.field_sheet import SHEET_FORMAT
from kalmanac.messages import KalmanacError
from kalmanac.planning.places import map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Output


def field_sheet(plan: Plan) -> str:
    """CSV with a line per measurement, whose `value` and `sd` are to be filled in, in raw units.

    The planned place is repeated, so that when a site has moved, the sheet's reader can tell
    whether x and y or lon and lat were edited. Any model error that the plan assumed goes along
    too, and so does the time of a map through time, so that the calibration assumes the same.
    """
    places = plan.grid.lon_lat
    on_earth = [] if places is None else ["lon", "lat"]
    header = ["site", "x", "y", *on_earth, "value", "sd", "units", "output"]
    header += ["planned_x", "planned_y", "format"]
    errors = plan.campaign.model_errors
    has_errors = any(error.sd.any() for error in errors)
    times = list(map(_model_time, plan.campaign.outputs))
    rows: list[Sequence[object]] = [
        header + ["model_error"] * has_errors + ["model_time"] * any(times)
    ]
    # Each line is read back on its own output's map, which need not be the planned one.
    on_own_maps = [
        map_of(output).converted(plan.sites, plan.grid, output.name).tolist()
        for output in plan.campaign.outputs
    ]
    for number, (cell, *sites) in enumerate(zip(plan.cells, *on_own_maps, strict=True), 1):
        where = [] if places is None else places[cell].round(6).tolist()
        rows += [
            [number, *site, *where, "", "", output.units, output.name, *site, SHEET_FORMAT]
            + [float(error.sd[cell])] * has_errors
            + [time] * any(times)
            for output, error, site, time in zip(
                plan.campaign.outputs, errors, sites, times, strict=True
            )
        ]
    return csv_text(rows)


def geojson(plan: Plan) -> str:
    """The plan's sites as GeoJSON points, for a GIS. The map must have a place on Earth."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": place},
            "properties": {"site": number, "x": x, "y": y},
        }
        for number, (place, (x, y)) in enumerate(
            zip(_lon_lat(plan), plan.sites.tolist(), strict=True), 1
        )
    ]
    return json_text({"type": "FeatureCollection", "name": plan.study.title, "features": features})


def gpx(plan: Plan) -> str:
    """The plan's sites as GPX waypoints, for a GPS receiver. The map must have a place on Earth."""
    title = escape(re.sub(r"[\x00-\x1f]", " ", plan.study.title))
    waypoints = "".join(
        f'  <wpt lat="{lat:.6f}" lon="{lon:.6f}"><name>Site {number}</name></wpt>\n'
        for number, (lon, lat) in enumerate(_lon_lat(plan), 1)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="Kalmanac" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f"  <metadata><name>{title}</name></metadata>\n{waypoints}</gpx>\n"
    )


def _model_time(output: Output) -> str:
    """The time of a map that was picked from several, with which the sheet is to be compared."""
    times, time = output.origin.times, output.origin.time
    if times is None or time is None or len(times.values) == 1:
        return ""
    if time.clock and time.is_dated:
        return time.clock.labels(time.periods.mean(axis=1), to_the_second=True)[0]
    return repr(float(time.values[0]))


def _lon_lat(plan: Plan) -> list[list[float]]:
    if plan.grid.lon_lat is None:
        raise KalmanacError(plan.grid.why_no_lon_lat)
    return plan.grid.lon_lat[plan.cells].round(6).tolist()
