from itertools import permutations, product

import numpy as np
import pytest

from kalmanac import plan_sites
from kalmanac.design.regrouping import shortest_tours
from kalmanac.design.tours import Travel
from kalmanac.examples.catalogue import load_example
from kalmanac.planning.search import choose


def travel_among(places, limit, trips):
    """The camp is at the origin."""
    stops = np.vstack([places, [0, 0]])
    return Travel(
        np.arange(len(places)), lambda at: np.hypot(*(places - stops[at]).T), limit, trips
    )


def brute_force(travel, stops):
    def shortest(tour):
        return min(travel.legs(order).sum() for order in permutations(tour))

    shares = product([0, 1], repeat=len(stops))
    pairs = ([shortest(np.compress(on, stops)) for on in (s, 1 - s)] for s in map(np.array, shares))
    return min(sum(pair) for pair in pairs if max(pair) <= travel.limit * (1 + 1e-12))


@pytest.mark.parametrize("seed", range(8))
def test_two_short_trips_are_shared_as_brute_force_shares_them(seed):
    places, tours = np.random.default_rng(seed).normal(size=(6, 2)), [[0, 1, 2], [3, 4, 5]]
    limit = max(travel_among(places, 1, 2).length([tour]) for tour in tours)
    travel = travel_among(places, limit, 2)
    found = shortest_tours(travel, tours)
    assert travel.length(found) == pytest.approx(brute_force(travel, np.arange(6)))


@pytest.mark.parametrize(("trips", "each"), [(2, 9), (3, 3), (4, 7)])
def test_trips_that_each_visit_every_area_end_with_one_visit_to_each(trips, each):
    rng, turns = np.random.default_rng(0), np.arange(trips) * 2 * np.pi / trips
    areas = np.arange(trips * each) % trips
    places = np.c_[np.cos(turns), np.sin(turns)][areas] + 0.01 * rng.normal(size=(len(areas), 2))
    tours = np.arange(len(areas)).reshape(trips, each).tolist()
    loose = travel_among(places, np.inf, trips)
    tours = [sorted(tour, key=areas.__getitem__) for tour in tours]
    travel = travel_among(places, max(loose.length([tour]) for tour in tours), trips)
    found = shortest_tours(travel, tours)
    assert sorted(stop for tour in found for stop in tour) == list(range(len(areas)))
    assert all(travel.fits(travel.length([tour])) for tour in found)
    assert sorted(area for tour in found for area in {*areas[tour]}) == list(range(trips))


@pytest.mark.parametrize("seed", range(4))
def test_long_trips_end_where_no_move_or_swap_of_a_stop_saves_anything(seed):
    places = np.random.default_rng(seed).normal(size=(18, 2))
    loose = travel_among(places, np.inf, 2)
    # Each trip has one half of the map, but for a stop in the other's, so one trip cannot do all.
    west, east = np.argsort(places[:, 0]).reshape(2, 9).tolist()
    west[6], east[2] = east[2], west[6]
    tours = [loose.shortened(west), loose.shortened(east)]
    travel = travel_among(places, max(loose.length([tour]) for tour in tours), 2)
    a, b = found = shortest_tours(travel, tours)
    assert sorted(a + b) == list(range(18)) and travel.length(found) < travel.length(tours)
    for i, j, m, n in product(range(len(a)), range(len(b)), [0, 1], [0, 1]):
        trade = [a[:i] + b[j : j + n] + a[i + m :], b[:j] + a[i : i + m] + b[j + n :]]
        if all(travel.fits(travel.length([tour])) for tour in trade):
            assert travel.length(trade) > travel.length(found) - 1e-9


def test_one_trip_stays_one_and_takes_the_shortest_order():
    turns = np.arange(1, 12) * 2 * np.pi / 12
    travel = travel_among(np.c_[np.cos(turns) - 1, np.sin(turns)], 99, 1)
    (found,) = shortest_tours(travel, [np.random.default_rng(0).permutation(11).tolist()])
    assert found in (list(range(11)), list(range(11))[::-1])


def test_a_plan_does_not_send_two_trips_where_one_will_do():
    study = load_example("greenland")
    west, south, east, north = np.ravel(np.quantile(study.maps[0].geometry.points, [0, 1], axis=0))
    keys = {"base_camp": (west - (east - west) / 10, (south + north) / 2), "route_length": 2200}
    plan = plan_sites(study, trips=3, sites=7, min_spacing=0, restarts=0, validation=False, **keys)
    found = choose(plan.problem, plan.campaign.constraints, plan.travel, plan.settings, lambda _: 0)
    stops = [np.searchsorted(plan.travel.cells, tour).tolist() for tour in found]
    assert plan.route.length == pytest.approx(brute_force(plan.travel, np.concatenate(stops)))
    assert plan.route.length < 0.8 * plan.travel.length(stops)
