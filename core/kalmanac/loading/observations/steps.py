"""Building an operator for observations at any time, and beside cells that are constant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.inference.operators import Operator
from kalmanac.study.data import Output
from kalmanac.study.geometry import Map
from kalmanac.study.time_weights import time_weights

Sampler = Callable[[Output, Indices], tuple[Operator, Mask]]
"""Given an output and some rows, builds an operator on that output alone for those that it can,
and marks them. For a map, it works on the cells of `with_constants`."""


@dataclass(eq=False)
class MoreNeeded(Exception):
    """The observations depend on values that the outputs do not hold yet.

    Attributes:
        times: The further times that are needed, by the name of the output.
        cells: The constant places that are needed, by the name of the output.
    """

    times: dict[str, Floats] = field(default_factory=dict)
    cells: dict[str, Indices] = field(default_factory=dict)


def operator_at(
    output: Output, outputs: Sequence[Output], times: Floats, sample: Sampler
) -> tuple[Operator, Mask]:
    """Observe an output over these periods, which draw on one or more of its time steps.

    Args:
        output: The output, at the step that the study selects.
        outputs: All the study's outputs.
        times: Periods (n, 2) for `time_weights`, or NaN for the selected step.
        sample: Says where each row was measured.

    Returns:
        An operator on the ensemble's p columns for the rows that can be used, and a mask (n,) of
        those. The others lie on masked cells, or on constant ones alone.

    Raises:
        MoreNeeded: If `outputs` lack a step or a constant cell.
    """
    kept, is_informative, parts = np.ones(len(times), dtype=bool), np.zeros(len(times), bool), []
    for step, rows, shares in _shares(output, outputs, times):
        operator, found = sample(step, rows)
        kept[rows[~found]] = False
        entries, grid = operator.matrix.tocoo(), step.geometry
        at, columns = rows[found][entries.row], entries.col
        has_constants = isinstance(grid, Map) and grid.constant is not None
        places = np.flatnonzero(grid.with_constants.valid)[columns] if has_constants else None  # type: ignore[union-attr]
        is_informative[at if places is None else at[~grid.constant.ravel()[places]]] = True  # type: ignore[union-attr]
        parts.append((step, at, columns, places, entries.data * shares[found][entries.row]))
    kept &= is_informative
    lacking, pieces, row_of = {}, [], kept.cumsum() - 1
    for step, at, columns, places, weights in parts:
        if places is not None and isinstance(step.geometry, Map):
            valid = step.geometry.valid.ravel()
            if not valid[places[kept[at]]].all():
                lacking[step.name] = np.unique(places[kept[at]])
            columns = valid.cumsum()[places] - 1
        pieces.append(
            [part[kept[at]] for part in (weights, row_of[at], columns + step.columns.start)]
        )
    if lacking:
        raise MoreNeeded(cells=lacking)
    weights, at, columns = map(np.concatenate, zip(*pieces, strict=True))
    shape = int(kept.sum()), outputs[-1].columns.stop
    return Operator(sparse.csr_array((weights, (at, columns)), shape=shape)), kept


def heaviest_columns(operator: Operator) -> Indices:
    """The column (n,) that has most weight in each observation."""
    matrix = operator.matrix
    if matrix.nnz == len(operator):
        return matrix.indices.astype(np.intp)
    rows = np.repeat(np.arange(len(operator)), np.diff(matrix.indptr))
    return matrix.indices[
        np.lexsort((matrix.indices, -matrix.data, rows))[matrix.indptr[:-1]]
    ].astype(np.intp)


def outputs_holding(columns: Indices, outputs: Sequence[Output]) -> Indices:
    """The index in `outputs` of the one that holds each of the ensemble's `columns`."""
    return np.searchsorted([output.columns.stop for output in outputs], columns, side="right")


def _shares(
    output: Output, outputs: Sequence[Output], times: Floats
) -> list[tuple[Output, Indices, Floats]]:
    """Each step that is needed, with the rows that need it and its weight in each."""
    axis, own = output.origin.times, output.origin.time
    if axis is None or own is None or np.isnan(times).all():
        return [(output, np.arange(len(times)), np.ones(len(times)))]
    # A restarted run may have written a time twice.
    known = axis.take(np.unique(axis.values, return_index=True)[1])
    weights = time_weights(known, np.where(np.isnan(times), own.values[0], times)).tocsc()
    held = {
        int(known.index_of(other.origin.time.values)[0]): other
        for other in outputs
        if other.origin.entry == output.origin.entry and other.origin.time is not None
    }
    steps = np.flatnonzero(np.diff(weights.indptr)).tolist()
    if lacking := [step for step in steps if step not in held]:
        first = next(other for other in outputs if other.origin.entry == output.origin.entry)
        raise MoreNeeded(times={first.name: known.values[lacking]})
    parts = {step: slice(*weights.indptr[step : step + 2]) for step in steps}
    return [(held[step], weights.indices[at], weights.data[at]) for step, at in parts.items()]
