"""What a plan's report says of other plans: simpler, cheaper, or without one of the sites."""

from functools import partial

import numpy as np

from kalmanac.arrays import ignore_progress
from kalmanac.messages import in_words
from kalmanac.planning import alternatives
from kalmanac.planning.plan import Plan, doubts
from kalmanac.planning.rivals import (
    EVEN,
    MOST_VARIED,
    RANDOM,
    AlternativeDesign,
    has_the_sites_of,
    is_evenly_spread,
    simpler_than,
    standing,
    standing_against,
)
from kalmanac.planning.yardstick import Yardstick
from kalmanac.study.number_text import fixed, percent
from kalmanac_app.pages.plan import wording
from kalmanac_app.plots import gains, plan_captions
from kalmanac_app.reports.document import Document

_SIMPLER = EVEN, RANDOM
# Below this many nats, the ratio of two gains is chance.
_SLIGHT_GAIN = 0.05
_NOTHING_TOO = "Simpler plans would tell next to nothing too."
_WORSE = " So on runs left out, simpler sites do better than the proposed ones."
_NO_BETTER = " So on runs left out, the proposed sites are no better than simpler ones."


def in_summary(plan: Plan, rivals: list[AlternativeDesign]) -> str:
    """How the plan stands against simple rules, including one that gives its very sites."""
    is_same = has_the_sites_of(MOST_VARIED, plan, rivals)
    same = "Measuring where the runs differ most would give this same plan. " * is_same
    return f"{same}{_against_other_sites(plan, rivals)}".rstrip()


def _against_other_sites(plan: Plan, rivals: list[AlternativeDesign]) -> str:
    """Evenly spread and random sites beside the plan, and the other simple rule if it does best.

    All are validated, or else all as claimed.
    """
    stick, is_checked = Yardstick(plan), bool(rivals[0].validated)
    simpler = simpler_than(plan, rivals)
    own, *others = (
        float(np.median(one.validated if is_checked else one.claimed))
        for one in (rivals[0], *simpler)
    )
    scores = {
        one.name.lower().replace("highest ", "highest-"): score
        for one, score in zip(simpler, others, strict=True)
        if one.name in _SIMPLER or not any(stick.is_better(other, score) for other in others)
    }
    if not scores:
        return ""
    if doubts(plan).is_cut_off and np.allclose([*scores.values()], own, rtol=0.005, atol=0):
        return "The camp leaves hardly any other choice of sites."
    is_beaten = standing(plan, rivals) == "beaten"
    verdict = (_WORSE if is_beaten else _NO_BETTER) * is_checked
    if stick.quantity is None:
        return _as_shares(scores, own, verdict)
    best, now = min(scores.values()), stick.now if is_checked else stick.claimed(0)
    if min(own, best) > now * np.exp(-_SLIGHT_GAIN):
        return _NOTHING_TOO
    if best > now * np.exp(-_SLIGHT_GAIN) and own < 0.8 * best:
        return f"{in_words([*scores]).capitalize()} sites would hardly narrow it."
    # Two digits would blur a small difference, which the reader must weigh against chance.
    is_near = abs(best / (own or 1) - 1) < 0.25
    if is_near and not stick.quantity.is_log:
        words = _would(
            "leave an interval", {name: _wider(score / own) for name, score in scores.items()}
        )
    else:
        width = partial(stick.quantity.plus_or_minus, digits=2 + is_near)
        words = _would("leave", {name: width(score) for name, score in scores.items()})
        words = f"{words[:-1]}, against this plan's {width(own)}." if is_near else words
    if best > now * np.exp(-_SLIGHT_GAIN):
        words += " Such simpler sites are hardly better than not measuring, if at all."
    if not stick.is_better(own, best):
        return words + verdict * bool(stick.is_better(best, own))
    close = [name for name, one in scores.items() if standing_against(plan, own, one) == "level"]
    return words + f" This plan's lead over {in_words(close)} sites may be chance." * bool(close)


def _wider(ratio: float) -> str:
    change = round(ratio - 1, 2)
    return (
        f"{percent(abs(change))} {'wider' if change > 0 else 'narrower'}" if change else "as wide"
    )


def _as_shares(nats: dict[str, float], own: float, verdict: str) -> str:
    if not own > 0:
        better = [name for name, gain in nats.items() if gain > 0]
        return f"{in_words(better).capitalize()} sites would tell more." if better else ""
    if max(own, *nats.values()) < _SLIGHT_GAIN:
        return _NOTHING_TOO
    shares = {
        name: f"about {percent(round(gain / own, 2))} as much" if gain > 0.005 * own else "no"
        for name, gain in nats.items()
    }
    first, *others = shares
    shares[first] += " information"
    shares |= {name: "none" for name in others if shares[name] == "no"}
    return _would("give", shares) + verdict * (max(nats.values()) > 1.005 * own)


def _would(verb: str, results: dict[str, str]) -> str:
    (name, result), *others = results.items()
    rest = "".join(f", {name} sites {result}" for name, result in others[:-1])
    rest += "".join(f", and {name} sites {result}" for name, result in others[-1:])
    return f"{name.capitalize()} sites would {verb} {result}{rest}."


def add_section(report: Document, plan: Plan, rivals: list[AlternativeDesign]) -> None:
    report.section("Compared with simpler plans")
    within = "the same limits on their sites and route" if plan.route else "as many sites"
    nat, names = plan_captions.what_a_nat_is(plan), {rival.name for rival in rivals}
    sentences = {
        f"The gain from this plan, and from others with {within}. {nat}.": nat,
        f"Half the width of the 90% interval after this plan, and after others with {within}. "
        "Shorter is better.": not nat,
        "This plan is the evenly spread one.": is_evenly_spread(plan, rivals),
        "The bar for random sites is the median of many draws.": RANDOM in names,
        f"{plan_captions.ONE_LAYOUT}.": EVEN in names,
        f"{plan_captions.HIGHEST_VARIANCE}.": MOST_VARIED in names,
        "“Your sites” were chosen by hand. They are held to no limit, not even in number, and no "
        "pinned site is added to them.": plan.settings.own_sites,
        "The simpler plans also include the pinned sites.": (
            plan.campaign.constraints.pinned and plan.search.wanted
        ),
        "Claimed and validated figures each start from their own figure for what is known now.": (
            plan.builds_on_data
        ),
        f"{(start := plan_captions.where_claims_start(plan))}.": start,
        wording.about_the_gain(plan): True,
    }
    report.figure(
        gains.alternatives_chart(plan, rivals),
        (6, 0.95 + 0.3 * len(rivals)),
        " ".join(sentence for sentence, applies in sentences.items() if applies),
    )
    if missing := plan_captions.missing_designs(rivals):
        report.say(f"{missing}.")
    if alternatives.limit_of(plan):
        others = alternatives.other_limits(plan, ignore_progress, steps=(-1, 1))
        if said := plan_captions.what_the_limit_buys(plan, others):
            report.say(
                f"{'. '.join(said)}. These figures are approximate, as each is for a new plan "
                "from a shorter search."
            )


def dearest_sites(plan: Plan) -> str:
    """Which site would be missed least, and which most."""
    losses = np.array([worth.loss for worth in alternatives.site_worth(plan)])
    if np.ptp(losses) < 0.02:
        return ""
    stick, whole = Yardstick(plan), float(plan.goal_gains(plan.measured))
    shown = [_widening(loss) if stick.quantity else fixed(loss) for loss in losses]
    least, most = shown[losses.argmin()], shown[losses.argmax()]
    if least == most:
        return ""

    def sites(figure: str) -> str:
        return in_words([str(site) for site, one in enumerate(shown, 1) if one == figure], "or")

    lead = "Sites cover for each other, so their numbers do not say which to drop."
    if stick.quantity:
        return (
            f"{lead} The claimed interval would widen least without site {sites(least)}, by "
            f"{least}, and most without site {sites(most)}, by {most}."
        )
    return (
        f"{lead} Of the claimed gain of {fixed(whole)} nats, least is lost ({least} nats) without "
        f"site {sites(least)}, and most ({most} nats) without site {sites(most)}. "
        f"{plan_captions.what_a_nat_is(plan)}."
    )


def _widening(nats: float) -> str:
    share = round(float(np.expm1(nats)), 2)
    return percent(share) if share > 0 else "under 1%"
