"""Making one run of a user's model, in a working folder of its own."""

import csv
import json
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from kalmanac.running import function_worker
from kalmanac.running.processes import Processes
from kalmanac.running.recipe import Recipe, filled
from kalmanac.running.run_cache import LOG, Run, mark_failed, mark_finished
from kalmanac.running.work_folder import SCRATCH_PREFIX, Likeness, WorkFolder


@dataclass(frozen=True)
class Batch:
    """What the runs that are made together have in common.

    Attributes:
        recipe: How to run the model.
        label: Text that identifies the seed and stage.
        workplace: Where their working folders go, or None if they work in the study's folder.
        own: Large files that each run must have a copy of, as the model writes to them.
    """

    recipe: Recipe
    label: str
    workplace: Path | None
    own: frozenset[Path] = frozenset()

    def likeness(self) -> Likeness:
        """What a working folder is given of the study's folder, as that now is."""
        recipe = self.recipe
        absent = {*map(Path, [*recipe.templates, *recipe.written])}
        if recipe.cache.is_relative_to(recipe.folder):
            absent.add(recipe.cache.relative_to(recipe.folder))
        return Likeness.of(recipe.folder, absent, self.own)


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes:
        problem: Why it failed, or "" if it did not.
        is_fatal: Whether every other run would fail in the same way.
        clashes: Files that changed while it shared them with other runs, which makes it void.
    """

    problem: str = ""
    is_fatal: bool = False
    clashes: tuple[Path, ...] = ()


def run_one(batch: Batch, parameters: Run, folder: Path, processes: Processes) -> Outcome:
    """Run the model once, and record in the run's cache `folder` whether it finished or failed."""
    shutil.rmtree(folder, ignore_errors=True)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        outcome = _attempt(batch, parameters, folder, processes)
    except OSError as error:
        outcome = Outcome(f"it could not be started ({error})")
    if outcome.problem and not processes.is_closed:
        mark_failed(folder, outcome.problem)
    elif not outcome.problem and not outcome.clashes:
        mark_finished(folder, parameters, batch.label)
    return outcome


def _attempt(batch: Batch, parameters: Run, folder: Path, processes: Processes) -> Outcome:
    recipe, work = batch.recipe, None
    if batch.workplace:
        work = WorkFolder(batch.workplace / f"{SCRATCH_PREFIX}{folder.name}", batch.likeness())
    place = work.path if work else recipe.folder
    files = [place / name for name in recipe.spec.outputs] or [folder / n for n in recipe.outputs]
    values: dict[str, object] = {
        **parameters,
        **{f"output{number}": file for number, file in enumerate(files, 1)},
        "output": files[0],
        "parameters": folder / "parameters.csv",
        "folder": folder,
        "python": sys.executable,
    }
    with (folder / "parameters.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows([parameters, parameters.values()])
    for name in (*recipe.templates, *recipe.written):
        (place / name).parent.mkdir(parents=True, exist_ok=True)
    for name, text in recipe.templates.items():
        (place / name).write_bytes(filled(text, values).encode(errors="surrogateescape"))
    if recipe.spec.command:
        arguments = [filled(argument, values) for argument in recipe.spec.command]
        outcome = _execute(arguments, place, folder / LOG, recipe.spec.timeout, processes)
    else:
        outcome = _call(recipe, parameters, place, folder, processes)
    if work and (clashes := work.changed_shared_files()):
        outcome = Outcome(clashes=tuple(clashes))
    elif not outcome.problem and not recipe.returns_values:
        outcome = _collect(recipe, place, folder)
    if work and not processes.is_closed:
        work.keep_what_was_written(folder / "work")
    return outcome


def _collect(recipe: Recipe, place: Path, folder: Path) -> Outcome:
    """Move the files that the model names itself into the cache, and see that none is missing."""
    for name, cached in recipe.written.items():
        if not (found := [one for one in (place / name, folder / name) if one.is_file()]):
            return Outcome(f"it wrote no {name}")
        shutil.move(found[0].resolve(), folder / cached)
    is_whole = all((folder / name).exists() for name in recipe.outputs)
    return Outcome("" if is_whole else "it wrote no {output} file")


def _execute(
    arguments: list[str], place: Path, log: Path, timeout: float | None, processes: Processes
) -> Outcome:
    with log.open("w") as file:
        try:
            process = processes.start(
                arguments, place, stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )
        except (FileNotFoundError, PermissionError) as error:
            return Outcome(f"{arguments[0]} cannot be started ({error.strerror})", is_fatal=True)
    with processes.time_limit(process, timeout) as is_late:
        code = process.wait()
    processes.stop(process)
    if is_late.is_set():
        return Outcome(f"it took over {timeout:g} s")
    return Outcome(f"it exited with code {code}" if code else "")


def _call(
    recipe: Recipe, parameters: Run, place: Path, folder: Path, processes: Processes
) -> Outcome:
    if (worker := processes.idle_worker()) is None:
        arguments = [sys.executable, "-u", function_worker.__file__, str(recipe.spec.function)]
        worker = processes.start(
            arguments, recipe.folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert worker.stdout
        worker.stdout.readline()
    assert worker.stdin and worker.stdout
    request = {
        "parameters": parameters,
        "work": str(place),
        "log": str(folder / LOG),
        "folder": str(folder) * recipe.returns_values,
    }
    reply = ""
    with processes.time_limit(worker, recipe.spec.timeout) as is_late, suppress(BrokenPipeError):
        print(json.dumps(request), file=worker.stdin, flush=True)
        reply = worker.stdout.readline()
    processes.release(worker, is_sound=bool(reply) and not is_late.is_set())
    if is_late.is_set():
        return Outcome(f"it took over {recipe.spec.timeout:g} s")
    if not reply:
        return Outcome("its process crashed")
    problem, is_loaded = json.loads(reply)
    return Outcome(problem, is_fatal=not is_loaded)
