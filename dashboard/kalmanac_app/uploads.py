"""One visitor's uploaded files, which no other visitor sees and which go when they leave."""

import base64
import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from kalmanac.formats.kinds import SHAPEFILE_PARTS
from kalmanac.messages import KalmanacError, listing

MOST_UPLOAD_BYTES = 1_000_000_000
_MOST_STORED_BYTES = 4 * MOST_UPLOAD_BYTES
_DEEPEST = 12
_PROBLEMS = {
    "refuse": f"Those files are over {MOST_UPLOAD_BYTES / 1e9:g} GB. Send fewer at a time, or "
    'open them with "kalmanac init" and "kalmanac serve".',
    "unreadable": "The browser cannot read one of those files. Check them, and send them again.",
}


class Uploads:
    """Each upload gets a new folder. No earlier one changes, as an open study may rest on it."""

    def __init__(self) -> None:
        self._root: tempfile.TemporaryDirectory[str] | None = None
        self._arriving: Path | None = None
        self._stored = 0
        self._problem = ""

    def on_message(self, message: Mapping[str, str]) -> None:
        """Begin an upload, or add a piece to one of its files."""
        if message["upload"] in _PROBLEMS:
            raise KalmanacError(_PROBLEMS[message["upload"]])
        try:
            if message["upload"] == "begin":
                self._begin()
            elif self._arriving and not self._problem:
                self._append(self._arriving / _safe_path(message), message["content"])
        except OSError as error:
            self._problem = f"The upload could not be stored: {error.strerror}."

    def keep(self, beside: Path | None = None) -> tuple[Path, list[Path]]:
        """The new folder and the files that have arrived in it. Those of `beside` join them."""
        if self._problem or self._arriving is None:
            raise KalmanacError(self._problem or "No file has arrived. Send it again.")
        paths = _files_under(self._arriving)
        # In a model's own folder, an empty file is a log or a run that failed.
        if empty := [p.name for p in paths if not p.stat().st_size and p.parent == self._arriving]:
            raise KalmanacError(
                f"Nothing was loaded, as {listing(empty)} {'are' if empty[1:] else 'is'} empty. "
                "Write or copy the files again."
            )
        folder, self._arriving = self._arriving, None
        for old in _files_under(beside) if beside else ():
            new = folder / old.relative_to(beside or "")
            # A name that is now a file's may have been a folder's.
            with suppress(FileExistsError, NotADirectoryError):
                new.parent.mkdir(parents=True, exist_ok=True)
                _link_or_copy(old, new)
        return folder, paths

    def discard(self) -> None:
        if self._root:
            self._root.cleanup()
        self._root = self._arriving = None

    def _begin(self) -> None:
        if self._arriving:
            self._stored -= sum(path.stat().st_size for path in _files_under(self._arriving))
            shutil.rmtree(self._arriving)
        self._root = self._root or tempfile.TemporaryDirectory(
            prefix="kalmanac-", ignore_cleanup_errors=True
        )
        self._arriving, self._problem = Path(tempfile.mkdtemp(dir=self._root.name)), ""

    def _append(self, path: Path, encoded: str) -> None:
        content = base64.b64decode(encoded)
        if self._stored + len(content) > _MOST_STORED_BYTES:
            self._problem = (
                f"One visit may upload {_MOST_STORED_BYTES / 1e9:g} GB in all. Reload the page to "
                "start afresh."
            )
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            self._stored += file.write(content)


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


def _safe_path(message: Mapping[str, str]) -> Path:
    """Where a file goes: under its own name, in the folders that it was sent with."""
    folders = re.split(r"[/\\]", message.get("path") or "")[:-1][-_DEEPEST:]
    parts = [*filter(None, folders), re.split(r"[/\\]", message["name"])[-1]]
    safe = (re.sub(r'[\x00-\x1f<>:"|?*]', "_", part)[-120:].rstrip(". ").lstrip() for part in parts)
    return Path(*(part or "file" for part in safe))
