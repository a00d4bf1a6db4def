import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Mesh
from kalmanac.study.place.frames import EARTH_RADIUS_KM, on_sphere
from kalmanac.study.place.mesh_weights import node_areas


def lattice(x, y):
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def test_areas_integrate_a_plane_exactly_on_a_graded_mesh():
    points = lattice(np.linspace(0, 1, 15) ** 2 * 8, np.linspace(0, 3, 7))
    areas = node_areas(points)
    assert_allclose([areas.sum(), areas @ points[:, 0] / areas.sum()], [24, 4])


def test_a_bay_is_no_part_of_the_area():
    points = lattice(np.arange(21.0), np.arange(21.0))
    u_shaped = points[(np.abs(points[:, 0] - 10) >= 6) | (points[:, 1] <= 4)]
    assert node_areas(u_shaped).sum() == pytest.approx(400 - 12 * 16, rel=0.06)


def test_areas_on_the_sphere_add_up_to_the_band_s_across_the_antimeridian():
    areas = node_areas(on_sphere(lattice(np.arange(160, 201, 2.0), np.arange(60, 71.0))))
    band = np.radians(40) * np.diff(np.sin(np.radians([60, 70])))[0] * EARTH_RADIUS_KM**2
    assert areas.sum() == pytest.approx(band, rel=0.03)


def test_points_in_a_line_count_alike():
    assert_allclose(node_areas(np.c_[np.arange(5.0), np.arange(5.0)]), 1)


def mesh_of(points, valid=True, geographic=False):
    x, y = (Axis(name, values) for name, values in zip("xy", points.T, strict=True))
    return Mesh(x, y, np.broadcast_to(valid, len(points)), geographic)


@pytest.mark.parametrize("geographic", [False, True])
def test_chance_gaps_between_scattered_nodes_are_on_the_mesh_but_a_lake_is_not(geographic):
    rng = np.random.default_rng(0)
    nodes, points = rng.uniform(-10, 10, (900, 2)), rng.uniform(-9, 9, (4000, 2))
    mesh, away = mesh_of(nodes[np.hypot(*nodes.T) > 4], True, geographic), np.hypot(*points.T)
    operator, is_on = mesh.interpolate(points)
    assert is_on[away > 5].mean() > 0.995 and not is_on[away < 2].any()
    assert (is_on == (mesh.holding(points) >= 0)).all()
    assert np.quantile(np.abs(operator(mesh.points[:, 0]) - points[is_on, 0]), 0.99) < 0.02
    assert not mesh.interpolate(np.c_[np.full(50, 12), np.linspace(-10, 10)])[1].any()


def test_neither_a_masked_node_nor_the_side_of_a_line_is_a_gap():
    nodes, line = lattice(np.arange(9.0), np.arange(9.0)), lattice(np.arange(30.0), [0])
    assert not mesh_of(nodes, np.arange(81) != 40).interpolate(nodes[[40]])[1].any()
    assert not mesh_of(line).interpolate(np.array([[15.0, 1.8]]))[1].any()
