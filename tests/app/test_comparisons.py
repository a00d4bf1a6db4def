"""What the page and the report say of other plans."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

from kalmanac import plan_sites
from kalmanac.arrays import ignore_progress
from kalmanac.examples.catalogue import load_example
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.planning.alternatives import OtherLimits, gain_under_model_error
from kalmanac.planning.doubts import Doubts
from kalmanac.planning.rivals import (
    EVEN,
    AlternativeDesign,
    alternative_designs,
    compared_so_far,
    own_design,
)
from kalmanac.planning.yardstick import Yardstick
from kalmanac_app import PlanExplorer
from kalmanac_app.pages.plan import wording
from kalmanac_app.pages.plan.site_wording import about_rounding, sites_sheet
from kalmanac_app.plots import gains
from kalmanac_app.plots.model_error import model_error_curve
from kalmanac_app.plots.plan_captions import what_the_limit_buys
from kalmanac_app.reports.comparisons import dearest_sites, in_summary
from kalmanac_app.reports.plan import plan_report
from pages import frame_of, layer_of, unsolved

pytestmark = pytest.mark.usefixtures("blank_figures")
ICE = load_example("ice-sheet")
ROUTE = {"sites": 3, "restarts": 0, "base_camp": [15, 15], "route_length": 40}


@pytest.fixture(scope="module")
def for_parameters():
    return plan_sites(ICE, validation=False, **ROUTE)


@pytest.fixture(scope="module")
def for_forecast():
    return plan_sites(ICE, goal="forecast", **ROUTE)


def rivals(own, even):
    return [
        AlternativeDesign("This plan", (2,), (own,)),
        AlternativeDesign("Evenly spread", (1,), (even,)),
    ]


@pytest.mark.parametrize(
    ("own", "even", "ending"),
    [
        (1, 0.8, "Evenly spread sites would give about 80% as much information."),
        (-0.02, 0.03, "Evenly spread sites would tell more."),
        (1, 1.3, "do better than the proposed ones."),
    ],
)
def test_gains_are_compared_as_shares(for_parameters, own, even, ending):
    assert in_summary(for_parameters, rivals(own, even)).endswith(ending)


@pytest.mark.parametrize(
    ("even", "ending"),
    [
        (6, "Evenly spread sites would leave ± 6.0 km³."),
        (600, "Evenly spread sites would hardly narrow it."),
        (4.2, "lead over evenly spread sites may be chance."),
        (3.9, "no better than simpler ones."),
        (3, "do better than the proposed ones."),
    ],
)
def test_a_forecast_is_compared_in_its_units(for_forecast, even, ending):
    assert in_summary(for_forecast, rivals(4, even)).endswith(ending)
    caption = gains.alternatives_chart(for_forecast, rivals(4, even)).caption
    assert ("simpler sites do better" in caption) == (even == 3)
    assert ("simpler sites do about as well" in caption) == (even in (3.9, 4.2))


@pytest.mark.parametrize("width", [3.8, 4.4])
def test_the_summary_names_the_highest_variance_where_it_beats_the_plan(for_forecast, width):
    others = [*rivals(4, 6), AlternativeDesign("Highest variance", (1,), (width,))]
    said = in_summary(for_forecast, others)
    assert ("highest-variance sites 5% narrower." in said) == ("no better" in said) == (width < 4)


@pytest.mark.parametrize("share", [0.9, 1.02])
def test_the_summary_says_if_simpler_sites_leave_the_forecast_as_it_was(for_forecast, share):
    now = Yardstick(for_forecast).now
    said = in_summary(for_forecast, rivals(0.85 * now, share * now))
    assert ("hardly better than not measuring" in said) == (share > 1)


def test_the_summary_says_if_a_simple_rule_gives_the_very_same_sites(for_parameters):
    for cells in (for_parameters.cells[::-1], [0]):
        others = [*rivals(1, 0.5), AlternativeDesign("Highest variance", (2,), (1,), (*cells,))]
        assert ("this same plan" in in_summary(for_parameters, others)) == (cells != [0])


def test_a_forecasts_plots_and_tables_have_no_nats(for_forecast):
    plan, claimed = for_forecast, for_forecast.outlook.half_widths["Claimed"][0]
    for drawing in (gains.gain_by_limit(plan, None), model_error_curve(plan)):
        own = next(layer for layer in drawing.layers if layer.key == "plan")
        assert drawing.y.label == "90% interval (± km³)" and "nat" not in drawing.caption
        assert own.data["y"] == pytest.approx(claimed)
    text = sites_sheet(plan).striptags()
    assert f"± {claimed:.2f}" in text and "nats" not in text


def test_the_report_says_how_much_the_interval_widens_without_the_dearest_site():
    plan = plan_sites(ICE, goal="forecast", sites=2, pinned=[[29, 29]], validation=False)
    sds = sorted(plan.problem.goal_sd([cell])[0] for cell in plan.cells)
    least, most = np.array(sds) / plan.problem.goal_sd(plan.cells)[0] - 1
    assert least < 0.005
    assert f"by under 1%, and most without site 1, by {most:.0%}." in dearest_sites(plan)


def test_what_more_or_less_of_a_route_would_do(for_parameters, for_forecast):
    def said(plan, less, more, fewer):
        own = plan.goal_gains(plan.measured)
        others = OtherLimits(np.array([20, 40, 60]), own + np.array([less, 0, more]), own + fewer)
        return what_the_limit_buys(plan, others)

    assert said(for_parameters, -0.5, 0.25, 0.001) == [
        "Adding 20 km to the route would raise the claimed gain by 0.25 nats, and 20 km less would "
        "lower the claimed gain by 0.50 nats",
        "Planning afresh with one trip fewer would do about as well",
    ]
    longer, fewer = said(for_forecast, 0, np.log(2), -np.log(1.5))
    assert "narrow the claimed interval by 50%, and 20 km less would do about as well" in longer
    assert fewer == "Planning afresh with one trip fewer would widen the claimed interval by 50%"


def test_the_page_and_the_report_agree_on_a_longer_route_whatever_else_was_searched(for_parameters):
    own, limits = for_parameters.goal_gains(for_parameters.measured), np.arange(20, 70, 10)
    on_the_page = OtherLimits(limits, own + np.array([-0.5, 0.1, 0, 0.3, 0.2]))
    in_the_report = OtherLimits(limits[::2], on_the_page.gains[::2])
    said = what_the_limit_buys(for_parameters, on_the_page)
    assert said == what_the_limit_buys(for_parameters, in_the_report) and "by 0.20 nats" in said[0]


def test_compare_says_which_simpler_sites_were_not_found(for_forecast):
    assert (
        "No random sites were found" in gains.alternatives_chart(for_forecast, rivals(4, 6)).caption
    )
    assert "were found" not in gains.alternatives_chart(for_forecast, []).caption


@pytest.mark.parametrize("assumed", [0, 8])
def test_stations_also_suffer_as_the_model_is_taken_to_be_more_wrong(assumed):
    # The curve keeps the plan's taper and way of estimating, which a new plan would choose anew.
    keys = {"goal": "map", "sites": 2, "validation": False, "taper": 25}
    keys["existing"] = [[15, 15], [20, 12]]
    plan = plan_sites(ICE, model_error=assumed, restarts=0, **keys)
    curve = layer_of(model_error_curve(plan), "claimed").data
    for error, width in zip(curve["x"][:31:15], curve["y"][:31:15], strict=True):
        pinned = plan_sites(ICE, pinned=plan.sites, model_error=float(error), **keys)
        assert pinned.is_direct == plan.is_direct
        assert width == pytest.approx(pinned.outlook.half_widths["Claimed"][0], rel=1e-5)


def test_the_diamond_is_where_the_gain_in_nats_halves(for_forecast):
    (error,) = layer_of(model_error_curve(for_forecast), "halved").data["x"]
    perfect, there = gain_under_model_error(for_forecast, np.array([0, error]))
    assert there == pytest.approx(perfect / 2, rel=0.05)


def test_claimed_widths_stand_beside_the_claimed_width_without_new_sites(for_forecast):
    plan = plan_sites(ICE, goal="forecast", existing=[[9, 9]], **ROUTE)
    now = {layer.key: layer.data["y"][0] for layer in gains.without_new_sites(plan, [0, 1])}
    claimed = HALF_WIDTH * plan.problem.goal_sd(plan.campaign.constraints.existing)[0]
    assert now == pytest.approx(
        {"now": plan.outlook.half_widths["Before"][0], "claimed now": claimed}
    )
    assert len(gains.without_new_sites(for_forecast, [0, 1])) == 1


def test_no_lead_is_claimed_over_equal_or_useless_designs(for_forecast):
    assert in_summary(for_forecast, rivals(4, 4 + 1e-9)) == (
        "Evenly spread sites would leave an interval as wide."
    )
    assert "next to nothing too" in in_summary(for_forecast, rivals(30, 30))


def test_a_forecast_on_a_log_scale_is_not_given_in_units_or_shares_of_its_logarithm():
    volume = replace(ICE.outputs[1], transform=replace(ICE.outputs[1].transform, log10=True))
    values = ICE.ensemble.outputs.copy()
    values[:, volume.columns] = values[:, volume.columns] / 20
    study = replace(
        ICE, outputs=(ICE.outputs[0], volume), ensemble=Ensemble(ICE.ensemble.parameters, values)
    )
    plan = plan_sites(study, goal="forecast", validation=False, **ROUTE)
    assert "km³" not in sites_sheet(plan) and "% above" in gains.score_label(plan)
    fewer = OtherLimits(np.empty(0), np.empty(0), plan.goal_gains(plan.measured) - np.log(2))
    factor = 10 ** (2 * plan.outlook.half_widths["Claimed"][0])
    assert what_the_limit_buys(plan, fewer)[0].endswith(f"to a factor of {factor:.3g}")


@pytest.mark.parametrize(("leg", "is_said"), [(100.2, False), (100.4, True)])
def test_lengths_that_do_not_add_up_as_shown_say_why(leg, is_said):
    assert bool(about_rounding(SimpleNamespace(legs=[np.array([leg, leg])]))) == is_said
    there_and_back = SimpleNamespace(legs=[np.array([leg, leg, 300 - leg, 300 - leg])])
    assert bool(about_rounding(there_and_back, shows_running_sums=True)) == is_said
    assert not about_rounding(there_and_back)


@pytest.mark.parametrize(("even", "is_said"), [(3, True), (3.9, False), (6, False)])
def test_the_headline_says_if_simpler_sites_do_as_well_or_better(even, is_said):
    page = unsolved(PlanExplorer, ICE, goal="forecast", sites=2, restarts=0, detail="sites")
    others = [*rivals(4, even), AlternativeDesign("Your sites (20)", (1,), (1,))]
    with patch("kalmanac.planning.rivals._score_alternatives", return_value=others):
        frame = frame_of(page, settled=True)
    assert ("But simpler sites do better." in frame.headline) == is_said
    assert ("by a simple rule may do as well" in frame.headline) == (even == 3.9)
    assert (frame.follow_up.action == {"detail": "compare"}) == is_said


def test_one_alarm_does_not_hide_another(for_forecast):
    doubted = Doubts(
        False,
        revisited=[0],
        notes=[],
        is_cut_off=False,
        crosses_water=False,
        given_up={},
        lone=[],
        overlooks_misfit=False,
        fast=[],
        fast_legs=[],
    )
    with patch.multiple(wording, doubts=lambda _: doubted, is_beaten=lambda _: True):
        said = wording.headline(for_forecast, False)
    assert "data at 1 of these sites already, and simpler sites do better." in said


@pytest.mark.parametrize("detail", ["sites", "compare"])
def test_on_a_large_map_simpler_sites_are_scored_only_when_asked_for(monkeypatch, detail):
    monkeypatch.setattr("kalmanac_app.pages.plan.page._MOST_COMPARED_UNASKED", 899)
    page = unsolved(PlanExplorer, ICE, sites=2, restarts=0, detail=detail)
    frame_of(page, settled=True)
    assert bool(compared_so_far(page.answer.result)) == (detail == "compare")


@pytest.mark.parametrize("keys", [ROUTE, {"restarts": 0, "existing": [[3.5, 4.5]]}])
def test_the_evenly_spread_sites_can_be_made_the_plan_and_then_score_as_compare_said(keys):
    page = PlanExplorer(ICE, goal="forecast", detail="compare", **keys)
    page.add_viewer(lambda: None)
    before = page.result
    even = next(one for one in alternative_designs(before, ignore_progress) if one.name == EVEN)
    (button,) = page.frame.cards["detail"].tools
    page.act(button.action)
    assert {*page.result.cells} == {*even.cells} != {*before.cells}
    assert own_design(page.result).validated == pytest.approx(even.validated, rel=0.01)
    assert not page.frame.cards["detail"].tools
    own, *_, random = alternative_designs(page.result, ignore_progress)
    assert random.claimed[0] < random.claimed[2] and own.claimed[0] != random.claimed[1]
    report = plan_report(page.result)
    assert (
        "The sites were pinned by hand" in report
        and "it is hopeful if they were picked" in report
        and f"at {len(even.cells)} evenly spread sites" in report
    )
    assert "Evenly spread sites would" not in report and "Adding" not in report
    page.act("undo")
    assert page.result.cells == before.cells


@pytest.mark.parametrize(("gain", "is_said"), [(0.9, True), (0.7, False)])
def test_the_summary_quotes_the_strongest_rival(for_parameters, gain, is_said):
    others = [*rivals(1, 0.8), AlternativeDesign("Highest variance", (3,), (gain,))]
    assert ("highest-variance" in in_summary(for_parameters, others).lower()) == is_said


def test_every_simpler_design_that_does_as_well_is_named(for_forecast):
    others = [
        AlternativeDesign("Highest variance", (3,), (4.05,)),
        AlternativeDesign("Random", (4,), (9,)),
    ]
    caption = gains.alternatives_chart(for_forecast, [*rivals(4, 4.1), *others]).caption
    assert "about as well (“Evenly spread” and “Highest variance”)" in caption


def test_the_diamond_is_at_half_of_a_perfect_models_gain():
    drawing = model_error_curve(plan_sites(ICE, sites=3, restarts=0, validation=False))
    (half,), whole = layer_of(drawing, "halved").data["y"], layer_of(drawing, "claimed").data["y"]
    assert half == pytest.approx(whole[0] / 2, rel=1e-6)
