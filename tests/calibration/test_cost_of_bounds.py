import numpy as np
import pytest

from kalmanac import calibrate, study_from_arrays


def straight_study(sd, truth=0.4):
    theta = np.random.default_rng(0).uniform(0, 1, (60, 1))
    keys = {"names": ["a"], "bounds": {"a": (0, 1)}}
    return study_from_arrays(theta, 2 * theta, observed=[2 * truth], sd=sd, **keys)


def is_noted(result):
    return any("Keeping to the bounds" in note for note in result.notes)


def test_precise_data_on_a_straight_model_are_told_what_the_bounds_cost():
    study = straight_study(0.02)
    within, without = calibrate(study), calibrate(study, ignore_bounds=True)
    assert is_noted(within) and not is_noted(without)
    assert without.validated.sd[0] == pytest.approx(0.01, rel=0.1)
    staged = calibrate(study, stages=2)
    assert 2 * staged.validated.sd[0] < within.validated.sd[0]


def test_stages_are_told_what_the_bounds_still_cost_and_the_advice_reaches_the_exact_error():
    study = straight_study(0.02)
    within, without = calibrate(study, stages=4), calibrate(study, stages=4, ignore_bounds=True)
    assert within.validated.sd[0] > 0.02
    assert is_noted(within) and "ignore_bounds = true" in within.notes[-1]
    assert without.validated.sd[0] == pytest.approx(0.01, rel=0.1) and not is_noted(without)


@pytest.mark.parametrize(("sd", "truth"), [(0.5, 0.4), (0.02, 0.005)])
@pytest.mark.parametrize("stages", [1, 3])
def test_nothing_is_said_where_the_bounds_cost_little_or_are_needed(sd, truth, stages):
    assert not is_noted(calibrate(straight_study(sd, truth), stages=stages))


@pytest.mark.parametrize("sd", [0.1, 0.3, 0.5, 1])
def test_the_note_comes_where_the_bounds_add_a_third(sd):
    within, without = (calibrate(straight_study(sd), ignore_bounds=one) for one in (False, True))
    assert is_noted(within) == (within.gaussian.sd[0] > 4 / 3 * without.gaussian.sd[0])


@pytest.mark.parametrize("second", [0.5, 0.005])
def test_ignoring_the_bounds_is_advised_only_if_no_parameter_needs_them(second):
    theta = np.random.default_rng(0).uniform(0, 1, (60, 2))
    keys = {"names": "ab", "bounds": dict.fromkeys("ab", (0, 1)), "sd": 0.01}
    result = calibrate(study_from_arrays(theta, theta, observed=[0.4, second], **keys))
    assert is_noted(result) and ("ignore_bounds" in " ".join(result.notes)) == (second == 0.5)
