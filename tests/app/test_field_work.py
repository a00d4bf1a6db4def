"""What the page and the report say of the readings that a team brought home."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from kalmanac import calibrate, load_study, plan_sites
from kalmanac.calibration.leverage import resting_on_one
from kalmanac.calibration.quoted import Quoted
from kalmanac.examples.catalogue import load_example
from kalmanac.export.field_sheet import field_sheet
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from kalmanac_app import CalibrationExplorer
from kalmanac_app.cli.terminal import show_calibration
from kalmanac_app.pages.calibrate import wording
from kalmanac_app.pages.plan.wording import headline as plan_headline
from kalmanac_app.pages.plan.wording import page_notes
from kalmanac_app.plots.planning import around_the_route, mean_map
from kalmanac_app.reports.calibration import calibration_report
from kalmanac_app.reports.plan import plan_report
from pages import frame_of, layer_of, words
from studies import plane, write_map_study

ICE = load_example("ice-sheet")
QUICK = {"restarts": 0, "sites": 2, "validation": False}


def with_a_slip(folder, slip):
    """An observed map, and a field sheet whose reading at site 2 is too high by `slip`."""
    path = write_map_study(folder, observed=np.random.default_rng(0).uniform(0, 40, (70, 2)))
    path.write_text(path.read_text().replace('variable = "h"', 'variable = "h"\nlabel = "height"'))
    study = load_study(path)
    plan = plan_sites(study, after_observations=False, model_error=0, **QUICK | {"sites": 4})
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    values = plane([1.4, 1.6], sheet.x, sheet.y) + slip * (sheet.site == 2)
    sheet.assign(value=values, sd=0.3).to_csv(folder / "back.csv", index=False)
    return with_observations(study, locate(folder, "back.csv"))


def test_a_reading_far_outside_the_runs_is_in_the_headline(tmp_path):
    plan = plan_sites(ICE, sites=10, restarts=0, validation=False, model_error=3)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    top = ICE.ensemble.outputs[:, plan.cells[0]].max()
    for first, is_said in ((top + 8, True), (sheet.expected[0], False)):
        values = [first, *sheet.expected[1:]]
        sheet.assign(value=values, sd=1).to_csv(tmp_path / "back.csv", index=False)
        result = calibrate(with_observations(ICE, locate(tmp_path, "back.csv")), taper="none")
        assert ("at site 1 lies well outside all the runs" in wording.headline(result)) == is_said


def test_readings_of_one_quantity_outside_the_runs_are_named_together(tmp_path):
    plan = plan_sites(ICE, sites=10, restarts=0, validation=False, model_error=3)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    values = sheet.expected.mask(sheet.site <= 2, ICE.ensemble.outputs[:, plan.cells].max(0) + 8)
    sheet.assign(value=values, sd=1).to_csv(tmp_path / "back.csv", index=False)
    result = calibrate(with_observations(ICE, locate(tmp_path, "back.csv")), taper="none")
    assert "at site 1 and site 2 lie well outside all the runs" in wording.headline(result)


@pytest.mark.parametrize("slip", [0, 200])
def test_the_next_plan_repeats_the_calibrations_doubts(tmp_path, blank_figures, slip):
    study = with_a_slip(tmp_path, slip)
    plan = plan_sites(study, **QUICK)
    summary = words(plan_report(plan)).partition("Figure 1")[0]
    assert ("the calibration so far is in doubt" in plan_headline(plan, False)) == bool(slip)
    for text in (summary, " ".join(page_notes(plan))):
        said = "height at site 2 is at odds with the rest. That is by the earlier field sheet"
        assert (said in text) == bool(slip)
    assert "Check the" not in summary
    assert ("Quote nothing here" in calibration_report(calibrate(study))) == bool(slip)


@pytest.mark.parametrize(("truth", "is_said"), [([1.4, 1.6], False), ([1.4, 2.2], True)])
def test_a_plan_says_if_it_builds_on_an_estimate_beyond_the_runs(tmp_path, truth, is_said):
    study = load_study(write_map_study(tmp_path))
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **QUICK))))
    values = plane(truth, sheet.x, sheet.y)
    sheet.assign(value=values, sd=0.3).to_csv(tmp_path / "back.csv", index=False)
    plan = plan_sites(with_observations(study, locate(tmp_path, "back.csv")), **QUICK)
    said = f"The estimate of {study.parameters[1].label} lies well beyond all the runs."
    assert (said in " ".join(plan.warnings)) == is_said


@pytest.mark.parametrize("model_error", [0, 20])
def test_a_plan_does_not_quietly_trust_a_model_that_misses_the_data(tmp_path, model_error):
    path = write_map_study(tmp_path, observed=np.random.default_rng(0).uniform(0, 40, (8, 2)))
    field = pd.read_csv(tmp_path / "field.csv")
    field.assign(value=field.value + [25, -25] * 4).to_csv(tmp_path / "field.csv", index=False)
    path.write_text(path.read_text() + '[calibration]\ndiscrepancy = "estimate"\n')
    plan = plan_sites(load_study(path), model_error=model_error, **QUICK)
    assert ("misses earlier data by far" in plan_headline(plan, False)) == (not model_error)
    assert ("and so overrates them" in " ".join(plan.warnings)) == (not model_error)


def test_a_reports_table_of_readings_tells_their_own_error_from_the_models(tmp_path, blank_figures):
    plan = plan_sites(ICE, model_error=4, **QUICK)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    sheet.assign(value=sheet.expected, sd=3).to_csv(tmp_path / "back.csv", index=False)
    result = calibrate(with_observations(ICE, locate(tmp_path, "back.csv")), taper="none")
    assert (
        len(re.findall(r">3(?:.0+)?\sm</td><td[^>]*>5(?:.0+)?\sm<", calibration_report(result)))
        == 2
    )


def test_a_readings_own_error_is_given_as_it_was_written_on_a_log_scale(tmp_path, blank_figures):
    path = write_map_study(tmp_path)
    path.write_text(path.read_text() + 'transform = "log10"\nfloor = 1\nunits = "m"\n')
    study = load_study(path)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **QUICK))))
    sheet.assign(value=sheet.expected, sd=[1.5, 7.25]).to_csv(tmp_path / "back.csv", index=False)
    report = calibration_report(calibrate(with_observations(study, locate(tmp_path, "back.csv"))))
    assert re.findall(r">([\d.]+)\sm</td></tr>", report) == ["1.5", "7.25"]


def test_a_report_tells_a_sheets_sites_from_an_observed_map(tmp_path, blank_figures, monkeypatch):
    for module in ("fields", "fit"):
        monkeypatch.setattr(f"kalmanac_app.plots.{module}.MOST_MARKED", 5)
    path = write_map_study(tmp_path, observed=np.c_[np.arange(0, 51, 10), np.zeros(6)])
    path.write_text(path.read_text().replace('variable = "h"', 'variable = "h"\nlabel = "height"'))
    study = load_study(path)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **QUICK))))
    sheet.assign(value=sheet.expected + 50, sd=1).to_csv(tmp_path / "back.csv", index=False)
    result = calibrate(
        with_observations(study, locate(tmp_path, "back.csv")), discrepancy="estimate"
    )
    report = words(calibration_report(result))
    assert (
        "The readings of height at sites." in report and "sites that were also measured" in report
    )
    assert "only what must be added to that" not in report
    assert "times the rms stated error of the readings at sites" in report
    assert "height at sites" in report and " h at sites" not in report


@pytest.mark.parametrize("slip", [0, 8])
def test_a_slip_that_stays_among_the_runs_is_in_the_headline_beside_a_whole_map(tmp_path, slip):
    study = with_a_slip(tmp_path, slip)
    result = calibrate(study, discrepancy="estimate", taper="none")
    assert ("height at site 2 is at odds with the rest" in wording.headline(result)) == bool(slip)
    assert "not credible" not in wording.headline(result)


@pytest.mark.parametrize("more", [{}, {"site": ["A", "B"]}])
def test_a_report_gives_the_answer_without_the_field_sheet_too(tmp_path, blank_figures, more):
    path = write_map_study(tmp_path, observed=np.array([[10.0, 10], [40, 0]]))
    pd.read_csv(tmp_path / "field.csv").assign(**more).to_csv(tmp_path / "field.csv", index=False)
    study = load_study(path)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **QUICK | {"sites": 3}))))
    values = plane([1.4, 1.6], sheet.x, sheet.y).where(sheet.site != 3)
    added = {"site": 9, "x": 20, "y": 30, "value": plane([1.4, 1.6], 20, 30), "output": "h"}
    sheet = pd.concat([sheet.assign(value=values), pd.DataFrame([added])])
    sheet.assign(sd=0.3).to_csv(tmp_path / "back.csv", index=False)
    before = calibrate(study, error_scale=2)
    after = calibrate(with_observations(study, locate(tmp_path, "back.csv")), error_scale=2)
    assert "What the field work added" not in calibration_report(before)
    report = calibration_report(after)
    added = report.partition("What the field work added")[2].partition("</table>")[0]
    for old, new in zip(Quoted(before).parameters, Quoted(after).parameters, strict=True):
        assert f"<td>{old.span}</td><td>{new.span}</td>" in added
    widths = np.ptp([one.validated.intervals for one in (before, after)], axis=2)
    for name, fall in zip("ab", 1 - widths[1] / widths[0], strict=True):
        assert f" {name} by {fall:.0%}" in words(report).partition("field work's 3 readings")[2]
    low, high = np.quantile([plane(run, 20, 30) for run in study.ensemble.parameters], [0.05, 0.95])
    shown = re.search(r"<td>9</td><td>[^<]*</td><td>([\d.]+) to ([\d.]+)</td>", report).groups()
    assert shown == tuple(f"{end:.{len(shown[0].partition('.')[2])}f}" for end in (low, high))
    assert "The study leaves out 1 site with no value (site 3) from back.csv." in words(report)


def test_a_sheet_in_the_wrong_units_does_not_hide_behind_a_map_that_is_missed_by_more(tmp_path):
    rng = np.random.default_rng(0)
    path = write_map_study(tmp_path, observed=rng.uniform(0, 40, (70, 2)))
    field = pd.read_csv(tmp_path / "field.csv")
    field = field.assign(value=field.value + rng.standard_normal(70), sd=0.001)
    field.to_csv(tmp_path / "field.csv", index=False)
    study = load_study(path)
    plan = plan_sites(study, after_observations=False, model_error=0, **QUICK | {"sites": 5})
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    sheet.assign(value=sheet.expected / 365, sd=2).to_csv(tmp_path / "back.csv", index=False)
    study = with_observations(study, locate(tmp_path, "back.csv"))
    result = calibrate(study, discrepancy="estimate", taper="none")
    said = wording.headline(result)
    assert re.search(r"the stated error, and h at sites by \d+ times\.", said)
    assert "All 5 readings from the field lie well outside all the runs" in said
    assert any('times to "h at sites"' in check.finding for check in result.checks)


def test_the_summary_does_not_credit_the_field_work_with_what_a_map_held(tmp_path, blank_figures):
    study = load_study(
        write_map_study(tmp_path, observed=np.random.default_rng(0).uniform(0, 40, (500, 2)))
    )
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, model_error=0, **QUICK))))
    values = plane([1.4, 1.6], sheet.x, sheet.y)
    sheet.assign(value=values, sd=0.02).to_csv(tmp_path / "back.csv", index=False)
    study = with_observations(study, locate(tmp_path, "back.csv"))
    for eofs in (0, 2):
        report = words(calibration_report(calibrate(study, eofs=eofs, taper="none")))
        assert ("might have done much of that" in report) == bool(eofs)


def test_every_forecast_is_compared_with_and_without_the_field_sheet(tmp_path, blank_figures):
    path = write_map_study(tmp_path, observed=np.array([[10.0, 10], [40, 0]]))
    runs = pd.read_csv(tmp_path / "runs.csv")
    pd.DataFrame({"total": runs.a + runs.b, "gap": runs.a - runs.b}).to_csv(
        tmp_path / "later.csv", index=False
    )
    path.write_text(path.read_text() + '[[outputs]]\nfile = "later.csv"\n')
    study = load_study(path)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **QUICK))))
    sheet.assign(value=plane([1.4, 1.6], sheet.x, sheet.y), sd=0.3).to_csv(
        tmp_path / "back.csv", index=False
    )
    before, after = (
        calibrate(study),
        calibrate(with_observations(study, locate(tmp_path, "back.csv"))),
    )
    added = (
        calibration_report(after).partition("What the field work added")[2].partition("</table>")[0]
    )
    for name in ("total", "gap"):
        old, new = (Quoted(one).forecasts[name].span for one in (before, after))
        assert f"<td>{old}</td><td>{new}</td>" in added


def test_a_report_says_which_observations_are_not_chosen(tmp_path, blank_figures):
    study = load_study(write_map_study(tmp_path, observed=np.array([[10.0, 10], [40, 0]])))
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **QUICK | {"sites": 3}))))
    sheet.assign(value=sheet.expected, sd=1).to_csv(tmp_path / "back.csv", index=False)
    study = with_observations(study, locate(tmp_path, "back.csv"))
    assert "set aside" not in calibration_report(calibrate(study))
    report = words(calibration_report(calibrate(study, use=["h at sites"])))
    assert "uses 3 of the study's 5 observations, and the rest are set aside." in report
    assert "Those chosen are from “h at sites”." in report


@pytest.mark.parametrize(("b", "is_said"), [(1.5, False), (1.99, True)])
def test_an_estimate_that_rests_on_one_unusual_reading_is_queried(
    tmp_path, blank_figures, b, is_said
):
    study = load_study(write_map_study(tmp_path))
    plan = plan_sites(study, pinned=[[50, 0], [0, 40]], **QUICK)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    back = sheet.assign(value=plane([1.5, b], sheet.x, sheet.y), sd=0.2)
    results = []
    for lines in (back, back[back.y == 0]):
        lines.to_csv(tmp_path / "back.csv", index=False)
        later = with_observations(study, locate(tmp_path, "back.csv"))
        results.append(calibrate(later, taper="none"))
    whole, rest = (one.gaussian for one in results)
    moved = [
        name
        for name, gap, sd in zip("ab", whole.mean - rest.mean, whole.sd, strict=True)
        if abs(gap) > 1.645 * sd
    ]
    name = f"h at site {back.site[back.y > 0].item()}"
    assert "b" in moved or not is_said
    expected = {name: ["ab".index(one) for one in moved]} if is_said else {}
    assert resting_on_one(results[0].setup) == expected
    summary = words(calibration_report(results[0])).partition("Table 1")[0]
    assert (f"on the reading of {name}, which lies outside" in summary) == is_said


def test_the_page_and_the_terminal_say_what_the_field_work_added(tmp_path, capsys):
    study = with_a_slip(tmp_path, 0)
    before, after = (
        Quoted(calibrate(one, taper="none")).parameters
        for one in (load_study(tmp_path / "study.toml"), study)
    )
    fall = 1 - np.ptp(after[0].interval) / np.ptp(before[0].interval)
    assert fall > 0.1
    page = CalibrationExplorer(study, taper="none", report="field")
    assert "to see what it added…" in frame_of(page).cards["report"].body
    sheet = frame_of(page, settled=True).cards["report"].body
    assert f"<td>{before[0].span}</td><td>{after[0].span}</td>" in sheet
    show_calibration(page.answer.result)
    for text in (sheet, " ".join(capsys.readouterr().out.split())):
        assert "4 readings narrow the interval of" in text and f"a by {fall:.0%}" in text


def test_without_a_sheet_in_use_there_is_no_tab_on_the_field_work(tmp_path):
    study = with_a_slip(tmp_path, 0)
    others = study.observations.take(~study.observations.is_on_a_sheet).names
    page = CalibrationExplorer(study, taper="none", report="field", use=others)
    tabs = frame_of(page).cards["report"].heading
    assert tabs.chosen == "summary" and "field" not in tabs.names


def test_sites_are_in_the_order_of_their_numbers_whatever_that_of_their_visits(tmp_path):
    study = load_study(write_map_study(tmp_path))
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(study, **QUICK | {"sites": 3}))))
    sheet = sheet.assign(value=plane([1.4, 1.6], sheet.x, sheet.y), sd=0.3).iloc[[2, 0, 1]]
    sheet.to_csv(tmp_path / "back.csv", index=False)
    page = CalibrationExplorer(with_observations(study, locate(tmp_path, "back.csv")))
    (use,) = (one for one in page.controls() if one.key == "use")
    assert [*use.options.items()] == [(f"h at site {n}", f"Site {n}") for n in (1, 2, 3)]
    fit = frame_of(page, data="fit").cards["small"].body
    assert sorted(fit.x.ticks) == [(1, "1"), (2, "2"), (3, "3")]
    fitted = layer_of(fit, "fitted").data
    assert all(f"site {x:.0f}:" in tip for x, tip in zip(fitted["x"], fitted["tip"], strict=True))


@pytest.mark.parametrize(("far", "is_enlarged"), [([18, 18], True), ([28, 28], False)])
def test_sites_in_a_small_part_of_the_map_are_shown_enlarged(
    tmp_path, blank_figures, far, is_enlarged
):
    plan = plan_sites(ICE, pinned=[[15, 15] if is_enlarged else [2, 2], far], **QUICK)
    sheet = pd.read_csv(io.StringIO(field_sheet(plan)))
    sheet.assign(value=sheet.expected, sd=20).to_csv(tmp_path / "back.csv", index=False)
    report = calibration_report(calibrate(with_observations(ICE, locate(tmp_path, "back.csv"))))
    assert ("The sites that were measured, enlarged." in report) == is_enlarged


def test_a_later_plan_names_earlier_readings_and_only_where_they_are_in_sight(tmp_path):
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(ICE, pinned=[[2, 2], [3, 5]], **QUICK))))
    sheet.assign(value=sheet.expected, sd=20).to_csv(tmp_path / "back.csv", index=False)
    study = with_observations(ICE, locate(tmp_path, "back.csv"))
    plan = plan_sites(study, base_camp=[22, 22], route_length=8, **QUICK)
    for drawing, label in ((mean_map(plan), "Measured already"), (around_the_route(plan), "")):
        assert layer_of(drawing, "stations").style.label == label


def test_readings_with_like_errors_have_like_decimals(tmp_path, blank_figures):
    sheet = pd.read_csv(io.StringIO(field_sheet(plan_sites(ICE, **QUICK | {"sites": 5}))))
    values = sheet.expected.round() + np.array([0, 0.1, 0.25, 0, 0.5])
    sheet.assign(value=values, sd=1).to_csv(tmp_path / "back.csv", index=False)
    report = calibration_report(calibrate(with_observations(ICE, locate(tmp_path, "back.csv"))))
    rows = re.findall(r"<td>([\d.]+) to ([\d.]+) m</td><td>([\d.]+) m</td>", report)
    decimals = [
        {len(one.partition(".")[2]) for one in column} for column in zip(*rows, strict=True)
    ]
    assert len(rows) == 5 and len(decimals[0] | decimals[1]) == 1 and decimals[2] == {1}
