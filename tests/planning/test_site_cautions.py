import numpy as np
import pytest
import xarray as xr

from kalmanac import load_study, plan_sites
from studies import write_map_study


def notes_at(path, *places):
    keys = {"pinned": places, "sites": len(places), "validation": False}
    return " ".join(plan_sites(load_study(path), **keys).notes)


@pytest.mark.parametrize(("around", "is_said"), [(np.nan, True), (7, False)])
def test_a_site_is_queried_if_masked_cells_enclose_it(tmp_path, around, is_said):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    own = maps.h[:, 1, 3].copy()
    maps.h[:, :3, 2:5] = around
    maps.h[:, 1, 3] = own
    maps.to_netcdf(tmp_path / "maps.nc")
    assert ("At site 1, all the cells around" in notes_at(path, [30, 10])) == is_said
    assert "cells around" not in notes_at(path, [50, 0], [10, 10])


def test_a_site_is_queried_if_most_runs_are_at_the_floor_there(tmp_path):
    path = write_map_study(tmp_path)
    at_site = xr.load_dataset(tmp_path / "maps.nc").h.sel(x=20, y=20)
    text = path.read_text()
    for share in (0.3, 0.7):
        path.write_text(f"{text}floor = {float(at_site.quantile(share))}\n")
        assert ("At site 1, the h is at its floor" in notes_at(path, [20, 20])) == (share > 0.5)


@pytest.mark.parametrize(("step", "is_said"), [(60, True), (50, False)])
def test_the_cells_around_a_site_may_lie_across_a_global_grids_seam(tmp_path, step, is_said):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    own = maps.h[:, 1, 0].copy()
    maps.h[:, :3, [-1, 0, 1]] = np.nan
    maps.h[:, 1, 0] = own
    maps["x"] = "x", step * np.arange(6), {"units": "degrees_east"}
    maps.y.attrs["units"] = "degrees_north"
    maps.to_netcdf(tmp_path / "maps.nc")
    assert ("all the cells around" in notes_at(path, [0, 10])) == is_said
