"""The filter with its observation errors inflated, which keeps it from fitting the runs' noise."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.gain import decompose
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.validation.estimator import Estimates, Split, Targets, noise_root, values_of
from kalmanac.inference.validation.pool import ON_EVERY_STAGE, LaterRuns, Pool
from kalmanac.messages import in_digits

_FACTORS_PER_DECADE, _MOST_FACTORS = 3, 25
_FILTER_WITH = "the filter with the observations' errors"


class InflatedFilters:
    """The Kalman gain with α D in place of Σy, for several factors α.

    This is ridge regression of the targets on the observed outputs. Whiten the outputs' scaled
    anomalies by D and decompose them as U s Vᵀ, as in `Gain`. For targets with scaled anomalies A,
    the gain on whitened data is V diag(s / (α + s²)) Uᵀ A, so one decomposition serves every α.

    Args:
        split: The runs to fit and the data to estimate from.
        by_spread: If false, D is Σy, and α = 1 is the plain filter. If true, D is the diagonal of
            Σy plus the runs' variance, so that outputs which vary wildly do not dominate.
        factors: The values of α. By default they run from the weakest that is useful to one at
            which the data hardly count.
        later: The runs of later stages, if they are to be fitted too.
    """

    def __init__(
        self, split: Split, by_spread: bool, factors: Floats | None = None, later: LaterRuns = ()
    ) -> None:
        self._split, self._pool, error = split, Pool(split, later), split.observing.assumed
        predicted, data = split.observed()
        if later:
            predicted = self._pool.at_ancestors(lambda runs: split.observing.operator(runs.outputs))
        mean, scale = predicted.mean(axis=0), error
        if by_spread:
            scale = ErrorCovariance(error.variance + predicted.var(axis=0, ddof=1))
        self._root_m = np.sqrt(len(predicted) - 1)
        self._directions, self._sizes, patterns = decompose(
            scale.whiten((predicted - mean) / self._root_m)
        )
        self._scores = scale.whiten(data - mean) @ patterns
        actual, is_white = split.observing.actual, split.observing.actual is scale
        self._noise = None if is_white else noise_root(actual, scale, patterns)
        if factors is None:
            largest = self._sizes.max() ** 2
            # By spread, D is mostly the runs' variance, and the plain filter lies at a small α.
            weakest = 0.3 * (error.variance / scale.variance).min()
            factors = _factors(max(weakest, 1e-5 * largest) if by_spread else 1.0, 30 * largest)
        self.factors = factors
        self.names = [
            f"{_FILTER_WITH} widened by {in_digits(alpha**0.5, 2)} times the runs' spread"
            if by_spread
            else "the plain filter"
            if alpha == 1
            else f"{_FILTER_WITH} inflated {in_digits(alpha**0.5, 2)} times"
            for alpha in factors
        ]
        if later:
            self.names = [name + ON_EVERY_STAGE for name in self.names]

    def estimate(self, targets: Targets, candidates: slice) -> Estimates:
        """Estimate the targets from the split's data, with the factors that `candidates` picks."""
        values = self._pool.at_ancestors(lambda runs: values_of(runs, targets))
        return self._regress_fitted(values, candidates)

    def regress(self, values: Floats, candidates: slice) -> Estimates:
        """As `estimate`, for any quantities with these `values` (m, k) in the first ensemble."""
        return self._regress_fitted(values[self._pool.ancestors], candidates)

    def claimed_sd(self) -> Floats:
        """Return the posterior sd (d,) that the filter claims for the parameters at α = 1."""
        root = self._anomalies(self._split.runs.parameters[self._pool.ancestors])[1]
        along = self._directions.T @ root
        unseen = root - self._directions @ along
        return np.sqrt((unseen**2).sum(axis=0) + 1 / (1 + self._sizes**2) @ along**2)

    def _regress_fitted(self, values: Floats, candidates: slice) -> Estimates:
        mean, root = self._anomalies(values)
        response = self._sizes / (self.factors[candidates, None] + self._sizes**2)
        gain = response[..., None] * (self._directions.T @ root)
        noise = gain if self._noise is None else self._noise @ gain
        return Estimates(mean + self._scores @ gain, noise)

    def _anomalies(self, values: Floats) -> tuple[Floats, Floats]:
        mean = values.mean(axis=0)
        return mean, (values - mean) / self._root_m


def _factors(lowest: float, highest: float) -> Floats:
    decades = max(np.log10(max(highest, lowest) / lowest), 0.1)
    step = max(1 / _FACTORS_PER_DECADE, decades / (_MOST_FACTORS - 0.5))
    return lowest * 10 ** np.arange(0, decades, step)
