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
