"""A map that has only its own longitudes and latitudes, against the projection that made them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gis_files import moved
from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Grid, Mesh


@pytest.mark.parametrize("is_mesh", [False, True])
@pytest.mark.parametrize("height", [2e3, 50e3])
@pytest.mark.parametrize(("crs", "top"), [(3413, -2e6), (3031, -1e6), (3031, 0)])
def test_points_go_to_the_earth_and_back_as_the_projection_takes_them(crs, top, height, is_mesh):
    rng, x, y = np.random.default_rng(0), 50e3 * np.arange(-6, 7), top + height * np.arange(-12, 13)
    cells = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    if is_mesh:
        cells = rng.uniform(cells[0], cells[-1], cells.shape)
    axes = map(Axis, "xy", cells.T if is_mesh else (x, y))
    valid = np.ones(len(cells) if is_mesh else (len(y), len(x)), dtype=bool)
    grid = (Mesh if is_mesh else Grid)(*axes, valid, earth=moved(cells, crs, 4326))
    points = rng.uniform([x[1], y[2]], [x[-2], y[-3]], (100, 2))
    assert_allclose(grid.from_lon_lat(moved(points, crs, 4326), ""), points, atol=20)
    assert_allclose(moved(grid.frame.earth.to_lon_lat(points), 4326, crs), points, atol=20)
    assert_allclose(grid.from_lon_lat(grid.earth[:3], ""), cells[:3], atol=1e-3)
    far = rng.uniform([-180, -40], [180, 40], (200, 2))
    assert not grid.interpolate(grid.from_lon_lat(far, ""))[1].any()
