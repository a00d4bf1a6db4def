"""Sentences beside a plan's plots, on the page and in the report. None has a full stop."""

import numpy as np

from kalmanac.messages import in_words
from kalmanac.planning import alternatives
from kalmanac.planning.alternatives import OtherLimits
from kalmanac.planning.narrowing import goal_parameters
from kalmanac.planning.plan import Plan
from kalmanac.planning.rivals import EVEN, RANDOM, AlternativeDesign, luck, simpler_than, standing
from kalmanac.planning.yardstick import Yardstick
from kalmanac.study.number_text import fixed, percent, short, with_units

ONE_LAYOUT = "Evenly spread sites are one layout, and as much a matter of luck as random ones"
PLACED_BY_DATA = "Only the measured values will say where the narrow curve lies"
HIGHEST_VARIANCE = "“Highest variance” measures where the runs differ most"
# Below this many nats, two searches differ by chance.
_NEXT_TO_NOTHING = 0.01


def as_caption(*sentences: str) -> str:
    return ". ".join(filter(None, sentences))


def what_a_nat_is(plan: Plan) -> str:
    """What the gains of `Plan.goal_gains` mean, or "" if its `Yardstick` is not in nats."""
    if Yardstick(plan).quantity:
        return ""
    if plan.outlook:
        return "Each nat shrinks the forecasts' typical error 2.7 times"
    if len(plan.study.parameters) == 1:
        return "Each nat shrinks the error 2.7 times"
    labels = [plan.study.parameters[index].label for index in goal_parameters(plan)]
    if len(labels) == 1:
        return f"Each nat shrinks the error of {labels[0]} 2.7 times"
    if plan.problem.goal.by_trace:
        # The score is the count of parameters times the logarithm of the fall in their rms error.
        return f"Every {len(labels):,} nats shrink the parameters' typical error 2.7 times"
    whose = f" of {in_words(labels, most=3)}" * (len(labels) < len(plan.study.parameters))
    return f"Each nat shrinks the 90% region{whose} 2.7 times"


def what_the_limit_buys(plan: Plan, others: OtherLimits) -> list[str]:
    """What a step more or less of the route or the budget would do, and one trip fewer."""
    if len(plan.campaign.constraints.pinned) >= plan.settings.sites:
        return []
    _, limit = alternatives.limit_of(plan) or ("", 0)
    step, own = alternatives.limit_step(limit), float(plan.goal_gains(plan.measured))
    gains = dict(zip(others.limits, others.gains.tolist(), strict=True))
    amount = with_units(short(step), plan.route.units if plan.route else "")
    name = ("each trip" if plan.settings.trips > 1 else "the route") if plan.route else "the budget"
    sentences = []
    if limit + step in gains:
        # From these three searches alone, as the report makes no others
        less = gains.get(limit - step, -np.inf) - own
        more = gains[limit + step] - own - max(less, 0)
        is_full = more < _NEXT_TO_NOTHING and len(plan.sites) == plan.settings.sites
        effects = f"{_effect(plan, more)}{' at this design size' * is_full}"
        if limit - step in gains:
            effects += f", and {amount} less would {_effect(plan, less, is_loss=True)}"
        sentences.append(f"Adding {amount} to {name} would {effects}")
    if others.with_a_trip_fewer is not None:
        fewer = _effect(plan, others.with_a_trip_fewer - own, is_loss=True)
        sentences.append(f"Planning afresh with one trip fewer would {fewer}")
    return sentences


def _effect(plan: Plan, nats: float, is_loss: bool = False) -> str:
    if (-nats if is_loss else nats) < _NEXT_TO_NOTHING:
        return "do about as well" if is_loss else "add next to nothing"
    stick = Yardstick(plan)
    if stick.quantity is None:
        return f"{'lower' if is_loss else 'raise'} the claimed gain by {fixed(abs(nats))} nats"
    # A share of a logarithm's width is no share of anything that the reader sees.
    change = (
        f"to {claimed_width_text(plan, -nats)}"
        if stick.quantity.is_log
        else f"by {percent(abs(np.expm1(-nats)))}"
    )
    return f"{'widen' if is_loss else 'narrow'} the claimed interval {change}"


def claimed_width_text(plan: Plan, nats_lost: float, has_units: bool = True) -> str:
    """The interval of a goal of one quantity, finely enough to tell the sites apart."""
    stick = Yardstick(plan)
    assert stick.quantity is not None
    width = stick.own_claimed * np.exp(nats_lost)
    return stick.quantity.plus_or_minus(width, has_units=has_units, digits=3)


def where_it_is_drawn(plan: Plan) -> str:
    """Said if what is known now is not drawn at the estimate that a calibration would quote."""
    knowledge = plan.campaign.knowledge
    if not knowledge.is_credible:
        return "All is centred on the prior, as the model does not fit the observations so far"
    return "Only the widths count here, as the centre is a rough estimate" * bool(
        knowledge.background
    )


def luck_of_the_check(plan: Plan) -> str:
    """On the standard error of a validated interval's width."""
    if (share := luck(plan)) is None:
        return ""
    return (
        f"A validated width is itself uncertain by about {share:.0%}, so smaller differences "
        "between plans may be chance"
    )


def missing_designs(designs: list[AlternativeDesign]) -> str:
    """Which of the usual simpler designs are not among these."""
    missing = [name.lower() for name in (EVEN, RANDOM) if all(one.name != name for one in designs)]
    return f"No {in_words(missing, 'or')} sites were found that keep to the plan's limits" * bool(
        missing
    )


def about_pins(plan: Plan) -> str:
    """What a validation cannot allow for."""
    return (
        "The check takes pinned sites as given, so it is hopeful if they were picked for how well "
        "they do on these runs"
    ) * bool(plan.campaign.constraints.pinned and plan.validated_goal_gain() is not None)


def against_others(plan: Plan, designs: list[AlternativeDesign]) -> str:
    """Said unless the plan is clearly the best on runs left out."""
    worst = standing(plan, designs)
    if not (verdict := {"beaten": "better", "level": "about as well"}.get(worst or "")):
        return ""
    names = [
        f"“{one.name}”"
        for one in simpler_than(plan, designs)
        if standing(plan, [designs[0], one]) == worst
    ]
    return f"On runs left out, simpler sites do {verdict} ({in_words(names)})"


def where_claims_start(plan: Plan) -> str:
    """Said if the claimed width without any new site is not the prior that is quoted."""
    stick = Yardstick(plan)
    if stick.quantity is None or plan.builds_on_data or stick.now > 0.99 * stick.claimed(0):
        return ""
    claimed, counted = map(stick.quantity.plus_or_minus, (stick.claimed(0), stick.now))
    return (
        f"Claimed widths start from {claimed}, the width of a Gaussian prior, and validated ones "
        f"from {counted}, which holds 90% of the runs, so the two are not directly comparable"
    )
