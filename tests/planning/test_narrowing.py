from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from kalmanac import plan_sites, study_from_arrays
from kalmanac.arrays import ignore_progress
from kalmanac.design.alternatives import OnRoute
from kalmanac.examples.catalogue import load_example
from kalmanac.planning import alternatives, narrowing
from kalmanac.planning.side_effects import side_effects
from kalmanac_app.pages.plan.wording import about_errors_table, left_unknown

STUDY = load_example("ice-sheet")


@pytest.mark.parametrize("keys", [{}, {"goal": "forecast"}, {"existing": [[9, 9]]}])
@pytest.mark.parametrize("sites", [2, 3, 6])
def test_the_sites_needed_never_contradict_the_plan_beside_them(keys, sites):
    plan = plan_sites(STUDY, sites=sites, restarts=3, **keys)
    by_size = alternatives.validated_by_size(plan, 10, ignore_progress)
    if plan.outlook:
        shown = plan.outlook.half_widths["Validated"][0] / plan.outlook.half_widths["Prior"][0]
    else:
        widths = plan.half_widths
        shown = (widths["Validated"] / widths.get("Before", widths["Prior"])).max()
    for target in np.arange(0.05, 1, 0.05):
        fewest, surely = narrowing.sites_needed(plan, by_size, target) or (11, 11)
        assert fewest <= sites if round(shown, 2) <= target else surely > sites


def test_a_budgeted_plan_lies_on_its_own_curve():
    plan = plan_sites(STUDY, base_camp=[0, 0], budget=12, restarts=20, validation=False)
    others = alternatives.other_limits(plan, ignore_progress)
    budgets, gains = others.limits, others.gains
    assert gains[budgets == 12] == pytest.approx(plan.added_gain)
    richer = plan_sites(STUDY, base_camp=[0, 0], budget=budgets[-1], validation=False)
    assert gains[0] < plan.added_gain < gains[-1] == pytest.approx(richer.added_gain, rel=0.01)


def test_each_site_adds_most_to_those_before_it_and_together_they_add_the_plans_gain():
    plan = plan_sites(STUDY, sites=5, restarts=0, validation=False, existing=[[9, 9]])
    added, gain = alternatives.added_in_turn(plan), plan.problem.information_gain
    assert added.sum() == pytest.approx(plan.added_gain)
    for place, one in enumerate(added):
        before = plan.measured[: place + 1]
        assert one == pytest.approx(
            max(gain([*before, c]) for c in plan.cells[place:]) - gain(before)
        )


@pytest.mark.parametrize("keys", [{}, {"pinned": [[12, 9]], "min_spacing": 3}, {"trips": 2}])
def test_a_routes_rivals_can_be_toured_too(keys):
    plan = plan_sites(
        STUDY, base_camp=[5, 5], route_length=35, restarts=0, validation=False, **keys
    )
    trips = [[plan.cells[site] for site in trip] for trip in plan.route.trips]
    rivals, rng = OnRoute(plan.search, plan.travel, trips), np.random.default_rng(0)
    designs = [rivals.preferring(rng.random(plan.problem.cells)) for _ in range(5)]
    for sites in (*designs, rivals.regular(plan.grid.points)):
        assert {*plan.campaign.constraints.pinned} <= {*sites} and len({*sites}) == len(sites) > 1
        assert shortest_longest_tour(plan.grid.points[sites], keys.get("trips", 1)) <= 35 + 1e-9


def test_an_even_spread_that_cannot_be_toured_whole_has_as_many_sites_as_can():
    keys = {"sites": 8, "min_spacing": 7, "restarts": 0, "validation": False}
    plan = plan_sites(STUDY, base_camp=[5, 5], route_length=40, **keys)
    sites = OnRoute(plan.search, plan.travel, []).regular(plan.grid.points)
    places = plan.grid.points[sites]
    assert (
        2 < len(sites) < 8 and pdist(places).min() >= 7 and shortest_longest_tour(places, 1) <= 40
    )


def shortest_longest_tour(sites, trips):
    def length(stops):
        return np.linalg.norm(np.diff([[5, 5], *stops, [5, 5]], axis=0), axis=1).sum()

    cuts = range(len(sites)) if trips == 2 else [0]
    return min(
        max(length(order[:cut]), length(order[cut:]))
        for order in permutations(sites)
        for cut in cuts
    )


@pytest.mark.parametrize("is_pinned", [False, True])
def test_a_parameter_that_only_the_plans_own_site_tells_of_is_not_called_unknown(is_pinned):
    # Any cell serves the goal, a. One that no search would choose also tells of b.
    rng = np.random.default_rng(0)
    theta, axes = rng.standard_normal((200, 2)), {"x": np.arange(40.0), "y": np.arange(2.0)}
    maps = theta[:, :1, None] + 0.5 * rng.standard_normal((200, 2, 40))
    keys = {"goal": "parameters", "goal_parameters": ["a"], "sd": 0.1, "taper": "none"}
    maps[:, 0, 0] = theta[:, 0] - 3 * theta[:, 1]
    study = study_from_arrays(theta, maps, names=["a", "b"], **axes)
    searched = plan_sites(study, sites=2, **keys)
    pinned = plan_sites(study, sites=2, pinned=[[0, 0], searched.sites[0].tolist()], **keys)
    plan = pinned if is_pinned else replace(searched, cells=pinned.cells)
    expected = {} if is_pinned else {1: pytest.approx(narrowing.widths_left(pinned)[1], rel=0.02)}
    assert side_effects(plan) == expected and side_effects(searched) == {}
    assert "hardly narrow b" in left_unknown(searched) and not left_unknown(plan)
    assert ("may also narrow b by about" in about_errors_table(plan)) != is_pinned
