"""Choosing sites and the order of their visit together, under a limit on each tour's length.

Information does not add up site by site, so this is no prize-collecting problem. Instead each unit
of length is given a price λ. Sites are inserted and exchanged for the best gain − λ × detour, and
then for the best gain that still fits. That is tried at several prices, and again from parts of
the best tours so far.
"""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Mask, Progress, ignore_progress
from kalmanac.design.batch import Batch
from kalmanac.design.constraints import Constraints
from kalmanac.design.problem import SiteProblem
from kalmanac.design.regrouping import MOST_EXACT, shortest_order
from kalmanac.design.tours import CAMP, Tours, Travel
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.messages import KalmanacError

DEFAULT_RESTARTS = 60
# Prices, in units of the first tours' gain per unit of the length allowed
_PRICES = (0.25, 1.0, 3.0)
_WORTH_A_SWAP = 1e-10
_MOST_SWEEPS, _PIN_ORDERS = 6, 50
# A restart may go on from tours that are this share of the gain worse than the best.
_WANDER = 0.02


def best_tours(
    problem: SiteProblem,
    count: int,
    travel: Travel,
    *,
    constraints: Constraints | None = None,
    restarts: int | None = None,
    seed: int = 0,
    progress: Progress = ignore_progress,
) -> Tours:
    """Choose at most `count` sites that best serve the goal, and the tours that visit them.

    Args:
        problem: The ensemble, the measurement error and the goal.
        count: The most stops on all the tours together, pinned sites included.
        travel: The distances and their limit. Its cells must include the stations and pinned sites.
        constraints: Where sites may be and what they may cost. Stations need no visit.
        restarts: How many times to start again from a part of the tours.
        seed: The seed of the restarts.
        progress: Called with the fraction done.

    Returns:
        The cells of each tour, in an order that fits. `shortest_tours` may find a shorter one.

    Raises:
        KalmanacError: If no site, or not every pinned site, can be reached.
    """
    constraints = constraints or Constraints()
    if len(travel.cells) < problem.cells:
        problem, constraints = problem.among(travel.cells), constraints.among(travel.cells)
    # A tour may have fewer stops than asked for, so only its pins, or one site, must fit.
    open_cells = constraints.open_cells(
        problem.candidates, min(count, len(constraints.pinned) or 1)
    )
    search = _Search(problem, constraints, open_cells, count, travel)
    draws = generator(seed, Stream.SEARCH, 2)
    pins = search.pinned_tours(draws)
    best = search.improved(pins, 0)
    if not best:
        raise KalmanacError(
            "No allowed site is within both the route's length and the budget. Raise one of them."
        )
    worth = search.value(best)
    gain = worth - search.value([])
    unit = gain / (travel.limit * travel.trips)
    restarts = DEFAULT_RESTARTS if restarts is None else restarts
    recent = best
    for step in range(len(_PRICES) + restarts):
        progress(step / (len(_PRICES) + restarts))
        if step < len(_PRICES):
            start, price = pins, _PRICES[step]
        else:
            start, price = search.shaken(recent, draws), float(10 ** draws.uniform(-1.5, 0.6))
        found = search.improved(start, price * unit)
        value = search.value(found)
        recent = found if value >= worth - _WANDER * gain else recent
        if value > worth + _WORTH_A_SWAP:
            best, worth = found, value
    return [travel.cells[tour].tolist() for tour in best]


@dataclass(frozen=True)
class _Search:
    """The steps of `best_tours`, on a problem that has only the cells of `travel`."""

    problem: SiteProblem
    constraints: Constraints
    open_cells: Mask
    count: int
    travel: Travel

    def value(self, tours: Tours) -> float:
        """Return the goal's score for the stations and these tours' sites."""
        return float(self.problem.value([*self.constraints.existing, *_stops(tours)]))

    def pinned_tours(self, draws: np.random.Generator) -> Tours:
        """Return tours of the pinned sites alone, the farthest placed first if that will do."""
        pins = sorted(self.constraints.pinned, key=lambda pin: -self.travel.row(CAMP)[pin])
        if np.isinf(self.travel.row(CAMP)[pins]).any():
            raise KalmanacError(
                "No way over the ground leads from the camp to one of the pinned sites. Unpin it, "
                "rule out less, or travel by air."
            )
        for _ in range(_PIN_ORDERS):
            tours: Tours = []
            for pin in pins:
                if np.isinf(self.travel.detours(tours)[pin]):
                    break
                tours = self.travel.with_stop(tours, pin)
            else:
                return tours
            pins = draws.permutation(pins).tolist()
        free = replace(self.travel, limit=np.inf, trips=1)
        needed = ""
        if len(pins) <= MOST_EXACT:
            length = free.length([shortest_order(free, pins)])
            needed = f": one trip of them takes {free.in_words(length)}"
        cure = "Lengthen it, add trips, or unpin some."
        if not self.travel.fits(farthest := 2 * self.travel.row(CAMP)[pins].max()):
            needed = f": the farthest is {free.in_words(farthest)} there and back"
            cure = "Lengthen it, or unpin that site."
        raise KalmanacError(
            "The pinned sites cannot all be reached within a route_length of "
            f"{self.travel.in_words(self.travel.limit)}{needed}. {cure}"
        )

    def shaken(self, tours: Tours, draws: np.random.Generator) -> Tours:
        """Drop some of the stops at random, and add one that is drawn at random."""
        movable = self._movable(tours)
        for stop in draws.permutation(movable)[: draws.integers(len(movable) + 1) + 1].tolist():
            tours = self.travel.without(tours, stop)
        options = np.flatnonzero(self._options(tours) & np.isfinite(self.travel.detours(tours)))
        has_room = len(options) and len(_stops(tours)) < self.count
        return self.travel.with_stop(tours, int(draws.choice(options))) if has_room else tours

    def improved(self, tours: Tours, price: float) -> Tours:
        """Fill and exchange the stops at this price per unit of length, and then at none."""
        fixed, movable = self.constraints.fixed, self._movable(tours)
        empty = self.count - len(self.constraints.pinned) - len(movable)
        sites = np.array([[*fixed, *movable, *[0] * empty]], dtype=np.intp)
        batch = Batch(self.problem, sites, len(fixed) + len(movable))
        for now in (price, 0)[: 1 + bool(price)]:
            for _ in range(_MOST_SWEEPS if not now else 2):
                before = tours
                # Empty places come first, so that a stop is judged beside a whole tour.
                for place in len(fixed) + np.argsort(batch.is_filled[len(fixed) :], kind="stable"):
                    tours = self._exchanged(batch, int(place), tours, now)
                if {*_stops(before)} == {*_stops(tours)}:
                    break
        return tours

    def _exchanged(self, batch: Batch, place: int, tours: Tours, price: float) -> Tours:
        """Give one of the batch's places the best stop that fits, and return the new tours."""
        old = int(batch.sites[0, place]) if batch.is_filled[place] else None
        rest = tours if old is None else self.travel.without(tours, old)
        if old is not None:
            batch.take_out(place)
        detours = self.travel.detours(rest)
        options = np.flatnonzero(self._options(rest) & np.isfinite(detours))
        if len(options):
            gains = batch.gains()[0]
            best = int(options[(gains[options] - price * detours[options]).argmax()])
            saved = self.travel.length(tours) - self.travel.length(rest)
            to_beat = -np.inf if old is None else gains[old] - price * saved + _WORTH_A_SWAP
            if gains[best] - price * detours[best] > to_beat:
                old, tours = best, self.travel.with_stop(rest, best)
        if old is not None:
            batch.put_in(place, np.array([old]))
        return tours

    def _movable(self, tours: Tours) -> list[int]:
        return [stop for stop in _stops(tours) if stop not in self.constraints.pinned]

    def _options(self, tours: Tours) -> Mask:
        others = np.array([self._movable(tours)], dtype=np.intp)
        return self.constraints.options(self.open_cells, others, 0)[0]


def _stops(tours: Tours) -> list[int]:
    return [stop for tour in tours for stop in tour]
