"""Whether the runs' outputs follow their parameters at all, as they do not in a wrong pairing."""

import numpy as np

from kalmanac.arrays import Floats, evenly_spaced
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.significance import SIGNIFICANCE, by_chance

_MOST_OUTPUTS, _PATTERNS = 300, 5
_FEWEST_SPARE_RUNS = 10


def seem_unrelated(runs: Ensemble, picked_from: int = 0) -> bool:
    """Whether the parameters explain no more of the outputs than chance would.

    A sample of the outputs and their leading patterns each get an F test, with Bonferroni's
    correction. It is on the parameters, and again with their squares if the runs allow. With few
    runs to spare nothing can be said, and the answer is False.

    Args:
        runs: The parameters and the outputs.
        picked_from: If these outputs were picked as the most telling, how many there were in all.
    """
    (m, d), varying = runs.parameters.shape, np.flatnonzero(runs.varies)
    if not (d and len(varying)) or m - d - 1 < _FEWEST_SPARE_RUNS:
        return False
    outputs = _standardised(runs.outputs_at(varying[evenly_spaced(len(varying), _MOST_OUTPUTS)]))
    patterns = np.linalg.svd(outputs, full_matrices=False)[0][:, :_PATTERNS]
    tested, theta = _standardised(np.c_[outputs, patterns]), _standardised(runs.parameters)
    fits = [theta, *[np.c_[theta, theta**2]] * (m - 2 * d - 1 >= _FEWEST_SPARE_RUNS)]
    tests = max(tested.shape[1], picked_from) * len(fits)
    for terms in fits:
        centred = terms - terms.mean(axis=0)
        slopes, _, rank, _ = np.linalg.lstsq(centred, tested)
        share = (centred @ slopes).var(axis=0).max()
        if by_chance(share, int(rank), max(1 - share, 1e-16), m - rank - 1) * tests < SIGNIFICANCE:
            return False
    return True


def _standardised(values: Floats) -> Floats:
    sd = values.std(axis=0, dtype=float)
    return (values - values.mean(axis=0, dtype=float)) / np.where(sd > 0, sd, 1)
