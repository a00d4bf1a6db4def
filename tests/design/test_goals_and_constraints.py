from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from kalmanac import Ensemble, KalmanacError, SiteProblem, Taper, best_sites
from kalmanac.design.alternatives import site_worth
from kalmanac.design.constraints import Constraints
from kalmanac.design.goals import Goal
from kalmanac.design.search import Search

RNG, CELLS = np.random.default_rng(0), 12
PLACES, COSTS = RNG.uniform(0, 10, (CELLS, 2)), RNG.uniform(1, 4, CELLS)
THETA = RNG.standard_normal((25, 3)) @ RNG.standard_normal((3, 3))
ETA = THETA @ RNG.standard_normal((3, 2 * CELLS)) + RNG.standard_normal((25, 2 * CELLS))
FORECAST, SD = THETA @ [1, -2, 0.5] + RNG.standard_normal(25), RNG.uniform(0.3, 2, 2 * CELLS)
GOALS = [Goal(), Goal(by_trace=True), Goal(parameters=[0, 2]), Goal(forecast=FORECAST)]
RULES = [
    {},
    {"allowed": PLACES[:, 0] > 3},
    {"existing": [0, 5], "pinned": [7]},
    {"spacing": 4.0, "existing": [3]},
    {"costs": COSTS, "budget": 6.0},
    {"costs": COSTS, "budget": 8.0, "spacing": 2.5, "pinned": [2]},
]


def site_problem(goal, q=1):
    taper = Taper(np.tile(PLACES, (q, 1)), 5.0)
    return SiteProblem(
        Ensemble(THETA, ETA[:, : q * CELLS]), SD[: q * CELLS], taper=taper, goal=goal, quantities=q
    )


def dense_loss(goal, q, cells):
    at = [cell + k * CELLS for cell in cells for k in range(q)]
    design, prior = np.c_[np.ones(25), THETA], np.cov(THETA.T)
    fit = np.linalg.lstsq(design, np.c_[ETA[:, at], FORECAST])[0]
    slopes, places = fit[1:, :-1], PLACES[np.array(at) % CELLS]
    noise = np.cov((ETA[:, at] - design @ fit[:, :-1]).T) * np.exp(-cdist(places, places) / 5)
    posterior = np.linalg.inv(
        np.linalg.inv(prior) + slopes @ np.linalg.solve(noise + np.diag(SD[at] ** 2), slopes.T)
    )
    if goal.forecast is not None:
        return fit[1:, -1] @ posterior @ fit[1:, -1]
    if goal.by_trace:
        return (np.diag(posterior) / np.diag(prior)).sum()
    chosen = goal.parameters or range(3)
    return np.linalg.det(posterior[np.ix_(chosen, chosen)])


def obeys(rules, sites):
    at, stations = PLACES[list(sites)], list(rules.existing)
    return (
        len({*sites, *stations}) == len(sites) + len(stations)
        and set(rules.pinned) <= set(sites)
        and (rules.allowed is None or rules.allowed[list(sites)].all())
        and (np.r_[pdist(at), cdist(at, PLACES[stations]).ravel()] >= rules.spacing).all()
        and (rules.budget is None or rules.costs[list(sites)].sum() <= rules.budget)
    )


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("goal", GOALS)
def test_each_goal_under_each_constraint_equals_brute_force(goal, rules, q):
    rules = Constraints(positions=PLACES, **rules)
    feasible = [sites for sites in combinations(range(CELLS), 3) if obeys(rules, sites)]
    best = min(feasible, key=lambda sites: dense_loss(goal, q, [*rules.existing, *sites]))
    assert sorted(best_sites(site_problem(goal, q), 3, constraints=rules)) == list(best)


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("goal", GOALS)
def test_a_sites_worth_is_the_difference_it_makes_to_the_goal(goal, q):
    problem, sites = site_problem(goal, q), [4, 9, 1]
    first = site_worth(Search(problem, Constraints(), 3), sites, PLACES, 100)[0]
    swaps = {cell: problem.value([cell, 9, 1]) for cell in range(CELLS) if cell not in sites}
    assert first.loss == pytest.approx(problem.value(sites) - problem.value([9, 1]))
    assert first.fallback == max(swaps, key=swaps.get)
    assert first.fallback_loss == pytest.approx(problem.value(sites) - max(swaps.values()))


@pytest.mark.parametrize("share", [0, 0.2, 0.35, 0.5, 0.7, 0.9, 1, 2])
def test_a_fallback_keeps_clear_of_its_site_then_of_the_others_and_then_of_theirs(share):
    problem, sites, taken = site_problem(Goal()), [4, 9, 1], []
    search, clearance = Search(problem, Constraints(), 3), share * np.ptp(PLACES)
    is_clear = np.linalg.norm(PLACES - PLACES[:, None], axis=2) >= clearance
    for site, worth in zip(
        sites, site_worth(search, sites, PLACES, 100, None, clearance), strict=True
    ):
        others = [one for one in sites if one != site]
        ranks = {
            cell: (
                is_clear[cell, site],
                is_clear[cell, others].all(),
                is_clear[cell, taken].all(),
                cell not in taken,
                problem.value([cell, *others]),
            )
            for cell in range(CELLS)
            if cell not in sites
        }
        assert worth.fallback == max(ranks, key=ranks.get)
        taken.append(worth.fallback)


def test_random_constraints_are_kept_or_refused_only_when_impossible():
    rng, problem, refused = np.random.default_rng(1), site_problem(Goal()), 0
    for _ in range(150):
        count, cells = rng.integers(1, 5), rng.permutation(CELLS).tolist()
        rules = Constraints(
            allowed=rng.random(CELLS) < 0.85,
            existing=cells[: rng.integers(2)],
            pinned=cells[2 : 2 + rng.integers(2)],
            spacing=rng.choice([0, rng.uniform(1, 5)]),
            positions=PLACES,
            costs=COSTS,
            budget=rng.choice([None, count * rng.uniform(1.5, 3)]),
        )
        try:
            sites = best_sites(problem, count, constraints=rules, restarts=3)
        except KalmanacError:
            refused += 1
            assert not any(obeys(rules, sites) for sites in combinations(range(CELLS), count))
        else:
            assert len(sites) == count
            assert obeys(rules, sites)
    assert 10 < refused < 140


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"spacing": 12.0}, "minimum spacing of 12"),
        ({"costs": COSTS, "budget": 2.0}, "budget of 2 is too small"),
        ({"allowed": np.arange(CELLS) < 2}, "ask for 1 to 2"),
        ({"allowed": np.arange(CELLS) > 0, "pinned": [0]}, "pinned site lies where"),
        ({"pinned": [0, 1, 2, 3]}, "4 sites are pinned"),
    ],
)
def test_a_constraint_that_cannot_be_met_is_named(rules, message):
    with pytest.raises(KalmanacError, match=message):
        best_sites(site_problem(Goal()), 3, constraints=Constraints(positions=PLACES, **rules))
