"""A calibration in words."""

import math
from itertools import compress

import numpy as np
from markupsafe import Markup

from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.fit_checks import (
    NOT_CREDIBLE,
    far_estimates,
    large_discrepancies,
    odd_readings,
)
from kalmanac.calibration.inputs import observed_outputs
from kalmanac.calibration.leverage import resting_on_one
from kalmanac.calibration.quoted import Figure, Quoted
from kalmanac.calibration.suspects import suspects
from kalmanac.inference.validation.curved import BY_AN_EMULATOR
from kalmanac.inference.validation.pool import ON_EVERY_STAGE
from kalmanac.messages import counted, in_words
from kalmanac.study.geometry import Map
from kalmanac.study.html_text import html
from kalmanac.study.number_text import number, short, with_units
from kalmanac_app.pages.wording import TaperWords, bold, with_labels
from kalmanac_app.plots.fit import projected
from kalmanac_app.text import listed

MOST_OUTPUTS = 300
QUOTE_NOTHING = "Quote nothing here until the misfit is explained."


def headline(result: Calibration) -> Markup:
    if result.validated:
        basis = ", checked on runs left out"
    else:
        basis = ", not checked" if result.why_not_validated else ", still being checked…"
    words = f"{doubt(result)} {_past_the_runs(result)}".strip()
    return finding(result, basis) + html(' <span class="alarm">{}</span>', words) * bool(words)


def _past_the_runs(result: Calibration) -> str:
    """`forecasts_beyond_the_runs` in short, for those in a headline that `doubt` does not name."""
    quoted = Quoted(result)
    labels = [
        one.quantity.label
        for name, one in _in_headline(quoted).items()
        if (ends := quoted.beyond_the_runs(name)) and not one.lies_beyond(*ends)
    ]
    is_final = result.validated or result.why_not_validated
    return f"The interval of {in_words(labels)} reaches beyond all the runs." * bool(
        labels and is_final
    )


def finding(result: Calibration, basis: str = "", most: int = 2) -> Markup:
    """The `most` figures to lead with, and about twice as many parameters that stay unknown.

    They are any forecast that the study plans for, and then the best-known parameters. Without
    any of these, they are the first forecasts.
    """
    quoted = Quoted(result)
    figures, is_loose = quoted.parameters, quoted.is_loose
    best = [*planned_for(quoted).values()]
    narrowed = [index for index in quoted.sd_left.argsort(kind="stable") if not is_loose[index]]
    rest = [figures[index].quantity.label for index in narrowed[most - len(best) :]]
    best += [figures[index] for index in sorted(narrowed[: most - len(best)])]
    loose = [one.quantity.label for one, is_so in zip(figures, is_loose, strict=True) if is_so]
    findings = [
        html("{} at {}{}", one.quantity.label, bold(one.span), _units(one.quantity.units))
        for one in best or _in_headline(quoted).values()
    ]
    data, unknown = quoted.data_in_words, in_words(loose, "or", 2 * most + 1)
    data, s = data[0].upper() + data[1:], "s" * data.startswith("1 ")
    kind = f"90% interval{'s' * (len(findings) != 1)}{basis}"
    vague = [
        one.quantity.label
        for name, one in _in_headline(quoted).items()
        if quoted.is_loose_forecast(name)
    ]
    if findings:
        sentence = html("{} put{} {} ({})", data, s, listed(findings), kind)
        # Beside those that stay unknown, or in a report, the sentence would pass for a whole list.
        if rest and (loose or most > 2):
            sentence += f", and also narrow{s} {in_words(rest, most=most + 1)}"
        link = "but" if len(vague) < len(findings) else "and"
        sentence += f", {link} hardly narrow{s} {unknown}" * bool(loose)
        still = f". For {in_words(vague)}, the interval is hardly narrower than before, if at all"
        sentence += still * bool(vague)
    elif loose:
        sentence = html("{} hardly narrow{} {} ({})", data, s, unknown, kind)
    else:
        outputs = in_words([output.short_label for output in result.study.outputs], most=3)
        sentence = html("{} update{} {} ({})", data, s, outputs, kind)
    sentence += "." + _about_stages(result)
    # The filter's own verdict could be overturned a moment later.
    truth = result.true_parameters if result.validated or result.why_not_validated else None
    if truth is not None and (is_inside := (result.validated or result).holds(truth)) is not None:
        # After a forecast, "the truth" would be taken for that forecast's.
        subject = "true parameters are" if planned_for(quoted) else "truth is"
        region = "validated " * bool(result.validated) + "90% region"
        sentence += f" The {subject} {'inside' if is_inside else 'outside'} the {region}."
    return sentence


def _about_stages(result: Calibration) -> str:
    """Whether the quoted figures rest on an emulator, or make no use of the stages at all."""
    method = result.validated.method if result.validated and result.study.parameters else None
    if (
        result.stage_runs[1:]
        and method
        and method != BY_AN_EMULATOR
        and ON_EVERY_STAGE not in method
    ):
        return " One update did as well as stages in that check, so these are its figures."
    return " An emulator stands in for the model." * result.is_emulated


def planned_for(quoted: Quoted) -> dict[str, Figure]:
    """The first forecast of the study's own design, if it has parameters to come before."""
    first = quoted.planned_for[: bool(quoted.result.study.parameters)]
    return {name: quoted.forecasts[name] for name in first if name in quoted.forecasts}


def _in_headline(quoted: Quoted) -> dict[str, Figure]:
    """The forecasts that `finding` gives."""
    if (planned := planned_for(quoted)) or not quoted.is_loose.all():
        return planned
    return dict([*quoted.varying_forecasts.items()][:2])


def doubt(result: Calibration) -> str:
    """What must be said up front about how far the answer can be trusted."""
    reading = with_labels(odd_readings(result.setup, not _is_not_credible(result)), result.study)
    return " ".join(filter(None, [_disagreement(result), reading, _extrapolation(result)]))


def _extrapolation(result: Calibration) -> str:
    quoted = Quoted(result)
    figures = [*zip(quoted.parameters, quoted.parameter_ranges, strict=True)]
    figures += [(one, quoted.range_of(name)) for name, one in _in_headline(quoted).items()]
    return far_estimates([one.quantity.label for one, ends in figures if one.lies_beyond(*ends)])


def _disagreement(result: Calibration) -> str:
    if not (large := large_discrepancies(result.setup)):
        return "This result is not credible." * _is_not_credible(result)
    groups, (first, *others) = np.array(result.observations.groups), large

    def named(group: str) -> str:
        label = "the data" if (groups == group).all() else group_label(result, group)
        return "the patterns of " * (group in groups[projected(result)]) + label

    # A field sheet must not hide behind a larger group.
    sheets = {*compress(result.setup.measured.groups, result.setup.measured.is_on_a_sheet)}
    rest = [f"{named(one)} by {short(large[one], 2)} times" for one in others if one in sheets]
    # A sheet's stated error includes the plan's model error, which its team did not state.
    is_widened = first in sheets and result.setup.measured.model_variance.any()
    error = "error that was allowed for" if is_widened else "stated error"
    return (
        f"The model misses {named(first)} by {short(large[first], 2)} times the {error}"
        f"{', and ' * bool(rest)}{in_words(rest, most=2)}."
    )


def _is_not_credible(result: Calibration) -> bool:
    return any(check.key == "fit" and NOT_CREDIBLE in check.finding for check in result.checks)


def is_unfit_to_quote(result: Calibration) -> bool:
    """Whether the data need looking into before any figure can be used."""
    return _is_not_credible(result) or bool(suspects(result.setup))


def about_a_sheets_discrepancy(result: Calibration) -> str:
    """Said where a stated error has a model error in it already."""
    return (
        "At a field sheet's sites, the stated error includes the model error that the plan "
        "assumed, and the discrepancy is only what must be added to that."
    ) * bool(result.setup.discrepancy and result.setup.measured.model_variance.any())


def group_label(result: Calibration, group: str) -> str:
    labels = {output.name: output.short_label for output in result.study.outputs}
    return labels.get(group) or with_labels(group, result.study)


def discrepancies(result: Calibration) -> list[tuple[str, str]]:
    """Each group's label, and the sd of the model's own error there, in stated errors."""
    return [
        (group_label(result, name), number(share**0.5, 2))
        for name, share in result.setup.discrepancy.items()
    ]


def taper(result: Calibration) -> TaperWords:
    observed = observed_outputs(result.study, result.setup.data)
    units = next((one.geometry.distance_units for one in observed if one.geometry), "")
    sizes = (one.geometry.size for one in observed if isinstance(one.geometry, Map))
    return TaperWords(result.taper_range, units, max(sizes, default=math.inf))


def _units(units: str) -> str:
    return f" ({units})" if units.startswith("log") else f" {units}".rstrip()


def about_forecasts_methods(result: Calibration) -> str:
    """Said if a validated forecast is not from the estimator that is named for the rest."""
    return " ".join(
        f"For {in_words([one.quantity.label for one in figures], most=3)}, {method} did better, "
        "and is used."
        for method, figures in Quoted(result).other_methods.items()
    )


def about_medians(result: Calibration) -> str:
    logs = [one for one in Quoted(result).parameters if one.median is not None]
    medians = [
        f"{with_units(one.best, one.quantity.units)} for {one.quantity.label}" for one in logs
    ]
    return (
        "On a log scale the mean and sd follow the upper tail, so plots give the median: "
        f"{in_words(medians, most=6)}."
        if logs
        else ""
    )


def forecasts_in_words(result: Calibration) -> str:
    """The first two that are not in the headline, where that is about the parameters."""
    quoted = Quoted(result)
    said = _in_headline(quoted)
    others = [one for name, one in quoted.varying_forecasts.items() if name not in said]
    return " ".join(
        f"The forecast of {one.quantity.label} is {with_units(one.span, one.quantity.units)} (90%)."
        for one in others[: 2 * bool(result.study.parameters)]
    )


def parameters_beyond_the_runs(result: Calibration) -> str:
    """A caution about the parameters whose intervals hold values that no run tried."""
    quoted = Quoted(result)
    found, shares, are_bounded = [], [], True
    for one, (least, most), bounds in zip(
        quoted.parameters, quoted.parameter_ranges, result.setup.space.bounds, strict=True
    ):
        if one.reaches_beyond(least, most):
            are_bounded &= bool(np.isfinite(bounds).all())
            found.append(f"{one.quantity.label} from {short(least, 3)} to {short(most, 3)}")
            shares.append(np.ptp(np.clip(one.interval, least, most)) / np.ptp(one.interval))
    inside = max(shares, default=0)
    part = "over a tenth" if inside >= 0.5 else "most" if inside else "all"
    cure = "set narrower bounds" if are_bounded else "give bounds or a log scale"
    return (
        f"The runs tried {in_words(found, most=4)}, and {part} of "
        f"{'each' if found[1:] else 'that'} parameter's 90% interval lies beyond."
        + f" If such values are impossible, {cure}."
        * (not is_unfit_to_quote(result))
    ) * bool(found)


def about_leverage(result: Calibration) -> str:
    """A caution about estimates that rest on one unusual reading."""
    found = resting_on_one(result.setup)
    sentences = (
        f"The estimate{'s' * bool(moved[1:])} of "
        f"{in_words([result.study.parameters[index].label for index in moved], most=4)} "
        f"rest{'s' * (not moved[1:])} on the reading of {name}, which lies outside the middle 90% "
        "of the runs. Without that reading, the answer is quite different."
        for name, moved in [*found.items()][:2]
    )
    return with_labels(" ".join(sentences), result.study)


def forecasts_beyond_the_runs(result: Calibration) -> str:
    """A caution about the forecasts whose intervals hold values that no run gave."""
    quoted = Quoted(result)
    names = [*quoted.forecasts][:MOST_OUTPUTS]
    if not (found := [(n, ends) for n in names if (ends := quoted.beyond_the_runs(n))]):
        return ""
    (name, (low, high)), others = found[0], len(found) - 1
    one = quoted.forecasts[name].quantity
    span = with_units(f"{short(low, 3)} to {short(high, 3)}", one.units)
    lower, upper = quoted.forecasts[name].interval
    end = "lower" if low - lower > upper - high else "upper"
    return (
        f"The interval of {one.label} reaches beyond all the runs, which give {span}"
        + f"; so {'does that' if others == 1 else 'do those'} of "
        f"{counted(others, 'other forecast')}"
        * bool(others)
        + f". The filter knows nothing of a forecast's skew or limits, so "
        f"{'the first one' * bool(others) or 'this one'}'s {end} end is in doubt."
    )


def comparing_in_words(result: Calibration) -> str:
    """Why the filter sees another number of values than the user gave, if it does."""
    if not projected(result).any():
        return ""
    count = len(result.observations)
    return (
        f"The {Quoted(result).data_in_words} are compared with the runs as {count:,} numbers, "
        "because a map counts only by the strength of its main patterns (EOFs)."
    )


def about_the_comparison(result: Calibration) -> str:
    """The second opinion's finding, and a caution if it could pass for the better answer."""
    if (other := result.comparison) is None:
        return ""
    checked = result.validated
    if not (checked and (other.moments.sd < 0.8 * checked.sd).any()):
        return other.finding
    why = (
        " It can follow a curve in the model that one stage takes for noise."
        if other.method == "emulator" and not result.stage_runs[1:]
        else ""
    )
    return (
        f"{other.finding} Some of its intervals are narrower than the validated ones, but they "
        f"have not been checked on runs left out.{why}"
    )


def about_wider_errors(result: Calibration) -> str:
    """Said after the name of an estimator that seems to contradict the observations' errors."""
    return (
        " The wider errors only give the data less weight in the estimate; the check keeps to the "
        "errors that are assumed."
    ) * bool(result.validated and "observations' errors" in result.validated.method)
