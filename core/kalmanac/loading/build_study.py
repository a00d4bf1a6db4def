"""From the settings in a study file to a checked `Study`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.formats.file_groups import file_group, with_companions
from kalmanac.formats.file_per_run import is_pattern
from kalmanac.formats.pest import parameter_data_beside
from kalmanac.formats.source import Source, locate
from kalmanac.inference.ensemble import Ensemble
from kalmanac.loading.map_layers import read_layer
from kalmanac.loading.no_parameters import no_parameters
from kalmanac.loading.observations.seasons import SHARED_NUMBERS
from kalmanac.loading.observations.steps import MoreNeeded
from kalmanac.loading.outputs.join_runs import join
from kalmanac.loading.outputs.later_runs import LaterRunsReader
from kalmanac.loading.outputs.matrix import OutputMatrix
from kalmanac.loading.outputs.read import read_alike, read_history, read_output_matrix, source_of
from kalmanac.loading.parameters import describe, read_parameters, respelt
from kalmanac.loading.pest_parameters import with_pest_keys
from kalmanac.loading.settle import observations_of, settle
from kalmanac.loading.unused_keys import unused_file_keys
from kalmanac.messages import KalmanacError, counted, left_out, within_memory
from kalmanac.study.data import HeldOut, Output, Study
from kalmanac.study.parameter_free import with_suitable_defaults
from kalmanac.study.settings import LayerSpec, ObservationsSpec, StudyFile


@within_memory("Reading the study's files")
def build_study(spec: StudyFile, folder: Path) -> Study:
    """Read and check every file that `spec` names, relative to `folder`.

    Runs, cells and observations that cannot be used are left out, and the study's `warnings` say
    which and why.
    """
    warnings: list[str] = []
    if spec.parameters.file:
        source = source_of(folder, spec.parameters.file, '"file" in [parameters]')
        table = read_parameters(source, spec.parameters, spec.parameters.columns, warnings)
        spec = spec.model_copy(update={"parameters": respelt(spec.parameters, table.names)})
        spec = with_pest_keys(spec, table, warnings)
    else:
        sources = [_output_file(folder, one.file, "file", n) for n, one in enumerate(spec.outputs)]
        table = no_parameters(sources)
    read = []
    for index, output in enumerate(spec.outputs):
        points = _output_file(folder, output.points, "points", index) if output.points else None
        file = _output_file(folder, output.file, "file", index)
        read.append(replace(read_output_matrix(file, output, table, points, warnings), entry=index))
        table = table if table.ids else table.with_runs(read[0].variable.ids, len(read[0].values))
    runs, matrices, rows, described, observations = settle(spec, folder, table, read, warnings)
    constants, runs = runs.constants, runs.varying(warnings)
    if len(runs.ids) <= len(runs.names):
        warnings.append(
            f"{table.source.name}: {len(runs.ids)} runs cannot span {len(runs.names)} parameters, "
            "so some combinations of them will seem to be known exactly. Add runs."
        )
    outputs = tuple(
        _with_history(replace(output, reader=LaterRunsReader.after(matrix, table)), matrix, folder)
        for output, matrix in zip(described, matrices, strict=True)
    )
    held_out = _held_out(spec, folder, runs.names, matrices, warnings)
    pilot = _pilot(folder, matrices, outputs, warnings)
    layers = {
        name: read_layer(
            locate(folder, layer.file, f"[layers.{name}]").without_absolute_path, layer, warnings
        )
        for name, layer in spec.layers.items()
    }
    warnings += unused_file_keys(spec, folder, runs.names, outputs)
    warnings += [
        f"{Path(name).name} is not UTF-8, so it is read as Western European. If names look wrong, "
        "save it as UTF-8."
        for name in spec.files()
        if not is_pattern(name) and Source(folder / name, name).has_guessed_encoding
    ]
    study = Study(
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
        constants=constants,
        _files=_input_files(spec, folder),
    )
    return with_suitable_defaults(study)


@within_memory("Reading the observations")
def with_observations(study: Study, source: Source) -> Study:
    """A copy of the study with the measurements in the table `source` added.

    They replace those of any earlier file with the same name, so that a corrected field sheet does
    not count twice.
    """
    earlier = [old for old in study.spec.observations if Path(old.file).name != source.path.name]
    entries = (*earlier, ObservationsSpec(file=str(source.path)))
    name = source.path.name
    warnings = list(study.warnings)
    if len(earlier) < len(study.spec.observations):
        # What was said of the file that is replaced no longer holds.
        about_it = re.compile(rf"(.* repeats .* of )?(\S*/)?{re.escape(name)}[:, ]")
        warnings = [one for one in warnings if not about_it.match(one)]
    return _observed(study, entries, source, warnings)


def is_correction(study: Study, earlier: ObservationsSpec, source: Source) -> bool:
    """Whether a file has at least half of an `earlier` entry's measurements again.

    A measurement is known by its place or, if that was corrected, by its name and value.
    """

    def marks(entry: ObservationsSpec) -> list[set[tuple[str, str]]]:
        alone = _observed(study, (entry,), source, [])
        data = alone.observations
        assert data is not None
        rows = zip(data.output, data.names, data.values, data.places, strict=True)
        return [
            {
                (alone.outputs[at].name, name if np.isnan(x) else f"{x:.6g} {y:.6g}"),
                (name, f"{value:.9g}"),
            }
            for at, name, value, (x, y) in rows
        ]

    old, new = marks(earlier), set().union(*marks(ObservationsSpec(file=str(source.path))))
    return 2 * sum(not new.isdisjoint(one) for one in old) >= len(old)


def _observed(
    study: Study, entries: tuple[ObservationsSpec, ...], source: Source, warnings: list[str]
) -> Study:
    """The study with these [[observations]], of which the file `source` is new."""
    spec = study.spec.model_copy(update={"observations": entries})
    # The sheets are lettered afresh.
    warnings = [one for one in warnings if not one.endswith(SHARED_NUMBERS)]
    try:
        observations = observations_of(spec, study.folder, study.outputs, warnings)
    except MoreNeeded:
        if not study.spec.files():
            raise source.error(
                "it lies beside constant cells, which a study made from arrays has left out. "
                "Load the study from files."
            ) from None
        layers = {"layers": study.layers, "_unpacked": study._unpacked}
        return replace(build_study(spec, study.folder), **layers)  # type: ignore[arg-type]
    return replace(
        study,
        spec=spec,
        observations=observations,
        warnings=tuple(dict.fromkeys(warnings)),
        _files=(*study.input_files(), *with_companions(source.path)),
    )


@within_memory("Reading the layer")
def with_layer(study: Study, source: Source) -> Study:
    """A copy of the study with the map in `source` as a further layer, named after its file."""
    entry, warnings = LayerSpec(file=str(source.path)), list(study.warnings)
    return replace(
        study,
        spec=study.spec.model_copy(update={"layers": study.spec.layers | {source.name: entry}}),
        layers=study.layers | {source.name: read_layer(source, entry, warnings)},
        warnings=tuple(dict.fromkeys(warnings)),
        _files=(*study.input_files(), *with_companions(source.path)),
    )


def _input_files(spec: StudyFile, folder: Path) -> tuple[Path, ...]:
    files = [path for name in spec.files() for path in file_group(folder, name)[1].values()]
    # The PEST case beside the parameters is not saved, as what it says is in `spec` by now.
    case = parameter_data_beside(folder / spec.parameters.file) if spec.parameters.file else None
    return tuple(dict.fromkeys([*files, *(with_companions(case) if case else ())]))


def _with_history(output: Output, matrix: OutputMatrix, folder: Path) -> Output:
    if (name := matrix.spec.history) is None or matrix.is_further_step:
        return output
    source = _output_file(folder, name, "history", matrix.entry)
    return replace(output, history=read_history(source, matrix))


def _held_out(
    spec: StudyFile,
    folder: Path,
    names: tuple[str, ...],
    matrices: Sequence[OutputMatrix],
    warnings: list[str],
) -> HeldOut | None:
    files = ({"[parameters]": spec.parameters.held_out} if names else {}) | {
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
    sources = [source_of(folder, name, f'"held_out" in {at}') for at, name in given.items()]
    if names:
        table = read_parameters(sources.pop(0), spec.parameters, names, warnings)
    else:
        table = no_parameters(sources)
    further = []
    for matrix in matrices:
        further.append(read_alike(sources[matrix.entry], matrix, table, warnings))
        table = (
            table if table.ids else table.with_runs(further[0].variable.ids, len(further[0].values))
        )
    runs, rows = join(
        table, further, usable=OutputMatrix.complete_runs, at_least=1, warnings=warnings
    )
    return HeldOut(runs.ids, runs.values, _side_by_side(further, rows))


def _pilot(
    folder: Path, matrices: Sequence[OutputMatrix], outputs: Sequence[Output], warnings: list[str]
) -> Floats | None:
    pilots = {
        outputs[index]: read_alike(
            _output_file(folder, name, "pilot", matrix.entry), matrix, None, warnings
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
    parts = [
        matrix.take(used, is_last_use=True) for matrix, used in zip(matrices, rows, strict=True)
    ]
    return parts[0] if len(parts) == 1 else np.hstack(parts)
