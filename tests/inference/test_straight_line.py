import numpy as np
import pytest

from kalmanac import Ensemble
from kalmanac.inference.straight_line import StraightLine


@pytest.mark.parametrize("seed", range(3))
def test_the_line_and_its_leverage_are_those_of_least_squares(seed):
    rng = np.random.default_rng(seed)
    old, new, outputs = rng.normal(size=(12, 3)), rng.normal(size=(5, 3)), rng.normal(size=(12, 4))
    units = [1e-9, 1, 1e9]
    line, weights = (
        StraightLine(Ensemble(old * units, outputs)),
        np.linalg.pinv(np.c_[np.ones(12), old]),
    )
    weights = np.c_[np.ones(5), new] @ weights
    np.testing.assert_allclose(line.at(new * units, slice(1, 3)), weights @ outputs[:, 1:3])
    np.testing.assert_allclose(line.leverage(new * units), (weights**2).sum(axis=1) - 1 / 12)


def test_tied_parameters_still_give_the_line():
    a = np.arange(5.0)
    line = StraightLine(Ensemble(np.c_[a, 2 * a], 3 * a + 1))
    assert line.at(np.array([[10.0, 20.0]])).item() == pytest.approx(31)
