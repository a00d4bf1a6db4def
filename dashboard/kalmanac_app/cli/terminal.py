"""What the command line shows: messages, progress and tables."""

import re
import sys
import threading
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from rich import box
from rich.console import Console
from rich.progress import Progress as ProgressBar
from rich.table import Column, Table
from rich.text import Text

from kalmanac.arrays import Floats, Progress
from kalmanac.calibration.calibrate import Calibration, stages_in_words
from kalmanac.calibration.inputs import observed_outputs
from kalmanac.calibration.quoted import Quoted
from kalmanac.calibration.validated import Validated
from kalmanac.formats.csv_and_json import json_text
from kalmanac.inference.gaussian import Gaussian
from kalmanac.manual_runs.stages import NextStage
from kalmanac.messages import counted, in_words, listing
from kalmanac.planning.narrowing import half_widths_as_shown
from kalmanac.planning.outlook import quantities_of
from kalmanac.planning.plan import Plan
from kalmanac.planning.side_effects import about_side_effects
from kalmanac.running.run_cache import Contents, see_log
from kalmanac.study.data import Study
from kalmanac.study.number_text import ascii_number, estimate, number, round_to_error
from kalmanac.study.quantity import Quantity
from kalmanac.study.summary import facts
from kalmanac.study.unit_text import abbreviated
from kalmanac_app.pages.calibrate import wording as calibration_wording
from kalmanac_app.pages.calibrate.field_gain import field_gain
from kalmanac_app.pages.plan import wording as plan_wording
from kalmanac_app.plots.places import place_columns
from kalmanac_app.plots.plan_captions import what_a_nat_is, where_claims_start
from kalmanac_app.plots.posterior import COMPARISONS

QUIET_SECONDS = 1.0
_MOST_FORECASTS = 8


def printable(text: str) -> str:
    """Users' text with everything that a terminal would obey spelt out instead."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs") else letter
        for letter in text
    )


def tell(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal and the job turns out to be slow."""
    bar = ProgressBar(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, timer = bar.add_task(label, total=None), threading.Timer(QUIET_SECONDS, bar.start)
    if sys.stderr.isatty():
        timer.start()
    try:
        yield lambda fraction: bar.update(task, total=1, completed=fraction)
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        if bar.live.is_started:
            bar.stop()


def show_study(study: Study, guesses: Sequence[str]) -> None:
    print(printable(study.title))
    for heading, line in [
        *facts(study),
        *(("Guessed", guess) for guess in guesses),
        *(("Note", note) for note in study.warnings),
    ]:
        print(printable(f"  {heading:<13}{line}"))


def show_cache(contents: Contents, is_cleared: bool) -> None:
    size = f"{counted(len(contents.runs), 'run')}, {contents.size / 1e6:,.1f} MB"
    print(printable(f"{'Cleared ' * is_cleared}{contents.folder}: {size}"))
    if is_cleared:
        print("The first runs stay in the study's own files. Remove those to have them made again.")
        return
    for label, count in contents.finished.items():
        print(printable(f"  {count:,} finished, {label}"))
    for folder, problem in contents.failed.items():
        print(printable(f"  Failed: {problem.rstrip('.')}{see_log(folder)}"))


def show_next_stage(step: NextStage, as_json: bool) -> None:
    for note in step.notes:
        tell(f"Warning: {note}")
    if as_json:
        keys = {"stage": step.number, "parameters_file": str(step.table), "warnings": step.notes}
        sys.stdout.write(json_text(keys | {"due": step.due}))
    elif len(step.due) == step.runs:
        print(
            f"Run stage {step.number} at each row of {step.table}, then call again with --outputs."
        )
    else:
        print(
            printable(
                f"Stage {step.number} has {step.runs - len(step.due):,} of the {step.runs:,} runs "
                f"in {step.table}. Still due: {listing(step.due, 200)}. Call again with --outputs, "
                "or with --go-on to do without them."
            )
        )


def show_calibration(result: Calibration) -> None:
    sizes = [counted(len(result.runs), "run"), Quoted(result).data_in_words]
    console = _headed(result.study.title, [*sizes, calibration_wording.taper(result).name])
    if result.stage_runs[1:] or result.settings.stages == "auto":
        console.print(stages_in_words(result))
    validated, columns = result.validated, {"Prior": _estimates(result.prior)}
    if validated:
        columns["Validated"] = _estimates(validated)
        columns["90% interval"] = list(map(_interval, validated.intervals, validated.sd))
    columns["Posterior (Gaussian)"] = _estimates(result.gaussian)
    columns["Posterior (ensemble)"] = _estimates(result.ensemble)
    if result.comparison:
        columns[COMPARISONS[result.comparison.method]] = _estimates(result.comparison.moments)
    if (truth := result.true_parameters) is not None:
        columns["Truth"] = [f"{value:.5g}" for value in truth]
    names = [Quantity(one.name, one.units).title for one in result.study.parameters]
    if names:
        console.print(_table(["Parameter", *columns], zip(names, *columns.values(), strict=True)))
    _show_forecasts(console, result)
    console.print("Figures are mean ± sd.")
    listed = [*Quoted(result).forecasts.items()][:2]
    observed = observed_outputs(result.study, result.setup.measured)
    labels = {one.name: one.label for one in observed if one in result.study.maps}
    _show_labels(console, result.study, labels | {name: one.quantity.label for name, one in listed})
    if words := calibration_wording.comparing_in_words(result):
        console.print(words)
    if validated:
        console.print(
            (
                f"{calibration_wording.QUOTE_NOTHING} The validated errors"
                if calibration_wording.is_unfit_to_quote(result)
                else "Quote the validated ones, whose errors"
            )
            + " are measured on runs left out."
            + f" They come from {validated.method}." * bool(names)
        )
    for words in (
        calibration_wording.about_medians(result),
        calibration_wording.about_leverage(result),
        calibration_wording.parameters_beyond_the_runs(result),
        calibration_wording.forecasts_beyond_the_runs(result),
        calibration_wording.about_forecasts_methods(result),
    ):
        if words:
            console.print(printable(words))
    if result.comparison:
        console.print(printable(calibration_wording.about_the_comparison(result)))
    if added := [f"{label} {sd}" for label, sd in calibration_wording.discrepancies(result)]:
        console.print(printable(f"Discrepancy sd, in stated errors: {', '.join(added)}."))
    with progress_bar("Calibrating without the field work") as progress:
        gain = field_gain(result, progress)
    if gain:
        console.print(printable(gain.in_words))
    passed = sum(check.passed for check in result.checks)
    console.print(f"{passed} of {len(result.checks)} checks on the answer passed.")
    console.print(Text(printable(calibration_wording.headline(result).striptags()), style="bold"))


def _show_labels(console: Console, study: Study, outputs: dict[str, str]) -> None:
    """Tables and warnings give a name, as the files do, and sentences its label."""
    labels = outputs | {one.name: one.label for one in study.parameters}
    if pairs := [f"{name} is {label}" for name, label in labels.items() if _differ(name, label)]:
        console.print(printable(f"In sentences, {in_words(pairs, most=12)}."))


def _differ(name: str, label: str) -> bool:
    is_in_label = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", label)
    return name[0].isalpha() and not is_in_label and not name.startswith(f"{label} (")


def _show_forecasts(console: Console, result: Calibration) -> None:
    """Only a few, so that they do not push the parameters off the screen."""
    forecasts, kind = Quoted(result).forecasts, "Validated" if result.validated else "Gaussian"
    rows = [
        [
            _titled(name, one.quantity),
            _estimate(one.mean, one.sd),
            _interval(one.interval, one.sd),
        ]
        for name, one in [*forecasts.items()][:_MOST_FORECASTS]
    ]
    if rows:
        console.print(_table(["Forecast", kind, "90% interval"], rows))
    if len(result.predictions) > len(rows):
        console.print(
            f"--json lists the posterior of all {counted(len(result.predictions), 'output')}."
        )


def show_plan(plan: Plan) -> None:
    grid, taper = plan.grid, plan_wording.taper(plan).name
    error = f"measurement sd {plan_wording.measurement_errors(plan)}"
    console = _headed(plan.study.title, [counted(len(plan.study.ensemble), "run"), error, taper])
    columns = {"Site": [str(site + 1) for site in range(len(plan.cells))]}
    columns |= {} if grid.lon_lat is None else place_columns(grid, plan.cells, decimals=3)
    if not grid.geographic:
        for axis, values in zip((grid.x, grid.y), plan.sites.T, strict=True):
            columns[axis.label] = [f"{value:.8g}" for value in values]
    console.print(_table(list(columns), zip(*columns.values(), strict=True)))
    if route := plan.route:
        for trip, legs in zip(route.trips, route.legs, strict=True):
            stops = ", ".join(str(site + 1) for site in trip)
            console.print(
                printable(f"Trip of {route.with_units(legs.sum())}: camp, {stops}, camp.")
            )
    if outlook := plan.outlook:
        units = (
            replace(one, is_log=False, units=("log₁₀ " * one.is_log + one.units).strip())
            for one in quantities_of(outlook)
        )
        names = [_titled(name, one) for one, name in zip(units, outlook.names, strict=True)]
        console.print(_half_widths(names, outlook.half_widths))
        if start := where_claims_start(plan):
            console.print(printable(f"{start}."))
        console.print(outlook.way_in_words)
    if plan.study.parameters:
        names = [
            Quantity(one.name, ("log₁₀ " * one.log + one.units).strip()).title
            for one in plan.study.parameters
        ]
        console.print(_half_widths(names, half_widths_as_shown(plan)))
        if words := about_side_effects(plan):
            console.print(printable(words))
    goals = dict(zip(outlook.names, outlook.labels, strict=True)) if outlook else {}
    _show_labels(console, plan.study, goals)
    for line in _gain_lines(plan) if plan.study.parameters else ():
        console.print(printable(line))
    headline = plan_wording.headline(plan, False, has_tabs=False)
    console.print(Text(printable(headline.striptags()), style="bold"))
    if plan.model_error is None:
        console.print("Set model_error under [design] if the model is not perfect.")


def _titled(name: str, quantity: Quantity) -> str:
    """A forecast's name and units. One from a table's header may hold them already."""
    if not name[0].isalpha():
        # A header that is only a number or a date does not say what it is of.
        return quantity.title
    has_units = re.search(rf"[(\[]{re.escape(quantity.units)}[)\]]", abbreviated(name))
    return name if has_units else replace(quantity, label=name).title


def _gain_lines(plan: Plan) -> Iterator[str]:
    if plan.settings.goal in ("parameters", "trace"):
        gains = _gains(float(plan.goal_gains(plan.measured)), plan.validated_goal_gain())
        yield f"Gain for the goal{', from the new sites alone' * plan.builds_on_data}: {gains}."
        yield f"{what_a_nat_is(plan)}."
        return
    gains = _gains(plan.added_gain, plan.validated_added_gain)
    yield f"Information gain about the parameters: {gains}."
    yield "Each nat shrinks their 90% region 2.7 times."
    if plan.builds_on_data:
        total = _gains(plan.information_gain, plan.validated_gain)
        yield f"That is from the new sites alone. With what is measured already: {total}."


def _half_widths(names: list[str], widths: dict[str, Floats]) -> Table:
    rows = (
        [name, *(f"± {number(column[index])}" for column in widths.values())]
        for index, name in enumerate(names)
    )
    return _table(["90% interval", *widths], rows)


def _gains(claimed: float, validated: float | None) -> str:
    return f"{claimed:.2f} nats" + (
        "" if validated is None else f" claimed, {validated:.2f} validated"
    )


def _headed(title: str, sizes: Sequence[str]) -> Console:
    # A file or a pipe has no edge to wrap at.
    width = None if sys.stdout.isatty() else 10_000
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    console.print(Text(printable(title), style="bold"))
    console.print(Text(printable(", ".join(sizes))))
    return console


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    columns = (
        Column(Text(printable(header)), justify="right" if index else "left", overflow="fold")
        for index, header in enumerate(headers)
    )
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _estimate(mean: float, sd: float) -> str:
    return estimate(mean, sd, 3, ascii_number)


def _estimates(moments: Gaussian | Validated) -> list[str]:
    return list(map(_estimate, moments.mean, moments.sd))


def _interval(ends: Iterable[float], sd: float) -> str:
    return " to ".join(round_to_error(end, sd, 3, ascii_number) for end in ends)
