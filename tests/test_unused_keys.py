"""A key that changes nothing is reported, with what would make it count."""

import numpy as np
import pytest
import xarray as xr

from kalmanac import KalmanacError, calibrate, load_study, plan_sites, save_study, study_from_arrays
from kalmanac.examples.catalogue import EXAMPLES, load_example
from kalmanac.manual_runs.stages import next_stage
from model_studies import write_model_study
from studies import CELLS, X, Y, with_keys, write_map_study, write_table_study
from study_files import MAP, maps

POINT, BOX = [[10, 10]], [[0, 0, 20, 20]]


def unused(result):
    """The warnings about unused keys, by the first name that each one quotes."""
    return {text.split('"')[1]: text for text in result.warnings if "has no effect" in text}


@pytest.fixture
def on_a_map(tmp_path):
    path = write_map_study(tmp_path)
    (tmp_path / "total.csv").write_text("total\n" + "\n".join(map(str, range(15))))
    path.write_text(path.read_text() + '[[outputs]]\nfile = "total.csv"\n')
    return load_study(path)


@pytest.mark.parametrize(
    ("idle", "cure"),
    [
        ({"goal_parameters": ["a"]}, {"goal": "parameters"}),
        ({"goal": "parameters"}, {"goal_parameters": ["a"]}),
        ({"forecast": "total"}, {"goal": "forecast"}),
        ({"base_camp": [0, 0]}, {"budget": 50}),
        ({"trips": 2}, {"route_length": 90, "base_camp": [0, 0]}),
        ({"travel": "ground"}, {"route_length": 90, "base_camp": [0, 0]}),
        ({"goal_map": "h"}, {"goal": "map"}),
        ({"cost_per_site": 2}, {"budget": 50}),
        ({"cost_per_distance": 0.1, "base_camp": [0, 0]}, {"budget": 50}),
        ({"cost_per_distance": 0.1, "budget": 50}, {"base_camp": [0, 0]}),
        ({"taper_kernel": "gaspari-cohn", "taper": "none"}, {"taper": 20}),
    ],
)
def test_a_design_key_is_reported_until_the_advice_is_followed(on_a_map, idle, cure):
    assert next(iter(cure)) in unused(plan_sites(on_a_map, **idle))[next(iter(idle))]
    assert unused(plan_sites(on_a_map, **idle | cure)) == {}


@pytest.mark.parametrize(
    "keys",
    [{"goal_parameters": ["nonsense"]}, {"own_sites": POINT}, {"after_observations": False}],
)
def test_a_plan_with_an_unused_key_is_the_plan_without_it(on_a_map, keys):
    plan = plan_sites(on_a_map, **keys)
    assert unused(plan).keys() == keys.keys()
    assert plan.cells == plan_sites(on_a_map).cells


def test_an_output_that_is_listed_twice_is_reported(on_a_map):
    assert 'repeats "h"' in " ".join(plan_sites(on_a_map, also_measure=[["h", 9]]).warnings)


def test_a_layer_that_steers_nothing_is_reported(tmp_path):
    path = write_map_study(tmp_path)
    xr.DataArray(np.eye(5, 6), {"y": Y, "x": X}, name="mask").to_netcdf(tmp_path / "mask.nc")
    path.write_text(path.read_text() + '[layers]\ncrevasses = { file = "mask.nc" }\n')
    study = load_study(path)
    assert "exclude_layers" in unused(plan_sites(study))["crevasses"]
    assert unused(plan_sites(study, exclude_layers=["crevasses"])) == {}
    assert unused(plan_sites(study, cost_map="crevasses")).keys() == {"cost_map"}


@pytest.mark.parametrize(
    ("idle", "cure"),
    [
        ({"points": POINT}, {"sampling": "points"}),
        ({"points": POINT, "sampling": "regions"}, {"sampling": "cells"}),
        ({"regions": BOX}, {"sampling": "regions"}),
        ({"transect_points": 4}, {"sampling": "transect"}),
        ({"split": "geometric"}, {"stages": 2}),
        ({"split": "geometric", "stages": [1, 3]}, {"stages": 2}),
        ({"rerun": "emulator"}, {"stages": 2}),
        ({"max_stages": 3}, {"stages": "auto"}),
        ({"taper_kernel": "gaspari-cohn"}, {"taper": 20}),
        ({"taper_form": "published"}, {"taper": 1e9}),
    ],
)
def test_a_calibration_key_is_reported_until_the_advice_is_followed(on_a_map, idle, cure):
    assert next(iter(cure)) in unused(calibrate(on_a_map, **idle))[next(iter(idle))]
    assert unused(calibrate(on_a_map, **idle | cure)) == {}


@pytest.mark.parametrize("write", [write_map_study, write_table_study])
@pytest.mark.parametrize(
    "keys",
    [{"seasons": ["DJF"]}, {"axis_min": 5}, {"axis_max": -5}, {"eofs": 9}, {"ignore_bounds": True}],
)
def test_a_calibration_with_an_unused_key_is_the_one_without_it(tmp_path, write, keys):
    study = load_study(write(tmp_path))
    result = calibrate(study, **keys)
    assert unused(result).keys() == keys.keys()
    np.testing.assert_array_equal(result.members, calibrate(study).members)


def test_use_is_reported_only_where_the_observations_are_samples_of_a_true_run(tmp_path):
    study = load_study(write_map_study(tmp_path, observed=CELLS))
    assert unused(calibrate(study, use=["h"])) == {}
    assert "synthetic" in unused(calibrate(study, use=["h"], truth_run=1))["use"]


def test_keys_that_choose_among_observations_are_not_reported_where_they_do():
    theta = np.linspace(0, 1, 9)[:, None]
    curve = study_from_arrays(theta, theta * [1, 2, 3], observed=[1, 2, 3], sd=1, x=[1, 2, 3])
    assert unused(calibrate(curve, axis_min=1, axis_max=2, eofs=1)) == {}
    assert unused(calibrate(load_example("climate"), seasons=["DJF"], discrepancy="none")) == {}


def test_keys_for_running_the_model_are_reported_where_it_is_not_run_so(tmp_path):
    study = write_model_study(tmp_path)('function = "model.py:run"\nwait_for_workers = 5')
    assert unused(calibrate(study, min_runs=3)).keys() == {"min_runs", "wait_for_workers"}
    assert "min_runs" not in unused(calibrate(study, min_runs=3, stages=2))
    with pytest.raises(KalmanacError, match="kalmanac stage"):
        calibrate(study, rerun="hand", stages=2)


def test_stages_by_hand_say_that_they_use_no_emulator(tmp_path):
    study = load_study(write_table_study(tmp_path))
    assert "by hand" in unused(next_stage(study, tmp_path / "stages", rerun="emulator"))["rerun"]


@pytest.mark.parametrize(
    ("entry", "keys"),
    [
        ({"file": "out.csv"}, {"select": {"time": 0}}),
        (MAP, {"points": "p.csv"}),
        (MAP, {"eof_mean": "h", "outline": "h"}),
        ({"file": "run_{id}.csv"}, {"variable": "h", "points": "p.csv"}),
        ({"file": "run_{id}.nc", "variable": "h"}, {"columns": ["u"]}),
    ],
)
def test_an_outputs_key_that_does_not_suit_its_file_is_reported(files, entry, keys):
    files.write("map.nc", maps())
    for run in maps():
        files.write(f"run_{run.run.item()}.nc", run.drop_vars("run"))
        files.write(f"run_{run.run.item()}.csv", f"u\n{run.run.item()}\n")
    assert unused(files.load(entry)) == {}
    assert unused(files.load(entry | keys)).keys() == keys.keys()


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"field.csv"', '"field.csv"\nselect = { time = 0 }', "select"),
        ('"runs.csv"', '"runs.csv"\ntruth = { a = 1.5 }', "truth"),
        ("[design]", '[layers]\nat = { file = "field.csv", variable = "h" }\n[design]', "variable"),
        ("[design]", '[model]\nsimulator = "camb"\ntimeout = 5\n[design]', "timeout"),
        ("[design]", '[model]\ncommand = ["m"]\nscheduler = "s"\nworkers = 2\n[design]', "workers"),
    ],
)
def test_other_keys_that_reading_cannot_use_are_reported(tmp_path, old, new, key):
    path = write_map_study(tmp_path, observed=np.array(POINT))
    path.write_text(path.read_text().replace(old, new))
    assert unused(load_study(path)).keys() == {key}


def test_a_saved_study_states_every_key_but_reports_only_those_that_the_user_set(
    on_a_map, tmp_path
):
    study = with_keys(on_a_map, design={"forecast": "total"})
    save_study(study, tmp_path / "study.kalmanac")
    reopened = load_study(tmp_path / "study.kalmanac")
    assert unused(plan_sites(reopened)).keys() == {"forecast"}
    assert unused(calibrate(reopened, sampling="all")) == {}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_set_no_unused_key(name):
    assert unused(calibrate(with_keys(load_example(name), design={"restarts": 0}))) == {}
