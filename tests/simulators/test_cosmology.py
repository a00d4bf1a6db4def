import sys
from itertools import combinations

import numpy as np
import pytest

from kalmanac import KalmanacError, calibrate
from kalmanac.simulators import cosmology
from kalmanac.simulators.sampling import orthogonal_hypercube
from kalmanac.study.examples import load_example

STUDY = load_example("cosmology")
# From another 128-run CAMB ensemble: means and sds of n, h, σ₈, Ω_CDM and Ω_B
EXPECTED = {
    "First 19": ([1.02, 0.74, 0.88, 0.25, 0.069], [0.15, 0.16, 0.12, 0.07, 0.026]),
    "All 22": ([0.83, 0.69, 0.84, 0.31, 0.063], [0.15, 0.16, 0.12, 0.07, 0.026]),
}


@pytest.mark.parametrize("bands", EXPECTED)
def test_the_means_match_an_independent_ensembles(bands):
    result = calibrate(STUDY, ignore_bounds=True, axis_max=STUDY.spec.presets[bands].axis_max)
    mean, sd = np.array(EXPECTED[bands])
    assert len(result.observations) == int(bands[-2:])
    assert (np.abs(result.gaussian.mean - mean) < sd / 2).all()


def test_the_design_is_a_latin_hypercube_with_two_runs_in_every_cell_of_every_pair():
    unit = orthogonal_hypercube([[0, 1]] * 5, copies=2, seed=3)
    assert (np.sort((unit * 128).astype(int), axis=0) == np.arange(128)[:, None]).all()
    for first, second in combinations((unit.T * 8).astype(int), 2):
        assert (np.bincount(first * 8 + second, minlength=64) == 2).all()


def test_the_shipped_power_scales_as_sigma8_squared_on_large_scales():
    runs = STUDY.ensemble
    assert runs.outputs.shape == (128, 55)
    matter = runs.parameters[:, 3] + runs.parameters[:, 4]
    inputs = np.c_[np.ones(128), np.log10(runs.parameters[:, :3]), np.log10(matter)]
    slopes = np.linalg.lstsq(inputs, runs.outputs[:, 25])[0]
    assert slopes[3] == pytest.approx(2, abs=0.2)


def test_without_camb_the_error_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "camb", None)
    with pytest.raises(KalmanacError, match="pip install camb"):
        cosmology.simulate(STUDY.ensemble.parameters)
