"""Converting between the units that files state."""

import re
from functools import cache
from typing import Any

from kalmanac.messages import KalmanacError

_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def conversion(given: str, wanted: str, where: str) -> tuple[float, float]:
    """Find the factor and offset that convert between two units.

    Args:
        given: The units that the values are in.
        wanted: The units to convert them to.
        where: The file or setting to name in an error message.

    Returns:
        The factor and offset, such that converted = value · factor + offset. They are 1 and 0 if
        either unit is blank.

    Raises:
        KalmanacError: If a unit is not understood, or the two are not compatible.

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
    except Exception:  # pint raises many kinds of exception for text that is not a unit.
        raise KalmanacError(
            f'{where}: "{given}" cannot be converted to the model\'s "{wanted}". Convert the '
            'values yourself, or give the output the right "units" and "scale".'
        ) from None
    return float(f"{one.magnitude - zero.magnitude:.12g}"), float(zero.magnitude)


def typeset(units: str) -> str:
    """Write the negative powers in NetCDF-style units as superscripts.

    >>> typeset("kg m-2 s^-1")
    'kg m⁻² s⁻¹'
    """
    raised = {plain: chr(small) for small, plain in _SUPERSCRIPTS.items()}
    return re.sub(r"(?<=[a-zA-Z])\^?(-\d)\b", lambda power: power[1].translate(raised), units)


def _spelt_out(units: str) -> str:
    """Rewrite NetCDF-style units, such as "m s-1", in pint's syntax.

    Only unit names with one-digit powers are accepted, since pint evaluates what it is given.
    """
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
