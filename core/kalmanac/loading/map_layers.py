"""Reading the map layers used in planning: masks, costs and errors."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.netcdf import read_variable
from kalmanac.formats.source import Source
from kalmanac.formats.table import read_table
from kalmanac.study.data import MapLayer
from kalmanac.study.geometry import Map, inside


def read_layer(source: Source, variable: str | None) -> MapLayer:
    """Read a map layer from NetCDF, GeoJSON polygons or a table of points.

    Args:
        source: The layer's file.
        variable: The NetCDF variable to read. None is allowed if the file has only one.

    Returns:
        A function that gives the layer's value at each output of a map. A NetCDF layer gives the
        value of its nearest cell, or NaN beyond its edge. Polygons give 1 inside and 0 outside. A
        table gives 1 at the output nearest each point and 0 elsewhere.
    """
    if source.is_netcdf:
        return _from_netcdf(source, variable)
    if source.path.suffix.lower() in (".geojson", ".json"):
        return _from_geojson(source)
    return _from_table(source)


def _from_netcdf(source: Source, variable: str | None) -> MapLayer:
    layer = read_variable(source, variable)
    own = layer.as_map(np.ones(layer.values.size, dtype=bool))
    if own is None:
        raise source.error(f'"{layer.name}" is not a map. Choose another variable.')

    def on(grid: Map) -> Floats:
        cells, is_covered = own.nearest(own.converted(grid.points, grid, source.name))
        if not is_covered.any():
            raise source.error("it does not overlap the model's map. Check its coordinates.")
        return np.where(is_covered, layer.values.ravel()[cells], np.nan)

    return on


def _from_geojson(source: Source) -> MapLayer:
    try:
        polygons = [
            [np.array(ring, dtype=float)[:, :2] for ring in rings]
            for rings in _polygons(json.loads(source.text()))
        ]
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError):
        polygons = []
    if not any(polygons):
        raise source.error("there is no GeoJSON polygon in it. Export the area as one.")
    corners = np.vstack([ring for rings in polygons for ring in rings])
    is_on_earth = bool((np.abs(corners) <= [360, 90]).all())

    def on(grid: Map) -> Floats:
        covered = np.zeros(len(grid.points), dtype=bool)
        for rings in polygons:
            points = grid.points
            if is_on_earth and grid.lon_lat is not None:
                west = rings[0][:, 0].min()
                points = np.c_[(grid.lon_lat[:, 0] - west) % 360 + west, grid.lon_lat[:, 1]]
            # A ring inside another is a hole.
            covered |= np.logical_xor.reduce([inside(points, ring) for ring in rings])
        if not covered.any():
            raise source.error(
                "its polygons cover no cell of the model's map. Check their coordinates."
            )
        return covered.astype(float)

    return on


def _polygons(node: Any) -> Iterator[Any]:
    if node["type"] == "Polygon":
        yield node["coordinates"]
    elif node["type"] == "MultiPolygon":
        yield from node["coordinates"]
    for child in filter(
        None, [node.get("geometry"), *node.get("features", []), *node.get("geometries", [])]
    ):
        yield from _polygons(child)


def _from_table(source: Source) -> MapLayer:
    table = read_table(source).lower_cased()
    is_on_earth = not {"x", "y"} <= {*table.header}
    points = table.finite(["lon", "lat"] if is_on_earth else ["x", "y"])

    def on(grid: Map) -> Floats:
        cells, is_on_map = grid.nearest(
            grid.from_lon_lat(points, source.name) if is_on_earth else points
        )
        table.refuse(~is_on_map, "this point is off the model's map. Correct or delete it.")
        return np.isin(np.arange(len(grid.points)), cells).astype(float)

    return on
