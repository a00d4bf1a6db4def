"""A field sheet is validated under its own plan's settings, whatever the study's are by then."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from kalmanac import calibrate, load_study, plan_sites
from kalmanac.calibration.planned_sites import without_runs
from kalmanac.calibration.sheet_sites import chosen_again, stand_ins
from kalmanac.export.field_sheet import field_sheet
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from kalmanac.study.settings import DesignSettings
from kalmanac.study.sheet_plan import plan_text, settings_in
from studies import ice_sheet, with_keys, write_map_study

CORNER = [[[0, 20], [12, 20], [12, 30], [0, 30]]]
QUICK = {"sites": 3, "restarts": 0, "taper": "none"}


def measured(plan, study, path, edit=lambda sheet: sheet):
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    edit(sheet.assign(value=sheet.expected, sd=plan.campaign.sd)).to_csv(path, index=False)
    return with_observations(study, locate(path.parent, path.name))


def validated(study):
    return calibrate(study, taper="none").validated.sd


@pytest.mark.parametrize(
    "keys",
    [
        {"include": CORNER},
        {"goal": "parameters", "goal_parameters": [ice_sheet("noisy").parameters[0].name]},
        {"base_camp": [5, 25], "route_length": 14},
        {"min_spacing": 14},
    ],
)
def test_a_sheets_errors_follow_its_own_plan_and_not_the_studys(tmp_path, keys):
    study = with_keys(ice_sheet("noisy"), design=QUICK)
    plan, path = plan_sites(study, validation=False, **keys), tmp_path / "back.csv"

    def as_released(sheet):
        return sheet.drop(columns="plan_settings")

    # A sheet of the first release gives the right answer while the study's settings are its own.
    expected = validated(measured(plan, with_keys(study, design=keys), path, as_released))
    back = measured(plan, study, path)
    assert_allclose(validated(back), expected, rtol=1e-9)
    (sheet,) = stand_ins(back, back.spec.calibration, back.spec.design, back.observations)
    assert sheet.plan.cells == plan.cells and not sheet.note
    old = calibrate(measured(plan, study, path, as_released), taper="none")
    assert any('has no "plan_settings"' in note for note in old.notes)


@pytest.mark.parametrize("has_noise", [False, True])
def test_an_automatic_taper_is_blamed_only_if_the_plan_had_one(tmp_path, has_noise):
    study = ice_sheet("noisy") if has_noise else load_study(write_map_study(tmp_path))
    plan = plan_sites(study, **QUICK | {"taper": "auto", "validation": False})
    back = measured(plan, study, tmp_path / "back.csv")
    notes = calibrate(back, taper="none").notes
    assert any("because of the taper" in one for one in notes) == bool(plan.taper) == has_noise
    assert not any("switched on" in one for one in calibrate(back, taper="auto").notes)
    pd.read_csv(path := tmp_path / "back.csv").drop(columns="plan_settings").to_csv(
        path, index=False
    )
    old = with_observations(
        with_keys(study, design={"taper": "auto"}), locate(tmp_path, "back.csv")
    )
    assert not any("switched on" in one for one in calibrate(old, taper="auto").notes)


def test_stations_steer_a_sheets_sites_again(tmp_path):
    study = with_keys(ice_sheet("noisy"), design=QUICK | {"validation": False})
    plan = plan_sites(study, existing=plan_sites(study).sites.tolist())
    back = measured(plan, study, tmp_path / "back.csv")
    (sheet,) = stand_ins(back, back.spec.calibration, back.spec.design, back.observations)
    assert sheet.plan.cells == plan.cells


@pytest.mark.parametrize("limits", [{"min_spacing": 4}, {"include": CORNER}])
def test_each_season_is_chosen_again_under_its_own_limits_after_the_one_before(tmp_path, limits):
    study = with_keys(ice_sheet("noisy"), design=QUICK, calibration={"taper": "none"})
    first = plan_sites(study, validation=False)
    once = measured(first, study, tmp_path / "first.csv")
    second = plan_sites(once, **limits)
    # A corrected sheet is listed after the later season's.
    twice = measured(first, measured(second, study, tmp_path / "2.csv"), tmp_path / "1.csv")
    data = twice.observations
    sheets = stand_ins(twice, twice.spec.calibration, twice.spec.design, data)
    again = chosen_again(data, sheets, np.arange(len(study.ensemble))).operator.matrix
    columns = first.campaign.columns[second.cells + first.cells]
    assert {*again[:3].indices} == {*columns[:3]} and {*again[3:].indices} == {*columns[3:]}
    # A plan's folds keep their distance from the real earlier sites, and these from the fold's own.
    if "min_spacing" not in limits:
        before = plan_sites(twice, sites=1).free.validated_before
        assert_allclose(before.covariance, second.validation.covariance, rtol=1e-6)


def test_a_season_whose_only_places_a_fold_gives_to_the_one_before_stays_where_it_is(tmp_path):
    study = with_keys(ice_sheet("noisy"), design=QUICK | {"validation": False})
    kept, first = np.arange(8), plan_sites(study)
    once = measured(first, study, tmp_path / "1.csv")
    folds_own = [cell for cell in without_runs(first, kept).cells if cell not in first.cells]
    second = plan_sites(once, sites=1, candidates=first.grid.points[folds_own[:1]].tolist())
    twice = measured(second, once, tmp_path / "2.csv")
    sheets = stand_ins(twice, twice.spec.calibration, twice.spec.design, twice.observations)
    again = chosen_again(twice.observations, sheets, kept).operator.matrix
    assert {*again[:3].indices} == {*without_runs(first, kept).cells} != {*first.cells}
    assert again[3:].indices.tolist() == second.cells


def test_the_order_of_a_sheets_lines_does_not_count(tmp_path):
    study = with_keys(ice_sheet("noisy"), design=QUICK | {"validation": False})
    plan, path = plan_sites(study), tmp_path / "back.csv"
    forwards = validated(measured(plan, study, path))
    assert_allclose(validated(measured(plan, study, path, lambda one: one[::-1])), forwards)


def test_an_older_sheet_that_is_pasted_into_a_new_one_does_not_take_its_limits(tmp_path):
    study = with_keys(ice_sheet("noisy"), design=QUICK | {"validation": False})
    old = pd.read_csv(io.StringIO(field_sheet(plan_sites(study)))).drop(columns="plan_settings")

    def pasted(new):
        return pd.concat([old.assign(value=old.expected, sd=1), new])

    back = measured(plan_sites(study, include=CORNER), study, tmp_path / "both.csv", pasted)
    assert [one is None for one in back.observations.sheet_plans] == [True] * 3 + [False] * 3


def test_limits_stay_on_the_planned_map_whichever_quantity_comes_first(tmp_path):
    rng, keys = np.random.default_rng(0), 'format = 1\n[parameters]\nfile = "runs.csv"\n'
    theta = rng.standard_normal((30, 2))
    np.savetxt(tmp_path / "runs.csv", theta, delimiter=",", header="a,b", comments="")
    for name, units, step in (("depth", "km", 1.0), ("aspect", "m", 1e3)):
        values = theta @ rng.standard_normal((2, 64)) + rng.standard_normal((30, 64))
        axes = {axis: (axis, step * np.arange(8), {"units": units}) for axis in "xy"}
        maps = {name: (("run", "y", "x"), values.reshape(30, 8, 8))}
        xr.Dataset(maps, axes).to_netcdf(tmp_path / f"{name}.nc")
        keys += f'[[outputs]]\nfile = "{name}.nc"\nvariable = "{name}"\n'
    (tmp_path / "study.toml").write_text(keys)
    study, limits = load_study(tmp_path / "study.toml"), {"min_spacing": 5, "validation": False}
    plan = plan_sites(study, sd=0.5, also_measure=[("aspect", 0.5)], **limits, **QUICK)

    def stand_in(edit):
        back = measured(plan, study, tmp_path / "back.csv", edit)
        return stand_ins(back, back.spec.calibration, back.spec.design, back.observations)[0]

    by_name = stand_in(lambda sheet: sheet.sort_values("output"))
    assert by_name.plan.cells == plan.cells and by_name.plan.output.name == "depth"
    assert '"depth", which was not' in stand_in(lambda one: one[one.output == "aspect"]).note


def test_a_limit_that_the_study_has_lost_is_reported_and_the_goal_is_kept(tmp_path):
    study = with_keys(ice_sheet("noisy"), design=QUICK)
    plan = plan_sites(study, goal="trace", validation=False)

    def with_a_layer(sheet):
        return sheet.assign(plan_settings=sheet.plan_settings + "&cost_map=fuel&budget=9")

    back = measured(plan, study, tmp_path / "back.csv", with_a_layer)
    (note,) = (one for one in calibrate(back).notes if one.startswith("back.csv: the validation"))
    assert "without their plan's limits" in note and 'no layer "fuel"' in note
    (sheet,) = stand_ins(back, back.spec.calibration, back.spec.design, back.observations)
    assert sheet.plan.settings.goal == "trace"


@pytest.mark.parametrize("text", ["see notebook", "sites=three", "sites=3&goal"])
def test_spoilt_settings_are_reported_and_lose_no_measurement(tmp_path, text):
    study = load_study(write_map_study(tmp_path))
    plan = plan_sites(study, sites=2, validation=False)
    back = measured(plan, study, tmp_path / "b.csv", lambda one: one.assign(plan_settings=text))
    assert len(back.observations) == 2 and back.observations.sheet_plans == (None, None)
    assert any('"plan_settings" is not used on 2 lines' in one for one in back.warnings)


def test_any_settings_come_back_from_a_cell_without_commas_or_quotes():
    keys = {"exclude": CORNER, "forecast": "2100", "exclude_layers": ['a, "b" & c=d#', "é"]}
    keys |= {"sd": 1 / 3, "model_error": "1e3", "after_observations": False, "taper": 1e-7}
    text = plan_text(settings := DesignSettings.parse(keys))
    assert settings_in(text) == settings and not {*text} & {*',;"\t #'}
    assert plan_text(DesignSettings(candidates=[(1 / 3, 1 / 7)] * 1000)) == ""


def test_a_sheet_is_still_read_by_splitting_at_commas(tmp_path):
    plan = plan_sites(ice_sheet("noisy"), validation=False, include=CORNER, **QUICK)
    table = np.genfromtxt(io.StringIO(field_sheet(plan)), delimiter=",", names=True)
    assert_allclose(np.c_[table["x"], table["y"]], plan.sites)
