import pytest
from numpy.testing import assert_array_equal

from study_files import A, refused, reported

CLEAN = "id,a,b\n10,1,4\n11,2,1\n12,3,9\n13,5,2\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", " ", " \t  ", " , ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16")),
        "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
        CLEAN.replace("id,a,b", '"id", "a", "b"'),
        CLEAN.replace("10,", "10.0,"),
    ],
)
def test_the_way_a_table_is_written_does_not_change_it(files, content):
    files.write("p.csv", content)
    study = files.load()
    assert [parameter.name for parameter in study.parameters] == ["a", "b"]
    assert_array_equal(study.ensemble.parameters.T, [A, [4, 1, 9, 2]])
    assert study.run_ids == ("10", "11", "12", "13")


def test_columns_that_are_not_parameters_are_left_out_and_reported(files):
    files.write("p.csv", ",id,a,note,g,gap\n0,10,1,x,9,\n1,11,2,1_2,9,\n2,12,3,z,9,\n3,13,5,7,9,\n")
    study = files.load(labels={"a": "Softness", "g": "Gravity"}, units={"a": "Pa"})
    assert [parameter.axis_label for parameter in study.parameters] == ["Softness (Pa)"]
    for fragments in (("no name", "1"), ("text", "note"), ("constant", "g"), ("empty", "gap")):
        assert reported(study, "p.csv", *fragments)


def test_an_undeclared_id_column_is_not_calibrated(files):
    study = files.load(id=None)
    assert study.ensemble.parameters.shape == study.ensemble.outputs.shape == (4, 2)
    assert reported(study, "p.csv", 'set "id"')


def test_a_lone_column_may_have_spaces_in_its_name(files):
    files.write("out.csv", "sea level\n1\n2\n3\n4\n")
    assert files.load(id=None).outputs[0].names == ("sea level",)


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        ("", ["empty"]),
        (" \n\n", ["no rows"]),
        ("id,a,b\n", ["no rows"]),
        (b"PK\x03\x04\x00\x00", ["damaged"]),
        (b"\x7fELF\x02\x01\x01\x00\x00\x01", ["not a text file"]),
        ("1,2\n3,4\n5,6\n", ["line of names"]),
        (CLEAN.replace("\n12,3", "\n\n12,3x"), ['line 5, column "a"', '"3x"']),
        (CLEAN.replace("12,3,9", "12,3"), ["line 4", "header has 3"]),
        (CLEAN.replace("12,3,9", "12,3,9,1"), ["line 4", "header has 3"]),
        (CLEAN.replace("12,", "10,"), ["line 4", "also on line 2"]),
        (CLEAN.replace("12,", ","), ["line 4", "no id"]),
        (CLEAN.replace("a,b", "a,a"), ['both called "a"']),
        (CLEAN.replace("id", "idx"), ['Did you mean "idx"']),
        ("id,a\n10,1\n11,1\n", ["no parameter varies"]),
        ("id,a\n10,x\n11,y\n", ["no column of numbers"]),
    ],
)
def test_a_bad_table_is_refused_with_its_name_and_the_place(files, content, fragments):
    files.write("p.csv", content)
    with refused("p.csv", *fragments):
        files.load()


@pytest.mark.parametrize("keys", [{"columns": ["aa"]}, {"labels": {"aa": "A"}}])
def test_a_misspelt_parameter_gets_the_nearest_name(files, keys):
    with refused("p.csv", 'Did you mean "a"'):
        files.load(**keys)
