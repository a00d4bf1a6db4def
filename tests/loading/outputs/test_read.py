import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from study_files import MAP, A, curves, maps, refused, reported


def test_outputs_lie_side_by_side_under_their_own_names(files):
    files.write("map.nc", maps())
    shot = {"file": "out.csv", "name": "shot", "columns": ["v"], "label": "Speed", "units": "m/s"}
    study = files.load({"file": "out.csv"}, MAP, shot)
    assert [output.name for output in study.outputs] == ["out", "h", "shot"]
    assert [output.names for output in study.outputs] == [("u", "v"), (), ("shot.v",)]
    assert study.output("shot").axis_label == "Speed (m/s)"
    assert_array_equal(study.ensemble.outputs[:, study.output("shot").columns].ravel(), 10 * A)


def test_a_file_of_both_does_not_offer_its_parameters_as_outputs(files):
    assert files.load({"file": "p.csv"}, columns=["a"]).outputs[0].names == ("b",)


def test_scale_comes_before_the_floor_and_the_logarithm(files):
    study = files.load({"file": "out.csv", "scale": 10, "transform": "log10", "floor": 15})
    assert_allclose(10 ** study.ensemble.outputs[:, 0], [15, 20, 30, 50])


def test_values_with_no_logarithm_are_reported_with_the_mend(files):
    files.write("out.csv", "id,u\n10,0\n11,2\n12,3\n13,5\n")
    study = files.load({"file": "out.csv", "transform": "log10"})
    assert len(study.ensemble) == 3 and reported(study, "1 value", '"floor"')


def test_cells_masked_in_any_run_or_constant_after_the_floor_are_left_out(files):
    array = maps()
    array[:, 1, 2] = array[0, 1, 1] = np.nan
    study = files.load_array(array, floor=6.0)
    assert_array_equal(study.outputs[0].geometry.valid, [[0, 1, 1], [1, 0, 0]])
    assert reported(study, "3 of the 6", "1 masked in every", "1 missing in some", "1 at or below")
    array[:, 0, 1] = 7
    assert reported(files.load_array(array, floor=6.0), "floor in every run, 1 constant")


def test_constant_columns_of_a_table_stay_and_are_reported(files):
    files.write("out.csv", "id,u,v\n10,1,7\n11,2,7\n12,3,7\n13,5,7\n")
    study = files.load()
    assert study.outputs[0].names == ("u", "v") and reported(study, "same in every run", ": v.")


def test_a_place_that_every_curve_lacks_costs_no_run(files):
    study = files.load_array(curves().where(lambda a: a.k != 2))
    assert_array_equal(study.outputs[0].geometry.axis.values, [1, 4])
    assert len(study.ensemble) == 4 and reported(study, "power[2]")


@pytest.mark.parametrize(
    ("outputs", "fragment"),
    [
        ([{"file": "out.csv", "columns": ["u"]}, {"file": "out.csv"}], 'called "out"'),
        ([{"file": "out.csv"}, {"file": "copy.csv"}], 'called "u"'),
        ([{"file": "out.csv", "columns": ["u", "u"]}], "twice"),
        ([{"file": "out.csv", "scale": 0}], '"scale"'),
        ([{"file": "out.csv", "variable": "u"}], "not NetCDF"),
        ([{"file": "out.csv", "history": "map.nc"}], "only a map"),
        ([MAP | {"columns": ["u"]}], "is for tables"),
        ([{"file": "outs.csv"}], 'Did you mean "out.csv"'),
        ([{"file": "."}], "not a file"),
    ],
)
def test_keys_that_do_not_suit_their_file_are_refused(files, outputs, fragment):
    files.write("map.nc", maps())
    files.write("copy.csv", (files.folder / "out.csv").read_text())
    with refused(fragment):
        files.load(*outputs)
