"""Running a user's model at many sets of parameters, on local processes or a Dask cluster."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar

from kalmanac.arrays import Progress
from kalmanac.messages import KalmanacError, listing
from kalmanac.running.cluster import Cluster
from kalmanac.running.one_run import Batch, Outcome, run_one
from kalmanac.running.processes import Processes, unwinding_on_signals
from kalmanac.running.recipe import Recipe
from kalmanac.running.run_cache import (
    Run,
    doubts_about,
    mark_doubtful,
    mark_failed,
    mark_usable,
    run_folders,
    see_log,
)
from kalmanac.running.shared_files import SharedFiles
from kalmanac.running.work_folder import can_link, scratch_folder, surroundings

Values = TypeVar("Values")
Problems = dict[int, str]
"""Why each of some runs failed, by its row."""


@dataclass(frozen=True)
class Finished(Generic[Values]):
    """The outputs of the runs, why any failed, and every run's cache folder."""

    values: Values
    problems: Problems
    folders: Sequence[Path]


def run_all(
    recipe: Recipe,
    runs: Sequence[Run],
    label: str,
    read: Callable[[Mapping[int, Path]], tuple[Values, Problems]],
    progress: Progress,
    notes: list[str],
) -> Finished[Values]:
    """Run the model in parallel at each set of parameters, reusing runs that finished earlier.

    Args:
        recipe: How to run the model.
        runs: The parameter values of each run.
        label: Text that identifies the seed and stage. Only runs with the same label are reused.
        read: Reads the runs in the folders that it is given by row, and says which are of no use.
            Those count as failed, so that they are made again.
        progress: Called repeatedly with the fraction of runs done. It may raise to cancel.
        notes: Is told if runs may have disturbed each other.

    Raises:
        KalmanacError: If the model cannot be started at all.
    """
    cached = run_folders(recipe.cache, f"{recipe.fingerprint()} {label}", runs)
    folders = [folder for folder, _ in cached]
    problems: Problems = {}
    untried = {row for row, (_, has_outputs) in enumerate(cached) if has_outputs}
    waiting = {*range(len(runs))} - untried

    def report(left: int) -> None:
        progress(1 - left / len(runs))

    while True:
        jobs = {row: (runs[row], folders[row]) for row in sorted(waiting)}
        problems |= _make(Batch(recipe, label, None), jobs, report, notes) if jobs else {}
        values, unusable = read({r: one for r, one in enumerate(folders) if r not in problems})
        for row, problem in unusable.items():
            mark_failed(folders[row], problem)
        for row in untried - unusable.keys():
            mark_usable(folders[row])
        waiting = untried & unusable.keys()
        untried -= waiting
        problems |= {row: problem for row, problem in unusable.items() if row not in waiting}
        if not waiting:
            notes += doubts_about(folders)
            return Finished(values, dict(sorted(problems.items())), folders)


def _make(
    batch: Batch,
    jobs: dict[int, tuple[Run, Path]],
    report: Callable[[int], None],
    notes: list[str],
) -> Problems:
    """Make the runs, and start those that are left afresh if they turn out to share a file."""
    outcomes: dict[int, Outcome] = {}
    while jobs := {row: job for row, job in jobs.items() if row not in outcomes}:
        try:
            found = _side_by_side(batch, jobs, report)
        except OSError as error:
            raise KalmanacError(
                f'Cannot run the model in {batch.recipe.cache} ({error}). Check "cache" in [model].'
            ) from None
        outcomes |= {row: outcome for row, outcome in found.items() if not outcome.clashes}
        if clashes := {file for outcome in found.values() for file in outcome.clashes}:
            batch = replace(batch, own=batch.own | clashes)
            notes.append(
                f"{listing(sorted(clashes))} changed while the runs shared it, so they began again "
                "with a copy each. If the model only writes it, remove it from the study's folder."
            )
    return {row: outcome.problem for row, outcome in outcomes.items() if outcome.problem}


def _side_by_side(
    batch: Batch,
    jobs: dict[int, tuple[Run, Path]],
    report: Callable[[int], None],
) -> dict[int, Outcome]:
    """The outcomes of all the runs, or of those that end before a shared file changes."""
    recipe, spec = batch.recipe, batch.recipe.spec
    shared = SharedFiles(recipe) if spec.scheduler or _workers(recipe) > 1 else None
    with unwinding_on_signals(), ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder(recipe.cache))
        if not spec.shared_folder and (can_link(scratch) or spec.templates or spec.outputs):
            workplace = stack.enter_context(surroundings(scratch, recipe.folder))
            batch = replace(batch, workplace=workplace)
        cluster, threads = None, stack.enter_context(ThreadPoolExecutor(_workers(recipe)))
        processes = Processes(scratch)
        stack.callback(processes.close)
        if spec.scheduler:
            cluster = stack.enter_context(Cluster(spec.scheduler, spec.wait_for_workers))
        waiting: dict[Future[Outcome], int] = {}
        stack.callback(lambda: [future.cancel() for future in waiting])
        for row, job in jobs.items():
            if cluster:
                waiting[cluster.submit(batch, *job)] = row
            else:
                waiting[threads.submit(run_one, batch, *job, processes)] = row
        outcomes: dict[int, Outcome] = {}
        while waiting and not any(outcome.clashes for outcome in outcomes.values()):
            report(len(waiting))
            if cluster:
                cluster.require_workers()
            for future in wait(waiting, 0.05, FIRST_COMPLETED).done:
                row = waiting.pop(future)
                outcomes[row] = _outcome(future, jobs[row][1])
            if shared:
                shared.look()
    if shared:
        clashes = {recipe.folder / file for one in outcomes.values() for file in one.clashes}
        if doubt := _sharing_doubt(batch, shared.rewritten - clashes):
            for row in outcomes:
                mark_doubtful(jobs[row][1], doubt)
    return outcomes


def _workers(recipe: Recipe) -> int:
    return recipe.spec.workers or os.cpu_count() or 1


def _outcome(future: Future[Outcome], folder: Path) -> Outcome:
    if future.cancelled():
        return Outcome("the cluster dropped it")
    if isinstance(error := future.exception(), KalmanacError):
        raise error
    outcome = Outcome(f"its worker failed ({error!r})") if error else future.result()
    if outcome.is_fatal:
        raise KalmanacError(
            f"The model cannot be run: {outcome.problem}{see_log(folder)}. Check [model]."
        )
    return outcome


def _sharing_doubt(batch: Batch, rewritten: set[Path]) -> str:
    names = sorted(os.path.relpath(path, batch.recipe.folder) for path in rewritten)
    doubts = [f"{listing(names, 3)} was written over while runs shared it."] * bool(names)
    if batch.workplace is None and not batch.recipe.spec.shared_folder:
        doubts.append("Links cannot be made here, so the runs shared the study's folder.")
    cure = "If one run can read what another writes, set workers = 1 and clear the cache."
    return " ".join([*doubts, cure]) if doubts else ""
