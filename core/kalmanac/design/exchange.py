"""Fedorov's exchange search for the best measurement sites."""

import numpy as np

from kalmanac.arrays import Progress, ignore_progress, share_of
from kalmanac.design.constraints import Constraints
from kalmanac.design.large_maps import LARGE_FROM, best_on_a_large_map
from kalmanac.design.problem import SiteProblem
from kalmanac.design.search import Search
from kalmanac.inference.random_streams import Stream, generator


def best_sites(
    problem: SiteProblem,
    count: int,
    *,
    constraints: Constraints | None = None,
    restarts: int | None = None,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> list[int]:
    """The `count` cells that serve the problem's goal best, the most useful first.

    The exchange starts from the greedy design and from `restarts` random ones.

    >>> from kalmanac.inference.ensemble import Ensemble
    >>> theta = np.linspace(0, 1, 6)[:, None]
    >>> best_sites(SiteProblem(Ensemble(theta, theta * [1, 5, 3]), sd=1.0), 2)
    [1, 2]
    """
    search = Search(problem, constraints or Constraints(), count)
    if restarts is None:
        restarts = default_restarts(int(search.open_cells.sum()))
    draws, share = generator(seed, Stream.SEARCH), 1 / (restarts + 4)
    greedy = search.greedy(share_of(progress, 0, share))
    first_start = [np.array([greedy], dtype=np.intp)] if len(greedy) == search.wanted else []
    starts = np.vstack([*first_start, search.random(restarts, draws)])
    if not len(starts):
        starts = search.last_resorts(draws)
    rest = share_of(progress, share, 1)
    if search.open_cells.sum() < LARGE_FROM:
        best = search.best_from(starts, rest)
    else:
        best = best_on_a_large_map(search, starts, rest)
    return search.most_useful_first([*search.constraints.pinned, *best.tolist()])


def default_restarts(candidates: int) -> int:
    """Enough to settle the answer on grids of thousands of cells; fewer on huge ones."""
    return int(np.clip(400_000 // max(candidates, 1), 1, 100))
