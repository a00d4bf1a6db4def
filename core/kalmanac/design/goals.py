"""What a campaign should learn about. Every goal is scored in nats: more is better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kalmanac.arrays import Floats, is_constant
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
        forecast: A quantity's value in each run (m,), or several quantities' (m, k). If given, the
            sum of their variances, each over its prior's, is minimised and `parameters` is ignored.
            Measurements cannot reduce the part which a linear regression on the problem's
            parameters leaves unexplained; `DirectProblem` has no such part.
        areas: If the quantities are the cells of one map, each cell's share (k,) of its area. The
            mean variance over the map is then minimised.
    """

    parameters: Sequence[int] | None = None
    by_trace: bool = False
    forecast: Floats | None = None
    areas: Floats | None = None

    def of_runs(self, runs: np.ndarray) -> "Goal":
        """Return the goal for a subset of the runs, keeping only their values of the forecast."""
        return self if self.forecast is None else replace(self, forecast=self.forecast[runs])

    @property
    def values(self) -> Floats:
        """The `forecast` as a table (m, k), or an empty one."""
        if self.forecast is None:
            return np.empty((0, 0))
        return self.forecast.reshape(len(self.forecast), -1)

    @property
    def is_one_forecast(self) -> bool:
        """Whether the goal is a single quantity, and neither several nor a map."""
        return self.areas is None and self.values.shape[1] == 1

    @cached_property
    def patterns(self) -> Floats:
        """The EOF weights (m, r) of the `values`, the largest first. Their variances sum to one.

        Their summed squared error is the goal's, as a share of what it was before any measurement.

        Raises:
            KalmanacError: If a forecast, or a whole map, does not vary between the runs.
        """
        if self.forecast is None:
            return self.values
        values, is_flat = self.values, is_constant(self.values)
        if is_flat.all() or (self.areas is None and is_flat.any()):
            raise KalmanacError("The goal must be something that varies between the runs.")
        scaled = values - values.mean(axis=0)
        scaled *= 1 / scaled.std(axis=0) if self.areas is None else np.sqrt(self.areas)
        if scaled.shape[1] > len(scaled):
            squares, axes = np.linalg.eigh(scaled @ scaled.T)
            axes, sizes = axes[:, ::-1], np.sqrt(squares[::-1].clip(0))
        else:
            axes, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
        kept = sizes > 1e-6 * sizes[0]
        return axes[:, kept] * sizes[kept] * np.sqrt((len(values) - 1) / (sizes[kept] ** 2).sum())


class Criterion:
    """A goal, written as a score of the posterior precision P of the standardised parameters z.

    The k targets are the goal's parameters, each centred and divided by its prior sd, or the
    `patterns` of its forecasts. They equal M z plus an independent residual, so their posterior
    covariance is

        W = M P⁻¹ Mᵀ + `rest`.

    Args:
        goal: What to learn about.
        ensemble: The runs that define z.

    Attributes:
        mixing: M (k, d), the targets' slopes on z.
        unexplained: The share of the forecasts' variance that z leaves; zero for parameters.
        rest: That share, spread evenly over the targets. Only the trace of W counts for several.
        prior_sd: The prior sd of each parameter or forecast of the goal, in its own units.
        is_everything: Whether the goal is D-optimality for all the parameters.

    Raises:
        KalmanacError: If there is no target, or one does not vary between the runs.
    """

    def __init__(self, goal: Goal, ensemble: Ensemble) -> None:
        self.is_everything = goal.parameters is None and goal.forecast is None and not goal.by_trace
        if goal.forecast is not None:
            fit = Ensemble(ensemble.parameters, goal.patterns).regression
            # A sum of variances is the same in any orthogonal basis, so d targets are enough.
            self.mixing = np.linalg.qr(fit.slopes.T).R if len(fit.slopes) else np.zeros((1, 0))
            self.unexplained = float(fit.residual_variance.sum())
            self.prior_sd = goal.values.std(axis=0, ddof=1)
            self._by_trace, self._power = len(self.mixing) > 1, 1
        else:
            picking = np.eye(len(ensemble.regression.scale))
            picking = picking if goal.parameters is None else picking[list(goal.parameters)]
            mixing = picking @ ensemble.regression.scale.T
            self.prior_sd, self.unexplained = np.sqrt((mixing**2).sum(axis=1)), 0.0
            if not (len(mixing) and self.prior_sd.all()):
                raise KalmanacError("The goal must be something that varies between the runs.")
            self.mixing, self._picking = (one / self.prior_sd[:, None] for one in (mixing, picking))
            self._by_trace, self._power = goal.by_trace, len(mixing)
        self.rest = self.unexplained / len(self.mixing)

    def value(self, precision: Floats) -> Floats:
        """Return the score (...) in nats of each posterior precision (..., d, d).

        With W₀ the targets' prior covariance, the score is ½ log(det W₀ / det W), or
        (k/2) log(tr W₀ / tr W) for the trace goal, where k is 1 for forecasts. It is zero before
        any measurement.
        """
        if self.is_everything:
            return np.linalg.slogdet(precision)[1] / 2
        return self._size(self.covariance(np.eye(precision.shape[-1]))) - self._size(
            self.covariance(precision)
        )

    def gain_between(self, before: Floats, after: Floats) -> float:
        """Return the rise in a parameter goal's score between two of their covariances (d, d)."""
        sizes = [self._size(self._picking @ one @ self._picking.T) for one in (before, after)]
        return float(sizes[0] - sizes[1])

    def covariance(self, precision: Floats) -> Floats:
        """Return the targets' posterior covariance W (..., k, k) for each precision (..., d, d)."""
        return self.mixing @ np.linalg.inv(precision) @ self.mixing.T + self.rest * np.eye(
            len(self.mixing)
        )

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
        return self.ratios_of_white(root, white, noise)

    def ratios_of_white(self, root: Floats, white: Floats, noise: Floats) -> Floats:
        """As `ratios`, from L⁻¹ (r, d, d) and L⁻¹ b (r, d, q, cells), where L Lᵀ = P."""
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
        reach = self.mixing @ root.mT
        now = reach @ reach.mT + self.rest * np.eye(len(self.mixing))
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
            left = 1 - np.trace(_eliminate(total, explained)[1], axis1=1, axis2=2)
        else:
            left = _det(total - explained) / _det(total)
        return np.maximum(left, 1e-15) ** (-self._power if self._by_trace else -1) - 1

    def _size(self, covariance: Floats) -> Floats:
        """Return ½ log det W, or (k/2) log tr W for the trace goal."""
        if self._by_trace:
            return self._power / 2 * np.log(np.trace(covariance, axis1=-2, axis2=-1))
        return np.linalg.slogdet(covariance)[1] / 2


def _det(matrices: Floats) -> Floats:
    """Return the determinants (r, cells) of covariances stored as (r, q, q, cells)."""
    return _eliminate(matrices, matrices[:, :, :0])[0]


def _eliminate(matrices: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return det A and A⁻¹ B for covariances A (r, q, q, cells) and any B (r, q, k, cells).

    Gauss–Jordan elimination across all the cells at once is many times faster than LAPACK on each
    of their tiny matrices, and a covariance needs no pivoting.
    """
    rows, q = np.concatenate([matrices, right], axis=2), matrices.shape[1]
    determinant = np.ones_like(rows[:, 0, 0])
    for step in range(q):
        determinant *= (pivot := np.maximum(rows[:, step, step], 1e-300))
        first = 0 if right.size else step + 1
        scaled = rows[:, step, step + 1 :] / pivot[:, None]
        rows[:, first:, step + 1 :] -= rows[:, first:, step, None] * scaled[:, None]
        rows[:, step, step + 1 :] = scaled
    return determinant, rows[:, :, q:]
