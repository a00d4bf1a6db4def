"""Whether a later stage's runs come from the model that made the first ones."""

import numpy as np

from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.straight_line import StraightLine

# Outputs may be rounded, or solved to a tolerance, by this share of their spread.
_LEAST_SCATTER = 0.02


def departure(first: Ensemble, later: Ensemble) -> float:
    """How far the typical later run lies from a straight line through the first runs.

    The unit is the first runs' own scatter about that line, so one model gives about 1, however
    curved or noisy it is. Later runs outside the first ones' range are not judged, as the line
    says little there. If all are outside it, the answer is 0.
    """
    (m, d), line = first.parameters.shape, StraightLine(first)
    old, new = (runs.outputs - line.at(runs.parameters) for runs in (first, later))
    scatter = (old**2).sum(axis=0) / (m - d - 1) + _LEAST_SCATTER**2 * first.output_variance
    is_inside = line.leverage(later.parameters) <= line.leverage(first.parameters).max()
    varies = first.output_variance > 0
    if not (is_inside.any() and varies.any()):
        return 0.0
    squares = new[np.ix_(is_inside, varies)] ** 2 / scatter[varies]
    return float(np.sqrt(np.median(squares.mean(axis=1))))
