"""Array types and checks shared by the whole library."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalmanac.messages import KalmanacError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

Progress = Callable[[float], None]
"""Told the fraction of a long job that is done. It may raise to cancel the job."""

_BLOCK_ELEMENTS = 2_000_000
_ROUND_OFF = 64 * np.finfo(float).eps


def ignore_progress(fraction: float) -> None:
    """The default `Progress`."""


def share_of(progress: Progress, start: float, stop: float) -> Progress:
    """The progress of a step that fills `start` to `stop` of a longer job."""
    return lambda fraction: progress(start + (stop - start) * fraction)


def finite(values: ArrayLike, what: str) -> Floats:
    """`values` as floats, or an error that points at the first NaN or infinity."""
    array = np.asarray(values, dtype=float)
    # A dot product reads a large array several times faster than a test of each entry.
    is_sound = array.flags.c_contiguous and np.isfinite(np.vdot(array, array))
    if not is_sound and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        raise KalmanacError(
            f"{what} must be finite, but entry {place.tolist()} is "
            f"{np.atleast_1d(array)[tuple(place)]}. Mend it or leave it out."
        )
    return array


def is_constant(columns: Floats) -> Mask:
    """Which columns vary by no more than round-off, relative to their own size."""
    low, high = columns.min(axis=0), columns.max(axis=0)
    return high - low <= _ROUND_OFF * np.maximum(np.abs(low), np.abs(high))


def blocks(length: int, width: int) -> Iterator[slice]:
    """Slices of `length` items, few enough that `width` numbers for each fit in 16 MB."""
    step = max(1, _BLOCK_ELEMENTS // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def cache_blocks(length: int, width: int) -> Iterator[slice]:
    """As `blocks`, but small enough that several passes over one stay in the processor's cache."""
    return blocks(length, 32 * width)
