import csv
import io
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from kalmanac import KalmanacError, calibrate, load_study, plan_sites, save_study
from kalmanac.examples.catalogue import load_example
from kalmanac.export.field_sheet import field_sheet
from kalmanac.export.results import result_files
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from kalmanac.study.number_text import short
from kalmanac_app.pages.wording import with_labels
from kalmanac_app.plots.fields import result_map
from kalmanac_app.plots.fit import misfits
from kalmanac_app.plots.places import site_numbers
from kalmanac_app.reports.calibration import calibration_report
from kalmanac_app.reports.plan import plan_report
from studies import write_map_study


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
    assert "left out 1 site with no value" in study.warnings[-2]
    ends = (plan.grid.lon_lat[cells].T for cells in (plan.cells[1:3], inland))
    km = pyproj.Geod(ellps="WGS84").inv(*np.vstack([*ends]))[2] / 1000
    assert study.warnings[-1].endswith(
        f"site 2 by {short(km[0], 3)} km and site 3 by {short(km[1], 3)} km."
    )
    np.testing.assert_allclose(study.observations.values, np.log10(50))
    after = plan_sites(study, taper="none", restarts=0, validation=False)
    assert len(after.campaign.stations) == 4
    assert (after.posterior.sd < calibrate(study).gaussian.sd).all()

    sheet.loc[2, "x"] += 2e5
    sheet.to_csv(tmp_path / "back.csv", index=False)
    with pytest.raises(KalmanacError, match="line 4: x and y are not the same place"):
        with_observations(plan.study, locate(tmp_path, "back.csv"))


def by_site(plan):
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    return sheet.sort_values("site", kind="stable", ignore_index=True)


def test_blank_lines_are_reported_by_site_and_by_quantity(tmp_path):
    study = load_example("greenland")
    plan = plan_sites(study, restarts=0, validation=False)
    sheet = by_site(plan)
    sheet.loc[:2, ["value", "sd"]] = sheet.loc[:2, ["expected", "sd_needed"]].to_numpy()
    sheet.to_csv(tmp_path / "filled.csv", index=False)
    warnings = with_observations(study, locate(tmp_path, "filled.csv")).warnings
    assert [one for one in warnings if "with no value" in one] == [
        "filled.csv: left out 3 sites with no value: sites 3, 4, 5.",
        "filled.csv: left out 1 measurement with no value: invented_thickness at site 2.",
    ]


@pytest.fixture(scope="module")
def two_quantities():
    plan = plan_sites(load_example("greenland"), sites=3, restarts=0, validation=False)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    return plan, sheet.assign(value=sheet.expected, sd=sheet.sd_needed)


def with_sheet(plan, sheet, folder):
    sheet.to_csv(folder / "filled.csv", index=False)
    return with_observations(plan.study, locate(folder, "filled.csv"))


@pytest.mark.parametrize(
    ("shifts", "is_split"), [((0.3, 0), True), ((0.3, 0.5), True), ((0.3, 0.3), False)]
)
def test_a_site_whose_lines_were_moved_apart_is_queried(two_quantities, tmp_path, shifts, is_split):
    plan, sheet = two_quantities
    moved = sheet.assign(lon=sheet.lon - [0, 0, *shifts, 0, 0])
    notes = [one for one in with_sheet(plan, moved, tmp_path).warnings if "different places" in one]
    assert [one.partition(" give")[0] for one in notes] == [
        "filled.csv: the lines of site 2"
    ] * is_split


def test_what_a_team_adds_to_the_remarks_comes_back_even_from_a_missed_site(tmp_path):
    keys = {"sites": 2, "restarts": 0, "validation": False, "model_error": 3}
    plan = plan_sites(load_example("greenland"), **keys)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan))).assign(value=[5, 900, None, None], sd=1)
    assert not any("remark" in one for one in with_sheet(plan, sheet, tmp_path).warnings)
    sheet.loc[2, "remark"] += " No landing. Crevassed"
    assert (
        'filled.csv: remarks do not affect the result: "No landing. Crevassed" at site 2.'
        in with_sheet(plan, sheet, tmp_path).warnings
    )


def test_seasons_in_one_sheet_may_give_one_number_to_two_places(two_quantities, tmp_path):
    plan, sheet = two_quantities
    warnings = with_sheet(plan, sheet.assign(site=[1, 1, 2, 2, 1, 1]), tmp_path).warnings
    assert not any("different places" in one for one in warnings)


def test_a_sheets_misfits_are_named_patches_and_its_report_lists_the_readings(
    two_quantities, tmp_path
):
    plan, sheet = two_quantities
    result = calibrate(with_sheet(plan, sheet, tmp_path))
    speed = result.study.maps[0]
    drawing = result_map(result, speed, "misfit")
    layers = {layer.key: layer.data for layer in drawing.on_paper(400, 400)}
    assert layers["names"]["text"] == ["1", "2", "3"]
    (image,) = layers["field"]["image"]
    drawn, pixels = np.unique(image[np.isfinite(image)], return_counts=True)
    misfit = result.output_moments[0][speed.columns][plan.cells] - np.log10(sheet.value[::2])
    assert drawn == pytest.approx(np.sort(misfit), abs=1e-6) and pixels.min() > 15
    report = calibration_report(result)
    for site, thickness in enumerate(sheet.value[1::2], 1):
        assert re.search(
            rf"thickness</td><td>{site}</td><td>[^<]+ W</td><td>[^<]+ to [^<]+</td>"
            rf"<td>{short(thickness, 4)} m<",
            report,
        )


def test_a_reading_below_the_floor_is_said_to_count_as_the_floor(two_quantities, tmp_path):
    plan, sheet = two_quantities
    is_slow = (sheet.site == 2) & (sheet.output == "invented_speed")
    study = with_sheet(plan, sheet.assign(value=(sheet.value + 1).mask(is_slow, 0.7)), tmp_path)
    (note,) = (one for one in study.warnings if "floor" in one)
    assert note.endswith("as the runs' do: invented_speed at site 2.")


def test_a_range_that_only_the_model_error_takes_to_the_floor_is_marked_too(two_quantities):
    plan = plan_sites(two_quantities[0].study, sites=1, restarts=0, validation=False, model_error=3)
    speed, _ = csv.DictReader(io.StringIO(field_sheet(plan)))
    assert float(speed["expected_low"]) < 1 and "lower reading is no surprise" in speed["remark"]


def test_an_expected_value_at_the_floor_is_marked_as_a_bound(tmp_path):
    path = write_map_study(tmp_path)
    study = load_study(path)
    keys = {"sites": 1, "validation": False, "pinned": study.maps[0].geometry.points[[7]].tolist()}
    assert "remark" not in field_sheet(plan_sites(study, **keys))
    floor = round(np.quantile(study.ensemble.outputs[:, 7], 0.7), 2)
    path.write_text(path.read_text().replace("[[outputs]]", f"[[outputs]]\nfloor = {floor}", 1))
    plan = plan_sites(load_study(path), **keys)
    (row,) = csv.DictReader(io.StringIO(field_sheet(plan)))
    assert f"below {floor:g}" in row["remark"] and "<td>≤ " in plan_report(plan)
    remark = row["remark"].replace(f"{floor:g}", f"{floor:g} w.e.")
    pd.DataFrame([row | {"value": 0, "sd": 1, "remark": remark}]).to_csv(
        tmp_path / "filled.csv", index=False
    )
    warnings = with_observations(plan.study, locate(tmp_path, "filled.csv")).warnings
    assert not any("remark" in one for one in warnings)


@pytest.mark.parametrize("sites", [1, 3, 4])
def test_two_quantities_on_one_grid_have_the_very_same_places(sites):
    plan = plan_sites(load_example("greenland"), sites=sites, restarts=0, validation=False)
    rows = csv.DictReader(io.StringIO(field_sheet(plan)))
    assert len({(row["x"], row["y"]) for row in rows}) == sites


def test_a_sheets_own_numbers_and_each_quantitys_own_model_error_come_back(tmp_path):
    study = load_example("greenland")
    plan = plan_sites(study, restarts=0, validation=False, model_error=0.03)
    sheet = by_site(plan)
    sheet[["value", "sd"]] = sheet[["expected", "sd_needed"]].where(sheet.site != 2)
    sheet.loc[sheet.site == 5, "model_error"] = np.nan
    sheet.to_csv(tmp_path / "filled.csv", index=False)
    result = calibrate(with_observations(study, locate(tmp_path, "filled.csv")))
    assert result.study.observations.model_variance == pytest.approx([0.03**2] * 4 + [0] * 4)
    said = "about 7% for invented surface speed and none for invented ice thickness"
    assert any(said in one for one in result.warnings)
    assert not any("moved" in one for one in result.warnings)
    layers = result_map(result, plan.output, "observed").on_paper(500, 500)
    assert next(one for one in layers if one.key == "numbers").data["text"] == [*"1345"]
    assert [name for _, name in misfits(result).x.ticks] == [*"13451345"]
    shown = with_labels(result.observations.names[0], study)
    assert shown == "invented surface speed at site 1"
    assert with_labels(result.observations.groups[0], study) == "invented surface speed at sites"


@pytest.mark.parametrize(
    ("share", "is_at_fallback"), [(0, False), (0.3, False), (0.7, True), (1, True)]
)
def test_a_moved_site_takes_the_model_error_of_the_nearer_planned_place(
    tmp_path, share, is_at_fallback
):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    wrong = (0.1 + maps.x / 100 + maps.y / 77).transpose("y", "x")
    wrong.to_dataset(name="wrong").to_netcdf(tmp_path / "wrong.nc")
    path.write_text(f'{path.read_text()}\n[layers.wrong]\nfile = "wrong.nc"\nvariable = "wrong"\n')
    study, keys = load_study(path), {"sites": 2, "validation": False}
    assert "fallback_model_error" not in by_site(plan_sites(study, model_error=1, **keys))
    sheet = by_site(plan_sites(study, model_error="wrong", **keys)).assign(value=0, sd=1)
    planned, spare = sheet[["x", "y"]].to_numpy(), sheet[["fallback_x", "fallback_y"]].to_numpy()
    sheet.loc[1, ["x", "y"]] = planned[1] + share * (spare[1] - planned[1])
    sheet.to_csv(tmp_path / "filled.csv", index=False)
    back = with_observations(study, locate(tmp_path, "filled.csv"))
    used = [planned[0], spare[1] if is_at_fallback else planned[1]]
    assert np.sqrt(back.observations.model_variance) == pytest.approx(
        0.1 + used @ np.array([1 / 100, 1 / 77])
    )
    assert (
        any("At site 2, the team measured nearer the fallback" in one for one in back.warnings)
        == is_at_fallback
    )
    assert not any("not used" in one for one in back.warnings)


def test_a_corrected_sheet_replaces_its_namesake_and_is_queried_under_another_name(tmp_path):
    study = load_example("ice-sheet")
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, restarts=0, validation=False))))
    sheet[["value", "sd"]] = sheet[["expected", "sd_needed"]]

    def with_sheet(study, name, rows):
        rows.to_csv(tmp_path / name, index=False)
        return with_observations(study, locate(tmp_path, name))

    first = with_sheet(study, "a.csv", sheet.assign(value=sheet.value.where(sheet.site != 1)))
    assert first.warnings[-1] == "a.csv: left out 1 site with no value: site 1."
    both = with_sheet(first, "b.csv", sheet)
    # The last two give the sheets' letters.
    assert both.warnings[:-3] == first.warnings
    assert both.warnings[-3].startswith("b.csv repeats 4 observations of a.csv")
    next_season = with_sheet(both, "a.csv", sheet.assign(value=sheet.value + 1))
    assert len(next_season.observations) == 10 and next_season.warnings[:-2] == study.warnings


def test_a_model_error_in_logarithms_is_explained_on_its_line():
    keys = {"sites": 1, "route_length": None, "validation": False, "restarts": 0}
    plan = plan_sites(load_example("greenland"), model_error=np.log10(3), **keys)
    speed, thickness = csv.DictReader(io.StringIO(field_sheet(plan)))
    assert "is in log10 and means about 200% (a factor of 3)" in speed["remark"]
    assert "log10" not in thickness["remark"]


def test_two_seasons_sites_are_told_apart_and_can_be_chosen_singly_or_together(tmp_path):
    study = load_study(write_map_study(tmp_path))
    for season in (2026, 2027, 2026):
        sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, sites=2, validation=False))))
        sheet[["value", "sd"]] = sheet[["expected", "sd_needed"]].to_numpy()
        sheet["site"] = sheet.site.astype(int if season == 2026 else float)
        sheet.to_csv(tmp_path / f"{season}.csv", index=False)
        study = with_observations(study, locate(tmp_path, f"{season}.csv"))
    names = study.observations.names
    assert site_numbers(names) == ["1a", "2a", "1b", "2b"]
    assert [one[:39] for one in study.warnings if "letter" in one] == [
        '2027.csv: its sites have the letter "a"',
        '2026.csv: its sites have the letter "b"',
    ]
    assert calibrate(study, use=[names[2]]).observations.names == (names[2],)
    both = calibrate(study, use=[names[0].removesuffix("a")])
    assert both.observations.names == names[::2]


def test_a_reading_without_an_error_is_pointed_to_the_planned_one(tmp_path):
    study = load_study(write_map_study(tmp_path))
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, sites=2, validation=False))))
    sheet.assign(value=sheet.expected).to_csv(tmp_path / "back.csv", index=False)
    with pytest.raises(KalmanacError, match=r'line 2, column "sd".*"sd_needed"'):
        with_observations(study, locate(tmp_path, "back.csv"))


def test_tables_of_ones_own_sites_keep_their_names(tmp_path):
    study = load_study(write_map_study(tmp_path))
    for year in (1, 2):
        (tmp_path / f"{year}.csv").write_text(f"site,x,y,value,sd\n1,10,10,{year},1\n")
        study = with_observations(study, locate(tmp_path, f"{year}.csv"))
    assert site_numbers(study.observations.names) == ["1", "1"]


def test_a_saved_studys_notes_name_its_files_as_they_were_given(tmp_path):
    study = load_study(write_map_study(tmp_path))
    sheet = by_site(plan_sites(study, validation=False))
    sheet.assign(value=[1, 2, None], sd=1).to_csv(tmp_path / "back.csv", index=False)
    path = tmp_path / "study.toml"
    path.write_text(f'{path.read_text()}[[observations]]\nfile = "back.csv"\n')
    save_study(study := load_study(path), tmp_path / "one.kalmanac")
    assert any(one.startswith("back.csv: ") for one in study.warnings)
    assert load_study(tmp_path / "one.kalmanac").warnings == study.warnings


def test_a_longitude_without_its_sign_is_named_in_the_error(two_quantities, tmp_path):
    plan, sheet = two_quantities
    with pytest.raises(KalmanacError, match=f"point at lon {-sheet.lon[0]:.5g}, lat .*West and"):
        with_sheet(plan, sheet.assign(lon=-sheet.lon), tmp_path)
