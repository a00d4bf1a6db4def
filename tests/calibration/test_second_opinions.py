"""Second opinions and emulated stages, where the filter itself is exact."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, sem

from kalmanac import calibrate, study_from_arrays
from kalmanac.arrays import ignore_progress
from kalmanac.calibration.emulator import emulator_of, with_emulator_error
from kalmanac.calibration.emulator_check import overconfidence
from kalmanac.calibration.inputs import filter_inputs
from studies import array_study, ice_sheet, with_keys

THETA = np.random.default_rng(0).uniform(-1, 1, (200, 2))
CLEAN = THETA @ [[1.0, 1, 0.5], [1, -1, 0]]


@pytest.mark.parametrize("method", ["emulator", "wishart", "lasso", "bootstrap"])
def test_on_a_linear_model_every_second_opinion_agrees(tmp_path, method):
    result = calibrate(array_study(tmp_path, THETA, CLEAN, [0.3, 0.1, 0.1], 0.1), compare=method)
    other, filtered = result.comparison.moments, result.gaussian
    assert (np.abs(other.mean - filtered.mean) < 0.15 * filtered.sd).all()
    if method != "bootstrap":
        np.testing.assert_allclose(other.sd, filtered.sd, rtol=0.1)


def with_weather(rng, runs, slopes):
    theta = rng.standard_normal((runs, 2))
    return theta, theta @ slopes + rng.standard_normal((runs, slopes.shape[1]))


def test_the_emulators_regions_hold_new_truths_though_its_runs_are_few():
    rng, before, after = np.random.default_rng(0), [], []
    for cells in [8, 15, 30, 150] * 4:
        slopes = 2 * rng.standard_normal((2, cells))
        theta, outputs = with_weather(rng, 20, slopes)
        study = study_from_arrays(theta, outputs, observed=outputs[0], sd=0.1)
        setup = filter_inputs(study, study.spec.calibration, study.spec.design, ignore_progress)
        emulator = emulator_of(study, setup.runs, progress=ignore_progress)
        precision = np.linalg.inv(with_emulator_error(setup, emulator).dense())
        truths, seen = with_weather(rng, 200, slopes)
        misfits = seen + 0.1 * rng.standard_normal(seen.shape) - emulator(truths)
        fitted = setup.runs.slopes
        information, pulls = fitted @ precision @ fitted.T, misfits @ precision @ fitted.T
        distances = np.sum(pulls @ np.linalg.inv(information) * pulls, axis=1) / chi2.ppf(0.9, 2)
        before.append(np.mean(distances < 1))
        after.append(np.mean(distances < overconfidence(study, setup, ignore_progress)))
    # Each ensemble has its own luck, so the ensembles are the sample, and not the truths.
    assert np.mean(before) < 0.3 and abs(np.mean(after) - 0.9) < 3 * sem(after) < 0.1


def test_the_emulator_does_not_confirm_a_filter_that_is_far_too_sure():
    study = with_keys(ice_sheet("noisy"), calibration={"sampling": "all", "taper": "none"})
    result = calibrate(study, compare="emulator")
    assert (result.comparison.moments.sd > 10 * result.gaussian.sd).all()
    assert_allclose(np.log(result.comparison.moments.sd / result.validated.sd), 0, atol=np.log(2))
    assert "proved too small on runs left out" in result.comparison.finding


def test_an_emulator_that_cannot_spare_a_run_says_that_it_is_unchecked():
    theta, outputs = with_weather(np.random.default_rng(0), 7, np.ones((2, 9)))
    study = study_from_arrays(theta, outputs, observed=outputs[0], sd=0.1)
    assert "too few to check" in calibrate(study, compare="emulator").comparison.finding


def overconfidence_of(theta, outputs):
    study = study_from_arrays(theta, outputs, observed=outputs[0], sd=0.01)
    setup = filter_inputs(study, study.spec.calibration, study.spec.design, ignore_progress)
    return overconfidence(study, setup, ignore_progress)


def test_a_fold_that_alone_varies_a_parameter_does_not_stop_the_check():
    theta, outputs = with_weather(np.random.default_rng(0), 12, np.ones((2, 30)))
    theta[1:, 1] = 0
    assert overconfidence_of(theta, outputs) > 10


def test_replicates_do_not_make_a_few_runs_ample():
    theta, outputs = with_weather(rng := np.random.default_rng(0), 10, np.ones((2, 12)))
    copies = outputs.repeat(12, axis=0) + 0.001 * rng.standard_normal((120, 12))
    assert overconfidence_of(theta.repeat(12, axis=0), copies) > 10


def test_emulated_stages_are_labelled_and_exact_on_a_linear_model(tmp_path):
    study = array_study(tmp_path, THETA, CLEAN, [0.3, 0.1, 0.1], 0.1)
    staged = calibrate(study, stages=3, update="square-root")
    assert "emulator stood in" in " ".join(staged.warnings)
    np.testing.assert_allclose(
        staged.gaussian.covariance, calibrate(study).gaussian.covariance, rtol=1e-8
    )
