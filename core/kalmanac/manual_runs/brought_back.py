"""Reading one batch of the outputs that a user brings back for a stage."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.export.results import id_column
from kalmanac.manual_runs.stated_parameters import require_handed_out
from kalmanac.messages import KalmanacError, counted
from kalmanac.running.request import Request

ABSENT, STALE = "no output has come", "its outputs are still those of an earlier stage"
DUE = (ABSENT, STALE)
"""The two reasons for which a run is still due. Any other means that it has failed."""
Void = Mapping[str, Sequence[float]]
"""The parameters of the runs of stages that were handed out anew, by a hash of their outputs."""


@dataclass(frozen=True)
class EarlierStage:
    """The `outputs` (len(ids), p) that a stage's runs gave at their `parameters`."""

    ids: Sequence[str]
    parameters: Floats
    outputs: Floats


@dataclass(frozen=True)
class Batch:
    """The `outputs` (k, p) in some files, why any runs have none, and what was assumed."""

    outputs: Floats
    problems: dict[str, str]
    notes: list[str]


def read_batch(
    request: Request, names: Sequence[str], earlier: Sequence[EarlierStage], void: Void
) -> Batch:
    """Read the files or patterns `names`, of which there is one for each [[outputs]] entry.

    Raises:
        KalmanacError: If they cannot be read, were run at other parameters, or only repeat one of
            the `earlier` stages.
    """
    study, notes, parts = request.study, list[str](), []
    if len(names) == 1:
        names = [*names] * len(study.spec.outputs)
    if len(names) != len(study.spec.outputs):
        raise KalmanacError(
            f"Give {counted(len(study.spec.outputs), 'output file')}, one for each [[outputs]] "
            f"entry, not {len(names)}. Bring each batch in a call of its own."
        )
    is_there = np.ones(len(request.ids), dtype=bool)
    for output in study.outputs:
        if output.reader is None:
            raise KalmanacError("Stages by hand need a study that was loaded from files.")
        values, found = output.reader.runs(
            Path.cwd(), names[output.origin.entry], list(request.ids), id_column(study), notes
        )
        parts.append(request.in_working_units(output, values, notes))
        is_there &= found
    outputs = np.hstack(parts)
    is_stale = _stale(request, outputs, earlier) | _voided(request, outputs, void)
    for name in dict.fromkeys(names):
        require_handed_out(request, Path.cwd(), name, id_column(study))
    outputs[is_stale] = np.nan
    problems = request.take_in(outputs, notes)
    problems |= dict.fromkeys(np.flatnonzero(is_stale).tolist(), STALE)
    problems |= dict.fromkeys(np.flatnonzero(~is_there).tolist(), ABSENT)
    return Batch(outputs, {request.ids[row]: problems[row] for row in sorted(problems)}, notes)


def _stale(request: Request, outputs: Floats, earlier: Sequence[EarlierStage]) -> Mask:
    """Mark the runs whose jobs have left an earlier stage's outputs in place."""
    is_stale, blank = np.zeros(len(outputs), dtype=bool), np.isnan(outputs)
    given = [row.tobytes() for row in outputs[~blank.any(axis=1)]]
    for number, stage in enumerate(earlier, 1):
        rows = [row.tobytes() for row in stage.outputs]
        # Where the model has a plateau, runs agree with each other and prove nothing.
        counts = Counter(rows)
        if all(row in counts for row in given) and any(counts[row] == 1 for row in given):
            raise KalmanacError(
                f"These are the outputs of stage {number} again. Bring those of stage "
                f"{request.stage}."
            )
        row_of = {run: row for row, run in enumerate(stage.ids) if counts[rows[row]] == 1}
        now = [row for row, run in enumerate(request.ids) if run in row_of and not blank[row].all()]
        then = [row_of[request.ids[row]] for row in now]
        gaps = np.nan_to_num(np.abs(outputs[now] - stage.outputs[then]))
        is_stale[now] |= ~gaps.any(axis=1)
        # A spreadsheet rounds. One run may come this near by chance, but not many that have moved.
        moves = np.abs(request.parameters[now] - stage.parameters[then])
        is_near = (gaps <= 1e-3 * np.nanstd(stage.outputs, axis=0)).all(axis=1)
        is_near &= (moves > 0.05 * stage.parameters.std(axis=0)).any(axis=1)
        is_stale[now] |= is_near & (is_near.sum() >= max(3, len(now) / 4))
    return is_stale


def as_void(parameters: Floats, outputs: Floats) -> Void:
    """What is needed to know these runs' outputs again, should they be brought for other runs."""
    hashes = list(map(_hash, outputs))
    counts = Counter(hashes)
    pairs = zip(
        hashes, parameters.tolist(), np.asarray(np.isfinite(outputs).all(axis=1)), strict=True
    )
    return {one: values for one, values, is_whole in pairs if is_whole and counts[one] == 1}


def _voided(request: Request, outputs: Floats, void: Void) -> Mask:
    """Mark the runs that have the outputs of a void run at other parameters."""
    made_at = [
        void.get(_hash(row), asked) if void else asked
        for row, asked in zip(outputs, request.parameters, strict=True)
    ]
    gaps = np.abs(np.array(made_at) - request.parameters)
    return np.asarray((gaps > 1e-6 * request.parameters.std(axis=0)).any(axis=1))


def _hash(outputs: Floats) -> str:
    return hashlib.sha256(outputs.tobytes()).hexdigest()[:16]
