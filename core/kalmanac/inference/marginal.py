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
    """`quantiles` are at evenly spaced probabilities; `density` can be evaluated anywhere."""

    mean: float
    sd: float
    quantiles: Floats
    density: Callable[[Floats], Floats]

    @classmethod
    def of_sample(cls, sample: Floats) -> "Marginal":
        quantiles = np.sort(sample)[(_SHARES * len(sample)).astype(np.intp)]
        mean, sd = float(sample.mean()), float(sample.std(ddof=1))
        return cls(mean, sd, quantiles, lambda at: smooth_density(sample, at))

    @classmethod
    def by_quadrature(
        cls, log_density: Callable[[Floats], Floats], low: float, high: float
    ) -> "Marginal":
        """From an unnormalised log density whose mass lies somewhere between `low` and `high`."""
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

    def between(self, level: float = LEVEL) -> Floats:
        """The central interval that holds this probability."""
        return np.interp([(1 - level) / 2, (1 + level) / 2], _SHARES, self.quantiles)

    def distance(self, other: "Marginal") -> float:
        """1-Wasserstein: how far probability must move, on average, to make one the other."""
        return float(np.abs(self.quantiles - other.quantiles).mean())

    def tails_lost(self, exact: "Marginal") -> float:
        """The share of the exact distribution's two tails that this one fails to put there."""
        low, high = exact.between(1 - 2 * TAIL)
        found = np.array([(self.quantiles < low).mean(), (self.quantiles > high).mean()])
        return float(np.maximum(1 - found / TAIL, 0).mean())
