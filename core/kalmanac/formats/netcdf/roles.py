"""Telling whether a coordinate is x, y, longitude, latitude or time."""

import re
from typing import Literal

from kalmanac.formats.netcdf.stored import Stored
from kalmanac.study.axis import TIME_NAMES

Role = Literal["x", "y", "lon", "lat", "time"]
ACROSS, UP = ("x", "lon"), ("y", "lat")

_STANDARD_NAMES: dict[str, Role] = {
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
    "longitude": "lon",
    "latitude": "lat",
    "time": "time",
}
_AXES: dict[str, Role] = {"x": "x", "y": "y", "t": "time", "geox": "x", "geoy": "y"}
_AXES |= {"lon": "lon", "lat": "lat", "time": "time"}
# The ends of names in PISM (x), CISM (x1), Yelmo (xc, lon2D), MPAS (xCell), UGRID (mesh_node_x),
# NEMO (nav_lon), WRF (XLONG) and others
_END = r"(?:_?(?:\d|[123]d|c|cells?|vertex|edge|nodes?|face|coord(?:inate)?s?|cent(?:er|re)|k?m))?"
_START = r"(?:(?:\w+_)?(?:node|face|edge|cell|mesh|grid|coord|station)s?_)?"
_NAMES: dict[Role, re.Pattern[str]] = {
    "lon": re.compile(
        rf"(?:{_START}|nav_|geo|[xgtuvc])(?:lon|long|longitude)(?:{_END}|_?(?:[tuv]|rho))"
    ),
    "lat": re.compile(rf"(?:{_START}|nav_|geo|[xgtuvc])(?:lat|latitude)(?:{_END}|_?(?:[tuv]|rho))"),
    "x": re.compile(rf"{_START}x{_END}|nx|easting|rlon|west_east"),
    "y": re.compile(rf"{_START}y{_END}|ny|northing|rlat|south_north"),
    "time": re.compile("|".join([*TIME_NAMES, r"time_?\w*|\w+_time|n_?times?"])),
}
_STATIONS = re.compile(
    r"n?_?(?:station|site|gauge|gage|well|stake|borehole|buoy)s?(?:_?(?:id|name))?"
)


def role_of(variable: Stored) -> Role | None:
    """What kind of coordinate a variable is, if any."""
    units = variable.text("units").lower()
    if role := _STANDARD_NAMES.get(variable.text("standard_name").lower()):
        return role
    if angle := re.fullmatch(r"deg(?:rees?)?[_ ]?(e|east|n|north)", units):
        return "lon" if angle[1][0] == "e" else "lat"
    by_name = role_of_name(variable.own_name)
    said = (variable.text(key).lower() for key in ("_CoordinateAxisType", "axis"))
    by_axis = next((_AXES[text] for text in said if text in _AXES), None)
    if " since " in units and len(variable.sizes) <= 1:
        return "time"
    return by_name if by_name in ("lon", "lat") else by_axis or by_name


def role_of_name(name: str) -> Role | None:
    """What kind of coordinate or dimension has such a name, if any."""
    return next((role for role, names in _NAMES.items() if names.fullmatch(name.lower())), None)


def dimension_role(variable: Stored, dimension: str) -> Role | None:
    """What kind of coordinate one of a variable's dimensions runs along, if any."""
    own = own_coordinate(variable, dimension)
    return (own and role_of(own)) or role_of_name(dimension)


def own_coordinate(variable: Stored, dimension: str) -> Stored | None:
    """The coordinate that is named after one of a variable's dimensions, if there is one."""
    found = variable.beside.get(dimension)
    return found if found and list(found.sizes) == [dimension] else None


def names_stations(name: str) -> bool:
    """Whether a dimension or variable with this name counts or names stations."""
    return bool(_STATIONS.fullmatch(name.lower()))
