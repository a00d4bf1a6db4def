import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist, pdist

from greenland_trials import held_out_gain, split_by_id
from kalmanac import KalmanacError, load_study, plan_sites
from kalmanac.calibration.inputs import filter_inputs
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from studies import X, Y, plane, study_on_earth, write_map_study

THETA = np.random.default_rng(0).uniform(1, 2, (15, 2))


def study_with(folder, text):
    path = write_map_study(folder)
    path.write_text(path.read_text() + text)
    return load_study(path)


def test_layers_from_netcdf_geojson_and_lists_steer_the_plan(tmp_path):
    east = xr.DataArray(np.tile(X > 25, (5, 1)).astype(float), {"y": Y, "x": X})
    xr.Dataset({"east": east, "factor": 1 + 1e4 * east}).to_netcdf(tmp_path / "extra.nc")
    ring = [[25, -5], [55, -5], [55, 45], [25, 45], [25, -5]]
    (tmp_path / "east.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    (tmp_path / "list.csv").write_text("x,y\n10,10\n21,0\n0,30\n")
    study = study_with(
        tmp_path,
        '[layers]\nmask = {file = "extra.nc", variable = "east"}\narea = {file = "east.geojson"}\n'
        'factor = {file = "extra.nc", variable = "factor"}\nlist = {file = "list.csv"}\n',
    )
    assert (plan_sites(study).sites[:, 0] > 25).any()
    west = plan_sites(study, exclude=[ring]).sites
    assert (west[:, 0] < 25).all()
    for keys in (
        {"exclude_layers": ["mask"]},
        {"exclude_layers": ["area"]},
        {"sd_map": "factor"},
        {"cost_map": "factor", "budget": 10},
    ):
        np.testing.assert_array_equal(plan_sites(study, **keys).sites, west)
    assert sorted(plan_sites(study, include_layers=["list"]).sites.tolist()) == [
        [0, 30],
        [10, 10],
        [20, 0],
    ]


def test_stations_count_in_the_gain_but_not_among_the_sites_and_keep_their_distance(tmp_path):
    study = study_with(tmp_path, "")
    plan = plan_sites(study, existing=[[47, 38]], min_spacing=21, taper="none")
    assert len(plan.sites) == 3
    assert min(pdist(plan.sites).min(), cdist(plan.sites, [[47, 38]]).min()) >= 21
    pinned = plan_sites(study, sites=4, pinned=[*plan.sites.tolist(), [50, 40]], taper="none")
    assert plan.information_gain == pytest.approx(pinned.information_gain)


@pytest.mark.parametrize("form", ["netcdf", "table"])
def test_a_mesh_gives_the_plan_of_the_same_grid_and_interpolates_a_plane(tmp_path, form):
    grid = study_with(tmp_path, "")
    order = np.random.default_rng(1).permutation(30)
    (x, y), values = grid.maps[0].geometry.points[order].T, grid.ensemble.outputs[:, order]
    xr.Dataset({"h": (("run", "node"), values), "x": ("node", x), "y": ("node", y)}).to_netcdf(
        tmp_path / "maps.nc"
    )
    path = tmp_path / "study.toml"
    if form == "table":
        table = pd.DataFrame(values).add_prefix("n")
        table.to_csv(tmp_path / "h.csv", index=False)
        pd.DataFrame({"name": table.columns, "x": x, "y": y}).to_csv(
            tmp_path / "at.csv", index=False
        )
        path.write_text(
            path.read_text().replace('"maps.nc"\nvariable = "h"', '"h.csv"\npoints = "at.csv"')
        )
    mesh = load_study(path)
    np.testing.assert_array_equal(
        plan_sites(mesh, taper=30).sites, plan_sites(grid, taper=30).sites
    )
    operator, on_map = mesh.maps[0].geometry.interpolate(np.array([[13.0, 27], [300, 0]]))
    assert on_map.tolist() == [True, False]
    np.testing.assert_allclose(operator(mesh.ensemble.outputs)[:, 0], plane(THETA.T, 13, 27))


def test_greenlands_sites_hold_up_on_runs_that_did_not_choose_them(reference_data):
    early, late = split_by_id(load_study(reference_data / "pism-greenland" / "design.toml"))
    plan = plan_sites(early, sites=10, validation=False)
    assert held_out_gain(plan.campaign.problem, plan.cells, late) >= 7.5


def test_a_field_sheet_counts_beside_an_observed_map(reference_data, tmp_path):
    study = load_study(reference_data / "pism-greenland" / "calibrate.toml")
    places = study.maps[0].geometry.points[[900, 2500, 4000]]
    speeds = 10 ** study.ensemble.outputs[7, [900, 2500, 4000]]
    lines = [
        f"{n},{x},{y},{v},{v / 10}"
        for n, ((x, y), v) in enumerate(zip(places, speeds, strict=True))
    ]
    (tmp_path / "sheet.csv").write_text("\n".join(["site,x,y,value,sd", *lines]))
    both = with_observations(study, locate(tmp_path, "sheet.csv"))

    seen = filter_inputs(both, study.spec.calibration, study.spec.design, lambda _: None).data
    assert len(seen) == study.spec.calibration.eofs + 3
    np.testing.assert_allclose(seen.values[-3:], np.log10(speeds))
    plan = plan_sites(both, sites=1, taper="none", restarts=0, validation=False)
    assert plan.campaign.constraints.existing == [900, 2500, 4000]


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"pinned": [[412350, 5148230]]}, "(412350, 5148230)"),
        ({"budget": 1e6, "cost_per_site": 1.25e6}, "of 1000000 is too small: 2 sites would cost"),
        ({"budget": 5, "cost_per_site": 12500}, "at least 25000."),
        ({"min_spacing": 2e6}, "spacing of 2000000"),
    ],
)
def test_a_refusal_quotes_large_numbers_as_they_were_typed(tmp_path, keys, told):
    with pytest.raises(KalmanacError) as refusal:
        plan_sites(study_on_earth(tmp_path), sites=2, **keys)
    assert told in str(refusal.value)
