import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanac.inference.direct_gain import DirectGain
from kalmanac.inference.gain import Gain


def centred(rng, *shape):
    values = rng.standard_normal(shape)
    return values - values.mean(axis=0)


@pytest.mark.parametrize("seed", range(12))
def test_it_gives_what_the_decomposition_gives_even_when_errors_differ_in_size(seed):
    rng = np.random.default_rng(seed)
    m, n = 40, rng.integers(1, 25)
    predictions = centred(rng, m, n) * 10 ** rng.uniform(-3, 3, n)
    root, misfit = centred(rng, m, 3) + predictions[:, :1], rng.standard_normal(n)

    def results(gain):
        shrunk = gain.posterior_root(root)
        moved = gain.moved(gain.perturbed(misfit, np.random.default_rng(1)), root + 50)
        return gain.shift(misfit, root), shrunk.T @ shrunk, moved, gain.distance(misfit)

    direct = results(DirectGain.where_accurate(predictions))
    for found, expected in zip(direct, results(Gain(predictions)), strict=True):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_it_declines_precise_observations_that_repeat_each_other():
    column = 1e4 * centred(np.random.default_rng(0), 20, 1) / 20**0.5
    assert DirectGain.where_accurate(column) is not None
    assert DirectGain.where_accurate(np.c_[column, column]) is None
