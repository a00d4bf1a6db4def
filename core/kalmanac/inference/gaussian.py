"""A mean and a covariance, and the intervals and ellipses that follow from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtri

from kalmanac.arrays import Floats, Indices, Mask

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

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Floats:
        sd = np.where(self.sd > 0, self.sd, 1)
        return self.covariance / sd / sd[:, None]

    def marginal(self, *indices: int) -> "Gaussian":
        return Gaussian(self.mean[list(indices)], self.covariance[np.ix_(indices, indices)])

    def colour(self, normal: Floats) -> Floats:
        """Standard normal rows (k, d) turned into draws, smoothly in the covariance."""
        values, vectors = np.linalg.eigh(self.correlation)
        return self.mean + normal @ (vectors * np.sqrt(values.clip(0)) @ vectors.T) * self.sd

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances of points (..., d)."""
        scores = (points - self.mean) / self.sd
        return (scores @ np.linalg.pinv(self.correlation) * scores).sum(axis=-1)

    def holds(self, points: Floats) -> Mask:
        """Whether each point lies in the 90% region."""
        return self.distances(points) <= chdtri(len(self.mean), 1 - LEVEL)

    def ellipse(self, radius_squared: float | None = None, points: int = 80) -> Floats:
        """The closed outline (points, 2) of a two-dimensional region, by default the 90% one."""
        return self.ellipses(np.array([[0, 1]]), radius_squared, points)[0]

    def ellipses(
        self, pairs: Indices, radius_squared: float | None = None, points: int = 80
    ) -> Floats:
        """The outlines (k, points, 2) of `ellipse` for each pair (k, 2) of coordinates."""
        radius = np.sqrt(chdtri(2, 1 - LEVEL) if radius_squared is None else radius_squared)
        sd = self.sd[pairs]
        correlation = self.correlation[pairs[:, 0], pairs[:, 1]]
        # Two cosines trace an ellipse whose correlation is the cosine of their phase difference.
        phase = np.arccos(correlation.clip(-1, 1))[:, None] * [0, 1]
        angle = np.linspace(0, 2 * np.pi, points)[:, None]
        return self.mean[pairs][:, None] + radius * sd[:, None] * np.cos(angle + phase[:, None])
