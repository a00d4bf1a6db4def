"""Which runs to leave out when checking a fit."""

from collections.abc import Iterator

import numpy as np

from kalmanac.arrays import Indices

_ONE_BY_ONE_UP_TO = 40
_FOLDS = 10


def contiguous_folds(runs: int, parameters: int) -> Iterator[tuple[Indices, Indices]]:
    """Kept and left-out runs: one at a time for few runs, else in blocks.

    Blocks are contiguous because many designs make neighbouring runs near twins, and a
    shuffled fold would leave each run's twin behind to predict it.
    """
    everything = np.arange(runs)
    can_spare_a_block = runs - np.ceil(runs / _FOLDS) > parameters + 1
    count = _FOLDS if runs > _ONE_BY_ONE_UP_TO and can_spare_a_block else runs
    for left_out in np.array_split(everything, count):
        yield np.delete(everything, left_out), left_out
