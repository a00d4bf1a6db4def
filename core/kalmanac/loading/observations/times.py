"""When the observations of a map or table were made, on the model's own time axis."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.source import Source
from kalmanac.formats.table import Table
from kalmanac.loading.now_refused import NowRefused
from kalmanac.loading.table_places import on_axis, time_column
from kalmanac.messages import KalmanacError
from kalmanac.study.axis import Axis
from kalmanac.study.clock import read_date
from kalmanac.study.data import Output
from kalmanac.study.settings import ObservationsSpec


def row_times(table: Table, spec: ObservationsSpec, output: Output, warnings: list[str]) -> Floats:
    """The time (rows,) of each row for `operator_at`, which is NaN where none is to be used."""
    axis, column, source = (
        output.origin.times,
        time_column(table, output.origin.times),
        table.source,
    )
    unknown = np.full(len(table), np.nan)
    if column is None or spec.time == "ignore":
        return unknown
    cells = table.text(column)
    if axis is None:
        warnings.append(f'{source.name}: "{column}" is not used, as "{output.name}" has no time.')
        return unknown
    if not axis.is_on_calendar and all(map(_is_of_today, filter(None, cells))):
        try:
            times = on_axis(table, column, axis, [])
        except KalmanacError:
            times = unknown
        if not axis.covers(times).any():
            warnings.append(_not_comparable(source, next(filter(None, cells), ""), output))
            return unknown
    try:
        times = on_axis(table, column, axis, warnings)
        outside = np.isfinite(times) & ~axis.covers(times)
        table.refuse(outside, _outside(cells[outside.argmax()], output), column)
    except KalmanacError as error:
        raise NowRefused(str(error), spec, {"time": "ignore"}) from None
    return times


def field_times(
    source: Source, spec: ObservationsSpec, stated: Axis, output: Output, warnings: list[str]
) -> Floats:
    """The `stated` times of a field on the model's axis: NaN if not to be used, and ∞ if off it."""
    axis, unknown = output.origin.times, np.full(len(stated.values), np.nan)
    first = stated.labels(digits=7)[0]
    if axis is None:
        if spec.time is not None:
            warnings.append(f'{source.name}: "time" is not used, as "{output.name}" has no time.')
        return unknown
    try:
        times = axis.placed(stated, source.name, warnings)
    except KalmanacError:
        times = unknown
    if (inside := axis.covers(times)).any():
        return np.where(inside, times, np.inf)
    if axis.is_on_calendar == stated.is_on_calendar and np.isfinite(times).all():
        raise NowRefused(f"{source.name}: {_outside(first, output)}", spec, {"time": "ignore"})
    warnings.append(_not_comparable(source, first, output))
    return unknown


def key_time(source: Source, spec: ObservationsSpec) -> Axis | None:
    """The time that the key "time" gives, as an axis of one value, if it gives one."""
    if spec.time in (None, "all", "ignore"):
        return None
    if isinstance(spec.time, float):
        return Axis("time", np.array([spec.time]))
    if (date := read_date(str(spec.time))) is None:
        raise source.error(
            f'"time" cannot be "{spec.time}". Give a date such as 2024-02-01, a year, the model\'s '
            'own number, "all" or "ignore".'
        )
    return Axis.of_dates("time", [date])


def _is_of_today(cell: str) -> bool:
    """Whether a cell is a date or a year, as a measurement's is, and no time of a model's own."""
    try:
        return Axis("year", np.array([float(cell)])).is_on_calendar
    except ValueError:
        return True


def _selected(output: Output) -> str:
    assert output.origin.time is not None
    return output.origin.time.labels(digits=7)[0]


def _outside(time: str, output: Output) -> str:
    assert output.origin.times is not None
    return (
        f'it was measured at {time}, and the model gives "{output.name}" '
        f"{output.origin.times.span}. "
        f'To compare it with the model at {_selected(output)} all the same, set time = "ignore" in '
        "its [[observations]]."
    )


def _not_comparable(source: Source, time: str, output: Output) -> str:
    return (
        f"{source.name}: its time, {time}, is not on the model's own clock, so it is compared with "
        f'"{output.name}" at {_selected(output)}.'
    )
