import numpy as np
import pytest
from scipy.spatial.distance import pdist

from kalmanac.simulators.sampling import latin_hypercube


def test_every_slice_of_every_range_holds_one_run():
    ranges = np.array([[1e-24, 3e-24], [-5.0, 5.0], [0.0, 1e9]])
    unit = (latin_hypercube(ranges, 12) - ranges[:, 0]) / np.ptp(ranges, axis=1)
    assert (np.sort(np.floor(12 * unit), axis=0) == np.arange(12)[:, None]).all()


def test_points_lie_farther_apart_than_in_most_plain_hypercubes():
    square = [[0, 1], [0, 1]]
    plain = [pdist(latin_hypercube(square, 20, seed=s, tries=1)).min() for s in range(1, 101)]
    assert pdist(latin_hypercube(square, 20)).min() > np.quantile(plain, 0.9)


def test_the_seed_decides_the_design():
    first, again, other = (latin_hypercube([[0, 1], [0, 1]], 9, seed=s) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("ranges", "runs", "message"),
    [([0, 1], 5, "shape"), ([[1, 0]], 5, "low end"), ([[0, 1]], 1, "2 runs")],
)
def test_bad_requests_are_explained(ranges, runs, message):
    with pytest.raises(ValueError, match=message):
        latin_hypercube(ranges, runs)
