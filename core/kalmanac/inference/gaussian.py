"""A mean and a covariance, and the intervals and ellipses that follow from them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from kalmanac.arrays import Floats

LEVEL = 0.9
"""The probability of every interval, band and region that Kalmanac reports."""
HALF_WIDTH = float(ndtri((1 + LEVEL) / 2))
"""Half the width of such an interval, in standard deviations."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    """`mean` (d,) and `covariance` (d, d)."""

    mean: Floats
    covariance: Floats

    @classmethod
    def fit(cls, sample: Floats) -> "Gaussian":
        """The moments of a sample (m, d)."""
        return cls(sample.mean(axis=0), np.atleast_2d(np.cov(sample, rowvar=False)))

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def marginal(self, *indices: int) -> "Gaussian":
        return Gaussian(self.mean[list(indices)], self.covariance[np.ix_(indices, indices)])

    def colour(self, normal: Floats) -> Floats:
        """Standard normal rows (k, d) turned into draws, smoothly in the covariance."""
        sd = np.where(self.sd > 0, self.sd, 1)
        values, vectors = np.linalg.eigh(self.covariance / sd / sd[:, None])
        return self.mean + normal @ (vectors * np.sqrt(values.clip(0)) @ vectors.T) * sd

    def ellipse(self, radius_squared: float | None = None, points: int = 80) -> Floats:
        """The closed outline (points, 2) of a two-dimensional region, by default the 90% one."""
        radius = np.sqrt(chdtri(2, 1 - LEVEL) if radius_squared is None else radius_squared)
        angle = np.linspace(0, 2 * np.pi, points)
        return self.colour(radius * np.c_[np.cos(angle), np.sin(angle)])
