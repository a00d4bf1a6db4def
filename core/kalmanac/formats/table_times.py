"""The columns of a table that say when, joined into dates."""

import re

import numpy as np

from kalmanac.formats.table import Table
from kalmanac.study.axis import TIME_NAMES, Axis
from kalmanac.study.clock import Date, read_date

# "model_time" is a field sheet's, and counts only if no time of measuring was added to it.
_INSTANTS = (
    "time",
    "date",
    "datetime",
    "date/time",
    "date_time",
    "timestamp",
    "year",
    "decimal_year",
    *sorted(TIME_NAMES),
    "model_time",
)
_PERIODS = [(f"start{end}", f"end{end}") for end in ("", "_date", "_time", "_year")]
_PERIODS += [("date_start", "date_end"), ("time_start", "time_end"), ("from", "to")]
_TIME_OF_DAY = re.compile(r"(\d\d?:\d\d(:\d\d(\.\d+)?)?)?")


def time_columns(table: Table, axis: Axis | None = None) -> tuple[str, ...]:
    """The one column that gives each row's time, the two that give its period, or none.

    A column that is named as `axis` is preferred.
    """
    if period := next((pair for pair in _PERIODS if {*pair} <= {*table.header}), None):
        return period
    if _has_time_of_day(table):
        return ("date",)
    own = table.column_for(axis.name) if axis else None
    dated = [name for name in table.header if re.fullmatch(r"\w+_date|date_\w+", name)]
    # One column such as "survey_date" is the measurement's. Of two, neither need be.
    names = (own, *_INSTANTS[:-1], *dated * (len(dated) == 1), _INSTANTS[-1])
    return next(((name,) for name in names if name and name in table.header), ())


def dates_in(table: Table, column: str) -> dict[int, Date]:
    """The cells of a column that are dates, by row, with any columns that complete them."""
    cells, header = table.text(column), {*table.header}

    def whole(name: str, default: str) -> list[str]:
        return [cell.removesuffix(".0") for cell in table.filled(name, [default] * len(table))]

    if column == "year" and "month" in header:
        parts = zip(
            *(whole(name, "1") for name in ("year", "month", "day")),
            whole("hour", "0"),
            whole("minute", "0"),
            strict=True,
        )
        dates = [read_date("{}-{}-{} {}:{}".format(*part)) for part in parts]
        table.refuse(
            np.array([date is None for date in dates]),
            "this makes no date with the year and day.",
            "month",
        )
        return {row: date for row, date in enumerate(dates) if date}
    if column == "year" and (
        days := next((n for n in ("doy", "day_of_year") if n in header), None)
    ):
        years = table.finite(["year", days]).tolist()
        return {row: Date(int(year), time=day - 1) for row, (year, day) in enumerate(years)}
    if "date" in column:
        cells = [re.sub(r"^([12]\d{3})(\d\d)(\d\d)$", r"\1-\2-\3", cell) for cell in cells]
    if column == "date" and _has_time_of_day(table):
        days_only = (cell.removesuffix(" 00:00:00") for cell in cells)
        cells = [f"{day} {time}" for day, time in zip(days_only, table.text("time"), strict=True)]
    elif column == "date" and "hour" in header:
        cells = list(map("{} {}:{}".format, cells, whole("hour", "0"), whole("minute", "0")))
    return {row: date for row, cell in enumerate(cells) if (date := read_date(cell))}


def _has_time_of_day(table: Table) -> bool:
    return {"date", "time"} <= {*table.header} and all(
        map(_TIME_OF_DAY.fullmatch, table.text("time"))
    )
