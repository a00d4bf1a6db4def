import json

import numpy as np
import pandas as pd
import pytest

from kalmanac import KalmanacError, calibrate, load_study
from kalmanac.manual_runs.stages import next_stage
from model_studies import COMMAND, run_by_hand, write_model_study
from studies import write_table_study


def test_by_hand_function_and_command_all_give_one_answer(tmp_path):
    study, folder = write_model_study(tmp_path), tmp_path / "stages"
    step = next_stage(study(), folder, stages=3, seed=4)
    second = run_by_hand(step.table, tmp_path / "second.csv")
    step = next_stage(study(), folder, [second])
    with pytest.raises(KalmanacError, match="outputs of stage 2 again"):
        next_stage(study(), folder, [second])
    by_hand = next_stage(study(), folder, [run_by_hand(step.table, tmp_path / "third.csv")])
    for keys in ('function = "model.py:run"', COMMAND):
        np.testing.assert_allclose(
            calibrate(study(keys), stages=3, seed=4).members, by_hand.members, rtol=1e-12
        )
    np.testing.assert_array_equal(next_stage(study(), folder).members, by_hand.members)
    assert json.loads((folder / "stages.json").read_text())["format"] == 1

    (tmp_path / "seen.csv").write_text("name,value,sd\nu,2,0.3\n")
    with pytest.raises(KalmanacError, match="has changed"):
        next_stage(study(), folder)


def test_stages_that_began_without_the_runs_that_have_gaps_go_on_without_them(tmp_path):
    path, folder = write_table_study(tmp_path), tmp_path / "stages"
    (tmp_path / "runs.csv").write_text(
        "id,a,u,v\np,-1,-2,\nq,-1,-2,-3\nr,0,0,0\ns,1,2,3\nt,2,4,6\n"
    )
    lenient = path.read_text()
    path.write_text(lenient + "complete = true\n")
    table = pd.read_csv(next_stage(load_study(path), folder, stages=2).table)
    table.assign(u=2 * table.a, v=3 * table.a).to_csv(tmp_path / "second.csv", index=False)
    expected = next_stage(load_study(path), folder, [tmp_path / "second.csv"])
    path.write_text(lenient)
    assert len(load_study(path).ensemble) == 5
    assert next_stage(load_study(path), folder).predictions == expected.predictions
