"""The files that hold a calibration or a plan."""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from kalmanac.problems import KalmanacError
from kalmanac.study.calibration import Calibration
from kalmanac.study.model import Study
from kalmanac.study.planning import Plan
from kalmanac.study.writers.field import field_sheet, geojson, gpx
from kalmanac.study.writers.formats import csv_text, json_text

RESULT_FORMAT = 1


def result_files(result: Calibration | Plan) -> dict[str, str]:
    """The text of result.json, and of posterior.csv or sites.csv, by file name."""
    files = {"result.json": json_text({"format": RESULT_FORMAT} | result.to_dict())}
    if isinstance(result, Plan):
        files["sites.csv"] = field_sheet(result)
        if result.grid.lon_lat is not None:
            files |= {"sites.geojson": geojson(result), "sites.gpx": gpx(result)}
        return files
    names = [parameter.name for parameter in result.study.parameters]
    id_column = result.study.spec.parameters.id or "run"
    while id_column in names:
        id_column += "_id"
    members = zip(result.member_ids, result.members.tolist(), strict=True)
    rows = [[id_column, *names], *([run, *values] for run, values in members)]
    return files | {"posterior.csv": csv_text(rows)}


def write_result(
    result: Calibration | Plan, folder: Path, extra: dict[str, str] | None = None
) -> list[Path]:
    """Write `result_files` into `folder`, each whole or not at all, and return their paths."""
    files = {folder / name: text for name, text in (result_files(result) | (extra or {})).items()}
    try:
        for path in files:
            _require_replaceable(path, result.study)
        folder.mkdir(parents=True, exist_ok=True)
        _replace(files)
    except OSError as error:
        raise KalmanacError(
            f"Cannot write into {folder}: {error.strerror or error}. Choose another folder."
        ) from None
    return list(files)


def _require_replaceable(path: Path, study: Study) -> None:
    if path.is_dir():
        raise KalmanacError(f"{path} is a folder. Move it, or write the results elsewhere.")
    if path.exists() and any(file.exists() and path.samefile(file) for file in _inputs(study)):
        raise KalmanacError(
            f"{path} is one of the study's input files, so it is not overwritten. "
            "Choose another folder."
        )


def _inputs(study: Study) -> Iterator[Path]:
    spec = study.spec
    names = [spec.parameters.file, spec.parameters.held_out]
    names += [observations.file for observations in spec.observations]
    for output in spec.outputs:
        names += [output.file, output.held_out, output.pilot, output.history]
    return (study.folder / name for name in names if name)


def _replace(files: dict[Path, str]) -> None:
    """All drafts are written before any is renamed, so a full disk cannot mix two results."""
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex}") for path in files}
    with ExitStack() as cleanup:
        for path, draft in drafts.items():
            cleanup.callback(draft.unlink, missing_ok=True)
            with draft.open("x", encoding="utf-8", newline="") as file:
                file.write(files[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
