"""Making a stage's runs with the study's [model], or with a Python callable."""

import tempfile
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from kalmanac.arrays import Floats, Progress
from kalmanac.formats.netcdf.stored import LIBRARY_LOCK
from kalmanac.running.function_worker import save_result
from kalmanac.running.read_outputs import read_outputs
from kalmanac.running.recipe import Recipe
from kalmanac.running.request import Request
from kalmanac.running.run_cache import Run
from kalmanac.running.run_user_model import Problems, run_all

_MISUSE = ("KeyError", "TypeError", "AttributeError", "IndexError")
Function = Callable[[Run], Any]
"""A model as a Python callable, from one run's parameters by name to its outputs."""


def run_stated_model(seed: int, request: Request) -> Floats:
    """A `Runner` for the function or command in [model]. Runs are cached apart by `seed`."""
    study, assumed = request.study, list[str]()
    recipe = Recipe.of(study.spec, study.folder)
    request.notes.extend(recipe.doubts([one.name for one in study.parameters], study.constants))

    def read(folders: Mapping[int, Path]) -> tuple[Floats, Problems]:
        assumed.clear()
        files = None if recipe.returns_values else recipe.outputs
        return read_outputs(request, folders, files, assumed)

    label = f"seed {seed} stage {request.stage}"
    finished = run_all(recipe, request.runs, label, read, request.progress, request.notes)
    request.notes.extend(assumed)
    request.report(finished.problems, finished.folders)
    return finished.values


def run_callable(function: Function, request: Request) -> Floats:
    """A `Runner` that calls `function` in this process, and caches nothing."""
    with tempfile.TemporaryDirectory(prefix="kalmanac-") as scratch:
        folders, problems = call_each(function, request.runs, Path(scratch), request.progress)
        outputs, unusable = read_outputs(request, folders, None, request.notes)
    request.report(dict(sorted((problems | unusable).items())))
    return outputs


def call_each(
    function: Function, runs: Sequence[Run], scratch: Path, progress: Progress
) -> tuple[dict[int, Path], Problems]:
    """Call `function` for each run. Give the folder of each result, and why the others failed."""
    folders, problems = {}, {}
    for row, run in enumerate(runs):
        progress(row / len(runs))
        (folder := scratch / str(row)).mkdir()
        try:
            result = function(dict(run))
            with LIBRARY_LOCK:
                save_result(result, folder)
            folders[row] = folder
        except Exception as error:
            problems[row] = traceback.format_exception_only(error)[-1].strip()
    if not folders:
        hint = f"; the function is given a dict of {', '.join(list(runs[0])[:8])}"
        problems = {
            row: problem + hint * problem.startswith(_MISUSE) for row, problem in problems.items()
        }
    return folders, problems
