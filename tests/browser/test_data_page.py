import re
import shutil

import numpy as np
import pytest
import shapely
import xarray as xr

from gis_files import moved, write_features
from kalmanac import calibrate, load_study
from kalmanac.examples.catalogue import TEMPLATE

DATA = "?page=data"


@pytest.mark.installed
def test_dropped_files_are_corrected_calibrated_saved_and_seen_by_no_one_else(visit, tmp_path):
    user = visit(DATA, permissions=["clipboard-write"])
    (tmp_path / "parameters.csv").touch()
    user.upload(tmp_path / "parameters.csv")
    user.sees("parameters.csv is empty")
    (tmp_path / "parameters.csv").write_bytes(b"\x7fELF\x02\x01\x01\x00\x00\x01")
    user.upload(tmp_path / "parameters.csv")
    user.sees("this is not a text file")
    shutil.copytree(TEMPLATE, tmp_path, dirs_exist_ok=True)
    user.upload(*tmp_path.iterdir())
    user.sees("Your files hold 12 runs of 2 parameters")
    user.press("The runs' range")
    user.sees("(bounded)")
    user.page.locator(".go").get_by_text("Calibrate").click()
    user.sees("3 observations put")
    user.settle().press("Export")
    saved = load_study(user.download("Save as one file"))
    assert saved.parameters[0].bounds
    user.waits_for("ellipses.members", calibrate(saved).members)
    assert user.download("PDF").read_bytes().startswith(b"%PDF")

    user.press("Copy link")
    user.sees("This link gives nobody else access to your files")
    for link in (user.page.url.removeprefix(user.server.address), "?page=calibrate&study=yours"):
        stranger = visit(link)
        stranger.sees("They open only in the browser that sent them")
        assert "the templates hold" in stranger.headline


def test_the_header_opens_new_files_once_and_then_leaves_the_study_as_it_was_chosen(visit):
    user = visit(DATA)
    user.press("The runs' range")
    user.sees("(bounded)")
    user.upload(*TEMPLATE.iterdir())
    user.sees("Your files hold 12 runs")
    # What was typed outlasts the arrival of files.
    assert user.page.get_by_role("textbox", name="Bounds").input_value() == "runs"
    bar = user.page.locator(".pages")
    bar.get_by_text("Calibrate").click()
    user.sees("3 observations put")
    bar.get_by_text("Plan measurements").click()
    user.sees("This is the ice sheet example.")
    bar.get_by_text("Your data").click()
    user.sees("Your files hold 12 runs")
    bar.get_by_text("Calibrate").click()
    user.sees("synthetic observations put")


def test_greenlands_files_reach_a_site_map(visit, reference_data):
    folder, user = reference_data / "pism-greenland", visit(DATA)
    user.upload(*folder.glob("*.nc"), *folder.glob("*.csv"))
    user.sees("496 runs")
    user.page.locator(".go").get_by_text("Plan measurements").click()
    user.sees("These 5 sites")
    assert len(user.plotted(".sites")) == 5


def write_model_folder(folder):
    """Twelve runs, each in a folder with its own namelist, a map and a time series."""
    time = (
        "time",
        365 * 86400.0 * np.arange(21),
        {"units": "seconds since 1995-1-1", "calendar": "365_day"},
    )
    axes = {
        "x": ("x", 5e4 * np.arange(6), {"units": "m"}),
        "y": ("y", 5e4 * np.arange(5) - 2e6, {"units": "m"}),
    }
    for run, (a, b) in enumerate(np.random.default_rng(0).uniform(1, 2, (12, 2))):
        (own := folder / f"run{run}").mkdir(parents=True)
        (own / "input.nml").write_text(f"&flow\n a = {a}\n b = {b}\n/\n")
        (own / "model.log").touch()
        thickness = (
            ("y", "x"),
            a * np.arange(1.0, 7) + b * np.arange(1.0, 6)[:, None] ** 2,
            {"units": "m"},
        )
        xr.Dataset({"thk": thickness}, axes, {"proj": "EPSG:3413"}).to_netcdf(own / "map.nc")
        series = {
            "mass": ("time", a * np.arange(21) + 5 * b, {"units": "Gt"}),
            "area": ("time", np.full(21, b)),
        }
        xr.Dataset(series, {"time": time}).to_netcdf(own / "series.nc")
    (folder / "seen.csv").write_text("date,value,sd\n2003-01-01,19,1\n2010-07-01,30,1\n")


def test_a_model_s_folder_is_read_and_each_of_its_files_can_be_corrected(visit, tmp_path):
    write_model_folder(folder := tmp_path / "ensemble")
    user = visit(DATA)
    user.page.locator("[data-ready] input[webkitdirectory]").set_input_files(folder)
    user.sees("Your files hold 12 runs of 2 parameters, and 2 observations")
    user.sees("(EPSG:3413)")
    user.choose("File to correct", "run{id}/series.nc")
    user.page.get_by_role("option", name="area").wait_for(state="attached")
    user.choose("Variable", "area")
    user.sees("area: a curve")
    user.choose("File to correct", "run{id}/map.nc")
    user.page.get_by_role("option", name="area").wait_for(state="detached")
    user.choose("Use it for", "Nothing")
    user.page.get_by_text("thk: a map").wait_for(state="detached")
    user.sees("area: a curve")
    user.settle().page.locator(".go").get_by_text("Calibrate").click()
    user.sees(re.compile("2 observations (put|hardly narrow)"))


def test_a_folder_can_be_dropped_and_a_shapefile_s_parts_make_stations(visit, tmp_path):
    write_model_folder(folder := tmp_path / "ensemble")
    user = visit(DATA)
    box, browser = (
        user.page.locator(".large .filepond--root").bounding_box(),
        user.context.new_cdp_session(user.page),
    )
    dragged = {"items": [], "files": [str(folder)], "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        browser.send(
            "Input.dispatchDragEvent",
            {"type": step, "x": box["x"] + 20, "y": box["y"] + 20, "data": dragged},
        )
    user.sees("run{id}/map.nc (12 files)")
    user.settle()
    user.page.locator(".go").get_by_text("Plan measurements").click()
    user.sees("These 5 sites")
    user.settle().press("Advanced")
    write_features(tmp_path / "huts.shp", shapely.points(moved([[1e5, -1.9e6]], 3413, 4326)))
    user.upload(*tmp_path.glob("huts.*"), to="Add a layer")
    user.sees("huts.shp is loaded")
    user.settle().press("Advanced")
    user.page.get_by_role("group", name="Stations at").get_by_role("button").click()
    user.waits_for(".stations", [[1e5, -1.9e6]])
