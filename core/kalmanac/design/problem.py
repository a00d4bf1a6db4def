"""What a set of measurement sites would tell about the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Indices, Mask, cache_blocks, is_constant
from kalmanac.design.goals import Criterion, Goal
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.taper import IndefiniteTaperError, ResidualCovariance, Taper
from kalmanac.messages import KalmanacError

_CACHED_ELEMENTS = 2_000_000


class SiteProblem:
    """An ensemble whose outputs could be measured, with error `sd` (one, or one per output).

    With several `quantities`, the outputs are that many maps of the same cells, one after
    another, and a visit to a cell measures them all. Inside, the parameters are standardised
    so that their prior precision is the identity.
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
        self.ensemble, self.taper, self.quantities = ensemble, taper, quantities
        self.goal = goal or Goal()
        self.criterion = Criterion(self.goal, ensemble)
        self.slopes = ensemble.regression.slopes
        self.residual = ResidualCovariance(ensemble.regression, taper)
        p = self.slopes.shape[1]
        self.cells = p // quantities
        self.sd = ErrorCovariance.from_sd(sd).sd
        if len(self.sd) not in (1, p) or p % quantities:
            raise KalmanacError(f"Give one measurement sd, or {p}: one per output.")
        # Below these shares of an output's variance, an error is lost in round-off.
        floor = np.maximum(1e-13 * ensemble.output_variance, 1e-8 * self.residual.variance)
        self.noise = np.maximum(self.sd**2, floor)
        # On a small map every row of C is soon needed, so rows are kept once made.
        kept = p if p * p <= _CACHED_ELEMENTS else 0
        self._rows, self._is_known = np.empty((kept, p)), np.zeros(kept, dtype=bool)

    @property
    def may_be_indefinite(self) -> bool:
        return self.taper is not None and self.taper.form == "published"

    @cached_property
    def candidates(self) -> Mask:
        """The cells where anything varies between the runs."""
        return np.any(~is_constant(self.ensemble.outputs).reshape(self.quantities, -1), axis=0)

    def refit(self, runs: Indices) -> "SiteProblem":
        """The same problem, known from only these runs."""
        goal = self.goal.of_runs(runs)
        return SiteProblem(
            self.ensemble.take(runs),
            self.sd,
            taper=self.taper,
            goal=goal,
            quantities=self.quantities,
        )

    def among(self, cells: Indices) -> "SiteProblem":
        """The same problem, with only these cells to measure."""
        runs, outputs = self.ensemble, self.outputs_at(cells[:, None]).T.ravel()
        return SiteProblem(
            Ensemble(runs.parameters, runs.outputs[:, outputs]),
            self.sd if len(self.sd) == 1 else self.sd[outputs],
            taper=self.taper and replace(self.taper, positions=self.taper.positions[outputs]),
            goal=self.goal,
            quantities=self.quantities,
        )

    def outputs_at(self, sites: ArrayLike) -> Indices:
        """The outputs (..., n · q) that visits to cells (..., n) measure."""
        cells = np.asarray(sites, dtype=np.intp)
        outputs = cells[..., None] + self.cells * np.arange(self.quantities)
        return outputs.reshape(*cells.shape[:-1], -1) if cells.size else cells

    def rows(self, outputs: Indices) -> Floats:
        """These outputs' rows (k, p) of C."""
        if not len(self._rows):
            rows = np.empty((len(outputs), len(self.noise)))
            for part in cache_blocks(len(self.noise), len(outputs)):
                rows[:, part] = self.residual.between(outputs, part)
            return rows
        if len(new := outputs[~self._is_known[outputs]]):
            self._rows[new] = self.residual.between(new)
            self._is_known[new] = True
        return self._rows[outputs]

    def whitener(self, outputs: Indices) -> Floats:
        """L⁻¹, where L Lᵀ is C + Σy among each set of outputs (..., k)."""
        among = self.residual.among(outputs) + self.noise[outputs][..., None] * np.eye(
            outputs.shape[-1]
        )
        try:
            return np.linalg.inv(np.linalg.cholesky(among))
        except np.linalg.LinAlgError:
            raise IndefiniteTaperError from None

    def precision(self, sites: ArrayLike) -> Floats:
        """The posterior precision (..., d, d) of each design (..., n), from its sites alone."""
        outputs = self.outputs_at(sites)
        white = self.whitener(outputs) @ self.slopes.T[outputs]
        return np.eye(len(self.slopes)) + white.mT @ white

    def information_gains(self, designs: ArrayLike) -> Floats:
        """`information_gain` of many designs (k, n) at once."""
        return np.linalg.slogdet(self.precision(designs))[1] / 2

    def information_gain(self, sites: Sequence[int]) -> float:
        """½ log det of the prior covariance minus that of the posterior, in nats."""
        return float(self.information_gains(sites))

    def value(self, designs: ArrayLike) -> Floats:
        """The goal's score, in nats, of each design (..., n)."""
        return self.criterion.value(self.precision(designs))

    def posterior_covariance(self, sites: Sequence[int]) -> Floats:
        """In the parameters' own units (d, d)."""
        root = np.linalg.solve(
            np.linalg.cholesky(self.precision(sites)), self.ensemble.regression.scale
        )
        return root.T @ root

    def estimator(self, sites: Sequence[int]) -> Floats:
        """The gain (d, n · q) from measured anomalies to standardised parameters."""
        outputs = self.outputs_at(sites)
        whitener = self.whitener(outputs)
        white = whitener @ self.slopes.T[outputs]
        precision: Floats = np.eye(len(self.slopes)) + white.T @ white
        return np.asarray(np.linalg.solve(precision, white.T @ whitener), dtype=float)
