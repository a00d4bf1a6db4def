import numpy as np
import pytest

from kalmanac import KalmanacError
from kalmanac.inference.eofs import leading_modes, pilot_modes


@pytest.mark.parametrize("shape", [(12, 40), (40, 12)])
def test_modes_are_the_singular_vectors_and_pilot_weights_have_unit_variance(shape):
    sample = np.random.default_rng(0).standard_normal(shape) + 100
    vectors = np.linalg.svd(sample - sample.mean(axis=0))[2][:4]
    np.testing.assert_allclose(np.abs(leading_modes(sample, 4) @ vectors.T), np.eye(4), atol=1e-10)
    np.testing.assert_allclose(np.cov((sample @ pilot_modes(sample, 4).T).T), np.eye(4), atol=1e-10)
    assert len(leading_modes(sample, 99)) == min(shape[0] - 1, shape[1])


def test_round_off_in_a_constant_sample_is_no_mode():
    with pytest.raises(KalmanacError, match="vary between runs"):
        leading_modes(np.full((7, 3), 0.1), 2)
