"""One ensemble Kalman update, in the Gaussian and the ensemble representation."""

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
    """Some outputs, as a part that moves with the runs and a part that is independent of them."""

    columns: slice
    mean: Floats
    root: Floats
    loose_variance: Floats


class Update:
    """The posterior of an ensemble given observations y = H η + error.

    `observed` is (n,). Without an `operator`, every output is observed. Results are computed
    when first asked for, and none needs a p × p matrix.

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
        """The Gaussian representation of the parameters."""
        root = self.prior.parameter_root
        shrunk = self._gain.posterior_root(root)
        mean = self.prior.parameter_mean + self._gain.shift(self._misfit, root)
        return Gaussian(mean, shrunk.T @ shrunk)

    def means_given(self, observed: Floats) -> Floats:
        """The posterior mean (k, d) that each row of other observed values (k, n) would give."""
        misfits = self._noise.whiten(observed - self._predicted_mean)
        return self.prior.parameter_mean + self._gain.shift(misfits, self.prior.parameter_root)

    @property
    def surprise(self) -> float:
        """The data's squared Mahalanobis distance from the prior: about n if all is well."""
        return self._gain.distance(self._misfit)

    @cached_property
    def output_moments(self) -> tuple[Floats, Floats]:
        """The Gaussian representation's mean (p,) and pointwise sd (p,) of the outputs."""
        mean, variance = np.empty((2, self.prior.outputs.shape[1]))
        for block in self._output_blocks():
            mean[block.columns] = block.mean + self._gain.shift(self._misfit, block.root)
            variance[block.columns] = self._variance(block.root)
            variance[block.columns] += block.loose_variance
        return mean, np.sqrt(np.maximum(variance, 0))

    @cached_property
    def observed_moments(self) -> tuple[Floats, Floats]:
        """As `output_moments`, for H η (n,)."""
        mean, root = self._predicted_mean, self._noise.colour(self._predictions)
        loose = np.zeros_like(mean)
        if self._residual:
            # The observed residual is what is left of the misfit once Σy has its share.
            share = self._noise.whiten(self.error.dense())
            mean, root = self._observed - share @ self._misfit, self._predictions @ share.T
            loose = self.error.variance - np.einsum("ij,ij->i", share, share)
        variance = self._variance(root) + loose
        return mean + self._gain.shift(self._misfit, root), np.sqrt(np.maximum(variance, 0))

    @cached_property
    def parameters(self) -> Floats:
        """The ensemble representation: where each run's parameters move to (m, d)."""
        if self._method == "perturbed":
            return self._gain.moved(self._perturbed, self.prior.parameters)
        return self._move(self.prior.parameter_mean, self.prior.parameter_root)

    @cached_property
    def outputs(self) -> Floats:
        """Where each run's outputs move to (m, p). These are not runs of the model."""
        moved = np.empty_like(self.prior.outputs)
        for block in self._output_blocks():
            moved[:, block.columns] = self._move(block.mean, block.root)
            if self._residual:
                # Each run keeps its own residual, shrunk to the size that the data leave it.
                before = self._residual.variance[block.columns]
                kept = np.maximum(block.loose_variance, 0) / np.where(before > 0, before, 1)
                residuals = self.prior.regression.residuals[block.columns].T
                moved[:, block.columns] += residuals * np.sqrt(kept) * self._root_m
        return moved

    def _variance(self, root: Floats) -> Floats:
        shrunk = self._gain.posterior_root(root)
        return np.einsum("ij,ij->j", shrunk, shrunk)

    def _move(self, mean: Floats, root: Floats) -> Floats:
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
        prior, residual = self.prior, self._residual
        reach = max(len(self._operator), len(self._operator.support)) if residual else 0
        for columns in blocks(prior.outputs.shape[1], max(len(prior), reach)):
            mean = prior.output_mean[columns]
            if residual is None:
                yield _OutputBlock(columns, mean, prior.output_root(columns), np.zeros_like(mean))
                continue
            # An output's residual is predicted in part by the observed ones, as in kriging.
            link = self._noise.whiten(residual.observed_with(self._operator, columns).T)
            fit = prior.regression
            root = fit.basis @ fit.slopes[:, columns] - self._predictions @ link.T
            loose = residual.variance[columns] - np.einsum("ij,ij->i", link, link)
            yield _OutputBlock(columns, mean + link @ self._misfit, root, loose)


def linearise(
    ensemble: Ensemble, operator: Operator | None, error: ErrorCovariance, taper: Taper | None
) -> tuple[Floats, Floats, ErrorCovariance, ResidualCovariance | None]:
    """The observations' prior: mean (n,), scaled anomalies (m, n), and noise on top of those."""
    predicted = ensemble.outputs if operator is None else operator(ensemble.outputs)
    mean = predicted.mean(axis=0)
    if taper is None or operator is None:
        root = predicted - mean
        root *= (len(ensemble) - 1) ** -0.5
        return mean, root, error, None
    # The regression carries the signal, and its tapered residual counts as error.
    fit = ensemble.regression
    residual = ResidualCovariance(fit, taper)
    noise = _with_residual(error, residual.observed(operator), taper)
    return mean, fit.basis @ operator(fit.slopes), noise, residual


def _with_residual(error: ErrorCovariance, residual: Floats, taper: Taper) -> ErrorCovariance:
    # Relative, and far below any sampling error: it only keeps round-off from breaking
    # the factorisation when the stated errors are vanishingly small.
    residual[np.diag_indices_from(residual)] *= 1 + 1e-13
    try:
        return error.plus(residual)
    except KalmanacError:
        if taper.form == "published":
            raise IndefiniteTaperError from None
        raise
