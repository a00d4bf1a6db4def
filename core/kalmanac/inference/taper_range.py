"""Choosing the taper range from the runs themselves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from kalmanac.arrays import Floats, Indices, is_constant
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.folds import contiguous_folds
from kalmanac.inference.taper import Kernel, correlation
from kalmanac.problems import KalmanacError

_SUBSETS, _SUBSET_SIZE = 48, 12
_RANGES_PER_DECADE = 5
_LIKELIHOOD_OUTPUTS = (300, 1200)


@dataclass(frozen=True, eq=False)
class RangeScores:
    """The left-out runs' log density per site for each range. The last range is infinite."""

    ranges: Floats
    scores: Floats

    @property
    def best(self) -> float | None:
        """The best range, or None where no taper does best."""
        best = self.ranges[::-1][self.scores[::-1].argmax()]
        return float(best) if np.isfinite(best) else None


def candidate_ranges(positions: Floats) -> Floats:
    """Round ranges, from about half the outputs' spacing to a hundred times their extent."""
    distinct = np.unique(positions[:: max(1, len(positions) // 20_000)], axis=0)
    if len(distinct) < 2:
        raise KalmanacError("A taper needs outputs at two or more positions.")
    spacing = np.median(KDTree(distinct).query(distinct[:2000], k=2)[0][:, 1])
    extent = np.linalg.norm(np.ptp(distinct, axis=0))
    low, high = np.log10([spacing / 2, extent * 100]) * _RANGES_PER_DECADE
    exact = 10 ** (np.arange(np.floor(low), np.ceil(high) + 1) / _RANGES_PER_DECADE)
    return np.array([float(f"{value:.2g}") for value in exact])


def score_ranges(
    ensemble: Ensemble,
    positions: Floats,
    error_variance: Floats | float,
    *,
    kernel: Kernel = "exponential",
) -> RangeScores:
    """Leave runs out, refit, and score their residuals under C(r) + Σy on small sets of sites.

    `positions` is (p, k); `error_variance` is one number, or one per output.
    """
    m, d = ensemble.parameters.shape
    if m <= d + 2:
        raise KalmanacError(
            f"Estimating the taper range for {d} parameters needs at least {d + 3} runs, not "
            f"{m}. Give a range, or use no taper."
        )
    usable = _usable(ensemble, positions)
    # The subsets belong to the method, not to the user's seed: one study has one estimate.
    rng = np.random.default_rng(0)
    size = min(_SUBSET_SIZE, len(usable))
    subsets = np.array([rng.choice(usable, size, replace=False) for _ in range(_SUBSETS)])
    ranges = np.append(candidate_ranges(positions[usable]), np.inf)
    distance = np.array([cdist(positions[sites], positions[sites]) for sites in subsets])
    damping = correlation(distance / ranges[:, None, None, None], kernel)
    noise = np.broadcast_to(error_variance, len(positions))[subsets][..., None] * np.eye(size)

    sampled = Ensemble(ensemble.parameters, ensemble.outputs[:, subsets.ravel()])
    scores = np.zeros(len(ranges))
    for kept, left_out in contiguous_folds(m, d):
        fit = sampled.take(kept)
        predicted = (
            fit.output_mean + (sampled.parameters[left_out] - fit.parameter_mean) @ fit.slopes
        )
        misses = (sampled.outputs[left_out] - predicted).T.reshape(_SUBSETS, size, -1)
        root = fit.regression.residuals.reshape(_SUBSETS, size, -1)
        sample = root @ root.mT
        # A relative floor keeps errors far below round-off from breaking the factorisation.
        scores += _log_density(sample * (damping + 1e-12 * np.eye(size)) + noise, misses)
    return RangeScores(ranges, scores / (m * subsets.size))


def published_likelihood(
    ensemble: Ensemble, positions: Floats, ranges: Floats, *, kernel: Kernel = "exponential"
) -> Floats:
    """The paper's log likelihood of the runs under S ∘ R(r), per run and output.

    With more outputs than runs it has no maximum, so it is for display only. It is taken on
    a fixed sample of the outputs, and is NaN where the matrix is singular.
    """
    usable = _usable(ensemble, positions)
    size = min(len(usable), int(np.clip(2 * len(ensemble), *_LIKELIHOOD_OUTPUTS)))
    sites = np.random.default_rng(0).choice(usable, size, replace=False)
    root = ensemble.output_root(sites)
    sample, distance = root.T @ root, cdist(positions[sites], positions[sites])
    values = np.full(len(ranges), np.nan)
    for index, taper_range in enumerate(ranges):
        try:
            lower = cholesky(sample * correlation(distance / taper_range, kernel), lower=True)
        except LinAlgError:
            continue
        misfit = (solve_triangular(lower, root.T, lower=True) ** 2).sum() * (1 - 1 / len(root))
        values[index] = -(np.log(np.diag(lower)).sum() + misfit / 2) / size
    return values


def _usable(ensemble: Ensemble, positions: Floats) -> Indices:
    return np.flatnonzero(~np.isnan(positions).any(axis=1) & ~is_constant(ensemble.outputs))


def _log_density(covariance: Floats, columns: Floats) -> Floats:
    """Summed over subsets and columns, for covariances (ranges, subsets, n, n)."""
    lower = np.linalg.cholesky(covariance)
    white = np.empty(lower.shape[:-1] + columns.shape[-1:])
    # Forward substitution across the whole stack; NumPy has no batched triangular solver.
    for row in range(lower.shape[-1]):
        known = (lower[..., row : row + 1, :row] @ white[..., :row, :])[..., 0, :]
        white[..., row, :] = (columns[:, row] - known) / lower[..., row, row, None]
    log_sd = np.log(np.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=(1, 2))
    return -columns.shape[-1] * log_sd - (white**2).sum(axis=(1, 2, 3)) / 2
