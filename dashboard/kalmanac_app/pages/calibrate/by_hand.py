"""Stages whose runs a visitor makes: the page hands out parameters, and takes outputs back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
    """One calibration's stages so far, the one that waits, and any delivery not yet taken in."""

    stages: list[HandStage] = field(default_factory=list)
    waiting: Waiting | None = None
    delivery: Delivery = field(default_factory=Delivery)
    _uploads: str = ""

    def bring(self, study: Study, folder: Path, paths: Sequence[Path]) -> None:
        """Queue the uploaded files `paths`, which are in `folder`, for the last stage."""
        for path in paths:
            require_self_contained(path)
        is_finished = self.waiting is None and bool(self.stages)
        self._uploads = f"{folder}/"
        self.delivery = Delivery(
            [str(folder / name) for name in _file_of_each_entry(study, folder, paths)],
            replaces=len(self.stages) + 1 if is_finished else None,
        )

    def advance(
        self,
        study: Study,
        settings: CalibrationSettings,
        design: DesignSettings,
        progress: Progress,
    ) -> tuple[Calibration | None, list[str]]:
        """Take in any delivery. Give the posterior if every stage is done, and what to tell."""
        notices = []

        def after(delivery: Delivery) -> tuple[list[HandStage], Waiting | Calibration]:
            how = "start again, and bring all the outputs of stage {} together"
            delivery = replace(delivery, how_to_replace=how)
            return replay(study, settings, design, self.stages, delivery, progress)

        try:
            stages, step = after(self.delivery)
        except KalmanacError as error:
            if not self.delivery.files:
                raise
            notices.append(f"Those outputs were not taken. {error}".replace(self._uploads, ""))
            stages, step = after(Delivery())
        self.stages, self.delivery = stages, Delivery()
        if isinstance(step, Calibration):
            self.waiting = None
            return step, notices
        self.waiting = step
        news = [
            note.replace(self._uploads, "") for note in step.notes if note not in study.warnings
        ]
        return None, [*notices, step.refusal or _what_is_due(step), *news]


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
