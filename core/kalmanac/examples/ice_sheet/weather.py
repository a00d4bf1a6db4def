"""Random, spatially correlated departures from the mean precipitation."""

from collections.abc import Sequence

import numpy as np

from kalmanac.examples.ice_sheet.domain import NX, NY
from kalmanac.examples.ice_sheet.numerics import Array

WEATHER = 0.2  # sd of log precipitation in the example's noisy runs
RANGE_CELLS = 3  # where the correlation has fallen to 1/e


def _smoother(cells: int) -> Array:
    """Map white noise to a line of unit variance; the padding keeps the edges like the middle."""
    sources = np.arange(-2 * RANGE_CELLS, cells + 2 * RANGE_CELLS)
    kernel = np.exp(-2.0 * ((np.arange(cells)[:, None] - sources) / RANGE_CELLS) ** 2)
    return kernel / np.linalg.norm(kernel, axis=1, keepdims=True)


_ALONG_Y, _ALONG_X = _smoother(NY), _smoother(NX)


def weather_stream(seed: int | np.random.SeedSequence, row: int) -> np.random.Generator:
    """Return the random generator for the run in `row`, derived from `seed`.

    `SeedSequence.spawn` is avoided because it would alter the caller's seed.
    """
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    child = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, row))
    return np.random.default_rng(child)


def precipitation_factor(strength: float, streams: Sequence[np.random.Generator]) -> Array:
    """Draw a log-normal factor (y, x, run) with mean 1, so that snowfall is never negative.

    `strength` is the sd of its logarithm, and `streams` holds one generator for each run.
    """
    shape = (_ALONG_Y.shape[1], _ALONG_X.shape[1])
    fields = [_ALONG_Y @ stream.standard_normal(shape) @ _ALONG_X.T for stream in streams]
    return np.exp(strength * np.stack(fields, axis=-1) - strength**2 / 2)
