"""Finding and reading the coordinates of a NetCDF variable."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.netcdf.roles import (
    Role,
    dimension_role,
    names_stations,
    own_coordinate,
    role_of,
)
from kalmanac.formats.netcdf.stored import Picks, Stored
from kalmanac.formats.source import Source
from kalmanac.formats.table import run_id
from kalmanac.study.axis import Axis
from kalmanac.study.clock import read_date

# MPAS and MALI, and WRF
_TIMES_AS_TEXT = ("xtime", "Times")
_PAIRS: list[tuple[Role, Role]] = [("lon", "lat"), ("x", "y")]
_AREA_NAMES = ("areacell", "cell_area", "area_cell", "node_area")


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The coordinates of one variable.

    Attributes:
        source: The file, which is named in errors.
        variable: The variable.
        picks: The indices that are taken along some of its dimensions. A coordinate that has spare
            dimensions is read there too, and otherwise at their start.
        notes: Is told what was assumed.
    """

    source: Source
    variable: Stored
    picks: Picks = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def role(self, dimension: str) -> Role | None:
        """What kind of coordinate a dimension runs along, if any."""
        role = dimension_role(self.variable, dimension)
        return role or ("time" if self._named_time([dimension]) else None)

    def pair(self, first: Role, second: Role, dimensions: list[str]) -> list[Stored]:
        """Two coordinates that each vary along all these dimensions, or [] if either is missing."""
        is_globe = str(self.variable.file_attributes.get("on_a_sphere", "")).strip() == "YES"
        # On a whole globe, MPAS's x and y are two of three coordinates through the Earth.
        if first == "x" and is_globe:
            return []
        found = [self._find(role, dimensions, dimensions) for role in (first, second)]
        return [one for one in found if one] if all(found) else []

    def is_mesh(self, dimensions: list[str]) -> bool:
        """Whether every point along the one dimension in `dimensions` has its own place."""
        return bool(self.pair("x", "y", dimensions) or self.pair("lon", "lat", dimensions))

    def axis_source(self, dimension: str, dimensions: list[str]) -> Stored | None:
        """The coordinate that serves as the axis of one of a curve's or grid's `dimensions`."""
        own = own_coordinate(self.variable, dimension)
        if own is not None and role_of(own):
            return own
        if (own is None or not own.is_numeric) and (time := self._named_time([dimension])):
            return time
        roles: list[Role] = ["x", "y"] if own else ["x", "y", "lon", "lat"]
        for role in roles:
            found = self._find(role, [dimension], dimensions)
            if found and (len(dimensions) == 2 or own is None):
                return found
        if own is None and len(dimensions) == 2:
            # Some models store a plain grid's x and y in every cell.
            for found in self.pair("x", "y", dimensions):
                values = self._read(found, sorted(dimensions, key=dimension.__eq__))
                if (values == values[:1]).all():
                    return found
        return own

    def axis(self, dimension: str, dimensions: list[str]) -> tuple[Axis, Any]:
        """The ascending axis of one of the `dimensions`, and the slice or indices that sort it.

        Raises:
            KalmanacError: If the coordinate repeats a value or has one that is not a finite number.
        """
        axis = self.unsorted_axis(dimension, dimensions)
        values, place = axis.values, f'coordinate "{axis.name}"'
        if not np.isfinite(values).all():
            raise self.source.error("its values must all be finite numbers. Correct them.", place)
        if (found := self.axis_source(dimension, dimensions)) and role_of(found) == "lon":
            values = _joined_longitudes(values)
        order = np.argsort(values)
        if (repeats := np.diff(values[order]) == 0).any():
            repeated = axis.labels(values[order][1:][repeats], 6)[0]
            raise self.source.error(
                f"it repeats the value {repeated}. Give each value once.", place
            )
        steps = set(np.diff(order).tolist())
        sorter = slice(None) if steps <= {1} else slice(None, None, -1) if steps == {-1} else order
        return replace(axis, values=values[order]), sorter

    def unsorted_axis(self, dimension: str, dimensions: list[str]) -> Axis:
        """The axis of one of the `dimensions`, in the file's order."""
        if (found := self.axis_source(dimension, dimensions)) is None:
            return Axis(dimension, np.arange(float(self.variable.sizes[dimension])), is_count=True)
        if found.is_numeric:
            return self.as_axis(found, [dimension], is_exact=True)
        dates = [read_date(label) for label in found.labels()]
        if None in dates:
            problem = "its values must all be numbers or ISO dates. Correct them."
            raise self.source.error(problem, f'coordinate "{found.name}"')
        calendar = found.text("calendar") or found.file_attributes.get("config_calendar_type")
        name = dimension if found.own_name in _TIMES_AS_TEXT else found.own_name
        return Axis.of_dates(
            name, [date for date in dates if date], calendar or "proleptic_gregorian"
        )

    def as_axis(self, found: Stored, dimensions: list[str], is_exact: bool = False) -> Axis:
        """A coordinate's values along `dimensions`, flattened, with angles in degrees."""
        values, units, role = (
            self._read(found, dimensions, is_exact),
            found.text("units"),
            role_of(found),
        )
        is_mpas = not units and re.fullmatch(r"(lon|lat)(Cell|Vertex|Edge)", found.own_name)
        if role in ("lon", "lat") and (units.lower().startswith("rad") or is_mpas):
            if not (np.abs(values) > 2.01 * np.pi).any():
                values = np.degrees(values)
            units = "degrees_east" if role == "lon" else "degrees_north"
        calendar = (found.text("calendar") or "standard") if role == "time" else ""
        intervals = self._intervals(found, values.ravel()) if role == "time" else None
        return Axis(found.own_name, values.ravel(), units, calendar, intervals=intervals)

    def station(self) -> dict[str, Axis]:
        """The lon and lat, or else the x and y, of a variable that lies at one place."""
        for roles in _PAIRS:
            if pair := self.pair(*roles, []):
                single = {role: one for role, one in zip(roles, pair, strict=True) if one.size == 1}
                return {
                    role: self.as_axis(one, []) for role, one in single.items() if len(single) == 2
                }
        return {}

    def coverage(self) -> Axis | None:
        """The period in the file's attributes time_coverage_*, as an axis of one value."""
        texts = (
            self.variable.file_attributes.get(f"time_coverage_{end}") for end in ("start", "end")
        )
        dates = [
            read_date(re.sub(r"^(\d{4})(\d\d)(\d\d)\b", r"\1-\2-\3", str(text))) for text in texts
        ]
        if None in dates:
            return None
        ends = Axis.of_dates("time", [date for date in dates if date])
        middle = ends.values.mean(keepdims=True)
        return replace(ends, values=middle, intervals=np.r_[middle, ends.values][None])

    def scalar_time(self) -> Axis | None:
        """The time of a variable that has no time dimension, if its file gives one."""
        found = self._named_time([]) or self.variable.beside.get("time")
        if found is None or not found.is_numeric or found.size != 1 or found is self.variable:
            return None
        return self.as_axis(found, [], is_exact=True)

    def lon_lat(self, dimensions: list[str]) -> Floats | None:
        """The file's own longitudes and latitudes (places, 2), or None if it has none to use."""
        if pair := self.pair("lon", "lat", dimensions):
            places = np.column_stack([self.as_axis(one, dimensions).values for one in pair])
        elif len(dimensions) == 2 and (lines := self._lon_lat_lines(dimensions)) is not None:
            places = lines
        else:
            return None
        places[~(np.abs(places) <= [720, 90.0001]).all(axis=1)] = np.nan
        if (np.fmax.reduce(places) > np.fmin.reduce(places)).any():
            return places
        self.notes.append("its longitudes and latitudes were never filled in, and are not used.")
        return None

    def areas(self, dimensions: list[str]) -> Floats | None:
        """The area (places,) of every place, if the file gives them."""
        beside, name = self.variable.beside, self.variable.name
        stated = re.findall(r"area:\s*(\S+)", self.variable.text("cell_measures"))
        usual = [key for key in beside if key.lower() in _AREA_NAMES and len(dimensions) == 1]
        for found in (beside[key] for key in stated + usual if key in beside):
            if self._spans(found, dimensions, dimensions) and found.name != name:
                return self._read(found, dimensions).ravel()
        if stated and len(dimensions) == 1:
            self.notes.append(f'it lacks the areas "{stated[0]}", so they come from the points.')
        return None

    def labels(self, dimension: str) -> tuple[str, ...]:
        """The names along a dimension that is labelled with text or counts stations, or else ()."""
        own = own_coordinate(self.variable, dimension)
        if self.role(dimension) == "time":
            return ()
        if own is not None and not own.is_numeric:
            return own.labels()
        for found in self.variable.beside.values():
            is_id = found.text("cf_role") == "timeseries_id" or names_stations(found.own_name)
            is_name = not found.is_numeric and (
                found.own_name in self._named or "name" in found.name
            )
            if list(found.sizes) == [dimension] and (is_id or is_name) and found is not own:
                return tuple(map(run_id, found.labels()))
        is_numbered = own is not None and names_stations(dimension)
        return tuple(map(run_id, own.labels())) if own and is_numbered else ()

    @cached_property
    def _named(self) -> list[str]:
        """The coordinates that the variable names, itself or through its UGRID mesh."""
        names = self.variable.text("coordinates").split()
        if mesh := self.variable.beside.get(self.variable.text("mesh")):
            names += mesh.text(f"{self.variable.text('location') or 'node'}_coordinates").split()
        return [name.rpartition("/")[2] for name in names]

    @cached_property
    def _candidates(self) -> list[tuple[Stored, Role | None]]:
        """Every numeric variable with its role, and first those that this one names."""
        first = [*self.variable.sizes, *self._named]
        others = sorted(self.variable.beside.items(), key=lambda item: item[0] not in first)
        return [
            (found, role_of(found))
            for _, found in others
            if found.is_numeric and found.name != self.variable.name
        ]

    def _find(self, role: Role, along: list[str], dimensions: list[str]) -> Stored | None:
        matches = (found for found, its in self._candidates if its == role)
        return next((found for found in matches if self._spans(found, along, dimensions)), None)

    def _intervals(self, time: Stored, stamps: Floats) -> Floats | None:
        """The `Axis.intervals` of a time, if the variable is a mean over its bounds."""
        bounds = self.variable.beside.get(time.text("bounds"))
        methods = self.variable.text("cell_methods")
        if (
            bounds is None
            or bounds.size != 2 * len(stamps)
            or not re.search(rf"(?i)\b(time|{re.escape(time.own_name)}): *mean", methods)
        ):
            return None
        ends = np.sort(bounds.decimals().reshape(-1, 2))
        return np.c_[stamps, ends] if (ends[:, 0] < ends[:, 1]).all() else None

    def _named_time(self, along: list[str]) -> Stored | None:
        times = [
            self.variable.beside[name] for name in _TIMES_AS_TEXT if name in self.variable.beside
        ]
        times += [found for found, role in self._candidates if role == "time"]
        usual = [*self._named, *_TIMES_AS_TEXT, "time", "Time"]
        return next((t for t in times if list(t.sizes) == along and t.own_name in usual), None)

    def _spans(self, found: Stored, along: list[str], dimensions: list[str]) -> bool:
        """Whether a coordinate runs `along` just these of the `dimensions`, and spare ones."""
        return {*found.sizes} & {*dimensions} == {*along} and all(
            name in self.variable.sizes or size == 1 or dimension_role(found, name) == "time"
            for name, size in found.sizes.items()
        )

    def _read(self, found: Stored, dimensions: list[str], is_exact: bool = False) -> Floats:
        spare = {
            name: pick if isinstance(pick := self.picks.get(name, 0), int) else pick[0]
            for name in found.sizes
            if name not in dimensions
        }
        return (found.decimals if is_exact else found.numbers)(spare, dimensions)

    def _lon_lat_lines(self, dimensions: list[str]) -> Floats | None:
        """Longitudes and latitudes where each varies along one of a grid's dimensions."""
        for along in (dimensions[::-1], dimensions):
            lon = self._find("lon", along[:1], dimensions)
            lat = self._find("lat", along[1:], dimensions)
            if lon and lat:
                lines = self.as_axis(lon, along[:1]).values, self.as_axis(lat, along[1:]).values
                cells = np.meshgrid(*lines, indexing="ij" if along == dimensions else "xy")
                return np.stack(cells, axis=-1).reshape(-1, 2)
        return None


def _joined_longitudes(values: Floats) -> Floats:
    """Make neighbours of a region's longitudes, which 359 and 0, or 179 and −180, would part."""
    steps = np.diff(values)
    if (steps < 0).any() and (steps > 0).any():
        values = np.unwrap(values, period=360)
    ordered = np.sort(values)
    gaps, round_the_back = np.diff(ordered), 360 - np.ptp(values)
    if (
        len(gaps) > 1
        and round_the_back > 0
        and gaps.max() > 2 * max(round_the_back, np.sort(gaps)[-2])
    ):
        return np.where(values <= ordered[gaps.argmax()], values + 360, values)
    return values
