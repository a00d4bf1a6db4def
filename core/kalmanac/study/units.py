"""Converting between the units that files state."""

import re
from functools import cache
from typing import Any

from kalmanac.messages import KalmanacError

_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def conversion(given: str, wanted: str, where: str) -> tuple[float, float]:
    """The factor and offset from one unit to another. A unit that is not stated changes nothing.

    >>> conversion("km yr-1", "m/year", "speed.nc")
    (1000.0, 0.0)
    """
    if not given.strip() or not wanted.strip() or given.split() == wanted.split():
        return 1.0, 0.0
    try:
        zero, one = (
            _registry().Quantity(value, _spelt_out(given)).to(_spelt_out(wanted))
            for value in (0.0, 1.0)
        )
    except Exception:  # The parser has no one exception for text that is no unit.
        raise KalmanacError(
            f'{where}: "{given}" cannot be converted to the model\'s "{wanted}". Convert the '
            'values yourself, or give the output the right "units" and "scale".'
        ) from None
    return float(f"{one.magnitude - zero.magnitude:.12g}"), float(zero.magnitude)


def typeset(units: str) -> str:
    """With NetCDF's negative powers raised.

    >>> typeset("kg m-2 s^-1")
    'kg m⁻² s⁻¹'
    """
    raised = {plain: chr(small) for small, plain in _SUPERSCRIPTS.items()}
    return re.sub(r"(?<=[a-zA-Z])\^?(-\d)\b", lambda power: power[1].translate(raised), units)


def _spelt_out(units: str) -> str:
    """From the way NetCDF files write units. Only names with small powers are let through."""
    text = re.sub(r"degrees?[_ ]?(C|Celsius)\b", "degC", units.translate(_SUPERSCRIPTS))
    text = re.sub(r"\*\*|\^", "", text)
    if len(text) > 60 or not re.fullmatch(
        r"(?:[()/*. ]|1(?![\d.])|(?>[^\W\d]|[%°])++(?:-?\d)?(?!\d))+", text
    ):
        raise ValueError(units)
    return re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", text).replace(".", " ")


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()
