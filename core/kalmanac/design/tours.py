"""Closed tours from a camp: how long they are, and what one more stop would add."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Indices

CAMP = -1
"""Stands for the camp among the cells of a tour."""
Tours = list[list[int]]
"""The stops of each trip, in the order of their visit and without the camp."""

# A tour that meets its limit exactly must not fail by round-off.
_SLACK = 1 + 1e-12
# The search reorders a tour thousands of times, so only the shortest are tried in every order.
_MOST_IN_EVERY_ORDER = 6


@dataclass(frozen=True, eq=False)
class Travel:
    """How far a team may go. Distances are symmetric, and infinite where there is no way.

    Attributes:
        cells: The ascending cells (k,) of the map among which tours are sought. Everywhere else in
            this module, a stop is an index into them.
        distances_from: Gives the distances (k,) to every stop from one, or from the `CAMP`.
        limit: The greatest length of one tour.
        trips: The greatest number of tours.
        units: The units of distance, for messages.
    """

    cells: Indices
    distances_from: Callable[[int], Floats]
    limit: float
    trips: int = 1
    units: str = ""
    _rows: dict[int, Floats] = field(default_factory=dict, init=False)

    def row(self, stop: int) -> Floats:
        """As `distances_from`, cached, and with the distance to the camp at the end (k + 1,)."""
        if stop not in self._rows:
            home = 0.0 if stop == CAMP else self.row(CAMP)[stop]
            self._rows[stop] = np.append(self.distances_from(stop), home)
        return self._rows[stop]

    def in_words(self, length: float) -> str:
        """Such as "2,552.7 km"."""
        return f"{length:{',.0f' if length >= 1e5 else ',.5g'}} {self.units}".strip()

    def among(self, stops: Sequence[int]) -> Floats:
        """Return the distances (n, n) between these stops, which may include the `CAMP`."""
        return np.array([self.row(stop)[list(stops)] for stop in stops])

    def fits(self, length: Floats | float) -> Any:
        """Return whether a tour of each length keeps to the limit."""
        return length <= self.limit * _SLACK

    def legs(self, tour: Sequence[int]) -> Floats:
        """Return the length (n + 1,) of each leg, from the camp round the stops and back."""
        return np.array([self.row(a)[b] for a, b in zip([CAMP, *tour], [*tour, CAMP], strict=True)])

    def length(self, tours: Tours) -> float:
        """Return the length of all the tours together."""
        return float(sum(self.legs(tour).sum() for tour in tours))

    def detours(self, tours: Tours) -> Floats:
        """Return the least length (k,) that each stop would add; infinite if no tour has room."""
        return np.min([self._detours(tour).min(axis=0) for tour in self._open(tours)], axis=0)

    def with_stop(self, tours: Tours, stop: int) -> Tours:
        """Return the tours with `stop` where it adds least. Its `detours` must be finite."""
        tours = self._open(tours)
        added = [self._detours(tour, [stop])[:, 0] for tour in tours]
        trip = int(np.argmin([one.min() for one in added]))
        place = int(added[trip].argmin())
        tours[trip] = self.shortened([*tours[trip][:place], stop, *tours[trip][place:]])
        return [tour for tour in tours if tour]

    def without(self, tours: Tours, stop: int) -> Tours:
        """Return the tours without `stop`."""
        rest = (
            self.shortened([other for other in tour if other != stop]) if stop in tour else tour
            for tour in tours
        )
        return [tour for tour in rest if tour]

    def shortened(self, tour: list[int]) -> list[int]:
        """Reorder a tour: in the best way if it has few stops, and otherwise by 2-opt."""
        if len(tour) < 3:
            return tour
        stops = np.array([CAMP, *tour])
        among = self.among([CAMP, *tour])
        if len(tour) <= _MOST_IN_EVERY_ORDER:
            orders = _every_order(len(tour))
            order = orders[among[orders[:, :-1], orders[:, 1:]].sum(axis=1).argmin()]
            return stops[order[1:-1]].tolist()
        order = np.r_[np.arange(len(stops)), 0]
        while True:
            # Reversing the stops between legs i and j swaps those two legs for two others.
            a, b = order[:-1], order[1:]
            legs = among[a, b]
            saved = np.triu(legs[:, None] + legs - among[np.ix_(a, a)] - among[np.ix_(b, b)], 2)
            i, j = np.unravel_index(saved.argmax(), saved.shape)
            if saved[i, j] <= 1e-12 * self.limit:
                return stops[order[1:-1]].tolist()
            order[i + 1 : j + 1] = order[j:i:-1]

    def _open(self, tours: Tours) -> Tours:
        """Return the tours, and an empty one if another trip may be made."""
        return [*tours, *[[]] * (len(tours) < self.trips)]

    def _detours(self, tour: list[int], stops: slice | list[int] = slice(-1)) -> Floats:
        """Return what each stop adds (n + 1, k) on each leg, or infinity if that is too much."""
        rows, legs = (
            np.array([self.row(one)[stops] for one in [CAMP, *tour, CAMP]]),
            self.legs(tour),
        )
        added = rows[:-1] + rows[1:] - legs[:, None]
        added[added > self.limit * _SLACK - legs.sum()] = np.inf
        return added


@cache
def _every_order(stops: int) -> Indices:
    """Return each way round the stops 1, 2, … from 0 and back, in one direction only."""
    orders = permutations(range(1, stops + 1))
    return np.array([(0, *order, 0) for order in orders if order[0] < order[-1]])
