"""Finding the places where a NetCDF file states a variable's coordinate system."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from kalmanac.formats.netcdf.stored import Stored
from kalmanac.formats.placing import Statement
from kalmanac.formats.projections import Unreadable, system_from_cf, system_from_text

# In the order in which they are trusted, and in lower case
_TEXT_ATTRIBUTES = (
    *("crs_wkt", "spatial_ref", "wkt", "esri_pe_string", "epsg_code", "epsg", "crs", "srs"),
    *("proj_params", "proj", "proj4", "proj4text", "proj4string", "proj4_string", "proj4_params"),
    *("proj_string", "projection", "spatial_epsg", "spatial_proj4", "coordinate_system"),
)
# These often hold a description for people, which is no fault.
_MAY_BE_PROSE = ("projection", "coordinate_system")


def mapping_of(variable: Stored, x_name: str) -> Stored | None:
    """The variable that holds the grid mapping of the coordinate `x_name`, if there is one."""
    if name := _mapping_name(variable, x_name):
        return variable.beside.get(name)
    # A file that has one mapping often does not say which variables it is for.
    unnamed = [
        found
        for found in variable.beside.values()
        if found.size <= 1 and {"grid_mapping_name", *_TEXT_ATTRIBUTES} & found.attributes.keys()
    ]
    return unnamed[0] if len(unnamed) == 1 else None


def statements(variable: Stored, x_name: str, has_own_positions: bool) -> list[Statement]:
    """Every statement of the system of the coordinate `x_name`, with the most specific first."""
    mapping, name = mapping_of(variable, x_name), _mapping_name(variable, x_name)
    found = []
    for attributes, whose in [
        (mapping.attributes if mapping else {}, f'"{mapping.own_name}"' if mapping else ""),
        (variable.attributes, f'"{variable.own_name}"'),
        (variable.file_attributes, "the file"),
    ]:
        texts = _texts(attributes, whose)
        found += texts
        if "grid_mapping_name" in attributes:
            keys = dict(attributes)
            # This is not CF's, so a file's own positions are the better guide to what it means.
            if has_own_positions:
                keys.pop("angle_of_oblique_tangent", None)
            found.append(Statement(f"the grid mapping of {whose}", partial(_by_cf, keys, texts)))
    if name and mapping is None and not found:
        found.append(Statement(f'the grid mapping "{name}"', partial(_by_name, name)))
    return found


def _mapping_name(variable: Stored, x_name: str) -> str:
    text = variable.text("grid_mapping") or str(variable.file_attributes.get("grid_mapping", ""))
    # CF's long form is "mapping: x y other_mapping: lat lon".
    pairs = re.findall(r"(\S+):((?:\s+[^\s:]+(?=\s|$))+)", text)
    named = [name for name, coordinates in pairs if x_name in coordinates.split()]
    return str((named or [name for name, _ in pairs] or [text])[0]).strip().rpartition("/")[2]


def _texts(attributes: Mapping[str, Any], whose: str) -> list[Statement]:
    spelt, found = {key.lower(): key for key in attributes}, []
    for key in (spelt[key] for key in _TEXT_ATTRIBUTES if key in spelt):
        text = str(attributes[key]).strip()
        is_prose = key.lower() in _MAY_BE_PROSE and not re.search(r"[\[=]|epsg", text.lower())
        if text and not is_prose:
            found.append(Statement(f'the attribute "{key}" of {whose}', partial(_by_text, text)))
    return found


def _by_text(text: str, units: str, notes: list[str]) -> Any:
    return system_from_text(text)


def _by_cf(keys: Mapping[str, Any], texts: list[Statement], units: str, notes: list[str]) -> Any:
    # Programs that write WKT copy its offsets, in its own units, whatever the axes are in.
    if texts and units:
        try:
            written = texts[0].system(units, [])
            offsets = {
                key: written.to_cf().get(key, 0) for key in ("false_easting", "false_northing")
            }
            if all(abs(float(keys.get(key, 0)) - value) < 1e-3 for key, value in offsets.items()):
                units = f"{written.axis_info[0].unit_conversion_factor:.15g} m"
        except (ValueError, TypeError):
            pass
    return system_from_cf(keys, units, notes)


def _by_name(name: str, units: str, notes: list[str]) -> Any:
    try:
        return system_from_text(name)
    except Unreadable:
        raise Unreadable("the file does not hold it") from None
