"""What a program that reads Kalmanac's exported files relies on, as plain data."""

import json
from xml.etree import ElementTree

import pandas as pd
import xarray as xr


def describe_files(folder):
    """By file name: a table's columns, a NetCDF file's groups, and the other files' content."""
    return {path.name: _READERS[path.suffix](path) for path in sorted(folder.iterdir())}


def _json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def _table(path):
    table = pd.read_csv(path, keep_default_na=False)
    return {
        name: {"position": position, "values": table[name].tolist()}
        for position, name in enumerate(table)
    }


def _netcdf(path):
    with xr.open_datatree(path) as tree:
        return {
            group: {
                name: {"dimensions": list(variable.dims), "values": variable.values.tolist()}
                for name, variable in node.data_vars.items()
            }
            for group, node in tree.children.items()
        }


def _waypoints(path):
    points = ElementTree.parse(path).findall("{*}wpt")
    return [[float(point.get("lon")), float(point.get("lat"))] for point in points]


_READERS = {
    ".csv": _table,
    ".nc": _netcdf,
    ".gpx": _waypoints,
    ".geojson": _json,
    ".json": _json,
    ".html": lambda path: None,
    ".kml": lambda path: None,
}
