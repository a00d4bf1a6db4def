"""From the settings in a study file to a checked `Study`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.formats.file_per_run import is_pattern, matching
from kalmanac.formats.source import Source, locate
from kalmanac.inference.ensemble import Ensemble
from kalmanac.loading.map_layers import read_layer
from kalmanac.loading.observations.read import read_observations
from kalmanac.loading.outputs.join_runs import join
from kalmanac.loading.outputs.later_runs import LaterRunsReader
from kalmanac.loading.outputs.matrix import OutputMatrix, as_output, informative
from kalmanac.loading.outputs.read import read_alike, read_history, read_output_matrix, source_of
from kalmanac.loading.parameters import describe, read_parameters
from kalmanac.loading.unused_keys import unused_file_keys
from kalmanac.messages import KalmanacError, counted, left_out
from kalmanac.study.data import HeldOut, Observations, Output, Study
from kalmanac.study.settings import LayerSpec, ObservationsSpec, StudyFile


def build_study(spec: StudyFile, folder: Path) -> Study:
    """Read and check every file that `spec` names, relative to `folder`.

    Runs, cells and observations that cannot be used are left out, and the study's `warnings` say
    which and why.
    """
    warnings: list[str] = []
    source = locate(folder, spec.parameters.file, '"file" in [parameters]')
    table = read_parameters(source, spec.parameters.id, spec.parameters.columns, warnings)
    matrices = [
        read_output_matrix(
            _output_file(folder, output.file, "file", index),
            output,
            table,
            _output_file(folder, output.points, "points", index) if output.points else None,
            warnings,
        )
        for index, output in enumerate(spec.outputs)
    ]
    _require_unique_names(matrices)
    runs, rows = join(
        table, matrices, usable=OutputMatrix.sound_runs, at_least=2, warnings=warnings
    )
    runs = runs.varying(warnings)
    if len(runs.ids) <= len(runs.names):
        warnings.append(
            f"{source.name}: {len(runs.ids)} runs cannot span {len(runs.names)} parameters, so "
            "some combinations of them will seem to be known exactly. Add runs."
        )
    matrices = [
        informative(matrix, used, warnings) for matrix, used in zip(matrices, rows, strict=True)
    ]
    outputs = tuple(
        replace(output, reader=LaterRunsReader.after(matrix, table))
        for output, matrix in zip(_outputs(matrices, folder), matrices, strict=True)
    )
    observations = _observations(spec, folder, outputs, warnings)
    held_out = _held_out(spec, folder, runs.names, matrices, warnings)
    pilot = _pilot(folder, matrices, outputs, warnings)
    layers = {
        name: read_layer(locate(folder, layer.file, f"[layers.{name}]"), layer.variable)
        for name, layer in spec.layers.items()
    }
    warnings += unused_file_keys(spec, folder, runs.names, outputs)
    warnings += [
        f"{name} is not UTF-8, so it is read as Western European. If names look wrong, save it as "
        "UTF-8."
        for name in spec.files()
        if not is_pattern(name) and Source(folder / name, name).has_guessed_encoding
    ]
    return Study(
        spec=spec,
        folder=folder,
        parameters=describe(spec.parameters, runs, table.names),
        outputs=outputs,
        ensemble=Ensemble(runs.values, _side_by_side(matrices, rows)),
        run_ids=runs.ids,
        observations=observations,
        held_out=held_out,
        pilot=pilot,
        layers=layers,
        warnings=tuple(dict.fromkeys(warnings)),
        _files=_input_files(spec, folder),
    )


def with_observations(study: Study, source: Source) -> Study:
    """A copy of the study with the measurements in the table `source` added.

    They replace those of any earlier file with the same name, so that a corrected field sheet does
    not count twice.
    """
    entry, warnings = ObservationsSpec(file=str(source.path)), list(study.warnings)
    added = read_observations(source, entry, study.outputs, warnings)
    earlier = tuple(
        old for old in study.spec.observations if Path(old.file).name != source.path.name
    )
    kept = _observations(
        study.spec.model_copy(update={"observations": earlier}), study.folder, study.outputs, []
    )
    return replace(
        study,
        spec=study.spec.model_copy(update={"observations": (*earlier, entry)}),
        observations=Observations.combine([kept, added] if kept else [added]),
        warnings=tuple(dict.fromkeys(warnings)),
        _files=(*study.input_files(), source.path),
    )


def with_layer(study: Study, source: Source) -> Study:
    """A copy of the study with the map in `source` as a further layer, named after its file."""
    layers = study.spec.layers | {source.name: LayerSpec(file=str(source.path))}
    read = study.layers | {source.name: read_layer(source, None)}
    spec = study.spec.model_copy(update={"layers": layers})
    return replace(study, spec=spec, layers=read, _files=(*study.input_files(), source.path))


def _input_files(spec: StudyFile, folder: Path) -> tuple[Path, ...]:
    groups = (
        matching(folder, name).values() if is_pattern(name) else [folder / name]
        for name in spec.files()
    )
    return tuple(path for group in groups for path in group)


def _outputs(matrices: Sequence[OutputMatrix], folder: Path) -> tuple[Output, ...]:
    outputs: list[Output] = []
    for index, matrix in enumerate(matrices):
        history = None
        if (name := matrix.spec.history) is not None:
            history = read_history(_output_file(folder, name, "history", index), matrix)
        outputs.append(as_output(matrix, outputs[-1].columns.stop if outputs else 0, history))
    return tuple(outputs)


def _observations(
    spec: StudyFile, folder: Path, outputs: Sequence[Output], warnings: list[str]
) -> Observations | None:
    parts = []
    for index, entry in enumerate(spec.observations):
        source = locate(folder, entry.file, f'"file" in [[observations]] number {index + 1}')
        if entry in spec.observations[:index]:
            raise source.error(
                "[[observations]] lists it twice, so it would count twice. Remove one."
            )
        covariance = locate(folder, entry.covariance, '"covariance"') if entry.covariance else None
        parts.append(read_observations(source, entry, outputs, warnings, covariance))
    return Observations.combine(parts) if parts else None


def _held_out(
    spec: StudyFile,
    folder: Path,
    names: tuple[str, ...],
    matrices: Sequence[OutputMatrix],
    warnings: list[str],
) -> HeldOut | None:
    files = {"[parameters]": spec.parameters.held_out} | {
        f"[[outputs]] number {index + 1}": output.held_out
        for index, output in enumerate(spec.outputs)
    }
    given = {place: name for place, name in files.items() if name is not None}
    if not given:
        return None
    if missing := [place for place in files if place not in given]:
        raise KalmanacError(
            f'{next(iter(given.values()))}: held-out runs need "held_out" in {missing[0]} too. '
            "Add it there, or remove it everywhere."
        )
    first, *others = (source_of(folder, name, f'"held_out" in {at}') for at, name in given.items())
    table = read_parameters(first, spec.parameters.id, names, warnings)
    further = [
        read_alike(source, matrix, table, warnings)
        for source, matrix in zip(others, matrices, strict=True)
    ]
    runs, rows = join(
        table, further, usable=OutputMatrix.complete_runs, at_least=1, warnings=warnings
    )
    return HeldOut(runs.ids, runs.values, _side_by_side(further, rows))


def _pilot(
    folder: Path, matrices: Sequence[OutputMatrix], outputs: Sequence[Output], warnings: list[str]
) -> Floats | None:
    pilots = {
        outputs[index]: read_alike(
            _output_file(folder, name, "pilot", index), matrix, None, warnings
        )
        for index, matrix in enumerate(matrices)
        if (name := matrix.spec.pilot) is not None
    }
    if not pilots:
        return None
    first = next(iter(pilots.values()))
    kept = np.ones(len(first.values), dtype=bool)
    for matrix in pilots.values():
        if len(matrix.values) != len(kept):
            raise matrix.source.error(
                f"it has {counted(len(matrix.values), 'pilot run')}, but {first.source.name} has "
                f"{len(kept):,}. Give both the same runs in the same order."
            )
        if len(failed := np.flatnonzero(kept & ~matrix.complete_runs())):
            why = "with missing or non-finite output, counting from 1"
            warnings.append(left_out(matrix.source.name, (failed + 1).tolist(), why, "pilot run"))
            kept[failed] = False
        if kept.sum() < 2:
            raise matrix.source.error(
                "too few pilot runs to measure the model's noise. Give at least 2 that are finite."
            )
    pilot = np.zeros((kept.sum(), outputs[-1].columns.stop))
    for output, matrix in pilots.items():
        pilot[:, output.columns] = matrix.take(np.flatnonzero(kept))
    return pilot


def _output_file(folder: Path, name: str, key: str, index: int) -> Source:
    return source_of(folder, name, f'"{key}" in [[outputs]] number {index + 1}')


def _side_by_side(matrices: Sequence[OutputMatrix], rows: Sequence[Indices]) -> Floats:
    parts = [matrix.take(used) for matrix, used in zip(matrices, rows, strict=True)]
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _require_unique_names(matrices: Sequence[OutputMatrix]) -> None:
    outputs, columns = Counter[str](), Counter[str]()
    for index, matrix in enumerate(matrices):
        for seen, names in ((outputs, (matrix.name,)), (columns, matrix.names)):
            seen.update(names)
            if repeated := [name for name in names if seen[name] > 1]:
                raise matrix.source.error(
                    f'two outputs are called "{repeated[0]}". Give [[outputs]] number {index + 1} '
                    'a "name" of its own.'
                )
