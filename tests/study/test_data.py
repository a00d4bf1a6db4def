import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import lognorm

from kalmanac.study.data import Transform
from study_files import refused

LOG = Transform(log10=True)


def test_inverse_undoes_forward_above_the_floor():
    floored = Transform(log10=True, floor=2.0)
    assert_allclose(floored.inverse(floored.forward(np.array([-1.0, 2.0, 50.0]))), [2, 2, 50])


def test_a_small_sd_is_transformed_by_the_slope():
    raw, sd = np.array([3.0, 400.0]), np.array([1e-4, 1e-2])
    assert_allclose(LOG.forward_sd(raw, sd), (LOG.forward(raw + sd) - LOG.forward(raw - sd)) / 2)


def test_raw_moments_are_those_of_the_lognormal():
    reference = lognorm(s=0.3 * np.log(10), scale=100)
    moments = LOG.raw_moments(np.array(2.0), np.array(0.3))
    assert_allclose(moments, [reference.mean(), reference.std()])


def test_taking_observations_keeps_their_parts_together(files):
    files.write("obs.csv", "name,value,sd\nu,1,2\nv,3,4\n")
    seen = files.load(observations=[{"file": "obs.csv"}]).observations.take(np.array([False, True]))
    assert (seen.names, seen.values[0], seen.error.sd[0]) == (("v",), 3, 4)
    assert_array_equal(seen.operator.support, [1])


def test_a_misspelt_output_gets_the_nearest_name(files):
    with refused('Did you mean "out"'):
        files.load().output("outs")
