"""On a page, the library's advice names controls and not a study file's keys."""

import ast
import re
from dataclasses import replace
from pathlib import Path

import pytest

import kalmanac
from kalmanac import KalmanacError, calibrate, plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac_app import PlanExplorer
from kalmanac_app.pages.advice import PHRASES, by_controls
from kalmanac_app.pages.calibrate.sheets import sheet_of
from pages import frame_of, unsolved

ICE, GREENLAND = load_example("ice-sheet"), load_example("greenland")
A_KEY = re.compile(r" = |\[design\]|\[calibration\]|[a-z]_[a-z]")


def test_every_phrase_is_one_that_the_library_still_uses():
    texts = "\n".join(
        node.value
        for path in Path(kalmanac.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    assert [phrase for phrase in PHRASES if phrase not in texts] == []


def test_a_checks_advice_names_controls():
    keys = {"sampling": "all", "taper": "none"}
    results = calibrate(ICE, **keys), calibrate(load_example("climate"), discrepancy="none")
    advice = " ".join(check.advice for result in results for check in result.checks)
    assert all(f"{key} = " in advice for key in ("stages", "compare", "discrepancy", "eofs"))
    assert " = " not in by_controls(advice).replace('transform = "log10" in the study', "")
    failing = replace(results[0].checks[0], passed=False, advice="Try stages = 2.")
    shown = sheet_of(replace(results[0], checks=(failing,)), "trust", None)
    assert "Try a stage count of 2." in shown


def test_a_plans_notes_name_controls():
    keys = {"sd": None, "model_error": 0.03, "route_length": None, "trips": 2, "goal": "parameters"}
    shown = frame_of(unsolved(PlanExplorer, GREENLAND), detail="notes", **keys).cards["detail"].body
    assert "The setting “base camp” has no effect" in shown and "“Measurement error”" in shown
    assert "Set its “Model error” if it is not" in shown
    assert not A_KEY.search(re.sub(r"invented_\w+", "", shown))


@pytest.mark.parametrize(
    "keys",
    [
        {"base_camp": "Summit"},
        {"route_length": 1},
        {"base_camp": None},
        {"base_camp": "60 N 60 W", "travel": "ground"},
    ],
)
def test_a_refused_route_names_controls(keys):
    with pytest.raises(KalmanacError, match=A_KEY) as refusal:
        plan_sites(GREENLAND, **keys)
    assert not A_KEY.search(by_controls(str(refusal.value)))


@pytest.mark.parametrize("camp", ["72.58 38.46", "72.58 N 38.46 W"])
def test_a_camp_that_reaches_nothing_is_queried_if_it_is_off_the_map(camp):
    with pytest.raises(KalmanacError, match="reaches no allowed site") as refusal:
        plan_sites(GREENLAND, base_camp=camp, route_length=1)
    assert ("off the map" in str(refusal.value)) == ("W" not in camp)


def test_a_spacing_is_advised_in_the_units_of_its_slider():
    advice = "Set min_spacing over 60,000 meters to keep them apart."
    assert by_controls(advice) == "Set “Minimum spacing” over 60 km to keep them apart."
