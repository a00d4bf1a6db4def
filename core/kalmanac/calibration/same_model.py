"""Whether a later stage's runs come from the model that made the first ones."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.ensemble import Ensemble

# Outputs may be rounded, or solved to a tolerance, by this share of their spread.
_LEAST_SCATTER = 0.02


def departure(first: Ensemble, later: Ensemble) -> float:
    """How far the typical later run lies from a straight line through the first runs.

    It is in units of the first runs' own scatter about that line, so about 1 for the same model,
    however curved or noisy. Runs beyond the first ones are not judged, and without others it is 0.
    """
    (m, d), scale = first.parameters.shape, first.parameters.std(axis=0) + np.finfo(float).tiny
    old, new = ((runs.parameters - first.parameter_mean) / scale for runs in (first, later))
    inverse = np.linalg.pinv(old, 1e-8)
    slopes = inverse @ (first.outputs - first.output_mean)

    def misses(runs: Ensemble, parameters: Floats) -> Floats:
        return runs.outputs - first.output_mean - parameters @ slopes

    scatter = (misses(first, old) ** 2).sum(axis=0) / (m - d - 1)
    scatter += _LEAST_SCATTER**2 * first.output_variance
    reach = [((parameters @ inverse) ** 2).sum(axis=1) for parameters in (old, new)]
    is_inside, varies = reach[1] <= reach[0].max(), first.output_variance > 0
    if not (is_inside.any() and varies.any()):
        return 0.0
    squares = misses(later, new)[np.ix_(is_inside, varies)] ** 2 / scatter[varies]
    return float(np.sqrt(np.median(squares.mean(axis=1))))
