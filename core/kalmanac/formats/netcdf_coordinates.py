"""Working out what a NetCDF variable's dimensions and coordinates represent."""

from typing import TYPE_CHECKING

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.source import Source
from kalmanac.study.geometry import Axis

if TYPE_CHECKING:
    from xarray import DataArray


# What the NetCDF library leaves in floats that were never written.
_DEFAULT_FILL = 9.969209968386869e36


# Each set below holds the names, standard names and units that mark one kind of coordinate.
# ACROSS marks any x-like coordinate and UP any y-like one. They are compared with `hints_of`.
TIME = {"time", "t", "year"}


LONGITUDE = {"lon", "long", "longitude", "degrees_east", "degree_east", "degrees_e"}


LATITUDE = {"lat", "latitude", "degrees_north", "degree_north", "degrees_n"}


ACROSS = LONGITUDE | {"x", "x0", "x1", "easting", "projection_x_coordinate", "grid_longitude"}


UP = LATITUDE | {"y", "y0", "y1", "northing", "projection_y_coordinate", "grid_latitude"}


def coordinate_pair(
    array: "DataArray", dimensions: list[str], *kinds: set[str]
) -> list["DataArray"]:
    """Find one numeric coordinate of each kind, such as a longitude and a latitude.

    Args:
        array: The variable whose coordinates are searched.
        dimensions: The dimensions that each coordinate must span, exactly.
        *kinds: For each coordinate wanted, the hints that identify it, such as `LATITUDE`.

    Returns:
        The coordinates in the order of `kinds`, or an empty list if any is not found.
    """
    spanning = [
        c for c in array.coords.values() if set(c.dims) == set(dimensions) and c.dtype.kind in "iuf"
    ]
    found = [next((c for c in spanning if hints_of(c, str(c.name)) & kind), None) for kind in kinds]
    pair = [c.transpose(*dimensions) for c in found if c is not None]
    return pair if len(pair) == len(kinds) else []


def mesh_axes(source: Source, array: "DataArray", dimensions: list[str]) -> tuple[Axis, ...]:
    """Return the y and x of each point along `dimensions`, or () if `array` is not on a mesh.

    Projected coordinates are preferred to latitude and longitude. `source` is named in errors.
    """
    pair = coordinate_pair(array, dimensions, UP - LATITUDE, ACROSS - LONGITUDE) or coordinate_pair(
        array, dimensions, LATITUDE, LONGITUDE
    )
    if not all(np.isfinite(c.values).all() for c in pair):
        raise source.error(f'some points of "{array.name}" have no coordinates. Give them.')
    return tuple(Axis(str(c.name), numbers_of(c), str(c.attrs.get("units", ""))) for c in pair)


def on_earth(array: "DataArray", dimensions: list[str]) -> Floats | None:
    """Return the longitude and latitude (places, 2) over `dimensions`, or None if incomplete."""
    pair = coordinate_pair(array, dimensions, LONGITUDE, LATITUDE)
    places = np.column_stack([numbers_of(c).ravel() for c in pair]) if pair else None
    return places if places is not None and np.isfinite(places).all() else None


def ascending(source: Source, array: "DataArray", name: str) -> tuple["DataArray", Axis]:
    """Sort a variable so that one of its coordinates ascends.

    Longitudes that wrap round, as from 359 to 0, are unwrapped first.

    Args:
        source: The file, which is named in errors.
        array: The variable to sort.
        name: The dimension to sort along.

    Returns:
        The sorted variable, and the coordinate as an `Axis`.

    Raises:
        KalmanacError: If the coordinate repeats a value or has one that is not a finite number.
    """
    coordinate, place = array[name], f'coordinate "{name}"'
    if coordinate.dtype.kind not in "iuf" or not np.isfinite(coordinate.values).all():
        raise source.error("its values must all be finite numbers. Correct them.", place)
    # Converting through text turns a single-precision 0.1 into the 0.1 that a user would type.
    values = coordinate.values.astype(str).astype(float)
    steps = np.diff(values)
    if hints_of(array, name) & LONGITUDE and (steps < 0).any() and (steps > 0).any():
        values = np.unwrap(values, period=360)
    order = np.argsort(values)
    if (repeats := np.diff(values[order]) == 0).any():
        repeated = values[order][repeats.argmax()]
        raise source.error(f"it repeats the value {repeated:g}. Give each value once.", place)
    if (np.diff(order) != 1).any():
        array = array.isel({name: order})
    return array, Axis(name, values[order], str(coordinate.attrs.get("units", "")))


def hints_of(array: "DataArray", dimension: str) -> set[str]:
    """Return the name, axis, standard name and units of `dimension`, all in lower case."""
    attributes = (array if array.name == dimension else array[dimension]).attrs
    said = [attributes.get(key, "") for key in ("axis", "standard_name", "units")]
    return {str(hint).lower() for hint in (dimension, *said)}


def numbers_of(array: "DataArray") -> Floats:
    """Copy the values of `array` as floats, with NaN for those that were never written."""
    values = np.array(array.values, dtype=float, order="C")
    values[values == _DEFAULT_FILL] = np.nan
    return values


def labels_of(array: "DataArray") -> tuple[str, ...]:
    """Return the values of a one-dimensional `array` as stripped text."""
    return tuple(
        (item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip()
        for item in array.values
    )
