"""Joining each run's parameters to its outputs, and leaving out the runs that failed."""

from collections.abc import Callable, Sequence

import numpy as np

from kalmanac.arrays import Indices, Mask
from kalmanac.loading.outputs.matrix import OutputMatrix
from kalmanac.loading.parameters import ParameterTable
from kalmanac.messages import counted, left_out, listing


def join(
    parameters: ParameterTable,
    blocks: Sequence[OutputMatrix],
    *,
    usable: Callable[[OutputMatrix], Mask],
    at_least: int,
    warnings: list[str],
) -> tuple[ParameterTable, list[Indices]]:
    """The runs that are `usable` in every block, in the table's order, and their rows in each."""
    ids, reports = np.array(parameters.ids), list[str]()
    kept = np.ones(len(ids), dtype=bool)

    def leave_out(runs: Mask, where: str, why: str) -> None:
        if (runs := runs & kept).any():
            reports.append(left_out(where, ids[runs].tolist(), why))
            kept[runs] = False

    unset = ~np.all(np.isfinite(parameters.values), axis=1)
    leave_out(unset, parameters.source.name, "with a missing or non-finite parameter")
    rows = [rows_of(block, parameters, reports) for block in blocks]
    for block, found in zip(blocks, rows, strict=True):
        leave_out(found < 0, block.source.name, "with no output")
        leave_out(~usable(block)[found], block.source.name, "with missing or non-finite output")
    if kept.sum() < at_least:
        raise parameters.source.error(
            f"too few runs: {kept.sum()} of {len(ids):,} can be used. Give at least {at_least} "
            f"with finite parameters and outputs. {' '.join(reports)}".strip()
        )
    warnings.extend(reports)
    return parameters.take(np.flatnonzero(kept)), [found[kept] for found in rows]


def rows_of(block: OutputMatrix, parameters: ParameterTable, reports: list[str]) -> Indices:
    """The block's row for each row of parameters, or −1."""
    ids, count = block.field.ids, len(parameters.ids)
    if ids is None:
        if len(block.values) != count:
            raise block.source.error(
                f"it has {counted(len(block.values), 'run')}, but {parameters.source.name} has "
                f'{count:,}. Give both the same runs in the same order, or set "id" in '
                "[parameters] to join on an id."
            )
        return np.arange(count)
    known = set(parameters.ids)
    if known.isdisjoint(ids):
        raise block.source.error(
            f"none of its ids ({listing(ids, 3)}) is in {parameters.source.name} "
            f"({listing(parameters.ids, 3)}). Use the same ids in both."
        )
    if orphans := [name for name in ids if name not in known]:
        reports.append(left_out(block.source.name, orphans, "with no parameters"))
    row_of = {name: row for row, name in enumerate(ids)}
    return np.array([row_of.get(name, -1) for name in parameters.ids], dtype=np.intp)
