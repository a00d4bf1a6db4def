"""What the Learn page shows for the one-parameter problem, and the lesson's own card."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from kalmanac.examples.one_parameter import OneParameterProblem
from kalmanac.inference.marginal import TAIL, Marginal
from kalmanac.inference.metropolis import CHAINS
from kalmanac.inference.metropolis import STEPS as CHAIN_STEPS
from kalmanac.messages import in_words
from kalmanac.study.html_text import html, table
from kalmanac.study.number_text import fixed, percent, short
from kalmanac_app.pages.controls import PLAY, Button
from kalmanac_app.pages.frame import Buttons, Content, Frame, Gestures, Tabs
from kalmanac_app.pages.learn.lesson import INTRODUCED_AT, STEPS, LearnChoices, departures, knows
from kalmanac_app.pages.wording import bold
from kalmanac_app.plots import learn
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.text import unbroken

MODEL_NAMES = {
    "saturating": "Saturating curve",
    "line": "Straight line",
    "curved": "Strongly curved",
    "two-solutions": "Two solutions",
    "noisy": "Noisy line",
}
_VALUE_WORDS: dict[str, Callable[[Any], str]] = {
    "model": lambda model: f"the {MODEL_NAMES[model].lower()}",
    "observed": "y = {:g}".format,
    "sd": "σ = {:g}".format,
    "prior_mean": "a prior mean of {:g}".format,
    "prior_sd": "a prior sd of {:g}".format,
    "members": "{:,} members".format,
    "stages": "{} stages".format,
    "split": "an {} split".format,
    "update": "the {} update".format,
}
_PLAYER = (Button("Step", "advance"), Button(PLAY, "play"))


def curve_frame(result: OneParameterProblem, choices: LearnChoices, gestures: Gestures) -> Frame:
    answers: dict[str, Marginal] = {
        name: _answer(result, name, choices.stages)
        for name in learn.DENSITY_STYLES
        if name in choices.methods
    }
    moment, heading = None, f"{MODEL_NAMES[choices.model]}, and the observation"
    if "stages" in answers:
        moment, heading = (
            learn.moment_of(result, choices.stages, phase_of(choices)),
            _stage_heading(choices),
        )
    elif "ensemble" in answers:
        moment = learn.moment_of(result, 1, 1)
    tabs: str | Tabs = (
        "Methods compared"
        if knows(choices, *learn.DENSITY_STYLES.keys() - {"exact"})
        else "The answer for θ"
    )
    # The members' own step weighs them against the Gaussian, whose ellipses would hide them.
    is_about_members = bool(moment) and choices.step == INTRODUCED_AT["ensemble"]
    picture = learn.plane(result, answers, moment, has_ellipses=not is_about_members)
    # Until the last stage is on show, its figures would give the result away.
    is_under_way = bool(moment and not moment.is_last) and choices.step == INTRODUCED_AT["stages"]
    comparison: Markup | Drawing = _comparison(result, answers, choices, is_under_way)
    if knows(choices, "tails") or choices.table != "methods":
        names = {"methods": "Methods compared", "stages": "By stage count", "tail": "Right tail"}
        tabs = Tabs("table", choices.table, names)
    if choices.table == "stages":
        comparison = learn.by_stage_count(result, choices.stages)
    elif choices.table == "tail":
        comparison = learn.right_tails({"exact": result.exact} | answers)
    cards = {
        "picture": Content(heading, picture, gestures, _PLAYER if "stages" in answers else ()),
        "lesson": lesson_card(choices, STEPS[choices.step - 1].equation(result, choices.stages)),
        "table": Content(tabs, comparison),
    }
    return Frame(_headline(result, {} if is_under_way else answers, choices.stages), cards)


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
        bold(f"{fixed(low)} and {fixed(high)}"),
    )
    sentence += ", in two separate peaks" * exact.has_two_solutions
    if answers.keys() >= {"ensemble", "stages"} and stages > 1:
        one, several = (
            bold(fixed(answers[name].distance(exact), 3)) for name in ("ensemble", "stages")
        )
        sentence += html(
            ". With {} members, the distance from the exact posterior is {} in one stage and "
            "{} in {} stages",
            f"{problem.members:,}",
            one,
            several,
            stages,
        )
    elif others := [name for name in answers if name != "exact"]:
        low, high = answers[others[-1]].between()
        subject = {
            "mcmc": "MCMC says",
            "emulator": "the emulator says",
            "gaussian": "the filter's Gaussian says",
            "ensemble": "the filter's moved members say",
            "stages": f"in {_name('stages', stages)} the filter says",
        }
        sentence += html(
            "; {} {}",
            subject[others[-1]],
            bold(f"{fixed(low)} to {fixed(high)}"),
        )
    alarm = html(
        ' <span class="alarm">But y is far from anything that the model gives there.</span>'
    )
    return sentence + "." + alarm * _is_out_of_reach(problem)


def _is_out_of_reach(problem: OneParameterProblem) -> bool:
    """Whether even the exact posterior misses the observation by over three sds."""
    miss = np.abs(problem.forward.curve(problem.exact.quantiles) - problem.observed).min()
    return bool(miss > 3 * np.hypot(problem.sd, problem.forward.noise_sd))


def _comparison(
    problem: OneParameterProblem,
    answers: dict[str, Marginal],
    choices: LearnChoices,
    is_under_way: bool,
) -> Markup:
    m, stages = problem.members, choices.stages
    runs = {
        "mcmc": CHAINS * CHAIN_STEPS,
        "emulator": len(problem.emulator_runs),
        "gaussian": m,
        "ensemble": m,
        "stages": m * stages,
    }
    rows: list[Sequence[str]] = [
        (
            html(
                '<span class="key" style="background:var(--{})"></span>{}',
                learn.DENSITY_STYLES[name].role,
                _name(name, stages),
            ),
            fixed(answer.mean, 3),
            fixed(answer.sd, 3),
            " to ".join(map(fixed, answer.between())),
            *(
                ("–", "–", "–")
                if name == "exact"
                else (
                    fixed(answer.distance(problem.exact), 3),
                    ", ".join(map(percent, answer.tails_lost(problem.exact).round(2))),
                    f"{runs[name]:,}",
                )
            ),
        )
        for name, answer in ({"exact": problem.exact} | answers).items()
    ]
    if is_under_way:
        at = [*{"exact": problem.exact} | answers].index("stages")
        rows[at] = (rows[at][0], *["…"] * (len(rows[at]) - 1))
    header = ["Method", "Mean", "sd", "90% interval", "Distance", "Tails lost", "Runs"]
    meanings = {
        "Distance": "how far probability must move, on average, to match the exact posterior.",
        "Tails lost": f"how much is missing of its outer {TAIL:.1%} on the left, and on the right.",
    }
    hidden = [] if knows(choices, "tails") else ["Tails lost"]
    hidden += [] if len(rows) > 1 else ["Distance", "Tails lost", "Runs"]
    shown = [index for index, name in enumerate(header) if name not in hidden]
    return html(
        '<div class="compact methods">{}<small>{}</small></div>',
        table([header[i] for i in shown], ([row[i] for i in shown] for row in rows)),
        " ".join(f"{name}: {words}" for name, words in meanings.items() if name not in hidden),
    )


def lesson_card(choices: LearnChoices, equation: Markup, route: Sequence[Button] = ()) -> Content:
    """`route` leads to the same example on another page."""
    now, step, own = choices.step, STEPS[choices.step - 1], departures(choices)
    text = html(
        '<div class="lesson{}"><p>{}{}</p><div class="equation">{}</div><p><b>{}</b> {}</p></div>',
        " revealed" * choices.reveal,
        html("<i>This text is for {}.</i> ", _in_words(own)) if own else "",
        unbroken(html("{}", step.text)),
        equation,
        step.question,
        unbroken(html('<span class="answer">{}</span>', step.answer)) * choices.reveal,
    )
    reveal = [] if choices.reveal else [Button("Reveal", {"reveal": True})]
    steps = [
        Button("Back", "back" * (now > 1)),
        *(Button(str(n), f"step {n}", n == now) for n in range(1, len(STEPS) + 1)),
        Button("Next", "next", True)
        if now < len(STEPS)
        else Button("Finish", "calibrate" * bool(route), True),
    ]
    tools = [*route, *[Button("Match the text", own)] * bool(own)]
    body: list[Markup | Buttons] = [text, Buttons(reveal, "large"), Buttons(steps, "steps")]
    return Content(f"{now}. {step.title}", body, tools=tools)


def _in_words(values: dict[str, Any]) -> str:
    if len(values) > 2:
        return "other settings"
    return in_words([_VALUE_WORDS[key](value) for key, value in values.items()])
