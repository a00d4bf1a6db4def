"""Fedorov's exchange search for the best measurement sites."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, Progress, ignore_progress, share_of
from kalmanac.design.batch import Batch
from kalmanac.design.constraints import Constraints
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.streams import Stream, generator

_WORTH_A_SWAP = 1e-10
_BATCH_ELEMENTS = 500_000
_LAST_RESORTS = 200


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
    size = max(1, _BATCH_ELEMENTS // (len(problem.noise) * (count + len(problem.slopes))))
    ends = np.vstack(
        [
            search.exchange(
                starts[first : first + size],
                share_of(
                    progress, max(share, first / len(starts)), min(1, (first + size) / len(starts))
                ),
            )
            for first in range(0, len(starts), size)
        ]
    )
    values = problem.value(search.with_fixed(ends))
    best = ends[np.argmax(values >= values.max() - _WORTH_A_SWAP)]
    return search.most_useful_first([*search.constraints.pinned, *best.tolist()])


def default_restarts(candidates: int) -> int:
    """Enough to settle the answer on grids of thousands of cells; fewer on huge ones."""
    return int(np.clip(400_000 // max(candidates, 1), 1, 100))


@dataclass(frozen=True)
class Search:
    """The ways of placing `count` sites. Designs here hold only the sites that are free to move."""

    problem: SiteProblem
    constraints: Constraints
    count: int
    _seen: set[frozenset[int]] = field(default_factory=set, init=False)

    @property
    def wanted(self) -> int:
        return self.count - len(self.constraints.pinned)

    @cached_property
    def open_cells(self) -> Mask:
        return self.constraints.open_cells(self.problem.candidates, self.count)

    @property
    def _has_no_limits(self) -> bool:
        return not self.constraints.spacing and self.constraints.budget is None

    def with_fixed(self, designs: Indices) -> Indices:
        fixed = np.array(self.constraints.fixed, dtype=np.intp)
        return np.c_[np.tile(fixed, (len(designs), 1)), designs]

    def greedy(self, progress: Progress = ignore_progress) -> list[int]:
        """Each site the best given those before; fewer than wanted if it runs out of room."""
        fixed, chosen = len(self.constraints.fixed), list[int]()
        batch = Batch(self.problem, self.with_fixed(np.zeros((1, self.wanted), np.intp)), fixed)
        for place in range(self.wanted):
            progress(place / self.wanted)
            options = self.options(np.array([chosen], dtype=np.intp))
            if not options.any():
                break
            chosen.append(int(np.where(options, batch.ratios(), -1).argmax()))
            batch.put_in(fixed + place, np.array(chosen[-1:]))
        return chosen

    def random(self, count: int, draws: np.random.Generator) -> Indices:
        """Up to `count` random designs that meet the constraints."""
        cells = np.flatnonzero(self.open_cells)
        if self._has_no_limits:
            designs = [draws.choice(cells, self.wanted, replace=False) for _ in range(count)]
            return np.array(designs, dtype=np.intp).reshape(count, self.wanted)
        return self.by_preference(draws.random((count, self.problem.cells)))

    def by_preference(self, preference: Floats) -> Indices:
        """For each row (r, cells), the most preferred cells that fit, if enough of them do."""
        designs = np.empty((len(preference), 0), dtype=np.intp)
        for _ in range(self.wanted):
            options = self.options(designs)
            best, fits = np.where(options, preference, -np.inf).argmax(axis=1), options.any(axis=1)
            designs, preference = np.c_[designs, best][fits], preference[fits]
        return designs

    def last_resorts(self, draws: np.random.Generator) -> Indices:
        """Tight packings, for constraints that leave little room: cheapest first, or in rows."""
        costs, positions = self.constraints.costs, self.constraints.positions
        for attempt in range(_LAST_RESORTS):
            orders = [draws.random(self.problem.cells)]
            if costs is not None:
                orders.append(-costs * (1 + 0.01 * attempt * orders[0]))
            if positions is not None:
                orders.append(positions @ draws.standard_normal(positions.shape[1]) ** 5)
            if len(found := self.by_preference(np.array(orders))):
                return found
        raise self.constraints.too_crowded(self.count)

    def exchange(self, starts: Indices, progress: Progress = ignore_progress) -> Indices:
        """Take each site out in turn and put the best one in, until no swap helps."""
        designs, fixed = starts.copy(), len(self.constraints.fixed)
        values, moving = self.problem.value(self.with_fixed(designs)), np.arange(len(designs))
        sweep, is_unconstrained = 0, self._has_no_limits and self.open_cells.all()
        while len(moving):
            # Each sweep starts afresh, so round-off in the rank-one updates cannot build up.
            batch = Batch(self.problem, self.with_fixed(designs[moving]), fixed + self.wanted)
            each = np.arange(len(moving))
            for place in range(self.wanted):
                progress(1 - 0.6 ** (sweep + place / self.wanted))
                batch.take_out(fixed + place)
                ratios, old = batch.ratios(), batch.sites[:, fixed + place]
                others = np.delete(batch.sites[:, fixed:], place, axis=1)
                if is_unconstrained:
                    ratios[each[:, None], others] = -1
                else:
                    ratios[~self.options(others)] = -1
                best = ratios.argmax(axis=1)
                helps = ratios[each, best] > ratios[each, old] * (1 + _WORTH_A_SWAP)
                batch.put_in(fixed + place, np.where(helps, best, old))
            new_values = self.problem.value(batch.sites)
            improved = new_values > values[moving] + _WORTH_A_SWAP
            moving = moving[improved]
            designs[moving], values[moving] = batch.sites[improved, fixed:], new_values[improved]
            # A design that has run into one found before would only retrace its steps.
            reached = {frozenset(designs[index].tolist()): index for index in moving}
            moving = np.array(
                [index for sites, index in reached.items() if sites not in self._seen],
                dtype=np.intp,
            )
            self._seen.update(reached)
            sweep += 1
        return designs

    def most_useful_first(self, sites: list[int]) -> list[int]:
        ordered, left = list(self.constraints.existing), sorted(sites)
        while left:
            ordered.append(
                left.pop(int(self.problem.value([[*ordered, site] for site in left]).argmax()))
            )
        return ordered[len(self.constraints.existing) :]

    def options(self, others: Indices) -> Mask:
        return self.constraints.options(self.open_cells, others, self.wanted - others.shape[1] - 1)
