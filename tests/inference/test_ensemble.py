import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanac import Ensemble, KalmanacError
from textbook import problem


def test_slopes_and_residuals_are_those_of_least_squares():
    case = problem()
    runs = Ensemble(case.theta, case.eta)
    fit, squares, *_ = np.linalg.lstsq(np.c_[case.theta, np.ones(30)], case.eta)
    assert_allclose(runs.slopes, fit[:3], rtol=1e-10)
    assert_allclose(runs.regression.residual_variance, squares / 29, rtol=1e-10)
    assert_allclose(runs.output_variance, case.eta.var(axis=0, ddof=1), rtol=1e-10)


@pytest.mark.parametrize(
    ("parameters", "outputs", "message"),
    [
        ([1], [1], "at least 2 runs"),
        ([1, 2], [1, 2, 3], "2 rows of parameters but 3"),
        ([1, 2], [1, np.inf], "outputs must be finite"),
        ([1, 2], [1, 2], "at least 3 runs"),
        ([0.1, 0.1, 0.1], [1, 2, 3], "number 1 is constant"),
        ([[1, 2], [2, 4], [3, 6], [5, 10]], [1, 2, 3, 4], "number 2 is constant, or a linear"),
    ],
)
def test_bad_input_is_explained(parameters, outputs, message):
    with pytest.raises(KalmanacError, match=message):
        _ = Ensemble(parameters, outputs).slopes
