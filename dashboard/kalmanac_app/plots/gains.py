"""What a plan gains: by its size, its route or budget, the model's error, and beside others."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.design.validation import Validation
from kalmanac.inference.taper_range import RangeScores
from kalmanac.planning import alternatives
from kalmanac.planning.alternatives import AlternativeDesign
from kalmanac.planning.narrowing import goal_parameters
from kalmanac.planning.plan import Plan
from kalmanac.study.number_text import fixed, percent, short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots.drawing import (
    AxisSpec,
    Drawing,
    Style,
    boxes,
    line,
    lines,
    points,
    spanning,
)
from kalmanac_app.plots.places import distance_axis
from kalmanac_app.text import in_words

ONE_LAYOUT = "Evenly spread sites are one layout, and as much a matter of luck as random ones"
CLAIMED = Style("posterior", "Claimed", 1.5, dashed=True)
OWN = Style("observation", "This plan", 10, outlined=True)


def what_a_nat_is(plan: Plan) -> str:
    """What the gains of `Plan.goal_gains` mean, which depends on the goal."""
    if plan.outlook:
        return f"Each nat shrinks the {plan.settings.goal}'s error 2.7 times"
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


def gain_curve(plan: Plan, largest: int, by_size: list[Validation], caption: str = "") -> Drawing:
    """The curves add the best site each time, so the plan, which is searched harder, may differ."""
    count, claimed = len(plan.sites), np.r_[0, alternatives.claimed_by_size(plan, largest)]
    validated = [plan.validated_goal_gain(checked) or 0 for checked in by_size]
    design = alternatives.own_design(plan)
    own, top = [*design.claimed, *design.validated], max(*claimed, *validated)
    on_curves = [*claimed[count : count + 1], *validated[count - 1 : count]]
    is_apart = any(abs(a - b) > 0.03 * top for a, b in zip(own, on_curves, strict=False))
    label = "This plan, searched anew and not site by site" if is_apart else "This plan"
    layers = [
        line("greedy", CLAIMED, np.arange(len(claimed)), claimed),
        line(
            "validated",
            Style("validated", "Validated", 2.5),
            np.arange(len(validated)) + 1,
            validated,
        ),
        points(
            "plan",
            replace(OWN, label=label),
            [count] * len(own),
            own,
            tips=[f"{fixed(g)} nats" for g in own],
        ),
    ]
    x = AxisSpec("number of sites", (0, max(len(claimed), count + 1) - 0.5))
    y = AxisSpec(gain_label(plan), _from_zero(*claimed, *validated, *own))
    return Drawing(
        "gain", x, y, layers, caption=". ".join(filter(None, [what_a_nat_is(plan), caption]))
    )


def gain_by_limit(plan: Plan, limits: Floats, gains: Floats) -> Drawing:
    """`gains` at other `limits` on a tour's length or on the cost, once they are known."""
    _, limit = alternatives.limit_of(plan) or ("", 0)
    step, units = alternatives.limit_step(limit), plan.route.units if plan.route else ""
    design, caption = alternatives.own_design(plan), what_a_nat_is(plan)
    own = [*design.claimed, *design.validated]
    if len(limits):
        more = np.diff(np.interp([limit, limit + step], limits, gains))[0]
        if more < 0.005:
            is_full = len(plan.sites) == plan.settings.sites
            effect = "add next to nothing" + " at this design size" * is_full
        elif plan.outlook:
            effect = f"shrink it by {percent(1 - np.exp(-more))}"
        else:
            effect = f"add {fixed(more)} nats"
        caption += f". {with_units(short(step), units)} more would {effect}"
    layers = [
        line("best", CLAIMED, limits, gains),
        points("plan", OWN, limit, design.claimed),
        points("checked", Style("validated", "Validated", 8), [limit] * len(own[1:]), own[1:]),
    ]
    name = "longest tour" if plan.settings.trips > 1 else "limit on the route"
    x = AxisSpec(
        Quantity(name if plan.route else "budget", units).title, (0, 1.03 * (limit + 3 * step))
    )
    y = AxisSpec(gain_label(plan), _from_zero(*gains, *own))
    return Drawing("gain by limit", x, y, layers, caption=caption)


def _from_zero(*gains: float) -> tuple[float, float]:
    """Limits that start at zero, unless a gain is so low that its marker would be cut there."""
    low, high = spanning([0, *gains], margin=0.08)
    return low if any(gain and gain < 0.03 * high for gain in gains) else 0, high


def gain_label(plan: Plan) -> str:
    return "gain added (nats)" if plan.builds_on_data else "gain (nats)"


def alternatives_chart(plan: Plan, alternative_designs: list[AlternativeDesign]) -> Drawing:
    rows, layers = -np.arange(len(alternative_designs), dtype=float), []
    kinds = {
        "claimed": (Style("posterior", "Claimed", alpha=0.35), 0.0),
        "validated": (Style("validated", "Validated", alpha=0.85), -0.34),
    }
    for kind, (style, shift) in kinds.items():
        gains = np.array(
            [
                np.quantile(getattr(rival, kind) or np.nan, [0, 0.5, 1])
                for rival in alternative_designs
            ]
        )
        spread = Style("observation", "5% to 95%" if shift else "", 2)
        is_range = gains[:, 0] < gains[:, 2]
        layers += [
            boxes(kind, style, 0, rows + shift, gains[:, 1], rows + shift + 0.34),
            lines(
                f"{kind} range", spread, gains[is_range, ::2], rows[is_range, None] + shift + 0.17
            ),
        ]
    x = AxisSpec(
        gain_label(plan),
        spanning(
            [0], *(rival.claimed + rival.validated for rival in alternative_designs), margin=0.02
        ),
    )
    ticks = tuple((row, rival.name) for row, rival in zip(rows, alternative_designs, strict=True))
    y = AxisSpec("", (rows[-1] - 0.6, 0.6), ticks=ticks)
    checked = [np.median(one.validated) for one in alternative_designs if one.validated]
    is_beaten = any(gain > checked[0] for gain in checked)
    caption = what_a_nat_is(plan) + ". On runs left out, other sites do better" * is_beaten
    caption += f". {ONE_LAYOUT}" * (len(alternative_designs) > 1)
    return Drawing("rivals", x, y, layers, caption=caption)


def taper_curves(scores: RangeScores, published: Floats, used: float | None, units: str) -> Drawing:
    """Both likelihoods, each relative to its own best value."""
    ranges = scores.ranges[:-1]
    left_out = scores.scores[:-1] - scores.scores.max()
    paper = published - np.nanmax(published, initial=-np.inf)
    # The two differ in size by orders of magnitude, and only their shapes matter.
    left_out, paper = (
        100 + 100 * curve / (np.nanmax(-curve, initial=0) or 1) for curve in (left_out, paper)
    )
    mark = np.clip(used or np.inf, ranges[0], ranges[-1])
    layers = [
        line("left out", Style("posterior", "Runs left out", size=2.5), ranges, left_out),
        line("paper", Style("prior", "The paper's likelihood", dashed=True), ranges, paper),
        line(
            "used", Style("observation", "In use" if used else "No taper"), [mark, mark], [-4, 104]
        ),
    ]
    x = distance_axis("taper range", tuple(ranges[[0, -1]] * [0.9, 1.1]), units, log=True)
    return Drawing("taper", x, AxisSpec("log likelihood (% of span)", (-4, 104)), layers)


def where_it_is_drawn(plan: Plan) -> str:
    """A sentence without its full stop, if what is known now is not drawn at its estimate."""
    if plan.campaign.knowledge.is_credible:
        return ""
    return "All is centred on the prior, as the model does not fit the observations so far"


def luck_of_the_check(plan: Plan) -> str:
    """A sentence without its full stop, on the standard error of a validated interval's width."""
    checked = plan.free.validated_after
    if checked is None or (plan.outlook and plan.outlook.areas is not None):
        return ""
    # For normal errors: that of their 90th percentile where they are counted, or else of their sd
    is_counted = plan.outlook is not None and checked.goal_half_widths is not None
    share = (0.88 if is_counted else 0.71) / (checked.distinct or len(checked.errors)) ** 0.5
    return (
        f"Validated widths are good to about {share:.0%}, so smaller differences between plans "
        "may be chance"
    )
