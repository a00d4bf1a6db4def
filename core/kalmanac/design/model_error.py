"""How wrong a model is at each place on its map, judged by observations of that map."""

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, blocks

_NEIGHBOURS, _STAND_INS = 16, 20


def local_model_variance(
    predicted: Floats, observed: Floats, error_variance: Floats, places: Floats, cells: Floats
) -> Floats:
    """Return the variance (p,) of the model's own error at each cell.

    It is the best run's mean squared misfit over the nearest observations, less what a perfect
    model would show. That is the measurement error, and the gap that remains because no run has
    just the true parameters. The gap is found by letting runs play the truth.

    Args:
        predicted: What each run predicts for the observations (m, n).
        observed: The observations (n,).
        error_variance: Their measurement error variances (n,).
        places: Their positions (n, k).
        cells: The positions (p, k) at which the variance is wanted.
    """

    def squared_misfit(truth: Floats, runs: Floats) -> Floats:
        squares = (runs - truth) ** 2
        return squares[squares.sum(axis=1).argmin()]

    stand_ins = np.unique(np.linspace(0, len(predicted) - 1, _STAND_INS).astype(np.intp))
    gaps = [squared_misfit(predicted[run], np.delete(predicted, run, axis=0)) for run in stand_ins]
    if_perfect = error_variance + np.mean(gaps, axis=0)
    excess = squared_misfit(observed, predicted) - if_perfect
    # Precise observations say most about the whole map, but none may decide it alone.
    weights = 1 / (if_perfect + np.median(if_perfect) + np.abs(excess).mean()) ** 2
    overall = max(float(weights @ excess / weights.sum()), 0.0)
    variance, tree, count = np.zeros(len(cells)), KDTree(places), min(_NEIGHBOURS, len(places))
    for part in blocks(len(cells), count) if overall else ():
        near = tree.query(cells[part], k=list(range(1, count + 1)))[1]
        # Where the observations are too noisy to show the local error, the whole map's stands in.
        doubt = 2 * ((if_perfect[near] / overall) ** 2).mean(axis=1) / count
        variance[part] = overall + (excess[near].mean(axis=1).clip(0) - overall) / (1 + doubt)
    return variance
