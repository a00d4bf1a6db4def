"""The Kalman gain from one Cholesky factor: the quickest way where observations are few."""

import math

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dtrtri

from kalmanac.arrays import Floats
from kalmanac.inference.gain import SAFE_TO_SQUARE

# The largest ratio of an output's spread to its error before round-off shows in the posterior sd
_LARGEST_SIGNAL = 3e4


class DirectGain:
    """The Kalman gain K = Aᵀ Y (YᵀY + I)⁻¹ L⁻¹, with the n × n inverse formed explicitly.

    See `Gain` for the notation and for the methods, which give the same results here. There is no
    `shrink`, so this class cannot serve the square-root update. Build it with `where_accurate`.

    Args:
        predictions: Y (m, n).
        inverse: (YᵀY + I)⁻¹ (n, n).
    """

    def __init__(self, predictions: Floats, inverse: Floats) -> None:
        self._predictions, self._inverse = predictions, inverse

    @classmethod
    def where_accurate(cls, predictions: Floats) -> "DirectGain | None":
        """Return the gain for Y (m, n), or None if n ≥ m or YᵀY + I is poorly conditioned."""
        m, n = predictions.shape
        if n >= m:
            return None
        total = predictions.T @ predictions
        total.flat[:: n + 1] += 1
        # No eigenvalue is below 1, so the trace is an upper bound on the condition number.
        if not (total.trace() < SAFE_TO_SQUARE or _is_well_conditioned(total)):
            return None
        root = dtrtri(dpotrf(total)[0])[0]
        return cls(predictions, root @ root.T)

    def shift(self, misfits: Floats, root: Floats) -> Floats:
        """Return the changes (..., k) in the mean for whitened misfits (..., n); see `Gain`."""
        return misfits @ self._inverse @ self._predictions.T @ root

    def posterior_root(self, root: Floats) -> Floats:
        """Return Z (m + n, k) such that ZᵀZ = Σpost, for scaled anomalies A (m, k).

        With G = (YᵀY + I)⁻¹ YᵀA, Joseph's form is Σpost = (A − Y G)ᵀ (A − Y G) + GᵀG, which
        expands to the textbook AᵀA − Aᵀ Y G. Z stacks A − Y G on G.
        """
        # In Joseph's form, round-off in the gain has no first-order effect.
        gain = self._gain(root)
        return np.vstack([root - self._predictions @ gain, gain])

    def perturbed(self, misfit: Floats, draws: np.random.Generator) -> Floats:
        """Draw the whitened innovations y_k − H η_k over √(m − 1), as weights (m, n) for `moved`.

        The arguments are those of `Gain.perturbed`.
        """
        m, n = self._predictions.shape
        misfits = misfit + draws.standard_normal((n, m)).T
        misfits /= math.sqrt(m - 1)
        misfits -= self._predictions
        return misfits

    def moved(self, weights: Floats, values: Floats) -> Floats:
        """Return the runs' values (m, k) moved by the weights from `perturbed`; see `Gain`."""
        # Y is centred, so subtracting any one run has the same effect as subtracting the mean.
        moved = values - values[0]
        np.matmul(weights, self._gain(moved), out=moved)
        moved += values
        return moved

    def distance(self, misfit: Floats) -> float:
        """Return misfitᵀ (YᵀY + I)⁻¹ misfit for a whitened misfit (n,)."""
        return float(misfit @ self._inverse @ misfit)

    def _gain(self, anomalies: Floats) -> Floats:
        """Return (YᵀY + I)⁻¹ YᵀA (n, k), the transposed gain for whitened misfits."""
        return self._inverse @ (self._predictions.T @ anomalies)


def _is_well_conditioned(total: Floats) -> bool:
    """Return whether YᵀY + I can be inverted accurately through its Cholesky factor.

    The matrix is first scaled to a unit diagonal, because observations that only differ in
    precision cost the factorisation no accuracy.
    """
    sd = np.sqrt(total.diagonal())
    if not sd.max() < _LARGEST_SIGNAL:
        return False
    scaled = total / sd / sd[:, None]
    factor, failed = dpotrf(scaled)
    return not failed and dpocon(factor, np.abs(scaled).sum(axis=0).max())[0] * SAFE_TO_SQUARE > 1
