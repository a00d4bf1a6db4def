"""The exchange on a map so large that a pass over all its cells is costly."""

import numpy as np

from kalmanac.arrays import Floats, Indices, Progress, share_of
from kalmanac.design.search import Search

LARGE_FROM = 30_000
_SPREAD_OUT, _SHORTLISTED = 4000, 6000


def best_on_a_large_map(search: Search, starts: Indices, progress: Progress) -> Indices:
    """Run the exchange on a shortlist of cells, and check the result against the whole map.

    The first shortlist is a random sample. Each sweep of the whole map adds its highest-scoring
    cells to that sample, and the search ends when such a sweep no longer improves the design.

    Args:
        search: The search, with at least `LARGE_FROM` open cells.
        starts: The starting designs (r, wanted).
        progress: Called with the fraction done.

    Returns:
        The best design (wanted,), without the fixed cells.
    """
    open_cells = np.flatnonzero(search.open_cells)
    # The seed is fixed so that the sample does not depend on the user's seed.
    spread = np.random.default_rng(0).choice(open_cells, _SPREAD_OUT, replace=False)
    shortlist: list[Indices] = []
    done, each = 0.0, max(1, _SHORTLISTED // max(search.wanted, 1))

    def note(ratios: Floats) -> None:
        shortlist.append(open_cells[np.argpartition(ratios[0, open_cells], -each)[-each:]])

    while True:
        step, done = share_of(progress, done, 0.4 + 0.6 * done), 0.4 + 0.6 * done
        cells = np.unique(np.concatenate([spread, *shortlist, search.with_fixed(starts).ravel()]))
        among = search.among(cells)
        best = cells[among.best_from(np.searchsorted(cells, starts), share_of(step, 0, 0.3))]
        shortlist.clear()
        starts, is_better = search.sweep(best[None], share_of(step, 0.3, 1), note)
        if not is_better[0]:
            return best
