import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalmanac.loading.load_study import load_study
from study_files import MAP, maps, refused, reported

STUDY = 'format = 1\n[parameters]\nfile = "p.csv"\nid = "id"\n[[outputs]]\nfile = "out.csv"\n'


def test_paths_are_relative_to_the_study_file(files, monkeypatch):
    files.write("study.toml", "\ufeff" + STUDY)
    monkeypatch.chdir(files.folder.parent)
    study = load_study(f"{files.folder.name}/study.toml")
    assert study.folder.is_absolute() and study.folder.samefile(files.folder)
    assert (study.observations, study.held_out, study.pilot) == (None, None, None)


def test_a_study_of_tables_imports_no_heavy_library(files):
    script = (
        "import sys; from kalmanac import load_study; load_study(sys.argv[1]); "
        "assert not {'xarray', 'netCDF4', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, files.write("study.toml", STUDY)], check=True)


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        ("", ["empty"]),
        (STUDY.replace('"id"', "id"), ["TOML", "line 4"]),
        (STUDY + "scael = 2\n", ['unknown key "scael"', "number 1", 'Did you mean "scale"']),
        (STUDY.replace('file = "p.csv"', 'fiel = "p.csv"'), ['Did you mean "file"']),
        (STUDY.replace('file = "p.csv"', ""), ['"file" is missing in [parameters]']),
        (STUDY.replace("[[outputs]]", "[outputs]"), ["double brackets"]),
        (STUDY.replace("format = 1", "format = 2"), ["later Kalmanac"]),
        (STUDY + "scale = nan\n", ['"scale"', "finite"]),
        (STUDY + "[design]\ntaper = -1\n", ['"taper" in [design]', "above zero"]),
        (STUDY + "[calibration]\nstages = [1, 0]\n", ['"stages"', "weights above zero"]),
        (STUDY + "[calibration]\npoints = [[1]]\n", ['"points" in [calibration]']),
    ],
)
def test_a_bad_study_file_is_refused_with_its_name_and_the_key(files, content, fragments):
    with refused("study.toml", *fragments):
        load_study(files.write("study.toml", content))


def test_a_missing_study_file_is_refused(tmp_path):
    with refused("study.toml", "no such file"):
        load_study(tmp_path / "nowhere" / "study.toml")


@pytest.fixture
def masked(files):
    array = maps()
    array[:, 0, 0] = np.nan
    files.write("map.nc", array)
    return array


def test_held_out_runs_are_read_like_the_others_on_the_same_cells(files, masked):
    files.write("more.csv", "b,id,a\n2,13,5\n1,11,2\n4,10,1\n")
    masked[1, 1, 1] = np.nan
    files.write("more.nc", masked.isel(run=[0, 1, 3], y=[1, 0]))
    keys = {"held_out": "more.nc", "scale": 2, "transform": "log10"}
    study = files.load(MAP | keys, held_out="more.csv")
    assert study.held_out.run_ids == ("13", "10")
    assert_array_equal(study.held_out.parameters, study.ensemble.parameters[[3, 0]])
    assert_array_equal(study.held_out.outputs, study.ensemble.outputs[[3, 0]])
    assert reported(study, "more.nc", "output: 11.")


def test_held_out_runs_need_every_file_and_the_same_grid(files, masked):
    with refused("[[outputs]] number 1"):
        files.load(MAP, held_out="p.csv")
    with refused("[parameters]"):
        files.load(MAP | {"held_out": "map.nc"})
    files.write("more.nc", masked.assign_coords(x=masked.x + 5))
    with refused("more.nc", "other coordinates"):
        files.load(MAP | {"held_out": "more.nc"}, held_out="p.csv")


def test_pilot_runs_are_transformed_and_zero_for_outputs_that_have_none(files, masked):
    masked[2, 1, 1] = np.nan
    files.write("pilot.nc", masked.isel(run=[0, 1, 2]).drop_vars("run").rename(run="repeat"))
    study = files.load({"file": "out.csv"}, MAP | {"pilot": "pilot.nc", "transform": "log10"})
    assert_array_equal(study.pilot, np.c_[np.zeros((2, 2)), study.ensemble.outputs[:2, 2:]])
    assert reported(study, "pilot.nc", "1 pilot run")


def test_pilot_runs_must_be_several_and_as_many_for_each_output(files, masked):
    files.write("pilot.csv", "u,v\n1,2\n")
    table = {"file": "out.csv", "pilot": "pilot.csv"}
    with refused("pilot.csv", "too few"):
        files.load(table)
    with refused("pilot.csv", "1 pilot run", "map.nc has 4"):
        files.load(MAP | {"pilot": "map.nc"}, table)


def test_a_history_is_scaled_but_not_transformed_and_runs_forwards(files, masked):
    files.write("past.nc", maps().rename(run="time").isel(time=[3, 1, 0, 2]).transpose())
    study = files.load(MAP | {"history": "past.nc", "scale": 2, "transform": "log10"})
    assert_array_equal(study.outputs[0].history.time.values, [10, 11, 12, 13])
    assert_allclose(study.outputs[0].history.frames, 2 * maps().values)
