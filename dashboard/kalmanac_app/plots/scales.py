"""Round ticks, and the axes and colour bars that show an output in its raw units."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats
from kalmanac.study.data import Parameter
from kalmanac.study.number_text import number, round_to_error, short
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots.drawing import AxisSpec, ColourBar, Ticks, spanning
from kalmanac_app.plots.palette import Scale
from kalmanac_app.plots.room import Limits

# As shares of a colour bar: how far beyond it a value counts, and how near two ticks can be
_BEYOND, _TOO_CLOSE = 0.03, 0.09


def round_step(least: float) -> float:
    """The smallest 1, 2 or 5 times a power of ten that is at least `least`."""
    decade = 10 ** np.floor(np.log10(least))
    return float(next(s * decade for s in (1, 2, 5, 10) if s * decade >= least * (1 - 1e-9)))


def round_values(limits: Limits, most: int = 6) -> Floats:
    """Up to `most` evenly spaced round numbers within the limits, as many as can be."""
    low, high = limits
    step = round_step((high - low) / (most + 1))
    while len(counts := np.arange(np.ceil(low / step - 1e-9), high / step + 1e-9)) > most:
        step = round_step(1.01 * step)
    return counts * step + 0.0


def ticks_within(limits: Limits, is_log: bool = False, most: int = 6) -> Ticks:
    """If `is_log`, the limits and the ticks' places are logarithms, and their names are not."""
    if not is_log:
        return tuple((float(at), short(at, 10)) for at in round_values(limits, most))
    decades = round_values(limits, most)
    values = 10.0 ** decades[decades % 1 == 0]
    for multiples in ([1, 3], [1, 2, 5]):
        if len(values) < 3:
            values = np.outer(10.0 ** np.arange(np.floor(limits[0]), limits[1]), multiples).ravel()
            values = values[(np.log10(values) >= limits[0]) & (np.log10(values) <= limits[1])]
    for count in (most, most + 2):
        if len(values) < 3:
            values = round_values((10 ** limits[0], 10 ** limits[1]), count)
    return tuple((float(np.log10(value)), short(value, 10)) for value in values)


def value_axis(quantity: Quantity, limits: Limits) -> AxisSpec:
    """An axis for values in working units."""
    return AxisSpec(
        quantity.title, limits, ticks=ticks_within(limits, True) if quantity.is_log else None
    )


def parameter_limits(values: Floats, is_log: bool, margin: float = 0.05) -> Limits:
    """As `spanning`, with the margins on the scale on which the parameter is drawn."""
    if not is_log:
        return spanning(values, margin=margin)
    low, high = spanning(np.log(values[values > 0]), margin=margin)
    return float(np.exp(low)), float(np.exp(high))


def parameter_axis(parameter: Parameter, values: Floats, margin: float = 0.05) -> AxisSpec:
    limits = parameter_limits(values, parameter.log, margin)
    if not parameter.log:
        return AxisSpec(parameter.axis_label, limits)
    ticks = ticks_within(tuple(np.log10(limits)), is_log=True, most=5)
    named = tuple((10**at, name) for at, name in ticks)
    return AxisSpec(parameter.axis_label, limits, log=True, ticks=named)


def plain_bar(label: str, limits: Limits, scale: Scale, units: str = "") -> ColourBar:
    return ColourBar(Quantity(label, units).title, limits, scale, ticks_within(limits), units)


def level_bar(quantity: Quantity, values: Floats, scale: Scale = "level") -> ColourBar:
    """Limits that ignore the most extreme cells. If some are far higher, it may end at a tick."""
    low, high = spanning(np.quantile(_sample(values), [0.002, 0.998]), margin=0)
    ticks = ticks_within((low, high), quantity.is_log)
    is_open = np.fmax.reduce(values, axis=None, initial=high) - high > _BEYOND * (high - low)
    if ticks and is_open and high - ticks[-1][0] < _TOO_CLOSE * (high - low):
        high = ticks[-1][0]
    return ColourBar(quantity.title, (low, high), scale, ticks, quantity.units, quantity.is_log)


def difference_bar(
    quantity: Quantity, values: Floats, suffix: str = "", least: float = 0
) -> ColourBar:
    """Centred on no difference, and out to at `least` so much. One of logarithms is a ratio."""
    reach = max(float(np.quantile(np.abs(_sample(values)), 0.99)), least) or 1.0
    if not quantity.is_log:
        return plain_bar(quantity.label + suffix, (-reach, reach), "difference", quantity.units)
    ticks = ticks_within((-reach, reach), is_log=True)
    return ColourBar(
        f"{quantity.label}{suffix} (ratio)", (-reach, reach), "difference", ticks, "×", True
    )


def with_open_ends(bar: ColourBar, values: ArrayLike) -> ColourBar:
    """Marks an end of the bar with ≤ or ≥ if some of the `values` lie well beyond it."""
    ticks, span = bar.ticks, bar.limits[1] - bar.limits[0]
    extremes = (f.reduce(values, axis=None, initial=np.nan) for f in (np.fmin, np.fmax))
    for sign, outward, end, extreme in zip("≤≥", (-1, 1), bar.limits, extremes, strict=True):
        if outward * (extreme - end) > _BEYOND * span:
            name = number(10**end, 2) if bar.is_log else round_to_error(end, span)
            name = dict(ticks).get(end, name)
            clear = [tick for tick in ticks if abs(tick[0] - end) > _TOO_CLOSE * span]
            ticks = tuple(sorted([*clear, (end, f"{sign}{name}")]))
    return replace(bar, ticks=ticks)


def shown_errors(quantity: Quantity, sds: Floats) -> Floats:
    """The sds as they are drawn, in `error_units`."""
    return 100 * (10 ** np.minimum(sds, 30) - 1) if quantity.is_log else sds


def error_units(quantity: Quantity) -> str:
    return "%" if quantity.is_log else quantity.units


def error_bar(quantity: Quantity, errors: Floats, label: str = "") -> ColourBar:
    """For `shown_errors`. One error everywhere takes the middle colour."""
    errors = _sample(errors)
    top = float(np.quantile(errors, 0.98 if quantity.is_log else 0.995))
    limits = (0, (top if np.ptp(errors) else 2 * top) or 1)
    return plain_bar(label or f"sd of {quantity.label}", limits, "spread", error_units(quantity))


def _sample(values: Floats) -> Floats:
    known = values[np.isfinite(values)]
    return known[:: max(1, known.size // 50_000)] if known.size else np.zeros(1)
