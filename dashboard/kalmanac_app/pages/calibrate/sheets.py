"""The tables on the Calibrate page: the summary, outputs, field work, checks and notes."""

from collections.abc import Iterator

from markupsafe import Markup

from kalmanac.calibration.calibrate import Calibration, stages_in_words
from kalmanac.calibration.check import Check
from kalmanac.calibration.diagnostics import STAGES_MAY_NARROW
from kalmanac.calibration.linearity import linearity
from kalmanac.calibration.quoted import Figure, Quoted
from kalmanac.calibration.validated import Validated
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.validation.curved import BY_AN_EMULATOR
from kalmanac.messages import in_words
from kalmanac.planning.outlook import forecasts
from kalmanac.study.data import Study
from kalmanac.study.html_text import html, joined, table
from kalmanac.study.number_text import estimate, percent, round_to_error
from kalmanac_app.pages.advice import by_controls
from kalmanac_app.pages.calibrate import wording
from kalmanac_app.pages.calibrate.field_gain import can_compare, field_gain, is_worked_out
from kalmanac_app.pages.wording import notes, notes_tab, scalings, with_labels
from kalmanac_app.plots.posterior import COMPARISONS, Kept
from kalmanac_app.text import paragraphs


def sheet_names(result: Calibration) -> dict[str, str]:
    """The tab of each sheet that this calibration has."""
    failed = sum(not check.passed for check in result.checks)
    names, has_names = {"summary": "Summary"}, any(one.names for one in result.study.outputs)
    names |= {"outputs": "Outputs"} if has_names and result.study.parameters else {}
    names |= {"field": "Field work"} if can_compare(result) else {}
    names["trust"] = "Can I trust this?" + (f" ⚠\ufe0e {failed}" if failed else "")
    return names | {"notes": notes_tab(_notes(result))}


def sheet_of(result: Calibration, chosen: str, kept: Kept | None) -> Markup:
    sheets = {
        "summary": lambda r: _summary(r, kept),
        "outputs": lambda r: _outputs(r, kept),
        "field": _field_work,
        "trust": _trust,
        "notes": lambda r: notes([with_labels(one, r.study, in_quotes=False) for one in _notes(r)]),
    }
    return sheets[chosen](result)


def _field_work(result: Calibration) -> Markup:
    if not is_worked_out(result):
        return paragraphs(["Calibrating without the field work, to see what it added…"], "muted")
    if (gain := field_gain(result)) is None:
        return paragraphs(["Without the field work, no validated answer is left to compare with."])
    rows = [
        [_heading(new.quantity.label, new.quantity.units), old.span, new.span]
        for old, new in gain.pairs
    ]
    return html(
        '<div class="compact">{}{}{}{}</div>',
        _unfit_to_quote(result),
        paragraphs([gain.in_words]),
        table(["90% interval", "Without", "With"], rows),
        paragraphs([gain.caption], "muted"),
    )


def _unfit_to_quote(result: Calibration) -> Markup:
    alarm = html('<span class="alarm">{} See “Can I trust this?”</span>', wording.QUOTE_NOTHING)
    return paragraphs([alarm]) * wording.is_unfit_to_quote(result)


def _notes(result: Calibration) -> list[str]:
    return [*result.notes, *scalings(result.study), *filter(None, [result.why_not_validated])]


def _summary(result: Calibration, kept: Kept | None) -> Markup:
    other, truth = result.comparison, result.true_parameters
    moments: dict[str, Gaussian | Validated] = (
        {"Validated": result.validated} if result.validated else {"Prior": result.prior}
    )
    moments |= {"Gaussian": result.gaussian, "Ensemble": result.ensemble}
    hidden = ["Gaussian"] * bool(other and kept and result.validated)
    hidden += ["Ensemble"] * bool(other or kept)
    moments = {name: one for name, one in moments.items() if name not in hidden}
    if other:
        moments[COMPARISONS[other.method]] = other.moments
    if kept:
        moments[kept.name] = kept.quoted.result.validated or kept.quoted.result.gaussian
    rows = [
        [
            _heading(one.label, one.units),
            *(estimate(g.mean[i], g.sd[i]) for g in moments.values()),
            *([] if truth is None else [round_to_error(truth[i], result.gaussian.sd[i])]),
        ]
        for i, one in enumerate(result.study.parameters)
    ]
    rows = [*_forecast_rows(result, [*moments], kept), *rows] if rows else rows
    parts = [table(["Mean ± sd", *moments, *([] if truth is None else ["True"])], rows)]
    if not rows:
        parts = [_outputs(result, kept)] * bool(result.predictions)
    elif remarks := [
        *filter(None, [wording.about_medians(result), wording.forecasts_in_words(result)])
    ]:
        parts.append(paragraphs(remarks))
    beyond = wording.parameters_beyond_the_runs(result), wording.forecasts_beyond_the_runs(result)
    parts.append(paragraphs(filter(None, [wording.about_leverage(result), *beyond])))
    if any(check.finding.endswith(STAGES_MAY_NARROW) for check in result.checks):
        parts.append(paragraphs([f"If the model is curved, {STAGES_MAY_NARROW}"]))
    if other:
        parts.insert(0, paragraphs([wording.about_the_comparison(result)], "muted"))
    parts.insert(0, alarm := _unfit_to_quote(result))
    if added := [(label, f"{sd} ×") for label, sd in wording.discrepancies(result)]:
        parts.append(table(["Model discrepancy", "sd, over the stated error"], added))
        parts.append(
            paragraphs(filter(None, [wording.about_a_sheets_discrepancy(result)]), "muted")
        )
    if hidden and rows:
        words = f"The table leaves out {in_words(hidden)}, to make room for the comparison."
        parts.append(paragraphs([words], "muted"))
    if result.stage_runs[1:]:
        parts.append(paragraphs([stages_in_words(result)], "muted"))
    if words := wording.comparing_in_words(result):
        parts.append(paragraphs([words], "muted"))
    if result.validated:
        about = "The validated errors" if alarm else "Quote the validated errors. They"
        about += " are measured on runs left out, which makes them an average over the whole prior."
        about += (
            f" That column is from the estimator that did best there: {result.validated.method}."
            * bool(rows)
        )
        about += wording.about_wider_errors(result) * bool(rows)
        if result.validated.method == BY_AN_EMULATOR and rows and not result.is_emulated:
            about += " The model's real runs from all the stages go into that emulator."
        parts.append(
            paragraphs([f"{about} {wording.about_forecasts_methods(result)}".strip()], "muted")
        )
    if rows and "Gaussian" in moments:
        whose = "last stage" if result.stage_runs[1:] else "filter"
        about = f"Gaussian is what the {whose} claims by its own formula"
        about += ", and Ensemble the spread of its updated members" * ("Ensemble" in moments)
        parts.append(paragraphs([f"{about}."], "muted"))
    return html('<div class="compact estimates">{}</div>', joined(parts))


def _forecast_rows(
    result: Calibration, columns: list[str], kept: Kept | None
) -> Iterator[list[str]]:
    """The headline's forecast, under those of the summary's `columns` that have one."""
    for name, one in wording.planned_for(Quoted(result)).items():
        known = {"Gaussian": result.predictions[name], "Validated": (one.mean, one.sd)}
        if kept and (old := kept.quoted.forecasts.get(name)):
            known[kept.name] = old.mean, old.sd
        yield [
            _heading(one.quantity.label, one.quantity.units),
            *(estimate(*known[column]) if column in known else "–" for column in columns),
            *([] if result.true_parameters is None else [_true_forecast(result, name, one)]),
        ]


def _heading(label: str, units: str) -> Markup:
    return html("{}<small>{}</small>", label, f" ({units})" * bool(units))


def _true_forecast(result: Calibration, name: str, figure: Figure) -> str:
    """Its value in the run that plays the truth, if one does."""
    if (truth := result.setup.truth) is None:
        return "–"
    value = truth.outputs[forecasts(result.study)[name]]
    return round_to_error(10**value if figure.quantity.is_log else value, figure.sd)


def _outputs(result: Calibration, kept: Kept | None) -> Markup:
    keys, quoted = {check.key for check in result.checks}, Quoted(result)
    shares = linearity(result.setup.free) if "linear" in keys and "runs" not in keys else None
    columns = forecasts(result.study)
    named = _named_outputs(quoted)
    old = {
        name: estimate(figure.mean, figure.sd)
        for name, _, figure in (_named_outputs(kept.quoted) if kept else ())
    }
    rows = [
        (
            figure.quantity.title,
            kind,
            estimate(figure.mean, figure.sd),
            *[old.get(name, "–")] * bool(kept),
            "…" if shares is None else percent(round(shares[columns[name]], 2)),
        )
        for name, kind, figure in named[: wording.MOST_OUTPUTS]
    ]
    remarks = [f"The first {wording.MOST_OUTPUTS} of {len(named):,}; the download has all."] * (
        len(named) > len(rows)
    )
    if result.study.parameters:
        remarks.append(
            "The linear share is how much of an output's variance over the runs a straight line in "
            "the parameters explains."
        )
    if any(not figure.quantity.units for *_, figure in named):
        remarks.append("An output without a unit has none stated in the study.")
    quantity = "Validated mean ± sd" if result.validated else "Gaussian mean ± sd"
    headings = ["Output", "", quantity, *([kept.name] if kept else [])]
    headings += ["Linear share"] * bool(result.study.parameters)
    shown = table(headings, [row[: len(headings)] for row in rows])
    return html('<div class="compact">{}{}</div>', shown, paragraphs(remarks, "muted"))


def _named_outputs(quoted: Quoted) -> list[tuple[str, str, Figure]]:
    """Each one's name, kind and figure. Forecasts are first, as the calibration was for them."""
    by_kind = {
        "forecast": quoted.forecasts | quoted.named(is_observed=False),
        "observed": quoted.named(is_observed=True),
    }
    return [(name, kind, figure) for kind in by_kind for name, figure in by_kind[kind].items()]


def _trust(result: Calibration) -> Markup:
    # That the model is not linear matters less than any other failure.
    ordered = sorted(result.checks, key=lambda check: (check.passed, check.key == "linear"))
    return joined(_check(one, result.study) for one in ordered) or paragraphs(
        ["Checking…"], "muted"
    )


def _check(check: Check, study: Study) -> Markup:
    return html(
        '<p class="check {}"><b>{} {}</b> {} <i>{}</i></p>',
        "passed" if check.passed else "failed",
        "✓" if check.passed else "⚠\ufe0e",
        check.question,
        with_labels(check.finding, study),
        "" if check.passed else by_controls(check.advice),
    )
