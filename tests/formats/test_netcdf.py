import subprocess
import sys
from itertools import permutations

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from study_files import MAP, A, X, curves, maps, plane, refused, reported

LAYOUTS = {
    **{"-".join(o): lambda a, o=o: a.transpose(*o) for o in permutations(("run", "y", "x"))},
    "descending": lambda a: a.isel(x=[2, 1, 0], y=[1, 0]),
    "shuffled runs": lambda a: a.isel(run=[2, 0, 3, 1]),
    "float ids": lambda a: a.assign_coords(run=a.run.astype(float)),
    "text ids": lambda a: a.assign_coords(run=a.run.astype("S2")),
    "id beside the dimension": lambda a: a.rename(run="n").assign_coords(id=("n", a.run.values)),
    "run found by length": lambda a: a.rename(run="case"),
    "undecodable time": lambda a: a.expand_dims("time").assign_coords(
        time=("time", [0.0], {"units": "year since 1-1-1 0:0:0"})
    ),
    "axes known by attribute": lambda a: (
        a.assign_coords(x=("x", X, {"axis": "X"})).rename(x="i", y="j").transpose("i", "run", "j")
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layout_of_a_file_does_not_change_the_map(files, layout):
    files.write("map.nc", LAYOUTS[layout](maps()))
    study = files.load(MAP)
    (output,) = study.outputs
    assert (output.name, output.axis_label, output.names) == ("h", "height (m)", ())
    assert_array_equal(output.geometry.x.values, X)
    assert_array_equal(study.ensemble.outputs.T, [plane(*at) for at in output.geometry.points])
    assert not output.geometry.geographic and not study.warnings


def test_longitudes_across_the_meridian_stay_neighbours(files):
    array = maps().assign_coords(x=[350.0, 0.0, 10.0]).rename(x="lon", y="lat")
    grid = files.load_array(array).outputs[0].geometry
    assert grid.geographic
    assert_array_equal(grid.x.values, [350, 360, 370])


def test_values_that_were_never_written_are_missing(files):
    array = maps().astype("float32")
    array[3] = 9.96921e36
    assert reported(files.load_array(array), "output: 13.")


def test_a_variable_with_only_runs_is_one_named_column(files):
    study = files.load_array(xr.DataArray(A, dims="member", name="volume"))
    assert study.outputs[0].names == ("volume",) and study.outputs[0].geometry is None


def test_a_dimension_labelled_with_text_gives_named_columns(files):
    array = curves().assign_coords(k=["oslo", "bergen", "bodø"])
    assert files.load_array(array).outputs[0].names == ("oslo", "bergen", "bodø")


@pytest.mark.parametrize(
    ("axis", "places"),
    [
        ((0.015849, 0.1, 1.0), ("0.0158", "0.1", "1")),
        ((1990.0, 2010.0, 2100.0), ("1990", "2010", "2100")),
        ((1.0001, 1.0002, 2.0), ("1.0001", "1.0002", "2")),
    ],
)
def test_a_curve_s_names_are_short_and_distinct(files, axis, places):
    assert files.load_array(curves(axis)).outputs[0].names == tuple(f"power[{p}]" for p in places)


@pytest.mark.parametrize(
    ("change", "fragment"),
    [
        (lambda a: a.rename("hh"), 'Did you mean "hh"'),
        (lambda a: a.expand_dims(level=2), "too many dimensions"),
        (lambda a: a.isel(run=0), "cannot tell which dimension"),
        (lambda a: a.drop_vars("run"), "no coordinate to join on"),
        (lambda a: a.assign_coords(run=[10, 10, 12, 13]), "more than once: 10"),
        (lambda a: a.assign_coords(x=[0, 1, 1]), "repeats the value 1"),
        (lambda a: a.assign_coords(x=[0, 1, np.nan]), 'coordinate "x"'),
        (lambda a: a.astype(str), "holds no numbers"),
        (lambda a: a * np.nan, "no usable value"),
        (lambda a: a * 0, "varies"),
        (lambda a: "id,u\n1,2\n", "cannot be read as NetCDF"),
    ],
)
def test_a_bad_variable_is_refused_with_the_file_s_name(files, change, fragment):
    files.write("map.nc", change(maps()))
    with refused("map.nc", fragment):
        files.load(MAP)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_cut_short_is_refused(files, kind):
    path = files.folder / "map.nc"
    curves(np.arange(1.0, 500.0)).to_netcdf(path, format=kind)
    path.write_bytes(path.read_bytes()[:-3000])
    with refused("map.nc", "cut short"):
        files.load({"file": "map.nc"}, id=None)


def test_a_file_that_is_open_elsewhere_does_not_crash_the_process():
    script = """
import xarray
from kalmanac.examples.catalogue import TEMPLATE, load_example
held = xarray.open_dataset(TEMPLATE.with_name("climate") / "runs.nc")
held.land.values
print(len(load_example("climate").ensemble))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "1400")
