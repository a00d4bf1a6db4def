"""Units as they are shown to a reader."""

import re

from kalmanac.study.number_text import short, with_units
from kalmanac.study.units import is_convertible

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = {
    "kilomet(?:er|re)s?": "km",
    "met(?:er|re)s?": "m",
    "(?:common_)?year": "yr",
    "deg(?:rees?)?[_ ]?c(?:elsius)?": "°C",
}
# Only of lengths and times, as the digit in a formula such as CO2 is no power.
_POWER_OF_A_MEASURE = re.compile(r"\b([kcm]?m|s|yr)(?:\^|\*\*)?([23])\b(?!\.\d)")


def unbracketed(label: str, units: str) -> str:
    """A label without the units that a table's header gave it, as `units` will follow it.

    >>> unbracketed("depth [m]", "km"), unbracketed("depth (east)", "m")
    ('depth', 'depth (east)')
    >>> unbracketed("depth (m)[2004]", "m")
    'depth[2004]'
    """
    found = re.fullmatch(r"(.+?) *[(\[]([^()\[\]]+)[)\]](\[[^][]+\])?", label)
    is_repeated = found and units and (found[2] == units or is_convertible(found[2], units))
    return found[1] + (found[3] or "") if found and is_repeated else label


def typeset(units: str) -> str:
    """Write the negative powers in NetCDF-style units as superscripts.

    >>> typeset("kg m-2 s^-1")
    'kg m⁻² s⁻¹'
    """
    return re.sub(
        r"(?<=[a-zA-Z])\^?(?:\{(-\d)\}|(-\d)\b)",
        lambda power: (power[1] or power[2]).translate(_RAISED),
        units,
    )


def abbreviated(units: str) -> str:
    """Write units as a map's legend would.

    >>> [abbreviated(units) for units in ("m year-1", "meters", "kg m-2 s-1", "s-1")]
    ['m/yr', 'm', 'kg m⁻² s⁻¹', 's⁻¹']
    >>> abbreviated("degC"), abbreviated("degrees_Celsius m-1"), abbreviated("degree_days")
    ('°C', '°C m⁻¹', 'degree_days')
    >>> [abbreviated(units) for units in ("km3", "km^3 year-1", "W/m**2", "Gt CO2", "m2 s-2")]
    ['km³', 'km³/yr', 'W/m²', 'Gt CO2', 'm² s⁻²']
    """
    for spelling, symbol in _SYMBOLS.items():
        units = re.sub(rf"\b{spelling}(?![a-z_])", symbol, units, flags=re.IGNORECASE)
    units = _POWER_OF_A_MEASURE.sub(lambda power: power[1] + power[2].translate(_RAISED), units)
    return re.sub(r"^([^\W\d]+)[ .]([^\W\d⁻¹²³]+)⁻¹$", r"\1/\2", typeset(units))


def distance_name(distance: float, units: str) -> str:
    """Such as "60 km" for 60,000 meters."""
    if (units := abbreviated(units)) == "m" and abs(distance) >= 1000:
        return f"{short(distance / 1000)} km"
    if units == "days" and abs(distance) >= 1000:
        return f"{short(distance / 365.25, 2)} years"
    return with_units(short(distance), "°" if units.startswith("degree") else units)
