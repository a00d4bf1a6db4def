"""Cross-validated errors for a chosen design.

Higdon et al., section 2.2, treat the ensemble's covariance as known. That plug-in error is too
small, because the search favours sites where few runs look informative by chance. Here the fit
and the search are both repeated without the runs that are used to measure the error.
"""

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
    """The errors with which a design procedure estimates the parameters of left-out runs.

    Attributes:
        covariance: The errors' mean square V (d, d), measurement noise included; see `validate`.
        errors: Each run's error (m, d), with one draw of measurement noise.
        forecast_variance: The mean squared error of the goal's forecast, or zero without one.
    """

    covariance: Floats
    errors: Floats
    forecast_variance: float

    def radius_squared(self, dimensions: int | None = None) -> float:
        """Return the bound c for which eᵀ V⁻¹ e ≤ c is the 90% region of an error e.

        V is estimated from m errors, so c is Hotelling's k m / (m − k + 1) · F₀.₉(k, m − k + 1)
        and not a χ² quantile.

        Args:
            dimensions: The number k of parameters in the region; by default, all d.
        """
        m, d = len(self.errors), dimensions or len(self.covariance)
        return d * m / (m - d + 1) * float(fdtri(d, m - d + 1, LEVEL))

    @property
    def half_widths(self) -> Floats:
        """The half-width (d,) of each parameter's 90% Student-t interval."""
        return np.sqrt(np.diag(self.covariance) * self.radius_squared(1))

    @property
    def forecast_half_width(self) -> float:
        """The half-width of the forecast's 90% Student-t interval."""
        return (self.forecast_variance * self.radius_squared(1)) ** 0.5

    def holds(self, errors: Floats) -> np.ndarray:
        """Return whether each of the errors (..., d) lies inside the 90% region."""
        return (
            Gaussian(np.zeros(len(self.covariance)), self.covariance).distances(errors)
            <= self.radius_squared()
        )

    def information_gain(self, prior: Floats) -> float:
        """Return ½ log det `prior` − ½ log det V in nats, for a prior covariance (d, d)."""
        return float(np.linalg.slogdet(prior)[1] - np.linalg.slogdet(self.covariance)[1]) / 2


def can_validate(problem: SiteProblem) -> bool:
    """Return whether the regression can still be fitted with a run left out (m > d + 2)."""
    m, d = problem.ensemble.parameters.shape
    return m > d + 2


def validate(
    problem: SiteProblem,
    procedure: Procedure,
    *,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> list[Validation]:
    """Cross-validate a whole design procedure, including its search.

    For each fold, the problem is refitted and the sites are chosen again from the other runs.
    Estimating a left-out run k from its outputs with that fit's gain G_k gives an error e_k.
    Measurement noise is added in expectation: V = mean(e_k e_kᵀ + G_k Σy G_kᵀ).

    Args:
        problem: The design problem, with all the runs.
        procedure: Chooses designs for a refitted problem, existing stations included.
        seed: The seed of the noise in `Validation.errors`. It does not affect V.
        progress: Called with the fraction done.

    Returns:
        One validation for each design that `procedure` returns in every fold.
    """
    runs, forecast = problem.ensemble, problem.goal.forecast
    m, d = runs.parameters.shape
    truths = np.c_[runs.parameters, np.zeros(m) if forecast is None else forecast]
    draws, folds = generator(seed, Stream.MEASUREMENT, 1), []
    for kept, fold in contiguous_folds(m, d):
        progress(fold[0] / m)
        fit, found = problem.refit(kept), []
        mean, basis = truths[kept].mean(axis=0), fit.ensemble.regression.basis
        # The slopes (d + 1, d) of the parameters and the forecast on the standardised parameters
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
    """Estimate the parameters of k other runs from simulated measurements at the sites.

    Args:
        problem: The design problem, whose runs give the estimator.
        sites: The cells that are measured.
        parameters: The other runs' true parameters (k, d).
        outputs: Their outputs (k, p), to which measurement noise is added.
        seed: The seed of that noise.

    Returns:
        The estimates minus the true parameters (k, d).
    """
    runs, at = problem.ensemble, problem.outputs_at(sites)
    noise = generator(seed, Stream.MEASUREMENT, 2).standard_normal((len(outputs), len(at)))
    anomalies = outputs[:, at] + noise * np.sqrt(problem.noise[at]) - runs.output_mean[at]
    return (
        runs.parameter_mean
        + anomalies @ problem.estimator(sites).T @ runs.regression.scale
        - parameters
    )


def held_out_gain(problem: SiteProblem, sites: Sequence[int], others: Ensemble) -> float:
    """Return the information that a design delivers on runs that were not used to choose it.

    Args:
        problem: The design problem, whose runs give the estimator.
        sites: The cells that are measured.
        others: The held-out runs.

    Returns:
        ½ log det Σθθ − ½ log det V in nats, where Σθθ is the held-out parameters' covariance and
        V is the mean squared error of their estimates, measurement noise included.
    """
    runs, at = problem.ensemble, problem.outputs_at(sites)
    gain = runs.regression.scale.T @ problem.estimator(sites)
    errors = (
        runs.parameter_mean
        + (others.outputs[:, at] - runs.output_mean[at]) @ gain.T
        - others.parameters
    )
    square = errors.T @ errors / len(errors) + gain * problem.noise[at] @ gain.T
    return Validation(square, errors, 0).information_gain(others.parameter_covariance)
