"""A calibration as a report that can go into a proposal."""

from collections.abc import Iterator, Sequence

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.check import Check
from kalmanac.calibration.inputs import observed_outputs
from kalmanac.calibration.planned_sites import NO_FAULT, UNLIKE_THE_PROMISE
from kalmanac.calibration.quoted import Figure, Quoted
from kalmanac.calibration.second_opinions import Comparison
from kalmanac.calibration.selection import chosen
from kalmanac.inference.gaussian import LEVEL
from kalmanac.messages import in_words, listing
from kalmanac.study.data import Output
from kalmanac.study.geometry import Curve, Map
from kalmanac.study.html_text import html, table
from kalmanac.study.number_text import estimate, interval_text, short
from kalmanac.study.quantity import Quantity
from kalmanac.study.stations import by_station
from kalmanac.study.summary import median_sd
from kalmanac_app.pages.calibrate import wording
from kalmanac_app.pages.calibrate.field_gain import field_gain
from kalmanac_app.pages.ranking import best_constrained
from kalmanac_app.pages.wording import with_labels
from kalmanac_app.plots import fields
from kalmanac_app.plots.coverage import coverage_plot
from kalmanac_app.plots.curves import result_curve, traces
from kalmanac_app.plots.fit import is_observed_widely, misfits
from kalmanac_app.plots.intervals import interval_plot
from kalmanac_app.plots.outlook import calibrated_forecast
from kalmanac_app.plots.pairs import AT_BOTH_BOUNDS, NEAR_A_BOUND, PairGrid, pair_plot
from kalmanac_app.plots.posterior import COMPARISONS, two_parameters
from kalmanac_app.reports import field_work
from kalmanac_app.reports.document import (
    Document,
    left_out_in_turn,
    the_prior,
    the_scales,
    without_advice,
)

_MOST_IN_SUMMARY, _MOST_PAIRED, _MOST_FORECASTS, _MOST_INTERVALS = 4, 5, 30, 60
_MOST_CURVES, _HALF_A_PAGE_INCHES = 4, 3.9


def calibration_report(result: Calibration, title: str = "", caveat: str = "") -> str:
    """`caveat` is one of the result's notes, which is to stand at the top."""
    study, quoted = result.study, Quoted(result)
    observed = observed_outputs(study, result.setup.measured)
    subject = f"Calibration on {in_words([Quantity.of(one).label for one in observed], most=3)}"
    if study.parameters and all(one.names for one in observed):
        # A table's columns have no name in common.
        subject = f"Calibration of {in_words([one.label for one in study.parameters], most=3)}"
    report = Document(study, title, "Calibration", subject)
    found = html(
        "{} {}",
        wording.finding(
            result, ", checked on runs left out" * bool(result.validated), _MOST_IN_SUMMARY
        ),
        wording.forecasts_in_words(result),
    )
    gain = field_gain(result)
    report.section("Summary", found, gain and gain.in_words)
    failed = [check for check in result.checks if not check.passed]
    report.caveat(
        wording.is_unfit_to_quote(result)
        and html('<span class="alarm">{}</span>', wording.QUOTE_NOTHING),
        caveat,
        not result.validated
        and without_advice(f"The intervals are not validated. {result.why_not_validated or ''}"),
        wording.doubt(result),
        wording.about_leverage(result),
        without_advice(wording.parameters_beyond_the_runs(result)),
        wording.forecasts_beyond_the_runs(result),
        f"Of the {len(result.checks)} checks below, {len(failed)} "
        f"call{'s' * (len(failed) == 1)} for care: "
        f"{in_words([f'“{check.question}”' for check in failed], most=len(failed))}" * bool(failed),
    )
    if study.parameters:
        _parameters(report, result)
    if result.comparison:
        _second_opinion(report, result, result.comparison)
    if forecasts := quoted.forecasts:
        report.section("Forecasts")
        name, figure = next(iter((quoted.varying_forecasts or forecasts).items()))
        report.figure(
            calibrated_forecast(result, name),
            (6, 2.7),
            f"The forecast of {figure.quantity.label}, before and after the data. “Gaussian” is "
            "the filter's own answer.",
        )
        more = f" The first {_MOST_FORECASTS} of {len(forecasts):,} are listed." * (
            len(forecasts) > _MOST_FORECASTS
        )
        ends = (
            ", with each series at its last time"
            * any(by_station(one) or isinstance(one.geometry, Curve) for one in study.outputs)
            * bool(study.parameters)
        )
        rows = [
            [one.quantity.title, _span(quoted.range_of(name, LEVEL), one), *_figures(one)]
            for name, one in [*forecasts.items()][:_MOST_FORECASTS]
        ]
        report.table(
            table(["Forecast", "Middle 90% of the runs", "Estimate ± sd", "90% interval"], rows),
            f"The outputs that were not observed{ends}.{more}",
        )

    report.section("The fit to the data", wording.comparing_in_words(result))
    field_work.add_measurements(report, result)
    if gain:
        field_work.add_gain(report, gain)
    if isinstance(observed[0].geometry, Map):
        _maps(report, result, observed[0])
    _curves(report, result, observed)
    fit = misfits(result)
    report.figure(
        fit,
        # Slanted names take room of their own.
        (6, 4 if fit.x.is_crowded else 3),
        "Model minus data, in units of each stated error, before and after calibrating."
        + f" {fit.caption}." * bool(fit.caption),
    )

    report.section("Checks")
    report.points(
        html(
            "<b>{} {}.</b> {}",
            check.question,
            "Yes" if check.passed else "No",
            with_labels(_without_cells(check), study),
        )
        for check in sorted(result.checks, key=lambda check: check.passed)
    )
    if result.validated and study.parameters:
        report.figure(
            coverage := coverage_plot(result),
            (5, 3),
            "How often intervals hold a run that is left out and plays the truth. Below the "
            "diagonal they hold it less often than they state. The check is of the 90% intervals, "
            "which are the ones that are quoted; narrower ones may hold less well."
            + f" {coverage.caption}."
            * bool(coverage.caption),
        )
    report.section("Assumptions")
    report.points(_assumptions(result))
    report.notes([note for note in result.notes if _concerns_a_reader(note) and note != caveat])
    return report.finished(_methods(result))


def _concerns_a_reader(note: str) -> bool:
    return " has no effect" not in note and not note.endswith(NO_FAULT)


def _maps(report: Document, result: Calibration, output: Output) -> None:
    drawing = fields.result_map(result, output, "observed")
    is_mapped = is_observed_widely(result, output)
    marked = "the sites that were also measured" if is_mapped else "where it is observed"
    is_marked = any(layer.style.role == "observation" for layer in drawing.layers)
    caption = f"{drawing.caption}. Colours give the {Quantity.of(output).label}."
    caption += f" Orange marks show {marked}." * is_marked
    if closer := field_work.around_the_sites(result, output, drawing):
        report.map(drawing, output, caption, _HALF_A_PAGE_INCHES)
        report.figure(closer, (6.5, _HALF_A_PAGE_INCHES), "The sites that were measured, enlarged.")
    else:
        report.map(drawing, output, caption)


def _curves(report: Document, result: Calibration, outputs: Sequence[Output]) -> None:
    every = (trace for output in outputs for trace in traces(output))
    seen = [one for one in every if one.observed(result.study, result.setup.measured)[0].any()]
    for trace in seen[:_MOST_CURVES]:
        report.figure(
            curve := result_curve(result, trace),
            (6, 3.4 if len(seen) == 1 else 2.9),
            f"The runs, the data and the posterior of {trace.quantity.label}."
            + f" {curve.caption}." * bool(curve.caption),
        )
    if seen[_MOST_CURVES:]:
        report.say(f"These are the first {_MOST_CURVES} of {len(seen):,} observed series.")


def _without_cells(check: Check) -> str:
    """The names of single cells would mean nothing to a reader."""
    return (
        check.finding.partition(": ")[0] + "."
        if check.key == "reach" and "[" in check.finding
        else check.finding
    )


def _span(ends: Floats, like: Figure) -> str:
    return interval_text(ends[0], ends[1], like.is_log)


def _figures(figure: Figure) -> list[str]:
    return [estimate(figure.mean, figure.sd), figure.span]


def _parameters(report: Document, result: Calibration) -> None:
    quoted, prior, count = Quoted(result), result.prior, len(result.study.parameters)
    report.section("Parameters")
    by_how_much = np.where(quoted.is_loose, "hardly", [f"{1 - one:.0%}" for one in quoted.sd_left])
    rows = [
        [one.quantity.title, estimate(mean, sd), *_figures(one), narrowed]
        for one, mean, sd, narrowed in zip(
            quoted.parameters, prior.mean, prior.sd, by_how_much, strict=True
        )
    ]
    header = ["Parameter", "Prior mean ± sd", "Mean ± sd", "90% interval", "Narrowed"]
    caption = (
        (
            "The parameters before and after the data, and by how much each sd fell. “Hardly” "
            "is by under a tenth"
        )
        + (
            ", in the sd or, for a parameter with two bounds, in the width of its 90% interval."
            if (quoted.is_loose & (quoted.sd_left <= 0.9)).any()
            else "."
        )
        + " Where a logarithm is taken, the fall is in the logarithm's sd."
        * any(one.log for one in result.study.parameters)
    )
    caption += (
        " Where the data tell nothing, the fit follows chance, and can end wider than the prior."
        * bool((quoted.sd_left > 1.02).any())
    )
    report.table(table(header, rows), f"{caption} {wording.about_medians(result)}")
    if count > _MOST_INTERVALS:
        report.say(f"The intervals of {count:,} parameters are too many to draw.")
    else:
        intervals = interval_plot(result)
        report.figure(
            intervals,
            (6.3, min(8, 0.9 + 0.34 * max(count, 4))),
            "Each parameter's 90% interval, before and after the data. The prior's is the middle "
            "90% of the runs, so a bar need not shrink by as much as the sd."
            + f" {intervals.caption}."
            * bool(intervals.caption),
        )
    nothing = np.zeros(len(result.members), dtype=bool)
    best = sorted(best_constrained(result)[:_MOST_PAIRED])
    if count == 2:
        report.figure(
            two_parameters(result, (0, 1), False, nothing),
            (6, 4),
            "The parameters' joint 90% regions, with each run before and after the update.",
        )
    elif count > 2:
        which = f"the {len(best)} best-constrained" if count > len(best) else "the"
        pairs = pair_plot(result, PairGrid.covering(result, best, False), nothing, is_corner=True)
        report.figure(
            pairs,
            (6, 4.5),
            f"Pairs of {which} parameters, with their 50% and 90% regions. On the diagonal is each "
            "one's density, under its estimate and its 90% interval, which is shaded. The grey "
            "curve is the prior's."
            + f" {NEAR_A_BOUND}." * bool(np.isfinite(result.setup.space.bounds[best]).any())
            + f" {AT_BOTH_BOUNDS}." * (AT_BOTH_BOUNDS in pairs.caption),
        )


def _second_opinion(report: Document, result: Calibration, other: Comparison) -> None:
    name, moments = COMPARISONS[other.method], other.moments
    report.section(
        "A second opinion",
        "The quoted estimates make no use of this comparison. "
        f"{wording.about_the_comparison(result)}",
    )
    rows = [
        [one.quantity.title, *_figures(one), estimate(mean, sd), _span(ends, one)]
        for one, mean, sd, ends in zip(
            Quoted(result).parameters, moments.mean, moments.sd, other.intervals, strict=True
        )
    ]
    report.table(
        table(["Parameter", "Quoted", "90% interval", name, "90% interval"], rows),
        f"Each parameter's mean ± sd as it is quoted above, beside “{name}”.",
    )


def _assumptions(result: Calibration) -> Iterator[str]:
    setup, settings = result.setup, result.settings
    yield the_prior(result.study)
    yield the_scales(
        result.study, observed_outputs(result.study, setup.measured), settings.ignore_bounds
    )
    if unused := _not_chosen(result):
        yield unused
    scaled = f", multiplied by {short(settings.error_scale)}" * (settings.error_scale != 1)
    typical = f" (median sd {size})" if (size := median_sd(result.study, setup.measured)) else ""
    yield f"The observations' errors are Gaussian, and of the stated size{scaled}{typical}."
    if added := _discrepancies(result):
        yield (
            "The model's own error is estimated from the misfit, and counts as random. Its sd is "
            "the same throughout a group of data: "
            f"{in_words(added)}. {wording.about_a_sheets_discrepancy(result)}"
        ).rstrip()
    elif setup.measured.model_variance.any():
        yield (
            "At a field sheet's sites, the stated size includes the model error that the plan "
            "assumed. No other fault of the model is allowed for."
        )
    else:
        yield (
            "The model is taken to be perfect: some run could match the real world within "
            "those errors."
        )
    yield "A fault that all the runs share does not show in the validation."
    yield (
        f"{'Within a stage the' if result.stage_runs[1:] else 'The'} model is treated as linear, "
        "which cuts off tails and misses second solutions."
    )
    if damping := wording.taper(result).assumption:
        yield damping


def _discrepancies(result: Calibration) -> list[str]:
    """One quantity's label would only hide which group is which."""
    found = dict(wording.discrepancies(result))
    first, *others = observed_outputs(result.study, result.setup.measured)
    plain = {
        f"{first.short_label} at sites": "the readings at sites",
        first.short_label: "the other observations",
    }
    if not others and found.keys() == plain.keys():
        found = {name: found[label] for label, name in plain.items()}
    return [f"{sd} times the rms stated error of {name}" for name, sd in found.items()]


def _not_chosen(result: Calibration) -> str:
    every = result.study.observations
    if (
        every is None
        or result.setup.truth
        or (is_used := chosen(result.study, every, result.settings)).all()
    ):
        return ""
    used = dict.fromkeys(every.take(is_used).groups)
    labels = in_words([f"“{wording.group_label(result, group)}”" for group in used])
    return (
        f"The calibration uses {is_used.sum():,} of the study's {len(every):,} observations, and "
        "the rest are set aside."
        + f" Those chosen are from {labels}."
        * (len(used) < len({*every.groups}))
    )


def _methods(result: Calibration) -> str:
    again = "an emulator of the model" if result.is_emulated else "the model"
    stages = (
        " As in the ensemble smoother with multiple data assimilation (ES-MDA), the data's weight "
        f"was shared between {len(result.stage_runs)} updates, in the proportions "
        f"{listing([f'{one:.2g}' for one in result.stage_weights], 12)}. Between them, {again} was "
        f"run at the updated members, which made {sum(result.stage_runs[1:]):,} more runs."
    )
    methods = (
        f"An ensemble of {len(result.runs):,} runs was updated with the ensemble Kalman filter "
        f"(Higdon et al., 2013), with the random seed {result.settings.seed}."
    ) + stages * bool(result.stage_runs[1:])
    if len(result.setup.data) != len(result.setup.measured):
        methods += " Large groups of data were compared by their leading EOFs."
    if result.setup.discrepancy:
        methods += " A variance for the model's own error was estimated for each group of data."
    if result.validated:
        methods += left_out_in_turn(result.setup.free.parameters)
        if UNLIKE_THE_PROMISE in result.notes:
            methods += (
                " This was done both with the sites as measured and with sites that were chosen "
                "again without those runs, and the less hopeful result is kept."
            )
        methods += (
            f" The quoted estimates are from what did best there: {result.validated.method}."
            f"{wording.about_wider_errors(result)} The quoted errors are those that it made on "
            "the runs left out, and so an average over the prior."
        )
    return f"{methods} {wording.about_forecasts_methods(result)}".rstrip()
