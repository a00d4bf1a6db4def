"""What a campaign should learn about. Every goal is scored in nats: more is better."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.ensemble import Ensemble
from kalmanac.messages import KalmanacError


@dataclass(frozen=True, eq=False)
class Goal:
    """What the measurements should constrain. The default is D-optimality for all parameters.

    A D-optimal design minimises the determinant of the posterior covariance (Higdon et al.,
    section 2.2). The other goals are additions to the paper.

    Attributes:
        parameters: The indices of the parameters that matter, or None for all of them.
        by_trace: Whether to minimise the sum of the posterior variances, each divided by its
            prior variance (A-optimality), instead of the determinant.
        forecast: A quantity's value in each run (m,). If given, its variance is minimised and
            `parameters` is ignored. Measurements cannot reduce the part of that variance which a
            linear regression on the parameters leaves unexplained.
    """

    parameters: Sequence[int] | None = None
    by_trace: bool = False
    forecast: Floats | None = None

    def of_runs(self, runs: np.ndarray) -> "Goal":
        """Return the goal for a subset of the runs, keeping only their values of the forecast."""
        return self if self.forecast is None else Goal(forecast=self.forecast[runs])


class Criterion:
    """A goal, written as a score of the posterior precision P of the standardised parameters z.

    The k targets are the goal's parameters or its forecast, each centred and divided by its prior
    sd. They equal M z plus an independent residual, so their posterior covariance is

        W = M P⁻¹ Mᵀ + `rest`.

    Args:
        goal: What to learn about.
        ensemble: The runs that define z.

    Attributes:
        mixing: M (k, d), the targets' slopes on z.
        rest: The share of a forecast's variance that z leaves unexplained; zero for parameters.
        prior_sd: The targets' prior sd (k,), in their own units.
        is_everything: Whether the goal is D-optimality for all the parameters.

    Raises:
        KalmanacError: If there is no target, or one does not vary between the runs.
    """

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
        """Return the score (...) in nats of each posterior precision (..., d, d).

        With W₀ the targets' prior covariance, the score is ½ log(det W₀ / det W), or
        (k/2) log(tr W₀ / tr W) for the trace goal. It is zero before any measurement.
        """
        if self.is_everything:
            return np.linalg.slogdet(precision)[1] / 2
        return self._size(self.covariance(np.eye(precision.shape[-1]))) - self._size(
            self.covariance(precision)
        )

    def covariance(self, precision: Floats) -> Floats:
        """Return the targets' posterior covariance W (..., k, k) for each precision (..., d, d)."""
        return self.mixing @ np.linalg.inv(precision) @ self.mixing.T + self.rest

    def ratios(self, precision: Floats, slopes: Floats, noise: Floats) -> Floats:
        """Return exp(2 × gain) − 1 for one more site, where the gain is the rise in `value`.

        A site with conditional slopes b and covariance V raises the precision to P + b V⁻¹ bᵀ.
        Its measurements have predictive covariance T = V + bᵀ P⁻¹ b, and covariance G = M P⁻¹ b
        with the targets, so W falls to W − G T⁻¹ Gᵀ. The matrix determinant lemma and the cyclic
        property of the trace then give exp(2 × gain) from q × q matrices alone:

            all parameters:  det T / det V, which is 1 + bᵀ P⁻¹ b / V when q = 1,
            other targets:   det T / det(T − Gᵀ W⁻¹ G),
            trace goal:      (1 − tr(T⁻¹ GᵀG) / tr W)^(−k).

        Args:
            precision: The current P (r, d, d) of r designs.
            slopes: b (r, d, q, cells) for the q quantities of each cell; see `Batch`.
            noise: V (r, q, q, cells), at fixed parameters and with the measurement error.

        Returns:
            The ratios (r, cells), which rank the cells as the gains do.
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
        # `links` is G normalised by W, so `explained` is Gᵀ W⁻¹ G, or GᵀG / tr W for the trace.
        now, reach = self.covariance(precision), self.mixing @ root.mT
        if self._by_trace:
            reach = reach / np.sqrt(np.trace(now, axis1=1, axis2=2))[:, None, None]
        else:
            reach = np.linalg.solve(np.linalg.cholesky(now), reach)
        links = (reach @ white.reshape(*white.shape[:2], -1)).reshape(
            len(white), -1, *white.shape[2:]
        )
        total, explained = signal + noise, np.einsum("rkap,rkbp->rabp", links, links)
        if is_single:
            left = 1 - explained[:, 0, 0] / total[:, 0, 0]
        elif self._by_trace:
            left = 1 - np.einsum(
                "rpaa->rp",
                np.linalg.solve(np.moveaxis(total, -1, 1), np.moveaxis(explained, -1, 1)),
            )
        else:
            left = _det(total - explained) / _det(total)
        return np.maximum(left, 1e-15) ** (-len(self.mixing) if self._by_trace else -1) - 1

    def _size(self, covariance: Floats) -> Floats:
        """Return ½ log det W, or (k/2) log tr W for the trace goal."""
        if self._by_trace:
            return len(self.mixing) / 2 * np.log(np.trace(covariance, axis1=-2, axis2=-1))
        return np.linalg.slogdet(covariance)[1] / 2


def _det(matrices: Floats) -> Floats:
    """Return the determinants (r, cells) of matrices stored as (r, q, q, cells)."""
    return np.linalg.det(np.moveaxis(matrices, -1, 1))
