"""The posterior without the filter's linearity: MCMC on an emulator."""

from collections.abc import Callable

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress, share_of
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.random_streams import Stream, generator

_STEPS_PER_PARAMETER, _FEWEST_STEPS, _KEPT = 160, 1200, 4000
_PARTICLES, _SWEEPS, _MOST_TEMPERATURES = 1000, 6, 150


def sample_posterior(
    prior: Gaussian,
    features: Callable[[Floats], Floats],
    mixing: Floats,
    observed: Floats,
    error: ErrorCovariance,
    *,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> tuple[Floats, float]:
    """Sample θ by MCMC, for a Gaussian prior and y ~ N(features(θ) @ mixing, Σy).

    This is Bayes' rule (Higdon et al., equation 1) with an emulator in place of the model. Unlike
    section 1.1.1, the emulator's variance does not depend on θ: include it in `error`.

    The walkers are first brought from the prior to the posterior by tempering, so that each of
    several solutions gets its share of them and none is stranded on a minor peak.

    Args:
        prior: The prior of the d parameters.
        features: A function from parameters (k, d) to features (k, f); see `Emulator.features`.
        mixing: The matrix (f, n) from the features to the predicted observations.
        observed: The observations y (n,).
        error: Their error covariance Σy.
        seed: The seed of the chains.
        progress: Called with the fraction done.

    Returns:
        A sample (4000, d) and its effective size, judged by the slowest-mixing parameter. The size
        is small if walkers stay apart from each other.
    """
    import emcee

    d = len(prior.mean)
    # The part of y outside the span of `mixing` only adds a constant, so project it away.
    reach, triangle = np.linalg.qr(error.whiten(mixing).T)
    target = error.whiten(observed) @ reach
    prior_error = ErrorCovariance(prior.covariance)

    def log_likelihood(theta: Floats) -> Floats:
        return -((features(theta) @ triangle.T - target) ** 2).sum(axis=1) / 2

    draws = generator(seed, Stream.CHAINS)

    def walk(start: Floats, power: float, steps: int, progress: Progress) -> Floats:
        """Return chains (steps, walkers, d) for the prior times the likelihood to this power."""

        def log_density(theta: Floats) -> Floats:
            distance = (prior_error.whiten(theta - prior.mean) ** 2).sum(axis=1)
            return power * log_likelihood(theta) - distance / 2

        # A whole difference between two walkers carries a third from one solution to the other.
        jump = emcee.moves.DEMove(gamma0=1.0)
        moves = [(emcee.moves.DEMove(), 0.65), (jump, 0.15), (emcee.moves.StretchMove(), 0.2)]
        sampler = emcee.EnsembleSampler(len(start), d, log_density, vectorize=True, moves=moves)
        state = emcee.State(
            start, random_state=np.random.RandomState(draws.integers(2**32)).get_state()
        )
        for step, _ in enumerate(
            sampler.sample(state, iterations=steps, skip_initial_state_check=True)
        ):
            progress(step / steps)
        return sampler.get_chain()

    walkers, steps = max(48, 4 * d), max(_FEWEST_STEPS, _STEPS_PER_PARAMETER * min(d, 15))
    particles, power = prior.colour(draws.standard_normal((max(_PARTICLES, walkers), d))), 0.0
    for done in range(_MOST_TEMPERATURES):
        progress(0.2 * done / _MOST_TEMPERATURES)
        step, weights = _tempering_step(log_likelihood(particles), 1 - power)
        power += step
        chosen = draws.choice(len(particles), len(particles), p=weights)
        particles = walk(particles[chosen], power, _SWEEPS, ignore_progress)[-1]
        if power > 1 - 1e-12:
            break
    chains = walk(particles[:walkers], 1.0, steps, share_of(progress, 0.2, 1))[steps // 3 :]
    flat = chains.reshape(-1, d)
    slowest = np.nan_to_num(emcee.autocorr.integrated_time(chains, tol=0), nan=len(chains)).max()
    # Autocorrelation sees each walker by itself, and so misses walkers that never meet.
    apart = (chains.mean(axis=0).var(axis=0, ddof=1) / flat.var(axis=0)).max()
    worth = min(len(flat) / slowest, walkers / apart, _KEPT)
    return flat[draws.choice(len(flat), _KEPT, replace=False)], float(worth)


def _tempering_step(log_likelihood: Floats, most: float) -> tuple[float, Floats]:
    """Return a further power of the likelihood, up to `most`, and the particles' weights under it.

    The power is halved until the weights leave half of the particles in effect.
    """
    step, relative = most, log_likelihood - log_likelihood.max()
    while True:
        weights = np.exp(step * relative)
        weights /= weights.sum()
        if weights @ weights <= 2 / len(weights):
            return step, weights
        step /= 2
