"""Runs find what lies beside the study, and never read what another run writes."""

import os
import time
from types import SimpleNamespace

import numpy as np
import pytest

from kalmanac import calibrate
from kalmanac.running import shared_files
from kalmanac.running.shared_files import SharedFiles
from model_studies import add_to_model, exact, write_model_study

THROUGH_A_FILE = """
def through_a_file(p):
    name = open("which.txt").read()
    with open(name, "r+" if os.path.exists(name) else "w") as file:
        file.write(f"{p['a']!r} {p['b']!r} ")
    time.sleep(0.05)
    return run(dict(zip("ab", map(float, open(name).read().split()[:2]))))
"""


@pytest.fixture
def folder(tmp_path):
    (made := tmp_path / "project" / "study").mkdir(parents=True)
    return made


def calibrated(folder, code, keys):
    study = write_model_study(folder)
    add_to_model(folder, code)
    return calibrate(study(keys), stages=2), calibrate(study(), model=exact, stages=2)


@pytest.mark.parametrize(
    ("name", "size"), [("input.txt", None), ("input.txt", 9), ("case/in", 9), ("large", 2_000_000)]
)
def test_parallel_runs_that_use_one_file_name_do_not_meet(folder, name, size):
    (folder / "which.txt").write_text(name)
    (folder / "case").mkdir()
    if size:
        (folder / name).write_text(" " * size)
    found, right = calibrated(
        folder, THROUGH_A_FILE, 'function = "model.py:through_a_file"\nworkers = 4'
    )
    np.testing.assert_array_equal(found.members, right.members)
    assert any("changed while the runs shared it" in note for note in found.notes) == (
        name == "large"
    )
    assert size != 9 or (folder / name).read_text() == " " * 9


def test_one_slow_look_does_not_end_the_watch_on_shared_files(tmp_path, monkeypatch):
    spec = SimpleNamespace(command=None)
    watch = SharedFiles(
        SimpleNamespace(sources=list, spec=spec, templates={}, folder=tmp_path, cache=None)
    )
    monkeypatch.setattr(
        shared_files, "time", SimpleNamespace(monotonic=iter([0, 5, 6, 6.01]).__next__)
    )
    for content in ("first", "second"):
        (tmp_path / "in").write_text(content)
        os.utime(tmp_path / "in", (time.time() + 9,) * 2)
        watch.look()
    assert watch.rewritten == {tmp_path / "in"}


@pytest.mark.parametrize("way", ["large folder", "above", "in full"])
def test_a_file_that_runs_share_after_all_is_warned_of(folder, way):
    name = {"large folder": "case/in", "above": "../solver/in", "in full": f"{folder}/in"}[way]
    (folder / name).parent.mkdir(exist_ok=True)
    for number in range(400 * (way == "large folder")):
        (folder / "case" / str(number)).touch()
    code = f"""
        def writes(p):
            with open({name!r}, "w") as file:
                file.write(str(p))
            time.sleep(0.2)
            return run(p)
        """
    found, _ = calibrated(folder, code, 'function = "model.py:writes"\nworkers = 2')
    warned = [note.split()[0] for note in found.notes if "was written over" in note]
    assert warned == [name.removeprefix(f"{folder}/")]
    assert calibrate(found.study, stages=2).notes == found.notes


def test_relative_paths_lead_where_they_did_and_what_a_run_writes_is_kept(folder):
    paths = [
        "small",
        "deep/er/file",
        ".hidden/file",
        "../beside",
        "../../far/file",
        "../study/small",
    ]
    for path in paths:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text("1")
    code = f"""
        AT_IMPORT = open("small").read()
        def reads(p):
            assert all(open(path).read() == AT_IMPORT for path in {paths})
            open("deep/diagnostics", "w").write("kept")
            open("../new", "w").close()
            return run(p)
        """
    found, right = calibrated(folder, code, 'function = "model.py:reads"')
    np.testing.assert_array_equal(found.members, right.members)
    left = [
        path.relative_to(work)
        for work in folder.glob("kalmanac_runs/*/work")
        for path in work.rglob("*")
    ]
    assert sorted(map(str, left)) == ["deep"] * 10 + ["deep/diagnostics"] * 10
    assert (folder.parent / "new").exists()
    assert not list(folder.glob("kalmanac_runs/.*"))


@pytest.mark.parametrize("is_shared", [False, True])
def test_shared_folder_has_the_runs_work_in_the_studys_own(folder, is_shared):
    code = "def marks(p): open('mark', 'w').close(); return run(p)"
    calibrated(
        folder, code, f'function = "model.py:marks"\nshared_folder = {str(is_shared).lower()}'
    )
    assert (folder / "mark").exists() == is_shared
