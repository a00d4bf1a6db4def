import numpy as np
import pytest
from numpy.testing import assert_allclose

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
