"""Coordinate systems as files write them: EPSG codes, WKT, PROJ strings and CF attributes."""

import re
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from kalmanac.messages import KalmanacError
from kalmanac.study.place.frames import LON_LAT, Frame, Projection
from kalmanac.study.units import conversion

if TYPE_CHECKING:
    from pyproj import CRS

# pyproj would take any other text for a name, and pick whichever system's is most like it.
_SYSTEM = re.compile(
    r"\d+|[a-z]+::?\w+(\+\d+)?|(urn:|https?://).+|.*\+(proj|init)=.+|\w+ ?\[.+|\{.+"
)
_NAMES_A_FILE = re.compile(r"grids\s*=(?!@null\b)|init\s*=(?!epsg:)|file\s*=|parameterfile|_grids")
_EARTH_METRES = 6e7


class Unreadable(ValueError):
    """A file's statement of its coordinate system cannot be used. The message is a clause."""


def system_from_key(key: str, where: str) -> "CRS":
    """The system that a "crs" key gives, or else an error that starts with `where`."""
    try:
        return system_from_text(key)
    except Unreadable as problem:
        raise KalmanacError(
            f'{where}: "crs" cannot be used, as {problem}. Give a code such as "EPSG:3413", WKT or '
            "a PROJ string."
        ) from None


@lru_cache(32)
def system_from_text(text: str) -> "CRS":
    """The system that an EPSG code, WKT or a PROJ string gives. Raises `Unreadable` otherwise."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    text = " ".join(text.split())
    text = re.sub(r"^(?:\+init=|epsg ?)(?:epsg)?:? ?(\d+)( \+.*)?$", r"EPSG:\1", text, flags=re.I)
    text = "+" * text.startswith("proj=") + re.sub(r"^(\d+)\.0$", r"\1", text)
    if _NAMES_A_FILE.search(text.lower()):
        raise Unreadable("it refers to another file")
    # PROJ lets the standard parallel's sign choose the pole, whatever the origin says.
    if pole := re.search(r"lat_0=(-?)90\b", text):
        text = re.sub(r"lat_ts=[-+]?", f"lat_ts={pole[1]}", text)
    try:
        with warnings.catch_warnings(action="ignore"):
            system = CRS.from_user_input(text) if _SYSTEM.fullmatch(text.lower()) else None
    except ProjError:
        system = None
    if system is None or not (system.is_geographic or system.is_projected):
        raise Unreadable(f'"{text[:60]}" is no known system of map coordinates')
    return system


def system_from_cf(attributes: Mapping[str, Any], units: str, notes: list[str]) -> "CRS":
    """The system that the attributes of a CF grid mapping give. Raises `Unreadable` otherwise.

    Args:
        attributes: The attributes, of which any WKT is ignored here.
        units: The units of x and y, which CF says are those of the false easting and northing.
        notes: Is told what had to be mended.
    """
    keys = {key: _plain(value) for key, value in attributes.items() if not key.startswith("_")}
    keys = {key: value for key, value in keys.items() if key not in ("crs_wkt", "spatial_ref")}
    name = keys["grid_mapping_name"] = str(keys["grid_mapping_name"]).lower().replace(" ", "_")
    try:
        if name.endswith("stereographic"):
            _mend_stereographic(keys, notes)
        metres = _metres_in(units) if re.search("lat.*lon", name) is None else 1.0
        offsets = {key: keys[key] for key in ("false_easting", "false_northing") if key in keys}
        if any(abs(offset * metres) > _EARTH_METRES for offset in offsets.values()):
            notes.append(f"the false easting and northing are too large for {units}, so are in m.")
        else:
            keys |= {key: offset * metres for key, offset in offsets.items()}
    except (TypeError, KeyError):
        raise Unreadable(f"the attributes of {name} are incomplete, or not numbers") from None
    if "ellipsoid" in keys and "semi_major_axis" not in keys:
        keys.setdefault("reference_ellipsoid_name", str(keys["ellipsoid"]).replace("S84", "S 84"))
    # Without this, pyproj spends half a second looking Greenwich up.
    if {"semi_major_axis", "earth_radius", "reference_ellipsoid_name"} & keys.keys():
        keys.setdefault("longitude_of_prime_meridian", 0.0)
    return _from_cf(tuple(sorted(keys.items())))


def frame_of(system: "CRS", units: str) -> Frame:
    """What coordinates in these `units` mean under a system. Raises `Unreadable` if they misfit."""
    is_angle = "deg" in units.lower() or "°" in units
    if units and system.is_geographic != is_angle and units.lower() not in ("1", "rad", "radians"):
        kind = "degrees" if system.is_geographic else "lengths"
        raise Unreadable(f'its system is in {kind}, and x and y are in "{units}"')
    if not system.is_geographic:
        own = system.axis_info[0].unit_conversion_factor
        return Frame(units, Projection(system, _metres_in(units) / own if units else 1.0))
    # Datums that were not made for satellites lie up to a few hundred metres off.
    is_plain = not system.is_derived and system.prime_meridian.longitude == 0  # type: ignore[union-attr]
    is_modern = re.search(r"wgs|grs 1980|unknown|undefined|sphere", str(system.ellipsoid).lower())
    scale = 180 / np.pi if units.lower().startswith("rad") else 1.0
    if is_plain and is_modern and scale == 1:
        return LON_LAT
    return Frame(units or "degrees", Projection(system, scale))


@lru_cache(32)
def _from_cf(items: tuple[tuple[str, Any], ...]) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    keys = dict(items)
    try:
        return CRS.from_cf(keys)
    except KeyError as missing:
        raise Unreadable(f"its {keys['grid_mapping_name']} lacks {missing}") from None
    except (ProjError, TypeError, ValueError):
        raise Unreadable(f'"{keys["grid_mapping_name"]}" is not understood') from None


def _mend_stereographic(keys: dict[str, Any], notes: list[str]) -> None:
    """Rewrite the ways in which ice-sheet models depart from CF."""
    meridians = ("straight_vertical_longitude_from_pole", "longitude_of_projection_origin")
    if stated := [
        keys[key] for key in (*meridians, "longitude_of_central_meridian") if key in keys
    ]:
        keys |= {key: keys.get(key, stated[0]) for key in meridians}
    origin, parallel = keys.get("latitude_of_projection_origin"), keys.get("standard_parallel")
    if origin in (90, -90) and parallel is not None:
        keys["grid_mapping_name"] = "polar_stereographic"
        if origin * parallel < 0:
            keys["standard_parallel"] = -parallel
            notes.append(
                f"standard_parallel = {parallel:g} is not in the hemisphere of "
                f"latitude_of_projection_origin = {origin:g}, so {-parallel:g} is used."
            )
    elif (
        "angle_of_oblique_tangent" in keys and keys.get("scale_factor_at_projection_origin", 1) == 1
    ):
        # OBLIMAP's plane cuts the Earth at this angle from the origin (Reerink et al. 2010).
        angle = np.radians(keys["angle_of_oblique_tangent"])
        keys["scale_factor_at_projection_origin"] = float(1 + np.cos(angle)) / 2


def _metres_in(units: str) -> float:
    try:
        return conversion("" if units == "1" else units, "m", "")[0]
    except KalmanacError:
        raise Unreadable(f'the units of x and y, "{units}", are not a known length') from None


def _plain(value: Any) -> Any:
    """An attribute as text, a float or a tuple of floats. Some models write numbers as text."""
    try:
        parts = re.split(r"[, ]+", value.strip()) if isinstance(value, str) else np.ravel(value)
        numbers = tuple(float(str(part)) for part in parts)
    except ValueError:
        return str(value)
    return numbers[0] if len(numbers) == 1 else numbers
