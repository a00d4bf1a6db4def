"""What the page and the report say of other plans."""

import numpy as np
import pytest

from kalmanac import plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.planning.alternatives import AlternativeDesign, OtherLimits
from kalmanac_app.pages.plan.wording import sites_sheet
from kalmanac_app.plots import gains
from kalmanac_app.plots.model_error import model_error_curve
from kalmanac_app.plots.plan_captions import what_the_limit_buys
from kalmanac_app.reports.comparisons import dearest_sites, in_summary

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
        (1, 1.3, "no better than simpler ones."),
    ],
)
def test_gains_are_compared_as_shares(for_parameters, own, even, ending):
    assert in_summary(for_parameters, rivals(own, even)).endswith(ending)


@pytest.mark.parametrize(
    ("even", "ending"),
    [
        (6, "Evenly spread sites would leave ± 6.0 km³."),
        (4.2, "lead over them may be chance."),
        (3.9, "no better than simpler ones."),
    ],
)
def test_a_forecast_is_compared_in_its_units(for_forecast, even, ending):
    assert in_summary(for_forecast, rivals(4, even)).endswith(ending)
    caption = gains.alternatives_chart(for_forecast, rivals(4, even)).caption
    assert ("other sites do better" in caption) == (even < 4)


def test_a_forecasts_plots_and_tables_have_no_nats(for_forecast):
    plan, claimed = for_forecast, for_forecast.outlook.half_widths["Claimed"][0]
    for drawing in (gains.gain_by_limit(plan, None), model_error_curve(plan)):
        own = next(layer for layer in drawing.layers if layer.key == "plan")
        assert drawing.y.label == "90% interval (± km³)" and "nat" not in drawing.caption
        assert own.data["y"] == pytest.approx(claimed)
    text = sites_sheet(plan).striptags()
    assert f"± {claimed:.2f}" in text and "nats" not in text


def test_the_report_gives_the_interval_that_is_left_without_the_dearest_site():
    plan = plan_sites(ICE, goal="forecast", sites=2, pinned=[[29, 29]], validation=False)
    widths = sorted(HALF_WIDTH * plan.problem.goal_sd([cell])[0] for cell in plan.cells)
    least, most = (f"to ± {width:#.3g} km³" for width in widths)
    assert f"{least}, and most without site 1, {most}." in dearest_sites(plan)


def test_what_more_or_less_of_a_route_would_do(for_parameters, for_forecast):
    def said(plan, less, more, fewer):
        own = plan.goal_gains(plan.measured)
        others = OtherLimits(np.array([20, 40, 60]), own + np.array([less, 0, more]), own + fewer)
        return what_the_limit_buys(plan, others)

    assert said(for_parameters, -0.5, 0.25, 0.001) == [
        "Adding 20 km to the route would add 0.25 nats, and 20 km less would lose 0.50 nats",
        "One trip fewer would do about as well",
    ]
    longer, fewer = said(for_forecast, 0, np.log(2), -np.log(1.5))
    assert "narrow the claimed interval by 50%, and 20 km less would do about as well" in longer
    assert fewer == "One trip fewer would widen the claimed interval by 50%"
