"""Transforms that take bounded and log-scaled parameters to the whole real line.

The paper's update ignores bounds, so its posterior can leave them (Higdon et al., section 2.1).
Updating the transformed parameters and mapping the result back keeps it inside.
"""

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
    """The map between parameters in the user's units and unconstrained, or *free*, values.

    A bounded parameter x has the free value Φ⁻¹((x − low) / (high − low)), where Φ is the standard
    normal distribution function. For a log-scaled parameter, x and its bounds are first replaced
    by their logarithms. Without bounds, the free value is x or log x.

    Attributes:
        bounds: Each parameter's low and high bound (d, 2), both NaN if it is unbounded.
        log: A mask (d,) of the log-scaled parameters.
    """

    bounds: Floats
    log: Mask

    @property
    def is_identity(self) -> bool:
        """Whether no parameter is bounded or log-scaled, so that the map changes nothing."""
        return not (self.log.any() or self._bounded.any())

    def scaled(self, values: Floats) -> Floats:
        """Return the values (..., d) with the log-scaled ones as logarithms, ignoring bounds."""
        return np.log(values, where=self.log, out=np.array(values, dtype=float))

    def to_free(self, runs: Floats) -> Floats:
        """Return the free values (m, d) of runs (m, d) that lie within or on the bounds."""
        free = self.scaled(runs)
        low, high = self._scaled_bounds
        share = ((free - low) / (high - low))[:, self._bounded]
        # The probit of a bound is infinite, so a run on one moves inwards by 1 / (2 m) of the
        # range, or halfway to the run nearest a bound if that is less.
        gap = np.minimum(share, 1 - share)
        margin = np.where(gap > 1e-9, gap / 2, np.inf).min(axis=0, initial=0.5 / len(runs))
        free[:, self._bounded] = ndtri(share.clip(margin, 1 - margin))
        return free

    def from_free(self, free: Floats) -> Floats:
        """Return free values (..., d) in the user's units, where they lie within the bounds."""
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
        """Return the space of the parameters with these indices, which may repeat."""
        return ParameterSpace(self.bounds[indices], self.log[indices])

    def moments(self, free: Gaussian) -> Gaussian:
        """Return the mean and covariance, in the user's units, of a Gaussian over free values.

        They are found by Gauss–Hermite quadrature. The mapped distribution is not itself Gaussian.
        """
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
        """Evaluate each parameter's marginal density in the user's units.

        Args:
            free: A Gaussian over the free values.
            points: How many values to use, spread over 3.8 free sd on each side of the mean.

        Returns:
            The values (points, d) and the densities (points, d), which include the Jacobian.
        """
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
    """Return standard normal nodes and weights, and orthonormal Hermite polynomials at them."""
    nodes, weights = hermegauss(_NODES)
    basis = hermevander(nodes, _TERMS) / np.sqrt(factorial(np.arange(_TERMS + 1)))
    return nodes, weights / weights.sum(), basis
