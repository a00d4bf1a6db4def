"""What the Learn page shows in its steps on the ice sheet."""

from dataclasses import replace
from functools import cache
from urllib.parse import urlencode

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.examples import more_data
from kalmanac.examples.catalogue import load_example
from kalmanac.inference.correlation import correlation_errors, noise_correlation
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.taper import Taper
from kalmanac.planning.places import map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.html_text import html
from kalmanac.study.number_text import fixed, percent
from kalmanac.study.quantity import Quantity
from kalmanac_app.pages.controls import Button
from kalmanac_app.pages.frame import Content, Frame, Tabs
from kalmanac_app.pages.learn.frames import lesson_card
from kalmanac_app.pages.learn.lesson import EXAMPLE, MOST_SITES, STEPS, LearnChoices
from kalmanac_app.pages.wording import bold
from kalmanac_app.plots import few_runs, maps, scales
from kalmanac_app.plots.drawing import Drawing, Style
from kalmanac_app.plots.gains import gain_curve
from kalmanac_app.plots.places import place_name
from kalmanac_app.plots.planning import expected_ellipses

_RANGES = np.geomspace(1, 300, 12)


def taper_frame(plan: Plan, choices: LearnChoices, has_other_pages: bool) -> Frame:
    grid, (few, many) = plan.grid, _ensembles()
    cell = grid.nearest(np.quantile(grid.points, 0.72, axis=0)[None])[0]
    sampled, damped = (noise_correlation(few, cell, taper)[0] for taper in (None, plan.taper))
    fields = {
        "From 20 runs": sampled,
        "× the taper": damped / sampled,
        "= tapered": damped,
        "The truth": noise_correlation(many, cell, None)[0],
    }
    bar = scales.plain_bar("correlation", (-1, 1), "difference")
    mark = Style("observation", "The marked cell", 11, outlined=True)
    raw, tapered = correlation_errors(few, many, plan.taper)
    curve = few_runs.error_by_range(
        _RANGES, _errors_by_range(), raw, (plan.taper_range or np.inf, tapered)
    )
    route = _to_the_planner(choices, detail="taper") * has_other_pages
    cards = {
        "picture": Content(
            "How each cell's noise goes with the marked cell's",
            replace(
                maps.side_by_side(grid, fields, bar, grid.points[cell], mark),
                caption="The truth is from 200 other runs",
            ),
        ),
        "lesson": lesson_card(choices, STEPS[choices.step - 1].equation(plan), route),
        "table": Content("How wrong the correlations are", curve),
    }
    headline = html(
        "Checked against 200 other runs, the correlations from these 20 are typically wrong "
        "by {}{}.",
        bold(fixed(raw)),
        html("; with the taper, by {}", bold(fixed(tapered))) if plan.taper else "",
    )
    return Frame(headline, cards, shown={"taper": plan.taper_range or "none"})


def sites_frame(plan: Plan, choices: LearnChoices, has_other_pages: bool) -> Frame:
    grid, gains = plan.grid, plan.gain_of_one_more(after=0)
    tips = [place_name(grid, site) for site in plan.sites]
    dots, numbers = maps.numbered_sites(plan.sites, "Best sites", tips)
    bar = scales.level_bar(Quantity("information from one site", "nats"), gains, "gain")
    route = _to_the_planner(choices) * has_other_pages
    cards = {
        "picture": Content(
            "What a single site would tell",
            maps.field_map(grid, gains, bar, [dots], fittings=numbers),
        ),
        "lesson": lesson_card(choices, STEPS[choices.step - 1].equation(plan), route),
        "table": Content(
            Tabs("by_size", choices.by_size, {False: "Expected error", True: "By design size"}),
            _information_curve(plan) if choices.by_size else expected_ellipses(plan, (0, 1)),
        ),
    }
    headline = html(
        "The best {} {} the parameters' 90% ellipse to {} of its area, if 20 runs can be trusted.",
        bold("site" if choices.sites == 1 else f"{choices.sites} sites"),
        "shrinks" if choices.sites == 1 else "shrink",
        bold(percent(plan.volume_left)),
    )
    return Frame(headline, cards, shown={"taper": plan.taper_range or "none"})


def overconfidence_frame(
    trial: more_data.Trial, choices: LearnChoices, has_other_pages: bool
) -> Frame:
    trials = [*more_data.trials(choices.seed).values()]
    view = {
        "page": "calibrate",
        "study": EXAMPLE,
        "sampling": "all",
        "taper": "none",
        "report": "trust",
    }
    route = [Button("Measure every cell in Calibrate", f"?{urlencode(view)}")] * has_other_pages
    cards = {
        "picture": Content(
            "The errors made when 200 other runs play the truth",
            few_runs.trial_errors(load_example(EXAMPLE), trial, trials),
        ),
        "lesson": lesson_card(choices, STEPS[choices.step - 1].equation(trial), route),
        "table": Content("How often “90%” holds", few_runs.coverage_by_count(trials, trial)),
    }
    headline = html(
        "With {} cells measured, the claimed “90%” ellipse holds {} of the truths, and the "
        "validated one {}.",
        trial.count,
        *(bold(percent(round(share, 2))) for share in trial.shares_held),
    )
    return Frame(headline, cards)


def _to_the_planner(choices: LearnChoices, **more: str) -> list[Button]:
    view = {"page": "plan", "study": EXAMPLE, "taper": choices.taper, "sites": choices.sites}
    return [Button("Open in Plan measurements", f"?{urlencode(view | more)}")]


@cache
def _ensembles() -> list[Ensemble]:
    """The thickness in the study's few runs, and in its many held-out ones."""
    study = load_example(EXAMPLE)
    assert study.held_out is not None
    columns = study.maps[0].columns
    return [
        Ensemble(one.parameters, one.outputs[:, columns])
        for one in (study.ensemble, study.held_out)
    ]


@cache
def _errors_by_range() -> Floats:
    (few, many), positions = _ensembles(), map_of(load_example(EXAMPLE).maps[0]).positions
    return np.array(
        [correlation_errors(few, many, Taper(positions, reach))[1] for reach in _RANGES]
    )


def _information_curve(plan: Plan) -> Drawing:
    """The lesson keeps the word "gain" for Kalman's."""
    curve = gain_curve(plan, MOST_SITES, [])
    return replace(curve, y=replace(curve.y, label="information (nats)"))
