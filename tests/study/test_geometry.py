import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Curve, Grid
from kalmanac.study.place.frames import EARTH_RADIUS_KM


def grid(x, y, masked=(), geographic=False):
    valid = np.ones((len(y), len(x)), dtype=bool)
    for cell in masked:
        valid[cell] = False
    return Grid(Axis("x", np.array(x, float)), Axis("y", np.array(y, float)), valid, geographic)


def test_interpolation_on_an_uneven_grid_agrees_with_scipy():
    uneven, random = grid([0, 1, 4, 9], [0, 2, 3]), np.random.default_rng(0)
    values, points = random.normal(size=12), random.uniform(0, [9, 3], (50, 2))
    reference = RegularGridInterpolator((uneven.y.values, uneven.x.values), values.reshape(3, 4))
    assert_allclose(uneven.interpolate(points)[0](values), reference(points[:, ::-1]))


def test_the_map_ends_at_the_edges_of_its_valid_cells():
    coast = grid([0, 1, 2], [0, 1], masked=[(0, 2), (1, 2)])
    points = np.array([[-0.4, 0], [-0.6, 0], [1.4, 0.5], [1.6, 0.5]])
    operator, inside = coast.interpolate(points)
    assert_array_equal(inside, [True, False, True, False])
    assert_allclose(operator(np.ones(4)), 1)
    assert_array_equal(coast.unmasked.interpolate(points)[1], [True, False, True, True])


def test_no_point_on_the_map_gives_an_empty_operator():
    assert len(grid([0, 1], [0, 1]).interpolate(np.array([[9.0, 9.0]]))[0]) == 0


def test_a_global_grid_has_no_seam():
    globe = grid([0, 90, 180, 270], [-10, 10], geographic=True)
    operator, _ = globe.interpolate(np.array([[-45.0, 0], [315.0, 0]]))
    assert_allclose(operator(np.tile([1.0, 0, 0, 3], 2)), 2)
    assert_allclose(globe.average((-100, -90, 10, 90))(np.tile([1.0, 0, 0, 3], 2)), 2)


def test_geographic_distances_are_chords():
    ends = grid([0, 180], [0, 10], geographic=True).positions[:2]
    assert_allclose(np.linalg.norm(ends[0] - ends[1]), 2 * EARTH_RADIUS_KM)


def test_an_average_weighs_cells_by_area():
    bands = grid([0, 10], [15, 45, 75], geographic=True)
    assert_allclose(bands.average((0, 0, 10, 90))(np.repeat([1.0, 0, 0], 2)), np.sin(np.pi / 6))
    assert bands.average((2, 0, 3, 90)) is None


def test_nearest_counts_only_valid_cells():
    index, on_map = grid([0, 1], [0, 1], masked=[(0, 0)]).nearest(np.array([[0.9, 0.1], [0.1, 0]]))
    assert_array_equal(index, [0, 0])
    assert_array_equal(on_map, [True, False])


def test_a_window_includes_both_its_ends():
    assert_array_equal(Curve(Axis("t", np.arange(5.0))).within(1, 3), [1, 2, 3])
