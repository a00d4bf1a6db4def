"""Where the lines of a field sheet were measured, as some of its sites may have been moved."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.formats.table import NOT_FINITE, Table
from kalmanac.loading.table_places import lon_lat_of, xy_of
from kalmanac.messages import KalmanacError, counted, in_words, named_sites
from kalmanac.study.data import Output
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.place.degrees import lon_lat_in
from kalmanac.study.place.frames import geodesic_km, on_sphere

# A file's own degrees may be in single precision.
_ROUNDING_KM = 0.05


def measured_places(
    table: Table, columns: Sequence[str], grid: Map, crs: str | None, warnings: list[str]
) -> Floats:
    """Return the x and y (n, 2) on `grid` at which each row of `table` was measured.

    A row may give x and y in its `columns`, lon and lat, or both. If it gives both, the pair that
    was changed from the planned site is used. If both were changed, they must agree to half a cell.
    """
    places = _stated_places(table, columns, grid, crs, warnings)
    if table.has("site") and table.has("planned_x") and table.has("planned_y"):
        _report_moved_sites(table, places, grid, warnings)
    return places


def _report_moved_sites(table: Table, places: Floats, grid: Map, warnings: list[str]) -> None:
    """So that a team sees its change taken, and a slip of the pen shows."""
    planned = table.matrix(["planned_x", "planned_y"])
    planned = np.where(np.isfinite(planned), planned, places)
    gaps = np.linalg.norm(grid.embed(places) - grid.embed(planned), axis=1)
    is_moved, units = gaps > 0.01 * grid.spacing, grid.distance_units
    if earth := grid.frame.earth:
        gaps, units = geodesic_km(earth.to_lon_lat(places), earth.to_lon_lat(planned)), "km"
    moved = dict(compress(zip(table.text("site"), gaps, strict=True), is_moved))
    if moves := [
        f"site {site} by {with_units(short(gap, 3), units)}" for site, gap in moved.items()
    ]:
        warnings.append(
            f"{table.source.name}: each reading is used where it was measured. The team moved "
            f"{in_words(moves, most=20)}."
        )


def report_split_sites(
    table: Table, places: Floats, observed: Sequence[Output], warnings: list[str]
) -> None:
    """A site has a line for each quantity, and a team that moves it may change only one.

    `places` (n, 2) are on the map of the output that each line `observed`.
    """
    if not all(map(table.has, ("site", "planned_x", "planned_y"))):
        return
    planned, first = table.matrix(["planned_x", "planned_y"]), None
    seen, split = dict[str, list[Floats]](), list[str]()
    for site, *ends, output in zip(table.text("site"), planned, places, observed, strict=True):
        if not (isinstance(own := output.geometry, Map) and np.isfinite(ends).all()):
            continue
        first = first or own
        ends_on_first = first.embed(first.converted(np.array(ends), own, table.source.name))
        for other in seen.setdefault(site, []):
            # Seasons that were pasted into one sheet share numbers, but not planned places.
            as_planned, as_measured = np.linalg.norm(ends_on_first - other, axis=1)
            if as_planned < 0.01 * first.spacing < as_measured and site not in split:
                split.append(site)
        seen[site].append(ends_on_first)
    if split:
        warnings.append(
            f"{table.source.name}: the lines of {named_sites(split)} give different places, "
            "and each value is used at its own. If a whole site moved, correct all of its lines."
        )


def _stated_places(
    table: Table, columns: Sequence[str], grid: Map, crs: str | None, warnings: list[str]
) -> Floats:
    if tuple(columns) == ("lon", "lat"):
        return grid.from_lon_lat(lon_lat_of(table), table.source.name)
    places = xy_of(table, columns, grid, crs, warnings)
    has_xy = np.isfinite(places.sum(axis=1))
    if not {"lon", "lat"} <= {*table.header} or grid.frame.earth is None:
        for column, values in zip(columns, places.T, strict=True):
            table.refuse(~np.isfinite(values), NOT_FINITE, column)
        return places
    on_earth = lon_lat_of(table, may_be_blank=True)
    has_earth = np.isfinite(on_earth.sum(axis=1))
    table.refuse(~has_xy & ~has_earth, "the place is missing. Give x and y, or lon and lat.")
    located = grid.from_lon_lat(np.nan_to_num(on_earth), table.source.name)

    def apart(these: Floats, those: Floats, cells: float) -> np.ndarray:
        return np.linalg.norm(grid.embed(these) - grid.embed(those), axis=1) > cells * grid.spacing

    planned = (
        table.matrix(["planned_x", "planned_y"]) if "planned_x" in table.header else places * np.nan
    )
    is_planned = np.isfinite(planned.sum(axis=1))
    planned_on_earth = grid.frame.earth.to_lon_lat(np.where(is_planned[:, None], planned, located))
    _report_edited_degrees(table, planned_on_earth, is_planned, warnings)
    xy_edited = has_xy & (~is_planned | apart(places, planned, 0.01))
    earth_edited = has_earth & (~is_planned | apart(located, planned, 0.01))
    table.refuse(
        xy_edited & earth_edited & apart(places, located, 0.5),
        "x and y are not the same place as lon and lat. Clear the pair that is wrong.",
    )
    return np.where((~has_xy | (earth_edited & ~xy_edited))[:, None], located, places)


def _report_edited_degrees(
    table: Table, planned: Floats, is_planned: Mask, warnings: list[str]
) -> None:
    """A team may write a moved site over the planned degrees and minutes, which are not read."""
    if not (table.has("planned_lat") and table.has("planned_lon")):
        return
    typed, edited = zip(table.text("planned_lat"), table.text("planned_lon"), strict=True), 0
    for text, place in compress(zip(map(" ".join, typed), planned, strict=True), is_planned):
        try:
            gap = on_sphere(np.array([lon_lat_in(text, ""), place]))
            edited += bool(np.linalg.norm(gap[0] - gap[1]) > _ROUNDING_KM)
        except KalmanacError:
            edited += bool(text.strip())
    if edited:
        warnings.append(
            f"{table.source.name}: planned_lat or planned_lon differs from the planned site on "
            f"{counted(edited, 'line')}, and is not used. If a site moved, edit lon and lat."
        )
