"""Bounded and log-scaled parameters, mapped to free values that a Gaussian can describe."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial, ndtr, ndtri

from kalmanac.arrays import Floats, Mask
from kalmanac.inference.density import normal_density
from kalmanac.inference.gaussian import Gaussian

_NODES, _TERMS = 120, 60


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """`bounds` (d, 2) is NaN for an unbounded parameter; `log` (d,) marks the log-scaled ones.

    A free value is the probit of where the parameter, or its logarithm, lies between its bounds.
    """

    bounds: Floats
    log: Mask

    @property
    def is_identity(self) -> bool:
        return not (self.log.any() or self._bounded.any())

    def scaled(self, values: Floats) -> Floats:
        """With only the logarithms taken."""
        return np.log(values, where=self.log, out=np.array(values, dtype=float))

    def to_free(self, runs: Floats) -> Floats:
        """For runs (m, d) that lie within the bounds."""
        free = self.scaled(runs)
        low, high = self._scaled_bounds
        share = ((free - low) / (high - low))[:, self._bounded]
        # A run exactly on a bound is put half a run's share inside it, but never past another run.
        gap = np.minimum(share, 1 - share)
        margin = np.where(gap > 1e-9, gap / 2, np.inf).min(axis=0, initial=0.5 / len(runs))
        free[:, self._bounded] = ndtri(share.clip(margin, 1 - margin))
        return free

    def from_free(self, free: Floats) -> Floats:
        """The user's units, for any array whose last axis is the parameters."""
        if self.is_identity:
            return free
        low, high = self._scaled_bounds
        values = np.where(self._bounded, low + (high - low) * ndtr(free), free)
        np.exp(np.minimum(values, 300), where=self.log, out=values)
        return np.fmin(
            np.fmax(values, self.bounds[:, 0]),
            self.bounds[:, 1],
            where=~np.isnan(values),
            out=values,
        )

    def take(self, indices: np.ndarray) -> "ParameterSpace":
        """The space of these parameters, which may repeat."""
        return ParameterSpace(self.bounds[indices], self.log[indices])

    def moments(self, free: Gaussian) -> Gaussian:
        """The mean and covariance, in the user's units, of a Gaussian in free values."""
        if self.is_identity:
            return free
        nodes, weights, basis = _quadrature()
        values = self.from_free(free.mean + nodes[:, None] * free.sd)
        mean = weights @ values
        # Mehler's formula: in Hermite terms, the covariance is a power series in the correlation.
        terms = (basis.T * weights) @ (values - mean)
        correlation, covariance = free.correlation, np.zeros_like(free.covariance)
        for term in terms[:0:-1]:
            covariance = (covariance + np.outer(term, term)) * correlation
        np.fill_diagonal(covariance, weights @ (values - mean) ** 2)
        return Gaussian(mean, covariance)

    def densities(self, free: Gaussian, points: int = 81) -> tuple[Floats, Floats]:
        """Values (points, d) across each marginal of a free Gaussian, and the density at them."""
        scores = np.linspace(-3.8, 3.8, points)[:, None]
        at = free.mean + scores * free.sd
        values = self.from_free(at)
        low, high = self._scaled_bounds
        slope = np.where(self._bounded, (high - low) * normal_density(at.clip(-30, 30), 0, 1), 1)
        slope = slope * np.where(self.log, values, 1)
        return values, normal_density(scores, 0, 1) / (free.sd * slope)

    @property
    def _bounded(self) -> Mask:
        return ~np.isnan(self.bounds[:, 0])

    @property
    def _scaled_bounds(self) -> Floats:
        return self.scaled(self.bounds.T)


@cache
def _quadrature() -> tuple[Floats, Floats, Floats]:
    """Nodes and weights for a standard normal, and the orthonormal Hermite terms at the nodes."""
    nodes, weights = hermegauss(_NODES)
    basis = hermevander(nodes, _TERMS) / np.sqrt(factorial(np.arange(_TERMS + 1)))
    return nodes, weights / weights.sum(), basis
