import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kalmanac import KalmanacError, load_study, plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.export.field_sheet import field_sheet
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from kalmanac.planning.alternatives import fallbacks
from kalmanac.planning.doubtful_places import given_up_cells
from kalmanac_app.pages.plan.wording import headline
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


def test_a_site_is_queried_if_many_runs_are_at_the_floor_there(tmp_path):
    path = write_map_study(tmp_path)
    at_site = xr.load_dataset(tmp_path / "maps.nc").h.sel(x=20, y=20)
    text = path.read_text()
    for share in (0.15, 0.35):
        path.write_text(f"{text}floor = {float(at_site.quantile(share))}\n")
        assert ("At site 1, the h is at its floor" in notes_at(path, [20, 20])) == (share > 0.25)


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


def test_every_close_pair_is_named_and_every_site_beside_a_station():
    pins = [[5.5, 10.5], [6.5, 10.5], [20.5, 10.5], [21.5, 10.5], [12.5, 20.5], [30.5, 3.5]]
    keys = {"sites": 6, "pinned": pins, "existing": [[13.5, 20.5]], "validation": False}
    plan = plan_sites(load_example("ice-sheet"), model_error=2, **keys)
    a, b, c, d, e, _ = (plan.sites.tolist().index(pin) + 1 for pin in pins)
    pairs = ", and ".join(
        f"of sites {i} and {j}" for i, j in sorted([sorted([a, b]), sorted([c, d])])
    )
    assert f"true {pairs}. An earlier measurement lies next to site {e}." in " ".join(plan.notes)


def test_a_site_is_queried_where_an_earlier_team_missed_one_or_moved_away(tmp_path):
    study, places = load_study(write_map_study(tmp_path)), [[0, 0], [50, 40], [20, 20]]
    keys = {"sites": 3, "pinned": places, "validation": False}
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **keys))))
    missed, moved, kept = (sheet.x == x for x, _ in places)
    sheet = sheet.assign(value=sheet.expected.mask(missed), sd=1, x=sheet.x.mask(moved, 30))
    sheet["remark"] = np.where(missed, "Crevassed", "")
    sheet.to_csv(tmp_path / "back.csv", index=False)
    study = with_observations(study, locate(tmp_path, "back.csv"))
    for place, line in zip(places, (missed, moved, kept), strict=True):
        plan = plan_sites(study, after_observations=False, **keys | {"sites": 1, "pinned": [place]})
        why = ', "Crevassed"' * (line is missed)
        said = f"site 1 (then site {sheet.site[line].item()} of back.csv{why})"
        assert (said in " ".join(plan.notes)) == (line is not kept)
        assert ("an earlier team" in headline(plan, False)) == (line is not kept)


def test_a_place_given_up_beyond_the_map_is_not_taken_for_a_cell(tmp_path):
    study = load_study(path := write_map_study(tmp_path))
    plan = plan_sites(study, sites=2, pinned=[[0, 0], [50, 40]], validation=False)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    sheet.assign(value=sheet.expected.where(sheet.x == 0), sd=1).to_csv(
        tmp_path / "back.csv", index=False
    )
    later = with_observations(study, locate(tmp_path, "back.csv"))
    assert len(given_up_cells(later, later.maps[0].geometry)) == 1
    xr.load_dataset(tmp_path / "maps.nc").isel(x=slice(3)).to_netcdf(tmp_path / "maps.nc")
    cropped = with_observations(load_study(path), locate(tmp_path, "back.csv"))
    assert not given_up_cells(cropped, cropped.maps[0].geometry)


def test_a_place_that_was_given_up_is_no_fallback(tmp_path):
    study = load_study(write_map_study(tmp_path))
    keys = {"sites": 1, "pinned": [[20, 20]], "validation": False, "after_observations": False}
    best = fallbacks(plan := plan_sites(study, **keys))[0]
    places = [plan.grid.points[best].tolist(), [0, 0]]
    earlier = plan_sites(study, **keys | {"sites": 2, "pinned": places})
    sheet = pd.read_csv(io.StringIO(field_sheet(earlier)))
    sheet = sheet.assign(value=sheet.expected.where(sheet.x == 0), sd=1)
    sheet.to_csv(tmp_path / "back.csv", index=False)
    later = with_observations(study, locate(tmp_path, "back.csv"))
    assert fallbacks(plan_sites(later, model_error=0, **keys))[0] != best


def test_an_opening_in_a_ruled_out_area_is_queried_as_a_site_and_is_no_fallback(tmp_path):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    maps.h[:, :3, 2:5] += 1000
    maps.h[:, 1, 3] -= 1000
    maps.to_netcdf(tmp_path / "maps.nc")
    keys = {"sites": 1, "validation": False, "exclude_above": [["h", 900]]}
    plan = plan_sites(study := load_study(path), pinned=[[30, 10]], **keys)
    assert "At site 1, all the cells around are masked or ruled out" in " ".join(plan.notes)
    other = plan_sites(study, pinned=[[50, 10]], candidates=[[50, 10], [30, 10]], **keys)
    assert "cells around" not in " ".join(other.notes) and not fallbacks(other)


@pytest.mark.parametrize(
    ("units", "scale", "is_said"),
    [("m/yr", 100, True), ("km year-1", 0.1, True), ("m/yr", 1, False), ("m s-1", 1, False)],
)
def test_a_site_on_fast_ice_is_queried(tmp_path, units, scale, is_said):
    path = write_map_study(tmp_path)
    path.write_text(f'{path.read_text()}label = "ice speed"\nunits = "{units}"\nscale = {scale}\n')
    assert ("At site 1, the ice flows at over 500 m/yr" in notes_at(path, [20, 20])) == is_said


@pytest.mark.parametrize("most", [0.5, 1.5, 12])
def test_fallbacks_keep_within_the_distance_that_is_asked_for(most):
    plan = plan_sites(
        load_example("ice-sheet"), restarts=0, validation=False, fallback_distance=most
    )
    at = plan.grid.points
    gaps = [np.linalg.norm(at[cell] - plan.sites[site]) for site, cell in fallbacks(plan).items()]
    assert len(gaps) == 5 * (most > 1) and all(most / 4 <= gap <= most for gap in gaps)


@pytest.mark.parametrize(("label", "is_said"), [("ice speed", True), ("water velocity", False)])
def test_any_speed_of_ice_counts_and_one_that_cannot_be_placed_is_passed_over(
    tmp_path, label, is_said
):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    maps.rename(x="lon", y="lat").to_netcdf(tmp_path / "globe.nc")
    for name, file, scale in (("u", "globe.nc", 1), ("v", "maps.nc", 1), ("w", "maps.nc", 100)):
        path.write_text(
            f'{path.read_text()}[[outputs]]\nfile = "{file}"\nvariable = "h"\nname = "{name}"\n'
            f'label = "{label} {name}"\nunits = "m/yr"\nscale = {scale}\n'
        )
    assert ("crevassed" in notes_at(path, [20, 20])) == is_said


@pytest.mark.parametrize(
    "stuck",
    [{"pinned": [[20, 20]]}, {"base_camp": [20, 20], "travel": "ground", "route_length": 99}],
)
@pytest.mark.parametrize("is_drawn", [False, True])
def test_a_pin_or_a_camp_that_is_ruled_out_is_told_by_what(tmp_path, stuck, is_drawn):
    study = load_study(write_map_study(tmp_path))
    upper = np.quantile(study.ensemble.outputs[:, 14], 0.95)
    keys = (
        {"exclude": [[[15, 15], [25, 15], [20, 25]]]}
        if is_drawn
        else {"exclude_above": [["h", 50]]}
    )
    with pytest.raises(KalmanacError) as error:
        plan_sites(study, **stuck | keys)
    assert ("is drawn" in str(error.value)) == is_drawn
    assert (f"{upper:.4g} or more, and the limit is 50" in str(error.value)) != is_drawn


@pytest.mark.parametrize(("value", "said"), [(50, "no higher."), (90, "wrong about the place.")])
def test_the_warning_of_a_floor_heeds_what_is_observed_there(tmp_path, value, said):
    path = write_map_study(tmp_path)
    (tmp_path / "seen.csv").write_text(f"x,y,value,sd\n20,20,{value},20\n")
    path.write_text(f'{path.read_text()}floor = 65\n[[observations]]\nfile = "seen.csv"\n')
    keys = {"sites": 1, "pinned": [[20, 20]], "validation": False, "after_observations": False}
    (note,) = (one for one in plan_sites(load_study(path), **keys).notes if "its floor" in one)
    assert note.endswith(said)
