"""The Kalman gain, factorised in the space of the runs so that no large matrix is formed."""

import numpy as np
from scipy.linalg import svd

from kalmanac.arrays import Floats

_GRADED = 1e5
# The largest condition number of YᵀY that is accepted: forming it then loses about six digits.
SAFE_TO_SQUARE = 1e6
# Up to this trace, the round-off in Y Yᵀ is negligible beside the identity.
_ROUND_OFF_BELOW_ONE = 1e10


class Gain:
    """The Kalman gain, from a singular value decomposition of the whitened predictions.

    Let L Lᵀ = Σy, let Y (m, n) be the scaled anomalies of H η times L⁻ᵀ, and let A (m, k) be the
    scaled anomalies of any quantities, such as θ. Their covariance with H η is Aᵀ Y Lᵀ, and
    H Σ Hᵀ + Σy = L (YᵀY + I) Lᵀ. With the thin decomposition Y = U s Vᵀ, the gain that follows
    Higdon et al., equation 6, and the posterior covariance of equation 5 become

        K = Aᵀ Y (YᵀY + I)⁻¹ L⁻¹ = Aᵀ U diag(s / (1 + s²)) Vᵀ L⁻¹,
        Σpost = AᵀA − Aᵀ Y (YᵀY + I)⁻¹ Yᵀ A = Aᵀ (I + Y Yᵀ)⁻¹ A.

    Σpost is computed as a sum of squares and not as a difference of covariances, so it stays
    accurate when the errors are tiny beside the runs' spread.

    `DirectGain` shares the methods `shift`, `posterior_root`, `perturbed`, `moved` and `distance`.
    In all of them a misfit is already whitened, and `root` is A.

    Args:
        predictions: Y (m, n).
    """

    def __init__(self, predictions: Floats) -> None:
        self._predictions = predictions
        # U, s and V. V is None where it is cheaper to apply it as Yᵀ U / s.
        self._directions, self._sizes, self._patterns = _from_gram(predictions) or _from_svd(
            predictions
        )
        self._shrinkage = 1 / np.hypot(1, self._sizes)
        self._response = self._sizes * self._shrinkage**2

    def shift(self, misfits: Floats, root: Floats) -> Floats:
        """Return K times the misfits: the change from the prior mean to the posterior mean.

        Args:
            misfits: Whitened misfits (..., n).
            root: The scaled anomalies (m, k) of the quantities to update.

        Returns:
            The changes (..., k).
        """
        return (self._along(misfits) * self._response) @ (self._directions.T @ root)

    def shrink(self, root: Floats) -> Floats:
        """Return (I + Y Yᵀ)^(−1/2) A, the posterior's scaled anomalies (m, k), for `root` A.

        This is the symmetric square-root update. It divides the part of A along each column of U
        by √(1 + s²), and leaves the rest as it is.
        """
        along = self._directions.T @ root
        unseen = root - self._directions @ along
        # Project twice, as the round-off left along U could rival a tiny posterior sd.
        remainder = self._shrinkage[:, None] * along - self._directions.T @ unseen
        return unseen + self._directions @ remainder

    def posterior_root(self, root: Floats) -> Floats:
        """Return a matrix Z with k columns such that ZᵀZ = Σpost, for scaled anomalies (m, k).

        Callers must not rely on the rows being runs: `shrink` promises that, and this does not.
        """
        return self.shrink(root)

    def perturbed(self, misfit: Floats, draws: np.random.Generator) -> Floats:
        """Draw the perturbed innovations y_k − H η_k of Higdon et al., equation 8.

        Whitened, run k's innovation is misfit + ε_k − √(m − 1) Y_k, with ε_k standard normal.
        Here it is also multiplied by V diag(s / (1 + s²)), the factor of K that all quantities
        share, so that one draw can move both the parameters and the outputs.

        Args:
            misfit: The whitened misfit (n,) of the prior mean.
            draws: The source of the perturbations.

        Returns:
            Weights (m, min(m, n)), which are meaningful only to this object's `moved`.
        """
        m, n = self._predictions.shape
        # Only Vᵀ ε matters, and it is standard normal, so min(m, n) draws per run are enough.
        # With n < m they are drawn by observation, so appending one keeps the others' draws.
        normal = draws.standard_normal((min(m, n), m)).T
        noise = self._along(normal) if n < m else normal @ self._directions
        return (
            self._along(misfit) + noise - np.sqrt(m - 1) * self._directions * self._sizes
        ) * self._response

    def moved(self, weights: Floats, values: Floats) -> Floats:
        """Add K (y_k − H η_k) to each run k (Higdon et al., equation 8).

        Args:
            weights: The result of `perturbed`.
            values: The runs' prior values (m, k), neither centred nor scaled.

        Returns:
            The updated values (m, k).
        """
        m, k = values.shape
        directions = (self._directions - self._directions.mean(axis=0)).T / np.sqrt(m - 1)
        if k > 4 * m:
            # One product with an m × m matrix, and no temporary the size of the values
            return (np.eye(m) + weights @ directions) @ values
        return values + weights @ (directions @ (values - values[0]))

    def distance(self, misfit: Floats) -> float:
        """Return misfitᵀ (YᵀY + I)⁻¹ misfit, the squared Mahalanobis distance of a misfit (n,)."""
        return float((self.standardised(misfit) ** 2).sum())

    def standardised(self, misfits: Floats) -> Floats:
        """Return rows Z for the rows M of misfits (..., n), such that Z Zᵀ = M (YᵀY + I)⁻¹ Mᵀ."""
        along = self._along(misfits)
        if self._patterns is None:
            reached = (along / self._sizes) @ self._directions.T @ self._predictions
        else:
            reached = along @ self._patterns.T
        return np.concatenate([misfits - reached, along * self._shrinkage], axis=-1)

    def _along(self, misfits: Floats) -> Floats:
        """Return misfits V, without forming V = Yᵀ U / s if it was not stored."""
        if self._patterns is None:
            return misfits @ self._predictions.T @ self._directions / self._sizes
        return misfits @ self._patterns


def decompose(predictions: Floats) -> tuple[Floats, Floats, Floats]:
    """Return U (m, r), s (r,) and V (n, r) with Y = U s Vᵀ, for centred predictions Y (m, n).

    The values s are in no particular order, and one column of V may be zero. The result is meant
    for gains s / (α + s²) in which α is at least 1 or 1e-5 times the largest s², so
    values of s that are negligible in those may be left out.
    """
    if len(predictions) <= predictions.shape[1] and (predictions**2).sum() < _ROUND_OFF_BELOW_ONE:
        squares, vectors = np.linalg.eigh(predictions @ predictions.T)
        if (is_kept := squares > 1e-14 * squares[-1]).any():
            directions, sizes = vectors[:, is_kept], np.sqrt(squares[is_kept])
            return directions, sizes, predictions.T @ directions / sizes
    directions, sizes, patterns = _from_gram(predictions) or _from_svd(predictions)
    return directions, sizes, predictions.T @ directions / sizes if patterns is None else patterns


def _from_gram(predictions: Floats) -> tuple[Floats, Floats, Floats | None] | None:
    """Return U, s and V from the smaller of Y Yᵀ and YᵀY, or None if that would be inaccurate.

    This is several times faster than an SVD. V is None when n ≥ m, where it would be large.
    """
    m, n = predictions.shape
    gram = predictions.T @ predictions if n < m else predictions @ predictions.T
    if not np.isfinite(total := np.trace(gram)):
        return None
    if n >= m:
        # Centring gives the constant vector a zero eigenvalue. Anomalies are orthogonal to that
        # vector, so raising its eigenvalue changes no result and restores the conditioning.
        gram += total / m**2
    squares, vectors = np.linalg.eigh(gram)
    if squares[0] * SAFE_TO_SQUARE <= squares[-1]:
        return None
    sizes = np.sqrt(squares)
    return (predictions @ (vectors / sizes), sizes, vectors) if n < m else (vectors, sizes, None)


def _from_svd(predictions: Floats) -> tuple[Floats, Floats, Floats]:
    """Return U, s and V from an SVD of Y, which is slower but copes with poor conditioning."""
    # Putting the largest columns first keeps weak observations accurate beside precise ones.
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
