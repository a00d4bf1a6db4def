"""Stages whose runs a visitor makes: the page hands out parameters, and takes outputs back."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kalmanac.arrays import Progress
from kalmanac.calibration.calibrate import Calibration
from kalmanac.formats.file_per_run import exists, id_pattern, is_pattern
from kalmanac.loading.untrusted import require_self_contained
from kalmanac.manual_runs.replay import Delivery, HandStage, Waiting, replay
from kalmanac.messages import KalmanacError, counted, listing
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings


@dataclass
class HandStages:
    """One calibration's stages so far, and the one that waits.

    They follow from `deliveries`, which is all that `keep` has to store. Each is a folder and the
    names of outputs in it, or no names for going on without the rest.
    """

    deliveries: list[tuple[str, list[str]]] = field(default_factory=list)
    keep: Callable[[list[tuple[str, list[str]]]], None] = lambda _: None
    waiting: Waiting | None = None
    # How many deliveries have been taken in, and the stages that they made
    _taken: tuple[int, list[HandStage]] = (0, [])

    def bring(self, study: Study, folder: Path | None, paths: Sequence[Path]) -> None:
        """Queue the uploaded files `paths`, which are in `folder`, for the last stage."""
        for path in paths:
            require_self_contained(path)
        names = _file_of_each_entry(study, folder, paths) if folder else []
        self.deliveries.append((str(folder or ""), names))
        self.keep(self.deliveries)

    def start_again(self) -> None:
        self.deliveries, self._taken = [], (0, [])
        self.keep(self.deliveries)

    def advance(
        self,
        study: Study,
        settings: CalibrationSettings,
        design: DesignSettings,
        progress: Progress,
    ) -> tuple[Calibration | None, list[str]]:
        """Take in new deliveries. Give the posterior if every stage is done, and what to tell."""
        deliveries, (taken, stages) = self.deliveries, self._taken
        stages, step = replay(study, settings, design, stages, Delivery(), progress)
        notices: list[str] = []
        for folder, names in (new := deliveries[taken:]):
            delivery = Delivery(
                [str(Path(folder, name)) for name in names],
                replaces=len(stages) + 1 if names and isinstance(step, Calibration) else None,
                goes_on=not names,
                how_to_replace="start again, and bring all the outputs of stage {} together",
            )
            try:
                stages, step = replay(study, settings, design, stages, delivery, progress)
                notices = []
            except KalmanacError as error:
                notices = [f"{'Those outputs were not taken. ' * bool(names)}{error}"]
        # Unless the visitor has started again meanwhile
        if deliveries is self.deliveries:
            self._taken = taken + len(new), stages
        self.waiting = None if isinstance(step, Calibration) else step
        if self.waiting:
            notices.append(self.waiting.refusal or _what_is_due(self.waiting))
            notices += [note for note in self.waiting.notes if note not in study.warnings]
        for folder in {folder for folder, names in deliveries if names}:
            notices = [notice.replace(f"{folder}{os.sep}", "") for notice in notices]
        return step if isinstance(step, Calibration) else None, notices


def _what_is_due(step: Waiting) -> str:
    due = f"all {step.runs:,} of its runs"
    if len(step.due) < step.runs:
        due = f"{counted(len(step.due), 'more run')}: {listing(step.due, 30)}"
    return f"Stage {step.number} waits for {due}. Until it is done, this is the one-stage answer."


def _file_of_each_entry(study: Study, folder: Path, paths: Sequence[Path]) -> list[str]:
    """Among the uploads, the file or pattern for each [[outputs]] entry, or one for them all."""
    names = [path.relative_to(folder).as_posix() for path in paths]
    own = [Path(entry.file).name for entry in study.spec.outputs]
    if all(exists(folder, name) for name in own):
        return own
    if len(names) == 1:
        return names
    if (pattern := id_pattern(names)) and (len(own) == 1 or any(map(is_pattern, own))):
        return [pattern]
    raise KalmanacError(
        f"Which file holds which output? Name them as the study's own are: {listing(own)}."
    )
