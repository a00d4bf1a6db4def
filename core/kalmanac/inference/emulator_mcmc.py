"""The posterior without the filter's linearity: MCMC on an emulator."""

from collections.abc import Callable

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.random_streams import Stream, generator

_STEPS_PER_PARAMETER, _FEWEST_STEPS, _KEPT = 160, 1200, 4000


def sample_posterior(
    prior: Gaussian,
    features: Callable[[Floats], Floats],
    mixing: Floats,
    observed: Floats,
    error: ErrorCovariance,
    *,
    start: Gaussian,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> tuple[Floats, float]:
    """Sample θ by MCMC, for a Gaussian prior and y ~ N(features(θ) @ mixing, Σy).

    This is Bayes' rule (Higdon et al., equation 1) with an emulator in place of the model. Unlike
    section 1.1.1, the emulator's variance does not depend on θ: include it in `error`.

    Args:
        prior: The prior of the d parameters.
        features: A function from parameters (k, d) to features (k, f); see `Emulator.features`.
        mixing: The matrix (f, n) from the features to the predicted observations.
        observed: The observations y (n,).
        error: Their error covariance Σy.
        start: The distribution from which the walkers start.
        seed: The seed of the chains.
        progress: Called with the fraction done.

    Returns:
        A sample (4000, d) and its effective size, judged by the slowest-mixing parameter.
    """
    import emcee

    d = len(prior.mean)
    # The part of y outside the span of `mixing` only adds a constant, so project it away.
    reach, triangle = np.linalg.qr(error.whiten(mixing).T)
    target = error.whiten(observed) @ reach
    prior_error = ErrorCovariance(prior.covariance)

    def log_density(theta: Floats) -> Floats:
        misfit = features(theta) @ triangle.T - target
        return (
            -((misfit**2).sum(axis=1) + (prior_error.whiten(theta - prior.mean) ** 2).sum(axis=1))
            / 2
        )

    draws = generator(seed, Stream.CHAINS)
    walkers, steps = max(48, 4 * d), max(_FEWEST_STEPS, _STEPS_PER_PARAMETER * min(d, 15))
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, d, log_density, vectorize=True, moves=moves)
    first = emcee.State(
        start.colour(draws.standard_normal((walkers, d))),
        random_state=np.random.RandomState(draws.integers(2**32)).get_state(),
    )
    for step, _ in enumerate(
        sampler.sample(first, iterations=steps, skip_initial_state_check=True)
    ):
        progress(step / steps)
    chains = sampler.get_chain(discard=steps // 3)
    slowest = np.nan_to_num(emcee.autocorr.integrated_time(chains, tol=0), nan=len(chains)).max()
    flat = chains.reshape(-1, d)
    return flat[draws.choice(len(flat), _KEPT, replace=False)], min(len(flat) / slowest, _KEPT)
