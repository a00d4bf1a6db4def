"""Plans that allow for the model being wrong, and that build on what is observed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from greenland_trials import checkerboard_trial, halves
from kalmanac import KalmanacError, calibrate, load_study, plan_sites, study_from_arrays
from kalmanac.export.field_sheet import field_sheet
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from kalmanac.planning.alternatives import gain_under_model_error, trials
from kalmanac.study.data import HeldOut
from studies import with_keys, write_map_study

RNG = np.random.default_rng(0)
SLOPES = RNG.standard_normal((2, 24, 30))
IS_EAST = np.arange(30) >= 15
# The east responds most, so a plan that trusts the model goes there.
SLOPES[:, :, IS_EAST] *= 2
KEYS = {"sites": 3, "sd": 0.1, "taper": "none", "restarts": 2, "after_observations": False}


def study_with(wrong=0.0, runs=60, observed_sd=0.05, weather=0.0, cells=None, seed=1):
    """Its map is observed with this sd of model error, in all cells or in the first few."""
    rng = np.random.default_rng(seed)
    theta = rng.uniform(-1, 1, (runs + 1, 2))
    maps = np.tensordot(theta, SLOPES, 1) + weather * rng.standard_normal((runs + 1, 24, 30))
    observed = maps[0] + np.hypot(wrong, observed_sd) * rng.standard_normal((24, 30))
    if cells is not None:
        observed.flat[cells:] = np.nan
    observed = observed if cells != 0 else None
    return study_from_arrays(theta[1:], maps[1:], observed=observed, sd=observed_sd)


@pytest.mark.parametrize(
    "keys", [{"runs": 12}, {"runs": 400}, {"observed_sd": 0.2}, {"weather": 0.1}]
)
def test_a_planted_model_error_is_found_by_default_and_the_sites_avoid_it(keys):
    study = study_with(np.where(IS_EAST, 2.0, 0.3), **keys)
    plan = plan_sites(study, **KEYS)
    found = plan.model_error.reshape(24, 30)
    assert np.median(found[:, 20:]) == pytest.approx(2.0, rel=0.15)
    assert np.median(found[:, :10]) == pytest.approx(0.3, rel=0.25)
    assert (plan.sites[:, 0] < 15).all()
    assert (plan_sites(study, **KEYS, model_error=0).sites[:, 0] >= 15).all()
    assert plan.to_dict()["model_error"]["at_sites"] == plan.model_error[plan.cells].tolist()
    assert "estimated from 720 observations" in " ".join(plan.warnings)


@pytest.mark.parametrize("keys", [{"runs": 12}, {"observed_sd": 1}, {"weather": 0.5}])
def test_a_perfect_model_is_seldom_found_wrong(keys):
    keys_of_plan = KEYS | {"validation": False, "restarts": 0}
    plans = [plan_sites(study_with(seed=seed, **keys), **keys_of_plan) for seed in range(20)]
    # The test is at two standard errors, so one false alarm in 20 is usual and four would be rare.
    assert sum(plan.model_error is not None for plan in plans) <= 3


def test_a_model_error_counts_in_claimed_and_validated_errors_like_a_larger_sd():
    study = study_with(cells=0, weather=0.1)
    wrong, noisy = (
        plan_sites(study, **KEYS | keys) for keys in ({"sd": 0.3, "model_error": 0.4}, {"sd": 0.5})
    )
    assert_allclose(wrong.posterior.covariance, noisy.posterior.covariance)
    assert_allclose(wrong.validation.covariance, noisy.validation.covariance)
    assert noisy.model_error is noisy.to_dict()["model_error"] is None
    assert "assuming a perfect model" in noisy._repr_html_()
    assert "perfect" not in wrong._repr_html_()


def test_the_curve_of_gain_is_that_of_the_same_sites_under_each_model_error():
    study, keys = study_with(cells=0, weather=0.1), KEYS | {"existing": [[3, 4]]}
    plan, sds = plan_sites(study, **keys, model_error=0.2), np.array([0, 0.2, 1.5])
    pinned = (plan_sites(study, **keys, pinned=plan.sites.tolist(), model_error=sd) for sd in sds)
    assert_allclose(gain_under_model_error(plan, sds), [other.added_gain for other in pinned])


def test_few_observations_are_not_enough_to_estimate_it():
    assert plan_sites(study_with(1.0, cells=23), **KEYS).model_error is None
    assert plan_sites(study_with(1.0, cells=23), **KEYS, model_error="estimate").model_error.all()
    assert plan_sites(study_with(1.0, cells=24), **KEYS).model_error.all()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("estimate", "needs at least 8 observations"),
        ("guess", 'no layer "guess"'),
        (-1, "zero or more"),
    ],
)
def test_a_model_error_that_cannot_be_had_is_explained(setting, message):
    with pytest.raises(KalmanacError, match=message):
        plan_sites(study_with(cells=7), **KEYS, model_error=setting)


def test_no_site_goes_where_its_layer_has_no_value():
    study = study_with(cells=0)
    layers = {"doubt": lambda grid: np.where(grid.points[:, 0] < 15, 0.2, np.nan)}
    plan = plan_sites(replace(study, layers=layers), **KEYS, model_error="doubt")
    assert (plan.sites[:, 0] < 15).all()
    assert '360 cells where "doubt" is missing' in " ".join(plan.warnings)


def test_a_sheet_carries_its_plans_model_error_and_a_line_added_by_hand_takes_it_too(tmp_path):
    study, path = study_with(cells=0), tmp_path / "sheet.csv"
    path.write_text(field_sheet(plan_sites(study, **KEYS, model_error=0.4)))
    sheet = pd.concat(
        [pd.read_csv(path), pd.DataFrame({"site": [4], "x": 3, "y": 3, "output": "output"})]
    )
    sheet.assign(value=1, sd=0.3).to_csv(path, index=False)
    back = with_observations(study, locate(tmp_path, path.name))
    assert_allclose(back.observations.error.sd, [0.5] * 4)
    assert "used on 1 line with none" in " ".join(back.warnings)
    sheet.assign(value=1, sd=0.3, model_error=None).to_csv(path, index=False)
    assert "is empty" in with_observations(study, locate(tmp_path, path.name)).warnings[-1]
    sheet.assign(value=1, sd=0.3, model_error=-1).to_csv(path, index=False)
    with pytest.raises(KalmanacError, match='line 2, column "model_error"'):
        with_observations(study, locate(tmp_path, path.name))


@pytest.mark.parametrize(
    "keys", [{}, {"eofs": 4, "discrepancy": "estimate"}, {"error_scale": 5}, {"taper": 3}]
)
def test_a_plan_starts_from_the_calibrations_posterior(keys):
    study = with_keys(study_with(0.5, weather=0.3, observed_sd=0.5), calibration=keys)
    design = KEYS | {
        "after_observations": True,
        "model_error": 2,
        "taper": keys.get("taper", "none"),
        "validation": False,
    }
    plan, known = plan_sites(study, **design), calibrate(study).gaussian
    assert_allclose(plan.free.before.covariance, known.covariance, rtol=1e-7)
    assert_allclose(plan.posterior.mean, known.mean)
    assert 0 < plan.added_gain < 0.2 * plan_sites(study, **KEYS, model_error=2).added_gain
    assert "builds on the study's 720 observations" in " ".join(plan.warnings)


@pytest.mark.parametrize("keys", [{}, {"eofs": 3}, {"taper": 2}])
def test_validation_after_observations_gives_the_errors_on_new_runs(keys):
    rng = np.random.default_rng(5)
    study = with_keys(study_with(runs=200, weather=1, observed_sd=1, cells=20), calibration=keys)
    theta = rng.uniform(-1, 1, (2000, 2))
    outputs = np.tensordot(theta, SLOPES, 1).reshape(2000, -1) + rng.standard_normal((2000, 720))
    study = replace(study, held_out=HeldOut(tuple(map(str, range(2000))), theta, outputs))
    plan = plan_sites(
        study, **KEYS | {"after_observations": True, "taper": keys.get("taper", "none")}
    )
    # 200 left-out runs fix an sd to 5%.
    real = np.sqrt((trials(plan)[1] ** 2).mean(axis=0))
    assert_allclose(np.sqrt(np.diag(plan.validation.covariance)), real, rtol=0.17)
    assert_allclose(real, plan.posterior.sd, rtol=0.2)
    before = np.sqrt(np.diag(plan.free.validated_before.covariance))
    assert_allclose(before, plan.free.before.sd, rtol=0.2)
    assert plan.validated_added_gain == pytest.approx(plan.added_gain, abs=0.35)


def test_a_plan_warns_when_the_observations_that_it_builds_on_do_not_fit():
    keys = KEYS | {"after_observations": True, "validation": False}
    assert 'Set discrepancy = "estimate"' in " ".join(plan_sites(study_with(2.0), **keys).warnings)
    allowed = with_keys(study_with(2.0), calibration={"discrepancy": "estimate"})
    assert "overrates" not in " ".join(plan_sites(allowed, **keys).warnings)


def test_greenlands_sites_deliver_what_is_validated_under_the_real_misfit(reference_data):
    found = checkerboard_trial(reference_data, 0)
    assert found.delivered >= 3.3
    assert abs(found.validated - found.delivered) <= 0.7


def test_greenlands_real_observations_narrow_a_parameter_about_as_planned(reference_data):
    study = halves(reference_data)[0]
    design = {"after_observations": False, "taper": "none", "restarts": 0, "validation": False}
    study = with_keys(study, design=design)
    plan = plan_sites(study)
    result = calibrate(study, sampling="planned", eofs=0, discrepancy="none")
    # The observed map's own errors stand in for the planned sd of 0.02.
    assert_allclose(result.free.sd, plan.free.after.sd, rtol=0.15)


@pytest.mark.parametrize("after_observations", [False, True])
def test_model_error_is_estimated_from_the_observations_in_use_with_their_scaled_errors(
    after_observations,
):
    keys, study = (
        KEYS | {"after_observations": after_observations},
        study_with(np.where(IS_EAST, 2.0, 0.0)),
    )
    assert plan_sites(study, **keys).model_error is not None
    west = np.array(study.observations.names)[np.tile(~IS_EAST, 24)].tolist()
    in_the_west = plan_sites(with_keys(study, calibration={"use": west}), **keys).model_error
    assert in_the_west is None or np.median(in_the_west) < study.observations.error.sd.min()
    scaled = plan_sites(with_keys(study, calibration={"error_scale": 40}), **keys)
    assert scaled.model_error is None and "They show none" in " ".join(scaled.warnings)


def test_replicates_do_not_flatter_a_plans_validation():
    rng = np.random.default_rng(0)
    theta, maps = rng.standard_normal((12, 2)), rng.standard_normal((12, 24, 30))
    once, twice = (
        plan_sites(
            study_from_arrays(np.tile(theta, (k, 1)), np.tile(maps, (k, 1, 1))),
            **KEYS | {"sd": 1e-3, "restarts": 0},
        )
        for k in (1, 2)
    )
    assert_allclose(twice.half_widths["Validated"], once.half_widths["Validated"], rtol=1e-3)
    assert_allclose(twice.validation.errors[12:], once.validation.errors, atol=0.05)


def test_a_plan_says_when_observations_left_out_have_cost_it_the_model_error(tmp_path):
    path = write_map_study(tmp_path, observed=np.random.default_rng(0).uniform(0, 40, (30, 2)))
    study, keys = load_study(path), {"validation": False, "restarts": 0}
    assert "No model error is estimated" not in str(plan_sites(study, **keys).notes)
    path.write_text(f"{path.read_text()}[calibration]\nuse = {[*study.observations.names[:5]]}\n")
    notes = " ".join(plan_sites(study := load_study(path), **keys).notes)
    assert "24 observations of it, and 5 are in use" in notes and "on 5 of the study's 30" in notes
    assert "No model error is estimated" not in str(plan_sites(study, model_error=0, **keys).notes)
    with pytest.raises(KalmanacError, match="or use the observations that are left out"):
        plan_sites(study, model_error="estimate", **keys)
