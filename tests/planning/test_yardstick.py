"""Other designs are scored in the very terms in which the plan is quoted."""

import numpy as np
import pytest

from kalmanac import plan_sites
from kalmanac.arrays import ignore_progress
from kalmanac.examples.catalogue import load_example
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.planning import alternatives
from kalmanac.planning.rivals import alternative_designs
from kalmanac.planning.yardstick import Yardstick

ICE, GREENLAND = load_example("ice-sheet"), load_example("greenland")
QUICK = {"sites": 2, "restarts": 0}


@pytest.mark.parametrize(
    ("study", "keys"),
    [
        (ICE, {"goal": "forecast"}),
        (ICE, {"goal": "forecast", "existing": [[9, 9]]}),
        (ICE, {"goal": "forecast", "after_observations": True}),
        (ICE, {"goal": "map"}),
        # Its runs are enough for the errors to be counted.
        (GREENLAND, {"route_length": None}),
    ],
)
def test_the_plans_own_sites_score_its_half_widths(study, keys):
    plan = plan_sites(study, **QUICK, **keys)
    stick, widths = Yardstick(plan), plan.outlook.half_widths
    assert stick.own_claimed == pytest.approx(widths["Claimed"][0])
    assert stick.validated(plan._for_goal[1]) == pytest.approx(widths["Validated"][0])
    assert stick.now == widths.get("Before", widths["Prior"])[0]


def test_a_rival_scores_what_a_plan_pinned_to_its_sites_is_quoted_at():
    sites = plan_sites(GREENLAND, validation=False, **QUICK).sites
    keys = {**QUICK, "route_length": None}
    pinned = plan_sites(GREENLAND, pinned=sites, **keys)
    plan = plan_sites(GREENLAND, own_sites=sites, **keys)
    assert plan.is_direct == pinned.is_direct
    rival, widths = (
        alternative_designs(plan, ignore_progress)[1],
        pinned.outlook.half_widths,
    )
    assert (*rival.claimed, *rival.validated) == pytest.approx(
        (widths["Claimed"][0], widths["Validated"][0])
    )


def test_the_claimed_width_without_a_site_is_that_of_the_other_sites():
    plan = plan_sites(ICE, goal="forecast", sites=3, validation=False)
    stick, gain = Yardstick(plan), plan.goal_gains(plan.measured)
    for index, worth in enumerate(alternatives.site_worth(plan)):
        sd = plan.problem.goal_sd(np.delete(plan.cells, index).tolist())
        assert stick.claimed(gain - worth.loss) == pytest.approx(HALF_WIDTH * sd[0])


def test_a_trip_fewer_gains_what_a_plan_of_that_many_trips_does():
    keys = {"sites": 4, "base_camp": [15, 15], "route_length": 30, "validation": False}
    two, one = (plan_sites(ICE, trips=trips, **keys) for trips in (2, 1))
    fewer = alternatives.other_limits(two, ignore_progress, steps=()).with_a_trip_fewer
    assert fewer == pytest.approx(one.added_gain, rel=0.01) and fewer < two.added_gain
    assert alternatives.other_limits(one, ignore_progress, steps=()).with_a_trip_fewer is None


def test_trips_that_are_not_made_are_reported():
    keys = {"base_camp": [15, 15], "route_length": 500, "validation": False, **QUICK}
    assert any("makes 1 trip of the 3" in note for note in plan_sites(ICE, trips=3, **keys).notes)
    assert not any("trip" in note for note in plan_sites(ICE, **keys).notes)
