"""Random-walk Metropolis for one parameter: the textbook MCMC that the lesson compares with."""

from collections.abc import Callable

import numpy as np

from kalmanac.arrays import Floats

CHAINS, STEPS = 400, 125
_DISCARDED, _RETUNE_EVERY = 60, 10


def metropolis(
    log_density: Callable[[Floats], Floats], mean: float, sd: float, draws: np.random.Generator
) -> Floats:
    """Sample a one-dimensional density, such as Higdon et al., equation 1, with parallel chains.

    It costs `CHAINS` × `STEPS` evaluations. The step size is tuned only during the burn-in.

    Args:
        log_density: A function from values (k,) to their unnormalised log densities (k,).
        mean: The mean of the normal distribution in which the chains start.
        sd: Its standard deviation, which also sets the first step size.
        draws: The source of random numbers.

    Returns:
        All the chains' draws after the burn-in, as one flat array.
    """
    # Steps of many sizes let a chain both explore a narrow peak and jump to another.
    sizes = 10 ** draws.uniform(-0.8, 0.7, (STEPS, CHAINS))
    steps = sizes * draws.standard_normal((STEPS, CHAINS))
    # −log of a uniform draw is exponential, so this is the usual acceptance test in logarithms.
    allowances = draws.exponential(size=(STEPS, CHAINS))
    chains = np.empty((STEPS, CHAINS))
    chains[0] = mean + sd * draws.standard_normal(CHAINS)
    current = log_density(chains[0])
    for step in range(1, STEPS):
        if step < _DISCARDED and step % _RETUNE_EVERY == 0:
            sd = float(chains[step - 1].std())
        proposal = chains[step - 1] + sd * steps[step]
        proposed = log_density(proposal)
        accepted = current - proposed < allowances[step]
        chains[step] = np.where(accepted, proposal, chains[step - 1])
        current = np.where(accepted, proposed, current)
    return chains[_DISCARDED:].ravel()
