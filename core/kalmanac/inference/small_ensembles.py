"""Bootstrap, Wishart prior and lasso: the remedies for few runs in Higdon et al., section 1.1.3."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import svd

from kalmanac.arrays import Floats, Progress, ignore_progress
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.messages import KalmanacError

RESAMPLES = 200
_MOST_LASSO_OBSERVATIONS = 500


def bootstrap_means(
    ensemble: Ensemble,
    posterior_mean: Callable[[Ensemble], Floats],
    *,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> Floats:
    """Bootstrap the runs, to show how much the posterior mean depends on which were made.

    Args:
        ensemble: The runs to resample with replacement.
        posterior_mean: A function from an ensemble to its posterior mean (d,).
        seed: The seed of the resampling.
        progress: Called with the fraction done.

    Returns:
        The posterior means (`RESAMPLES`, d).
    """
    draws, (m, d) = generator(seed, Stream.RESAMPLING), ensemble.parameters.shape
    means: list[Floats] = []
    while len(means) < RESAMPLES:
        progress(len(means) / RESAMPLES)
        runs = np.asarray(draws.integers(m, size=m))
        # Too few distinct runs would not span the parameters.
        if len(set(runs)) >= min(d + 2, m // 2 + 1):
            means.append(posterior_mean(ensemble.take(runs)))
    return np.array(means)


def wishart_posterior(
    ensemble: Ensemble, observed: Floats, error: ErrorCovariance
) -> tuple[Floats, list[Gaussian]]:
    """Return the posterior of θ when the prior's mean and covariance are unknown too.

    Under a vague normal–inverse-Wishart prior, a new (θ, η) is Student's t with ν = m − d − n
    degrees of freedom. That is a mixture of Gaussians with covariance c Σ, where
    c = (m − 1)(1 + 1/m) / (ν g) and g ~ Gamma(ν/2, rate ν/2). The posterior mixes the usual update
    for each c on a grid, weighted by the prior of c times the likelihood of y.

    Args:
        ensemble: At least d + n + 3 runs, whose outputs (m, n) are the observed ones, H η.
        observed: The observations y (n,).
        error: Their error covariance Σy.

    Returns:
        The mixture's weights, which sum to 1, and its Gaussian components.
    """
    (m, d), n = ensemble.parameters.shape, len(observed)
    freedom = m - d - n
    if freedom < 3:
        raise KalmanacError(
            f"The Wishart treatment of {d} parameters and {n:,} observations needs at least "
            f"{d + n + 3:,} runs, and there are {m:,}. Use fewer observations or EOFs."
        )
    u, s, v = svd(error.whiten(ensemble.output_root(slice(None))), full_matrices=False)
    scores, along = v @ error.whiten(observed - ensemble.output_mean), u.T @ ensemble.parameter_root
    unseen = ensemble.parameter_root - u @ along
    # The log of a Gamma(ν/2, ν/2) variable, on a grid that is finest where its prior is
    log_gamma = np.sinh(np.linspace(-1, 0.62, 500) * np.arcsinh(30 * freedom**0.5)) / freedom**0.5
    factors = (m - 1) * (1 + 1 / m) / freedom * np.exp(-log_gamma)
    spread = 1 + factors[:, None] * s**2
    log_weights = freedom * (log_gamma - np.exp(log_gamma)) - (
        np.log(spread) + scores**2 / spread
    ).sum(axis=1)
    weights = np.exp((log_weights - log_weights.max()) / 2) * np.gradient(log_gamma)
    parts = [
        Gaussian(
            ensemble.parameter_mean + factor * (s * scores / total) @ along,
            factor * (unseen.T @ unseen + along.T / total @ along),
        )
        for factor, total in zip(factors, spread, strict=True)
    ]
    return weights / weights.sum(), parts


def lasso_posterior(
    ensemble: Ensemble,
    observed: Floats,
    error: ErrorCovariance,
    *,
    progress: Progress = ignore_progress,
) -> tuple[Gaussian, Floats]:
    """Return the posterior of θ from a sparse regression of each output on the parameters.

    Each lasso penalty is chosen by cross-validation. The covariance of the cross-validated
    residuals, with Ledoit–Wolf shrinkage, is added to Σy. The parameters are taken to be
    independent in the prior, so there may be more of them than runs.

    Args:
        ensemble: At least 10 runs, whose outputs (m, n) are the observed ones, H η.
        observed: The observations y (n,), at most 500.
        error: Their error covariance Σy.
        progress: Called with the fraction done.

    Returns:
        The Gaussian posterior, and the slopes (d, n) per prior sd of each parameter.
    """
    from sklearn.covariance import ledoit_wolf
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import Lasso, LassoCV
    from sklearn.model_selection import cross_val_predict

    (m, d), n = ensemble.parameters.shape, len(observed)
    if m < 10 or n > _MOST_LASSO_OBSERVATIONS:
        raise KalmanacError(
            f"The lasso needs at least 10 runs and at most {_MOST_LASSO_OBSERVATIONS} observations"
            f", and there are {m:,} and {n:,}. Add runs, or project on EOFs."
        )
    prior_sd = np.sqrt(np.diag(ensemble.parameter_covariance))
    inputs = (ensemble.parameters - ensemble.parameter_mean) / prior_sd
    sd = np.sqrt(np.where(ensemble.output_variance > 0, ensemble.output_variance, 1))
    outputs = (ensemble.outputs - ensemble.output_mean) / sd
    slopes, misses = np.zeros((d, n)), np.zeros((m, n))
    with warnings.catch_warnings():
        # The weakest penalties tried may not converge; they then lose the cross-validation.
        warnings.simplefilter("ignore", ConvergenceWarning)
        for index in np.flatnonzero(outputs.any(axis=0)):
            progress(index / n)
            fit = LassoCV(alphas=np.logspace(0, -3, 25), cv=5).fit(inputs, outputs[:, index])
            slopes[:, index] = fit.coef_ * sd[index]
            predicted = cross_val_predict(Lasso(fit.alpha_), inputs, outputs[:, index], cv=5)
            misses[:, index] = outputs[:, index] - predicted
    size = np.sqrt((misses**2).mean(axis=0))
    correlation = ledoit_wolf(misses / np.where(size > 0, size, 1), assume_centered=True)[0]
    noise = error.plus(correlation * np.outer(size * sd, size * sd))
    white = noise.whiten(slopes)
    covariance = np.linalg.inv(np.eye(d) + white @ white.T)
    shift = covariance @ white @ noise.whiten(observed - ensemble.output_mean)
    return Gaussian(
        ensemble.parameter_mean + shift * prior_sd, covariance * np.outer(prior_sd, prior_sd)
    ), slopes
