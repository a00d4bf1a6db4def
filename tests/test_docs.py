"""The manual's commands and examples run, and it names every key of the study file."""

import re
import shlex
import shutil
import warnings
from pathlib import Path

import pytest

from kalmanac import calibrate, load_study
from kalmanac.study import settings
from kalmanac_app.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "demo_data", tmp_path / "demo_data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name", [name for name, text in PAGES.items() if "\n    kalmanac " in text]
)
def test_every_command_succeeds(checkout, name):
    for line in re.findall(r"(?m)^    kalmanac (.+)", PAGES[name]):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line, comments=True))
        assert stopped.value.code == 0, line


def test_the_python_examples_run_and_their_results_display(checkout):
    import holoviews as hv

    names = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", PAGES["python.md"]):
        exec(block, names)
        with warnings.catch_warnings(action="ignore"):
            assert hv.render(names["layout"]).references()
    assert abs(names["result"].gaussian.mean - [0.6, 0.4]).max() < 0.1
    assert "θ1" in names["result"]._repr_html_()
    assert "validated" in names["plan"]._repr_html_()


def test_the_explorers_example_runs(checkout):
    names = {}
    exec(re.search(r"(?s)```python\n(.*?)```", PAGES["dashboard.md"])[1], names)
    assert len(names["explorer"].result.sites) == 4


def test_the_study_files_example_calibrates_the_template(checkout):
    path = Path("demo_data/template/study.toml")
    path.write_text(re.search(r"(?s)```toml\n(.*?)```", PAGES["study-file.md"])[1])
    assert len(calibrate(load_study(path)).members) == 12


def test_every_key_is_documented():
    sections = [
        kind
        for kind in vars(settings).values()
        if isinstance(kind, type) and issubclass(kind, settings.Section)
    ]
    text = " ".join(PAGES.values())
    assert [
        key for kind in sections for key in kind.model_fields if not re.search(rf"\b{key}\b", text)
    ] == []
