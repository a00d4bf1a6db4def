"""Units are converted or refused wherever they are stated, and no column is ignored in silence."""

import json
import zipfile

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from kalmanac import load_study, plan_sites, save_study
from kalmanac.export.field_sheet import field_sheet
from kalmanac.running.request import Request
from keyed_studies import study_of
from study_files import MAP, A, maps, plane, refused, reported

WITH_UNITS = "id,u,v\n-,m,[kg]\n10,1,10\n11,2,20\n12,3,30\n13,5,50\n"


def observe(files, table, *outputs, **keys):
    files.write("map.nc", maps())
    files.write("o.csv", table)
    return files.load(*outputs or [MAP], observations=[{"file": "o.csv"} | keys])


@pytest.mark.parametrize(
    "table",
    [
        "x,y,value,sd,units\n10,1,2,0.5,km\n",
        "# Units: km\nx,y,value,sd\n10,1,2,0.5\n",
        "x,y,Value (km),Std [km]\n10,1,2,0.5\n",
        "x,y,value (km),sd (m)\n10,1,2,500\n",
        "x,y,value (km),variance (m2)\n10,1,2,250000\n",
        "x,y,value,sd\n,,km,%\n10,1,2,25\n",
        "x,y,value,sd\n(-),(-),(cm),(km)\n10,1,200000,0.5\n",
    ],
)
def test_an_observation_s_units_count_wherever_they_stand(files, table):
    study = observe(files, table)
    assert_allclose([study.observations.values[0], study.observations.error.sd[0]], [2000, 500])
    assert not study.warnings


def test_two_statements_of_units_that_differ_are_refused(files):
    with refused("line 2", "is said to be in"):
        observe(files, "x,y,value (km),sd,units\n10,1,2,0.5,m\n")


def test_coordinates_in_other_units_are_converted(files):
    array = maps()
    array.x.attrs["units"] = array.y.attrs["units"] = "km"
    files.write("km.nc", array)
    study = observe(files, "x_m,y (m),value,sd\n5000,500,2,1\n", MAP | {"file": "km.nc"})
    assert_allclose(study.observations.operator(study.ensemble.outputs)[:, 0], plane(5, 0.5))


def test_a_row_of_units_among_runs_is_refused_until_the_key_has_it_read(files):
    files.write("out.csv", WITH_UNITS)
    table = "name,value,sd,units\nv,0.03,0.001,t\nu,200,10,cm\n"
    with refused("out.csv", "line 2", "looks like units", 'header = "units"'):
        observe(files, table, {"file": "out.csv"})
    study = observe(files, table, {"file": "out.csv", "header": "units"})
    assert_allclose([study.observations.values, study.observations.error.sd], [[30, 2], [1, 0.1]])
    with refused("cannot be converted"):
        observe(files, "name,value,sd,units\nv,1,1,m\n", {"file": "out.csv", "header": "units"})


def test_units_in_an_output_s_header_count_and_may_be_left_off_its_name(files):
    files.write("out.csv", "id,u (km),v (total)\n10,1,10\n11,2,20\n12,3,30\n13,5,50\n")
    study = observe(files, "name,value,sd,units\nu,2000,100,m\n", {"file": "out.csv"})
    assert study.outputs[0].names == ("u (km)", "v (total)") and study.observations.values == [2]


def test_a_parameter_s_stated_units_label_it_and_are_never_converted(files):
    files.write("p.csv", "id,a,b\n,km,1\n10,1,4\n11,2,1\n12,3,9\n13,5,2\n")
    assert files.load(header="units").parameters[0].axis_label == "a (km)"
    with refused('"a" is in "km"', "never converted"):
        files.load(header="units", units={"a": "m"})


def test_the_units_key_converts_and_a_stated_scale_replaces_that(files):
    plain = files.load_array(maps()).ensemble.outputs
    study = files.load_array(maps(), units="km")
    assert_allclose(study.ensemble.outputs, plain / 1000)
    assert reported(study, 'from "m" to "km"')
    request = Request(study, 2, ("11",), study.ensemble.parameters[[1]], [], None, print, [])
    later, _ = study.outputs[0].reader.runs(files.folder, "map.nc", ["11"], "id", [])
    assert_allclose(request.in_working_units(study.outputs[0], later, []), plain[[1]] / 1000)
    assert_allclose(files.load_array(maps(), units="km", scale=1).ensemble.outputs, plain)
    kelvin = files.load_array(maps().assign_attrs(units="Celsius"), units="K")
    assert_allclose(kelvin.ensemble.outputs, plain + 273.15)
    with refused("map.nc", "cannot be converted", '"scale"'):
        files.load_array(maps(), units="kg")
    assert reported(files.load_array(maps(), units="cubits of ice"), "is taken to be")


def test_units_that_cannot_be_checked_are_reported(files):
    assert reported(
        observe(files, "name,value,sd,units\nu,2,1,km\n", {"file": "out.csv"}), "states no units"
    )


def test_columns_that_are_not_used_are_named(files):
    study = observe(files, "x,y,value,sd,depth,lon,lat,blank\n10,1,2,1,30,5,60,\n")
    assert study.warnings == ('o.csv: these columns are not used: "depth", "lon", "lat".',)


def test_a_weight_beside_an_sd_switches_rows_off_and_stands_in_for_a_blank(files):
    table = "obsnme,obsval,weight,standard_deviation\nu,2,1,0.1\nv,3,0,0.2\nv,4,0.25,\n"
    assert_allclose(observe(files, table, {"file": "out.csv"}).observations.error.sd, [0.1, 4])


def test_the_sd_key_gives_errors_to_a_table_that_has_none(files):
    assert observe(files, "x,y,value\n10,1,2\n", sd=3).observations.error.sd == [3]
    assert reported(observe(files, "x,y,value,sd\n10,1,2,1\n", sd=3), '"sd" is not used')


@pytest.mark.parametrize("units", ["-", "m"])
def test_a_field_sheet_comes_back_whatever_a_spreadsheet_did_to_its_names(files, units):
    files.write("h.nc", maps().assign_attrs(units=units))
    entry = MAP | {"file": "h.nc"}
    sheet = field_sheet(plan_sites(files.load(entry), sites=1, validation=False))
    study = observe(files, sheet.replace(",,,", ",7,1,").replace(",h,", ", H ,"), entry)
    assert study.observations.values == [7] and not study.warnings


def test_a_layer_of_errors_is_converted_to_the_output_s_units(files):
    files.write("map.nc", maps())
    files.write("e.nc", xr.full_like(maps()[0].drop_vars("run"), 0.002).assign_attrs(units="km"))
    keys = {
        "parameters": {"file": "p.csv", "id": "id"},
        "outputs": [MAP],
        "layers": {"e": {"file": "e.nc"}},
    }
    plan = plan_sites(study_of(files.folder, **keys), sites=1, model_error="e", validation=False)
    assert_allclose(plan.model_error, 2)


@pytest.mark.parametrize("second", ["./o.csv", "copy.csv"])
def test_observations_that_are_listed_twice_are_refused_under_any_name(files, second):
    for name in ("o.csv", "copy.csv"):
        files.write(name, "name,value,sd\nu,2,1\n")
    with refused("lists it twice"):
        files.load(observations=[{"file": "o.csv"}, {"file": second}])


def test_a_saved_study_opens_even_with_what_is_now_refused(files):
    through_time = xr.concat([maps(), 2 * maps()], "time").assign_coords(time=[2000.0, 2010.0])
    files.write("h.nc", through_time)
    study = observe(
        files, "x,y,value,sd,time\n10,1,2,1,1990\n", MAP | {"file": "h.nc"}, time="ignore"
    )
    save_study(study, files.folder / "new.kalmanac")
    with (
        zipfile.ZipFile(files.folder / "new.kalmanac") as new,
        zipfile.ZipFile(files.folder / "old.kalmanac", "w") as old,
    ):
        manifest = json.loads(new.read("kalmanac.json"))
        keys = manifest["study"]
        keys["outputs"][0]["units"] = "kg"
        keys["observations"] = [{"file": keys["observations"][0]["file"]}] * 2
        for name in new.namelist():
            old.writestr(name, json.dumps(manifest) if name == "kalmanac.json" else new.read(name))
    opened = load_study(files.folder / "old.kalmanac")
    assert_allclose(opened.observations.operator(opened.ensemble.outputs).T, [2 * plane(10, 1)])
    assert sum("This is a saved study" in warning for warning in opened.warnings) == 3
    assert np.array_equal(opened.ensemble.parameters[:, 0], A)
