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
from kalmanac.messages import KalmanacError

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


class RangeTrials:
    """Runs left out and refitted, to score their residuals under C(r) + Σy on small sets of sites.

    `positions` is (p, k). Sites come first in the arrays here, so that NumPy works along subsets.
    """

    def __init__(
        self, ensemble: Ensemble, positions: Floats, kernel: Kernel = "exponential"
    ) -> None:
        m, d = ensemble.parameters.shape
        if m <= d + 2:
            raise KalmanacError(
                f"Estimating the taper range for {d} parameters needs at least {d + 3} runs, not "
                f"{m}. Give a range, or use no taper."
            )
        usable = _usable(ensemble, positions)
        # The subsets belong to the method, not to the user's seed: one study has one estimate.
        rng, size = np.random.default_rng(0), min(_SUBSET_SIZE, len(usable))
        subsets = np.array([rng.choice(usable, size, replace=False) for _ in range(_SUBSETS)])
        self.ranges, self._sites = np.append(candidate_ranges(positions[usable]), np.inf), subsets.T
        distance = np.stack([cdist(positions[sites], positions[sites]) for sites in subsets], -1)
        self._damping = correlation(distance[:, :, None] / self.ranges[:, None], kernel)
        # A relative floor keeps errors far below round-off from breaking the factorisation.
        self._damping[range(size), range(size)] += 1e-12
        sampled = Ensemble(ensemble.parameters, ensemble.outputs[:, subsets.ravel()])
        self._runs, self._folds = m, list[tuple[Floats, Floats, int]]()
        for kept, left_out in contiguous_folds(m, d):
            fit = sampled.take(kept)
            shifts = (sampled.parameters[left_out] - fit.parameter_mean) @ fit.slopes
            misses = (sampled.outputs[left_out] - fit.output_mean - shifts).reshape(
                -1, *subsets.shape
            )
            # Only the misses' sums of squares and products count, and a triangle holds those.
            triangle = np.asarray(np.linalg.qr(misses.swapaxes(0, 1), mode="r"))
            root = fit.regression.residuals.reshape(*subsets.shape, -1)
            sample, rows = (
                np.moveaxis(stack, 0, -1).copy() for stack in (root @ root.mT, triangle)
            )
            self._folds.append((sample, rows, len(left_out)))

    def scores(self, error_variance: Floats | float) -> RangeScores:
        """For one error variance, or one per output."""
        variance = np.asarray(error_variance)
        noise = variance[self._sites] if variance.ndim else np.full(len(self._sites), variance)
        total = np.sum([self._log_density(*fold, noise) for fold in self._folds], axis=0)
        return RangeScores(self.ranges, total / (self._runs * self._sites.size))

    def _log_density(self, sample: Floats, misses: Floats, runs: int, noise: Floats) -> Floats:
        """By Cholesky's recurrence, which whitens the misses too when they are further rows."""
        size = len(sample)
        lower = np.empty((size, size + len(misses), *self._damping.shape[2:]))
        for site, column in enumerate(lower):
            np.multiply(
                sample[site, site:, None], self._damping[site, site:], out=column[site:size]
            )
            column[site] += noise[site]
            column[size:] = misses[:, site, None]
            column[site:] -= np.einsum("ki...,k...->i...", lower[:site, site:], lower[:site, site])
            column[site:] /= np.sqrt(column[site])
        log_sd, white = np.log(lower[range(size), range(size)]), lower[:, size:]
        return -runs * log_sd.sum(axis=(0, 2)) - np.einsum("ijrs,ijrs->r", white, white) / 2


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
