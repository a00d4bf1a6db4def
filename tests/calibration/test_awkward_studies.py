"""Valid studies at the edge of what each method can do, and invariances of the whole chain."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from kalmanac import KalmanacError, calibrate
from studies import array_study

RNG = np.random.default_rng(0)
THETA, NOISE = RNG.uniform(0.1, 1, (40, 2)), RNG.standard_normal((40, 12))
CURVED = np.sin(THETA @ RNG.standard_normal((2, 6)))
AWKWARD = {
    "one parameter": (THETA[:, :1], CURVED[:, :1]),
    "a constant output": (THETA, np.c_[CURVED[:, :2], np.full(40, 0.1)]),
    "barely enough runs": (THETA[:7], CURVED[:7, :2]),
    "fewer runs than parameters": (NOISE[:10], CURVED[:10, :2]),
    "duplicate outputs": (THETA, CURVED[:, [0, 0, 1]]),
    "duplicate parameters": (THETA[:, [0, 0, 1]], CURVED[:, :2]),
    "duplicate runs": (THETA[[0, 1, 2, 3] * 5], CURVED[[0, 1, 2, 3] * 5, :2]),
    "a parameter that one run moves": (np.c_[THETA, np.arange(40) == 3], CURVED[:, :2]),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("keys", [{}, {"eofs": 1, "discrepancy": "estimate"}])
def test_checks_give_finite_answers(tmp_path, name, keys):
    theta, outputs = AWKWARD[name]
    result = calibrate(array_study(tmp_path, theta, outputs, outputs[1], 0.1), **keys)
    assert "nan" not in json.dumps(result.to_dict(), allow_nan=False)


METHODS = {"stages": {"stages": 2}} | {m: {"compare": m} for m in ("wishart", "lasso", "bootstrap")}
REFUSED = {
    ("barely enough runs", "lasso"): "lasso needs at least 10 runs .* there are 7 ",
    ("fewer runs than parameters", "stages"): "12 parameters needs at least 17 runs, .* are 10",
    ("fewer runs than parameters", "wishart"): "Wishart .* at least 17 runs, and there are 10",
    ("duplicate parameters", "stages"): "number 2 is constant, or a linear function of those",
}


@pytest.mark.parametrize(("name", "method"), REFUSED)
def test_a_method_that_cannot_answer_says_why(tmp_path, name, method):
    theta, outputs = AWKWARD[name]
    study = array_study(tmp_path, theta, outputs, outputs[1], 0.1)
    with pytest.raises(KalmanacError, match=REFUSED[name, method]):
        calibrate(study, **METHODS[method])


@pytest.mark.parametrize(
    ("name", "method"),
    [case for case in product(AWKWARD, METHODS) if case not in REFUSED],
)
def test_every_other_method_finds_the_run_that_was_observed(tmp_path, name, method):
    theta, outputs = AWKWARD[name]
    result = calibrate(array_study(tmp_path, theta, outputs, outputs[1], 0.1), **METHODS[method])
    assert "nan" not in json.dumps(result.to_dict(), allow_nan=False)
    assert result.is_emulated if method == "stages" else result.comparison.method == method
    found = result.gaussian if method == "stages" else result.comparison.moments
    # The bootstrap's spread is that of the posterior's mean, not of the parameters.
    sd = result.gaussian.sd if method == "bootstrap" else found.sd
    assert (np.abs(found.mean - theta[1]) < 4.5 * sd).all()
    assert (found.sd > 0).all()
    # Handing back the prior must not pass, wherever the outputs depend on the parameters.
    if name != "fewer runs than parameters":
        assert (found.sd < 0.9 * result.prior.sd).any()


@pytest.mark.parametrize("keys", [{}, {"eofs": 3, "discrepancy": "estimate"}, {"stages": 2}])
def test_a_change_of_units_changes_nothing(tmp_path, keys):
    results = []
    for units, size in [(np.ones(2), 1.0), (np.array([1e-24, 1e9]), 1e-12)]:
        extra = f'log = ["p1"]\nbounds = {{p0 = [0, {units[0]}]}}'
        study = array_study(
            tmp_path, THETA * units, CURVED * size, CURVED[1] * size, 0.1 * size, extra
        )
        result = calibrate(study, **keys)
        results.append((result.members / units, [check.finding for check in result.checks]))
    # The emulator's kernel matrix has a condition number of 1e9, which magnifies round-off.
    np.testing.assert_allclose(
        results[0][0], results[1][0], rtol=1e-5 if "stages" in keys else 1e-9
    )
    assert results[0][1] == results[1][1]


def test_eof_weights_carry_the_full_projected_error(tmp_path):
    sd = np.linspace(0.1, 0.6, 6)
    data = calibrate(array_study(tmp_path, THETA, CURVED, CURVED[1], sd), eofs=3).observations
    modes = np.linalg.svd(CURVED - CURVED.mean(axis=0))[2][:3]
    modes *= np.sign((modes * data.operator(np.eye(6)).T).sum(axis=1))[:, None]
    np.testing.assert_allclose(data.values, modes @ CURVED[1])
    np.testing.assert_allclose(data.error.dense(), modes * sd**2 @ modes.T, rtol=1e-8)


def test_a_pilot_with_a_calm_cell_still_gives_the_eofs(tmp_path):
    pilot = NOISE[:, :6] * np.arange(6)
    study = replace(array_study(tmp_path, THETA, CURVED, CURVED[1], 0.1), pilot=pilot)
    weights = calibrate(study, eofs=3).observations.operator(pilot)
    np.testing.assert_allclose(np.cov(weights.T), np.eye(3), atol=1e-12)
