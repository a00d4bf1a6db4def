import os

import numpy as np
import pytest

from kalmanac import KalmanacError, calibrate, run_stages
from kalmanac.examples import ice_sheet
from keyed_studies import study_of
from model_studies import COMMAND, write_model_study
from studies import ICE_SHEET


@pytest.fixture
def study(tmp_path):
    return write_model_study(tmp_path)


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


def test_a_dask_cluster_makes_the_runs_and_gives_the_local_answer(study, tmp_path):
    from distributed import LocalCluster

    local = calibrate(study('function = "model.py:traced"'), stages=2)
    assert {path.suffix for path in tmp_path.glob("parent.*")} == {f".{os.getpid()}"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        keys = (
            'function = "model.py:traced"\ncache = "on_dask"\nscheduler = '
            f'"{cluster.scheduler_address}"'
        )
        np.testing.assert_array_equal(calibrate(study(keys), stages=2).members, local.members)
        workers = {f".{worker.pid}" for worker in cluster.workers.values()}
    assert workers & {path.suffix for path in tmp_path.glob("parent.*")}


@pytest.mark.parametrize("workers", [1, 3])
def test_workers_is_the_number_of_processes(study, tmp_path, workers):
    (tmp_path / "expected.txt").write_text(str(workers))
    calibrate(study(f'function = "model.py:together"\nworkers = {workers}'), stages=2)
    assert len(list(tmp_path.glob("process.*"))) == workers


def test_cache_names_the_folder_that_keeps_finished_runs(study, tmp_path):
    for _ in range(2):
        calibrate(study('function = "model.py:run"\ncache = "kept"'), stages=2)
    assert len(list(tmp_path.glob("kept/*/done.json"))) == 10
    assert len((tmp_path / "calls.txt").read_text()) == 10
    assert not (tmp_path / "kalmanac_runs").exists()


def test_simulator_names_the_built_in_model_that_runs_between_stages(tmp_path):
    study = study_of(
        tmp_path,
        parameters={"file": str(ICE_SHEET / "parameters.csv"), "id": "id"},
        outputs=[{"file": str(ICE_SHEET / "smooth.nc"), "variable": "thickness"}],
        model={"simulator": "ice-sheet"},
    )
    found, valid = calibrate(study, stages=2, sampling="cells"), study.maps[0].geometry.valid
    data = found.observations

    def model(theta):
        return ice_sheet.run(theta, weather=0, seed=0, forecast=False)[0][:, valid]

    *_, last = run_stages(found.runs, data.values, data.error, model=model, operator=data.operator)
    np.testing.assert_allclose(found.members, last.update.parameters, rtol=1e-10)
