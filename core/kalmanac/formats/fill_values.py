"""Detecting fill values, such as −9999, that a file uses without declaring them."""

import numpy as np

from kalmanac.arrays import Floats

_USUAL = np.array(
    [-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768, -2e9]
    + [sign * size for size in (1e20, 1e30, 1e35, 1e36, 9.99e33, 9.96921e36) for sign in (1, -1)]
)


def blank_fill_values(values: Floats, scale: float = 1.0, offset: float = 0.0) -> list[float]:
    """Replace undeclared fill values with NaN, in place.

    A common fill value counts as one only if it is the smallest or largest value, and either lies
    well apart from the rest or has the opposite sign to all of them.

    Args:
        values: The array to change, of any shape.
        scale: The `scale_factor` of packed NetCDF data, which also scaled any fill value.
        offset: The `add_offset` of packed NetCDF data.

    Returns:
        The fill values that were found and replaced.
    """
    found = []
    for extreme in (np.fmin, np.fmax):
        end = float(extreme.reduce(values, axis=None))
        if np.isclose(end, np.r_[_USUAL, _USUAL * scale + offset], rtol=1e-6, atol=0).any():
            is_fill = values == end
            low, high = (
                f.reduce(values, axis=None, where=~is_fill, initial=np.nan)
                for f in (np.fmin, np.fmax)
            )
            if (
                not min(abs(end - low), abs(end - high)) < 0.25 * (high - low)
                or end * low < 0 > end * high
            ):
                values[is_fill] = np.nan
                found.append(end)
    return found
