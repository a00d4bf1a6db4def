"""The folders in which finished runs of a user's model are kept, to be used again."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kalmanac.messages import require_known_format

FORMAT = 1
_RECORD = "done.json"
# Parameters that differ by less than this share of their spread differ only by round-off.
_SAME_WITHIN = 1e-9

Run = dict[str, float]
"""One run's parameter values, by name."""


def run_folders(cache: Path, batch: str, runs: Sequence[Run]) -> list[tuple[Path, bool]]:
    """Find the cache folder of each run, and whether the run has already finished there.

    A folder's name is a hash of `batch` and of the run's number and parameters. Another machine or
    release computes the same parameters only up to round-off, so a finished run is also recognised
    by the parameters that it recorded.

    Args:
        cache: The folder that holds all the runs' folders.
        batch: Text that identifies the model, seed and stage.
        runs: The parameter values of each run.

    Returns:
        A (folder, is finished) pair for each run. No folder is created.
    """
    finished = _finished_runs(cache)
    names, wanted = list(runs[0]), np.array([list(run.values()) for run in runs])
    comparable = [run for run in finished.values() if list(run) == names]
    recorded = np.array([list(run.values()) for run in comparable]).reshape(-1, len(names))
    tolerance, folders = _SAME_WITHIN * wanted.std(axis=0), []
    for number, run in enumerate(runs):
        close = np.flatnonzero((np.abs(recorded - wanted[number]) <= tolerance).all(axis=1))
        earlier = (_folder(cache, batch, number, comparable[row]) for row in close)
        found = next((folder for folder in earlier if folder in finished), None)
        folders.append((found or _folder(cache, batch, number, run), found is not None))
    return folders


def mark_finished(folder: Path, run: Run) -> None:
    """Record that the outputs in `folder` are complete, and were made at the parameters `run`."""
    (folder / _RECORD).write_text(json.dumps({"format": FORMAT, "parameters": run}))


def _folder(cache: Path, batch: str, number: int, run: Run) -> Path:
    return cache / hashlib.sha256(f"{batch} {number} {run}".encode()).hexdigest()[:20]


def _finished_runs(cache: Path) -> dict[Path, Run]:
    finished = {}
    for path in cache.glob(f"*/{_RECORD}"):
        try:
            record = json.loads(path.read_text())
        except (OSError, ValueError):
            # A crash cut the record short, so the run counts as unfinished and is made again.
            continue
        require_known_format(record["format"], FORMAT, str(path))
        finished[path.parent] = record["parameters"]
    return finished
