"""The lesson's steps: what each sets, says, shows as an equation and asks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import shapely
from markupsafe import Markup
from pydantic import Field

from kalmanac.examples.more_data import COUNTS, Trial
from kalmanac.examples.one_parameter import OneParameterProblem
from kalmanac.inference.stages import Split
from kalmanac.inference.update import Method
from kalmanac.planning.plan import Plan
from kalmanac.study.html_text import html
from kalmanac.study.number_text import fixed, number, short
from kalmanac.study.settings import Positive, Section, Seed, StageCount, TaperChoice, setting

EXAMPLE, MOST_SITES = "ice-sheet", 15
Shown = Literal["exact", "mcmc", "emulator", "gaussian", "ensemble", "stages"]
FEWEST_EMULATOR_RUNS, MOST_EMULATOR_RUNS = 3, 40
EmulatorRuns = Annotated[
    tuple[Annotated[float, Field(ge=-20, le=20)], ...],
    Field(min_length=FEWEST_EMULATOR_RUNS, max_length=MOST_EMULATOR_RUNS),
]


class LearnSettings(Section):
    step: Annotated[int, Field(ge=1, le=9)] = setting(
        1, "The step. Setting it alone also sets the step's own example."
    )
    model: Literal["saturating", "line", "curved", "two-solutions", "noisy"] = setting(
        "saturating", "How the output depends on the parameter."
    )
    observed: float = setting(OneParameterProblem.observed, "The measured value.")
    sd: Positive = setting(OneParameterProblem.sd, "The observation's error σ, as one sd.")
    prior_mean: float = setting(
        OneParameterProblem.prior_mean, "The best guess of the parameter before the data."
    )
    prior_sd: Positive = setting(OneParameterProblem.prior_sd, "How unsure that guess is.")
    members: Annotated[int, Field(ge=3, le=5000)] = setting(
        OneParameterProblem.members, "How many model runs each stage has."
    )
    split: Split = setting("even", "How the observation's weight is divided between stages.")
    update: Method = setting("perturbed", "How the ensemble's members are moved.")
    allow_for_noise: bool = setting(True, "Whether stages allow for a noisy model.")
    emulator_runs: EmulatorRuns = setting(
        OneParameterProblem.emulator_runs, "Where the emulator's runs are made."
    )
    seed: Seed = setting(0, "The seed of every random draw.")
    stages: StageCount = setting(2, "How many updates share the observation.")
    taper: TaperChoice = setting(
        "auto", 'The taper\'s range on the ice sheet in km, "auto" or "none".'
    )
    sites: Annotated[int, Field(ge=1)] = setting(5, "How many sites are chosen on the ice sheet.")
    cells: Annotated[int, Field(ge=COUNTS[0], le=COUNTS[-1])] = setting(
        30, "How many of the ice sheet's cells are measured, at random."
    )


class LearnChoices(LearnSettings):
    methods: tuple[Shown, ...] = setting(
        ("exact",), "The methods drawn against the exact posterior."
    )
    phase: Annotated[int, Field(ge=0)] | None = setting(
        None, "The half-stage on show; by default, the last."
    )
    table: Literal["methods", "stages", "tail"] = setting(
        "methods", "Whether methods, stage counts or right-hand tails are compared."
    )
    by_size: bool = setting(False, "Whether the sites' gain is drawn against their number.")
    reveal: bool = setting(False, "Whether the step's question is answered.")


@dataclass(frozen=True)
class Step:
    """`equation` takes the problem and the stage count, or on the ice sheet the answer.

    `asks_for` are the controls that its text tells the reader to use, which Present keeps in view.
    `assumes` are the settings for whose values in its own example its words are written.
    """

    title: str
    text: str
    equation: Callable[..., Markup]
    question: str
    answer: str
    sets: dict[str, Any] = field(default_factory=dict)
    subject: Literal["curve", "taper", "sites", "more data"] = "curve"
    asks_for: tuple[str, ...] = ()
    assumes: tuple[str, ...] = ()


def _live(template: str, *values: object) -> Markup:
    """An equation whose {} are live numbers, and whose [a // b] are fractions."""
    for mark, tag in (
        ("[", '<span class="fraction"><span>'),
        (" // ", "</span><span>"),
        ("]", "</span></span>"),
    ):
        template = template.replace(mark, tag)
    return html(template.replace("{}", "<b>{}</b>"), *values)


def _bayes(p: OneParameterProblem, stages: int) -> Markup:
    variance = (
        f"({short(p.sd)}² + {short(p.forward.noise_sd)}²)"
        if p.forward.noise_sd
        else f"{short(p.sd)}²"
    )
    return _live(
        "p(θ | y) ∝ exp(−[({} − η(θ))² // 2 · {}]) × N(θ; {}, {}²)",
        short(p.observed),
        variance,
        short(p.prior_mean),
        short(p.prior_sd),
    )


def _emulator(p: OneParameterProblem, stages: int) -> Markup:
    sd = p.emulate(p.emulated.between(0)[:1])[1][0] ** 0.5
    return _live(
        "error² = σ² + emulator’s sd² = {}² + {}² at the median θ", short(p.sd), f"{sd:.3f}"
    )


def _gain(p: OneParameterProblem, stages: int) -> Markup:
    covariance = p.joint[0].covariance
    return _live(
        "K = [cov(θ, η) // var(η) + σ²] = [{} // {} + {}²] = {}",
        number(covariance[0, 1]),
        number(covariance[1, 1]),
        short(p.sd),
        number(p.gain),
    )


def _move(p: OneParameterProblem, stages: int) -> Markup:
    if p.update != "perturbed":
        misfit_sd = (p.joint[0].covariance[1, 1] + p.sd**2) ** 0.5
        return _live(
            "new θ<sub>k</sub> = θ<sub>k</sub> + {} · ({} − mean η) "
            "− {} · (η<sub>k</sub> − mean η)",
            number(p.gain),
            short(p.observed),
            number(p.gain / (1 + p.sd / misfit_sd)),
        )
    return _live(
        "new θ<sub>k</sub> = θ<sub>k</sub> + {} · ({} + ε<sub>k</sub> − η<sub>k</sub>), "
        "&ensp;ε<sub>k</sub> ~ N(0, {}²)",
        number(p.gain),
        short(p.observed),
        short(p.sd),
    )


def _stage_error(p: OneParameterProblem, stages: int) -> Markup:
    first = p.stages(stages)[0]
    share, error = short(first.weight), number(first.update.error.sd[0])
    if p.forward.noise_sd and p.allow_for_noise:
        return _live(
            "first stage’s error² = [σ² + (1 − share) · noise² // share] = {}² at a share of {}",
            error,
            share,
        )
    return _live(
        "first stage’s error = [σ // √share] = [{} // √{}] = {}", short(p.sd), share, error
    )


def _distances(p: OneParameterProblem, stages: int) -> Markup:
    distances = (fixed(p.ensemble(count).distance(p.exact), 3) for count in (1, 2, 8))
    return _live("distance from exact = {}, {}, {} at 1, 2, 8 stages", *distances)


def _taper(plan: Plan) -> Markup:
    reach = f"{short(plan.taper_range)} km" if plan.taper_range else "∞"
    return _live("tapered = sample correlation × exp(−[distance // {}])", reach)


def _left_out(trial: Trial) -> Markup:
    validated, claimed = (shapely.Polygon(outline).area for outline in trial.outlines)
    return _live(
        "[validated ellipse’s mean width // the claimed one’s] = {}",
        number((validated / claimed) ** 0.5, 2),
    )


def _information(plan: Plan) -> Markup:
    return _live(
        "information = ln [prior ellipse’s area // posterior ellipse’s area] = {} nats",
        f"{plan.information_gain:.2f}",
    )


_PROBLEM = ("model", "observed", "sd", "prior_mean", "prior_sd")
_FILTER = (*_PROBLEM, "members", "split", "update")
STEPS = [
    Step(
        "Which θ fits the observation?",
        "The curve is a model: it turns an unknown parameter θ into something we can measure, η. "
        "Calibration runs it backwards, from the orange observation y, whose error is σ. "
        "Underneath is what we believe about θ before seeing it (the prior) and after (the exact "
        "posterior, in green). Drag the observation up and down.",
        _bayes,
        "Why does the posterior have a long tail where the curve flattens?",
        "There, many values of θ give almost the same η, so only the prior holds them back. For "
        "y = 0.8, that is on the right.",
        assumes=("model",),
    ),
    Step(
        "Model runs are expensive",
        "MCMC, a guided random walk through θ, finds the exact answer with 50,000 model runs: "
        "too many when one takes a day. "
        "An emulator guesses the curve from just a few, and carries its doubt into the answer. "
        "Drag the pink runs, or click to add or remove one.",
        _emulator,
        "Where does a fifth run help most?",
        "Between two runs, in the posterior's long tail: for y = 0.8, at about θ = 1.7. The curve "
        "is flat there, so a little doubt about η is much doubt about θ. A run at a θ that "
        "the data rule out does not help, and by chance can even harm.",
        {"methods": ("exact", "mcmc", "emulator")},
        assumes=_PROBLEM,
    ),
    Step(
        "The filter fits an ellipse",
        "The ensemble Kalman filter runs the model at draws from the prior and fits one Gaussian, "
        "the grey 90% ellipse, to the pairs (θ, η). The observation squeezes it to the blue one. "
        "In effect the dashed line and the scatter about it replace the model. The gain K says how "
        "far θ moves for each unit of misfit.",
        _gain,
        "For which forward model is the filter exact?",
        "The straight line: its regression is the model itself. The more a curve bends, the "
        "more of it the filter takes for scatter.",
        {"methods": ("exact", "gaussian")},
        asks_for=("model",),
    ),
    Step(
        "Or it moves each member",
        "The runs are the members of an ensemble. The same gain K can move each towards its own "
        "noisy copy of the observation, and so off the curve: nobody ran the model there. Unlike "
        "step 3's Gaussian they can be skewed, but not always the right way.",
        _move,
        "Why does each member need its own noisy copy?",
        "Without it they would all crowd towards one value, and their spread would leave out the "
        "observation's error.",
        {"methods": ("exact", "gaussian", "ensemble")},
        assumes=("update",),
    ),
    Step(
        "Two stages find the peak",
        "Use half of the observation's weight, run the model again at the moved members, and use "
        "the other half. The second line is fitted only where it matters, so the bulk of the "
        "density comes closer than the one-stage Ensemble's. The long tail does not, so the mean "
        "and sd are no better. Press Step or Play.",
        _stage_error,
        "Why is a stage's band wider than the observation's?",
        "Using the observation twice at full strength would count it twice. Two looks with √2 "
        "times the error add up to exactly one.",
        # With fewer members, luck often hides what the second stage gains.
        {"methods": ("exact", "ensemble", "stages"), "members": 400},
        assumes=(*_FILTER, "stages"),
    ),
    Step(
        "Eight stages need not beat two",
        "Add stages, and compare the distances from the exact posterior. For most seeds two beat "
        "eight: with 5,000 members, luck typically moves a distance by just 0.005. Then see the "
        "table's “tails lost”, and open “Right tail”.",
        _distances,
        "Would a hundred stages give the exact posterior?",
        "No. Each stage moves all members by one straight-line rule, so the saturating curve's "
        "long tail stays chopped off however many there are.",
        {"methods": ("exact", "ensemble", "stages"), "members": 5000},
        asks_for=("stages",),
        assumes=_FILTER,
    ),
    Step(
        "Twenty runs see false links",
        "Now the output is a map: an ice sheet under random weather, run only 20 times. Nearby "
        "cells truly share that noise, but by chance the runs also link far-off cells to the "
        "marked one. The taper damps correlation with distance. Move its range, and compare with "
        "the truth.",
        _taper,
        "How large is a chance correlation in 20 runs?",
        "About 1/√20 ≈ 0.22. A search for the best sites would exploit those accidents.",
        subject="taper",
        asks_for=("taper",),
    ),
    Step(
        "Where to measure next",
        "The ice has two parameters, θ₁ and θ₂. The size of the filter's ellipse does not depend "
        "on the readings, so sites can be chosen beforehand. A cell tells much if it responds "
        "to θ and little to the weather. Each nat of information divides the ellipse's area by "
        "2.7. Add sites; all are chosen afresh each time.",
        _information,
        "Why are the sites not all on the best cell?",
        "Two parameters need sites that respond differently. Even a poor cell can help, by "
        "measuring the weather that the others share.",
        subject="sites",
        asks_for=("sites",),
    ),
    Step(
        "More data can mislead",
        "Measure more cells, with no taper, and the claimed ellipse shrinks faster than its "
        "errors: 20 runs show it only 20 patterns of noise, and it takes the rest for signal. "
        "Validation estimates each run from the other 19. The dots test both on new runs.",
        _left_out,
        "Does validation make the estimate better?",
        "Here it only makes the doubt honest, and only roughly. Calibrate also tries other "
        "estimators, and quotes the best. More runs are the real cure.",
        subject="more data",
        asks_for=("cells",),
    ),
]
INTRODUCED_AT = {
    "exact": 1,
    "mcmc": 2,
    "emulator": 2,
    "gaussian": 3,
    "ensemble": 4,
    "stages": 5,
    "tails": 6,
}


def knows(choices: LearnChoices, *ideas: str) -> bool:
    """Whether the lesson has come to any of these, or a link has brought it forward."""
    return any(choices.step >= INTRODUCED_AT[idea] or idea in choices.methods for idea in ideas)


def own_example(step: int) -> LearnChoices:
    return LearnChoices().changed(step=step, **STEPS[step - 1].sets)


def departures(choices: LearnChoices) -> dict[str, Any]:
    """The step's own values for the settings that its words assume, where `choices` have others."""
    own = own_example(choices.step)
    return {
        key: getattr(own, key)
        for key in STEPS[choices.step - 1].assumes
        if getattr(choices, key) != getattr(own, key)
    }
