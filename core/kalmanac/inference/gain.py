"""The Kalman gain, factorised in the space of the runs so that no large matrix is formed."""

import numpy as np
from scipy.linalg import svd

from kalmanac.arrays import Floats

_GRADED = 1e5


class Gain:
    """The update implied by Y (m, n): the runs' whitened predictions, centred, over √(m − 1).

    With Y = U s Vᵀ, any quantity with scaled anomalies A (m, k) has gain Aᵀ U s/(1 + s²) Vᵀ.
    Nothing is squared or subtracted on the way, so errors may be tiny beside the spread.
    """

    def __init__(self, predictions: Floats) -> None:
        # Largest first, which keeps weak observations accurate beside very precise ones
        sizes = np.linalg.norm(predictions, axis=0)
        order = np.argsort(-sizes)
        # The faster driver is accurate only relative to the largest singular value.
        graded = sizes.max() > _GRADED * max(sizes.min(), 1)
        v, s, u = svd(
            predictions[:, order].T,
            full_matrices=False,
            check_finite=False,
            lapack_driver="gesvd" if graded else "gesdd",
        )
        self._directions = u.T
        self._patterns = v[np.argsort(order)]
        self._kept = 1 / np.hypot(1, s)
        self._response = s * self._kept**2

    def shift(self, misfits: Floats, root: Floats) -> Floats:
        """K times whitened misfits (..., n), for the quantity with scaled anomalies `root`."""
        return (misfits @ self._patterns * self._response) @ (self._directions.T @ root)

    def shrink(self, root: Floats) -> Floats:
        """Scaled anomalies with the posterior covariance, by the symmetric square root."""
        along = self._directions.T @ root
        unseen = root - self._directions @ along
        # Projected twice: round-off left along the directions would rival a tiny posterior sd.
        remainder = self._kept[:, None] * along - self._directions.T @ unseen
        return unseen + self._directions @ remainder

    def distance(self, misfit: Floats) -> float:
        """misfitᵀ (YᵀY + I)⁻¹ misfit."""
        along = misfit @ self._patterns
        return float(
            ((misfit - self._patterns @ along) ** 2).sum() + ((along * self._kept) ** 2).sum()
        )
