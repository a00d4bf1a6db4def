"""Stages for a model that takes days: hand out each stage's parameters, and take its outputs back.

Nothing is carried forward but the settings and the outputs that came back. Each call replays
the calibration from its seed, so the answer is an uninterrupted run's, and no step can count
the data twice.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress
from kalmanac.calibration.calibrate import Calibration, compute_posterior
from kalmanac.export.results import parameter_table
from kalmanac.manual_runs.brought_back import (
    ABSENT,
    DUE,
    STALE,
    EarlierStage,
    Void,
    as_void,
    read_batch,
)
from kalmanac.messages import KalmanacError, counted, listing
from kalmanac.running.request import Request, report
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings

# With this share of its runs still due, a stage waits. With less, they are taken to have failed.
_WAITS_FROM = 0.25
FREE_KEYS = ("compare", "min_runs", "rerun")
"""The keys of [calibration] that change no stage's parameters, and so may change midway."""


@dataclass(frozen=True, eq=False)
class HandStage:
    """A stage that has been handed out.

    Attributes:
        parameters: Those of its k runs (k, d).
        outputs: What has come back (k, p), with NaN for the other runs; or None.
        problems: Why each of those other runs has none, by its id.
        notes: What was assumed in reading the outputs.
        is_closed: Whether the calibration has gone on from it.
        void: The later runs that replacing its outputs has made void.
    """

    parameters: Floats
    outputs: Floats | None = None
    problems: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    is_closed: bool = False
    void: Void = field(default_factory=dict)


@dataclass(frozen=True)
class Delivery:
    """What a user brings.

    Attributes:
        files: A file or pattern of outputs for each [[outputs]] entry, or none.
        replaces: The stage whose outputs they replace. By default they add to the last one's.
        goes_on: Whether to go on without any runs that are still due.
        how_to_replace: How a user replaces the outputs of the stage "{}", for messages.
    """

    files: Sequence[str] = ()
    replaces: int | None = None
    goes_on: bool = False
    how_to_replace: str = "add --replace {}"


@dataclass(frozen=True)
class Waiting:
    """A stage whose runs the user must make before the calibration can continue.

    Attributes:
        number: The stage's number. The study's own runs are stage 1.
        table: Its parameters, as CSV. The model must be run at each row.
        runs: How many rows there are.
        due: The ids of the runs whose outputs are still needed.
        notes: The study's warnings, and those raised by the stages so far.
        refusal: Why the stage cannot go on, if too few of its runs have succeeded.
    """

    number: int
    table: str
    runs: int
    due: tuple[str, ...]
    notes: tuple[str, ...]
    refusal: str = ""


class _Paused(Exception):
    """Interrupts the calibration at a stage whose outputs have not been brought back yet."""

    def __init__(self, waiting: Waiting) -> None:
        self.waiting = waiting


def replay(
    study: Study,
    settings: CalibrationSettings,
    design: DesignSettings,
    stages: Sequence[HandStage],
    delivery: Delivery,
    progress: Progress = ignore_progress,
) -> tuple[list[HandStage], Waiting | Calibration]:
    """Take in a delivery, and calibrate as far as the outputs reach.

    Args:
        stages: Those that have been handed out, from stage 2 on.

    Returns:
        The stages as they now are; and the one that waits, or the posterior, not yet checked.

    Raises:
        KalmanacError: If the study has changed, or the outputs are not those that are due.
    """
    last = len(stages) + 1
    if delivery.files and not stages:
        raise KalmanacError("No stage has been handed out yet. Begin without outputs.")
    if delivery.replaces and not (delivery.files and 2 <= delivery.replaces <= last):
        raise KalmanacError(
            f"Replacing needs outputs, and a stage from 2 to {last} that has been handed out."
        )
    runner, notes = _Replay(study, list(stages), delivery, delivery.replaces or last), []
    if settings.rerun == "emulator":
        settings = settings.changed(rerun="model")
        notes = ['"rerun" in [calibration] has no effect. It does not count in stages by hand.']
    try:
        result = compute_posterior(study, settings, design, progress, runner)
    except _Paused as pause:
        return runner.stages, replace(pause.waiting, notes=(*pause.waiting.notes, *notes))
    if len(result.stage_runs) < len(runner.stages) + 1:
        raise _changed(len(result.stage_runs) + 1)
    return runner.stages, replace(result, notes=(*result.notes, *notes))


class _Replay:
    """The `Runner` that answers from the `stages`, and adds the delivery to the stage `target`."""

    def __init__(
        self, study: Study, stages: list[HandStage], delivery: Delivery, target: int
    ) -> None:
        self.stages, self._delivery, self._target = stages, delivery, target
        self._earlier = [
            EarlierStage(study.run_ids, study.ensemble.parameters, study.ensemble.outputs)
        ]

    def __call__(self, request: Request) -> Floats:
        index, ids = request.stage - 2, request.ids
        if index == 0 and ids != request.study.run_ids:
            raise KalmanacError(
                "Stages by hand need real observations, not a run that plays the truth."
            )
        if index == len(self.stages):
            self.stages.append(HandStage(request.parameters))
        stage = _as_asked(self.stages[index], request)
        if request.stage == self._target:
            stage = self._with_delivery(stage, request) if self._delivery.files else stage
        request.notes.extend(stage.notes)
        problems = {
            row: stage.problems[run] for row, run in enumerate(ids) if run in stage.problems
        }
        self.stages[index] = stage
        if not stage.is_closed:
            self._require_ready(stage, request, problems)
            self.stages[index] = replace(stage, is_closed=True)
        failed = {row: why for row, why in problems.items() if why != ABSENT}
        request.notes.extend(report(request.stage, ids, failed, 2))
        if due := [run for run, why in stage.problems.items() if why in DUE]:
            request.notes.append(
                f"Stage {request.stage} went on without {counted(len(due), 'run')} still due: "
                f"{listing(due, 20)}. To bring them after all, "
                f"{self._delivery.how_to_replace.format(request.stage)}."
            )
        assert stage.outputs is not None
        self._earlier.append(EarlierStage(ids, stage.parameters, stage.outputs))
        return stage.outputs

    def _with_delivery(self, stage: HandStage, request: Request) -> HandStage:
        number, delivery = request.stage, self._delivery
        void = {key: values for one in self.stages for key, values in one.void.items()}
        try:
            batch = read_batch(request, delivery.files, self._earlier, void)
        except KalmanacError as error:
            if number == 2 or not self.stages[number - 3].problems:
                raise
            raise KalmanacError(
                f"{error} If they are late outputs of stage {number - 1}, "
                f"{delivery.how_to_replace.format(number - 1)}; stage {number} is then handed out "
                "anew."
            ) from None
        old = np.full_like(batch.outputs, np.nan) if stage.outputs is None else stage.outputs
        had = np.asarray(np.isfinite(old).all(axis=1))
        is_new = np.array([batch.problems.get(run) not in DUE for run in request.ids])
        differs = is_new & had & (batch.outputs != old).any(axis=1)
        if stage.is_closed and not delivery.replaces and (differs.any() or had[is_new].all()):
            raise KalmanacError(
                f"Stage {number} has its outputs already. Leave them off to see the result, or "
                f"{delivery.how_to_replace.format(number)} to replace them."
            )
        outputs = np.where(is_new[:, None], batch.outputs, old)
        if differs.any():
            replaced = listing(np.array(request.ids)[differs].tolist())
            request.notes.append(
                f"Replaced the outputs of these runs of stage {number}: {replaced}."
            )
        problems = {}
        for run, is_given, row in zip(request.ids, is_new, outputs, strict=True):
            if not np.isfinite(row).all():
                is_said = is_given or batch.problems[run] == STALE
                problems[run] = batch.problems[run] if is_said else stage.problems[run]
        is_same = np.array_equal(outputs, old, equal_nan=True)
        if self.stages[number - 1 :] and not is_same:
            for later in self.stages[number - 1 :]:
                void |= {} if later.outputs is None else as_void(later.parameters, later.outputs)
            del self.stages[number - 1 :]
            request.notes.append(
                f"The stages after {number} rested on the old outputs, so are void."
            )
        notes = tuple(dict.fromkeys([*stage.notes, *batch.notes]))
        stays_closed = stage.is_closed and (is_same or not delivery.replaces)
        return HandStage(stage.parameters, outputs, problems, notes, stays_closed, void)

    def _require_ready(self, stage: HandStage, request: Request, problems: dict[int, str]) -> None:
        """Pause the calibration, unless enough of the stage's runs have come back."""
        ids, notes, refusal = request.ids, request.notes, ""
        due = [run for run in ids if stage.problems.get(run) in DUE]
        has_enough = len(ids) - len(problems) >= request.fewest
        is_waiting = bool(due) and (len(due) >= _WAITS_FROM * len(ids) or not has_enough)
        if is_waiting and not (self._delivery.goes_on and request.stage == self._target):
            failed = {row: why for row, why in problems.items() if why not in DUE}
            notes.extend(report(request.stage, ids, failed, 0))
            if stale := [run for run in due if stage.problems[run] == STALE]:
                notes.append(
                    f"Left out {counted(len(stale), 'run')} whose outputs are still those of an "
                    f"earlier stage: {listing(stale, 20)}."
                )
        else:
            try:
                report(request.stage, ids, problems, request.fewest)
                return
            except KalmanacError as error:
                refusal, due = f"{error} What has come is kept.", list(stage.problems)
        study = request.study
        table = parameter_table(study, ids, stage.parameters, study.constants)
        told = tuple(dict.fromkeys(notes))
        raise _Paused(Waiting(request.stage, table, len(ids), tuple(due), told, refusal))


def _as_asked(stage: HandStage, request: Request) -> HandStage:
    """The stage with a reason for each missing run, if it is the one that is asked for."""
    asked, shape = request.parameters, (len(request.ids), request.study.ensemble.outputs.shape[1])
    if (
        stage.parameters.shape != asked.shape
        or (np.abs(stage.parameters - asked) > 1e-6 * asked.std(axis=0)).any()
        or (stage.outputs is not None and stage.outputs.shape != shape)
    ):
        raise _changed(request.stage)
    has = np.zeros(len(asked), bool) if stage.outputs is None else np.isfinite(stage.outputs).all(1)
    missing = np.array(request.ids)[~has].tolist()
    return replace(stage, problems={run: stage.problems.get(run, ABSENT) for run in missing})


def _changed(stage: int) -> KalmanacError:
    return KalmanacError(
        f"The study has changed since stage {stage} was handed out. Undo that, or start in a new "
        "folder."
    )
