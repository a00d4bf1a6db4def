import re

import numpy as np
import pandas as pd
import pytest

from kalmanac import calibrate, load_study, study_from_arrays
from kalmanac.arrays import ignore_progress
from kalmanac.calibration.inputs import filter_inputs
from kalmanac.calibration.suspects import _surprises, suspects
from kalmanac.examples.catalogue import load_example
from studies import array_study
from textbook import Problem, assert_same_moments, gain_form

RNG = np.random.default_rng(0)
THETA, NOISE = RNG.uniform(-1, 1, (200, 2)), RNG.standard_normal((200, 150))
SLOPES = np.array([[1.0, 1, 0.5], [1, -1, 0]])
CLEAN = THETA @ SLOPES


def failed(folder, theta, outputs, observed=0.0, sd=0.1):
    result = calibrate(array_study(folder, theta, outputs, observed, sd))
    for check in result.checks:
        assert (check.warning in result.to_dict()["warnings"]) != check.passed
    return {check.key for check in result.checks if not check.passed}


def test_a_clean_study_passes_every_check(tmp_path):
    assert failed(tmp_path, THETA, CLEAN) == set()


@pytest.mark.parametrize(
    ("key", "theta", "outputs", "observed"),
    [
        ("fit", THETA, CLEAN, [0.5, 0.5, -0.4]),
        ("reach", THETA, CLEAN, [3, 3, 1.5]),
        ("range", THETA, CLEAN, [1.2, 1.2, 0.6]),
        ("constrained", THETA, THETA[:, :1], 0),
        ("collinear", THETA, CLEAN[:, :1], 0),
        ("outliers", THETA, CLEAN + 40 * (np.arange(200) == 7)[:, None], 0),
        ("linear", THETA, THETA**2, 0.3),
        ("coverage", THETA[:30], THETA[:30, :1] + NOISE[:30], 0),
        ("runs", NOISE[:5, :8], NOISE[:5, 8:11], 0),
        ("runs", THETA[:, [0, 0, 1]], CLEAN, 0),
    ],
)
def test_each_planted_fault_is_found(tmp_path, key, theta, outputs, observed):
    assert key in failed(tmp_path, theta, outputs, observed)


@pytest.mark.parametrize("runs", [2, 3, 5, 6, 7])
def test_very_few_runs_limit_the_checks_and_a_constant_output_changes_none(tmp_path, runs):
    theta, outputs = THETA[:runs], np.c_[CLEAN, np.zeros(200)][:runs]
    observed = outputs.mean(axis=0)
    result = calibrate(array_study(tmp_path, theta, outputs, observed, 0.1))
    passed = {check.key: check.passed for check in result.checks}
    # The data are the runs' mean, on a linear model. Two runs lie on a line.
    expected = dict.fromkeys(["fit", "reach", "range", "constrained"], True)
    expected["collinear"] = runs > 2
    if runs > 2 + 3:
        expected |= {"outliers": True, "linear": True, "coverage": True}
    else:
        expected["runs"] = False
        assert f"The {runs} runs do not vary all 2 parameters" in " ".join(result.warnings)
    assert passed == expected
    case = Problem(theta, CLEAN[:runs], np.eye(3), observed[:3], 0.01 * np.eye(3), None, None)
    mean, covariance = gain_form(case)
    assert_same_moments(result.gaussian, mean[:2], covariance[:2, :2])


def test_greenland_agrees_with_its_authors_and_is_not_credible_when_done_naively(reference_data):
    folder = reference_data / "pism-greenland"
    study = load_study(folder / "calibrate.toml")
    result, (low, high) = calibrate(study), study.space().bounds.T
    authors = pd.read_csv(folder / "lhs_plus_mc_samples.csv")[[p.name for p in study.parameters]]
    assert ((result.members >= low) & (result.members <= high)).all()
    for moments in (result.gaussian, result.ensemble):
        assert (
            np.abs(moments.mean - authors.mean()) < 1.5 * np.hypot(moments.sd, authors.std())
        ).all()
        assert moments.sd[0] < 0.7 * result.prior.sd[0]
    assert "not credible" not in " ".join(result.warnings)
    naive = calibrate(study, eofs=0, discrepancy="none", ignore_bounds=True)
    assert any("not credible" in warning and "independent" in warning for warning in naive.warnings)


def check(result, key):
    return next(check for check in result.checks if check.key == key)


@pytest.mark.parametrize("runs", [20, 30, 200])
@pytest.mark.parametrize("idle", [0, 8])
def test_an_output_that_allows_two_solutions_fails_beside_a_straight_one(tmp_path, runs, idle):
    theta = np.c_[THETA, NOISE[:, :idle]][: runs + 10 * idle]
    outputs = np.c_[20 * (theta[:, 0] - theta[:, 1]), np.abs(theta[:, 0] + theta[:, 1])]
    found = check(calibrate(array_study(tmp_path, theta, outputs, [0, 0.8], 0.05)), "linear")
    assert not found.passed
    assert "o1" in found.finding and "several solutions" in found.finding


@pytest.mark.parametrize("other", [NOISE[:, 0], THETA[:, 0] ** 2])
def test_noise_and_a_bend_far_from_the_answer_are_no_second_solution(tmp_path, other):
    outputs = np.c_[20 * CLEAN, other]
    assert "linear" not in failed(tmp_path, THETA, outputs, outputs[0])


def test_the_output_named_as_least_linear_is_below_the_overall_figure(tmp_path):
    scales, noise = np.array([30, 8, 8, 8]), np.array([0.2, 0.5, 0.5, 0.6])
    outputs = scales * (THETA[:, :1] + noise * NOISE[:, :4])
    finding = check(calibrate(array_study(tmp_path, THETA, outputs, 0, 0.1)), "linear").finding
    overall, worst, enough = map(int, re.findall(r"(\d+)%", finding))
    assert worst < overall and enough == 60 and "o3" in finding


def test_a_large_discrepancy_gets_no_tick_and_no_advice_repeats_a_setting(tmp_path):
    study = array_study(
        tmp_path,
        THETA,
        THETA[:, :1] ** 2 + 0.01 * NOISE,
        5 * NOISE[0],
        0.1,
        "bounds = {p0 = [-1, 1], p1 = [-1, 1]}",
    )
    advice = " ".join(calibrate(study).warnings)
    assert 'discrepancy = "estimate"' in advice and 'compare = "emulator"' in advice
    result = calibrate(study, discrepancy="estimate", stages=2, compare="emulator")
    times = result.setup.discrepancy["eta"] ** 0.5
    assert times == pytest.approx(50, rel=0.2)
    assert not check(result, "fit").passed
    assert f"discrepancy of {times:.2g} times" in check(result, "fit").finding
    advice = " ".join(check.advice for check in result.checks)
    assert not re.search(r"discrepancy =|stages =|compare =|declare bounds", advice)


def test_a_misfit_that_left_out_runs_show_too_is_credible(tmp_path):
    outputs = THETA[:21, :1] + NOISE[:21]
    assert "fit" not in failed(tmp_path, THETA[:20], outputs[:20], outputs[20])
    assert "fit" in failed(tmp_path, THETA[:20], outputs[:20], outputs[20] + 3 * NOISE[30])


@pytest.mark.parametrize(
    ("third", "tie"),
    [(-2 * THETA[:, 0], "p2 repeats p0"), (THETA.sum(axis=1), "p2 follows from p0, p1")],
)
def test_a_tied_parameter_is_named_and_the_other_checks_still_run(tmp_path, third, tie):
    result = calibrate(array_study(tmp_path, np.c_[THETA, third], THETA**2, 0.3, 0.1))
    assert tie in check(result, "runs").finding
    assert 'Drop p2 from "columns"' in check(result, "runs").advice
    assert not check(result, "linear").passed
    assert check(result, "outliers").passed and check(result, "coverage").passed


def test_a_run_that_is_far_off_at_one_observation_alone_is_named():
    (check,) = [one for one in calibrate(load_example("cosmology")).checks if one.key == "outliers"]
    assert check.passed and "that of run 16 at band" in check.finding


@pytest.mark.parametrize(
    ("sd", "stages", "is_said"), [(0.01, 1, True), (0.3, 1, False), (0.01, 2, False)]
)
def test_a_slight_bend_that_outweighs_precise_data_points_to_stages(sd, stages, is_said):
    theta = np.random.default_rng(0).normal(size=(60, 1))
    study = study_from_arrays(theta, theta + 0.05 * theta**2, observed=[0.3], sd=sd)
    check = next(one for one in calibrate(study, stages=stages).checks if one.key == "linear")
    assert check.passed and ("more stages may narrow" in check.finding) == is_said


def test_parameters_of_other_runs_are_queried_and_not_blamed_on_curvature():
    study = study_from_arrays(THETA[::-1], CLEAN, observed=[0.1, 0.2, 0], sd=0.1)
    check = next(one for one in calibrate(study).checks if one.key == "linear")
    assert not check.passed and "belongs to these runs" in check.advice


@pytest.mark.parametrize(("observed", "sd", "passed"), [(0.0, 30, True), (2.0, 0.1, False)])
@pytest.mark.parametrize("on", [50, 90])
def test_a_switch_is_an_extrapolation_only_if_the_data_push_it_out(observed, sd, passed, on):
    theta = np.where(np.arange(100) < on, 1.0, -1.0)[:, None]
    study = study_from_arrays(theta, theta, observed=[observed], sd=sd)
    assert next(one for one in calibrate(study).checks if one.key == "range").passed == passed


def test_a_model_of_products_is_still_called_curved():
    study = study_from_arrays(THETA, THETA[:, :1] * THETA[:, 1:], observed=[0.2], sd=0.01)
    check = next(one for one in calibrate(study).checks if one.key == "linear")
    assert "emulator" in check.advice and "chance" not in check.finding


@pytest.mark.parametrize("count", [10, 40])
def test_stages_are_not_advised_where_observations_outnumber_runs(count):
    rng = np.random.default_rng(0)
    theta = rng.standard_normal((20, 1))
    outputs = theta + rng.standard_normal((20, count))
    result = calibrate(study_from_arrays(theta, outputs, observed=np.zeros(count), sd=0.5))
    (linear,) = (check for check in result.checks if check.key == "linear")
    assert ("stages = 2" in linear.advice) == (count < 20)


@pytest.mark.parametrize("discrepancy", ["none", "estimate"])
@pytest.mark.parametrize("wrong", [[], [2], [7], [2, 7]])
def test_one_mistaken_observation_is_named_and_a_wider_misfit_blames_none(
    tmp_path, wrong, discrepancy
):
    rng = np.random.default_rng(0)
    theta, slopes = rng.standard_normal((40, 2)), rng.standard_normal((2, 10))
    observed = np.array([0.3, -0.2]) @ slopes
    observed[wrong] += 1
    result = calibrate(
        array_study(tmp_path, theta, theta @ slopes, observed, 0.05), discrepancy=discrepancy
    )
    (fit,) = (check for check in result.checks if check.key == "fit")
    assert fit.passed == (not wrong)
    assert re.findall(r"The value of (.+?) is far", fit.finding) == [f"o{row}" for row in wrong] * (
        len(wrong) == 1
    )


def test_a_perfect_model_with_few_runs_seldom_has_an_observation_queried():
    rng, queried = np.random.default_rng(0), []
    for _ in range(100):
        theta = rng.standard_normal((21, 2))
        outputs = np.c_[theta, rng.standard_normal((21, 3))] @ rng.standard_normal((5, 10))
        observed = outputs[0] + 0.1 * rng.standard_normal(10)
        study = study_from_arrays(theta[1:], outputs[1:], observed=observed, sd=0.1)
        setup = filter_inputs(study, study.spec.calibration, study.spec.design, ignore_progress)
        queried.append(bool(suspects(setup)))
    assert sum(queried) <= 1


@pytest.mark.parametrize(("runs", "sd"), [(40, 0.5), (8, 0.5), (8, 1e-4)])
def test_the_surprise_of_each_observation_is_what_a_refit_without_it_loses(runs, sd):
    rng, rows = np.random.default_rng(0), np.array([1, 4, 5])
    theta, outputs = rng.standard_normal((runs, 2)), rng.standard_normal((runs, 12))
    observed = outputs.mean(axis=0) + 0.3 * (outputs[0] - outputs[1]) + sd * rng.standard_normal(12)
    study = study_from_arrays(theta, outputs, observed=observed, sd=sd)
    setup = filter_inputs(study, study.spec.calibration, study.spec.design, ignore_progress)
    misfit, covariance = observed - outputs.mean(axis=0), np.cov(outputs.T) + sd**2 * np.eye(12)

    def without(left_out):
        kept = np.delete(np.arange(12), left_out)
        return misfit[kept] @ np.linalg.solve(covariance[np.ix_(kept, kept)], misfit[kept])

    whole, each = _surprises(setup, setup.error, rows)
    expected = [without([]) - without(one) for one in (rows, *rows)]
    assert [whole, *each] == pytest.approx(expected, abs=1e-5)


def test_a_bend_near_the_errors_points_to_stages_if_it_doubles_a_parameters_error():
    rng, substrate = np.random.default_rng(1), np.array([0.5, 1, 2, 5, 10])
    theta = rng.uniform([0.5, 5], [4, 15], (30, 2))
    rates = theta[:, 1:] * substrate / (theta[:, :1] + substrate)
    for sd, is_said in ((0.2, True), (2, False)):
        study = study_from_arrays(theta, rates, observed=11 * substrate / (1.5 + substrate), sd=sd)
        (check,) = (one for one in calibrate(study).checks if one.key == "linear")
        assert check.passed and ("more stages may narrow" in check.finding) == is_said
