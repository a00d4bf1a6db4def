import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanac import KalmanacError, Operator


def test_a_stack_observes_what_its_parts_do():
    rng = np.random.default_rng(0)
    values, matrix = rng.normal(size=(2, 5))
    axis, points = np.array([9.0, 4, 3, 1, 0]), [0, 0.3, 3.5, 9]
    parts = [
        Operator.select([4, 0], 5),
        Operator.average([[0, 1, 3]], 5),
        Operator.interpolate(axis, points),
        Operator(matrix),
    ]
    expected = np.r_[
        values[[4, 0]],
        values[[0, 1, 3]].mean(),
        np.interp(points, axis[::-1], values[::-1]),
        matrix @ values,
    ]
    stack = Operator.stack(parts)
    assert_allclose(stack(values), expected, rtol=1e-12)
    assert_allclose(stack.shifted(2, 8)(np.r_[7, 7, values, 7]), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (Operator.select, ([3], 3), "no output 3"),
        (Operator.select, ([0.5], 3), "whole-number"),
        (Operator.average, ([[]], 3), "at least one output"),
        (Operator.interpolate, ([0, 1], [2]), "point 2 is outside"),
        (Operator.interpolate, ([0, 0, 1], [0.5]), "repeats a value"),
        (Operator.stack, ([],), "one or more"),
        (Operator, ([np.nan],), "must be finite"),
    ],
)
def test_bad_input_is_explained(make, arguments, message):
    with pytest.raises(KalmanacError, match=message):
        make(*arguments)
