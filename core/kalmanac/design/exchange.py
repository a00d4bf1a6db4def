"""Fedorov's exchange search for the best measurement sites."""

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress
from kalmanac.design.problem import Measured, SiteProblem
from kalmanac.inference.streams import Stream, generator
from kalmanac.problems import KalmanacError

_WORTH_A_SWAP = 1e-10


def best_sites(
    problem: SiteProblem,
    count: int,
    *,
    restarts: int | None = None,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> list[int]:
    """The `count` outputs with the largest information gain, the most useful first.

    The exchange starts from the greedy design and from `restarts` random ones.

    >>> from kalmanac.inference.ensemble import Ensemble
    >>> theta = np.linspace(0, 1, 6)[:, None]
    >>> best_sites(SiteProblem(Ensemble(theta, theta * [1, 5, 3]), sd=1.0), 2)
    [1, 2]
    """
    candidates = np.flatnonzero(problem.candidates)
    if not 1 <= count <= len(candidates):
        raise KalmanacError(
            f"A design of {count} sites is not possible: ask for 1 to {len(candidates):,}, the "
            "number of cells that vary between runs."
        )
    if restarts is None:
        restarts = default_restarts(len(candidates))
    draws = generator(seed, Stream.SEARCH)
    best = exchange(problem, greedy(problem, count))
    best_gain = problem.information_gain(best)
    for restart in range(restarts):
        progress(restart / restarts)
        sites = exchange(problem, draws.choice(candidates, count, replace=False).tolist())
        if (gain := problem.information_gain(sites)) > best_gain + _WORTH_A_SWAP:
            best, best_gain = sites, gain
    return _most_useful_first(problem, best)


def default_restarts(candidates: int) -> int:
    """Enough to settle the answer on grids of thousands of cells; fewer on huge ones."""
    return int(np.clip(400_000 // candidates, 1, 100))


def greedy(problem: SiteProblem, count: int) -> list[int]:
    """Sites chosen one at a time, each the best given those before."""
    measured = problem.given([])
    for _ in range(count):
        measured = measured.plus(int(_open_gains(measured).argmax()))
    return measured.sites


def exchange(problem: SiteProblem, sites: list[int]) -> list[int]:
    """Take each site out in turn and put the best one in, until no swap helps."""
    gain = problem.information_gain(sites)
    while True:
        # Each sweep starts afresh, so round-off in the rank-one updates cannot build up.
        measured = problem.given(sites)
        for site in sites:
            measured = measured.without_first()
            gains = _open_gains(measured)
            best = int(gains.argmax())
            measured = measured.plus(best if gains[best] > gains[site] + _WORTH_A_SWAP else site)
        new_gain = problem.information_gain(measured.sites)
        if new_gain <= gain + _WORTH_A_SWAP:
            return sites
        sites, gain = measured.sites, new_gain


def _open_gains(measured: Measured) -> Floats:
    gains = np.where(measured.problem.candidates, measured.gains(), -np.inf)
    gains[measured.sites] = -np.inf
    return gains


def _most_useful_first(problem: SiteProblem, sites: list[int]) -> list[int]:
    measured, left = problem.given([]), sorted(sites)
    while left:
        measured = measured.plus(left.pop(int(measured.gains()[left].argmax())))
    return measured.sites
