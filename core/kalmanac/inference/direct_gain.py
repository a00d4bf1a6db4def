"""The Kalman gain from one Cholesky factor: the quickest way where observations are few."""

import math

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dtrtri

from kalmanac.arrays import Floats
from kalmanac.inference.gain import SAFE_TO_SQUARE

# An output's spread over its error. Beyond this, round-off would show in a tiny posterior sd.
_LARGEST_SIGNAL = 3e4


class DirectGain:
    """As `Gain`, with the same results, from `inverse` = (YᵀY + I)⁻¹."""

    def __init__(self, predictions: Floats, inverse: Floats) -> None:
        self._predictions, self._inverse = predictions, inverse

    @classmethod
    def where_accurate(cls, predictions: Floats) -> "DirectGain | None":
        m, n = predictions.shape
        if n >= m:
            return None
        total = predictions.T @ predictions
        total.flat[:: n + 1] += 1
        # No eigenvalue is below 1, so a small trace is proof enough.
        if not (total.trace() < SAFE_TO_SQUARE or _is_well_conditioned(total)):
            return None
        root = dtrtri(dpotrf(total)[0])[0]
        return cls(predictions, root @ root.T)

    def shift(self, misfits: Floats, root: Floats) -> Floats:
        return misfits @ self._inverse @ self._predictions.T @ root

    def posterior_root(self, root: Floats) -> Floats:
        # Joseph's form: a sum of squares, on which an error in the gain has no first-order effect
        gain = self._gain(root)
        return np.vstack([root - self._predictions @ gain, gain])

    def perturbed(self, misfit: Floats, draws: np.random.Generator) -> Floats:
        m, n = self._predictions.shape
        misfits = misfit + draws.standard_normal((n, m)).T
        misfits /= math.sqrt(m - 1)
        misfits -= self._predictions
        return misfits

    def moved(self, weights: Floats, values: Floats) -> Floats:
        moved = values - values[0]
        np.matmul(weights, self._gain(moved), out=moved)
        moved += values
        return moved

    def distance(self, misfit: Floats) -> float:
        return float(misfit @ self._inverse @ misfit)

    def _gain(self, anomalies: Floats) -> Floats:
        return self._inverse @ (self._predictions.T @ anomalies)


def _is_well_conditioned(total: Floats) -> bool:
    """Once scaled, as errors that merely differ in size cost a Cholesky factor no digits."""
    sd = np.sqrt(total.diagonal())
    if not sd.max() < _LARGEST_SIGNAL:
        return False
    scaled = total / sd / sd[:, None]
    factor, failed = dpotrf(scaled)
    return not failed and dpocon(factor, np.abs(scaled).sum(axis=0).max())[0] * SAFE_TO_SQUARE > 1
