"""What the Learn page shows for a solved problem."""

from collections.abc import Sequence
from urllib.parse import urlencode

import numpy as np
from markupsafe import Markup

from kalmanac.examples.one_parameter import OneParameterProblem
from kalmanac.inference.correlation import correlation_errors, noise_correlation
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.marginal import TAIL, Marginal
from kalmanac.inference.metropolis import CHAINS
from kalmanac.inference.metropolis import STEPS as CHAIN_STEPS
from kalmanac.planning.plan import Plan
from kalmanac.study.html_text import html, table
from kalmanac.study.number_text import number
from kalmanac_app.pages import shared
from kalmanac_app.pages.controls import Button
from kalmanac_app.pages.frame import Buttons, Content, Frame, Gestures, Tabs
from kalmanac_app.pages.learn.lesson import STEPS, LearnChoices
from kalmanac_app.plots import learn, maps
from kalmanac_app.plots.drawing import ColourBar, Style, points
from kalmanac_app.plots.planning import expected_ellipses
from kalmanac_app.text import percent, short

MODEL_NAMES = {
    "saturating": "Saturating curve",
    "line": "Straight line",
    "curved": "Strongly curved",
    "two-solutions": "Two solutions",
    "noisy": "Noisy line",
}
EXAMPLE = "ice-sheet"
_PLAYER = (Button("Step", "advance"), Button("Play", "play"))


def curve_frame(result: OneParameterProblem, choices: LearnChoices, gestures: Gestures) -> Frame:
    answers: dict[str, Marginal] = {
        name: _answer(result, name, choices.stages)
        for name in learn.DENSITY_STYLES
        if name in choices.methods
    }
    moment, heading = None, f"{MODEL_NAMES[choices.model]} and its observation"
    if "stages" in answers:
        moment, heading = (
            learn.moment_of(result, choices.stages, phase_of(choices)),
            _stage_heading(choices),
        )
    elif "ensemble" in answers:
        moment = learn.moment_of(result, 1, 1)
    picture = learn.plane(result, answers, moment)
    tabs = Tabs("table", choices.table, {"methods": "Methods compared", "stages": "By stage count"})
    comparison = (
        _comparison(result, answers, choices.stages)
        if choices.table == "methods"
        else learn.by_stage_count(result, choices.stages)
    )
    cards = {
        "picture": Content(heading, picture, gestures, _PLAYER if "stages" in answers else ()),
        "lesson": _lesson(choices, STEPS[choices.step - 1].equation(result, choices.stages)),
        "table": Content(tabs, comparison),
    }
    return Frame(_headline(result, answers, choices.stages), cards)


def phase_of(choices: LearnChoices) -> int:
    last = 2 * choices.stages - 1
    return last if choices.phase is None else min(choices.phase, last)


def _answer(problem: OneParameterProblem, method: str, stages: int) -> Marginal:
    if method in ("ensemble", "stages"):
        return problem.ensemble(stages if method == "stages" else 1)
    return getattr(problem, "emulated" if method == "emulator" else method)


def _name(method: str, stages: int) -> str:
    return (
        f"{stages} stage" + "s" * (stages > 1)
        if method == "stages"
        else learn.DENSITY_STYLES[method].label
    )


def _stage_heading(choices: LearnChoices) -> str:
    phase = phase_of(choices)
    doing = "update" if phase % 2 else "run the model again" if phase else "run the model"
    return f"Stage {phase // 2 + 1} of {choices.stages}: {doing}"


def _headline(problem: OneParameterProblem, answers: dict[str, Marginal], stages: int) -> Markup:
    exact = problem.exact
    low, high = exact.between()
    sentence = html(
        "Observing y = {} puts θ between {} with 90% probability",
        short(problem.observed),
        shared.bold(f"{_fixed(low)} and {_fixed(high)}"),
    )
    if others := [name for name in answers if name != "exact"]:
        low, high = answers[others[-1]].between()
        subject = {
            "mcmc": "MCMC says",
            "emulator": "the emulator says",
            "stages": f"in {_name('stages', stages)} the filter says",
        }
        sentence += html(
            "; {} {}",
            subject.get(others[-1], "the ensemble Kalman filter says"),
            shared.bold(f"{_fixed(low)} to {_fixed(high)}"),
        )
    return sentence + "."


def _fixed(value: float, decimals: int = 2) -> str:
    return (
        f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")
        if abs(value) < 1000
        else number(value, 2)
    )


def _comparison(problem: OneParameterProblem, answers: dict[str, Marginal], stages: int) -> Markup:
    m = problem.members
    runs = {
        "mcmc": CHAINS * CHAIN_STEPS,
        "emulator": len(problem.emulator_runs),
        "gaussian": m,
        "ensemble": m,
        "stages": m * stages,
    }
    rows = [
        (
            html(
                '<span class="key" style="background:var(--{})"></span>{}',
                learn.DENSITY_STYLES[name].role,
                _name(name, stages),
            ),
            _fixed(answer.mean, 3),
            _fixed(answer.sd, 3),
            ", ".join(map(_fixed, answer.between())),
            *(
                ("–", "–", "–")
                if name == "exact"
                else (
                    _fixed(answer.distance(problem.exact), 3),
                    percent(round(answer.tails_lost(problem.exact), 2)),
                    f"{runs[name]:,}",
                )
            ),
        )
        for name, answer in ({"exact": problem.exact} | answers).items()
    ]
    return html(
        '<div class="compact">{}<small>Distance: how far probability must move, on average, to '
        "match the exact posterior. Tails lost: how much of its outer {} on each side is missing."
        "</small></div>",
        table(["Method", "Mean", "sd", "90% interval", "Distance", "Tails lost", "Runs"], rows),
        f"{TAIL:.1%}",
    )


def _lesson(choices: LearnChoices, equation: Markup, route: Sequence[Button] = ()) -> Content:
    """`route` leads to the same example on another page."""
    now, step = choices.step, STEPS[choices.step - 1]
    text = html(
        '<div class="lesson"><p>{}</p><div class="equation">{}</div><p><b>{}</b> {}</p></div>',
        step.text,
        equation,
        step.question,
        html('<span class="answer">{}</span>', step.answer) if choices.reveal else "",
    )
    reveal = [] if choices.reveal else [Button("Reveal", {"reveal": True})]
    steps = [
        Button("Back", "back" * (now > 1)),
        *(Button(str(n), f"step {n}", n == now) for n in range(1, len(STEPS) + 1)),
        Button("Next", "next", True)
        if now < len(STEPS)
        else Button("Calibrate", "calibrate" * bool(route), True),
    ]
    return Content(
        f"{now}. {step.title}", [text, Buttons([*reveal, *route], "large"), Buttons(steps, "steps")]
    )


def ice_sheet_frame(plan: Plan, choices: LearnChoices, has_other_pages: bool) -> Frame:
    grid, view = (
        plan.grid,
        {"page": "plan", "study": EXAMPLE, "taper": choices.taper, "sites": choices.sites},
    )
    if choices.step < len(STEPS):
        view |= {"detail": "taper"}
        cell = int(grid.nearest(np.quantile(grid.points, 0.72, axis=0)[None])[0][0])
        raw, tapered = (
            noise_correlation(plan.campaign.problem.ensemble, np.array([cell]), taper)[0]
            for taper in (None, plan.taper)
        )
        mark = [
            points(
                "cell",
                Style("observation", "The marked cell", 13, outlined=True),
                *grid.points[cell],
            )
        ]
        bar = ColourBar("correlation", (-1, 1), "difference")
        picture = Content(
            "Correlation of the noise in 20 runs", maps.field_map(grid, raw, bar, mark)
        )
        beside = Content("The same, tapered", maps.field_map(grid, tapered, bar, mark))
        headline = html(
            "Checked against 200 other runs, the correlations from these 20 are typically wrong "
            "by {}; with the taper, by {}.",
            *(
                shared.bold(_fixed(error))
                for error in correlation_errors(
                    plan.campaign.problem.ensemble, _others(plan), plan.taper
                )
            ),
        )
    else:
        gains = plan.gain_of_one_more(after=0)
        sites = maps.numbered_sites(
            plan.sites, "Best sites", [maps.place_name(grid, site) for site in plan.sites]
        )
        bar = maps.colour_bar("gain from one site (nats)", gains, "gain")
        picture = Content("What a single site would tell", maps.field_map(grid, gains, bar, sites))
        beside = Content("The parameters' expected error", expected_ellipses(plan, (0, 1)))
        headline = html(
            "The best {} the parameters' 90% ellipse to {} of its area, or so the fit claims.",
            shared.bold("site shrinks" if choices.sites == 1 else f"{choices.sites} sites shrink"),
            shared.bold(percent(plan.volume_left)),
        )
    route = [Button("Open in Plan measurements", f"?{urlencode(view)}")] * has_other_pages
    lesson = _lesson(choices, STEPS[choices.step - 1].equation(plan), route)
    cards = {"picture": picture, "lesson": lesson, "table": beside}
    return Frame(headline, cards, shown={"taper": plan.taper_range or "none"})


def _others(plan: Plan) -> Ensemble:
    assert plan.study.held_out is not None
    return Ensemble(
        plan.study.held_out.parameters, plan.study.held_out.outputs[:, plan.output.columns]
    )
