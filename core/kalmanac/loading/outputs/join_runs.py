"""Joining each run's parameters to its outputs, and leaving out the runs that failed."""

from collections.abc import Callable, Sequence

import numpy as np

from kalmanac.arrays import Indices, Mask
from kalmanac.formats.table import Table, run_id
from kalmanac.loading.outputs.matrix import OutputMatrix
from kalmanac.loading.parameters import ParameterTable
from kalmanac.messages import counted, left_out, listing


def join(
    parameters: ParameterTable,
    matrices: Sequence[OutputMatrix],
    *,
    usable: Callable[[OutputMatrix], Mask],
    at_least: int,
    warnings: list[str],
) -> tuple[ParameterTable, list[Indices]]:
    """Match the runs' parameters to their outputs, and keep the runs that have both.

    Args:
        parameters: The parameter table. Runs with a missing parameter are left out.
        matrices: The runs of each output.
        usable: A function that marks the rows of a matrix that can be used.
        at_least: The fewest runs that must remain.
        warnings: A list to which reports of the runs left out are appended.

    Returns:
        The table of the runs kept, in their original order, and their row indices in each matrix.

    Raises:
        KalmanacError: If the runs cannot be matched, or too few remain.
    """
    ids, reports = np.array(parameters.ids), list[str]()
    kept = np.ones(len(ids), dtype=bool)

    def leave_out(runs: Mask, where: str, why: str) -> None:
        if (runs := runs & kept).any():
            reports.append(left_out(where, ids[runs].tolist(), why))
            kept[runs] = False

    unset = ~np.all(np.isfinite(parameters.values), axis=1)
    leave_out(unset, parameters.source.name, "with a missing or non-finite parameter")
    rows = [rows_of(matrix, parameters, reports) for matrix in matrices]
    for matrix, found in zip(matrices, rows, strict=True):
        leave_out(found < 0, matrix.source.name, "with no output")
        leave_out(~usable(matrix)[found], matrix.source.name, "with missing or non-finite output")
    if kept.sum() < at_least:
        raise parameters.source.error(
            f"too few runs: {kept.sum()} of {len(ids):,} can be used. Give at least {at_least} "
            f"with finite parameters and outputs. {' '.join(reports)}".strip()
        )
    warnings.extend(reports)
    return parameters.take(np.flatnonzero(kept)), [found[kept] for found in rows]


def rows_of(matrix: OutputMatrix, parameters: ParameterTable, reports: list[str]) -> Indices:
    """Find each run's row in an output matrix, by id or else by order.

    Args:
        matrix: The runs of one output.
        parameters: The table of the runs to look for.
        reports: A list to which a report of any rows without parameters is appended.

    Returns:
        The row index (m,) of each run, or −1 where it has no output.
    """
    ids, count = matrix.variable.ids, len(parameters.ids)
    if ids is None:
        if len(matrix.values) != count:
            by_id = 'set "id" in [parameters] to join on an id'
            by_id = by_id if parameters.names else 'give their ids under "run"'
            raise matrix.source.error(
                f"it has {counted(len(matrix.values), 'run')}, but {parameters.source.name} has "
                f"{count:,}. Give both the same runs in the same order, or {by_id}."
            )
        return np.arange(count)
    if not parameters.has_ids:
        ids = _as_row_numbers(matrix, ids, parameters, reports)
    known = set(parameters.ids)
    if known.isdisjoint(ids):
        raise matrix.source.error(
            f"none of its ids ({listing(ids, 3)}) is in {parameters.source.name} "
            f"({listing(parameters.ids, 3)}). Use the same ids in both."
        )
    if orphans := [name for name in ids if name not in known]:
        why = "with no parameters" if parameters.names else f"not in {parameters.source.name}"
        reports.append(left_out(matrix.source.name, orphans, why))
    row_of = {name: row for row, name in enumerate(ids)}
    return np.array([row_of.get(name, -1) for name in parameters.ids], dtype=np.intp)


def in_order_of(
    parameters: ParameterTable, table: Table, warnings: list[str]
) -> tuple[Table, str | None]:
    """A table that is joined by order, rearranged if it labels the same runs in another order.

    The column of those labels is returned with it, or else None.
    """
    for name in (name for name in parameters.labels if table.has(name)):
        wanted, own = (
            list(map(run_id, cells)) for cells in (parameters.labels[name], table.text(name))
        )
        row_of = {label: row for row, label in enumerate(own)}
        if wanted != own and len(row_of) == len(own) == len(wanted) and row_of.keys() == {*wanted}:
            warnings.append(
                f"{table.source.name} has the runs in another order than {parameters.source.name}, "
                f"so they are joined on {f'the column {name}' if name else 'the unnamed column'}."
            )
            return table.reordered(np.array([row_of[label] for label in wanted])), name
    return table, None


def _as_row_numbers(
    matrix: OutputMatrix, ids: tuple[str, ...], parameters: ParameterTable, reports: list[str]
) -> tuple[str, ...]:
    """The ids that a table without any gives to the runs whose files are numbered `ids`."""
    count, first = len(parameters.ids), 0 if "0" in ids else 1
    rows = {str(first + row): name for row, name in enumerate(parameters.ids)}
    # Without the first file or the last, the numbers could start from either 0 or 1.
    is_from_one = any(list(map(run_id, one)) == list(rows) for one in parameters.labels.values())
    if not {*ids} <= rows.keys() or (first and str(count) not in ids and not is_from_one):
        raise matrix.source.error(
            f"its files are numbered {listing(ids, 3)}, and {parameters.source.name} has {count:,} "
            'rows with no ids. Give it a column of ids, and name that as "id" in [parameters].'
        )
    reports.append(
        f"{matrix.source.name}: the file numbered {first} is joined to the first row of "
        f"{parameters.source.name}, and so on."
    )
    return tuple(rows[name] for name in ids)
