"""A plan in words and tables."""

from functools import partial

import numpy as np
from markupsafe import Markup

from kalmanac.design.validation import Validation
from kalmanac.messages import counted, in_words, numbered_sites
from kalmanac.planning import narrowing
from kalmanac.planning.cost_of_bounds import widened_by_bounds
from kalmanac.planning.narrowing import HARDLY
from kalmanac.planning.outlook import Outlook, quantities_of
from kalmanac.planning.plan import Plan, doubts, set_aside
from kalmanac.planning.rivals import compared_so_far, is_beaten, standing
from kalmanac.planning.side_effects import about_side_effects, side_effects
from kalmanac.planning.yardstick import Yardstick
from kalmanac.study.html_text import html, joined, table
from kalmanac.study.number_text import percent, short
from kalmanac.study.quantity import Quantity
from kalmanac_app.pages.wording import TaperWords, bold, scalings, with_labels
from kalmanac_app.plots.plan_captions import (
    about_pins,
    luck_of_the_check,
    where_claims_start,
)
from kalmanac_app.text import listed, paragraphs

# A trip that uses less of its length than this is not held back by it.
_NEARLY_ALL = 0.75


def most_narrowed(plan: Plan) -> list[int]:
    """The goal's parameters and then the others, each from the one whose interval narrows most."""
    left, goal = narrowing.widths_left(plan), narrowing.goal_parameters(plan)
    return sorted(range(len(left)), key=lambda index: (index not in goal, left[index]))


def headline(
    plan: Plan, is_validating: bool, *, has_tabs: bool = True, is_draft: bool = False
) -> Markup:
    """What the new sites add, and on what assumption. A terminal has no tabs to point to."""
    if plan.validated_goal_gain() is not None:
        basis = " (checked on runs left out)"
    elif is_draft:
        basis = " (a draft; sites may move…)"
    else:
        basis = " (still being checked…)" if is_validating else " (not checked, so too hopeful)"
    is_level = standing(plan, compared_so_far(plan)) == "level" and not why_so_little(plan)
    is_level &= not doubts(plan).is_cut_off
    level = f"Sites chosen by a simple rule may do as well{'; see Compare' * has_tabs}." * is_level
    is_widened = not plan.outlook and widened_by_bounds(
        plan.study, plan.campaign, (*plan.measured,)
    )
    bounds = f"The parameters' bounds cost precision{'; see Notes' * has_tabs}." * bool(is_widened)
    sentences = finding(plan, basis), alarm(plan), level, bounds, assumption(plan)
    return joined(filter(None, sentences), " ")


def alarm(plan: Plan, lead: str = "But") -> Markup:
    """The reasons to doubt the plan."""
    found = doubts(plan)
    count = len(found.revisited)
    sites = f"{count} of these sites"
    if count == len(plan.cells):
        sites = "all these sites" if count > 1 else "this site"
    numbered, on_a_leg = partial(numbered_sites, most=4), any(found.fast_legs)
    fast_places = numbered(found.fast) + " and on the route" * on_a_leg
    given_up = numbered(found.given_up)
    reasons = {
        f"the ice may be crevassed at {fast_places}": found.fast,
        "the route crosses ice that may be crevassed": on_a_leg and not found.fast,
        "the way from the camp crosses water": found.crosses_water,
        "the parameters may not belong to these runs": found.is_wrongly_paired,
        "the calibration so far is in doubt": plan.campaign.knowledge.doubts,
        "the model misses earlier data by far": found.overlooks_misfit,
        "the camp is cut off from most of the map": found.is_cut_off,
        f"the study has comparable data at {sites} already": count,
        f"an earlier team gave up the place of this plan's {given_up}": found.given_up,
        f"masked or ruled-out cells enclose {numbered(found.lone)}": found.lone,
        "simpler sites do better": is_beaten(plan),
    }
    said = [words for words, applies in reasons.items() if applies]
    listed = ", and ".join(said) if len(said) < 3 else f"{'; '.join(said[:-1])}; and {said[-1]}"
    return html('<span class="alarm">{} {}.</span>', lead, listed) * bool(said)


def finding(plan: Plan, basis: str = "") -> Markup:
    count, budget = len(plan.sites), plan.settings.budget
    sites = bold("This site" if count == 1 else f"These {count} sites")
    sites += f" (of {plan.settings.sites} allowed)" * (count < plan.settings.sites)
    sites += f", on {plan.route.in_words()}," if plan.route else ""
    effect = _outlook_effect(plan, plan.outlook) if plan.outlook else _parameter_effect(plan)
    cost = f" The cost is {short(plan.cost, 3)}, of a budget of {short(budget)}." if budget else ""
    beyond = "the present calibration" if doubts(plan).revisited else "what is measured already"
    return html(
        "{} {}{}{}.{}{}",
        sites,
        effect,
        f", beyond {beyond}" * plan.builds_on_data
        + ", with the study's observations set aside" * bool(set_aside(plan)),
        basis,
        "" if plan.outlook else left_unknown(plan),
        cost,
    )


def left_unknown(plan: Plan, lead: str = "") -> str:
    """A sentence that names the parameters which are hardly narrowed, if some are and some not."""
    is_loose = narrowing.widths_left(plan).round(2) > HARDLY
    is_loose[[*side_effects(plan)]] = False
    names = [one.label for one, loose in zip(plan.study.parameters, is_loose, strict=True) if loose]
    they = "It hardly narrows" if len(plan.sites) == 1 else "They hardly narrow"
    is_said = plan.outlook is None and is_loose[narrowing.goal_parameters(plan)].all()
    # As many as fit in about the room of "and 2 others"
    most = 8 if sum(map(len, names)) <= 50 else 5
    which = "any parameter" if is_loose.all() and names[2:] else in_words(names, "or", most)
    return f" {lead or they} {which}." if names and not is_said else ""


def assumption(plan: Plan) -> Markup:
    misfit = html('<span class="alarm">The model does not fit the observations so far.</span> ')
    return misfit * (not plan.campaign.knowledge.is_credible) + model_error_allowed(plan, "This")


def model_error_allowed(plan: Plan, subject: str) -> Markup:
    outputs, allowed, perfect = plan.campaign.outputs, [], []
    builds_on_data = bool(plan.campaign.knowledge.background)
    for output, error in zip(outputs, plan.campaign.model_errors, strict=True):
        quantity = Quantity.of(output)
        if not error.sd.any():
            perfect.append(quantity.label)
            continue
        sds, varies = error.sd[plan.cells], error.source != "given"
        size = quantity.error(float(np.median(sds)))
        where = (" at these sites" if plan.cells[1:] else " at this site") * varies
        where *= not builds_on_data
        if len({*quantity.errors([sds.min(), sds.max()])}) > 1:
            size = quantity.error_range(sds.min(), sds.max())
            where = ", depending on the site"
        elif varies and size[0].isdigit():
            size = f"about {size}"
        allowed.append(size + f" in {quantity.label}" * (len(outputs) > 1) + where)
    if not allowed:
        return html("{} assumes a perfect model.", subject)
    but = f", but for none in {in_words(perfect, 'or')}" if perfect else ""
    # Earlier observations keep the errors that they came with.
    if builds_on_data:
        subject = f"For the new site{'s' * bool(plan.cells[1:])}, {subject.lower()}"
    is_factor = allowed[0].startswith("a factor")
    lead = "the model to err, at one sd, by" if is_factor else "a model error of"
    return html("{} allows for {} {}{}.", subject, lead, in_words(allowed), but)


def measurement_errors(plan: Plan) -> str:
    """Such as "about 5% in speed and 20 m in thickness"."""
    sds = dict(plan.settings.also_measure) | {plan.output.name: plan.campaign.sd}
    quantities = {output.name: Quantity.of(output) for output in plan.campaign.outputs}
    return in_words([f"{one.error(sds[name])} in {one.label}" for name, one in quantities.items()])


def page_notes(plan: Plan) -> list[str]:
    """The plan's warnings, but for the one that `own_sites` has no effect: Compare shows them."""
    notes = [note for note in plan.warnings if not note.startswith('"own_sites"')]
    return [with_labels(note, plan.study, in_quotes=False) for note in notes] + scalings(plan.study)


def taper(plan: Plan) -> TaperWords:
    """The one that the search used. A forecast may be estimated without the parameters' taper."""
    used = plan.problem.taper
    return TaperWords(used.range if used else None, plan.grid.distance_units, plan.grid.size)


def _outlook_effect(plan: Plan, outlook: Outlook) -> Markup:
    """Of the map, or of the first two forecasts."""
    before, after = (outlook.half_widths[key][:2] for key in outlook.before_and_after)
    # The intervals hold nine errors in ten, and can narrow a little while the mean square does not.
    gain = plan.validated_goal_gain()
    is_narrowed = (after <= HARDLY * before).any() and (gain is None or gain > 0)
    effects = [
        html("{} from {} to {}", one.label, one.plus_or_minus(old), bold(one.plus_or_minus(new)))
        if is_narrowed
        else html("{} ({} now, {} after)", one.label, *map(one.plus_or_minus, (old, new)))
        for one, old, new in zip(quantities_of(outlook), before, after, strict=False)
    ]
    return html(
        "{} the {}90% interval of {}",
        "should narrow"
        if is_narrowed
        else f"would {'hardly' if (after < before).any() else 'not'} narrow",
        "typical " * (outlook.areas is not None),
        joined(effects, " and of "),
    )


def _parameter_effect(plan: Plan) -> Markup:
    """By how much the best-served parameters of the goal narrow."""
    left, goal = narrowing.widths_left(plan).round(2), narrowing.goal_parameters(plan)
    labels = [parameter.label for parameter in plan.study.parameters]
    narrowed = [index for index in most_narrowed(plan) if index in goal and left[index] <= HARDLY]
    best = sorted(narrowed[: 3 if len(narrowed) == 3 else 2])
    if not best:
        return html("would hardly narrow {}", in_words([labels[index] for index in goal], "or", 4))
    effects = [html("{} by {}", labels[i], bold(percent(1 - left[i]))) for i in best]
    others = [labels[index] for index in narrowed[2:]]
    # Short names take no more room than their count.
    which = in_words(others) if len(", ".join(others)) <= 20 else f"{len(others)} others"
    return html(
        "should narrow {}{}", listed(effects), f", and {which} by less" * (len(narrowed) > 3)
    )


def sites_needed(plan: Plan, by_size: list[Validation], target: float) -> str:
    """How many sites leave at most the `target` share of the goal's intervals."""
    largest = max(len(by_size), len(plan.cells))
    fewest, surely = narrowing.sites_needed(plan, by_size, target) or (0, 0)
    if not fewest:
        amount = f"over {largest} sites, or more runs"
    elif surely <= fewest:
        amount = "about " * (fewest != len(plan.cells)) + counted(fewest, "site")
    else:
        amount = f"{fewest} to {surely} sites" if surely <= largest else f"{fewest} or more sites"
        amount += f", as a check on {len(plan.study.ensemble):,} runs is rough"
    aimed_at = len(narrowing.goal_parameters(plan))
    every = f"every {'chosen ' * (aimed_at < len(plan.study.parameters))}parameter"
    subject = "the goal" if plan.outlook or aimed_at == 1 else every
    return f"To narrow {subject} by {percent(1 - target)}: {amount}"


def errors_table(plan: Plan) -> Markup:
    """Half the width of each 90% interval before and after measuring, and its change."""
    columns = ["Prior", *["Before"] * plan.builds_on_data, "Claimed", "Validated"]
    widths, rows = narrowing.half_widths_as_shown(plan), []
    if outlook := plan.outlook:
        known = outlook.half_widths
        before, after = (known[key] for key in outlook.before_and_after)
        rows = [
            [one.label if one.is_log else one.title]
            + [
                one.plus_or_minus(known[key][i], has_units=False, digits=3) if key in known else "–"
                for key in columns
            ]
            + [_change(after[i] / before[i] if before[i] else 1)]
            for i, one in enumerate(quantities_of(outlook))
        ]
    left = narrowing.widths_left(plan)
    for i, parameter in enumerate(plan.study.parameters):
        shown = Quantity(parameter.label, is_log=parameter.log)
        rows.append(
            [parameter.label if parameter.log else parameter.axis_label]
            + [
                shown.plus_or_minus(widths[key][i], digits=3) if key in widths else "–"
                for key in columns
            ]
            + [_change(left[i])]
        )
    return table(["90% interval", *columns, "Change"], rows)


def _change(share_left: float) -> str:
    points = round(100 * share_left) - 100
    return f"{points:+}%".replace("-", "−") if points else "0%"


def about_errors_table(plan: Plan) -> str:
    """Sentences for under `errors_table`, on figures that could seem to contradict each other."""
    widths = narrowing.half_widths_as_shown(plan)
    if "Validated" not in widths:
        return ""
    tables = [widths, *([plan.outlook.half_widths] if plan.outlook else [])]
    luck = luck_of_the_check(plan)
    is_counted = bool(plan.outlook and "Prior" in plan.outlook.validated)
    whose = "A parameter's" if is_counted else "The"
    sentences = {
        (by_the_way := about_side_effects(plan)): by_the_way,
        f"{whose} prior is a Gaussian fitted to the runs.": plan.study.parameters or not is_counted,
        f"{(start := where_claims_start(plan))}.": start,
        "On a log scale, the change is that of the interval's logarithm.": any(
            one.log for one in plan.study.parameters
        )
        or any(one.is_log for one in (quantities_of(plan.outlook) if plan.outlook else ())),
        "An interval is narrower near a bound. If the data move an estimate away from its bound, "
        "its interval may end wider than is shown here.": np.isfinite(
            plan.campaign.knowledge.space.bounds
        ).any(),
        f"{luck}.": bool(luck),
        "A validated interval can be narrower than the claimed one, by chance or because the claim "
        "takes as noise whatever is not linear in the parameters.": any(
            (one["Validated"] < 0.99 * one["Claimed"]).any() for one in tables
        ),
        "“Before” is without the new data, and is validated too.": plan.builds_on_data,
        "A calibration tries more estimators, so its interval of a forecast may differ.": bool(
            plan.outlook and plan.campaign.knowledge.background
        ),
        "Where sites tell nothing, the fit follows chance, and can end wider than the prior.": (
            widths["Validated"] > widths["Prior"]
        ).any(),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def about_the_gain(plan: Plan) -> str:
    if plan.outlook is None or Yardstick(plan).quantity or plan.validated_goal_gain() is None:
        return ""
    return (
        "A validated gain is from the errors' mean square, so it need not exactly match the "
        "narrowing of the 90% interval in the table."
    )


def why_so_little(plan: Plan) -> str:
    """What to make of sites that hardly narrow the goal, or "" if they do more."""
    gain = plan.validated_goal_gain()
    if gain is None or gain > -np.log(HARDLY):
        return ""
    subject, there = (
        ("These sites add", "at them") if plan.cells[1:] else ("This site adds", "there")
    )
    if doubts(plan).is_cut_off:
        return (
            f"{subject} little, as the camp is cut off from most others. Another camp, fewer "
            "ruled-out cells or travel by air may gain more."
        )
    wider = "A larger budget" * bool(plan.settings.budget)
    if plan.route:
        longest = max(legs.sum() for legs in plan.route.legs)
        wider = "A longer route" * bool(longest > _NEARLY_ALL * (plan.settings.route_length or 0))
    cures = f"{wider}, or another" if wider else "Another"
    return (
        f"{subject} little. What is left of the error either does not show {there}, is hidden "
        f"by the errors of measurement and model, or needs more runs to be found. {cures} quantity "
        f"or goal{',' * bool(wider)} may gain more."
    )


def errors_sheet(plan: Plan) -> Markup:
    about = (
        "Claimed errors trust the runs that chose the sites. Validated ones are measured on runs "
        "left out. That check repeats the whole search, so it can move even if the sites do not."
    )
    remarks = [
        about,
        (pins := about_pins(plan)) and f"{pins}.",
        about_errors_table(plan),
        about_the_gain(plan),
        plan.outlook and plan.outlook.way_in_words,
        plan.too_few_runs,
    ]
    why = paragraphs(filter(None, [why_so_little(plan)]))
    return why + errors_table(plan) + paragraphs(filter(None, remarks), "muted")
