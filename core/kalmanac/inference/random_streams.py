"""Independent random streams from one seed."""

from enum import IntEnum

import numpy as np

from kalmanac.messages import KalmanacError


class Stream(IntEnum):
    """What a stream is for. Stored seeds rely on these numbers, so they never change."""

    PRIOR = 0
    PERTURBATIONS = 1
    MODEL = 2
    MEASUREMENT = 3
    SEARCH = 4
    DISPLAY = 5
    CHAINS = 6
    RESAMPLING = 7


def generator(seed: int, stream: Stream, step: int = 0) -> np.random.Generator:
    """Return a random generator that gives the same draws whenever the arguments are the same.

    Reusing the draws makes results change smoothly when a setting, such as an error, changes.

    Args:
        seed: The user's seed, zero or more.
        stream: What the draws are for. Different streams are independent.
        step: The index of an independent substream, such as the stage of a calibration.
    """
    if seed < 0:
        raise KalmanacError(f"The seed must be zero or more, not {seed}.")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, step)))
