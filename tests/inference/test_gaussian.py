import numpy as np
from numpy.testing import assert_allclose

from kalmanac.inference.gaussian import Gaussian


def test_the_ellipse_holds_nine_tenths_in_any_units():
    units, correlation = np.array([1e-24, 1e9]), np.array([[1, 0.8], [0.8, 1]])
    outline = Gaussian(units, correlation * np.outer(units, units)).ellipse() / units - 1
    radius_squared = (outline @ np.linalg.inv(correlation) * outline).sum(axis=1)
    assert_allclose(1 - np.exp(-radius_squared / 2), 0.9, rtol=1e-10)
