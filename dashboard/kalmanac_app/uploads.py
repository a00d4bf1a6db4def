"""One visitor's uploaded files, which no other visitor sees and which go when they leave."""

import base64
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from kalmanac.messages import KalmanacError, listing

MOST_UPLOAD_BYTES = 1_000_000_000
_MOST_STORED_BYTES = 4 * MOST_UPLOAD_BYTES
_PROBLEMS = {
    "refuse": f"Those files are over {MOST_UPLOAD_BYTES / 1e9:g} GB. Send fewer at a time, or "
    'open them with "kalmanac init" and "kalmanac serve".',
    "unreadable": "The browser cannot read one of those. Choose the files, not their folder.",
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
                self._append(self._arriving / _safe_name(message["name"]), message["content"])
        except OSError as error:
            self._problem = f"The upload could not be stored: {error.strerror}."

    def keep(self, beside: Path | None = None) -> list[Path]:
        """The files that have arrived. Those of the folder `beside` join them in theirs."""
        if self._problem or self._arriving is None:
            raise KalmanacError(self._problem or "No file has arrived. Send it again.")
        paths = sorted(self._arriving.iterdir())
        if empty := [path.name for path in paths if not path.stat().st_size]:
            raise KalmanacError(
                f"Nothing was loaded, as {listing(empty)} {'are' if empty[1:] else 'is'} empty. "
                "Write or copy the files again."
            )
        folder, self._arriving = self._arriving, None
        for old in beside.iterdir() if beside else ():
            if not (folder / old.name).exists():
                try:
                    (folder / old.name).hardlink_to(old)
                except OSError:  # Not every file system has links.
                    shutil.copy(old, folder)
        return paths

    def discard(self) -> None:
        if self._root:
            self._root.cleanup()
        self._root = self._arriving = None

    def _begin(self) -> None:
        if self._arriving:
            self._stored -= sum(path.stat().st_size for path in self._arriving.iterdir())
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
        with path.open("ab") as file:
            self._stored += file.write(content)


def _safe_name(name: str) -> str:
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r'[\x00-\x1f<>:"|?*]', "_", last)[-120:].strip(". ") or "file"
