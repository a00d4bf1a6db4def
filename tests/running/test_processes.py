"""However a batch ends, it leaves no process behind, and what has finished still counts."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from kalmanac import KalmanacError, calibrate, run_ensemble
from model_studies import write_model_study

pytestmark = pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs Linux's /proc")

# One child stays in the run's group, and one leaves it as mpirun's ranks do.
SPAWNS = """
import os, subprocess, sys, time
def spawn():
    children = [subprocess.Popen(["sleep", "60"], start_new_session=apart) for apart in (0, 1)]
    with open({pids!r}, "a") as file:
        print(os.getpid(), *(child.pid for child in children), file=file)
def hangs(p):
    spawn()
    time.sleep(60)
if __name__ == "__main__":
    spawn()
    time.sleep(float(sys.argv[1]))
    open(sys.argv[2], "w").write(f"u,v\\n{{sys.argv[3]}},{{sys.argv[4]}}\\n")
"""
# Heat spreads from a source along a bar. The scheme is explicit, so it fails for large kappa.
SOLVER = """
import os, re, sys, time
import netCDF4
pairs = re.findall(r"(\\w+) = ([^,\\s]+)", open("heat.nml").read())
given = {name: float(value) for name, value in pairs}
open("partial.tmp", "w").write(repr(given))
if os.path.exists(os.environ["GATE"]) and len(os.listdir(os.environ["GATE"])) >= 14:
    open(os.environ["PIDS"], "a").write(f"{os.getpid()}\\n")
    time.sleep(60)
heat = [0.0] * 7
for _ in range(int(given["steps"])):
    ends = [0, *heat, 0]
    heat = [h + given["kappa"] * (ends[i] - 2 * h + ends[i + 2]) for i, h in enumerate(heat)]
    heat[1] += given["source"]
if given["kappa"] > 0.47:
    sys.exit("CFL condition violated")
if int(given["source"] * 1e6) % 9 == 0:
    heat[3] = -9999.0
with netCDF4.Dataset("heat.nc", "w") as file:
    file.createDimension("x", 7)
    file.createVariable("x", "f8", "x")[:] = range(7, 0, -1)
    file.createVariable("T", "f8", "x")[:] = heat
if os.path.exists(os.environ["GATE"]):
    open(os.path.join(os.environ["GATE"], str(os.getpid())), "w").close()
"""
HEAT_STUDY = """format = 1
[parameters]
bounds = { kappa = [0.1, 0.5], source = [1, 3.1234567] }
[[outputs]]
variable = "T"
[[observations]]
file = "seen.csv"
[calibration]
stages = 3
[model]
command = ["{python}", "solver.py"]
templates = { "heat.nml" = "heat.template" }
outputs = ["heat.nc"]
runs = 12
"""


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def eventually(is_so):
    """Far longer than it takes, and shorter than the minute for which the models sleep."""
    deadline = time.monotonic() + 45
    while not is_so() and time.monotonic() < deadline:
        time.sleep(0.02)
    return is_so()


def start_calibrating(folder):
    code = "from kalmanac_app.cli import main; main(['calibrate', 'study.toml', '--stages', '3'])"
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, stdout=subprocess.DEVNULL)


def kill_once_running(process, pids, how, lines=2):
    try:
        assert eventually(lambda: pids.exists() and len(pids.read_text().splitlines()) >= lines)
    finally:
        process.send_signal(how)
        process.wait()
    assert_none_left(pids)


def assert_none_left(pids):
    assert pids.read_text().split()
    assert eventually(lambda: not any(map(is_alive, pids.read_text().split())))


@pytest.fixture
def spawning(tmp_path):
    (tmp_path / "spawns.py").write_text(SPAWNS.format(pids=str(tmp_path / "pids")))
    return write_model_study(tmp_path)


def command(seconds):
    return f'command = ["{{python}}", "spawns.py", "{seconds}", "{{output}}", "{{a}}", "{{b}}"]\n'


@pytest.mark.parametrize(
    ("how", "keys"),
    [
        (signal.SIGTERM, command(60)),
        (signal.SIGHUP, 'function = "spawns.py:hangs"\n'),
        (signal.SIGKILL, command(60)),
    ],
)
def test_killing_kalmanac_stops_the_runs_and_their_children(spawning, tmp_path, how, keys):
    spawning(keys + "workers = 2")
    kill_once_running(process := start_calibrating(tmp_path), tmp_path / "pids", how)
    assert process.returncode == -how
    runs = [line.split()[0] for line in (tmp_path / "pids").read_text().splitlines()]
    assert how == signal.SIGKILL or not any(Path(f"/proc/{pid}").exists() for pid in runs)
    assert eventually(lambda: not list(tmp_path.glob("kalmanac_runs/.*")))


def test_a_time_limit_stops_a_runs_children_too(spawning, tmp_path):
    with pytest.raises(KalmanacError, match="took over 2 s"):
        calibrate(spawning(command(60) + "timeout = 2\nworkers = 10"), stages=2)
    assert_none_left(tmp_path / "pids")


def test_what_a_successful_run_left_running_is_stopped(spawning, tmp_path):
    assert calibrate(spawning(command(0)), stages=2).stage_runs == (10, 10)
    assert_none_left(tmp_path / "pids")


def write_heat_study(folder, keys):
    folder.mkdir()
    (folder / "solver.py").write_text(SOLVER)
    (folder / "heat.template").write_text(
        "&heat\n kappa = {kappa},\n source = {source},\n steps = 30\n/\n"
    )
    (folder / "seen.csv").write_text("x,value,sd\n6,9.5,0.5\n3,3,0.5\n")
    (folder / "study.toml").write_text(HEAT_STUDY + keys)
    return folder / "study.toml"


def test_a_solver_that_fails_and_is_killed_midway_ends_as_an_undisturbed_serial_run(
    tmp_path, monkeypatch
):
    from distributed import LocalCluster

    gate, pids = tmp_path / "gate", tmp_path / "pids"
    monkeypatch.setenv("GATE", str(gate))
    monkeypatch.setenv("PIDS", str(pids))
    serial = calibrate(run_ensemble(write_heat_study(tmp_path / "serial", "workers = 1")))
    assert 12 > serial.stage_runs[0] > serial.stage_runs[-1]
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        for name, keys in {
            "local": "workers = 3",
            "dask": f'scheduler = "{cluster.scheduler_address}"',
        }.items():
            path = write_heat_study(tmp_path / name, keys)
            gate.mkdir()
            kill_once_running(start_calibrating(path.parent), pids, signal.SIGTERM)
            gate.rename(path.parent.with_suffix(".gate"))
            pids.unlink()
            done = {file: file.stat().st_mtime_ns for file in path.parent.glob("*/*/done.json")}
            assert any("stage 2" in json.loads(file.read_text())["label"] for file in done)
            resumed = calibrate(run_ensemble(path))
            np.testing.assert_array_equal(resumed.members, serial.members)
            np.testing.assert_array_equal(resumed.validated.covariance, serial.validated.covariance)
            assert resumed.member_ids == serial.member_ids
            assert (
                sum(file.exists() and file.stat().st_mtime_ns == at for file, at in done.items())
                >= 11
            )
