"""What a campaign should learn about. Every goal is scored in nats: more is better."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.ensemble import Ensemble
from kalmanac.messages import KalmanacError


@dataclass(frozen=True, eq=False)
class Goal:
    """With neither field set, the determinant of all parameters' covariance: D-optimal.

    `parameters` limits it to some of them, and `by_trace` takes their summed variances, each over
    its prior's (A-optimal). `forecast` (m,) is a quantity's value in each run; the part of it
    that the parameters do not explain counts as beyond any measurement's reach.
    """

    parameters: Sequence[int] | None = None
    by_trace: bool = False
    forecast: Floats | None = None

    def of_runs(self, runs: np.ndarray) -> "Goal":
        return self if self.forecast is None else Goal(forecast=self.forecast[runs])


class Criterion:
    """A goal in an ensemble's standardised parameters z: the targets are `mixing` z + a rest."""

    def __init__(self, goal: Goal, ensemble: Ensemble) -> None:
        self._by_trace, self.rest = goal.by_trace, 0.0
        self.is_everything = goal.parameters is None and goal.forecast is None and not goal.by_trace
        mixing = ensemble.regression.scale.T
        if goal.forecast is not None:
            fit = Ensemble(ensemble.parameters, goal.forecast).regression
            mixing, self.rest = fit.slopes.T, float(fit.residual_variance[0])
        elif goal.parameters is not None:
            mixing = mixing[list(goal.parameters)]
        self.prior_sd = np.sqrt((mixing**2).sum(axis=1) + self.rest)
        if not (len(mixing) and self.prior_sd.all()):
            raise KalmanacError("The goal must be something that varies between the runs.")
        self.mixing, self.rest = mixing / self.prior_sd[:, None], self.rest / self.prior_sd[0] ** 2

    def value(self, precision: Floats) -> Floats:
        """For a stack of posterior precisions (..., d, d); zero before any measurement."""
        if self.is_everything:
            return np.linalg.slogdet(precision)[1] / 2
        return self._size(self.covariance(np.eye(precision.shape[-1]))) - self._size(
            self.covariance(precision)
        )

    def covariance(self, precision: Floats) -> Floats:
        """Of the targets, each over its prior sd."""
        return self.mixing @ np.linalg.inv(precision) @ self.mixing.T + self.rest

    def ratios(self, precision: Floats, slopes: Floats, noise: Floats) -> Floats:
        """exp(2 × gain) − 1 from one more site (designs, cells), which ranks sites as gain does.

        A site measures q quantities, with conditioned `slopes` (designs, d, q, cells) and
        conditioned covariance `noise` (designs, q, q, cells) at fixed parameters.
        """
        root = np.linalg.inv(np.linalg.cholesky(precision))
        white = (root @ slopes.reshape(*slopes.shape[:2], -1)).reshape(slopes.shape)
        is_single = noise.shape[1] == 1
        if is_single:
            signal = np.einsum("rdp,rdp->rp", white[:, :, 0], white[:, :, 0])[:, None, None]
        else:
            signal = np.einsum("rdap,rdbp->rabp", white, white)
        if self.is_everything:
            return (
                signal[:, 0, 0] / noise[:, 0, 0]
                if is_single
                else _det(signal + noise) / _det(noise) - 1
            )
        now, reach = self.covariance(precision), self.mixing @ root.mT
        if self._by_trace:
            reach = reach / np.sqrt(np.trace(now, axis1=1, axis2=2))[:, None, None]
        else:
            reach = np.linalg.solve(np.linalg.cholesky(now), reach)
        links = (reach @ white.reshape(*white.shape[:2], -1)).reshape(
            len(white), -1, *white.shape[2:]
        )
        total, told = signal + noise, np.einsum("rkap,rkbp->rabp", links, links)
        if is_single:
            left = 1 - told[:, 0, 0] / total[:, 0, 0]
        elif self._by_trace:
            left = 1 - np.einsum(
                "rpaa->rp", np.linalg.solve(np.moveaxis(total, -1, 1), np.moveaxis(told, -1, 1))
            )
        else:
            left = _det(total - told) / _det(total)
        return np.maximum(left, 1e-15) ** (-len(self.mixing) if self._by_trace else -1) - 1

    def _size(self, covariance: Floats) -> Floats:
        if self._by_trace:
            return len(self.mixing) / 2 * np.log(np.trace(covariance, axis1=-2, axis2=-1))
        return np.linalg.slogdet(covariance)[1] / 2


def _det(matrices: Floats) -> Floats:
    return np.linalg.det(np.moveaxis(matrices, -1, 1))
