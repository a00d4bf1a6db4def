"""What a missing value costs: its run, or only its column or cell."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, is_constant
from kalmanac.loading.outputs.matrix import OutputMatrix, transform_of
from kalmanac.messages import counted, listing


def sound_runs(matrix: OutputMatrix) -> Mask:
    """Mark the runs (m,) that did not fail.

    A run of a table or curve must have every value that is `needed`. A map's mask can differ from
    run to run, so a run needs values in only half of the cells that most runs have.
    """
    present = np.isfinite(matrix.values)
    if matrix.is_map:
        return sound_maps(present)
    if matrix.spec.complete:
        return matrix.complete_runs()
    # One blank is a gap, and does not show that the run failed as a whole row of them does.
    started = present.any(axis=1) | (matrix.kept.sum() == 1)
    return started if matrix.needed is None else started & present[:, matrix.needed].all(axis=1)


def sound_maps(present: Mask) -> Mask:
    """Mark the runs (m,) that have half of the cells that most have, given which are `present`."""
    if present.all():
        return np.ones(len(present), dtype=bool)
    started = present.any(axis=1)
    usual = 2 * present.sum(axis=0) >= started.sum()
    return started & (2 * present[:, usual].sum(axis=1) >= usual.sum())


def has_open_gaps(matrix: OutputMatrix, rows: Indices) -> bool:
    """Whether a table or curve has gaps in the runs `rows`, with `needed` not yet known."""
    is_open = not matrix.is_map and matrix.needed is None
    return is_open and not matrix.complete_runs()[rows].all()


def informative(matrix: OutputMatrix, rows: Indices, warnings: list[str]) -> OutputMatrix:
    """Leave out the columns that are missing in any run in use, and the constant cells of a map.

    Constant cells stay if they are `needed`, and the constant columns of a table or curve always
    do, because an observation may name them. Gaps in those stay until `needed` is known.

    Args:
        matrix: The runs of one output.
        rows: The indices of the runs in use.
        warnings: A list to which a report of such cells or columns is appended.

    Returns:
        The matrix with its `kept` mask updated.
    """
    values = matrix.values if len(rows) == len(matrix.values) else matrix.values[rows]
    present = np.isfinite(values)
    complete = np.asarray(present.all(axis=0))
    constant = complete & is_constant(values)
    if not matrix.is_map:
        return _without_gaps(matrix, values, constant, warnings)
    kept = complete & ~constant
    if not kept.any() and matrix.is_further_step:
        # Runs often start from one state, from which a time just after it is interpolated.
        kept = complete
    if not kept.any():
        raise matrix.source.error(
            f'no cell of "{matrix.name}" both has a value in every run and varies between them. '
            'Check "variable" and "floor".'
        )
    if matrix.needed is not None:
        kept[matrix.needed] = complete[matrix.needed]
    if not kept.all() and not matrix.is_further_step:
        somewhere = present.any(axis=0)
        levels = filter(transform_of(matrix.spec).is_floored, np.unique(values[0, constant]))
        is_floored = constant & np.isin(values[0], [*levels])
        reasons = {
            "masked in every run": ~somewhere,
            "missing in some runs": somewhere & ~complete,
            "at or below the floor in every run": is_floored & ~kept,
            "constant": constant & ~is_floored & ~kept,
        }
        counts = ", ".join(
            f"{cells.sum():,} {why}" for why, cells in reasons.items() if cells.any()
        )
        warnings.append(
            f"{matrix.source.name}: kept {kept.sum():,} of the {len(kept):,} cells of "
            f'"{matrix.name}" and left out {counts}.'
        )
    return replace(matrix, kept=kept, constant=constant)


def _without_gaps(
    matrix: OutputMatrix, values: Floats, constant: Mask, warnings: list[str]
) -> OutputMatrix:
    names, where = np.array(matrix.names), matrix.source.name
    if constant.any():
        warnings.append(
            f"{where}: these outputs are the same in every run, so observing them says nothing "
            f"about the parameters: {listing(names[constant].tolist())}."
        )
    blank = np.isnan(values)
    lost = matrix.kept & blank.any(axis=0)
    if matrix.needed is None or not lost.any():
        return matrix
    runs, gone = counted(int(blank[:, lost].any(axis=1).sum()), "run"), names[lost].tolist()
    cure = "Set complete = true under its [[outputs]] to leave out those runs instead."
    warnings.append(
        f"{where}: left out outputs that are not observed and have gaps in {runs}: "
        f"{listing(gone)}. {cure}"
    )
    why = dict.fromkeys(gone, f"it has gaps in some runs. {cure.rstrip('.')}")
    return replace(matrix, kept=matrix.kept & ~lost, left_out=matrix.left_out | why)
