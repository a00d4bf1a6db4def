"""The places and times in a table's columns, on the model's own axes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.projections import Unreadable, frame_of, system_from_key
from kalmanac.formats.table import Table, as_number
from kalmanac.messages import listing
from kalmanac.study.axis import TIME_NAMES, Axis
from kalmanac.study.clock import Date, read_date
from kalmanac.study.geometry import Map
from kalmanac.study.place.frames import Frame
from kalmanac.study.units import conversion

_TIME_COLUMNS = (
    "time",
    "date",
    "datetime",
    "timestamp",
    "year",
    "decimal_year",
    *sorted(TIME_NAMES),
)


def time_column(table: Table, axis: Axis | None = None) -> str | None:
    """The column that gives each row's time, which is the one named as `axis` if there is one."""
    own = table.column_for(axis.name) if axis else None
    return own or next((name for name in _TIME_COLUMNS if name in table.header), None)


def on_axis(table: Table, column: str, axis: Axis, warnings: list[str]) -> Floats:
    """A column's values (rows,) as numbers on `axis`, with NaN where a cell is blank.

    Stated units are converted, and on a time axis a cell may be a date or a year.
    """
    cells, units, where = table.text(column), table.units(column), table.source.name
    dates = _dates(table, column, cells) if axis.is_time else {}
    is_number = ~np.isin(np.arange(len(table)), list(dates))
    values, numbers = np.full(len(table), np.nan), table.take(is_number)
    if axis.is_time:
        unread = np.array([as_number(cell) is None for cell in numbers.text(column)], dtype=bool)
        problem = (
            "this is no number, and no date that can be told for sure. Write it as 2024-02-01."
        )
        numbers.refuse(unread, problem, column)
    values[is_number] = numbers.numbers(column)
    given = np.isfinite(values)
    # The column x holds the axis's own numbers wherever it can.
    if given.any() and (units or column[0] != "x" or not axis.covers(values[given]).all()):
        name = "year" if column == "decimal_year" else column
        values[given] = axis.placed(
            Axis(name, values[given], units, axis.calendar), where, warnings
        )
    if dates:
        if axis.clock is None:
            raise table.error(
                f"this is a date, and the model's {axis.label} {axis.span} has no origin. Give the "
                "model's own numbers.",
                next(iter(dates)),
                column,
            )
        values[~is_number] = axis.clock.numbers(list(dates.values()))
    return values


def lon_lat_of(table: Table, may_be_blank: bool = False) -> Floats:
    """The columns "lon" and "lat" (rows, 2), in degrees."""
    columns = ["lon", "lat"]
    places = table.matrix(columns) if may_be_blank else table.finite(columns)
    places *= [conversion(table.units(name), "degree", table.source.name)[0] for name in columns]
    problem = "a latitude is at most 90. Are longitude and latitude swapped, or not in degrees?"
    table.refuse(np.abs(places[:, 1]) > 90 + 1e-6, problem, "lat")
    return places


def stated_frame(table: Table, crs: str | None, column: str) -> Frame | None:
    """What a table's x and y mean, if `crs` or a column says, in the units of `column`."""
    for name in [name for name in ("crs", "epsg") if name in table.header and crs is None][:1]:
        crs = next(filter(None, cells := table.text(name)), None)
        others = np.array([cell not in (crs, "") for cell in cells])
        table.refuse(others, "a table can have only one system. Split it in two.", name)
    if crs is None:
        return None
    try:
        return frame_of(system_from_key(crs, table.source.name), table.units(column))
    except Unreadable as problem:
        raise table.source.error(f'"crs" cannot be used, as {problem}. Correct it.') from None


def xy_of(
    table: Table, columns: Sequence[str], grid: Map, crs: str | None, warnings: list[str]
) -> Floats:
    """Two columns as the x and y (rows, 2) of `grid`, with NaN where a cell is blank."""
    frame = stated_frame(table, crs, columns[0])
    if frame is None:
        axes = zip(columns, (grid.x, grid.y), strict=True)
        return np.column_stack([on_axis(table, name, axis, warnings) for name, axis in axes])
    points = table.matrix(columns)
    points[:, 1] *= conversion(table.units(columns[1]), table.units(columns[0]), table.source.name)[
        0
    ]
    given = np.isfinite(points).all(axis=1)
    warnings += grid.assumptions_about(frame, table.source.name)
    points[given] = grid.from_frame(points[given], frame, table.source.name)
    return points


def report_unused_columns(table: Table, warnings: list[str], known: Collection[str] = ()) -> None:
    """Name the columns that hold anything and have not been read, apart from the `known` ones."""
    unused = [
        f'"{name}"' if name else f"number {at + 1}"
        for at, name in enumerate(table.header)
        if name not in {*table.seen, *known} and any(row[at] for row in table.rows)
    ]
    if unused:
        warnings.append(f"{table.source.name}: these columns are not used: {listing(unused, 20)}.")


def with_column(table: Table, name: str, cell: str) -> Table:
    """The table with one more column, whose cells are all the same."""
    width = len(table.header)
    return replace(
        table, header=(*table.header, name), rows=[[*row[:width], cell] for row in table.rows]
    )


def _dates(table: Table, column: str, cells: list[str]) -> dict[int, Date]:
    """The cells that are dates, by row. A column "year" is joined to any "month" and "day"."""
    if column == "year" and "month" in table.header:
        days = table.text("day") if "day" in table.header else ["1"] * len(table)
        parts = zip(cells, table.text("month"), days, strict=True)
        cells = ["-".join(part.removesuffix(".0") for part in date) for date in parts]
        unread = np.array([read_date(cell) is None for cell in cells])
        table.refuse(unread, "the year, month and day make no date. Correct them.", "month")
    elif column == "date":
        cells = [re.sub(r"^([12]\d{3})(\d\d)(\d\d)$", r"\1-\2-\3", cell) for cell in cells]
    return {row: date for row, cell in enumerate(cells) if (date := read_date(cell))}
