import numpy as np
import pytest

from kalmanac.study.axis import Axis
from kalmanac.study.quantity import at_place


@pytest.mark.parametrize(
    ("name", "values", "units", "words"),
    [
        ("year", [2000, 2050], "", "in 2050"),
        ("time", [0, 50], "years", "at 50 years"),
        ("time", [0, 31], "days since 2000-01-01", "at 2000-02-01"),
        ("time", [0, 31], "days since 0100-01-01", "at 0100-02-01"),
        ("height", [-9, -2], "meters", "at −2 m"),
        ("depth", [0, 300], "", "at depth 300"),
    ],
)
def test_a_place_on_an_axis_is_given_in_words(name, values, units, words):
    axis = Axis(name, np.array(values, dtype=float), units)
    assert at_place(axis, axis.labels()[-1]) == words
