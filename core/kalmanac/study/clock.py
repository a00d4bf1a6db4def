"""Dates, and the clocks by which files count time."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import cftime
import numpy as np

from kalmanac.arrays import Floats

_DAYS_IN = {"millisecond": 1 / 86400e3, "second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24}
_DAYS_IN |= {"day": 1.0, "week": 7.0, "common_year": 365.0}
_STEPS = {name: name for name in (*_DAYS_IN, "month", "year")}
_STEPS |= {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_STEPS |= {"ms": "millisecond", "mon": "month", "a": "year", "y": "year", "yr": "year"}
_STEPS |= {"microsecond": "microsecond", "nanosecond": "nanosecond"}
_DAYS_IN |= {"microsecond": 1 / 86400e6, "nanosecond": 1 / 86400e9}
_CALENDARS = {"gregorian": "standard", "365_day": "noleap", "gregorian_noleap": "noleap"}
_CALENDARS |= {"366_day": "all_leap", "360": "360_day"}
_CALENDARS |= {name: name for name in (*_CALENDARS.values(), "proleptic_gregorian", "julian")}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SINCE = re.compile(
    r"(\d+\.?\d*(?:e\d+)?)?\s*([a-z_]+)\s+(?:since|after|from)\s+(.+)", re.IGNORECASE
)
_DATE = re.compile(
    r"(?P<year>-?\d{1,6})(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?)?"
    r"(?:[T_ ]\s*(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT|(?P<zone>[-+]\d\d?):?(?P<zone_minutes>\d\d)?|0?0:00)?"
)
_SPELT_DATE = re.compile(r"(?:(\d\d?)\.?[- ]+)?([a-z]{3})[a-z]*\.?[- ]+(?:(\d\d?),? +)?(\d{4})")
# cftime counts days in 32 bits.
_MOST_YEARS = 2e6


class Date(NamedTuple):
    """A date in whichever calendar it is used with. `time` is in days since its midnight."""

    year: int
    month: int = 1
    day: int = 1
    time: float = 0.0


def read_date(text: str) -> Date | None:
    """Read a date that has its year first or its month spelt out, or else return None.

    Forms such as 01/02/2024 are not read, because they mean different days to different people.

    >>> read_date("2024-02-01T06:00Z"), read_date("1 Feb 2024").month, read_date("01/02/24")
    (Date(year=2024, month=2, day=1, time=0.25), 2, None)
    """
    text = text.strip()
    if (spelt := _SPELT_DATE.fullmatch(text.lower())) and spelt[2] in _MONTHS:
        return _date(f"{spelt[4]}-{_MONTHS.index(spelt[2]) + 1}-{spelt[1] or spelt[3] or 1}")
    return _date(text) if re.match(r"-?\d{4,6}[-/]\d", text) else None


@dataclass(frozen=True)
class Clock:
    """How an axis counts time: in steps of so many days, months or years from an origin.

    Months and years are the calendar's, as models mean them, and not UDUNITS's fixed lengths.

    Attributes:
        step: A name such as "second", "day" or "year".
        origin: The date at which the count is zero.
        calendar: The name of one of cftime's calendars.
        multiple: How many of `step` make one unit of the axis.
    """

    step: str
    origin: Date
    calendar: str = "proleptic_gregorian"
    multiple: float = 1.0

    @classmethod
    def from_units(cls, units: str, calendar: str = "") -> "Clock | None":
        """The clock of units such as "days since 2000-01-01", or None if they state no origin."""
        found = _SINCE.fullmatch(units.strip())
        step, origin = (step_named(found[2]), _date(found[3])) if found else (None, None)
        if not (found and step and origin):
            return None
        named = _CALENDARS.get(calendar.strip().lower() or "standard", "proleptic_gregorian")
        if step == "common_year" and named == "noleap":
            step = "year"
        return cls(step, origin, named, float(found[1] or 1))

    @property
    def counts_years(self) -> bool:
        """Whether the numbers read as years already, and so need no dates as labels."""
        return self.step.endswith("year") and self.multiple == 1 and self.origin.year in (0, 1)

    @property
    def year_length(self) -> float:
        """About how many units of the axis make a year."""
        per_year = {"year": 1.0, "month": 12.0}.get(self.step) or 365.25 / _DAYS_IN[self.step]
        return per_year / self.multiple

    def dates(self, values: Floats) -> list[Date]:
        """The date of each of the axis's `values`."""
        limit = _MOST_YEARS * self.year_length
        with _any_year():
            counts = values.clip(-limit, limit) * self.multiple + self._count(self.origin)
            return [self._date_at(count) for count in counts.tolist()]

    def numbers(self, dates: Sequence[Date]) -> Floats:
        """The axis's value at each date. A day that the calendar lacks becomes its month's last."""
        with _any_year():
            counts = np.array([self._count(date) for date in dates], dtype=float)
            return (counts - self._count(self.origin)) / self.multiple

    def converted(self, values: Floats, source: "Clock") -> Floats:
        """The axis's values at the times that another clock gives as `values`."""
        if source == self:
            return values
        if source.calendar == self.calendar and {source.step, self.step} <= _DAYS_IN.keys():
            ratio = _DAYS_IN[source.step] * source.multiple / (_DAYS_IN[self.step] * self.multiple)
            return values * ratio + self.numbers([source.origin])[0]
        return self.numbers(source.dates(values))

    def years(self, values: Floats) -> Floats:
        """The axis's `values` as decimal years, in which 2000.5 is the middle of 2000."""
        return self._in_years.converted(values, self)

    def at_years(self, years: Floats) -> Floats:
        """The axis's values at these decimal `years`."""
        return self.converted(years, self._in_years)

    def labels(self, values: Floats, to_the_second: bool = False) -> list[str]:
        """ISO dates for `values`, with the time of day if it is needed to tell them apart."""
        # Half a second keeps round-off from turning midnight into the day before.
        dates = self.dates(values + 0.5 / 86400 / 365.25 * self.year_length)
        days = [f"{'-' * (d.year < 0)}{abs(d.year):04d}-{d.month:02d}-{d.day:02d}" for d in dates]
        seconds = [int(date.time * 86400) for date in dates]
        times = [f"T{s // 3600:02d}:{s // 60 % 60:02d}:{s % 60:02d}" for s in seconds]
        distinct = len(set(values.tolist()))
        for width in (9,) if to_the_second else (0, 6, 9):
            texts = [day + time[:width] for day, time in zip(days, times, strict=True)]
            if len(set(texts)) == distinct:
                break
        return texts

    @property
    def _in_years(self) -> "Clock":
        return Clock("year", Date(0), self.calendar)

    def _count(self, date: Date) -> float:
        """The number of steps to `date` from an origin that is fixed for this step."""
        if self.step in _DAYS_IN:
            return (self._day(date) - self._day(self.origin._replace(time=0))) / _DAYS_IN[self.step]
        whole = date.year if self.step == "year" else 12 * date.year + date.month - 1
        start, stop = self._span(whole)
        return whole + (self._day(date) - start) / (stop - start)

    def _date_at(self, count: float) -> Date:
        if self.step in _DAYS_IN:
            start, days = self._day(self.origin._replace(time=0)), count * _DAYS_IN[self.step]
        else:
            start, stop = self._span(int(count // 1))
            days = count % 1 * (stop - start)
        whole, time = divmod(round(days, 7), 1)
        day = cftime.datetime.fromordinal(int(start + whole), self.calendar, has_year_zero=True)
        return Date(day.year, day.month, day.day, time)

    def _span(self, whole: int) -> tuple[float, float]:
        """The days on which the year or month with this count begins, and the next one does."""
        first, second = (
            self._day(Date(count) if self.step == "year" else Date(count // 12, count % 12 + 1))
            for count in (whole, whole + 1)
        )
        return first, second

    def _day(self, date: Date) -> float:
        try:
            day = cftime.datetime(*date[:3], calendar=self.calendar, has_year_zero=True)
        except ValueError:
            return self._day(date._replace(day=date.day - 1))
        return day.toordinal() + date.time


CALENDAR_YEARS = Clock("year", Date(0))
"""The clock of an axis whose numbers are years, such as 2000.5."""


def step_named(units: str) -> str | None:
    """The step of time that `units` such as "days" or "yr" name, or None."""
    name = units.strip().lower()
    return _STEPS.get(name) or _STEPS.get(name.removesuffix("s"))


def _date(text: str) -> Date | None:
    if not (found := _DATE.fullmatch(text.strip())):
        return None
    year, month, day = (int(found[part] or 1) for part in ("year", "month", "day"))
    hour, minute, second = (float(found[part] or 0) for part in ("hour", "minute", "second"))
    if zone := found["zone"]:
        hour -= int(zone) + int(zone[0] + (found["zone_minutes"] or "0")) / 60
    longest = 30 if month in (2, 4, 6, 9, 11) else 31
    if not (1 <= month <= 12 and 1 <= day <= longest and minute < 60 and abs(hour) < 40):
        return None
    return Date(year, month, day, (hour + minute / 60 + second / 3600) / 24)


@contextmanager
def _any_year() -> Iterator[None]:
    """Allow the year zero and earlier ones, which models use and cftime warns of."""
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
        yield
