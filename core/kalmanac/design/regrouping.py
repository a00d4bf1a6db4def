"""The shortest way to visit sites that are already chosen.

The search for sites only needs tours that fit their limit, so it may send two trips to one area.
"""

from itertools import combinations, product

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.design.tours import CAMP, Tours, Travel

# The exact way takes 2ⁿ n² steps.
MOST_EXACT = 13
_LONGEST_STRETCH = 3


def shortest_tours(travel: Travel, tours: Tours) -> Tours:
    """Share the same stops among at most as many tours, so as to shorten their total length.

    Each pair of tours is regrouped in turn, and in the best way if it has few stops.
    """
    tours, every = [*tours], list(combinations(range(len(tours)), 2))
    untried = set(every)
    while untried:
        i, j = min(untried)
        untried.remove((i, j))
        pair = [tours[i], tours[j]]
        is_small = len(tours[i]) + len(tours[j]) <= MOST_EXACT
        found = (_best_pair if is_small else _better_pair)(travel, pair)
        if travel.length(found) < travel.length(pair) * (1 - 1e-12):
            tours[i], tours[j] = found
            untried |= {other for other in every if i in other or j in other}
    return [shortest_order(travel, tour) for tour in tours if tour]


def shortest_order(travel: Travel, tour: list[int]) -> list[int]:
    """Reorder one tour, in the best way if it has few stops. Its limit does not matter."""
    return _best_pair(travel, [tour, []])[0] if len(tour) <= MOST_EXACT else travel.shortened(tour)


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
        for _ in range(left.bit_count()):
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
    among, (first, b) = travel.among(stops), np.split(np.arange(1, len(stops)), [len(pair[0])])
    best, least = [first, b], np.inf
    for a in (first, first[::-1]):
        from_a, from_b = _stretches(len(a), len(b))
        lengths = _spliced(among, a, from_a, b, from_b), _spliced(among, b, from_b, a, from_a)
        totals = np.where(travel.fits(np.maximum(*lengths)), np.add(*lengths), np.inf)
        if totals[at := totals.argmin()] < least:
            (i, k), (j, n), least = from_a[:, at], from_b[:, at], totals[at]
            best = [np.r_[a[:i], b[j:n], a[k:]], np.r_[b[:j], a[i:k], b[n:]]]
    return [travel.shortened([stops[place] for place in tour]) for tour in best]


def _stretches(*counts: int) -> list[Indices]:
    """For each of two tours, the start and end (2, trades) of the stretch that it gives away.

    A trade exchanges the tours' ends, or short stretches, which may be empty.
    """
    sizes = [*product(range(_LONGEST_STRETCH + 1), repeat=2), counts]
    starts = np.indices([count + 1 for count in counts]).reshape(2, 1, -1)
    ends = np.minimum(starts + np.transpose(sizes)[..., None], np.reshape(counts, (2, 1, 1)))
    return [
        np.reshape(np.broadcast_arrays(*one), (2, -1)) for one in zip(starts, ends, strict=True)
    ]


def _spliced(
    among: Floats, tour: Indices, given: Indices, other: Indices, taken: Indices
) -> Floats:
    """The lengths of a tour with its stretches `given` replaced by those `taken` from the other."""
    path, theirs = np.r_[0, tour, 0], np.r_[0, other, 0]
    along, their_along = (np.r_[0, among[one[:-1], one[1:]].cumsum()] for one in (path, theirs))
    before, after, first, last = given[0], given[1] + 1, taken[0] + 1, taken[1]
    through = (
        among[path[before], theirs[first]]
        + (their_along[last] - their_along[first])
        + among[theirs[last], path[after]]
    )
    between = np.where(last >= first, through, among[path[before], path[after]])
    return along[before] + between + (along[-1] - along[after])
