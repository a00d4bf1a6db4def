"""Reading a completed field sheet, with its missed sites, its remarks and what its plan assumed."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.formats.table import Table, as_number
from kalmanac.messages import (
    KalmanacError,
    counted,
    left_out,
    listing,
    named_sites,
    require_known_format,
)
from kalmanac.study.data import Output
from kalmanac.study.geometry import Map
from kalmanac.study.quantity import Quantity
from kalmanac.study.sheet_plan import PLAN_COLUMN, SheetPlan, settings_in

_OWN_REMARK = re.compile(
    r"A lower reading is no surprise: runs and readings below (.+?) count as \1\."
    r"|Runs and readings below .+?, so a lower reading is no surprise\."
    r"|The plan warns \([^()]*\)\."
    r"|The model_error is in log10.*?\.(?!\d)"
)
SHEET_FORMAT = 1
FALLBACK_ERROR = "fallback_model_error"
SHEET_COLUMNS = (
    *("site", "lon", "lat", "planned_x", "planned_y", "format", "model_time", "remark"),
    *("expected", "expected_low", "expected_high", "sd_needed", "waypoint", "trip", "visit"),
    *("planned_lat", "planned_lon", "fallback_x", "fallback_y", "fallback_lat", "fallback_lon"),
    FALLBACK_ERROR,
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
    if remarks := [f'"{text}" at site {site}' for site, text in _remarks(table)]:
        warnings.append(
            f"{table.source.name}: remarks do not affect the result: {listing(remarks, 20)}."
        )


def _remarks(table: Table) -> tuple[tuple[str, str], ...]:
    if not all(map(table.has, ("site", "planned_x", "remark"))):
        return ()
    written = (_OWN_REMARK.sub("", one).strip() for one in table.text("remark"))
    by_site = zip(table.text("site"), written, strict=True)
    return tuple(dict.fromkeys((site, text) for site, text in by_site if text))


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


def model_variances(
    table: Table, observed: Sequence[Output], places: Floats, warnings: list[str]
) -> Floats:
    """The variance (n,) of the model's own error that a sheet's plan assumed, or else zero.

    The column is an sd in the units, after its transform, of the output that the line `observed`,
    on whose map it was measured at `places` (n, 2). A line that was added by hand takes the median
    of that output's other lines, or else none.
    """
    if not table.has("model_error"):
        return np.zeros(len(table))
    sd = _stated_sd(table, "model_error")
    if (blank := np.isnan(sd)).all():
        warnings.append(f'{table.source.name}: "model_error" is empty, so none is added.')
        return np.zeros(len(table))
    if (at_fallback := _at_fallbacks(table, observed, places)).any():
        sd[at_fallback] = _stated_sd(table, FALLBACK_ERROR)[at_fallback]
        blank &= ~at_fallback
    moved = [*dict.fromkeys(compress(table.text("site"), at_fallback))] if at_fallback.any() else []
    sizes = []
    for output in dict.fromkeys(observed):
        own, quantity = np.array([one is output for one in observed]), Quantity.of(output)
        median = float(np.median(stated)) if len(stated := sd[own & ~blank]) else 0.0
        sd[own & blank] = median
        size = quantity.error(median) if median else "none"
        sizes.append("typically " * bool(np.ptp(sd[own])) + f"{size} for {quantity.label}")
    warnings.append(
        f"{table.source.name}: each error includes the model error that the plan assumed: "
        f"{' and '.join(sizes)}."
        + f" The other lines' median is used on {counted(int(blank.sum()), 'line')} with none."
        * bool(blank.any())
        + f" At {named_sites(moved)}, the team measured nearer the fallback than the planned "
        "place, so the fallback's model error is used." * bool(moved)
    )
    return sd**2


def _stated_sd(table: Table, column: str) -> Floats:
    sd = table.numbers(column)
    table.refuse((sd < 0) | np.isinf(sd), "this must be an sd of zero or more.", column)
    return sd


def _at_fallbacks(table: Table, observed: Sequence[Output], places: Floats) -> Mask:
    """Which lines (n,) were measured nearer their fallback, if it has its own error."""
    columns = ["planned_x", "planned_y", "fallback_x", "fallback_y"]
    found = np.zeros(len(table), dtype=bool)
    if not all(map(table.has, ("site", FALLBACK_ERROR, *columns))):
        return found
    # A team may write in a fallback's place that it was crevassed.
    cells = [[*map(as_number, table.text(column))] for column in columns]
    ends = np.c_[places, np.array(cells, dtype=float).T]
    is_whole = np.isfinite(ends.sum(axis=1) + table.numbers(FALLBACK_ERROR))
    for line, output in compress(enumerate(observed), is_whole):
        if isinstance(grid := output.geometry, Map):
            measured, planned, fallback = grid.embed(ends[line].reshape(3, 2))
            found[line] = np.linalg.norm(measured - fallback) < np.linalg.norm(measured - planned)
    return found


def planned_lines(table: Table) -> Mask:
    """Which lines (n,) are sites that a plan chose, and not ones that were added by hand."""
    if not table.has("planned_x"):
        return np.zeros(len(table), dtype=bool)
    return np.isfinite(table.numbers("planned_x"))


def sheet_plans(table: Table, whole: Table, warnings: list[str]) -> list[SheetPlan | None]:
    """For each line, the plan that chose its site, if the sheet states that plan's settings.

    The `whole` sheet has the lines of missed sites too.
    """
    if not (table.has("planned_x") and table.has(PLAN_COLUMN)):
        return [None] * len(table)
    cells, name, plans = table.text(PLAN_COLUMN), table.source.name, dict[str, SheetPlan]()
    for text in dict.fromkeys(filter(None, cells)):
        try:
            own = whole.take(np.array(whole.text(PLAN_COLUMN)) == text)
            plans[text] = SheetPlan(name, settings_in(text), _planned(own), _remarks(own))
        except KalmanacError as error:
            warnings.append(
                f'{name}: "{PLAN_COLUMN}" is not used on {counted(cells.count(text), "line")}, as '
                f"it is not as Kalmanac wrote it: {error}"
            )
    # A blank may be from another season's sheet, pasted into this one.
    return [plans.get(cell) for cell in cells]


def _planned(table: Table) -> tuple[tuple[str, str, float, float], ...]:
    columns = "site", "output", "planned_x", "planned_y"
    if not all(map(table.has, columns)):
        return ()
    lines = []
    for site, output, *place in zip(*map(table.text, columns), strict=True):
        x, y = np.array([*map(as_number, place)], dtype=float).tolist()
        if np.isfinite(x + y):
            lines.append((site, output.removeprefix("'"), x, y))
    return tuple(lines)
