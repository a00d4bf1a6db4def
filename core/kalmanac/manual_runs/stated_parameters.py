"""Checking that outputs which state their own parameters were run at those handed out."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalmanac.formats.file_per_run import is_pattern, matching
from kalmanac.formats.netcdf.read import read_runs, read_variable
from kalmanac.formats.netcdf.stored import opened
from kalmanac.formats.one_run_table import read_run_table
from kalmanac.formats.source import Source, locate
from kalmanac.formats.table import Table, as_number, folded
from kalmanac.formats.table_reading import read_table
from kalmanac.formats.variable import Reading
from kalmanac.messages import KalmanacError
from kalmanac.running.request import Request


class _Stated(NamedTuple):
    """A parameter of one run as a file gives it, and the size of its last digit."""

    run: str
    name: str
    value: float
    last_digit: float = 0.0


def require_handed_out(request: Request, folder: Path, name: str, id_name: str) -> None:
    """Raise `KalmanacError` if the file or pattern `name` gives a run other parameters."""
    study, runs = request.study, dict(zip(request.ids, request.runs, strict=True))
    outputs = {folded(one) for output in study.outputs for one in (output.name, *output.names)}
    names = [one for one in request.runs[0] if folded(one) not in outputs]
    spread = dict(
        zip((p.name for p in study.parameters), request.parameters.std(axis=0), strict=True)
    )
    stated: Iterator[_Stated]
    if is_pattern(name):
        files = matching(folder, name).items()
        stated = (
            one for run, path in files for one in _in_run_file(Source(path, name), run, names)
        )
    else:
        stated = _in_file(locate(folder, name), request, id_name, names)
    wrong: dict[str, str] = {}
    for run, parameter, value, last_digit in stated:
        if run in runs and np.isfinite(value):
            wanted, sd = runs[run][parameter], spread.get(parameter, 0.0)
            # Rounding is allowed for, unless it is coarse enough to make another run of it.
            rounding = min(last_digit, 0.1 * sd) if sd else last_digit / 2
            if abs(value - wanted) > max(rounding, 1e-3 * sd, 1e-6 * abs(wanted)):
                wrong.setdefault(run, f"{parameter} = {value:.7g}, not the {wanted:.7g}")
    if first := next((run for run in request.ids if run in wrong), None):
        others = f" So do {len(wrong) - 1:,} more." * (len(wrong) > 1)
        raise KalmanacError(
            f"{name}: run {first} states other parameters than stage {request.stage}'s: "
            f"{wrong[first]} that was handed out.{others} Run the model at the parameters of "
            f"stage {request.stage}, or rename that column if it means something else."
        )


def _in_file(
    source: Source, request: Request, id_name: str, names: Sequence[str]
) -> Iterator[_Stated]:
    ids, has_ids = request.ids, request.study.spec.parameters.id is not None
    if source.is_netcdf:
        join = id_name if has_ids else None
        for name in _variables_among(source, names):
            with suppress(KalmanacError):
                found = read_runs(source, name, Reading(), id_name=join, count=len(ids))
                if found.values.ndim == 1 and (found.ids or len(found.values) == len(ids)):
                    pairs = zip(found.ids or ids, found.values.tolist(), strict=True)
                    yield from (_Stated(run, name, value) for run, value in pairs)
        return
    with suppress(KalmanacError):
        table = read_table(source)
        own = table.ids(id_name) if table.has(id_name) else None
        if own and (has_ids or {*own} <= {*ids}):
            yield from _in_table(table, own, names)
        elif len(table) == len(ids):
            yield from _in_table(table, ids, names)


def _in_run_file(source: Source, run: str, names: Sequence[str]) -> Iterator[_Stated]:
    # A file that cannot be read is reported when its outputs are.
    with suppress(KalmanacError):
        if not source.is_netcdf:
            if len(table := read_run_table(source, None)) == 1:
                yield from _in_table(table, [run], names)
            return
        for name in _variables_among(source, names):
            if (values := read_variable(source, name, Reading()).values).size == 1:
                yield _Stated(run, name, values.item())


def _variables_among(source: Source, names: Sequence[str]) -> list[str]:
    with opened(source) as variables:
        return [name for name in names if name in variables]


def _in_table(table: Table, runs: Sequence[str], names: Sequence[str]) -> Iterator[_Stated]:
    for name in filter(table.has, names):
        for run, cell in zip(runs, table.text(name), strict=True):
            if (value := as_number(cell)) is not None:
                yield _Stated(run, name, value, _last_digit(cell))


def _last_digit(cell: str) -> float:
    with suppress(InvalidOperation, TypeError, ValueError):
        return 10.0 ** int(Decimal(cell.lower().replace("d", "e")).as_tuple().exponent)
    return 0.0
