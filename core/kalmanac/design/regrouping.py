"""The shortest way to visit sites that are already chosen.

The search for sites only needs tours that fit their limit, so it may send two trips to one area.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.design.tours import CAMP, Tours, Travel

# The exact way takes 2ⁿ n² steps.
_MOST_EXACT = 13
_LONGEST_STRETCH = 3


def shortest_tours(travel: Travel, tours: Tours) -> Tours:
    """Share the same stops among at most as many tours, so as to shorten their total length.

    Each pair of tours is regrouped in turn, and in the best way if it has few stops.
    """
    tours = [*tours, *[[]] * (len(tours) == 1)]
    every = list(combinations(range(len(tours)), 2))
    untried = set(every)
    while untried:
        i, j = min(untried)
        untried.remove((i, j))
        pair = [tours[i], tours[j]]
        is_small = len(tours[i]) + len(tours[j]) <= _MOST_EXACT
        found = (_best_pair if is_small else _better_pair)(travel, pair)
        if travel.length(found) < travel.length(pair) * (1 - 1e-12):
            tours[i], tours[j] = found
            untried |= {other for other in every if i in other or j in other}
    return [tour for tour in tours if tour]


def _best_pair(travel: Travel, pair: Tours) -> Tours:
    """Try every way to share the stops. A set of them is the bits of an index."""
    stops = [*pair[0], *pair[1]]
    if not stops:
        return pair
    among = travel.among([*stops, CAMP])
    ending_at = _shortest_paths(among)
    closed = np.r_[0, (ending_at[1:] + among[:-1, -1]).min(axis=1)]
    closed[~travel.fits(closed)] = np.inf
    everything = len(closed) - 1
    first = int((closed + closed[::-1]).argmin()) if all(pair) else everything

    def in_order(left: int) -> list[int]:
        order = [-1]
        while left:
            order.append(int((ending_at[left] + among[:-1, order[-1]]).argmin()))
            left ^= 1 << order[-1]
        return [stops[index] for index in order[1:]]

    return [in_order(first), in_order(everything ^ first)]


def _shortest_paths(among: Floats) -> Floats:
    """Held and Karp's lengths (2ⁿ, n) from the camp through each set of stops, by the last stop."""
    count = len(among) - 1
    members = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    lengths, sizes = np.full(members.shape, np.inf), members.sum(axis=1)
    lengths[1 << np.arange(count), np.arange(count)] = among[-1, :-1]
    for size, last in product(range(2, count + 1), range(count)):
        sets = np.flatnonzero((sizes == size) & (members[:, last] == 1))
        lengths[sets, last] = (lengths[sets ^ (1 << last)] + among[:-1, last]).min(axis=1)
    return lengths


def _better_pair(travel: Travel, pair: Tours) -> Tours:
    """Make the one trade of stops that saves most."""
    if not all(pair):
        return pair
    stops = [CAMP, *pair[0], *pair[1]]
    among, places = travel.among(stops).tolist(), list(range(1, len(stops)))

    def total(trade: Tours) -> float:
        lengths = [
            sum(among[a][b] for a, b in zip([0, *tour], [*tour, 0], strict=True)) for tour in trade
        ]
        return sum(lengths) if travel.fits(max(lengths)) else np.inf

    best = min(_trades(places[: len(pair[0])], places[len(pair[0]) :]), key=total)
    return [travel.shortened([stops[place] for place in tour], exact_up_to=8) for tour in best]


def _trades(a: list[int], b: list[int]) -> Iterator[Tours]:
    """The two tours as they are, with their ends exchanged, and with short stretches exchanged."""
    for one, i, j in product((a, a[::-1]), range(len(a) + 1), range(len(b) + 1)):
        yield [one[:i] + b[j:], b[:j] + one[i:]]
        for m, n in product(range(_LONGEST_STRETCH + 1), repeat=2):
            yield [one[:i] + b[j : j + n] + one[i + m :], b[:j] + one[i : i + m] + b[j + n :]]
