"""What a set of measurement sites would tell about the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Indices, Mask, blocks
from kalmanac.design.goals import Criterion, Goal
from kalmanac.design.storage import as_compact_as_can_be, some_runs
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.taper import IndefiniteTaperError, ResidualCovariance, Taper
from kalmanac.messages import KalmanacError

# Rows of C are kept once made, up to this many numbers.
_CACHED_ELEMENTS = 2_000_000


class Residuals(Protocol):
    """The parts of the outputs' covariance C, given the parameters, that a search reads."""

    variance: Floats

    def rows_of(self, rows: Indices) -> Callable[[Indices | slice], Floats]:
        """Return a function that gives C between the outputs `rows` and some columns."""

    def among(self, outputs: Indices) -> Floats:
        """Return C (..., k, k) within each set of outputs (..., k)."""


class SiteProblem:
    """The choice of which outputs of an ensemble to measure (Higdon et al., section 2.2).

    The parameters are standardised so that their prior precision is the identity (see
    `Regression`). With slopes B and residual covariance C, measuring the outputs S gives the
    posterior precision

        P = I + B_S (C_SS + Σy)⁻¹ B_Sᵀ.

    By Woodbury's identity, P⁻¹ is the paper's Σθθ − Σθη Hᵀ (H Σηη(r) Hᵀ + Σy)⁻¹ H Σηθ in these
    units. It does not depend on the measured values. A design is a list of cell indices, or sites.

    Args:
        ensemble: The runs, of which there must be at least d + 2.
        sd: The sd of the independent measurement errors: one value, or one per output (p,).
        taper: How to damp the covariance between distant outputs, if at all.
        goal: What to learn about. The default is D-optimality for all the parameters.
        quantities: The number q of quantities that a visit to a cell measures. The outputs are
            then q maps of the same cells, one after another.

    Attributes:
        cells: The number of cells, p / q.
        criterion: The goal, as a score of posterior precisions.
        slopes: B (d, p), per unit of the standardised parameters.
        residual: C, the outputs' covariance given the parameters.
        prior_precision: The standardised parameters' precision (d, d) before any site.
        noise: The measurement error variances (p,), raised where round-off would swamp them.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        sd: ArrayLike,
        *,
        taper: Taper | None = None,
        goal: Goal | None = None,
        quantities: int = 1,
    ) -> None:
        self.sd = ErrorCovariance.from_sd(sd).sd
        ensemble = as_compact_as_can_be(ensemble, self.sd)
        self.ensemble, self.taper, self.quantities = ensemble, taper, quantities
        self.goal = goal or Goal()
        self.criterion = Criterion(self.goal, ensemble)
        self.slopes = ensemble.regression.slopes
        self.residual: Residuals = ResidualCovariance(ensemble.regression, taper)
        self.prior_precision = np.eye(len(self.slopes))
        p = self.slopes.shape[1]
        self.cells = p // quantities
        if len(self.sd) not in (1, p) or p % quantities:
            raise KalmanacError(f"Give one measurement sd, or {p}: one per output.")
        # Below these shares of an output's variance, an error is lost in round-off.
        floor = np.maximum(1e-13 * ensemble.output_variance, 1e-8 * self.residual.variance)
        self.noise = np.maximum(self.sd**2, floor)
        self._rows: dict[int, Floats] = {}

    @property
    def may_be_indefinite(self) -> bool:
        """Whether the taper has the published form, which can give negative variances."""
        return self.taper is not None and self.taper.form == "published"

    @property
    def identities(self) -> Floats:
        """A row for each run, which is the same for replicates: they are left out together."""
        return self.ensemble.parameters

    @cached_property
    def candidates(self) -> Mask:
        """A mask (cells,) of the cells where at least one quantity varies between the runs."""
        return np.any(self.ensemble.varies.reshape(self.quantities, -1), axis=0)

    def refit(self, runs: Indices) -> "SiteProblem":
        """Return the same problem estimated from only the runs with these indices."""
        goal = self.goal.of_runs(runs)
        return SiteProblem(
            some_runs(self.ensemble, runs, self.ensemble.parameters[runs], self.sd),
            self.sd,
            taper=self.taper,
            goal=goal,
            quantities=self.quantities,
        )

    def among(self, cells: Indices) -> "SiteProblem":
        """Return the same problem restricted to these cells, renumbered from zero in this order."""
        runs, outputs = self.ensemble, self.outputs_at(cells[:, None]).T.ravel()
        return SiteProblem(
            Ensemble(runs.parameters, runs.outputs_at(outputs)),
            self.sd if len(self.sd) == 1 else self.sd[outputs],
            taper=self.taper and replace(self.taper, positions=self.taper.positions[outputs]),
            goal=self.goal,
            quantities=self.quantities,
        )

    def outputs_at(self, sites: ArrayLike) -> Indices:
        """Return the indices (..., n · q) of the outputs measured at sites (..., n), by site."""
        cells = self._cells_of(sites)
        outputs = cells[..., None] + self.cells * np.arange(self.quantities)
        return outputs.reshape(*cells.shape[:-1], -1) if cells.size else cells

    def _cells_of(self, sites: ArrayLike) -> Indices:
        given = np.asarray(sites)
        if given.dtype.kind not in "iu" and not (given.dtype.kind == "f" and not (given % 1).any()):
            raise KalmanacError("Sites are whole-number indices of cells, not a mask or places.")
        if (outside := (given < -self.cells) | (given >= self.cells)).any():
            raise KalmanacError(
                f"There is no cell {given[outside][0]:g}: use 0 to {self.cells - 1}."
            )
        return given.astype(np.intp) % self.cells

    def rows(self, outputs: Indices) -> Floats:
        """Return the rows (k, p) of C for the outputs (k,)."""
        p, known = len(self.noise), self._rows
        kind = self.ensemble.regression.precision
        rows, wanted = np.empty((len(outputs), p), kind), outputs.tolist()
        found = {output: row for output in wanted if (row := known.get(output)) is not None}
        if new := [output for output in dict.fromkeys(wanted) if output not in found]:
            made, between = np.empty((len(new), p), kind), self.residual.rows_of(np.array(new))
            for part in blocks(p, 4 * len(new)):
                made[:, part] = between(part)
            found |= zip(new, made, strict=True)
            if (len(known) + len(new)) * p <= _CACHED_ELEMENTS:
                known |= zip(new, made, strict=True)
        for row, output in zip(rows, wanted, strict=True):
            row[:] = found[output]
        return rows

    def whitener(self, outputs: Indices) -> Floats:
        """Return L⁻¹ (..., k, k), where L Lᵀ = C + Σy within each set of outputs (..., k).

        Raises:
            IndefiniteTaperError: If C + Σy is not positive definite.
        """
        among = self.residual.among(outputs) + self.noise[outputs][..., None] * np.eye(
            outputs.shape[-1]
        )
        try:
            return np.linalg.inv(np.linalg.cholesky(among))
        except np.linalg.LinAlgError:
            raise IndefiniteTaperError from None

    def precision(self, sites: ArrayLike) -> Floats:
        """Return the standardised posterior precision P (..., d, d) of each design (..., n)."""
        outputs = self.outputs_at(sites)
        white = self.whitener(outputs) @ self.slopes.T[outputs]
        return self.prior_precision + white.mT @ white

    def information_gains(self, designs: ArrayLike) -> Floats:
        """Return the `information_gain` (k,) of each of several designs (k, n)."""
        return np.linalg.slogdet(self.precision(designs))[1] / 2

    def information_gain(self, sites: Sequence[int]) -> float:
        """Return ½ log det Σθθ − ½ log det Σpost = ½ log det P for these sites, in nats.

        A D-optimal design maximises it. It covers all the parameters, whatever the goal.
        """
        return float(self.information_gains(sites))

    def value_given(self, outputs: Indices, covariance: Floats) -> float:
        """The goal's score if these `outputs` (k,) are measured with another error (k, k).

        That `covariance` must include the part of the runs that the parameters do not explain.
        """
        slopes = self.slopes[:, outputs]
        precision = self.prior_precision + slopes @ np.linalg.solve(covariance, slopes.T)
        return float(self.criterion.value(precision))

    def value(self, designs: ArrayLike) -> Floats:
        """Return the goal's score (...) in nats for each design (..., n); see `Criterion.value`."""
        return self.criterion.value(self.precision(designs))

    def posterior_covariance(self, sites: Sequence[int]) -> Floats:
        """Return the parameters' covariance (d, d), in their own units, given these sites."""
        root = np.linalg.solve(
            np.linalg.cholesky(self.precision(sites)), self.ensemble.regression.scale
        )
        return root.T @ root

    def goal_sd(self, sites: Sequence[int]) -> Floats:
        """Return the sd (k,) of each of the goal's forecasts, given these sites."""
        fit = Ensemble(self.ensemble.parameters, self.goal.values).regression
        root = np.linalg.solve(np.linalg.cholesky(self.precision(sites)), fit.slopes)
        return np.sqrt((root**2).sum(axis=0) + fit.residual_variance)

    def estimator(self, sites: Sequence[int]) -> Floats:
        """Return the Kalman gain P⁻¹ B_S (C_SS + Σy)⁻¹, of shape (d, n · q), for n sites.

        It maps the measurements' departures from the ensemble mean to the posterior mean of the
        standardised parameters.
        """
        outputs = self.outputs_at(sites)
        whitener = self.whitener(outputs)
        white = whitener @ self.slopes.T[outputs]
        precision: Floats = self.prior_precision + white.T @ white
        return np.asarray(np.linalg.solve(precision, white.T @ whitener), dtype=float)
