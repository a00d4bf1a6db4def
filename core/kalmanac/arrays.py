"""Array types and checks shared by the whole library."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalmanac.messages import KalmanacError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

Progress = Callable[[float], None]
"""A callback that receives the fraction of a long job that is done. It may raise to cancel."""

_BLOCK_ELEMENTS = 2_000_000
_ROUND_OFF = 64 * np.finfo(float).eps


def ignore_progress(fraction: float) -> None:
    """Do nothing. This is the default `Progress` callback."""


def share_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return a progress callback for one step of a longer job.

    Args:
        progress: The longer job's callback.
        start: The fraction of that job that is done when the step begins.
        stop: The fraction that is done when the step ends.
    """
    return lambda fraction: progress(start + (stop - start) * fraction)


def finite(values: ArrayLike, what: str) -> Floats:
    """Return `values` as an array of floats, having checked that all are finite.

    Args:
        values: Numbers of any shape.
        what: Their name as the subject of the error message, such as "The observations".

    Raises:
        KalmanacError: If one is NaN, infinite or masked. The message locates the first.
    """
    array = unmasked(values, what)
    # A dot product reads a large array several times faster than a test of each entry.
    is_sound = array.flags.c_contiguous and np.isfinite(np.vdot(array, array))
    if not is_sound and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        raise KalmanacError(
            f"{what} must be finite, but entry {place.tolist()} is "
            f"{np.atleast_1d(array)[tuple(place)]}. Mend it or leave it out."
        )
    return array


def unmasked(values: ArrayLike, what: str) -> Floats:
    """Return `values` as an array of floats, with NaN where NumPy masks one. See `finite`."""
    try:
        is_listed = isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values))
        if is_listed or np.ma.isMaskedArray(values):
            return np.ma.filled(np.ma.array(values, dtype=float), np.nan)
        return np.asarray(values, dtype=float)
    except (ValueError, TypeError) as error:
        raise KalmanacError(
            f"{what} must be numbers, with as many in every row, but are not: {error}"
        ) from None


def is_constant(columns: Floats) -> Mask:
    """Return a mask (k,) of the columns (m, k) that vary only by round-off, for their size."""
    low, high = columns.min(axis=0), columns.max(axis=0)
    return high - low <= _ROUND_OFF * np.maximum(np.abs(low), np.abs(high))


def evenly_spaced(length: int, most: int) -> Indices:
    """Return `most` indices spread evenly along an axis, or all of them if it is no longer.

    >>> evenly_spaced(9, 3).tolist(), evenly_spaced(2, 3).tolist()
    ([0, 4, 8], [0, 1])
    """
    return np.linspace(0, length - 1, min(length, most)).astype(np.intp)


def blocks(length: int, width: int) -> Iterator[slice]:
    """Split a long axis into slices, so that temporary arrays stay within about 16 MB.

    Args:
        length: The number of items along the axis.
        width: The number of floats needed for each item. A slice holds at least one item.
    """
    step = max(1, _BLOCK_ELEMENTS // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def cache_blocks(length: int, width: int) -> Iterator[slice]:
    """Split an axis as `blocks` does, into slices of about 0.5 MB that fit a processor's cache."""
    return blocks(length, 32 * width)
