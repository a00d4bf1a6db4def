"""Honest errors for a chosen design: leave runs out, search again, and see how far off it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from kalmanac.arrays import Floats, Progress, ignore_progress, share_of
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.folds import contiguous_folds
from kalmanac.inference.gaussian import LEVEL, Gaussian
from kalmanac.inference.random_streams import Stream, generator

Procedure = Callable[[SiteProblem, Progress], Sequence[Sequence[int]]]
"""Chooses one or more designs, existing stations included, from the runs that it is given."""


@dataclass(frozen=True, eq=False)
class Validation:
    """`covariance` (d, d) is V, the mean squared error of estimates from runs left out.

    `errors` (m, d) are those estimates' errors, each with one draw of measurement noise.
    `forecast_variance` is the same for the goal's forecast, if it has one.
    """

    covariance: Floats
    errors: Floats
    forecast_variance: float

    def radius_squared(self, dimensions: int | None = None) -> float:
        """The 90% region of all the parameters, or of that many, is eᵀ V⁻¹ e ≤ this."""
        m, d = len(self.errors), dimensions or len(self.covariance)
        return d * m / (m - d + 1) * float(fdtri(d, m - d + 1, LEVEL))

    @property
    def half_widths(self) -> Floats:
        """Of each parameter's 90% interval."""
        return np.sqrt(np.diag(self.covariance) * self.radius_squared(1))

    @property
    def forecast_half_width(self) -> float:
        return (self.forecast_variance * self.radius_squared(1)) ** 0.5

    def holds(self, errors: Floats) -> np.ndarray:
        return (
            Gaussian(np.zeros(len(self.covariance)), self.covariance).distances(errors)
            <= self.radius_squared()
        )

    def information_gain(self, prior: Floats) -> float:
        return float(np.linalg.slogdet(prior)[1] - np.linalg.slogdet(self.covariance)[1]) / 2


def can_validate(problem: SiteProblem) -> bool:
    m, d = problem.ensemble.parameters.shape
    return m > d + 2


def validate(
    problem: SiteProblem,
    procedure: Procedure,
    *,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> list[Validation]:
    """One validation for each design that `procedure` returns."""
    runs, forecast = problem.ensemble, problem.goal.forecast
    m, d = runs.parameters.shape
    truths = np.c_[runs.parameters, np.zeros(m) if forecast is None else forecast]
    draws, folds = generator(seed, Stream.MEASUREMENT, 1), []
    for kept, fold in contiguous_folds(m, d):
        progress(fold[0] / m)
        fit, found = problem.refit(kept), []
        mean, basis = truths[kept].mean(axis=0), fit.ensemble.regression.basis
        # How the parameters, and the forecast, follow the standardised parameters
        targets = (truths[kept] - mean).T @ basis / np.sqrt(len(kept) - 1)
        for sites in procedure(fit, share_of(progress, fold[0] / m, (fold[-1] + 1) / m)):
            outputs, gain = fit.outputs_at(sites), targets @ fit.estimator(sites)
            anomalies = runs.outputs[np.ix_(fold, outputs)] - fit.ensemble.output_mean[outputs]
            errors, noise = (
                mean + anomalies @ gain.T - truths[fold],
                gain * np.sqrt(fit.noise[outputs]),
            )
            noisy = errors + draws.standard_normal(anomalies.shape) @ noise.T
            found.append((errors.T @ errors + len(fold) * noise @ noise.T, noisy))
        folds.append(found)
    results = []
    for parts in zip(*folds, strict=False):
        square = sum(part[0] for part in parts) / m
        results.append(
            Validation(
                square[:d, :d], np.vstack([part[1] for part in parts])[:, :d], float(square[d, d])
            )
        )
    return results


def trial_errors(
    problem: SiteProblem, sites: Sequence[int], parameters: Floats, outputs: Floats, seed: int = 0
) -> Floats:
    """The errors (k, d) of estimating other runs' parameters from noisy measurements of them."""
    runs, at = problem.ensemble, problem.outputs_at(sites)
    noise = generator(seed, Stream.MEASUREMENT, 2).standard_normal((len(outputs), len(at)))
    anomalies = outputs[:, at] + noise * np.sqrt(problem.noise[at]) - runs.output_mean[at]
    return (
        runs.parameter_mean
        + anomalies @ problem.estimator(sites).T @ runs.regression.scale
        - parameters
    )


def held_out_gain(problem: SiteProblem, sites: Sequence[int], others: Ensemble) -> float:
    """The nats by which the errors on other runs, noise included, undercut those runs' spread."""
    runs, at = problem.ensemble, problem.outputs_at(sites)
    gain = runs.regression.scale.T @ problem.estimator(sites)
    errors = (
        runs.parameter_mean
        + (others.outputs[:, at] - runs.output_mean[at]) @ gain.T
        - others.parameters
    )
    square = errors.T @ errors / len(errors) + gain * problem.noise[at] @ gain.T
    return Validation(square, errors, 0).information_gain(others.parameter_covariance)
