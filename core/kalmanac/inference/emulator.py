"""A Gaussian-process stand-in for a model with many outputs, and its cross-validated error."""

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress, share_of
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.eofs import leading_modes
from kalmanac.inference.folds import contiguous_folds
from kalmanac.inference.gaussian_process import GaussianProcess, fit_lengths
from kalmanac.inference.operators import Operator
from kalmanac.messages import KalmanacError

_MOST_MODES, _MOST_RUNS = 48, 2000


class Emulator:
    """A linear trend for every output, plus a Gaussian process for the leading modes of the rest.

    `errors` (m, p) is what it gets wrong about each run when that run's fold is left out.
    """

    def __init__(self, ensemble: Ensemble, *, progress: Progress = ignore_progress) -> None:
        m, d = ensemble.parameters.shape
        if m < d + 5:
            raise KalmanacError(
                f"An emulator of {d} parameters needs at least {d + 5} runs, and there are {m}."
            )
        if m > _MOST_RUNS:
            ensemble = ensemble.take(np.linspace(0, m - 1, _MOST_RUNS).astype(np.intp))
            m = _MOST_RUNS
        self.inputs, self._centre = ensemble.parameters, ensemble.parameter_mean
        residuals = ensemble.regression.residuals.T * np.sqrt(m - 1)
        sd = np.sqrt(np.where(ensemble.output_variance > 0, ensemble.output_variance, 1))
        is_linear = not residuals.any()
        modes = np.eye(1, len(sd)) if is_linear else leading_modes(residuals / sd, _MOST_MODES)
        scores, patterns = residuals / sd @ modes.T, modes * sd
        lengths = fit_lengths(self.inputs, scores, share_of(progress, 0, 0.7))
        self._process = GaussianProcess(self.inputs, scores, lengths)
        self._mixing = np.vstack([ensemble.output_mean, ensemble.slopes, patterns])

        rest, basis = (
            residuals - scores @ patterns,
            np.c_[np.full(m, m**-0.5), ensemble.regression.basis],
        )
        self.errors = np.empty_like(residuals)
        for _, fold in contiguous_folds(m, d):
            progress(0.7 + 0.3 * fold[0] / m)
            # A regression's error on runs left out follows from its residuals and leverages.
            unexplained = np.eye(len(fold)) - basis[fold] @ basis[fold].T
            self.errors[fold] = np.linalg.lstsq(unexplained, rest[fold])[0]
            self.errors[fold] += self._process.errors_without(fold) @ patterns
        self.error_variance: Floats = (self.errors**2).mean(axis=0)

    def __call__(self, parameters: Floats) -> Floats:
        """The outputs (k, p) at parameters (k, d)."""
        return self.features(parameters) @ self._mixing

    def features(self, parameters: Floats) -> Floats:
        """A few numbers per run, of which every output is a fixed linear mix."""
        return np.c_[
            np.ones(len(parameters)), parameters - self._centre, self._process.mean(parameters)
        ]

    def mixing(self, operator: Operator) -> Floats:
        """What turns `features` into the observed values."""
        return operator(self._mixing)
