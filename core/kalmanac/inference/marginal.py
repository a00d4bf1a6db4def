"""The distribution of one number, however it was found, in a form that can be compared."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.density import smooth_density
from kalmanac.inference.gaussian import LEVEL

_SHARES = (np.arange(4000) + 0.5) / 4000
_NEGLIGIBLE_LOG_DENSITY = 30
TAIL = 0.025
"""The probability, on each side, that counts as a distribution's tail."""


@dataclass(frozen=True, eq=False)
class Marginal:
    """A one-dimensional distribution, from a sample or from a density.

    Attributes:
        mean: Its mean.
        sd: Its standard deviation.
        quantiles: Its quantiles (4000,) at evenly spaced probabilities.
        density: A function that gives its density at any values (k,).
    """

    mean: float
    sd: float
    quantiles: Floats
    density: Callable[[Floats], Floats]

    @classmethod
    def of_sample(cls, sample: Floats) -> "Marginal":
        """Return the distribution of a sample (m,), with a kernel estimate of its density."""
        quantiles = np.sort(sample)[(_SHARES * len(sample)).astype(np.intp)]
        mean, sd = float(sample.mean()), float(sample.std(ddof=1))
        return cls(mean, sd, quantiles, lambda at: smooth_density(sample, at))

    @classmethod
    def by_quadrature(
        cls, log_density: Callable[[Floats], Floats], low: float, high: float
    ) -> "Marginal":
        """Normalise a density on a grid, which is refined to the interval that holds its mass.

        Args:
            log_density: A function from values (k,) to their unnormalised log densities (k,).
            low: A value below nearly all the mass.
            high: A value above nearly all the mass.
        """
        wide = np.linspace(low, high, 3001)
        values = log_density(wide)
        first, last = np.flatnonzero(values > values.max() - _NEGLIGIBLE_LOG_DENSITY)[[0, -1]]
        at = np.linspace(wide[max(first - 1, 0)], wide[min(last + 1, len(wide) - 1)], 3001)
        values = log_density(at)
        mass = np.exp(values - values.max())
        mass /= mass.sum()
        mean = float(mass @ at)
        return cls(
            mean,
            float(np.sqrt(mass @ (at - mean) ** 2)),
            np.interp(_SHARES, mass.cumsum() - mass / 2, at),
            lambda where: np.interp(where, at, mass / (at[1] - at[0]), left=0, right=0),
        )

    @property
    def has_two_solutions(self) -> bool:
        """Whether a wide, nearly empty gap divides the distribution."""
        # Within the central 90%, the stretch that holds a fiftieth of the probability most thinly
        step, margin = len(self.quantiles) // 50, len(self.quantiles) // 20
        central = self.quantiles[margin:-margin]
        return bool((central[step:] - central[:-step]).max() > np.ptp(central) / 3)

    def between(self, level: float = LEVEL) -> Floats:
        """Return the two ends of the central interval with probability `level`."""
        return np.interp([(1 - level) / 2, (1 + level) / 2], _SHARES, self.quantiles)

    def distance(self, other: "Marginal") -> float:
        """Return the 1-Wasserstein distance to `other`: the mean gap between their quantiles."""
        return float(np.abs(self.quantiles - other.quantiles).mean())

    def tails_lost(self, exact: "Marginal") -> Floats:
        """Return the shares (2,) of the `exact` one's left and right tails that this misses.

        Each 2.5% tail scores 0 if this distribution puts at least that much there, and 1 if it
        puts nothing there.
        """
        low, high = exact.between(1 - 2 * TAIL)
        found = np.array([(self.quantiles < low).mean(), (self.quantiles > high).mean()])
        return np.maximum(1 - found / TAIL, 0)
