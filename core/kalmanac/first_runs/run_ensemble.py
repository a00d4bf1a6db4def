"""From bounds and a model to a study that has its first runs, and to one that has more."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from pathlib import Path

import numpy as np

from kalmanac.arrays import Progress, ignore_progress
from kalmanac.first_runs.ensemble_files import EnsembleFiles
from kalmanac.first_runs.first_sample import DEFAULT_RUNS, first_draws, further_draws
from kalmanac.first_runs.ledger import Ledger
from kalmanac.first_runs.read_first import read_first
from kalmanac.first_runs.run_files import RunFile
from kalmanac.formats.atomic_write import write_files
from kalmanac.formats.file_per_run import exists
from kalmanac.formats.source import Source, locate
from kalmanac.loading.load_study import is_saved, load_study, read_keys
from kalmanac.loading.made_files import can_run, has_no_outputs, with_default_files
from kalmanac.loading.outputs.read import source_of
from kalmanac.loading.parameters import ParameterTable, read_parameters
from kalmanac.messages import KalmanacError, counted
from kalmanac.running.recipe import Recipe
from kalmanac.running.request import Request, default_min_runs, report
from kalmanac.running.run_cache import Run
from kalmanac.running.run_user_model import Finished, run_all
from kalmanac.running.runners import Function, call_each
from kalmanac.study.data import Study
from kalmanac.study.settings import ModelSpec, StudyFile


@dataclass(frozen=True)
class _Work:
    """The `ids` of all the runs; the parameters of those to make; and which are `drawn` anew."""

    ids: tuple[str, ...]
    runs: dict[str, Run]
    drawn: tuple[str, ...]
    constants: Mapping[str, float]


def run_ensemble(
    path: str | Path,
    runs: int | None = None,
    *,
    model: Function | None = None,
    progress: Progress = ignore_progress,
) -> Study:
    """Load a study, after making any of its first runs that are still to be made.

    Without a parameter file, one is drawn from the bounds. Without outputs, the model is run at
    each of its rows. Runs that failed on an earlier call are tried again. The files go where the
    study file says. A study that has all its runs is loaded as by `load_study`.

    Args:
        path: The study file.
        runs: How many runs to have, in place of `runs` in [model]. The ensemble grows to this
            size, and keeps the runs that it has.
        model: Runs the model in place of the study's [model]; see `calibrate`.
        progress: Is called with the fraction of the runs that is done, and may raise to cancel.

    Raises:
        KalmanacError: If the study cannot be read, or too few runs succeed.
    """
    return completed_study(Path(path), runs, None, model, progress, lambda _: None)


def completed_study(
    path: Path,
    runs: int | None,
    seed: int | None,
    model: Function | None,
    progress: Progress,
    announce: Callable[[str], None],
) -> Study:
    """As `run_ensemble`, with a `seed` of its own. `announce` is told what is about to run."""
    source = locate(Path(), str(path))
    keys = {} if is_saved(source) else read_keys(source)
    if not keys or not (model or can_run(keys)):
        if runs is not None:
            raise source.error(
                "making runs needs a study file with a function or command in [model]."
            )
        return load_study(path)
    if runs is not None and runs < 2:
        raise KalmanacError(f"An ensemble needs at least 2 runs, not {runs}.")
    spec, notes = StudyFile.parse(with_default_files(keys, source), source.name), list[str]()
    folder, stated = source.path.absolute().parent, spec.model or ModelSpec.model_construct()
    cache, wanted = folder / stated.cache, runs or stated.runs
    is_empty = has_no_outputs(spec, folder)
    ledger = None if is_empty else Ledger.read(cache, spec.parameters.file)
    if is_empty or wanted or ledger:
        seed = spec.calibration.seed if seed is None else spec.calibration.changed(seed=seed).seed
        recipe = None if model else Recipe.of(spec, folder)
        work = _work(source, spec, wanted, seed, None if is_empty else ledger or Ledger(), notes)
        # The names of the outputs' files say nothing of the model.
        script = replace(recipe, outputs=()).fingerprint() if recipe else None
        identity = script and f"{script} {work.constants}"
        made_by = ledger.model if ledger else identity
        if identity and made_by and made_by != identity:
            notes.append(
                "The model or its constants have changed since the first runs were made. If that "
                f"changes the outputs, remove {spec.outputs[0].file} to have them made again."
            )
        if work.drawn and not (is_empty or ledger):
            notes.append(
                "The new runs are spread evenly within the bounds, whatever the old ones' spread."
            )
        if work.runs:
            files = EnsembleFiles(source, spec, work.ids)
            files.require_room({run: work.runs[run] for run in work.drawn})
            beside = None if is_empty else _request(load_study(path), work)
            announce(
                f"Making {counted(len(work.runs), 'run')} for an ensemble of {len(work.ids):,}."
            )
            fewest = spec.calibration.min_runs or stated.min_runs or _default_fewest(work)
            with tempfile.TemporaryDirectory(prefix="kalmanac-") as scratch:
                made = _run(
                    spec, work, beside, seed, model or recipe, Path(scratch), progress, notes
                )
                ids = list(work.runs)
                notes += report(1, ids, made.problems, fewest * is_empty, made.folders)
                content = files.with_runs(
                    {run: work.runs[run] for run in work.drawn},
                    {ids[row]: found for row, found in made.values.items()},
                )
                ledger = Ledger(tuple(ids[row] for row in made.problems), made_by)
                write_files({**ledger.as_file(cache, spec.parameters.file), **content})
    study = load_study(path)
    return replace(study, warnings=tuple(dict.fromkeys((*notes, *study.warnings))))


def _work(
    source: Source,
    spec: StudyFile,
    wanted: int | None,
    seed: int,
    ledger: Ledger | None,
    notes: list[str],
) -> _Work:
    """The runs to make. Without a `ledger` none has outputs yet."""
    folder, stated = source.path.absolute().parent, spec.parameters
    if not stated.file:
        raise source.error("making runs needs parameters. Give their bounds under [parameters].")
    if ledger is None and not exists(folder, stated.file):
        names, values = first_draws(source, stated, wanted or DEFAULT_RUNS, seed)
        runs = {
            str(n): dict(zip(names, row, strict=True)) for n, row in enumerate(values.tolist(), 1)
        }
        return _Work(tuple(runs), runs, tuple(runs), {})
    table = read_parameters(
        source_of(folder, stated.file, '"file" in [parameters]'), stated, stated.columns, []
    )
    whole = table.take(np.flatnonzero(np.isfinite(table.values).all(axis=1)))
    if not whole.ids:
        raise table.source.error("no run has all its parameters. Fill them in.")
    constants, whole, size = whole.constants, whole.varying([]), len(table.ids)
    runs = {
        run: one for run, one in _runs(whole, constants).items() if not ledger or run in ledger.due
    }
    if wanted and wanted < size:
        notes.append(
            f"The study has {size:,} runs, and all are used, not only the {wanted:,} asked for."
        )
    first = max([size, *(int(run) for run in table.ids if run.isdecimal())]) + 1
    drawn = tuple(map(str, islice(count(first), max((wanted or 0) - size, 0))))
    if drawn:
        values = further_draws(source, stated, whole.names, whole.values, len(drawn), seed)
        runs |= _runs(replace(whole, values=values, ids=drawn), constants)
    return _Work((*table.ids, *drawn), runs, drawn, constants)


def _runs(table: ParameterTable, constants: Mapping[str, float]) -> dict[str, Run]:
    rows = zip(table.ids, table.values.tolist(), strict=True)
    return {run: dict(zip(table.names, row, strict=True), **constants) for run, row in rows}


def _request(study: Study, work: _Work) -> Request:
    values = np.array([[run[one.name] for one in study.parameters] for run in work.runs.values()])
    observed = study.observations.operator.support if study.observations else np.empty(0, np.intp)
    return Request(study, 1, tuple(work.runs), values, observed, None, ignore_progress, [])


def _default_fewest(work: _Work) -> int:
    varying = len(next(iter(work.runs.values()))) - len(work.constants)
    return default_min_runs(len(work.runs), varying)


def _run(
    spec: StudyFile,
    work: _Work,
    beside: Request | None,
    seed: int,
    model: Recipe | Function | None,
    scratch: Path,
    progress: Progress,
    notes: list[str],
) -> Finished[dict[int, list[RunFile]]]:
    runs: Sequence[Run] = list(work.runs.values())
    if isinstance(model, Recipe):
        notes += model.doubts(
            [name for name in runs[0] if name not in work.constants], work.constants
        )
        read = partial(read_first, spec, None if model.returns_values else model.outputs, beside)
        return run_all(model, runs, f"seed {seed} stage 1", read, progress, notes)
    assert model is not None
    folders, problems = call_each(model, runs, scratch, progress)
    found, unusable = read_first(spec, None, beside, folders)
    return Finished(found, dict(sorted((problems | unusable).items())), ())
