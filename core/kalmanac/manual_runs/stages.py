"""The folder in which stages that are run by hand are kept from one call to the next."""

import io
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from kalmanac.calibration.calibrate import Calibration
from kalmanac.export.results import id_column
from kalmanac.formats.atomic_write import write_files
from kalmanac.formats.csv_and_json import json_text
from kalmanac.formats.source import locate
from kalmanac.formats.table_reading import read_table
from kalmanac.loading.build_study import build_study
from kalmanac.manual_runs.replay import FREE_KEYS, Delivery, HandStage, replay
from kalmanac.messages import KalmanacError, left_out, listing, require_known_format
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings

FORMAT = 1
_STATE = "stages.json"
# A folder of version 0.1.0 does not say which settings were flags, and only these could be.
_RELEASED_FLAGS = ("stages", "seed")


@dataclass(frozen=True)
class NextStage:
    """A stage that waits for its outputs. See `Waiting`; here the `table` is a file."""

    number: int
    table: Path
    notes: tuple[str, ...]
    runs: int
    due: tuple[str, ...]


@dataclass(frozen=True)
class _Stored:
    """The settings that the stages began with, those of them that were flags, and the stages."""

    settings: CalibrationSettings
    flags: dict[str, Any] | None
    stages: list[HandStage]


def next_stage(
    study: Study,
    folder: str | Path,
    outputs: Sequence[str | Path] = (),
    *,
    replaces: int | None = None,
    goes_on: bool = False,
    **keys: Any,
) -> NextStage | Calibration:
    """Begin or continue a staged calibration in which the user runs the model.

    Args:
        study: The study, which must not change between calls.
        folder: Where the settings, and each stage's parameters and outputs, are kept.
        outputs: Some or all outputs of the stage handed out last, as one file or pattern for each
            [[outputs]] entry, relative to the working directory. Give none on the first call.
        replaces: The stage whose outputs these replace.
        goes_on: Whether to go on without any runs that are still due.
        **keys: Calibration settings that override the study's, such as `stages=2`. They are stored
            on the first call and cannot be changed afterwards.

    Returns:
        The stage that waits, or the finished calibration once every stage has its outputs.

    Raises:
        KalmanacError: If the study or settings have changed, the outputs are not those that are
            due, or too few runs have succeeded.
    """
    folder, notes = Path(folder), list[str]()
    stored = _load(folder) or _Stored(study.spec.calibration.changed(**keys), keys, [])
    settings = _settings(study, stored, keys, folder, notes)
    study = _as_begun(study, folder, len(stored.stages[0].parameters)) if stored.stages else study
    delivery = Delivery([str(name) for name in outputs], replaces, goes_on)
    stages, step = replay(study, settings, study.spec.design, stored.stages, delivery)
    if isinstance(step, Calibration):
        result = step.checked()
        notes += _save(folder, study, stored, stages, {})
        return replace(result, notes=(*result.notes, *notes))
    table = folder / f"stage{step.number}_parameters.csv"
    notes += _save(folder, study, stored, stages, {table: step.table})
    if step.refusal:
        raise KalmanacError(step.refusal)
    return NextStage(step.number, table, (*step.notes, *notes), step.runs, step.due)


def _load(folder: Path) -> _Stored | None:
    if not (folder / _STATE).exists():
        return None
    source = locate(folder, _STATE)
    try:
        state = json.loads(source.text())
        require_known_format(state["format"], FORMAT, source.name)
        settings, stages = CalibrationSettings.parse(state["settings"], source.name), []
        for index, table in enumerate(state["handed_out"]):
            file = _outputs_file(folder, index + 2)
            outputs = np.load(file) if file.exists() else None
            # Version 0.1.0 went on from whatever outputs it was brought.
            about: dict[str, Any] = state["stages"][index] if "stages" in state else {}
            stages.append(
                HandStage(
                    np.array(table, dtype=float),
                    outputs,
                    about.get("problems", {}),
                    tuple(about.get("notes", ())),
                    about.get("is_closed", True) and outputs is not None,
                    about.get("void", {}),
                )
            )
    except KalmanacError:
        raise
    except (ValueError, LookupError, TypeError, OSError, EOFError):
        raise source.error(
            "it, or a file of outputs beside it, is damaged. Restore it, or start in a new folder."
        ) from None
    return _Stored(settings, state.get("flags"), stages) if stages else None


def _settings(
    study: Study, stored: _Stored, keys: dict[str, Any], folder: Path, notes: list[str]
) -> CalibrationSettings:
    """The settings that the stages began with, once neither file nor flags are seen to differ."""
    began, stated, flags = stored.settings, study.spec.calibration, stored.flags
    if flags is None:
        flags = began.model_dump(include={*_RELEASED_FLAGS})
        notes += [
            f'"{key}" in [calibration] has no effect. The stages began with {key} = {value}.'
            for key, value in flags.items()
            if key in stated.model_fields_set and getattr(stated, key) != value
        ]
    now = stated.changed(**(flags | keys))
    changed = [
        f"{key} was {json.dumps(old)} and is now {json.dumps(getattr(now, key))}"
        for key, old in began
        if key not in FREE_KEYS and getattr(now, key) != old
    ]
    if changed:
        raise KalmanacError(
            f"The stages in {folder} began with other settings: {listing(changed, 4)}. Undo that "
            "in [calibration] or the options, or start in a new folder."
        )
    return now


def _save(
    folder: Path, study: Study, stored: _Stored, stages: list[HandStage], tables: dict[Path, str]
) -> list[str]:
    """Write what is new. Outputs that no longer count are set aside, and the note says where."""
    files: dict[Path, str | bytes] = dict(tables)
    outdated = []
    for number in range(2, max(len(stages), len(stored.stages)) + 2):
        old, new = (
            some[number - 2].outputs if some[number - 2 :] else None
            for some in (stored.stages, stages)
        )
        if new is not None and new is not old:
            np.save(content := io.BytesIO(), new)
            files[_outputs_file(folder, number)] = content.getvalue()
        if old is not None and (new is None or (np.isfinite(old) & (old != new)).any()):
            outdated.append(_outputs_file(folder, number))
    aside = next(path for n in count(1) if not (path := folder / f"replaced{n}").exists())
    if outdated:
        write_files({aside / file.name: file.read_bytes() for file in (*outdated, folder / _STATE)})
    state = {
        "format": FORMAT,
        "settings": stored.settings.model_dump(mode="json"),
        "flags": stored.flags,
        "handed_out": [stage.parameters.tolist() for stage in stages],
        "stages": [
            {
                "is_closed": stage.is_closed,
                "problems": stage.problems,
                "notes": stage.notes,
                "void": stage.void,
            }
            for stage in stages
        ],
    }
    for number in range(2, len(stored.stages) + 2):
        if not stages[number - 2 :]:
            (folder / f"stage{number}_parameters.csv").unlink(missing_ok=True)
        if not stages[number - 2 :] or stages[number - 2].outputs is None:
            _outputs_file(folder, number).unlink(missing_ok=True)
    write_files(files | {folder / _STATE: json_text(state)}, study.input_files())
    return [f"The outputs that no longer count are kept in {aside}."] * bool(outdated)


def _outputs_file(folder: Path, stage: int) -> Path:
    return folder / f"stage{stage}_outputs.npy"


def _as_begun(study: Study, folder: Path, runs: int) -> Study:
    """The study as it was read when this many `runs` were handed out.

    Version 0.1.0 left out every run that had a gap, even in an output that nobody observed. And an
    ensemble may have grown since, or had its failed runs made again.
    """
    if runs >= len(study.ensemble) or not study.spec.files():
        return study
    entries = tuple(entry.model_copy(update={"complete": True}) for entry in study.spec.outputs)
    with suppress(KalmanacError):
        strict = build_study(study.spec.model_copy(update={"outputs": entries}), study.folder)
        if len(strict.ensemble) == runs:
            return strict
    with suppress(KalmanacError):
        ids = read_table(locate(folder, "stage2_parameters.csv")).ids(id_column(study))
        if (is_old := np.isin(study.run_ids, ids)).sum() == runs:
            newer = np.array(study.run_ids)[~is_old].tolist()
            note = left_out(str(folder), newer, "that the study has gained since the stages began")
            ensemble, warnings = study.ensemble.take(is_old), (*study.warnings, note)
            return replace(study, ensemble=ensemble, run_ids=ids, warnings=warnings)
    return study
