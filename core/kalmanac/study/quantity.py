"""An output as a reader meets it: by its label, in its raw units, and without logarithms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from kalmanac.study.axis import Axis
from kalmanac.study.data import Output
from kalmanac.study.geometry import Curve
from kalmanac.study.number_text import number, round_to_error, short, with_units
from kalmanac.study.unit_text import abbreviated, unbracketed


@dataclass(frozen=True)
class Quantity:
    """What is shown. Its methods take numbers in working units, which may be logarithms."""

    label: str
    units: str = ""
    is_log: bool = False

    @classmethod
    def of(cls, output: Output, name: str | None = None) -> "Quantity":
        """The whole of an output, or the one of its values that has this `name`."""
        label, units = output.short_label, output.units
        if name is not None and output.names:
            if own_units := output.origin.column_units:
                units = own_units[output.names.index(name)]
            # An EOF's weight is not in its field's units.
            label, units = _label_of(output, name, units), units * (not output.modes)
        return cls(unbracketed(label, units), abbreviated(units), output.transform.log10)

    @property
    def title(self) -> str:
        """The label, followed by any units in brackets."""
        return f"{self.label} ({self.units})" if self.units else self.label

    def value(self, value: float, spread: float = 0) -> str:
        """Such as "1,230 m/yr". Unless they are logarithms, values of one `spread` line up."""
        if spread and not self.is_log:
            return with_units(round_to_error(value, spread), self.units)
        return with_units(number(10**value if self.is_log else value), self.units)

    def error(self, sd: float) -> str:
        """Such as "20 m", or for a logarithm "about 5%".

        >>> speed = Quantity("speed", "m/yr", is_log=True)
        >>> speed.error(0.02), speed.error(0.5), speed.error(1.5)
        ('about 5%', 'about 220% (a factor of 3.2)', 'a factor of 32')
        """
        (words,) = self.errors([sd])
        is_large = self.is_log and words.endswith("%") and 10**sd >= 1.995
        return f"{words} (a factor of {short(10**sd, 2)})" if is_large else words

    def error_range(self, least: float, most: float) -> str:
        """Two errors in one form.

        >>> speed = Quantity("speed", "m/yr", is_log=True)
        >>> speed.error_range(0.02, 0.5), speed.error_range(0.16, 1.5)
        ('about 5% to 220%', 'a factor of 1.4 to 32')
        """
        low, high = self.errors([least, most])
        if not self.is_log:
            return f"{short(least, 2)} to {high}"
        return f"{low} to {high.split()[-1]}"

    def errors(self, sds: Sequence[float]) -> list[str]:
        """A column of errors in one form. For a logarithm that is percent, as on every plot.

        >>> speed = Quantity("speed", "m/yr", is_log=True)
        >>> speed.errors([0.02, 0.5]), speed.errors([0.02, 1.5])
        (['about 5%', 'about 220%'], ['a factor of 1.05', 'a factor of 32'])
        """
        if not self.is_log:
            return [with_units(short(sd, 2), self.units) for sd in sds]
        if max(sds) < 1:
            return [f"about {_percentage(10**sd - 1)}" for sd in sds]
        return [f"a factor of {short(10 ** min(sd, 300), 2 + (sd < 0.15))}" for sd in sds]

    def plus_or_minus(self, half_width: float, *, has_units: bool = True, digits: int = 2) -> str:
        """Half the width of an interval, such as "± 1.2 cm", "± 5%" or "a factor of 1.6"."""
        if not math.isfinite(half_width):
            return "–"
        if not self.is_log:
            return with_units(f"± {number(half_width, digits)}", self.units * has_units)
        # Past a quarter, the two sides of the interval differ too much to share a percentage.
        factor = 10 ** min(half_width, 300)
        if factor >= 1.25:
            return f"a factor of {short(factor, digits)}"
        return f"± {_percentage(factor - 1, more_digits=digits - 2)}"


def at_place(axis: Axis, place: str) -> str:
    """Such as "at 24 h", "in 2050" or "at depth 300", for the text of a value on the axis."""
    if axis.is_dated:
        return f"at {place}"
    if axis.clock and axis.is_on_calendar:
        return f"in {place}"
    place, units = place.replace("-", "−"), abbreviated(axis.step_units)
    return f"at {with_units(place, units)}" if units else f"at {axis.name} {place}"


def _label_of(output: Output, name: str, units: str) -> str:
    """One value's name in words, under its output's label if the user or the file gave one."""
    stem, _, place = name.removesuffix("]").rpartition("[")
    if output.modes:
        *_, season, count = name.split(".")
        return f"{output.short_label} in {season}, pattern {count}"
    if output.origin.series and stem:
        return f"{unbracketed(stem, units)} {at_place(output.origin.series.axis, place)}"
    if isinstance(output.geometry, Curve):
        place = place if stem else name.removeprefix(f"{output.name}.")
        return f"{output.short_label} {at_place(output.geometry.axis, place)}"
    if output.label == output.name:
        return name
    return f"{output.short_label} [{name}]" if output.names[1:] else output.short_label


def _percentage(share: float, more_digits: int = 0) -> str:
    """To one digit, or two if the first is a 1 or the share is over a tenth."""
    digits = 2 if share >= 0.1 or f"{share:e}".startswith("1") else 1
    return f"{short(100 * share, digits + more_digits)}%"
