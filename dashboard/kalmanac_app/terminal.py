"""What the command line shows: messages, progress and tables."""

import sys
import threading
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress as ProgressBar
from rich.table import Column, Table
from rich.text import Text

from kalmanac.arrays import Progress
from kalmanac.calibration.calibrate import Calibration
from kalmanac.messages import counted
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Study
from kalmanac.study.number_text import ascii_number, estimate
from kalmanac.study.summary import facts

QUIET_SECONDS = 1.0
_MOST_PREDICTIONS = 40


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


def show_calibration(result: Calibration) -> None:
    sizes = [counted(len(result.runs), "run"), counted(len(result.observations), "observation")]
    console = _headed(result.study.title, [*sizes, _taper(result.taper_range)])
    headers = ["Parameter", "Prior", "Posterior (Gaussian)", "Posterior (ensemble)"]
    moments = [result.prior, result.gaussian, result.ensemble]
    if result.comparison:
        headers.append(result.comparison.method.capitalize())
        moments.append(result.comparison.moments)
    rows = [
        [parameter.name, *(_estimate(each.mean[index], each.sd[index]) for each in moments)]
        for index, parameter in enumerate(result.study.parameters)
    ]
    if (truth := result.true_parameters) is not None:
        headers.append("Truth")
        rows = [[*row, f"{x:.5g}"] for row, x in zip(rows, truth, strict=True)]
    console.print(_table(headers, rows))
    if predictions := list(result.predictions.items()):
        rows = [[name, _estimate(*pair)] for name, pair in predictions[:_MOST_PREDICTIONS]]
        console.print(_table(["Output", "Prediction"], rows))
        if len(predictions) > len(rows):
            console.print(f"--json lists all {len(predictions):,} predictions.")
    console.print("Figures are mean ± sd.")
    if result.comparison:
        console.print(printable(result.comparison.finding))
    if added := [f"{name} {share**0.5:.2g}" for name, share in result.setup.discrepancy.items()]:
        console.print(printable(f"Discrepancy sd, in stated errors: {', '.join(added)}."))
    passed = sum(check.passed for check in result.checks)
    console.print(f"{passed} of {len(result.checks)} checks on the answer passed.")


def show_plan(plan: Plan) -> None:
    error = f"measurement sd {plan.campaign.sd:g} {plan.output.working_units}".strip()
    taper = _taper(plan.taper_range, plan.grid.distance_units)
    console = _headed(plan.study.title, [counted(len(plan.study.ensemble), "run"), error, taper])
    sites = ([str(n), f"{x:.8g}", f"{y:.8g}"] for n, (x, y) in enumerate(plan.sites, 1))
    console.print(_table(["Site", plan.grid.x.label, plan.grid.y.label], sites))
    widths = plan.half_widths
    rows = (
        [parameter.name, *(f"± {column[index]:.3g}" for column in widths.values())]
        for index, parameter in enumerate(plan.study.parameters)
    )
    console.print(_table(["90% interval", *widths], rows))
    validated = (
        "" if plan.validated_gain is None else f" claimed, {plan.validated_gain:.4f} validated"
    )
    console.print(f"Information gain: {plan.information_gain:.4f} nats{validated}.")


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


def _taper(taper_range: float | None, units: str = "") -> str:
    return "no taper" if taper_range is None else f"taper range {taper_range:g} {units}".strip()


def _estimate(mean: float, sd: float) -> str:
    return estimate(mean, sd, 3, ascii_number)
