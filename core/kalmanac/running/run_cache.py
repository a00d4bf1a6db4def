"""The folders in which finished runs of a user's model are kept, to be used again."""

import hashlib
import json
import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kalmanac.formats.source import locate
from kalmanac.loading.load_study import is_saved, read_keys
from kalmanac.loading.made_files import can_run
from kalmanac.messages import KalmanacError, require_known_format
from kalmanac.running.work_folder import abandoned_scratch
from kalmanac.study.settings import ModelSpec

FORMAT = 1
LOG = "log.txt"
_RECORD, _UNUSABLE, _REASON, _DOUBT = "done.json", "unusable.json", "failed.txt", "doubt.txt"
# Parameters that differ by less than this share of their spread differ only by round-off.
_SAME_WITHIN = 1e-9
_NAME_LENGTH = 20

Run = dict[str, float]
"""One run's parameter values, by name."""


def run_folders(cache: Path, batch: str, runs: Sequence[Run]) -> list[tuple[Path, bool]]:
    """Find the cache folder of each run, and whether it has outputs there to be read.

    A folder's name is a hash of `batch` and of the run's number and parameters. Another machine or
    release computes the same parameters only up to round-off, so a finished run is also recognised
    by the parameters that it recorded.

    Args:
        cache: The folder that holds all the runs' folders.
        batch: Text that identifies the model, seed and stage.
        runs: The parameter values of each run.

    Returns:
        A (folder, has outputs) pair for each run. No folder is created.
    """
    finished = {
        folder: record["parameters"]
        for folder, record in _records(cache, _RECORD, _UNUSABLE).items()
    }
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


def mark_finished(folder: Path, run: Run, label: str = "") -> None:
    """Record that the outputs in `folder` are complete, and were made at the parameters `run`."""
    record = {"format": FORMAT, "parameters": run, "label": label}
    (folder / _RECORD).write_text(json.dumps(record))


def mark_failed(folder: Path, problem: str) -> None:
    """Record why the run in `folder` failed.

    If it had ended well, its outputs are read once more before it is made again, as the fault may
    have been the study file's.
    """
    with suppress(OSError):
        if (folder / _RECORD).exists():
            (folder / _RECORD).replace(folder / _UNUSABLE)
        (folder / _REASON).write_text(problem, encoding="utf-8", errors="replace")


def mark_usable(folder: Path) -> None:
    """Undo any `mark_failed` of a run whose outputs can now be read."""
    with suppress(OSError):
        (folder / _UNUSABLE).replace(folder / _RECORD)
        (folder / _REASON).unlink()


def mark_doubtful(folder: Path, doubt: str) -> None:
    """Record a warning that must be given whenever the run in `folder` is used."""
    with suppress(OSError):
        (folder / _DOUBT).write_text(doubt, encoding="utf-8", errors="replace")


def doubts_about(folders: Sequence[Path]) -> list[str]:
    """The different warnings that are recorded for these runs."""
    files = (folder / _DOUBT for folder in folders if (folder / _DOUBT).exists())
    return list(dict.fromkeys(file.read_text(encoding="utf-8") for file in files))


def see_log(folder: Path) -> str:
    """The words that send a reader to a run's log, or "" if it has none."""
    return f"; see {folder / LOG}" if (folder / LOG).exists() else ""


@dataclass(frozen=True)
class Contents:
    """What a cache holds.

    Attributes:
        folder: The cache.
        finished: How many runs have finished, by their seed and stage.
        failed: Why each failed run did, by its folder.
        runs: The folders of all the runs, with any that were interrupted.
        size: The bytes that those take.
    """

    folder: Path
    finished: dict[str, int]
    failed: dict[Path, str]
    runs: list[Path]
    size: int

    @classmethod
    def of(cls, cache: Path) -> "Contents":
        """Look through a cache. Anything else that the folder holds is none of its business."""
        runs = sorted(path for path in cache.glob("[0-9a-f]" * _NAME_LENGTH) if path.is_dir())
        labels = (
            record.get("label") or "stage not recorded"
            for record in _records(cache, _RECORD).values()
        )
        reasons = (run / _REASON for run in runs if (run / _REASON).exists())
        failed = {path.parent: path.read_text(encoding="utf-8") for path in reasons}
        size = sum(
            path.lstat().st_size for run in runs for path in run.rglob("*") if path.is_file()
        )
        return cls(cache, dict(sorted(Counter(labels).items())), failed, runs, size)

    def to_dict(self) -> dict[str, Any]:
        """The contents as plain data: what `kalmanac cache --json` prints."""
        failed = [{"folder": str(folder), "reason": why} for folder, why in self.failed.items()]
        finished = sum(self.finished.values())
        return {
            "folder": str(self.folder),
            "finished": finished,
            "failed": failed,
            "bytes": self.size,
        }

    def clear(self) -> None:
        """Remove the runs, and nothing else."""
        try:
            for folder in [*self.runs, *abandoned_scratch(self.folder)]:
                shutil.rmtree(folder)
        except OSError as error:
            raise KalmanacError(f"Cannot remove {error.filename}: {error.strerror}.") from None


def cache_of(path: Path) -> Path:
    """The cache of a study file, whose data need not exist."""
    source = locate(Path(), str(path))
    keys = {} if is_saved(source) else read_keys(source)
    if not can_run(keys):
        raise source.error("it has no function or command in [model], and so no cache.")
    return path.parent / ModelSpec.parse(keys["model"], f"{source.name}, [model]").cache


def _folder(cache: Path, batch: str, number: int, run: Run) -> Path:
    return cache / hashlib.sha256(f"{batch} {number} {run}".encode()).hexdigest()[:_NAME_LENGTH]


def _records(cache: Path, *names: str) -> dict[Path, dict[str, Any]]:
    finished = {}
    for path in (path for name in names for path in cache.glob(f"*/{name}")):
        try:
            record = json.loads(path.read_text())
        except (OSError, ValueError):
            # A crash cut the record short, so the run counts as unfinished and is made again.
            continue
        require_known_format(record["format"], FORMAT, str(path))
        finished[path.parent] = record
    return finished
