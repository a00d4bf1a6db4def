"""How the gain from a plan's own sites falls as the model is taken to be more wrong."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.messages import in_words
from kalmanac.planning.alternatives import gain_under_model_error
from kalmanac.planning.plan import Plan
from kalmanac.planning.yardstick import Yardstick
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots import scales
from kalmanac_app.plots.drawing import AxisSpec, Drawing, Style, line, points, spanning
from kalmanac_app.plots.gains import CLAIMED, OWN, as_drawn, score_label, without_new_sites
from kalmanac_app.plots.plan_captions import where_claims_start

_MOST_SPREADS = 4
_AS_ASSUMED = Style("observation", "With the errors now assumed", 1.5)
# Each is thinner than the one under it, as they often coincide.
_ALONE = (
    Style("members", size=7, alpha=0.5),
    Style("reference", size=2.5, dashed=True),
    Style("emulator", size=1),
)


def model_error_curve(plan: Plan) -> Drawing:
    """Several quantities' errors grow in step, each as a share of the runs' spread in it."""
    campaign, stick = plan.campaign, Yardstick(plan)
    own, now = as_drawn(plan, [stick.own_claimed, stick.claimed(0)])
    quantities = [Quantity.of(output) for output in campaign.outputs]
    spread = _spread(plan)
    assumed = np.median([error.sd[plan.cells] for error in campaign.model_errors], axis=1)
    reach = np.max(
        1.5 * assumed / np.where(spread > 0, spread, np.inf), initial=min(len(spread), 2)
    )
    # Beyond this, a logarithm's ticks would run to absurd factors.
    reach = np.minimum(reach, _MOST_SPREADS) if len(spread) > 1 else reach
    shares = np.linspace(0, 1, 61) ** 2 * reach
    sds = shares[:, None] * spread

    def scores_at(sds: Floats) -> Floats:
        # A width is what stations and sites leave together, and a gain what the sites add.
        gains = gain_under_model_error(plan, sds, counts_stations=stick.quantity is not None)
        return as_drawn(plan, stick.claimed(gains))

    scores, gains = scores_at(sds), gain_under_model_error(plan, sds)
    if len(quantities) == 1:
        errors = scales.shown_errors(quantities[0], np.r_[sds[:, 0], assumed])
        # No one error on the axis stands for errors that differ between the sites.
        layers = [
            line("claimed", CLAIMED, errors[:-1], scores),
            line("plan", _AS_ASSUMED, errors[[0, -2]], own)
            if _varies(plan)
            else points("plan", OWN, errors[-1], own),
        ]
        label, ticks = Quantity("model error, sd", scales.error_units(quantities[0])).title, None
    else:
        errors, names = shares, [one.label for one in quantities]
        label = f"model error (sd) in {', and below it in '.join(names)}"
        # The ticks can be round for only one quantity, and a percentage is round at none.
        unit = spread[np.argmin([one.is_log for one in quantities])] or 1
        ticks = tuple(
            (float(share), "\n".join(map(_tick_name, quantities, share * spread)))
            for share in scales.round_values((0, reach * unit), most=5) / unit
        )
        layers = [line("claimed", Style("posterior", "Error in all", 2.5), errors, scores)]
        for style, one, only in zip(_ALONE, quantities, np.eye(len(quantities)), strict=False):
            style = replace(style, label=f"Only in {one.label}")
            layers.append(line(f"{style.role} alone", style, errors, scores_at(sds * only)))
        if not campaign.assumes_a_perfect_model:
            layers.append(line("plan", _AS_ASSUMED, errors[[0, -1]], own))
    layers += without_new_sites(plan, [0, errors.max()], only_claimed=True)
    halved = _where_halved(shares, gains)
    at = (np.interp(halved, shares, values[: len(shares)]) for values in (errors, scores))
    layers.append(points("halved", Style("ink", "Gain halved", 8, marker="diamond"), *at))
    return Drawing(
        "model error",
        AxisSpec(label, spanning(errors, margin=0.02), ticks=ticks),
        AxisSpec(score_label(plan), (0, 1.08 * max(*scores, own, now) or 1)),
        layers,
        caption="".join(
            f"A model error of {_in_words(plan, sd)} would halve a perfect model's gain"
            + " in information" * bool(stick.quantity)
            for sd in halved[:, None] * spread
        ),
    )


def _where_halved(places: Floats, gains: Floats) -> Floats:
    """The first place (1,) at which the curve of `gains` falls to half its start, or none (0,)."""
    past = np.flatnonzero(gains <= gains[0] / 2)[:1]
    if not past.any():
        return places[past]
    ends = [past[0], past[0] - 1]
    return np.interp([gains[0] / 2], gains[ends], places[ends])


def about_model_error_curve(plan: Plan) -> list[str]:
    """Any sentences, without their full stops, that are needed to read that curve."""
    sentences = {
        "The curve has one error at every site, while the plan's differ between them, so the plan "
        "is the level line": _varies(plan),
        "An error of 100% is a factor of 2": any(
            output.transform.log10 and error.sd[plan.cells].max() > 0.299
            for output, error in zip(plan.campaign.outputs, plan.campaign.model_errors, strict=True)
        ),
        "Earlier observations keep their own errors": plan.campaign.knowledge.background,
        (start := where_claims_start(plan)): start,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _varies(plan: Plan) -> bool:
    first, *others = plan.campaign.model_errors
    # As the errors are quoted, since a difference that rounding hides would only puzzle
    return not others and len({*Quantity.of(plan.output).errors(first.sd[plan.cells].tolist())}) > 1


def _tick_name(quantity: Quantity, sd: float) -> str:
    error = short(float(scales.shown_errors(quantity, np.array(sd))), 2)
    return f"{error}%" if quantity.is_log else with_units(error, quantity.units)


def _spread(plan: Plan) -> Floats:
    """The typical sd between runs (quantities,) at the sites."""
    at_sites = plan.campaign.columns.reshape(len(plan.campaign.outputs), -1)[:, plan.cells]
    return np.median(np.sqrt(plan.study.ensemble.output_variance[at_sites]), axis=1)


def _as_on_the_axis(quantity: Quantity, sd: float) -> str:
    """A very large error in a logarithm is spoken of as a factor, but drawn as a percentage."""
    words = quantity.error(sd)
    is_factor = quantity.is_log and "%" not in words
    return f"{words} ({_tick_name(quantity, sd)})" if is_factor else words


def _in_words(plan: Plan, sds: Floats) -> str:
    pairs = zip(map(Quantity.of, plan.campaign.outputs), sds, strict=True)
    return in_words(
        [_as_on_the_axis(one, sd) + f" in {one.label}" * (len(sds) > 1) for one, sd in pairs]
    )
