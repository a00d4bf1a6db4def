"""Reading a completed field sheet, on which some sites may have been missed or moved."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.formats.table import NOT_FINITE, Table, as_number
from kalmanac.loading.table_places import lon_lat_of, xy_of
from kalmanac.messages import KalmanacError, counted, left_out, listing, require_known_format
from kalmanac.study.data import Output
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.place.degrees import lon_lat_in
from kalmanac.study.place.frames import on_sphere
from kalmanac.study.quantity import Quantity
from kalmanac.study.sheet_plan import PLAN_COLUMN, SheetPlan, settings_in

# A file's own degrees may be in single precision.
_ROUNDING_KM = 0.05
_OWN_REMARK = re.compile(
    r"A lower reading is no surprise: runs and readings below (.+?) count as \1\."
    r"|Runs and readings below .+?, so a lower reading is no surprise\."
    r"|The model_error is in log10.*?\.(?!\d)"
)
SHEET_FORMAT = 1
SHEET_COLUMNS = (
    *("site", "lon", "lat", "planned_x", "planned_y", "format", "model_time", "remark"),
    *("expected", "expected_low", "expected_high", "sd_needed", "waypoint", "trip", "visit"),
    *("planned_lat", "planned_lon", "fallback_x", "fallback_y", "fallback_lat", "fallback_lon"),
)
"""The columns of a field sheet that need not be read."""


def require_known_sheet(table: Table) -> None:
    """Refuse a field sheet in a newer format. Lines added by hand need no format version."""
    if table.has("format") and (table.has("site") or table.has("planned_x")):
        for version in filter(None, map(as_number, table.text("format"))):
            if np.isfinite(version):
                require_known_format(version, SHEET_FORMAT, table.source.name)


def report_remarks(table: Table, warnings: list[str]) -> None:
    """Pass on what a team wrote in a field sheet's "remark", beside Kalmanac's own sentences."""
    if not all(map(table.has, ("site", "planned_x", "remark"))):
        return
    written = (_OWN_REMARK.sub("", one).strip() for one in table.text("remark"))
    by_site = zip(table.text("site"), written, strict=True)
    if remarks := [*dict.fromkeys(f'"{text}" at site {site}' for site, text in by_site if text)]:
        warnings.append(
            f"{table.source.name}: remarks do not affect the result: {listing(remarks, 20)}."
        )


def without_missed_sites(table: Table, warnings: list[str]) -> Table:
    """Drop the sites of a field sheet that have no value, and report them in `warnings`.

    A table with no "site" column is returned unchanged, since a blank value there is a mistake.
    """
    if "site" not in table.header:
        return table
    missed = np.isnan(table.numbers("value"))
    if missed.all():
        raise table.source.error("no site has a value. Fill in value and sd for those measured.")
    # A site has a line for each quantity that is measured there.
    sites, name = np.array(table.text("site")), table.source.name
    is_visited = np.isin(sites, sites[~missed])
    if whole := list(dict.fromkeys(sites[~is_visited].tolist())):
        named = [f"site{'s' * bool(whole[1:])} {whole[0]}", *whole[1:]]
        warnings.append(left_out(name, named, "with no value", "site"))
    outputs = table.text("output") if table.has("output") else ["a line"] * len(table)
    if some := [f"{outputs[i]} at site {sites[i]}" for i in np.flatnonzero(missed & is_visited)]:
        warnings.append(left_out(name, some, "with no value", "measurement"))
    return table.take(~missed)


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
        there, here = (on_sphere(earth.to_lon_lat(points)) for points in (places, planned))
        gaps, units = np.linalg.norm(there - here, axis=1), "km"
    moved = dict(compress(zip(table.text("site"), gaps, strict=True), is_moved))
    if moves := [f"{site} by {with_units(short(gap, 2), units)}" for site, gap in moved.items()]:
        warnings.append(
            f"{table.source.name}: a site that was moved is used where it was measured: site "
            f"{listing(moves, 20)}."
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
            f"{table.source.name}: the lines of site {listing(split, 20)} give different places, "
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


def model_variances(table: Table, observed: Sequence[Output], warnings: list[str]) -> Floats:
    """The variance (n,) of the model's own error that a sheet's plan assumed, or else zero.

    The column is an sd in the units, after its transform, of the output that the line `observed`.
    A line that was added by hand takes the median of that output's other lines, or else none.
    """
    if not table.has("model_error"):
        return np.zeros(len(table))
    sd = table.numbers("model_error")
    table.refuse((sd < 0) | np.isinf(sd), "this must be an sd of zero or more.", "model_error")
    if (blank := np.isnan(sd)).all():
        warnings.append(f'{table.source.name}: "model_error" is empty, so none is added.')
        return np.zeros(len(table))
    sizes = []
    for output in dict.fromkeys(observed):
        own, quantity = np.array([one is output for one in observed]), Quantity.of(output)
        median = float(np.median(stated)) if len(stated := sd[own & ~blank]) else 0.0
        sd[own & blank] = median
        sizes.append(f"{quantity.error(median) if median else 'none'} for {quantity.label}")
    warnings.append(
        f"{table.source.name}: each error includes the model error that the plan assumed, whose "
        f"median is {' and '.join(sizes)}."
        + f" That median is used on {counted(int(blank.sum()), 'line')} with none."
        * bool(blank.any())
    )
    return sd**2


def planned_lines(table: Table) -> Mask:
    """Which lines (n,) are sites that a plan chose, and not ones that were added by hand."""
    if not table.has("planned_x"):
        return np.zeros(len(table), dtype=bool)
    return np.isfinite(table.numbers("planned_x"))


def sheet_plans(table: Table, warnings: list[str]) -> list[SheetPlan | None]:
    """For each line, the plan that chose its site, if the sheet states that plan's settings."""
    if not (table.has("planned_x") and table.has(PLAN_COLUMN)):
        return [None] * len(table)
    cells, name, plans = table.text(PLAN_COLUMN), table.source.name, dict[str, SheetPlan]()
    for text in dict.fromkeys(filter(None, cells)):
        try:
            plans[text] = SheetPlan(name, settings_in(text))
        except KalmanacError as error:
            warnings.append(
                f'{name}: "{PLAN_COLUMN}" is not used on {counted(cells.count(text), "line")}, as '
                f"it is not as Kalmanac wrote it: {error}"
            )
    # A blank may be from another season's sheet, pasted into this one.
    return [plans.get(cell) for cell in cells]
