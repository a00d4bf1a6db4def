"""One ensemble Kalman update, in the Gaussian and the ensemble representation.

Equations and sections in this package are those of Higdon et al., *Computer Model Calibration
Using the Ensemble Kalman Filter*.

Notation:
    m, d, p, n: The numbers of runs, parameters, outputs and observations.
    θ, η: The parameters (m, d) and the outputs (m, p). A run is a row here, not a column.
    μ, Σ: The sample mean and covariance of the joint vector (θ, η), dividing by m − 1.
    H: The observation operator (n, p). It acts on η alone, like the paper's Hη in section 2.2.
    y, Σy: The observations (n,) and the covariance (n, n) of their errors.
    root: Scaled anomalies A = (values − mean) / √(m − 1), so that AᵀA is the sample covariance.
    whiten: Multiply by L⁻¹, where L Lᵀ = Σy, so that the errors are independent with variance 1.
    misfit: The innovation y − H μ.

Reading order:
    1. `ensemble`: the joint vectors and their moments (equations 2 and 9), and the regression
       that they imply (section 1.1.3).
    2. `operators` and `observation_errors`: H and Σy in the likelihood (equation 3).
    3. This module: the Gaussian posterior (equations 4 to 6) and the perturbed update
       (equations 7 and 8). `gain` and `direct_gain` hold the linear algebra.
    4. `stages`: the two-stage approach (section 1.1.2), for any number of stages.
    5. `taper` and `taper_range`: covariance tapering (section 2.2).
    6. `eofs` and `discrepancy`: EOF weights and model discrepancy (section 2.3).
    7. `emulator`, `emulator_mcmc` and `small_ensembles`: the alternatives of sections 1.1.1
       and 1.1.3.
    8. `validation`: posteriors whose errors are measured on runs left out. The paper has none.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, blocks, finite
from kalmanac.inference.direct_gain import DirectGain
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gain import Gain
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.inference.taper import IndefiniteTaperError, ResidualCovariance, Taper
from kalmanac.messages import KalmanacError, suggest

Method = Literal["perturbed", "square-root"]


class _OutputBlock(NamedTuple):
    """A block of outputs, split into a part that the gain updates and an independent remainder.

    Attributes:
        columns: Which k outputs these are.
        mean: The mean (k,) to which the gain's shift is added.
        root: The scaled anomalies (m, k) of the part that the gain updates.
        independent_variance: The remainder's variance (k,), which is zero without a taper.
    """

    columns: slice
    mean: Floats
    root: Floats
    independent_variance: Floats


class Update:
    """The posterior of an ensemble given observations y = H η + error.

    With the Kalman gain K = Σ Hᵀ (H Σ Hᵀ + Σy)⁻¹, the posterior is normal with

        μpost = μ + K (y − H μ),    Σpost = Σ − K H Σ.

    By Woodbury's identity these equal Higdon et al., equations 6 and 5. The printed forms need
    Σ⁻¹, which does not exist once m ≤ d + p, so only the gain form is used. Results are computed
    when first asked for, and none needs a p × p matrix. `linearise` shows how a taper enters.

    Args:
        ensemble: The runs that represent the prior.
        observed: The observations y (n,).
        error: Their error covariance Σy.
        operator: H (n, p). Without one, every output is observed.
        taper: How to damp the covariance between distant outputs, if at all.
        method: How the runs move. "perturbed" is the paper's update. "square-root" draws nothing
            and gives the parameters exactly the Gaussian representation's moments.
        seed: The seed of the perturbations.
        stage: This update's index in a series, so that each stage has its own perturbations.

    Attributes:
        prior: The ensemble that was given.
        error: The error covariance that was given.

    Raises:
        KalmanacError: If the sizes disagree, a value is not finite or the method is unknown.
        IndefiniteTaperError: If the published taper would give negative variances.

    >>> runs = Ensemble([-1.0, 0.0, 1.0], [-2.0, 0.0, 2.0])
    >>> posterior = Update(runs, [1.0], ErrorCovariance.from_sd([2.0])).gaussian
    >>> posterior.mean.round(6), posterior.covariance.round(6)
    (array([0.25]), array([[0.5]]))
    """

    def __init__(
        self,
        ensemble: Ensemble,
        observed: ArrayLike,
        error: ErrorCovariance,
        *,
        operator: Operator | None = None,
        taper: Taper | None = None,
        method: Method = "perturbed",
        seed: int = 0,
        stage: int = 0,
    ) -> None:
        if method not in get_args(Method):
            raise KalmanacError(f'Unknown update "{method}". {suggest(method, get_args(Method))}')
        self.prior, self.error, self._given_operator = ensemble, error, operator
        n = ensemble.outputs.shape[1] if operator is None else len(operator)
        self._method, self._seed, self._stage = method, seed, stage
        y = np.atleast_1d(finite(observed, "The observations"))
        if y.shape != (n,) or len(error) != len(y) or not len(y):
            raise KalmanacError(
                f"There are {y.size} observed values, {len(error)} errors and "
                f"{n} model outputs to compare them with. These must match, "
                "and there must be at least one."
            )
        self._observed, self._root_m = y, np.sqrt(len(ensemble) - 1)
        self._predicted_mean, root, self._noise, self._residual = linearise(
            ensemble, self._operator if taper else operator, error, taper
        )
        self._predictions = self._noise.whiten(root, overwrite=True)
        self._misfit = self._noise.whiten(y - self._predicted_mean)
        direct = DirectGain.where_accurate(self._predictions) if method == "perturbed" else None
        self._gain = direct or Gain(self._predictions)

    @cached_property
    def gaussian(self) -> Gaussian:
        """The parameters' posterior mean (d,) and covariance (d, d) (Higdon et al., equation 4)."""
        root = self.prior.parameter_root
        shrunk = self._gain.posterior_root(root)
        mean = self.prior.parameter_mean + self._gain.shift(self._misfit, root)
        return Gaussian(mean, shrunk.T @ shrunk)

    def means_given(self, observed: Floats) -> Floats:
        """Return the posterior means (k, d) that other sets of observations (k, n) would give."""
        misfits = self._noise.whiten(observed - self._predicted_mean)
        return self.prior.parameter_mean + self._gain.shift(misfits, self.prior.parameter_root)

    @property
    def surprise(self) -> float:
        """The misfit's squared Mahalanobis distance, (y − H μ)ᵀ (H Σ Hᵀ + Σy)⁻¹ (y − H μ).

        If the prior and the errors are right, this is χ² with n degrees of freedom, so about n.
        """
        return self._gain.distance(self._misfit)

    @cached_property
    def output_moments(self) -> tuple[Floats, Floats]:
        """The outputs' posterior mean (p,) and pointwise sd (p,): the Gaussian representation."""
        mean, variance = np.empty((2, self.prior.outputs.shape[1]))
        for block in self._output_blocks():
            mean[block.columns] = block.mean + self._gain.shift(self._misfit, block.root)
            variance[block.columns] = self._variance(block.root)
            variance[block.columns] += block.independent_variance
        return mean, np.sqrt(np.maximum(variance, 0))

    @cached_property
    def observed_moments(self) -> tuple[Floats, Floats]:
        """The posterior mean (n,) and pointwise sd (n,) of H η, the outputs as observed."""
        mean, root = self._predicted_mean, self._noise.colour(self._predictions)
        independent = np.zeros_like(mean)
        if self._residual:
            # H η = y − ε. Given the residual plus error, u = H e + ε with covariance N, the
            # measurement error ε has mean Σy N⁻¹ u and covariance Σy − Σy N⁻¹ Σy.
            share = self._noise.whiten(self.error.dense())
            mean, root = self._observed - share @ self._misfit, self._predictions @ share.T
            independent = self.error.variance - np.einsum("ij,ij->i", share, share)
        variance = self._variance(root) + independent
        return mean + self._gain.shift(self._misfit, root), np.sqrt(np.maximum(variance, 0))

    @cached_property
    def parameters(self) -> Floats:
        """The updated parameters (m, d) of each run: the ensemble representation.

        The perturbed update moves run k by K (y_k − H η_k), with y_k ~ N(y, Σy) (Higdon et al.,
        equation 8, which is printed without the H). The square-root update moves the mean to
        μpost and shrinks the anomalies until their covariance is Σpost.
        """
        if self._method == "perturbed":
            return self._gain.moved(self._perturbed, self.prior.parameters)
        return self._move(self.prior.parameter_mean, self.prior.parameter_root)

    @cached_property
    def outputs(self) -> Floats:
        """The outputs (m, p) of each run, updated like `parameters`. They are not model runs."""
        moved = np.empty_like(self.prior.outputs)
        for block in self._output_blocks():
            moved[:, block.columns] = self._move(block.mean, block.root)
            if self._residual:
                # Each run keeps its own residual, rescaled to its conditional variance.
                before = self._residual.variance[block.columns]
                kept = np.maximum(block.independent_variance, 0) / np.where(before > 0, before, 1)
                residuals = self.prior.regression.residuals[block.columns].T
                moved[:, block.columns] += residuals * np.sqrt(kept) * self._root_m
        return moved

    def _variance(self, root: Floats) -> Floats:
        """Return the posterior variances (k,) of quantities with scaled anomalies (m, k)."""
        shrunk = self._gain.posterior_root(root)
        return np.einsum("ij,ij->j", shrunk, shrunk)

    def _move(self, mean: Floats, root: Floats) -> Floats:
        """Return the updated runs (m, k) of quantities with this prior mean and root."""
        if self._method == "square-root":
            assert isinstance(self._gain, Gain)
            centre = mean + self._gain.shift(self._misfit, root)
            return centre + self._root_m * self._gain.shrink(root)
        return self._gain.moved(self._perturbed, mean + self._root_m * root)

    @cached_property
    def _perturbed(self) -> Floats:
        return self._gain.perturbed(
            self._misfit, generator(self._seed, Stream.PERTURBATIONS, self._stage)
        )

    @cached_property
    def _operator(self) -> Operator:
        p = self.prior.outputs.shape[1]
        return (
            Operator.select(np.arange(p), p)
            if self._given_operator is None
            else self._given_operator
        )

    def _output_blocks(self) -> Iterator[_OutputBlock]:
        """Yield the outputs in blocks that are small enough to hold in memory.

        Under a taper, an output is its regression on θ plus a residual e. Let u = H e + ε be the
        observed residual plus error, with covariance N = H C Hᵀ + Σy. As in kriging, e given u
        has mean C Hᵀ N⁻¹ u and covariance C − C Hᵀ N⁻¹ H C. Since u is the misfit minus the
        observed regression, that mean is linear in θ, and the gain updates it with the rest.
        """
        prior, residual = self.prior, self._residual
        reach = max(len(self._operator), len(self._operator.support)) if residual else 0
        for columns in blocks(prior.outputs.shape[1], max(len(prior), reach)):
            mean = prior.output_mean[columns]
            if residual is None:
                yield _OutputBlock(columns, mean, prior.output_root(columns), np.zeros_like(mean))
                continue
            # C Hᵀ L⁻ᵀ, with L Lᵀ = N: the residuals' covariance with the whitened u
            link = self._noise.whiten(residual.observed_with(self._operator, columns).T)
            fit = prior.regression
            root = fit.basis @ fit.slopes[:, columns] - self._predictions @ link.T
            independent = residual.variance[columns] - np.einsum("ij,ij->i", link, link)
            yield _OutputBlock(columns, mean + link @ self._misfit, root, independent)


def linearise(
    ensemble: Ensemble, operator: Operator | None, error: ErrorCovariance, taper: Taper | None
) -> tuple[Floats, Floats, ErrorCovariance, ResidualCovariance | None]:
    """Write the prior covariance of y as rootᵀ root + noise, the form that the gain needs.

    Without a taper, root holds the scaled anomalies of H η and the noise is Σy. With one,
    Σηη = Bᵀ Σθθ B + C for regression slopes B and tapered residual covariance C, so

        H Σηη Hᵀ + Σy = H Bᵀ Σθθ B Hᵀ + (H C Hᵀ + Σy).

    The root then holds only the regression's fitted anomalies, and the bracket is the noise.
    Residuals are uncorrelated with θ, so Σθη is unchanged and the posterior of θ is that of the
    dense tapered formula (Higdon et al., section 2.2). Perturbations are drawn from the whole
    noise, which redraws each run's residual: its sample residual would give too little spread.

    Args:
        ensemble: The runs.
        operator: H, or None to observe every output. A taper is applied only with an operator.
        error: The observations' error covariance Σy.
        taper: The taper, or None.

    Returns:
        The prior mean (n,) of H η, the root (m, n), the noise, and C (None without a taper).
    """
    predicted = ensemble.outputs if operator is None else operator(ensemble.outputs)
    mean = predicted.mean(axis=0)
    if taper is None or operator is None:
        root = predicted - mean
        root *= (len(ensemble) - 1) ** -0.5
        return mean, root, error, None
    # Only the regression depends on θ, so the tapered residual counts as observation error.
    fit = ensemble.regression
    residual = ResidualCovariance(fit, taper)
    noise = _with_residual(error, residual.observed(operator), taper)
    return mean, fit.basis @ operator(fit.slopes), noise, residual


def _with_residual(error: ErrorCovariance, residual: Floats, taper: Taper) -> ErrorCovariance:
    """Return Σy + H C Hᵀ, given the matrix H C Hᵀ as `residual`."""
    # This relative jitter is far below sampling error. It keeps round-off from breaking
    # the factorisation when the stated errors are vanishingly small.
    residual[np.diag_indices_from(residual)] *= 1 + 1e-13
    try:
        return error.plus(residual)
    except KalmanacError:
        if taper.form == "published":
            raise IndefiniteTaperError from None
        raise
