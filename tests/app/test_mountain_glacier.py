"""A small glacier on a UTM grid, with a hut beside it and a forecast in its parameter table."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Geod

from kalmanac import plan_sites
from kalmanac.study.quantity import Quantity
from kalmanac_app.cli import terminal
from kalmanac_app.pages.data.choices import DataChoices, data_controls, offer_for
from kalmanac_app.pages.data.page import read_folder
from kalmanac_app.pages.plan import wording
from kalmanac_app.plots.planning import mean_map
from kalmanac_app.reports.plan import plan_report
from pages import layer_of, words

PARAMETERS, VOLUME = ("melt", "snow"), "volume (km3)"
CHOSEN = DataChoices(columns=PARAMETERS, forecasts=(VOLUME,))
HUT = 10.7654, 46.8123


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("glacier"), np.random.default_rng(0)
    x, y = 632_100 + 200.0 * np.arange(16), 5_183_100 + 200.0 * np.arange(28)
    melt, snow = rng.uniform(1, 2, (2, 40, 1, 1))
    down = np.linspace(0, 1, len(y))[:, None]
    balance = snow - 3 * melt * snow * down + rng.normal(0, 0.02, (40, len(y), len(x)))
    balance[:, :, x > 634_000] = np.nan
    about = {"units": "m w.e.", "long_name": "mass balance"}
    axes = {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    maps = xr.Dataset({"smb": (("run", "y", "x"), balance, about)}, axes, {"proj": "EPSG:32632"})
    maps.to_netcdf(folder / "smb.nc")
    runs = {"melt": melt.ravel(), "snow": snow.ravel(), VOLUME: 4 + np.nanmean(balance, (1, 2))}
    pd.DataFrame(runs).to_csv(folder / "params.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def plan(folder):
    route = {"base_camp": f"{HUT[1]} N {HUT[0]} E", "route_length": 8, "travel": "ground"}
    errors = {"sd": 0.2, "model_error": 0.15, "taper": "none"}
    study = read_folder(folder, CHOSEN).study
    return plan_sites(study, goal="forecast", sites=4, restarts=0, **route, **errors)


@pytest.fixture(scope="module")
def report(plan):
    return plan_report(plan)


def test_a_column_that_is_no_parameter_is_reported_and_offered_as_a_forecast(folder):
    choices = DataChoices(columns=PARAMETERS)
    intake = read_folder(folder, choices)
    assert len(intake.study.outputs) == 1
    assert f"neither parameter nor forecast: {VOLUME}" in " ".join(intake.guess.reasons)
    controls = data_controls(intake.guess, offer_for(intake.guess, choices))
    (offered,) = (one for one in controls if one.key == "forecasts")
    assert [*offered.options] == [VOLUME] and offered.when(choices)


def test_a_chosen_forecast_is_an_output_until_it_is_a_parameter_again(folder):
    intake = read_folder(folder, CHOSEN)
    assert "neither" not in " ".join(intake.guess.reasons)
    volumes = pd.read_csv(folder / "params.csv")[VOLUME]
    np.testing.assert_allclose(intake.study.ensemble.outputs[:, -1], volumes)
    again = read_folder(folder, CHOSEN.changed(columns=(*PARAMETERS, VOLUME))).study
    assert (len(again.parameters), len(again.outputs)) == (3, 1)


def test_a_chosen_forecast_that_a_newer_table_lacks_is_reported(folder):
    intake = read_folder(folder, CHOSEN.changed(forecasts=(VOLUME, "area")))
    assert "1 chosen forecast for which it has no values: area" in " ".join(intake.guess.reasons)


def test_corrections_to_the_map_spare_the_forecast_which_takes_its_own(folder):
    own = {"params.csv": {"label": "ice left"}}
    choices = CHOSEN.changed(label="balance", scale="2", kept=own)
    balance, volume = read_folder(folder, choices).study.outputs
    assert (balance.label, balance.scale) == ("balance", 2)
    assert (Quantity.of(volume, VOLUME).title, volume.scale) == ("ice left (km³)", 1)


def test_the_walk_from_the_hut_is_counted_and_told(plan, report):
    lon, lat = plan.grid.lon_lat.T
    nearest = Geod(ellps="WGS84").inv(*np.broadcast_arrays(*HUT, lon, lat))[2].min() / 1000
    assert 0.5 < nearest < 1
    told = f"begins and ends with {nearest:.2g} km in a straight line"
    assert told in " ".join(plan.warnings) and told in words(report)
    walked = [Geod(ellps="WGS84").line_length(*way.T) for _, way in plan.route.paths[0]]
    np.testing.assert_allclose(plan.route.legs[0], np.divide(walked, 1000))
    assert plan.route.length <= 8


def test_both_axes_of_the_map_are_in_one_unit(plan):
    drawing = mean_map(plan)
    assert np.ptp(drawing.x.limits) < 5000 < np.ptp(drawing.y.limits)
    assert (drawing.x.label, drawing.y.label) == ("x (km)", "y (km)")


def test_the_equilibrium_line_is_where_the_mean_balance_is_zero(plan):
    melt, snow = plan.study.ensemble.parameters.T
    northing = 5_183_100 + 5400 * snow.mean() / (3 * (melt * snow).mean())
    drawn = layer_of(mean_map(plan), "contours").data["y"]
    assert [np.nanmin(drawn), np.nanmax(drawn)] == pytest.approx([northing] * 2, abs=20)


def test_the_report_keeps_the_huts_place_and_lines_up_its_columns(report):
    assert re.search(r"<td>Camp</td><td>46\.81230*° N</td><td>10\.76540*° E", report)
    for units in ("km", "m w.e."):
        decimals = re.findall(rf"<td>−?\d+\.(\d+) {units}</td>", report)
        assert len(decimals) >= 4 and len({*map(len, decimals)}) == 1


def test_the_report_credits_no_coast_that_it_does_not_draw(report):
    assert "UTM zone 32N" in report and "Wessel" not in report


def test_units_are_typeset_once_and_end_a_sentence_with_one_stop(plan, report, capsys):
    terminal.show_plan(plan)
    printed = capsys.readouterr().out
    for text in (words(report), printed):
        assert "0.15 m w.e." in text and ".." not in text and " km³" in text
    assert re.search(r"volume \(km3\) +± ", printed)


def test_a_validated_width_below_the_claimed_is_explained(plan):
    """The balance and the volume share a product of parameters, which the claim takes as noise."""
    widths = plan.outlook.half_widths
    assert widths["Validated"] < 0.9 * widths["Claimed"]
    assert "can be narrower than the claimed one" in wording.about_errors_table(plan)
