"""The observations' error covariance Σy: the one place that whitens and samples."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from kalmanac.arrays import Floats, Indices, Mask, finite
from kalmanac.messages import KalmanacError


class ErrorCovariance:
    """The covariance Σy = L Lᵀ of n Gaussian observation errors (Higdon et al., equation 3).

    Args:
        covariance: Variances (n,) for independent errors, or a covariance matrix (n, n).

    Attributes:
        values: The variances or the matrix, as given.

    Raises:
        KalmanacError: If the covariance is not finite, symmetric and positive definite.

    >>> ErrorCovariance.from_sd([0.5, 2.0]).whiten(np.array([1.0, 1.0]))
    array([2. , 0.5])
    """

    def __init__(self, covariance: ArrayLike) -> None:
        self.values = np.atleast_1d(finite(covariance, "The error covariance"))
        if self.values.shape not in ((len(self),), (len(self), len(self))):
            raise KalmanacError(
                "The error covariance must be a list of variances or a square matrix, "
                f"not of shape {self.values.shape}."
            )
        _require_positive(self.variance, "variance")
        if not self.is_diagonal:
            correlation = self.values / self.sd / self.sd[:, None]
            if np.abs(correlation - correlation.T).max() > 1e-6:
                raise KalmanacError("The error covariance matrix must be symmetric.")
            try:
                self._lower = cholesky(self.values, lower=True, check_finite=False)
            except LinAlgError:
                raise KalmanacError(
                    "The error covariance matrix is not positive definite: some combination of "
                    "the observations would have no error, or a negative variance."
                ) from None

    @classmethod
    def from_sd(cls, sd: ArrayLike) -> "ErrorCovariance":
        """Return the covariance of independent errors with these standard deviations (n,)."""
        sd = np.atleast_1d(finite(sd, "The observations' sd"))
        _require_positive(sd, "sd")
        return cls(sd**2)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_diagonal(self) -> bool:
        """Whether the errors were given as variances, and so are stored without a matrix."""
        return self.values.ndim == 1

    @property
    def variance(self) -> Floats:
        """Each observation's error variance (n,)."""
        return self.values if self.is_diagonal else np.diag(self.values)

    @cached_property
    def sd(self) -> Floats:
        """Each observation's error standard deviation (n,)."""
        return np.sqrt(self.variance)

    @property
    def log_determinant(self) -> float:
        """The natural logarithm of det Σy."""
        return 2 * float(np.log(self.sd if self.is_diagonal else np.diag(self._lower)).sum())

    def dense(self) -> Floats:
        """Return Σy as a matrix (n, n), even if it is diagonal."""
        return np.diag(self.values) if self.is_diagonal else self.values

    def whiten(self, rows: Floats, *, overwrite: bool = False) -> Floats:
        """Multiply each row by L⁻¹, which makes the errors independent with variance 1.

        Args:
            rows: Values (n,) or (k, n) in the observations' units.
            overwrite: Whether the memory of `rows` may be reused for the result.

        Returns:
            The whitened rows, in the same shape.
        """
        if self.is_diagonal:
            return np.multiply(rows, 1 / self.sd, out=rows if overwrite else None)
        return solve_triangular(self._lower, rows.T, lower=True, check_finite=False).T

    def colour(self, rows: Floats) -> Floats:
        """Multiply each row (..., n) by L, which undoes `whiten`.

        Standard normal rows become draws from N(0, Σy).
        """
        return rows * self.sd if self.is_diagonal else rows @ self._lower.T

    def scaled(self, factor: float) -> "ErrorCovariance":
        """Return `factor` × Σy. The factor multiplies the variances, not the sd."""
        return self if factor == 1 else ErrorCovariance(self.values * factor)

    def plus(self, extra: Floats) -> "ErrorCovariance":
        """Return Σy plus further variances (n,) or a further covariance matrix (n, n)."""
        if extra.ndim == self.values.ndim:
            return ErrorCovariance(self.values + extra)
        return ErrorCovariance(self.dense() + (np.diag(extra) if extra.ndim == 1 else extra))

    def mixed(self, mixing: Floats | sparse.csr_array) -> "ErrorCovariance":
        """Return M Σy Mᵀ (k, k), the error covariance of M y, for the matrix `mixing` M (k, n)."""
        weighted = mixing * self.values if self.is_diagonal else mixing @ self.values
        product = mixing @ weighted.T
        covariance = product if isinstance(product, np.ndarray) else product.toarray()
        # A relative jitter keeps the result positive definite when rows of M nearly coincide.
        return ErrorCovariance(covariance * (1 + 1e-9 * np.eye(len(covariance))))

    def take(self, rows: Indices | Mask) -> "ErrorCovariance":
        """Return the error covariance of the observations chosen by indices or by a mask."""
        return ErrorCovariance(self.values[rows if self.is_diagonal else np.ix_(rows, rows)])


def _require_positive(values: Floats, what: str) -> None:
    if (bad := values <= 0).any():
        raise KalmanacError(
            f"Observation number {bad.argmax() + 1} has {what} {values[bad.argmax()]:g}. "
            f"Every {what} must be above zero."
        )
