"""How wrong a model is at each place on its map, judged by observations of that map."""

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, blocks, evenly_spaced
from kalmanac.inference.ensemble import Ensemble

# A neighbour's weight falls by e every 8 neighbours, so they are worth 16 equal ones. On
# Greenland this predicts a left-out cell's misfit better than a flat mean of 12, 16 or 24 does.
_WEIGHTS = np.exp(-np.arange(48) / 8)
_STAND_INS = 20
# The runs are sparse if the usual gap to the nearest run is this share of the usual misfit,
# both squared.
_SPARSE_FROM = 0.02
# With fewer observations, moving the best run would fit the model's error away.
_OBSERVATIONS_PER_PARAMETER = 4


def local_model_variance(
    runs: Ensemble, observed: Floats, error_variance: Floats, places: Floats, cells: Floats
) -> Floats:
    """Return the variance (p,) of the model's own error at each cell.

    It is the best run's squared misfit, averaged over the nearest observations, less what a perfect
    model would show. Only the typical size of that is taken off. An imprecise observation cannot
    show that the model is right, and the search would go straight to any place that seemed so.
    The result is zero everywhere if a perfect model could have given the whole misfit.

    Args:
        runs: The runs' parameters, and what they predict for the observations (m, n).
        observed: The observations (n,).
        error_variance: Their measurement error variances (n,).
        places: Their positions (n, k).
        cells: The positions (p, k) at which the variance is wanted.
    """
    squares, gaps = _squared_misfits(runs, observed)
    if_perfect = error_variance + gaps.mean(axis=0)
    precision = 1 / (error_variance + gaps.mean())
    by_chance = np.hypot((gaps @ precision).std(), np.sqrt(2 * len(observed)))
    variance, tree = np.zeros(len(cells)), KDTree(places)
    if (squares - if_perfect) @ precision < 2 * by_chance:
        return variance
    if_perfect = np.minimum(if_perfect, np.median(if_perfect))
    excess = squares - if_perfect
    weights = _WEIGHTS[: len(places)] / _WEIGHTS[: len(places)].sum()
    for part in blocks(len(cells), len(weights)):
        near = tree.query(cells[part], k=list(range(1, len(weights) + 1)))[1]
        # An error below this cannot be seen in the neighbours' noise, and so is not ruled out.
        unseen = np.minimum(np.sqrt(2 * if_perfect[near] ** 2 @ weights**2), max(excess.mean(), 0))
        variance[part] = np.maximum(excess[near] @ weights, unseen)
    return variance


def _squared_misfits(runs: Ensemble, observed: Floats) -> tuple[Floats, Floats]:
    """Return the best run's squared misfits (n,), and the same (k, n) when runs play the truth.

    Where runs are sparse, much of the misfit is only that none has the right parameters. The best
    run is then moved along the regression to the best parameters within the runs' range.
    Otherwise the gap between runs is too small to matter, and is given as zero.
    """
    (m, d), n = runs.parameters.shape, len(observed)

    def nearest(truth: Floats, without: int) -> tuple[int, Floats]:
        distances = ((runs.outputs - truth) ** 2).sum(axis=1)
        best = int(np.where(np.arange(m) == without, np.inf, distances).argmin())
        return best, truth - runs.outputs[best]

    stand_ins = evenly_spaced(m, _STAND_INS)
    found = [nearest(observed, -1), *(nearest(runs.outputs[run], run) for run in stand_ins)]
    squares = np.array([misfit**2 for _, misfit in found])
    if np.median(squares[1:]) < _SPARSE_FROM * np.median(squares[0]):
        return squares[0], np.zeros((1, n))
    if n >= _OBSERVATIONS_PER_PARAMETER * d > 0:
        z = runs.parameter_root / np.linalg.norm(runs.parameter_root, axis=0)
        slopes = np.linalg.lstsq(z, runs.outputs - runs.output_mean)[0]
        # The solver's tolerances are absolute, so it is given numbers without units.
        unit = np.abs(slopes).max() or 1
        # A few runs fall short of the ends of the range that they were drawn from.
        from scipy.optimize import lsq_linear

        low, high = np.array([z.min(axis=0), z.max(axis=0)]) + np.ptp(z, axis=0) * [[-3], [3]] / m
        for row, (best, misfit) in zip(squares, found, strict=True):
            room = (low - z[best], high - z[best])
            step = lsq_linear(slopes.T / unit, misfit / unit, room, method="bvls").x
            row[:] = (misfit - step @ slopes) ** 2 * n / (n - d)
    return squares[0], squares[1:]
