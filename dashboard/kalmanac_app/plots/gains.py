"""What a plan gains: by its size, its route or budget, the model's error, and beside others."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats
from kalmanac.design.validation import Validation
from kalmanac.inference.taper_range import RangeScores
from kalmanac.planning import alternatives
from kalmanac.planning.alternatives import OtherLimits
from kalmanac.planning.plan import Plan
from kalmanac.planning.rivals import (
    EVEN,
    MOST_VARIED,
    AlternativeDesign,
    is_evenly_spread,
    own_design,
)
from kalmanac.planning.yardstick import Yardstick
from kalmanac.study.number_text import fixed
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots import scales
from kalmanac_app.plots.drawing import (
    AxisSpec,
    Drawing,
    PlotLayer,
    Style,
    boxes,
    line,
    lines,
    points,
    spanning,
)
from kalmanac_app.plots.places import distance_axis
from kalmanac_app.plots.plan_captions import (
    HIGHEST_VARIANCE,
    ONE_LAYOUT,
    about_pins,
    against_others,
    as_caption,
    missing_designs,
    what_a_nat_is,
    what_the_limit_buys,
    where_claims_start,
)

CLAIMED = Style("posterior", "Claimed", 1.5, dashed=True)
OWN = Style("observation", "This plan", 12, outlined=True)
_CHECKED = Style("validated", "This plan, validated", 8, outlined=True)


def as_drawn(plan: Plan, scores: ArrayLike) -> Floats:
    """Scores on the plan's `Yardstick`, in the units of `score_label`."""
    quantity, scores = Yardstick(plan).quantity, np.array(scores, dtype=float, ndmin=1)
    return scales.shown_errors(quantity, scores) if quantity else scores


def score_label(plan: Plan) -> str:
    if (quantity := Yardstick(plan).quantity) is None:
        return "gain added (nats)" if plan.builds_on_data else "gain (nats)"
    if quantity.is_log:
        return "90% interval (% above estimate)"
    return f"90% interval (± {quantity.units})" if quantity.units else "90% interval's half-width"


def score_in_words(plan: Plan, score: float) -> str:
    quantity = Yardstick(plan).quantity
    return quantity.plus_or_minus(score) if quantity else f"{fixed(score)} nats"


def without_new_sites(
    plan: Plan, across: ArrayLike, *, is_upright: bool = False, only_claimed: bool = False
) -> list[PlotLayer]:
    """Lines at the present width, if scores are widths. Gains start from zero, and need none."""
    stick = Yardstick(plan)
    if stick.quantity is None:
        return []
    claimed = stick.claimed(0)
    now = claimed if only_claimed else stick.now
    widths = {"now": (Style("prior", "No new sites", 1.5), now)}
    if not np.isclose(now, claimed, rtol=0.01, atol=0):
        widths = {
            "now": (Style("prior", "No new sites, validated", 1.5), now),
            "claimed now": (Style("prior", "No new sites, claimed", 1.5, dashed=True), claimed),
        }
    return [
        line(key, style, *(as_drawn(plan, width), across)[:: 1 if is_upright else -1])
        for key, (style, width) in widths.items()
    ]


def gain_curve(plan: Plan, largest: int, by_size: list[Validation], caption: str = "") -> Drawing:
    """The curves add the best site each time, so the plan, which is searched harder, may differ."""
    count, stick = len(plan.sites), Yardstick(plan)
    claimed = as_drawn(plan, stick.claimed([0, *alternatives.claimed_by_size(plan, largest)]))
    validated = as_drawn(plan, [stick.validated(checked) for checked in by_size])
    design = own_design(plan)
    scores = [*design.claimed, *design.validated]
    own, top = as_drawn(plan, scores), max([*claimed, *validated])
    on_curves = [*claimed[count : count + 1], *validated[count - 1 : count]]
    is_apart = any(abs(a - b) > 0.01 * top for a, b in zip(own, on_curves, strict=False))
    tips = [score_in_words(plan, score) for score in scores]
    label = "This plan (the curves add one site at a time)" if is_apart else "This plan"
    layers = [
        line("greedy", CLAIMED, np.arange(len(claimed)), claimed),
        line(
            "validated",
            Style("validated", "Validated", 2.5),
            np.arange(len(validated)) + 1,
            validated,
        ),
        points("plan", replace(OWN, label=label), count, own[0], tips=tips[:1]),
        points("checked", _CHECKED, [count] * len(own[1:]), own[1:], tips=tips[1:]),
    ]
    x = AxisSpec("number of sites", (0, max(len(claimed), count + 1) - 0.5))
    y = AxisSpec(score_label(plan), _from_zero(*claimed, *validated, *own))
    return Drawing("gain", x, y, layers, caption=as_caption(what_a_nat_is(plan), caption))


def gain_by_limit(plan: Plan, others: OtherLimits | None) -> Drawing:
    """Against the limit on a tour's length or on the cost, once the `others` are known."""
    (_, limit), stick = alternatives.limit_of(plan) or ("", 0), Yardstick(plan)
    waiting = "The curve is still to come…" * (others is None)
    others = others or OtherLimits(np.empty(0), np.empty(0))
    design, best = own_design(plan), as_drawn(plan, stick.claimed(others.best))
    own = as_drawn(plan, [*design.claimed, *design.validated])
    now = as_drawn(plan, [stick.now, stick.claimed(0)])
    ends = (0, 1.03 * (limit + 3 * alternatives.limit_step(limit)))
    layers = [
        *without_new_sites(plan, ends),
        line("best", CLAIMED, others.limits, best),
        points("plan", OWN, limit, own[0]),
        points("checked", _CHECKED, [limit] * len(own[1:]), own[1:]),
    ]
    name = "longest trip" if plan.settings.trips > 1 else "limit on the route"
    x = AxisSpec(Quantity(name, plan.route.units).title if plan.route else "budget", ends)
    y = AxisSpec(score_label(plan), _from_zero(*best, *own, *now))
    caption = as_caption(what_a_nat_is(plan), *what_the_limit_buys(plan, others), waiting)
    return Drawing("gain by limit", x, y, layers, caption=caption)


def _from_zero(*scores: float) -> tuple[float, float]:
    """Limits that start at zero, unless a score is so low that its marker would be cut there."""
    low, high = spanning([0, *scores], margin=0.08)
    return low if any(score and score < 0.03 * high for score in scores) else 0, high


def alternatives_chart(plan: Plan, designs: list[AlternativeDesign]) -> Drawing:
    """Until the `designs` are worked out, they are none, and the plan stands alone."""
    missing, designs = missing_designs(designs) * bool(designs), designs or [own_design(plan)]
    rows, stick = -np.arange(len(designs), dtype=float), Yardstick(plan)
    y = AxisSpec(
        "",
        (rows[-1] - 0.6, 0.6),
        ticks=tuple((row, one.name) for row, one in zip(rows, designs, strict=True)),
    )
    kinds = {
        "claimed": (Style("posterior", "Claimed", alpha=0.35), 0.0),
        "validated": (Style("validated", "Validated", alpha=0.85), -0.34),
    }
    layers = []
    for kind, (style, shift) in kinds.items():
        ends = [np.quantile(getattr(one, kind) or np.nan, [0, 0.5, 1]) for one in designs]
        scores = as_drawn(plan, ends)
        spread = Style("observation", "5% to 95%" if shift else "", 2)
        is_range = scores[:, 0] < scores[:, 2]
        layers += [
            boxes(kind, style, 0, rows + shift, scores[:, 1], rows + shift + 0.34),
            lines(
                f"{kind} range", spread, scores[is_range, ::2], rows[is_range, None] + shift + 0.17
            ),
        ]
    layers += without_new_sites(plan, y.limits, is_upright=True)
    every = [score for one in designs for score in one.claimed + one.validated]
    drawn = as_drawn(plan, [*every, stick.now, stick.claimed(0)])
    x = AxisSpec(score_label(plan), spanning([0], drawn, margin=0.02))
    caption = as_caption(
        what_a_nat_is(plan) or "Shorter is better",
        "This plan is the evenly spread one" * is_evenly_spread(plan, designs),
        against_others(plan, designs),
        about_pins(plan),
        where_claims_start(plan),
        missing,
        HIGHEST_VARIANCE * any(one.name == MOST_VARIED for one in designs),
        ONE_LAYOUT * any(one.name == EVEN for one in designs),
    )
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
        line("paper", Style("prior", "Higdon et al.'s likelihood", dashed=True), ranges, paper),
        line(
            "used", Style("observation", "In use" if used else "No taper"), [mark, mark], [-4, 104]
        ),
    ]
    x = distance_axis("taper range", tuple(ranges[[0, -1]] * [0.9, 1.1]), units, log=True)
    caption = (
        "Higher is better. The solid curve, how well runs left out are predicted, is the one that "
        "sets an automatic range. Higdon et al.'s tends to favour too long a one"
    )
    y = AxisSpec("log likelihood (% of span)", (-4, 104))
    return Drawing("taper", x, y, layers, caption=caption)
