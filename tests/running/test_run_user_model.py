import json
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest

from kalmanac import KalmanacError, calibrate, load_study
from kalmanac.manual_runs.first_sample import first_sample
from kalmanac.manual_runs.stages import next_stage

MODEL = """
import csv, os, sys, time

def run(p):
    with open("calls.txt", "a") as log:
        log.write("x")
    print("chatter")
    return {"u": p["a"] ** 2 + p["b"], "v": p["a"] * p["b"]}

def flaky(p):
    if not os.path.exists("crashed"):
        open("crashed", "w").close()
        os._exit(1)
    if not os.path.exists("hung"):
        open("hung", "w").close()
        time.sleep(60)
    return run(p)

if __name__ == "__main__":
    (row,) = csv.DictReader(open(sys.argv[1]))
    result = run({"a": float(row["a"]), "b": float(sys.argv[3])})
    open(sys.argv[2], "w").write("v,u\\n{v!r},{u!r}\\n".format(**result))
"""
STUDY = """format = 1
[parameters]
file = "runs.csv"
id = "id"
bounds = { a = [0, 2], b = [0.1, 10] }
log = ["b"]
[[outputs]]
file = "out.csv"
[[observations]]
file = "seen.csv"
"""
COMMAND = 'command = ["{python}", "model.py", "{parameters}", "{output}", "{b}"]'


def run_by_hand(table, path):
    runs = pd.read_csv(table, dtype=str).map(literal_eval)
    pd.DataFrame({"id": runs.id, "u": runs.a**2 + runs.b, "v": runs.a * runs.b})[::-1].to_csv(
        path, index=False
    )
    return path


@pytest.fixture
def study(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(STUDY)
    table, text = first_sample(path, 10, seed=0)
    table.write_text(text)
    run_by_hand(table, tmp_path / "out.csv")
    (tmp_path / "seen.csv").write_text("name,value,sd\nu,2.5,0.3\nv,1.4,0.3\n")
    (tmp_path / "model.py").write_text(MODEL)

    def with_model(keys=""):
        path.write_text(STUDY + f"[model]\n{keys}" * bool(keys))
        return load_study(path)

    return with_model


def test_the_first_design_is_a_latin_hypercube_on_each_parameters_own_scale(study):
    a, b = study().ensemble.parameters.T
    np.testing.assert_allclose(np.sort(a), np.arange(0.1, 2, 0.2))
    np.testing.assert_allclose(np.sort(np.log10(b)), np.arange(-0.9, 1, 0.2))


def test_by_hand_function_and_command_all_give_one_answer(study, tmp_path):
    folder = tmp_path / "stages"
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


def test_runs_that_crash_or_overrun_are_dropped_and_reported(study):
    result = calibrate(study('function = "model.py:flaky"\ntimeout = 3\nworkers = 1'), stages=2)
    assert result.member_ids == tuple(map(str, range(3, 11)))
    assert "2 runs of the model failed: its process crashed, it took over 3 s." in result.warnings


def test_finished_runs_are_kept_across_an_interruption(study, tmp_path):
    def interrupt(fraction):
        if len(list(tmp_path.glob("kalmanac_runs/*/done.json"))) >= 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(study(COMMAND + "\nworkers = 1"), stages=3, progress=interrupt)
    kept = len(list(tmp_path.glob("kalmanac_runs/*/done.json")))
    (tmp_path / "calls.txt").unlink()
    calibrate(study(COMMAND), stages=3)
    assert len((tmp_path / "calls.txt").read_text()) == 20 - kept <= 16


def test_a_model_that_never_works_says_why(study):
    with pytest.raises(KalmanacError, match="KeyError: 'absent'"):
        calibrate(study('function = "model.py:absent"'), stages=2)


def test_a_dask_cluster_gives_the_local_answer(study):
    from distributed import LocalCluster

    local = calibrate(study('function = "model.py:run"'), stages=2)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        keys = (
            'function = "model.py:run"\ncache = "on_dask"\nscheduler = '
            f'"{cluster.scheduler_address}"'
        )
        np.testing.assert_array_equal(calibrate(study(keys), stages=2).members, local.members)
