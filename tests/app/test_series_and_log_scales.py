"""A study whose runs are tables of dated series, with a parameter that spans decades."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from kalmanac import calibrate, load_study
from kalmanac.calibration.quoted import Quoted
from kalmanac_app import CalibrationExplorer
from kalmanac_app.pages.calibrate import wording
from kalmanac_app.pages.data.choices import DataChoices
from kalmanac_app.pages.data.page import read_folder
from kalmanac_app.pages.ranking import best_constrained
from kalmanac_app.plots import static
from kalmanac_app.plots.first_look import first_look
from kalmanac_app.plots.pairs import PairGrid, pair_plot
from kalmanac_app.plots.posterior import one_parameter, two_parameters
from kalmanac_app.reports.calibration import calibration_report
from kalmanac_app.text import wrapped
from pages import frame_of, layer_of, unsolved, words

YEARS = np.arange(10)
SEEN = "date,output,value,sd\n2002-01-01,mass,96,1\n2001-01-01,speed,4,1\n2003-01-01,speed,6,1\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, draws = tmp_path_factory.mktemp("series"), np.random.default_rng(0).normal(size=(30, 3))
    runs = pd.DataFrame({"run": range(30), "a": 10 ** (3 + draws[:, 0]), "b": 2 + draws[:, 1]})
    runs.assign(c=draws[:, 2]).to_csv(folder / "params.csv", index=False)
    (folder / "runs").mkdir()
    for run, a, b in runs.itertuples(index=False):
        series = {"mass (Gt)": 100 - b * YEARS, "speed (m/yr)": np.log10(a) + YEARS}
        dates = [f"{2000 + year}-01-01" for year in YEARS]
        pd.DataFrame({"date": dates, **series}).to_csv(folder / f"runs/run{run}.csv", index=False)
    (folder / "seen.csv").write_text(SEEN)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return calibrate(read_folder(folder, DataChoices(log=("a",))).study)


def test_a_log_scale_is_suggested_and_then_used(folder, result):
    guessed = read_folder(folder, DataChoices())
    assert any("spread a over decades" in reason for reason in guessed.guess.reasons)
    assert not guessed.study.parameters[0].log
    assert [one.log for one in result.study.parameters] == [True, False, False]


def test_each_series_is_drawn_against_time_with_its_own_data(result):
    assert first_look(result.study).y.label == "mass (Gt)"
    page = unsolved(CalibrationExplorer, result.study)
    menu = next(control for control in page.controls() if control.key == "field")
    assert list(menu.options.values()) == ["mass", "speed"]
    drawing = frame_of(page, field=list(menu.options)[1]).cards["small"].body
    times, data = layer_of(drawing, "mean").data["x"], layer_of(drawing, "data").data
    assert drawing.y.label == "speed (m/yr)" and data["y"].tolist() == [4, 6]
    np.testing.assert_allclose(data["x"], times[[1, 3]])


def test_the_report_draws_both_series_and_forecasts_their_ends(result):
    labels = [one.quantity.label for one in Quoted(result).forecasts.values()]
    assert labels == ["mass at 2009-01-01", "speed at 2009-01-01"]
    report = words(calibration_report(result))
    assert "posterior of mass." in report and "posterior of speed." in report


def test_observations_may_name_an_output_without_its_units(folder, result, tmp_path):
    text = f"format = 1\n[parameters]\nfile = '{folder}/params.csv'\nid = 'run'\nlog = ['a']\n"
    for column in ("mass (Gt)", "speed (m/yr)"):
        text += f"[[outputs]]\nfile = '{folder}/runs/run{{id}}.csv'\ncolumns = ['{column}']\n"
    (tmp_path / "s.toml").write_text(text + f"[[observations]]\nfile = '{folder}/seen.csv'\n")
    apart = calibrate(load_study(tmp_path / "s.toml"), taper="none")
    np.testing.assert_allclose(apart.gaussian.mean, result.gaussian.mean)
    assert len(Quoted(apart).forecasts) == 2


def test_a_log_scaled_parameter_is_drawn_by_its_logarithm_and_estimated_by_its_median(result):
    figure, cells = Quoted(result).parameters[0], PairGrid.covering(result, [0, 1, 2], False)
    assert figure.centre == pytest.approx(np.sqrt(np.prod(figure.interval)))
    middle = np.sqrt(cells.limits[0].prod())
    assert cells.within(middle, np.array(0)) == pytest.approx(0.5)
    assert cells.ranges(np.array([[0.5, 0.4], [0.5, 0.6]]))[0] == pytest.approx(middle)
    nothing, alone = np.zeros(30, bool), one_parameter(result, 0)
    for key in ("validated", "members"):
        curve = layer_of(alone, key).data
        assert np.trapezoid(curve["y"], np.log(curve["x"])) == pytest.approx(1, abs=0.05)
    both = two_parameters(result, (0, 1), False, nothing)
    assert alone.x.log and both.x.log and not both.y.log
    peak = layer_of(pair_plot(result, cells, nothing), "quoted density").data
    top = peak["x"][np.nanargmax(peak["y"][:51])]
    assert top == pytest.approx(cells.within(figure.centre, np.array(0)), abs=0.01)
    assert b"1,000" in static.render(both, "svg")


def test_the_best_constrained_are_ranked_by_a_log_scaled_parameters_logarithm(result):
    shares = result.free.sd / np.sqrt(np.diag(result.setup.free.parameter_covariance))
    assert best_constrained(result) == np.argsort(shares).tolist()


@pytest.mark.parametrize("columns", [2, 3])
def test_a_table_of_observations_may_head_its_values_by_their_series(folder, tmp_path, columns):
    shutil.copy(folder / "params.csv", tmp_path)
    for run in (folder / "runs").iterdir():
        pd.read_csv(run).iloc[:, :columns].to_csv(tmp_path / run.name, index=False)
    (tmp_path / "seen.csv").write_text("date,mass (Mt),sd\n2002-01-01,96000,500\n")
    (tmp_path / "forcing.csv").write_text("date,temperature,sd\n2002-01-01,3,1\n")
    intake = read_folder(tmp_path, DataChoices())
    data = intake.study.observations
    np.testing.assert_allclose([*data.values, *data.error.sd], [96, 0.5])
    assert any("forcing.csv is left out" in reason for reason in intake.guess.reasons)
    insisted = DataChoices(file="forcing.csv", role="observations")
    assert 'no column "value"' in read_folder(tmp_path, insisted).problem


def test_forecasts_that_the_design_names_come_first_wherever_they_lie(result):
    study, names = result.study, ("speed (m/yr)[2006-01-01]", "mass (Gt)[2005-01-01]")
    design = study.spec.design.changed(goal="forecast", forecast=names)
    named = replace(result, study=replace(study, spec=study.spec.changed(design=design)))
    assert tuple(Quoted(named).forecasts)[:2] == names


def test_a_long_name_breaks_after_an_underscore():
    assert wrapped("precip_factor (m)", 11) == "precip_\nfactor (m)"


def test_a_long_taper_in_time_is_given_in_years(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    # A table of several series has no distances, and so no taper.
    for path in tmp_path.glob("runs/*.csv"):
        pd.read_csv(path).drop(columns="mass (Gt)").to_csv(path, index=False)
    (tmp_path / "seen.csv").write_text("date,value,sd\n2001-01-01,4,1\n2003-01-01,6,1\n")
    study = read_folder(tmp_path, DataChoices()).study
    for days, said in ((1461, "taper range 4 years"), (400, "taper range 400 days")):
        assert wording.taper(calibrate(study, taper=days)).name == said
