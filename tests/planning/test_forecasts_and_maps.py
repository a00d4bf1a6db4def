"""Forecasts and maps as the goal, against dense formulas and runs that the plan has not seen."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bed_trials import beds, forecast_errors, forecast_trial, rms, write_bed_study
from greenland_trials import sea_level_halves
from kalmanac import KalmanacError, calibrate, load_study, plan_sites, study_from_arrays
from kalmanac.examples.catalogue import load_example
from kalmanac.planning.alternatives import forecast_trials
from kalmanac.planning.outlook import forecasts
from keyed_studies import G, H, study_of, write_maps
from studies import write_map_study

SD = 0.3


def left_after(cells, goal):
    """The variance left in each of the goal's values, of which 20 runs estimate five EOFs."""
    weights, sizes, patterns = np.linalg.svd(goal - goal.mean(axis=0), full_matrices=False)
    leading = (weights * sizes)[:, :5] @ patterns[:5]
    joint, n = np.cov(np.c_[H[:, cells], leading], rowvar=False), len(cells)
    gain = np.linalg.solve(joint[:n, :n] + SD**2 * np.eye(n), joint[:n, n:])
    return goal.var(axis=0, ddof=1) - np.diag(joint[n:, :n] @ gain)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("free")
    write_maps(folder / "maps.nc", h=H, g=G)
    table = np.c_[G[:, 0], 1000 * G[:, 7]]
    np.savetxt(folder / "later.csv", table, delimiter=",", header="near,far", comments="")
    outputs = [{"file": "maps.nc", "variable": name} for name in "hg"] + [{"file": "later.csv"}]
    return study_of(folder, outputs=outputs, design={"sd": SD, "taper": "none", "sites": 2})


@pytest.mark.parametrize(
    ("keys", "goal", "is_relative"),
    [
        ({}, G[:, :1], True),
        ({"forecast": "far"}, 1000 * G[:, 7:8], True),
        ({"forecast": ["near", "far"]}, G[:, [0, 7]] * [1, 1000], True),
        ({"goal": "map"}, G, False),
        ({"goal": "map", "goal_map": "h"}, H, False),
    ],
)
def test_without_parameters_the_plan_equals_brute_force(study, keys, goal, is_relative):
    plan, scale = plan_sites(study, **keys), goal.var(axis=0) if is_relative else 1
    best = min(combinations(range(12), 2), key=lambda one: (left_after(one, goal) / scale).sum())
    assert sorted(plan.cells) == [*best]
    assert_allclose(plan.outlook.sds["Claimed"] ** 2, left_after(best, goal))
    assert_allclose(plan.outlook.sds["Prior"], goal.std(axis=0, ddof=1))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"goal": "all"}, "no parameters to narrow"),
        ({"forecast": ["near", "farr"]}, 'not "farr"'),
        ({"forecast": []}, "at least one of"),
        ({"goal": "map", "goal_map": "later"}, "must name a map"),
    ],
)
def test_a_goal_that_the_study_lacks_is_named(study, keys, cause):
    with pytest.raises(KalmanacError, match=cause):
        plan_sites(study, **keys)


def test_a_forecast_that_hangs_on_the_bed_is_narrowed_directly(tmp_path):
    idle = np.random.default_rng(9).standard_normal((100, 2))
    trials = [forecast_trial(tmp_path, seed, idle) for seed in range(4)]
    assert all(plan.is_direct and error < 0.53 for plan, error, _ in trials)
    assert 0.85 <= np.mean([held for *_, held in trials]) <= 0.95


def test_a_taper_that_spoils_what_observations_say_of_a_forecast_is_dropped(tmp_path):
    runs, seen = beds(40, 0), np.array([100, 130, 460])
    write_bed_study(tmp_path, runs, observed=(seen, [1, 1, 0.5], 0.05))
    np.savetxt(tmp_path / "loss.csv", runs[:, seen] @ [3, -3, 1], header="loss", comments="")
    study = load_study(tmp_path / "study.toml")
    plan, fixed = (plan_sites(study, sites=2, sd=0.1, taper=taper) for taper in ("auto", 3))
    widths, calibrated = plan.outlook.half_widths, calibrate(study).validated.predictions["loss"]
    assert "without the taper" in " ".join(plan.warnings)
    plain = calibrate(study, taper="none").predictions["loss"][0]
    assert plan.outlook.estimate == pytest.approx(plain)
    assert widths["Before"] == pytest.approx(1.68 * calibrated[1], rel=0.1)
    assert widths["Claimed"] < widths["Before"] < fixed.outlook.half_widths["Before"]


def test_more_parameters_than_runs_give_the_plan_of_none(tmp_path):
    runs, keys = beds(30, 0), {"goal": "map", "restarts": 0, "validation": False}
    many, none = (
        plan_sites(write_bed_study(tmp_path, runs, parameters=given), **keys)
        for given in (runs, None)
    )
    assert many.cells == none.cells
    assert "cannot show the effects of 900 parameters" in " ".join(many.warnings)


def test_arrays_need_no_parameters():
    plan = plan_sites(study_from_arrays(None, H.reshape(20, 3, 4)), sites=2, sd=SD, taper="none")
    assert_allclose(plan.outlook.sds["Claimed"] ** 2, left_after(plan.cells, H))


def test_greenlands_sea_level_is_narrowed_on_other_runs(reference_data, tmp_path):
    early, late = sea_level_halves(reference_data, tmp_path, "rcp85_2100_cm_climate_mean")
    plan = plan_sites(early, goal="forecast")
    errors = forecast_errors(plan, late.outputs, late.outputs[:, -1])
    assert rms(errors) <= 1.5
    assert 0.85 <= (np.abs(errors) < plan.outlook.half_widths["Validated"][0]).mean() <= 0.95


@pytest.mark.parametrize("is_direct", [False, True])
def test_a_forecast_tried_on_held_out_runs_follows_the_dense_formula(is_direct):
    study = load_example("greenland")
    keys = {"sd": 1e-4, "also_measure": [], "route_length": None, "restarts": 0, "taper": "none"}
    plan = replace(plan_sites(study, validation=False, **keys), is_direct=is_direct)
    truths, estimates = forecast_trials(plan, "invented_sea_level")
    column, at = forecasts(study)["invented_sea_level"], plan.campaign.columns[plan.cells]
    runs, values = study.ensemble.outputs[:, at], study.ensemble.outputs[:, column]
    if not is_direct:
        design = np.c_[np.ones(len(runs)), plan.campaign.knowledge.runs.parameters]
        values = design @ np.linalg.lstsq(design, values)[0]
    slopes = np.linalg.lstsq(runs - runs.mean(axis=0), values - values.mean())[0]
    expected = values.mean() + (study.held_out.outputs[:, at] - runs.mean(axis=0)) @ slopes
    np.testing.assert_array_equal(truths, study.held_out.outputs[:, column])
    # The measurements' small errors are drawn, and are not in the formula.
    np.testing.assert_allclose(estimates, expected, atol=5e-4 * np.linalg.norm(slopes))


@pytest.mark.parametrize("is_skewed", [False, True])
def test_a_plan_repeats_a_calibrations_doubt_about_a_forecast_beyond_the_runs(tmp_path, is_skewed):
    path = write_map_study(tmp_path)
    noise = np.random.default_rng(0).standard_normal(len(load_study(path).ensemble))
    loss = np.exp(1.5 * noise) if is_skewed else noise
    np.savetxt(tmp_path / "loss.csv", loss, header="loss", comments="")
    (tmp_path / "seen.csv").write_text("x,y,value,sd\n21,19,50,300\n")
    more = '[[outputs]]\nfile = "loss.csv"\n[[observations]]\nfile = "seen.csv"\noutput = "h"\n'
    path.write_text(path.read_text() + more)
    plan = plan_sites(load_study(path), sites=1, goal="forecast", forecast="loss")
    assert ("interval of loss reaches beyond all the runs" in " ".join(plan.notes)) == is_skewed
    assert ("its lower end is in doubt" in " ".join(plan.notes)) == is_skewed
