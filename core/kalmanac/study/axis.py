"""A coordinate, and how the values of another one are placed on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.messages import KalmanacError
from kalmanac.study.clock import CALENDAR_YEARS, Clock, Date, step_named
from kalmanac.study.units import conversion

TIME_NAMES = frozenset({"time", "t", "times", "year", "years", "yr", "date", "datetime"})
_YEAR_NAMES = frozenset({"year", "years", "yr"})
# Numbers between these are plainly years of the calendar, and not years since a run began.
_FIRST_YEAR, _LAST_YEAR = 1700, 2400


@dataclass(frozen=True, eq=False)
class Axis:
    """A named coordinate, such as time, x or latitude.

    Attributes:
        name: The coordinate's name.
        values: Its values, in ascending order. On a mesh there is one per point, and a table's
            headers keep their order.
        units: Its units, or "" if none are stated.
        calendar: The calendar of a time, or "" if none is stated.
        is_count: Whether the file has no coordinate, so that the values only count from zero.
        intervals: For values that are means over time, each one's stamp, start and end (k, 3).
    """

    name: str
    values: Floats
    units: str = ""
    calendar: str = ""
    is_count: bool = False
    intervals: Floats | None = None

    @classmethod
    def of_dates(
        cls, name: str, dates: list[Date], calendar: str = "proleptic_gregorian"
    ) -> "Axis":
        """An axis that holds these dates."""
        units = "days since 1970-01-01"
        clock = Clock.from_units(units, calendar)
        assert clock is not None
        return cls(name, clock.numbers(dates), units, calendar)

    @property
    def label(self) -> str:
        """The name, followed by the units in brackets unless there are none or it has dates."""
        return f"{self.name} ({self.units})" if self.units and not self.is_dated else self.name

    @cached_property
    def clock(self) -> Clock | None:
        """How the values give dates, or None if they do not."""
        if self._stated_clock or self.is_count:
            return self._stated_clock
        is_yearly = self.units == "" and bool(self._are_calendar_years(self.values).all())
        return CALENDAR_YEARS if self._says_years or (is_yearly and self._may_be_time) else None

    @property
    def is_time(self) -> bool:
        """Whether the axis is time, by its name or its units."""
        return self.clock is not None or self.name.lower() in TIME_NAMES or bool(self.calendar)

    @property
    def is_dated(self) -> bool:
        """Whether the values mean nothing to a reader until they are turned into dates."""
        return self.clock is not None and not self.clock.counts_years

    @property
    def is_on_calendar(self) -> bool:
        """Whether the axis reaches years in which people measure, unlike a spin-up's."""
        if self.clock is None:
            return False
        first, last = self.clock.years(np.array([self.values.min(), self.values.max()]))
        return bool(first <= _LAST_YEAR and last >= _FIRST_YEAR)

    @property
    def step_units(self) -> str:
        """The units of differences along the axis, such as "days" for "days since 2000-01-01"."""
        clock = self._stated_clock
        if clock is None:
            return self.units
        return f"{clock.multiple:g} " * (clock.multiple != 1) + f"{clock.step}s"

    @property
    def span(self) -> str:
        """The axis's range in words, such as "from 1990 to 2020"."""
        ends = self.labels(np.unique([self.values.min(), self.values.max()]), digits=7)
        return "from {} to {}".format(*ends) if ends[1:] else f"at {ends[0]} only"

    @cached_property
    def tolerance(self) -> float:
        """The difference up to which two values are the same, as steps may be rounded."""
        size = float(np.abs(self.values).max())
        if len(steps := np.diff(np.unique(self.values))):
            return max(1e-2 * float(steps.min()), 2e-7 * size * (steps.min() > 1e-6 * size))
        week = self.clock.year_length / 52 if self.clock else np.inf
        return max(min(1e-3 * size, week), 2e-7 * size)

    def take(self, chosen: Indices | Mask | slice) -> "Axis":
        """The axis with only the `chosen` values."""
        return replace(self, values=self.values[chosen])

    def labels(self, values: Floats | None = None, digits: int = 3) -> list[str]:
        """Dates, or numbers to `digits` digits or as many as tell them apart, for any `values`."""
        values = self.values if values is None else values
        if self.clock is not None and self.is_dated:
            return self.clock.labels(values)
        return short_numbers(values, digits)

    def covers(self, values: Floats) -> Mask:
        """Mark the `values` that lie within the axis's range."""
        low, high = self.values.min() - self.tolerance, self.values.max() + self.tolerance
        return (values >= low) & (values <= high)

    def index_of(self, values: Floats) -> Indices:
        """The index of the axis's value that each of `values` is, or −1 where it is none."""
        order = np.argsort(self.values)
        ordered = self.values[order]
        nearest = np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
        return np.where(np.abs(ordered[nearest] - values) <= self.tolerance, order[nearest], -1)

    def stamps_at(self, instants: Floats) -> Floats:
        """Where on the axis to look for these `instants`.

        A mean over an interval stands for its middle, whenever it is stamped.
        """
        if self.intervals is None:
            return instants
        stamps, starts, ends = self.intervals[np.argsort(self.intervals[:, 0])].T
        found = np.interp(instants, (starts + ends) / 2, stamps)
        return np.where((instants >= starts.min()) & (instants <= ends.max()), found, instants)

    @property
    def periods(self) -> Floats:
        """The start and end (k, 2) of what each value stands for, which are one for an instant."""
        if self.intervals is None:
            return np.c_[self.values, self.values]
        return self.intervals[replace(self, values=self.intervals[:, 0]).index_of(self.values), 1:]

    def placed(self, other: "Axis", where: str, notes: list[str] | None = None) -> Floats:
        """The values of the axis `other`, as numbers on this one.

        Units are converted, and times are matched by their dates. On an axis with dates, bare
        numbers may be years or the axis's own, and are taken for whichever fit.

        Args:
            other: The values, with the name and units that their file gives them.
            where: The file to name in a message.
            notes: Is told how bare numbers were taken, where there was a choice.

        Raises:
            KalmanacError: If the units cannot be converted, or only `other` has dates.
        """
        if other._stated_clock and self.clock:
            return self.clock.converted(other.values, other._stated_clock)
        if other._stated_clock and self.units.split() != other.units.split():
            raise KalmanacError(
                f"{where}: it gives dates, and the model's {self.label} {self.span} has no origin. "
                f'Give the model\'s own numbers, or give its "{self.name}" units such as "days '
                'since 2000-01-01".'
            )
        stated = other.step_units or "year" * (other._says_years and bool(self.units))
        own = other.values * conversion(stated, self.step_units, where)[0]
        clock = self._stated_clock
        if clock is None or (other.units and not other._says_years):
            return own
        years = clock.at_years(other.values)
        are_years = self._are_years(other, own, years)
        is_in_doubt = self.covers(years).any() and (
            self.is_dated or (clock.origin.year and self.is_on_calendar)
        )
        if notes is not None and is_in_doubt and not (stated or other._says_years):
            taken, cure = ("years", f"{other.name} ({self.step_units})")
            if not are_years:
                taken, cure = self.units, "year"
            notes.append(
                f'{where}: the model\'s {self.name} is in {self.units}, and "{other.name}" is '
                f'taken to be in {taken}. If that is wrong, call it "{cure}", or give dates.'
            )
        return years if are_years else own

    def _are_years(self, other: "Axis", own: Floats, years: Floats) -> bool:
        """Whether the bare numbers of `other` are years, given where each reading puts them."""
        assert self.clock is not None
        as_own, as_years = self.covers(own).sum(), self.covers(years).sum()
        if as_own != as_years:
            return bool(as_years > as_own)
        if self.clock.counts_years:
            # Counted from the year 1, the year 2004 has the number 2003.
            return (
                other._says_years and self.name.lower() not in _YEAR_NAMES and other.is_on_calendar
            )
        if other._says_years:
            return True
        is_on_steps = (self.index_of(own) >= 0).all() and self.tolerance > 0.02
        return bool(self._are_calendar_years(other.values).all() and not is_on_steps)

    @cached_property
    def _stated_clock(self) -> Clock | None:
        return Clock.from_units(self.units, self.calendar)

    @property
    def _says_years(self) -> bool:
        if self.units:
            return step_named(self.units) == "year"
        return self.name.lower() in _YEAR_NAMES

    @property
    def _may_be_time(self) -> bool:
        return self.name.lower() in TIME_NAMES or bool(self.calendar)

    @staticmethod
    def _are_calendar_years(values: Floats) -> Mask:
        return (values >= _FIRST_YEAR) & (values <= _LAST_YEAR)


def short_numbers(values: Floats, fewest: int = 3) -> list[str]:
    """Format values to `fewest` digits, or as many as tell them apart. Years are never rounded."""
    whole = [min(len(str(int(abs(value)))), 9) for value in values]
    for digits in range(fewest, 18):
        texts = [f"{v:.{max(digits, size)}g}" for v, size in zip(values, whole, strict=True)]
        if len(set(texts)) == len(set(values.tolist())):
            break
    return texts
