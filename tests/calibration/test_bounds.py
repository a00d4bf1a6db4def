"""Bounds hold the posterior where it presses on them, and change nothing elsewhere."""

import numpy as np
import pytest

from kalmanac import calibrate, load_study, save_study, study_from_arrays
from kalmanac.calibration.quoted import Quoted
from studies import array_study
from textbook import assert_same_moments

RNG = np.random.default_rng(0)
THETA, NOISE = RNG.uniform(-1, 1, (200, 2)), RNG.standard_normal((200, 150))
CLEAN = THETA @ [[1.0, 1, 0.5], [1, -1, 0]]


@pytest.mark.parametrize(
    "bounds", ["[-6, 1e10]", "[-1e20, 1e20]", "[-6, inf]", "[-inf, 6]", "[-inf, inf]"]
)
def test_a_bound_that_the_runs_do_not_come_near_changes_nothing(tmp_path, bounds):
    free, bounded = (
        calibrate(array_study(tmp_path, THETA, CLEAN, [0.3, 0.1, 0.1], 0.1, extra))
        for extra in ("", f"bounds = {{p0 = {bounds}}}")
    )
    assert_same_moments(bounded.gaussian, free.gaussian.mean, free.gaussian.covariance, 1e-3)
    save_study(bounded.study, tmp_path / "saved.kalmanac")
    assert load_study(tmp_path / "saved.kalmanac").parameters == bounded.study.parameters


@pytest.mark.parametrize("side", [1, -1])
def test_a_one_sided_bound_holds_a_posterior_that_presses_on_it(tmp_path, side):
    theta = side * np.abs(NOISE[:, :1])
    bounds = "[0, inf]" if side > 0 else "[-inf, 0]"
    study = array_study(tmp_path, theta, theta, -0.3 * side, 0.3, f"bounds = {{p0 = {bounds}}}")
    result = calibrate(study)
    for values in (result.members, result.intervals, result.validated.sample):
        assert (side * values >= 0).all()
    assert (side * calibrate(study, ignore_bounds=True).members < 0).any()


def test_quoted_figures_know_their_bounds():
    theta = np.random.default_rng(0).uniform(5, 20, (40, 1))
    keys = {"names": ["a"], "bounds": {"a": (5, 20)}, "observed": [14.0], "sd": 9}
    assert Quoted(calibrate(study_from_arrays(theta, theta, **keys))).parameters[0].bounds == (
        5,
        20,
    )
