import csv
import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kalmanac import KalmanacError, calibrate, load_study, plan_sites
from kalmanac.export.results import result_files
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations


@pytest.fixture(scope="module")
def greenland(reference_data):
    folder = reference_data / "pism-greenland"
    plan = plan_sites(
        load_study(folder / "design.toml"), taper="none", restarts=0, validation=False
    )
    with xr.open_dataset(folder / "ensemble_18km.nc") as file:
        at = file.sel(x=xr.DataArray(plan.sites[:, 0]), y=xr.DataArray(plan.sites[:, 1]))
        return plan, np.c_[(at.lon.values + 180) % 360 - 180, at.lat.values]


def test_exported_sites_match_the_files_own_longitude_and_latitude(greenland):
    plan, expected = greenland
    files = result_files(plan)
    for found in (
        [[row["lon"], row["lat"]] for row in csv.DictReader(files["sites.csv"].splitlines())],
        [f["geometry"]["coordinates"] for f in json.loads(files["sites.geojson"])["features"]],
        [[w.get("lon"), w.get("lat")] for w in ElementTree.fromstring(files["sites.gpx"])[1:]],
    ):
        np.testing.assert_allclose(np.array(found, dtype=float), expected, atol=1e-6, rtol=0)
    # From the projection alone; the file's own values are in single precision.
    projected = replace(plan.grid, earth=None).lon_lat[plan.cells]
    np.testing.assert_allclose(projected, expected, atol=1e-4, rtol=0)


def test_a_sheet_with_sites_missed_and_moved_loads_and_the_next_plan_builds_on_it(
    greenland, tmp_path
):
    plan, _ = greenland
    sheet = pd.read_csv(io.StringIO(result_files(plan)["sites.csv"])).assign(value=50.0, sd=2.0)
    inland = plan.grid.nearest(np.array([[1e5, -2e6], [1e5, -1.5e6]]))[0]
    sheet.loc[0, "value"] = np.nan
    sheet.loc[1, ["x", "y"]] = plan.grid.points[inland[0]]
    sheet.loc[2, ["lon", "lat"]] = plan.grid.lon_lat[inland[1]]
    sheet.to_csv(tmp_path / "back.csv", index=False)
    study = with_observations(plan.study, locate(tmp_path, "back.csv"))
    np.testing.assert_allclose(
        study.observations.places, [*plan.grid.points[inland], *plan.sites[3:]], atol=50, rtol=0
    )
    assert "left out 1 site with no value" in study.warnings[-1]
    np.testing.assert_allclose(study.observations.values, np.log10(50))
    after = plan_sites(study, taper="none", restarts=0, validation=False)
    assert len(after.campaign.stations) == 4
    assert (after.posterior.sd < calibrate(study).gaussian.sd).all()

    sheet.loc[2, "x"] += 2e5
    sheet.to_csv(tmp_path / "back.csv", index=False)
    with pytest.raises(KalmanacError, match="line 4: x and y are not the same place"):
        with_observations(plan.study, locate(tmp_path, "back.csv"))
