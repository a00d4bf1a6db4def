"""Stages for a model that takes days: hand out each stage's parameters, and take its outputs back.

Nothing is carried forward but the settings and the outputs that came back. Each call replays
the calibration from its seed, so the answer is an uninterrupted run's, and no step can count
the data twice.
"""

import io
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, ignore_progress
from kalmanac.calibration.calibrate import Calibration, compute_posterior
from kalmanac.export.results import parameter_table
from kalmanac.formats.atomic_write import write_files
from kalmanac.formats.csv_and_json import json_text
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import build_study
from kalmanac.messages import KalmanacError, require_known_format
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings

FORMAT = 1
_STATE = "stages.json"


@dataclass(frozen=True)
class NextStage:
    """A stage whose runs the user must make before the calibration can continue.

    Attributes:
        number: The stage's number. The study's own runs are stage 1.
        table: The CSV file of parameters. The model must be run at each row.
        notes: The study's warnings, and those raised by the stages so far.
    """

    number: int
    table: Path
    notes: tuple[str, ...]


class _Paused(Exception):
    """Interrupts the calibration at a stage whose outputs have not been brought back yet."""

    pass


def next_stage(
    study: Study, folder: str | Path, outputs: Sequence[str | Path] = (), **keys: Any
) -> NextStage | Calibration:
    """Begin or continue a staged calibration in which the user runs the model.

    Args:
        study: The study, which must not change between calls.
        folder: Where the settings, and each stage's parameters and outputs, are kept.
        outputs: The outputs of the stage handed out last, as one file or pattern for each
            [[outputs]] entry, relative to the working directory. Give none on the first call.
        **keys: Calibration settings that override the study's, such as `stages=2`. They are stored
            on the first call and cannot be changed afterwards.

    Returns:
        The next stage to run, or the finished calibration once every stage has its outputs.

    Raises:
        KalmanacError: If the study or settings have changed, or the outputs are not expected or
            repeat those of an earlier stage.
    """
    folder = Path(folder)
    settings, tables = _load(folder, study, keys)
    study = _as_begun(study, len(tables[0])) if tables else study
    if outputs and not tables:
        raise KalmanacError(f"No stage has been handed out in {folder} yet. Begin without outputs.")
    files: dict[Path, str | bytes] = {}
    notes: list[str] = []
    ids, seen, pending = np.array(study.run_ids), [study.ensemble.outputs], list(outputs)

    def model(parameters: Floats) -> Floats:
        nonlocal ids
        number = len(seen) + 1
        stored = folder / f"stage{number}_outputs.npy"
        if len(ids) != len(parameters):
            raise KalmanacError(
                "Stages by hand need real observations, not a run that plays the truth."
            )
        if len(tables) < len(seen):
            tables.append(parameters.tolist())
        handed_out = np.array(tables[number - 2])
        if (
            handed_out.shape != parameters.shape
            or (np.abs(handed_out - parameters) > 1e-6 * parameters.std(axis=0)).any()
        ):
            raise KalmanacError(
                f"The study has changed since stage {number} was handed out. Undo that, or start "
                "in a new folder."
            )
        if stored.exists():
            found = np.load(stored)
        elif pending:
            found = _brought_back(study, pending, ids.tolist(), seen, notes)
            pending.clear()
            np.save(content := io.BytesIO(), found)
            files[stored] = content.getvalue()
        else:
            files[folder / f"stage{number}_parameters.csv"] = parameter_table(
                study, ids.tolist(), parameters
            )
            raise _Paused
        seen.append(found)
        ids = ids[np.isfinite(found).all(axis=1)]
        return found

    result: NextStage | Calibration
    try:
        result = compute_posterior(
            study, settings, study.spec.design, ignore_progress, model, notes
        ).checked()
    except _Paused:
        result = NextStage(len(seen) + 1, list(files)[-1], (*study.warnings, *notes))
    if pending:
        raise KalmanacError(
            f"Every stage in {folder} has its outputs already. Leave them off to see the result."
        )
    state = {"format": FORMAT, "settings": settings.model_dump(mode="json"), "handed_out": tables}
    write_files(files | {folder / _STATE: json_text(state)}, study.input_files())
    return result


def _load(
    folder: Path, study: Study, keys: dict[str, Any]
) -> tuple[CalibrationSettings, list[Any]]:
    """Return the settings, and the parameter tables of any stages handed out so far."""
    if not (folder / _STATE).exists():
        return study.spec.calibration.changed(**keys), []
    source = locate(folder, _STATE)
    try:
        state = json.loads(source.text())
        require_known_format(state["format"], FORMAT, source.name)
        stored, tables = state["settings"], state["handed_out"]
    except KalmanacError:
        raise
    except (ValueError, KeyError, TypeError):
        raise source.error("it is damaged. Restore it, or start in a new folder.") from None
    settings = CalibrationSettings.parse(stored, source.name)
    if settings.changed(**keys) != settings:
        raise KalmanacError(
            f"The stages in {folder} began with other settings. Leave the options off, or start "
            "in a new folder."
        )
    return settings, tables


def _as_begun(study: Study, runs: int) -> Study:
    """The study as it was read when this many `runs` were handed out.

    Version 0.1.0 left out every run that had a gap, even in an output that nobody observed.
    """
    if runs >= len(study.ensemble) or not study.spec.files():
        return study
    entries = tuple(entry.model_copy(update={"complete": True}) for entry in study.spec.outputs)
    with suppress(KalmanacError):
        strict = build_study(study.spec.model_copy(update={"outputs": entries}), study.folder)
        if len(strict.ensemble) == runs:
            return strict
    return study


def _brought_back(
    study: Study, names: list[str | Path], ids: list[str], seen: list[Floats], notes: list[str]
) -> Floats:
    """Read a stage's outputs (len(ids), p), and refuse them if they repeat an earlier stage's."""
    if len(names) != len(study.spec.outputs):
        raise KalmanacError(
            f"Give {len(study.spec.outputs)} output files, one for each [[outputs]] entry, not "
            f"{len(names)}."
        )
    found = np.hstack(
        [
            output.reader.runs(Path.cwd(), str(names[output.origin.entry]), ids, notes)
            for output in study.outputs
            if output.reader
        ]
    )
    for stage, old in enumerate(seen, 1):
        rows = {row.tobytes() for row in old}
        if (
            all(row.tobytes() in rows for row in found if np.isfinite(row).all())
            and np.isfinite(found).any()
        ):
            raise KalmanacError(
                f"These are the outputs of stage {stage} again. Bring those of stage "
                f"{len(seen) + 1}."
            )
    return found
