"""Random-walk Metropolis for one parameter: the textbook MCMC that the lesson compares with."""

from collections.abc import Callable

import numpy as np

from kalmanac.arrays import Floats

CHAINS, STEPS = 400, 125
_DISCARDED, _RETUNE_EVERY = 60, 10


def metropolis(
    log_density: Callable[[Floats], Floats], mean: float, sd: float, draws: np.random.Generator
) -> Floats:
    """A sample, from chains that start in N(mean, sd²). It costs CHAINS × STEPS evaluations."""
    # Steps of many sizes, so that one rule serves narrow peaks and the jumps between them
    sizes = 10 ** draws.uniform(-0.8, 0.7, (STEPS, CHAINS))
    steps = sizes * draws.standard_normal((STEPS, CHAINS))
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
