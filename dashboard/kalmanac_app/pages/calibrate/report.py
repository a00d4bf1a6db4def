"""A calibration in words and tables."""

import numpy as np
from markupsafe import Markup

from kalmanac.calibration.calibrate import Calibration, quoted_forecasts, stages_in_words
from kalmanac.calibration.diagnostics import Check, largest_discrepancy
from kalmanac.calibration.linearity import linearity
from kalmanac.calibration.validated import Validated
from kalmanac.inference.gaussian import Gaussian
from kalmanac.messages import listing
from kalmanac.study.html_text import html, joined, table
from kalmanac.study.number_text import estimate, number, round_to_error
from kalmanac_app.pages import shared
from kalmanac_app.pages.frame import Content, Tabs
from kalmanac_app.plots.posterior import COMPARISONS
from kalmanac_app.text import paragraphs, percent, short

_MOST_OUTPUTS = 300


def headline(result: Calibration, ranking: list[int]) -> Markup:
    findings, validated = [], result.validated
    sds, intervals = (
        (validated.sd, validated.intervals) if validated else (result.gaussian.sd, result.intervals)
    )
    for index in sorted(ranking[:2]):
        parameter = result.study.parameters[index]
        interval = " to ".join(round_to_error(end, sds[index]) for end in intervals[index])
        findings.append(
            html("{} at {}{}", parameter.label, shared.bold(interval), _units(parameter.units))
        )
    if not ranking:
        findings = _forecast_findings(result)
    count, truth = len(result.observations), result.true_parameters
    data = result.observations
    is_projected = data is not result.setup.measured and np.isnan(data.places).all()
    is_weights = is_projected or result.study.outputs[0].modes
    noun = "synthetic " * (truth is not None) + ("EOF weight" if is_weights else "observation")
    ending = ""
    if result.is_emulated:
        ending += ", with an emulator standing in for the model"
    is_inside = None if truth is None else (validated or result).holds(truth)
    if is_inside is not None:
        ending += f"; the truth is {'inside' if is_inside else 'outside'} the 90% region"
    kind = (
        "90% intervals, not validated" if result.why_not_validated else "90% intervals, validating…"
    )
    verb, everything = (
        "put" if findings else "update",
        [o.short_label for o in result.study.outputs],
    )
    return html(
        "{} {} {} ({}){}.{}",
        f"{count:,}",
        f"{noun} {verb}s" if count == 1 else f"{noun}s {verb}",
        joined(findings, " and ") or listing(everything, 3),
        "validated 90% intervals" if validated else kind,
        ending,
        html(' <span class="alarm">{}</span>', alarm) if (alarm := doubt(result)) else "",
    )


def _forecast_findings(result: Calibration) -> list[Markup]:
    units = {name: output.units for output in result.study.outputs for name in output.names}
    return [
        html(
            "{} at {}{}",
            name,
            shared.bold(" to ".join(round_to_error(end, sd) for end in ends)),
            _units(units[name]),
        )
        for name, (_, sd, ends) in list(quoted_forecasts(result).items())[:2]
    ]


def doubt(result: Calibration) -> str:
    """What must be said up front about how well model and data agree."""
    if large := largest_discrepancy(result.setup):
        group = _group_labels(result).get(large[0], large[0])
        return (
            f"The model misses {group} by {short(float(f'{large[1]:.2g}'))} times the stated error."
        )
    is_misfit = any(check.key == "fit" and not check.passed for check in result.checks)
    return "This result is not credible." * is_misfit


def _group_labels(result: Calibration) -> dict[str, str]:
    return {output.name: output.short_label for output in result.study.outputs}


def report(result: Calibration, chosen: str) -> Content:
    failed = sum(not check.passed for check in result.checks)
    names, has_names = {"summary": "Summary"}, any(one.names for one in result.study.outputs)
    names |= {"outputs": "Outputs"} if has_names and result.study.parameters else {}
    names["trust"] = "Can I trust this?" + (f" ⚠\ufe0e {failed}" if failed else "")
    names["notes"] = shared.notes_tab(_notes(result))
    sheets = {
        "summary": _summary,
        "outputs": _outputs,
        "trust": _trust,
        "notes": lambda r: shared.notes(_notes(r)),
    }
    return Content(Tabs("report", chosen, names), sheets[chosen](result))


def _notes(result: Calibration) -> list[str]:
    return [*result.notes, *filter(None, [result.why_not_validated])]


def _units(units: str) -> str:
    return f" {units}" if units and not units.startswith("log") else ""


def _summary(result: Calibration) -> Markup:
    other, truth = result.comparison, result.true_parameters
    moments: dict[str, Gaussian | Validated] = (
        {"Validated": result.validated} if result.validated else {"Prior": result.prior}
    )
    moments |= {"Gaussian": result.gaussian, "Ensemble": result.ensemble}
    if other:
        del moments["Ensemble"]
        moments[COMPARISONS[other.method]] = other.moments
    rows = [
        [parameter.label, *(estimate(g.mean[i], g.sd[i]) for g in moments.values())]
        + ([] if truth is None else [round_to_error(truth[i], result.gaussian.sd[i])])
        for i, parameter in enumerate(result.study.parameters)
    ]
    parts = [table(["Mean ± sd", *moments, *([] if truth is None else ["True"])], rows)]
    if not rows:
        parts = [_outputs(result)] * bool(result.predictions)
    if other:
        parts.insert(0, paragraphs([other.finding], "muted"))
    if discrepancy := result.setup.discrepancy:
        labels = _group_labels(result)
        added = [
            (labels.get(name, name), f"{number(share**0.5, 2)} ×")
            for name, share in discrepancy.items()
        ]
        parts.append(table(["Model discrepancy", "sd, over the stated error"], added))
    if result.stage_runs[1:]:
        parts.append(paragraphs([stages_in_words(result)], "muted"))
    if result.validated:
        about = (
            "Validated errors are measured on runs left out. The estimate is from "
            f"{result.validated.method}."
        )
        parts.append(paragraphs([about], "muted"))
    return html('<div class="compact">{}</div>', joined(parts))


def _outputs(result: Calibration) -> Markup:
    seen = set(result.observations.operator.support.tolist())
    keys = {check.key for check in result.checks}
    can_regress, quoted = "linear" in keys and "runs" not in keys, result.validated or result
    shares = linearity(result.setup.free) if can_regress else None
    named = [
        (column, name)
        for output in result.study.outputs
        for column, name in enumerate(output.names, output.columns.start)
    ]
    # Forecasts first: they are what the calibration was for.
    named.sort(key=lambda entry: entry[0] in seen)
    rows = [
        (
            name,
            "observed" if column in seen else "forecast",
            estimate(*quoted.predictions[name]),
            "…" if shares is None else percent(round(shares[column], 2)),
        )
        for column, name in named[:_MOST_OUTPUTS]
    ]
    more = (
        f"The first {_MOST_OUTPUTS} of {len(named):,}; the download has all."
        if len(named) > len(rows)
        else ""
    )
    quantity = "Validated mean ± sd" if result.validated else "Gaussian mean ± sd"
    headings = ["Output", "", quantity, *["Linear share"] * bool(result.study.parameters)]
    shown = table(headings, [row[: len(headings)] for row in rows])
    return html('<div class="compact">{}{}</div>', shown, more)


def _trust(result: Calibration) -> Markup:
    ordered = sorted(result.checks, key=lambda check: check.passed)
    return joined(map(_check, ordered)) or paragraphs(["Checking…"], "muted")


def _check(check: Check) -> Markup:
    return html(
        '<p class="check {}"><b>{} {}</b> {} <i>{}</i></p>',
        "passed" if check.passed else "failed",
        "✓" if check.passed else "⚠\ufe0e",
        check.question,
        check.finding,
        "" if check.passed else check.advice,
    )
