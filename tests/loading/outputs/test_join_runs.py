import numpy as np
import pytest
from numpy.testing import assert_array_equal

from study_files import A, maps, refused, reported


def test_runs_join_by_id_and_those_without_a_partner_are_reported(files):
    files.write("out.csv", "id,u\n13,5\n99,0\n10,1\n12,3\n")
    study = files.load()
    assert study.run_ids == ("10", "12", "13")
    assert_array_equal(study.ensemble.outputs[:, 0], study.ensemble.parameters[:, 0])
    assert reported(study, "out.csv", "no output: 11.")
    assert reported(study, "out.csv", "no parameters: 99.")


@pytest.mark.parametrize("cell", ["", "NaN", "NA", "inf", "-inf"])
def test_a_non_finite_run_is_left_out_of_every_output_even_under_a_floor(files, cell):
    files.write("bad.csv", f"id,w\n10,1\n11,{cell}\n12,3\n13,5\n")
    study = files.load({"file": "out.csv"}, {"file": "bad.csv", "floor": 0.5})
    assert_array_equal(study.ensemble.outputs, np.outer([1, 3, 5], [1, 10, 1]))
    assert reported(study, "bad.csv", "non-finite output: 11.")


def test_a_run_without_a_parameter_value_is_left_out(files):
    files.write("p.csv", "id,a\n10,1\n11,\n12,3\n13,5\n")
    assert reported(files.load(), "p.csv", "parameter: 11.")


@pytest.mark.parametrize("content", ["u,v\n1,1\n,\n3,3\n5,5\n", 'u\n1\n""\n3\n5\n'])
def test_a_line_of_empty_cells_keeps_its_place_in_a_join_by_order(files, content):
    files.write("out.csv", content)
    study = files.load(id=None)
    assert study.run_ids == ("1", "3", "4")
    assert_array_equal(study.ensemble.outputs[:, 0], study.ensemble.parameters[:, 0])


@pytest.mark.parametrize("cells_left", [0, 2])
def test_a_failed_map_run_does_not_take_the_others_cells_with_it(files, cells_left):
    array = maps().copy()
    array.values[1].flat[cells_left:] = np.nan
    study = files.load_array(array)
    assert_array_equal(study.ensemble.parameters[:, 0], A[[0, 2, 3]])
    assert study.outputs[0].geometry.valid.all()
    assert reported(study, "map.nc", "output: 11.")


@pytest.mark.parametrize(
    ("content", "id_name", "fragments"),
    [
        ("u\n1\n2\n3\n", None, ["out.csv", "3 runs", "p.csv has 4"]),
        ("u\n1\n2\n3\n4\n", "id", ["out.csv", 'no column "id"']),
        ("id,u\n1,1\n2,2\n", "id", ["out.csv", "none of its ids"]),
        ("id,u\n10,1\n11,nan\n", "id", ["too few runs: 1 of 4", "out.csv", "output: 11."]),
    ],
)
def test_runs_that_cannot_be_joined_are_refused(files, content, id_name, fragments):
    files.write("out.csv", content)
    with refused(*fragments):
        files.load(id=id_name)


def test_runs_too_few_to_span_the_parameters_are_reported(files):
    files.write("out.csv", "id,u\n10,1\n11,2\n")
    assert reported(files.load(), "2 runs cannot span 2 parameters")


def test_rows_that_pandas_labelled_alike_are_joined_by_those_labels(files):
    files.write("p.csv", ",a\n0,1\n1,2\n2,3\n")
    files.write("out.csv", ",u\n2,30\n0,10\n1,20\n")
    study = files.load(id=None)
    assert study.ensemble.outputs[:, 0].tolist() == [10, 20, 30] and reported(
        study, "another order"
    )
