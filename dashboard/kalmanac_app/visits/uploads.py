"""Files on their way from a visitor's browser into their folder."""

import re
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from kalmanac.formats.kinds import SHAPEFILE_PARTS
from kalmanac.messages import KalmanacError, listing
from kalmanac_app.visits.store import Store

MOST_UPLOAD_BYTES = 1_000_000_000
_DEEPEST = 12
# Others may be uploading too, so the room that is left is measured this often.
_MEASURE_SECONDS = 1.0
_PROBLEMS = {
    "large": f"Those files are over {MOST_UPLOAD_BYTES / 1e9:g} GB. Send fewer at a time, or "
    'open them with "kalmanac init" and "kalmanac serve".',
    "unreadable": "The browser cannot read one of those files. Check them, and send them again.",
    "cancelled": "The upload was cancelled, and nothing was loaded.",
}


class Arrival:
    """Each set of files gets a new folder. No earlier one changes, as a study may rest on it."""

    def __init__(self, store: Store) -> None:
        self._store, self._problem, self._is_open = store, "", False
        self._folder: Path | None = None
        self._room, self._when_full, self._measured = 0.0, "", 0.0

    def begin(self) -> None:
        self.discard()
        self._is_open = True

    def add(self, name: str, piece: bytes, is_first: bool) -> None:
        """Add a piece to the file `name`, which includes any folders that it was sent with."""
        # Pieces of a cancelled upload can come after its end.
        if self._problem or not self._is_open:
            return
        try:
            if self._folder is None or time.monotonic() - self._measured > _MEASURE_SECONDS:
                (self._room, self._when_full), self._measured = self._store.room(), time.monotonic()
            self._room -= len(piece)
            if self._room < 0:
                raise KalmanacError(f"Nothing was loaded. {self._when_full}")
            self._folder = self._folder or Path(tempfile.mkdtemp(dir=self._store.make()))
            (path := self._folder / _safe_path(name)).parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb" if is_first else "ab") as file:
                file.write(piece)
        except KalmanacError as error:
            self._problem = str(error)
        except OSError as error:
            self._problem = f"The upload could not be stored: {error.strerror}."

    def finish(self, names: list[str], problem: str = "") -> tuple[Path, list[Path]]:
        """The new folder and the files `names` in it. If they are not sound, none is kept."""
        folder, problem = self._folder, _PROBLEMS.get(problem, self._problem)
        paths = sorted({folder / _safe_path(name) for name in names}) if folder else []
        if not problem and not (paths and all(path.is_file() for path in paths)):
            problem = "Not every file has arrived. Send them again."
        # In a model's own folder, an empty file is a log or a run that failed.
        elif not problem and (
            empty := [p.name for p in paths if not p.stat().st_size and p.parent == folder]
        ):
            problem = (
                f"Nothing was loaded, as {listing(empty)} {'are' if empty[1:] else 'is'} empty. "
                "Write or copy the files again."
            )
        if problem or folder is None:
            self.discard()
            raise KalmanacError(problem)
        for stray in {*_files_under(folder)} - {*paths}:
            stray.unlink()
        self._folder, self._is_open = None, False
        return folder, paths

    def discard(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._folder, self._problem, self._is_open = None, "", False


def join_earlier(folder: Path, earlier: Path) -> None:
    """Add to `folder` the files of an earlier upload that it does not replace."""
    for old in _files_under(earlier):
        new = folder / old.relative_to(earlier)
        # A name that is now a file's may have been a folder's.
        with suppress(FileExistsError, NotADirectoryError):
            new.parent.mkdir(parents=True, exist_ok=True)
            _link_or_copy(old, new)


def main_file(paths: list[Path]) -> Path:
    """The one file among `paths` that is not a further part of a shapefile."""
    main = [path for path in paths if path.suffix.lower() not in (*SHAPEFILE_PARTS, ".qmd", ".xml")]
    if len(main) > 1:
        raise KalmanacError("Send one file at a time, or all the parts of one shapefile.")
    return (main or paths)[0]


def _files_under(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _link_or_copy(old: Path, new: Path) -> None:
    try:
        new.hardlink_to(old)
    except FileExistsError:
        raise
    except OSError:  # Not every file system has links.
        shutil.copy(old, new)


def _safe_path(name: str) -> Path:
    *folders, own = re.split(r"[/\\]", name)
    parts = [*filter(None, folders[-_DEEPEST:]), own]
    safe = (re.sub(r'[\x00-\x1f<>:"|?*]', "_", part)[-120:].rstrip(". ").lstrip() for part in parts)
    return Path(*(part or "file" for part in safe))
