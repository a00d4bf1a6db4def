"""The pages, the terminal and the reports say the same, and it is true."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Geod

from kalmanac import calibrate, load_study, plan_sites
from kalmanac.calibration.quoted import Quoted
from kalmanac.examples.catalogue import load_example
from kalmanac.planning.alternatives import site_worth
from kalmanac.planning.outlook import forecasts
from kalmanac.study.number_text import estimate
from kalmanac_app import PlanExplorer
from kalmanac_app.cli.terminal import show_calibration, show_plan
from kalmanac_app.pages.calibrate import keeping, wording
from kalmanac_app.pages.calibrate.sheets import sheet_of
from kalmanac_app.pages.exports import about_long_labels
from kalmanac_app.pages.plan.wording import page_notes
from kalmanac_app.pages.ranking import output_on_show
from kalmanac_app.plots.outlook import calibrated_forecast
from kalmanac_app.plots.plan_captions import what_a_nat_is
from kalmanac_app.plots.planning import mean_map
from kalmanac_app.reports.calibration import calibration_report
from kalmanac_app.reports.plan import plan_report
from pages import frame_of, layer_of, unsolved, words
from studies import write_map_study

pytestmark = pytest.mark.usefixtures("blank_figures")
ICE, GREENLAND = load_example("ice-sheet"), load_example("greenland")
QUICK = {"restarts": 0, "sites": 2, "validation": False}


def test_a_plan_for_one_parameter_gives_that_parameters_gain(capsys):
    name, label = ICE.parameters[1].name, ICE.parameters[1].label
    plan = plan_sites(ICE, goal="parameters", goal_parameters=[name], **QUICK)
    nats = np.log(plan.free.prior.sd[1] / plan.free.after.sd[1])
    show_plan(plan)
    shown, report = capsys.readouterr().out, words(plan_report(plan))
    assert f"Gain for the goal: {nats:.2f} nats." in shown and "Information gain" not in shown
    for text in (shown, report):
        assert f"Each nat shrinks the error of {label} 2.7 times" in text
    assert f"minimise the width of the posterior of {label}, with the others as" in report


def test_the_trace_goals_caption_gives_the_fall_in_the_typical_error():
    plan = plan_sites(ICE, goal="trace", **QUICK)
    typical = np.sqrt(np.mean((plan.free.after.sd / plan.free.prior.sd) ** 2))
    assert plan.goal_gains(plan.measured) == pytest.approx(-2 * np.log(typical))
    assert what_a_nat_is(plan) == "Every 2 nats shrink the parameters' typical error 2.7 times"


def test_the_gain_tab_speaks_only_of_the_chosen_parameters():
    one, two = GREENLAND.parameters[:2]
    page = unsolved(PlanExplorer, GREENLAND, restarts=0, route_length=None, base_camp=None, sites=2)
    frame = frame_of(page, True, goal="parameters", goal_parameters=[one.name, two.name])
    caption = frame.cards["detail"].body.caption
    assert f"region of {one.label} and {two.label}" in caption
    assert "every chosen parameter" in caption


@pytest.mark.parametrize("sites", [3, 5, 8])
def test_the_sites_needed_are_the_same_range_beside_any_plan(sites):
    caption = frame_of(unsolved(PlanExplorer, ICE), True, sites=sites).cards["detail"].body.caption
    assert caption.endswith("by 50%: 3 to 6 sites, as a check on 20 runs is rough")


def test_a_model_error_names_its_quantity_and_those_that_are_taken_to_be_perfect():
    page = unsolved(PlanExplorer, GREENLAND, restarts=0, detail="error")
    frame = frame_of(page, model_error=0.3)
    assert frame.headline.endswith(
        "100% (a factor of 2) in invented surface speed, but for none in invented ice thickness."
    )
    curve = frame.cards["detail"].body
    assert re.search(
        "in invented surface speed and .* m in invented ice thickness would halve", curve.caption
    )
    alone = frame_of(page, model_error=0.3, also_measure=[])
    assert alone.headline.endswith("allows for a model error of about 100% (a factor of 2).")


def test_the_plotted_pair_is_the_headlines(reference_data):
    study = load_study(reference_data / "pism-greenland" / "design.toml")
    page = unsolved(PlanExplorer, study, detail="sites")
    frame_of(page)
    for frame in (settled := frame_of(page, True), frame_of(page)):
        ellipses = frame.cards["result"].body
        assert f"{ellipses.x.label} by" in settled.headline
        assert f"{ellipses.y.label} by" in settled.headline


def test_a_report_says_how_earlier_observations_are_taken(reference_data):
    study = load_study(reference_data / "pism-greenland" / "calibrate.toml")
    report = words(plan_report(plan_sites(study, **QUICK)))
    (share,) = calibrate(study).setup.discrepancy.values()
    assert f"a random error of {share**0.5:.0f} times their stated error is added" in report
    assert re.search(r"a model error of about \d+% to \d+%, depending on the site", report)
    assert "the plan is the level line" in report and "Over the whole map its sd" in report
    assert "[calibration]" not in report and "in the logarithm, or about 5%" in report


def test_a_reports_summary_gives_more_parameters_than_the_headline():
    result = calibrate(load_example("climate"))
    summary = words(calibration_report(result)).partition("90% intervals")[0]
    headline = wording.headline(result).striptags().partition("90% intervals")[0]
    assert (summary.count(" at "), headline.count(" at ")) == (4, 2)


def test_a_calibration_leads_with_the_forecast_that_its_study_plans_for():
    result = calibrate(GREENLAND, sampling="transect")
    low, high = result.validated.prediction_intervals["invented_sea_level"]
    finding = f"put invented sea-level rise at {low:.1f} to {high:.1f} cm and "
    assert finding in wording.headline(result).striptags()
    assert "The true parameters are" in wording.headline(result)
    assert wording.forecasts_in_words(result) == ""
    true = result.setup.truth.outputs[forecasts(GREENLAND)["invented_sea_level"]]
    row = sheet_of(result, "summary", None).split("<tr>")[2]
    _, validated, gaussian, _, last = re.findall("<td>(.*?)</td>", str(row))
    assert "sea-level" in row and float(last) == pytest.approx(true, abs=0.05)
    for cell, posterior in ((validated, result.validated), (gaussian, result)):
        assert cell == estimate(*posterior.predictions["invented_sea_level"])
    assert "volume" in wording.forecasts_in_words(calibrate(ICE))


def test_an_answer_that_is_kept_before_its_check_says_so():
    checked = calibrate(ICE, sampling="transect")
    for old, name in ((checked, "Kept"), (replace(checked, validated=None), "Kept, not checked")):
        kept = keeping.ghost(old, checked)
        assert kept.style(1).label.startswith(f"{name}:")
        summary = sheet_of(checked, "summary", kept)
        assert f">{name}</th>" in summary and ">Ensemble</th>" not in summary
        assert "The table leaves out Ensemble" in summary


def test_a_kept_forecast_is_drawn_with_the_interval_that_was_quoted():
    old, new = calibrate(ICE, sampling="transect"), calibrate(ICE)
    (name, figure), *_ = Quoted(old).varying_forecasts.items()
    ghost = layer_of(calibrated_forecast(new, name, keeping.ghost(old, new)), "Kept").data
    share = np.cumsum(ghost["y"]) - ghost["y"] / 2
    ends = np.interp([0.05, 0.95], share / ghost["y"].sum(), ghost["x"])
    np.testing.assert_allclose(ends, figure.interval, atol=0.01 * np.ptp(ends))


@pytest.mark.parametrize(
    ("label", "is_said"),
    [("speed", False), ("speed of the ice at its surface, in the horizontal", True)],
)
def test_export_says_how_to_shorten_a_long_name(label, is_said):
    remarks = about_long_labels([replace(ICE.maps[0], label=label)])
    assert [label in one.words and "Call it" in one.words for one in remarks] == [True] * is_said


@pytest.mark.parametrize("sheet", ["summary", "outputs"])
def test_a_kept_forecast_is_in_the_tables(sheet):
    study = load_example("greenland")
    old, new = (calibrate(study, error_scale=scale) for scale in (1, 20))
    figure = Quoted(old).forecasts[Quoted(old).planned_for[0]]
    for kept in (None, keeping.ghost(old, new)):
        assert (estimate(figure.mean, figure.sd) in sheet_of(new, sheet, kept)) == bool(kept)


def test_a_kept_answer_names_the_operator_that_was_the_default():
    kept = keeping.ghost(calibrate(ICE), calibrate(ICE, sampling="cells", points=[[9, 9]]))
    assert kept.style(1).label == "Kept: the planned sites"


def test_sites_that_tell_nothing_are_not_said_to_narrow_a_forecast():
    keys = {"restarts": 0, "route_length": None, "base_camp": None, "also_measure": []}
    plan = plan_sites(GREENLAND, sd=1, sites=2, **keys)
    before, after = (plan.outlook.half_widths[key][0] for key in plan.outlook.before_and_after)
    assert after > 0.9 * before
    verb = "hardly" if after < before else "not"
    assert (
        f"would {verb} narrow the 90% interval of invented sea-level rise (± 2.4 cm now, "
        f"± {after:.1f} cm after)" in words(plan_report(plan))
    )


def test_one_price_for_every_site_is_shown_and_leaves_the_gain_by_their_number():
    design = ICE.spec.design.changed(budget=3000, cost_per_site=500, pinned=[[3.5, 4.5]], **QUICK)
    page = unsolved(PlanExplorer, replace(ICE, spec=ICE.spec.changed(design=design)))
    budget = next(control for control in page.controls() if control.key == "budget")
    assert budget.show(3000) == "3,000" and budget.help.startswith("A site costs 500,")
    assert frame_of(page).cards["detail"].body.x.label == "number of sites"
    assert frame_of(page, detail="sites").cards["detail"].body.count("(pinned)") == 1


def test_a_report_says_that_a_taper_far_beyond_the_map_hardly_damps():
    for taper in (20, 2000):
        report = words(calibration_report(calibrate(ICE, sampling="cells", taper=taper)))
        assert ("hardly damped" in report) == (taper == 2000) != ("damped as chance" in report)


@pytest.mark.parametrize(("gap", "is_said"), [(1, True), (20, False)])
def test_a_report_doubts_that_close_sites_have_independent_model_errors(gap, is_said):
    keys = QUICK | {"pinned": [[5.5, 10.5], [5.5 + gap, 10.5]], "model_error": 2}
    report = plan_report(plan_sites(ICE, **keys))
    assert (
        "taken to be independent." in report
        and ("is stated. That is true of sites 1 and 2." in report) == is_said
    )


def test_a_report_explains_its_budget():
    keys = {
        "route_length": None,
        "restarts": 0,
        "own_sites": [GREENLAND.maps[0].geometry.points[9].tolist()],
    }
    plan = plan_sites(GREENLAND, sites=3, budget=6, cost_per_distance=2e-6, **keys)
    summary, _, rest = words(plan_report(plan)).partition("Figure 1.")
    assert "may cost 6 in all. One costs 1, plus 1 for each 500 km from the camp." in rest
    assert "the curve" not in summary
    assert "held to no limit" in rest
    assert "±\N{NO-BREAK SPACE}2.4\N{NO-BREAK SPACE}cm" in plan_report(plan)
    assert mean_map(plan).caption.endswith("Each site also measures invented ice thickness")
    assert any("own_sites" in note for note in plan.warnings)
    assert not any("own_sites" in note for note in page_notes(plan))


def test_a_report_names_both_the_stations_and_the_observations_built_on(tmp_path):
    study = load_study(write_map_study(tmp_path, observed=np.array([[10, 10], [20, 20]])))
    plan = plan_sites(study, after_observations=True, existing=[[35, 5]], **QUICK)
    report = words(plan_report(plan))
    assert "builds on 1 existing station." in report and "on the study's 2 observations." in report


def test_a_plan_shows_the_taper_that_its_search_used(capsys):
    plan = plan_sites(ICE, goal="forecast", taper="auto", **QUICK)
    plan = replace(plan, is_direct=True)
    untapered = plan_sites(ICE, goal="forecast", taper="none", **QUICK).campaign.direct
    plan = replace(plan, campaign=replace(plan.campaign, direct=untapered))
    assert plan.taper_range
    show_plan(plan)
    assert capsys.readouterr().out.splitlines()[1].endswith("no taper")
    assert "damped as chance" not in words(plan_report(plan))


def test_a_calibrations_taper_has_its_units_everywhere(capsys):
    result = calibrate(ICE, taper=40, sampling="transect", compare="bootstrap")
    show_calibration(result)
    shown = capsys.readouterr().out
    assert "taper range 40 km" in shown and "Bootstrap means" in shown
    other = replace(result, settings=result.settings.changed(taper="none"))
    assert keeping.ghost(result, other).difference == "taper range 40 km"
    assert "to 37% at about 40 km" in words(calibration_report(result))


def test_the_terminal_and_the_page_give_the_same_discrepancy(capsys):
    result = calibrate(ICE, sampling="transect")
    output = ICE.maps[0]
    result = replace(result, setup=replace(result.setup, discrepancy={output.name: 150.0**2}))
    show_calibration(result)
    assert f"in stated errors: {output.short_label} 150." in capsys.readouterr().out
    assert "150 ×" in sheet_of(result, "summary", None)


def test_the_terminal_needs_neither_controls_nor_maps():
    code = "import sys, kalmanac_app.cli.terminal; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"kalmanac_app.pages.controls", "kalmanac_app.plots.maps"} & {*loaded}


@pytest.mark.parametrize(("name", "is_used"), [("ice-sheet", False), ("ice-sheet-smooth", True)])
def test_the_headline_credits_stages_only_if_its_figures_use_them(name, is_used):
    one, two = (
        calibrate(load_example(name), sampling="transect", stages=count, rerun="emulator")
        for count in (1, 2)
    )
    assert np.allclose(one.validated.mean, two.validated.mean) != is_used
    assert ("An emulator stands in" in wording.headline(two)) == is_used
    assert ("One update did as well" in wording.headline(two)) != is_used


def test_a_report_enlarges_a_short_route_and_gives_each_trips_length():
    keys = {"route_length": 700, "trips": 2, "fallback_distance": 240e3}
    plan = plan_sites(GREENLAND, restarts=0, validation=False, **keys)
    report, (first, second) = words(plan_report(plan)), (legs.sum() for legs in plan.route.legs)
    assert "Figure 2. The route, enlarged" in report and "TripSite" in report
    assert "sites at least 200 km apart on the map, by air" in report
    gaps = [
        Geod(ellps="WGS84").inv(*plan.grid.lon_lat[[worth.fallback, cell]].ravel())[2]
        for worth, cell in zip(site_worth(plan), plan.cells, strict=True)
        if worth.fallback is not None
    ]
    assert f"{max(gaps) / 1000:.3g} km from its site on Earth." in report
    assert max(gaps) > 3 * plan.grid.spacing
    assert f"The trips are of {first:.0f} km and {second:.0f} km." in report


@pytest.mark.parametrize("travel", ["air", "ground"])
def test_a_report_says_what_ground_legs_avoid(travel):
    plan = plan_sites(ICE, base_camp=[3.5, 4.5], route_length=40, travel=travel, **QUICK)
    assert ("slopes or crevasses" in plan_report(plan)) == (travel == "ground")


def test_a_report_names_the_sites_that_would_be_missed_least_and_most():
    plan = plan_sites(ICE, restarts=0, validation=False)
    left = [plan.problem.information_gain(np.delete(plan.cells, site)) for site in range(5)]
    losses, report = plan.information_gain - np.array(left), words(plan_report(plan))
    assert re.search(
        rf"lost \({losses.min():.2f} nats\) without site [\d, or]*{losses.argmin() + 1}", report
    )
    assert f"most ({losses.max():.2f} nats) without site {losses.argmax() + 1}." in report


def test_a_calibration_opens_on_the_field_that_its_headline_doubts():
    result = calibrate(load_example("climate"))
    assert f"misses the patterns of {output_on_show(result).label} by" in wording.headline(result)


def test_the_terminal_says_which_label_is_which_name(capsys):
    study = load_example("cosmology")
    show_calibration(calibrate(study))
    shown = " ".join(capsys.readouterr().out.split())
    assert f"{study.parameters[-1].name} is {study.parameters[-1].label}" in shown


def test_averages_over_regions_are_not_called_observations():
    assert wording.headline(calibrate(ICE, sampling="regions")).startswith(
        "4 synthetic region averages"
    )
