import numpy as np
import pandas as pd
import pytest

from kalmanac import KalmanacError, calibrate, load_study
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


@pytest.mark.parametrize("method", ["emulator", "wishart", "lasso", "bootstrap"])
def test_on_a_linear_model_every_second_opinion_agrees(tmp_path, method):
    result = calibrate(array_study(tmp_path, THETA, CLEAN, [0.3, 0.1, 0.1], 0.1), compare=method)
    other, filtered = result.comparison.moments, result.gaussian
    assert (np.abs(other.mean - filtered.mean) < 0.15 * filtered.sd).all()
    if method != "bootstrap":
        np.testing.assert_allclose(other.sd, filtered.sd, rtol=0.1)


def test_emulated_stages_are_labelled_and_exact_on_a_linear_model(tmp_path):
    study = array_study(tmp_path, THETA, CLEAN, [0.3, 0.1, 0.1], 0.1)
    staged = calibrate(study, stages=3, update="square-root")
    assert "emulator stood in" in " ".join(staged.warnings)
    np.testing.assert_allclose(
        staged.gaussian.covariance, calibrate(study).gaussian.covariance, rtol=1e-8
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("bounds = {p0 = [0, 1]}", "outside its bounds"),
        ("bounds = {p0 = [1, -1]}", "lower, upper"),
        ('log = ["p0"]', "above zero"),
    ],
)
def test_bounds_that_cannot_hold_are_refused(tmp_path, keys, message):
    with pytest.raises(KalmanacError, match=message):
        array_study(tmp_path, THETA, CLEAN, 0, 1, keys)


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
