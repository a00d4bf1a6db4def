"""What a stage asks of the model, and the one way in for whatever comes back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Indices, Progress
from kalmanac.formats.fill_values import Fills, guess_note, is_usual_fill
from kalmanac.inference.straight_line import StraightLine
from kalmanac.messages import KalmanacError, counted, listing
from kalmanac.running.run_cache import Run, see_log
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map


@dataclass(frozen=True, eq=False)
class Request:
    """The k runs that a stage needs.

    Attributes:
        study: The study that is being calibrated.
        stage: The stage's number. The study's own runs are stage 1.
        ids: The id of each run.
        parameters: Their parameters (k, d), in the user's units.
        observed: The columns of the outputs that the observations depend on.
        min_runs: How many must succeed, or None for the default.
        progress: Is told the fraction of the runs that is done.
        notes: Is told what was left out or assumed.
    """

    study: Study
    stage: int
    ids: tuple[str, ...]
    parameters: Floats
    observed: Indices
    min_runs: int | None
    progress: Progress
    notes: list[str]

    @property
    def runs(self) -> list[Run]:
        """Each run's parameters by name, followed by the constant ones."""
        names, constants = [one.name for one in self.study.parameters], self.study.constants
        return [dict(zip(names, row, strict=True), **constants) for row in self.parameters.tolist()]

    def expected(self, output: Output, rows: Sequence[int] | Indices) -> Floats:
        """What a straight line through the first runs gives for this output, in these rows."""
        return self._line.at(self.parameters[rows], output.columns)

    def in_working_units(self, output: Output, values: Floats, notes: list[str]) -> Floats:
        """Convert runs (any, output size) from the model's own units, with NaN for fill values."""
        entry, values = self.study.spec.outputs[output.origin.entry], np.array(values, dtype=float)
        Fills(entry.missing, guess=False).blank(values)
        rows, columns = np.nonzero(is_usual_fill(values) if entry.guess_missing else [[]])
        factors, offsets = (
            np.broadcast_to(one, output.size)
            for one in (output.origin.factors, output.origin.offsets)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            raw = values * factors + offsets
        first = output.transform.inverse(self.study.ensemble.outputs[:, output.columns][:, columns])
        low, high, suspect = first.min(axis=0), first.max(axis=0), raw[rows, columns]
        # A value among those of the first runs is no fill value, whatever it looks like.
        is_apart = (suspect < 2 * low - high) | (suspect > 2 * high - low)
        for value in np.unique(values[rows, columns][is_apart]):
            notes.append(guess_note(value, f'"{output.name}" of stage {self.stage}'))
        raw[rows[is_apart], columns[is_apart]] = np.nan
        raw[np.isinf(raw)] = np.nan
        return output.transform.forward(raw)

    def take_in(self, outputs: Floats, notes: list[str]) -> dict[int, str]:
        """Settle the gaps in all the runs' `outputs` (k, p) in place, and say which runs failed.

        As in the first runs, a map's mask may differ a little from run to run. Its cells cannot be
        left out any more, so those that nobody observed are given their `expected` values.
        """
        problems, is_observed = (
            dict[int, str](),
            np.isin(np.arange(outputs.shape[1]), self.observed),
        )
        for output in self.study.outputs:
            blank = np.isnan(outputs[:, output.columns])
            for row in np.flatnonzero(blank.any(axis=1)).tolist():
                if why := _why_lost(output, blank[row], is_observed[output.columns]):
                    problems.setdefault(row, why)
        outputs[list(problems)] = np.nan
        for output in self.study.maps:
            values = outputs[:, output.columns]
            blank = np.isnan(values) & ~np.isin(np.arange(len(values)), list(problems))[:, None]
            if len(rows := np.flatnonzero(blank.any(axis=1))):
                values[rows] = np.where(blank[rows], self.expected(output, rows), values[rows])
                notes.append(
                    f"{counted(len(rows), 'run')} of stage {self.stage} had no value in some of "
                    f'{counted(int(blank.any(axis=0).sum()), "cell")} of "{output.name}" that are '
                    "not observed. A straight line through the first runs fills them."
                )
        return problems

    @property
    def fewest(self) -> int:
        """How many of the runs must succeed."""
        return self.min_runs or default_min_runs(*self.parameters.shape)

    def report(self, problems: Mapping[int, str], folders: Sequence[Path] = ()) -> None:
        """Note why runs failed, or raise `KalmanacError` if too few are left. See `report`."""
        self.notes.extend(report(self.stage, self.ids, problems, self.fewest, folders))

    @cached_property
    def _line(self) -> StraightLine:
        return StraightLine(self.study.ensemble)


Runner = Callable[[Request], Floats]
"""Makes a stage's runs, and gives their outputs (k, p) in working units. A failed run's are NaN."""


def default_min_runs(runs: int, parameters: int) -> int:
    """Half of the runs, and enough to fit a line to if there were more than that to begin with.

    >>> default_min_runs(100, 3), default_min_runs(12, 7), default_min_runs(10, 50)
    (50, 9, 5)
    """
    return max(-(-runs // 2), parameters + 2 if parameters + 2 < runs else 2)


def report(
    stage: int,
    ids: Sequence[str],
    problems: Mapping[int, str],
    fewest: int,
    folders: Sequence[Path] = (),
) -> list[str]:
    """A note on the runs that failed, if any did.

    Args:
        stage: The stage's number.
        ids: The id of every run.
        problems: Why each of some rows failed.
        fewest: How many must succeed.
        folders: Every run's cache folder, if they have any.

    Raises:
        KalmanacError: If fewer succeeded.
    """
    rows_by_reason: dict[str, list[int]] = {}
    for row, problem in problems.items():
        rows_by_reason.setdefault(problem.rstrip("."), []).append(row)
    reasons = [
        f"{reason} ({'runs' if rows[1:] else 'run'} {listing([ids[row] for row in rows], 5)}"
        f"{see_log(folders[rows[0]]) if folders else ''})"
        for reason, rows in sorted(rows_by_reason.items(), key=lambda item: -len(item[1]))
    ]
    if (left := len(ids) - len(problems)) < fewest:
        why = f" {len(problems)} failed: {listing(reasons, 3)}." if problems else ""
        kept = " The finished runs are kept, and the next call tries the others again."
        raise KalmanacError(
            f"Stage {stage} has only {left} of its {len(ids)} runs, and needs {fewest}.{why} "
            + ('Mend the model, or lower "min_runs".' if left > 1 else "Check the model.")
            + kept * bool(folders and left)
        )
    failed = f"{counted(len(problems), 'run')} of the model failed in stage {stage}"
    return [f"{failed}: {listing(reasons, 3)}."] if problems else []


def _why_lost(output: Output, blank: np.ndarray, is_observed: np.ndarray) -> str:
    """Why a run that is `blank` in these columns of an output cannot be used, or "" if it can."""
    if not isinstance(output.geometry, Map):
        names = np.array(output.names)[blank].tolist()
        return f"it gave no value for {listing(names, 3)}"
    if blank.mean() > 0.5:
        return f'it gave no value for most of "{output.name}"'
    return f'it gave no value where "{output.name}" is observed' * bool(is_observed[blank].any())
