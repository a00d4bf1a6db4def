import pytest

from kalmanac.loading.guess.corrections import Corrections
from kalmanac.loading.guess.guess_study import guess_study


@pytest.mark.parametrize(("inputs", "outputs"), [("a.csv", "b.csv"), ("b.csv", "a.csv")])
def test_a_table_whose_every_column_is_observed_is_not_the_parameters(tmp_path, inputs, outputs):
    (tmp_path / inputs).write_text("id,p,q\n1,1,4\n2,2,3\n3,4,5\n4,3,9\n")
    (tmp_path / outputs).write_text("id,y\n1,5\n2,6\n3,8\n4,13\n")
    (tmp_path / "seen.csv").write_text("name,value,sd\ny,7,1\n")
    guess = guess_study(tmp_path, ["a.csv", "b.csv", "seen.csv"], Corrections())
    assert guess.keys["parameters"]["file"] == inputs


def test_a_stray_table_does_not_undo_the_join_on_ids(tmp_path):
    (tmp_path / "params.csv").write_text("id,p\n1,1\n2,2\n3,4\n4,3\n")
    (tmp_path / "out.csv").write_text("id,y\n4,13\n2,6\n3,8\n1,5\n")
    (tmp_path / "tides.csv").write_text("hour,height\n0,1\n6,2\n")
    guess = guess_study(tmp_path, ["params.csv", "out.csv", "tides.csv"], Corrections())
    assert guess.study(tmp_path).ensemble.outputs.ravel().tolist() == [5, 6, 8, 13]
    assert any(reason.startswith("tides.csv is left out") for reason in guess.reasons)


def test_row_names_that_join_the_runs_are_not_said_to_be_left_out(tmp_path):
    (tmp_path / "params.csv").write_text('"","p"\n"1",1\n"2",2\n"3",4\n"4",3\n')
    (tmp_path / "out.csv").write_text('"","y"\n"4",13\n"2",6\n"3",8\n"1",5\n')
    guess = guess_study(tmp_path, ["params.csv", "out.csv"], Corrections())
    study = guess.study(tmp_path)
    assert study.ensemble.outputs.ravel().tolist() == [5, 6, 8, 13]
    assert "unless their unnamed columns" in str(guess.reasons)
    assert not any(note.startswith("out.csv: left out") for note in study.warnings)
