"""What cross-validation gives to each way of estimating, and what it gets back."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator

Targets = Indices | None
"""What to estimate: the outputs with these indices, or the parameters if None."""


@dataclass(frozen=True, eq=False)
class Observing:
    """How the observations are made. It can depend on the runs in the fit, as EOFs do.

    Attributes:
        operator: H (n, p).
        values: The real observations y (n,).
        assumed: The error covariance that the plain filter uses.
        actual: The covariance of the error by which y differs from H η of a run at the true
            parameters. It is less than `assumed` where that includes the runs' own variability.
    """

    operator: Operator
    values: Floats
    assumed: ErrorCovariance
    actual: ErrorCovariance


@dataclass(frozen=True, eq=False)
class Split:
    """The runs to fit, and the data to estimate from.

    Attributes:
        runs: The whole ensemble.
        kept: The runs that may be fitted.
        left_out: The f runs that play the truth. If there are none, the real observations are used.
        observing: How the observations are made, given only the kept runs.
    """

    runs: Ensemble
    kept: Indices
    left_out: Indices
    observing: Observing

    def observed(self) -> tuple[Floats, Floats]:
        """Return H η of the kept runs (kept, n), and the data (f, n) to estimate from."""
        predicted = self.observing.operator(self.runs.outputs)
        data = predicted[self.left_out] if len(self.left_out) else self.observing.values[None]
        return predicted[self.kept], data


class Estimates(NamedTuple):
    """Estimates of k targets from f rows of data, by each of c candidates.

    Attributes:
        values: The estimates (c, f, k), on average over measurement error.
        noise: Rows N (c, r, k) such that NᵀN is the covariance that measurement error adds to an
            estimate. For a linear estimator with gain G, that is G Σy Gᵀ.
    """

    values: Floats
    noise: Floats


class Estimator(Protocol):
    """One or more candidate ways of estimating, fitted to the kept runs of a `Split`."""

    names: list[str]
    """What each candidate is, in words."""

    def estimate(self, targets: Targets, candidates: slice) -> Estimates:
        """Estimate the targets from the split's data, with some of the candidates."""


def values_of(runs: Ensemble, targets: Targets) -> Floats:
    """Return the targets' values (m, k) in each run."""
    return runs.parameters if targets is None else runs.outputs[:, targets]


def noise_root(error: ErrorCovariance, scale: ErrorCovariance, patterns: Floats) -> Floats:
    """Return N with NᵀN the covariance of `error`, whitened by `scale`, along the `patterns`."""
    if error is scale:
        rows = patterns
    elif error.is_diagonal and scale.is_diagonal:
        rows = patterns * (error.sd / scale.sd)[:, None]
    else:
        rows = scale.whiten(error.colour(np.eye(len(error)))) @ patterns
    variances, axes = np.linalg.eigh(rows.T @ rows)
    return (axes * np.sqrt(variances.clip(0))).T
