"""The plain filter under a taper, in the form that cross-validation needs."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kalmanac.arrays import Floats, Indices
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.operators import Operator
from kalmanac.inference.taper import ResidualCovariance, Taper
from kalmanac.inference.update import linearise
from kalmanac.inference.validation.estimator import Estimates, Split, Targets
from kalmanac.inference.validation.pool import ON_EVERY_STAGE, LaterRuns, Pool


class TaperedFilter:
    """The estimate that `Update` gives under a taper, with its gain written out.

    Let B (d, n) be the observed outputs' slopes on the standardised parameters, C the tapered
    covariance of the residuals, and N = H C Hᵀ + Σy. The gain of the standardised parameters is
    G = N⁻¹ Bᵀ P⁻¹, with posterior precision P = I + B N⁻¹ Bᵀ. An output with slopes b also has
    its residual predicted by kriging, with weights k = N⁻¹ H C, so its gain is k + G (b − B k).

    Args:
        split: The runs to fit and the data to estimate from.
        taper: The plain filter's taper.
        later: The runs of later stages, if they are to be fitted too.
    """

    def __init__(self, split: Split, taper: Taper, later: LaterRuns = ()) -> None:
        self.names = ["the plain filter" + ON_EVERY_STAGE * bool(later)]
        self._pool = Pool(split, later)
        self._split, self._taper, observing = split, taper, split.observing
        self._operator = Operator(observing.operator.on_support)
        runs, near = self._fitted(observing.operator.support)
        mean, _, noise, self._residual = linearise(runs, self._operator, observing.assumed, near)
        self._misfits = split.observed()[1] - mean
        self._factor = cho_factor(noise.dense(), check_finite=False)
        self._slopes = self._operator(runs.regression.slopes)
        weighted = cho_solve(self._factor, self._slopes.T, check_finite=False)
        self._covariance = np.linalg.inv(np.eye(len(self._slopes)) + self._slopes @ weighted)
        self._gain = weighted @ self._covariance
        self._prior_mean, self._scale = runs.parameter_mean, runs.regression.scale

    def estimate(self, targets: Targets, candidates: slice) -> Estimates:
        """Estimate the targets from the split's data. There is only the one candidate."""
        if targets is None:
            mean, gain = self._prior_mean, self._gain @ self._scale
        else:
            assert self._residual is not None
            runs, taper = self._fitted(targets)
            across = self._residual.with_others(ResidualCovariance(runs.regression, taper))
            kriging = cho_solve(self._factor, self._operator.matrix @ across, check_finite=False)
            rest = runs.regression.slopes - self._slopes @ kriging
            mean, gain = runs.output_mean, kriging + self._gain @ rest
        error = self._split.observing.actual
        noise = (
            gain * error.sd[:, None]
            if error.is_diagonal
            else error.colour(np.eye(len(error))) @ gain
        )
        return Estimates((mean + self._misfits @ gain)[None], noise[None])

    def claimed_sd(self) -> Floats:
        """Return the posterior sd (d,) that the filter claims for the parameters."""
        return np.sqrt(np.diag(self._scale.T @ self._covariance @ self._scale))

    def _fitted(self, outputs: Indices) -> tuple[Ensemble, Taper]:
        """Return the runs to fit and the taper, both cut down to these outputs."""
        parameters = self._split.runs.parameters[self._pool.ancestors]
        return (
            Ensemble(parameters, self._pool.at_ancestors(lambda runs: runs.outputs[:, outputs])),
            replace(self._taper, positions=self._taper.positions[outputs]),
        )
