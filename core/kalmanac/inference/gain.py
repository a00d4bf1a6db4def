"""The Kalman gain, factorised in the space of the runs so that no large matrix is formed."""

import numpy as np
from scipy.linalg import svd

from kalmanac.arrays import Floats

_GRADED = 1e5
# Squaring Y loses as many digits as this ratio of its eigenvalues has.
SAFE_TO_SQUARE = 1e6


class Gain:
    """The update implied by Y (m, n): the runs' whitened predictions, centred, over √(m − 1).

    With Y = U s Vᵀ, any quantity with scaled anomalies A (m, k) has gain Aᵀ U s/(1 + s²) Vᵀ.
    Nothing is subtracted on the way, so errors may be tiny beside the spread.
    """

    def __init__(self, predictions: Floats) -> None:
        self._predictions = predictions
        self._directions, self._sizes, self._patterns = _from_gram(predictions) or _from_svd(
            predictions
        )
        self._kept = 1 / np.hypot(1, self._sizes)
        self._response = self._sizes * self._kept**2

    def shift(self, misfits: Floats, root: Floats) -> Floats:
        """K times whitened misfits (..., n), for the quantity with scaled anomalies `root`."""
        return (self._along(misfits) * self._response) @ (self._directions.T @ root)

    def shrink(self, root: Floats) -> Floats:
        """Scaled anomalies with the posterior covariance, by the symmetric square root."""
        along = self._directions.T @ root
        unseen = root - self._directions @ along
        # Projected twice: round-off left along the directions would rival a tiny posterior sd.
        remainder = self._kept[:, None] * along - self._directions.T @ unseen
        return unseen + self._directions @ remainder

    def posterior_root(self, root: Floats) -> Floats:
        """Any matrix whose square is the posterior covariance."""
        return self.shrink(root)

    def perturbed(self, misfit: Floats, draws: np.random.Generator) -> Floats:
        """K (y_k − H η_k) for each run, as weights (m, r) for `moved`."""
        m, n = self._predictions.shape
        # Only a perturbation's part along V counts, and that is standard normal however it is
        # drawn. Drawn by observation, adding one leaves the others' perturbations as they were.
        normal = draws.standard_normal((min(m, n), m)).T
        noise = self._along(normal) if n < m else normal @ self._directions
        return (
            self._along(misfit) + noise - np.sqrt(m - 1) * self._directions * self._sizes
        ) * self._response

    def moved(self, weights: Floats, values: Floats) -> Floats:
        """The runs' values (m, k) after the `perturbed` update."""
        m, k = values.shape
        directions = (self._directions - self._directions.mean(axis=0)).T / np.sqrt(m - 1)
        if k > 4 * m:
            # One product with an m × m matrix, and no temporary the size of the values
            return (np.eye(m) + weights @ directions) @ values
        return values + weights @ (directions @ (values - values[0]))

    def distance(self, misfit: Floats) -> float:
        """misfitᵀ (YᵀY + I)⁻¹ misfit."""
        along = self._along(misfit)
        if self._patterns is None:
            reached = self._directions @ (along / self._sizes) @ self._predictions
        else:
            reached = self._patterns @ along
        return float(((misfit - reached) ** 2).sum() + ((along * self._kept) ** 2).sum())

    def _along(self, misfits: Floats) -> Floats:
        """misfits V. With more observations than runs, V itself is too large to be worth making."""
        if self._patterns is None:
            return misfits @ self._predictions.T @ self._directions / self._sizes
        return misfits @ self._patterns


def _from_gram(predictions: Floats) -> tuple[Floats, Floats, Floats | None] | None:
    """U, s and V from the smaller of YYᵀ and YᵀY: several times faster, where it is accurate."""
    m, n = predictions.shape
    gram = predictions.T @ predictions if n < m else predictions @ predictions.T
    if not np.isfinite(total := np.trace(gram)):
        return None
    if n >= m:
        # Centring leaves one direction empty. Nothing centred lies along it, so any size will do.
        gram += total / m**2
    squares, vectors = np.linalg.eigh(gram)
    if squares[0] * SAFE_TO_SQUARE <= squares[-1]:
        return None
    sizes = np.sqrt(squares)
    return (predictions @ (vectors / sizes), sizes, vectors) if n < m else (vectors, sizes, None)


def _from_svd(predictions: Floats) -> tuple[Floats, Floats, Floats]:
    # Largest first, which keeps weak observations accurate beside very precise ones
    sizes = np.linalg.norm(predictions, axis=0)
    order = np.argsort(-sizes)
    # The faster driver is accurate only relative to the largest singular value.
    driver = "gesvd" if sizes.max() > _GRADED * max(sizes.min(), 1) else "gesdd"
    v, s, u = svd(
        predictions[:, order].T,
        full_matrices=False,
        overwrite_a=True,
        check_finite=False,
        lapack_driver=driver,
    )
    return u.T, s, v[np.argsort(order)]
