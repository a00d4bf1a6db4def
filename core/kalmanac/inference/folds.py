"""Which runs to leave out when checking a fit."""

from collections.abc import Iterator

import numpy as np

from kalmanac.arrays import Indices

_ONE_BY_ONE_UP_TO = 40
_FOLDS = 10


def contiguous_folds(runs: int, parameters: int) -> Iterator[tuple[Indices, Indices]]:
    """Yield the indices of the kept and the left-out runs for each fold of a cross-validation.

    Runs are left out singly if there are at most 40, or too few to fit a regression without a
    whole block. Otherwise there are ten blocks. They are contiguous because many designs make
    neighbouring runs nearly equal, and shuffling would leave a near copy of each run in the fit.

    Args:
        runs: The number of runs m.
        parameters: The number of parameters d.
    """
    everything = np.arange(runs)
    can_spare_a_block = runs - np.ceil(runs / _FOLDS) > parameters + 1
    count = _FOLDS if runs > _ONE_BY_ONE_UP_TO and can_spare_a_block else runs
    for left_out in np.array_split(everything, count):
        yield np.delete(everything, left_out), left_out
