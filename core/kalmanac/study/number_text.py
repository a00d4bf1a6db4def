"""Formatting numbers to as many digits as their errors support."""

import math
import re
from collections.abc import Callable

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789", ",")
_MOST_DIGITS = 15

Notation = Callable[[float, int], str]
"""A function that formats a value to a given number of significant digits."""


def number(value: float, digits: int = 3) -> str:
    """Format `value` to `digits` significant digits, with a typeset minus sign and exponent.

    A value that is not finite becomes a dash.
    """
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else "–"
    exponent = _exponent(value, digits)
    if -4 <= exponent < 7:
        decimals = digits - 1 - exponent
        return f"{round(value, decimals):,.{max(decimals, 0)}f}".replace("-", "−")
    mantissa = f"{value / 10**exponent:.{digits - 1}f}".replace("-", "−")
    return f"{mantissa}×10{str(exponent).translate(_SUPERSCRIPT)}"


def short(value: float, digits: int = 4) -> str:
    """As `number`, without trailing zeros."""
    text = re.sub(r"(\.\d*?)0+(?=$|×)", r"\1", number(value, digits))
    return text.replace(".×", "×").rstrip(".")


def fixed(value: float, decimals: int = 2) -> str:
    """Format `value` to a number of decimals, and never as a negative zero."""
    if not abs(value) < 1000:
        return number(value, 2)
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def percent(share: float) -> str:
    """Format a share as a percentage that is 0% or 100% only if the share is 0 or 1."""
    return f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 1 else f"{share:.0%}"


def with_units(text: str, units: str) -> str:
    """Follow a number's text with its units, if it has any."""
    return f"{text}{' ' * (units not in ('', '°', '%'))}{units}"


def ascii_number(value: float, digits: int) -> str:
    """Format `value` to `digits` significant digits, in a form that a program can read."""
    return number(value, digits).translate(_PLAIN).replace("×10", "e")


def round_to_error(
    value: float, error: float, error_digits: int = 2, notation: Notation = number
) -> str:
    """Format a value to the same decimal place as its rounded error.

    Args:
        value: The number to format.
        error: Its uncertainty. If this is not positive and finite, the value is given to
            `error_digits` + 1 significant digits.
        error_digits: How many significant digits of the error are meaningful.
        notation: The function that writes the number, such as `number` or `ascii_number`.
    """
    if not (value and error > 0 and math.isfinite(value) and math.isfinite(error)):
        return notation(value, error_digits + 1)
    # Either may round up to a power of ten, as 0.996 does to 1.00, and so gain a digit.
    decimals = error_digits - 1 - _exponent(error, error_digits)
    if not (rounded := round(float(value), decimals)):
        return "0"
    return notation(rounded, min(_exponent(rounded) + 1 + decimals, _MOST_DIGITS))


def interval_text(low: float, high: float, is_log: bool = False) -> str:
    """Format an interval's ends, each as `within_interval` does.

    >>> interval_text(-31.034, -30.847), interval_text(0.0031, 52.4, is_log=True)
    ('−31.034 to −30.847', '0.0031 to 52')
    """
    return " to ".join(within_interval(end, high - low, is_log) for end in (low, high))


def within_interval(value: float, width: float, is_log: bool = False) -> str:
    """Format an interval's end or estimate to two significant digits of half its `width`.

    A value that would then be zero keeps one digit, and so its sign. On a log scale, every value
    keeps two of its own.
    """
    text = round_to_error(value, min(width, abs(value)) if is_log else width / 2)
    return number(value, 1) if text == "0" else text


def estimate(mean: float, error: float, error_digits: int = 2, notation: Notation = number) -> str:
    """Format "mean ± error", with both rounded to the same decimal place.

    The arguments are those of `round_to_error`.

    >>> estimate(-512.34, 29.1), estimate(-512.34, 29.1, 3, ascii_number)
    ('−512 ± 29', '-512.3 ± 29.1')
    """
    rounded = round_to_error(mean, error, error_digits, notation)
    spread, (digits, times, power) = notation(error, error_digits), rounded.partition("×")
    if times and spread.endswith(times + power):
        return f"({digits} ± {spread.partition('×')[0]})×{power}"
    return f"{rounded} ± {spread}"


def _exponent(value: float, digits: int = _MOST_DIGITS) -> int:
    """The power of ten of a value's first digit, once it is rounded to so many `digits`."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])
