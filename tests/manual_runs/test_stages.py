import json

import numpy as np
import pytest

from kalmanac import KalmanacError, calibrate
from kalmanac.manual_runs.stages import next_stage
from model_studies import COMMAND, run_by_hand, write_model_study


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
