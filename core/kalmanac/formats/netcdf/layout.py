"""Whether a NetCDF variable's dimensions make a curve, a grid, a mesh or named columns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.netcdf.coordinates import Coordinates
from kalmanac.formats.netcdf.roles import ACROSS, UP, own_coordinate, role_of
from kalmanac.formats.netcdf.stored import Stored
from kalmanac.study.axis import Axis
from kalmanac.study.data import Series
from kalmanac.study.geometry import Grid, Map, Mesh
from kalmanac.study.units import conversion, is_convertible


@dataclass(frozen=True, eq=False)
class Layout:
    """How to read some dimensions, and what they then are. See `Variable` for the other attributes.

    Attributes:
        order: The dimensions, in the order in which they are to be read.
        sorters: For some of them, a slice or indices that put the coordinate in ascending order.
    """

    order: list[str]
    sorters: dict[str, Any] = field(default_factory=dict)
    axes: tuple[Axis, ...] = ()
    map: Map | None = None
    names: tuple[str, ...] = ()
    series: Series | None = None


def layout_of(coordinates: Coordinates, dimensions: list[str]) -> Layout:
    """Interpret at most two `dimensions` of the variable that has these `coordinates`."""
    labels = {name: found for name in dimensions if (found := coordinates.labels(name))}
    if not dimensions:
        return Layout([])
    if len(dimensions) == 1 and coordinates.is_mesh(dimensions):
        return _mesh(coordinates, dimensions)
    if len(dimensions) == 1 and labels and not _is_numbered(coordinates, dimensions[0]):
        return Layout(dimensions, names=labels[dimensions[0]])
    if len(dimensions) == 1:
        axis, sorter = coordinates.axis(dimensions[0], dimensions)
        return Layout(dimensions, {dimensions[0]: sorter}, (axis,))
    if labels and any(coordinates.role(name) == "time" for name in dimensions):
        return _series(coordinates, dimensions, labels)
    if texts := [name for name in labels if not _is_numbered(coordinates, name)]:
        raise coordinates.source.error(
            f'"{coordinates.variable.name}" has names along "{texts[0]}" and another dimension '
            f"besides. Pick one, as in select = {{ {texts[0]} = 0 }}."
        )
    return _grid(coordinates, dimensions)


def _is_numbered(coordinates: Coordinates, dimension: str) -> bool:
    own = own_coordinate(coordinates.variable, dimension)
    return own is not None and own.is_numeric


def _series(
    coordinates: Coordinates, dimensions: list[str], labels: dict[str, tuple[str, ...]]
) -> Layout:
    stations, time = sorted(dimensions, key=lambda name: coordinates.role(name) == "time")
    axis, sorter = coordinates.axis(time, [time])
    series = Series(labels[stations], axis)
    return Layout([stations, time], {time: sorter}, names=series.names, series=series)


def _mesh(coordinates: Coordinates, dimensions: list[str]) -> Layout:
    projected = coordinates.pair("x", "y", dimensions)
    earth = coordinates.lon_lat(dimensions)
    x, y = (
        coordinates.as_axis(one, dimensions)
        for one in projected or coordinates.pair("lon", "lat", dimensions)
    )
    if not np.isfinite(x.values + y.values).all():
        raise coordinates.source.error(
            f'some points of "{coordinates.variable.name}" have no coordinates. Give them.'
        )
    own, along = own_coordinate(coordinates.variable, dimensions[0]), None
    if len(dimensions) == 1 and own is not None and _is_distance_or_time(own):
        along = coordinates.as_axis(own, dimensions)
        is_ordered = abs(np.sign(np.diff(along.values)).sum()) == len(along.values) - 1
        along = along if is_ordered else None
    mesh = Mesh(
        x,
        _in_units_of(x, y),
        np.ones(len(x.values), dtype=bool),
        not projected,
        earth,
        stated_areas=coordinates.areas(dimensions),
        along=along,
        labels=coordinates.labels(dimensions[0]) if len(dimensions) == 1 else (),
    )
    return Layout(dimensions, axes=(mesh.y, mesh.x), map=mesh)


def _is_distance_or_time(own: Stored) -> bool:
    units = own.text("units")
    return own.is_numeric and bool(role_of(own) or (units and is_convertible(units, "m")))


def _grid(coordinates: Coordinates, dimensions: list[str]) -> Layout:
    found = {name: coordinates.axis_source(name, dimensions) for name in dimensions}
    if not any(found.values()) and coordinates.pair("x", "y", dimensions):
        return _mesh(coordinates, dimensions)
    roles = {name: (one and role_of(one)) or coordinates.role(name) for name, one in found.items()}
    # y before x; the sort is stable, so dimensions that give no hint keep the file's order.
    order = sorted(dimensions, key=lambda name: (roles[name] in ACROSS) - (roles[name] in UP))
    (y, up), (x, across) = (coordinates.axis(name, dimensions) for name in order)
    is_geographic = all(found.values()) and [roles[name] for name in order] == ["lat", "lon"]
    shape = (len(y.values), len(x.values))

    def arranged(values: Floats | None) -> Floats | None:
        if values is None:
            return None
        rest = values.shape[1:]
        return values.reshape(shape + rest)[up][:, across].reshape(-1, *rest)

    grid = Grid(
        x,
        y if is_geographic or x.is_time or y.is_time else _in_units_of(x, y),
        np.ones(shape, dtype=bool),
        is_geographic,
        None if is_geographic else arranged(coordinates.lon_lat(order)),
        stated_areas=arranged(coordinates.areas(order)),
    )
    return Layout(order, dict(zip(order, (up, across), strict=True)), (grid.y, grid.x), grid)


def _in_units_of(x: Axis, y: Axis) -> Axis:
    """Distances need both coordinates in one unit."""
    if "deg" in x.units or not is_convertible(y.units, x.units):
        return y
    factor = conversion(y.units, x.units, "")[0]
    return y if factor == 1 else replace(y, values=y.values * factor, units=x.units)
