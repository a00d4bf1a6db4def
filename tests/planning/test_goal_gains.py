"""The gains that a plan is compared by are its goal's, and are measured on runs it has not seen."""

import numpy as np
import pytest

from kalmanac import plan_sites, study_from_arrays
from kalmanac.arrays import ignore_progress
from kalmanac.planning import alternatives
from kalmanac.planning.rivals import alternative_designs, own_design
from studies import ice_sheet


@pytest.mark.parametrize(
    ("keys", "size"),
    [
        ({}, lambda scaled: np.linalg.slogdet(scaled)[1] / 2),
        ({"goal": "trace"}, lambda scaled: np.log(np.trace(scaled))),
        ({"goal": "parameters", "goal_parameters": ["flow"]}, lambda s: np.log(s[0, 0]) / 2),
    ],
)
def test_claimed_and_validated_gains_score_the_goal(keys, size):
    plan = plan_sites(ice_sheet("noisy"), sites=2, **keys)
    free, own = plan.free, own_design(plan)
    prior, claimed, checked = (
        size(one.covariance / np.outer(free.prior.sd, free.prior.sd))
        for one in (free.prior, free.after, free.validated_after)
    )
    assert (*own.claimed, *own.validated) == pytest.approx((prior - claimed, prior - checked))
    assert alternatives.added_in_turn(plan).sum() == pytest.approx(prior - claimed)
    assert alternatives.gain_under_model_error(plan, np.zeros(1)) == pytest.approx(prior - claimed)


def test_noisy_replicates_are_left_out_together_when_a_map_is_planned_directly():
    rng = np.random.default_rng(0)
    # Each setting has a map of its own, which says nothing of the other settings'.
    theta, maps = (np.repeat(rng.standard_normal((10, k)), 3, axis=0) for k in (2, 64))
    outputs = (maps + 0.01 * rng.standard_normal(maps.shape)).reshape(30, 8, 8)
    study = study_from_arrays(theta, outputs, x=np.arange(8), y=np.arange(8))
    plan = plan_sites(study, goal="map", sites=8, sd=0.01, taper="none")
    for problem in (plan.campaign.direct, plan.campaign.direct.refit(np.arange(3, 30))):
        assert np.array_equal(problem.identities, theta[-len(problem.ensemble) :])
    assert alternatives.validated_by_size(plan, 8, ignore_progress)[-1].share_left > 0.8
    compared = alternative_designs(plan, ignore_progress)
    least = np.exp(-0.2) * plan.outlook.half_widths["Prior"][0]
    assert min(min(one.validated) for one in compared) > least
