import csv
import json
import os
import re
import sys
import time
from types import SimpleNamespace
from unittest.mock import patch

import pandas as pd
import pytest

from kalmanac import plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.planning import search
from kalmanac.planning.rivals import EVEN, AlternativeDesign
from kalmanac_app.cli import main, terminal
from studies import CELLS, write_map_study, write_table_study


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def served(monkeypatch):
    calls = []
    server = SimpleNamespace(serve=lambda study, **options: calls.append((study, options)))
    monkeypatch.setitem(sys.modules, "kalmanac_app.server", server)
    return calls


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))


def test_the_bare_command_opens_the_examples(run, served):
    assert run().code == 0
    assert served == [(None, {"port": None, "open_browser": True, "hosts": []})]


def test_serve_passes_on_its_study_and_flags(run, served, tmp_path):
    assert run("serve", write_table_study(tmp_path), "--port", 8123, "--no-browser").code == 0
    ((study, options),) = served
    assert (study.title, options) == ("Table", {"port": 8123, "open_browser": False, "hosts": []})


def test_version_and_help_start_no_server(run, served):
    assert run("--version").out.startswith("kalmanac 0.")
    assert "calibrate" in run("--help").out
    assert not served


def test_json_is_alone_on_stdout_and_warnings_are_on_stderr(run, tmp_path):
    done = run("calibrate", write_table_study(tmp_path), "--json", "--taper", "auto")
    result = json.loads(done.out)
    assert (done.code, result["parameters"], result["runs_used"]) == (0, ["a"], 5)
    assert result["gaussian"]["mean"] == pytest.approx([0.25])
    assert result["predictions"]["v"] == pytest.approx({"mean": 0.75, "sd": 4.5**0.5})
    assert done.err.splitlines() == [f"Warning: {text}" for text in result["warnings"]] != []


def test_the_seed_decides_the_ensemble(run, tmp_path):
    path = write_table_study(tmp_path)
    first, again, other = (run("calibrate", path, "--json", "--seed", n).out for n in (1, 1, 2))
    assert first == again != other


def test_design_flags_override_the_studys_keys(run, tmp_path):
    path = write_map_study(tmp_path)
    plain = json.loads(run("design", path, "--json", "--taper", "none").out)
    flagged = json.loads(run("design", path, "--json", "--sites", 2, "--taper", 12.5).out)
    assert (len(plain["sites"]), plain["taper_range"]) == (3, None)
    assert (len(flagged["sites"]), flagged["taper_range"]) == (2, 12.5)


def test_tables_show_the_result_and_users_text_as_text(run, tmp_path):
    path = write_table_study(tmp_path, name="[/b] :smile:", title=r"[red]x\u001b[2J\u009b")
    out = run("calibrate", path).out
    for text in (r"[red]x\x1b[2J\x9b", "[/b] :smile:", "0.250 ± 0.707", "0.75 ± 2.12"):
        assert text in out
    assert "\x1b" not in out


def test_design_writes_its_sites(run, tmp_path):
    done = run("design", write_map_study(tmp_path), "--out", tmp_path / "new" / "out")
    result = json.loads((tmp_path / "new/out/result.json").read_text())
    assert result["format"] == 1
    assert f"{result['information_gain']:.2f} nats" in done.out
    sites = [[str(n), str(site["x"]), str(site["y"])] for n, site in enumerate(result["sites"], 1)]
    sheet = [["site", "x", "y", "value", "sd"], *([*site, "", ""] for site in sites)]
    assert [row[:5] for row in rows(tmp_path / "new/out/sites.csv")] == sheet
    assert "Validated" in (tmp_path / "new/out/report.html").read_text(encoding="utf-8")


def test_a_plan_that_is_written_for_a_team_says_if_simpler_sites_do_better(run, tmp_path):
    scores = [AlternativeDesign("This plan", (2,), (1,)), AlternativeDesign(EVEN, (1,), (3,))]
    with patch("kalmanac.planning.rivals._score_alternatives", return_value=scores):
        done = run("design", write_map_study(tmp_path), "--out", tmp_path / "out")
    assert "But simpler sites do better." in done.out


def test_the_posterior_file_holds_the_members_and_no_formula(run, tmp_path):
    path = write_table_study(tmp_path, name="=A1", ids=["@x", "-3", "+y", "-z", "t"])
    result = json.loads(run("calibrate", path, "--json", "--out", tmp_path).out)
    ids, values = zip(*rows(tmp_path / "posterior.csv"), strict=True)
    assert (ids, values[0]) == (("id", "'@x", "-3", "'+y", "'-z", "t"), "'=A1")
    assert sum(map(float, values[1:])) / 5 == pytest.approx(result["ensemble"]["mean"][0])


def test_an_input_file_is_never_overwritten(run, tmp_path):
    path = write_table_study(tmp_path, runs="posterior.csv")
    (tmp_path / "link").symlink_to(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.glob("*.*")}
    done = run("calibrate", path, "--out", tmp_path / "link")
    assert (done.code, done.out) == (2, "")
    assert "input files" in done.err
    assert {file: file.read_bytes() for file in tmp_path.glob("*.*")} == before


def test_a_full_disk_leaves_the_last_result_whole(run, tmp_path, monkeypatch):
    path, out, synced = write_table_study(tmp_path), tmp_path / "out", []
    run("calibrate", path, "--out", out)
    before = {file: file.read_bytes() for file in out.iterdir()}

    def fail_second(descriptor):
        synced.append(descriptor)
        if len(synced) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail_second)
    assert "No space left" in run("calibrate", path, "--out", out, "--seed", 1).err
    assert {file: file.read_bytes() for file in out.iterdir()} == before


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("calibrate", ["--stages", 2], "at least 6 runs"),
        ("calibrate", ["--stages", 0], "count from 1"),
        ("calibrate", ["--taper", "wide"], "range above zero"),
        ("calibrate", ["--taper", "nan"], "range above zero"),
        ("calibrate", ["--seed", -1], '"seed"'),
        ("design", ["--json"], "needs an output on a map"),
    ],
)
def test_bad_input_exits_2_with_one_line_naming_the_study(run, tmp_path, command, flags, message):
    done = run(command, write_table_study(tmp_path), *flags)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert done.err.count("study.toml") == 1


@pytest.mark.parametrize("command", ["serve", "calibrate", "design"])
def test_a_missing_study_exits_2(run, served, tmp_path, command):
    done = run(command, tmp_path / "absent.toml")
    assert done.code == 2
    assert "absent.toml" in done.err


def test_ctrl_c_exits_130_quietly(run, tmp_path, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "exchanged", interrupt)
    done = run("design", write_map_study(tmp_path))
    assert (done.code, done.out, done.err) == (130, "", "")


@pytest.mark.parametrize(
    ("on_terminal", "quiet", "shown"), [(True, 0, True), (True, 60, False), (False, 0, False)]
)
def test_a_bar_needs_a_terminal_and_a_slow_job(capsys, monkeypatch, on_terminal, quiet, shown):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    monkeypatch.setattr(terminal, "QUIET_SECONDS", quiet)
    with terminal.progress_bar("Searching") as progress:
        time.sleep(0.5)  # as when reading a file, which reports nothing
        progress(0.5)
    out, err = capsys.readouterr()
    assert (out, "Searching" in err) == ("", shown)


def test_the_terminal_gives_the_error_of_each_quantity_that_is_measured(capsys):
    terminal.show_plan(plan_sites(load_example("greenland"), restarts=0, validation=False))
    errors = "about 5% in invented surface speed and 20 m in invented ice thickness"
    assert f"measurement sd {errors}" in capsys.readouterr().out


def test_the_terminal_quotes_the_validated_posterior_and_a_plans_assumption(run, tmp_path):
    path = write_map_study(tmp_path)
    low, high = json.loads(run("calibrate", path, "--json").out)["validated"]["intervals"][0]
    printed = re.search(r"(?m)^ +a .* ([\d.]+) to ([\d.]+) ", run("calibrate", path).out)
    assert [*map(float, printed.groups())] == pytest.approx([low, high], rel=1e-3)
    assert "assumes a perfect model" in run("design", path).out
    path.write_text(path.read_text().replace("[design]", "[design]\nmodel_error = 2"))
    assert "allows for a model error of 2." in run("design", path).out


@pytest.mark.parametrize("label", ["speed", "speed of the ice at its surface, in the horizontal"])
def test_the_terminal_says_how_to_shorten_a_long_name_in_a_report(
    run, tmp_path, blank_figures, label
):
    path = write_map_study(tmp_path)
    path.write_text(f'{path.read_text()}label = "{label}"\n')
    assert "For a shorter name" not in run("design", path).err
    said = run("design", path, "--out", tmp_path / "plan").err
    assert ("For a shorter name" in said) == (label != "speed")


@pytest.mark.parametrize("value", [1, 90])
def test_the_terminal_does_not_say_to_quote_a_result_that_is_not_credible(run, tmp_path, value):
    path = write_map_study(tmp_path, observed=CELLS[7:11])
    field = pd.read_csv(tmp_path / "field.csv")
    field.assign(value=field.value + [value, -value] * 2).to_csv(
        tmp_path / "field.csv", index=False
    )
    path.write_text(path.read_text().replace('variable = "h"', 'variable = "h"\nlabel = "depth"'))
    out = run("calibrate", path).out
    assert "In sentences, h is depth." in out
    assert ("Quote nothing" in out) == ("Quote the" not in out) == (value > 1)


def test_the_terminal_queries_an_interval_beyond_the_runs(run, tmp_path):
    path = write_table_study(tmp_path)
    (tmp_path / "seen.csv").write_text("name,value,sd\nu,2.5,0.5\n")
    out = " ".join(run("calibrate", path).out.split())
    assert "The runs tried a from" in out and "The interval of v reaches beyond all the runs" in out
