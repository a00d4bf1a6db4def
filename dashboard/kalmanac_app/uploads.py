"""One visitor's uploaded files, which no other visitor sees and which go when they leave."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from kalmanac.problems import KalmanacError

MOST_UPLOAD_BYTES = 1_000_000_000
MOST_STORED_BYTES = 4 * MOST_UPLOAD_BYTES


class Uploads:
    def __init__(self) -> None:
        self._root: tempfile.TemporaryDirectory[str] | None = None
        self._stored = 0

    def _new_folder(self) -> Path:
        self._root = self._root or tempfile.TemporaryDirectory(
            prefix="kalmanac-", ignore_cleanup_errors=True
        )
        return Path(tempfile.mkdtemp(dir=self._root.name))

    def keep(self, files: Mapping[str, bytes], beside: Path | None = None) -> list[Path]:
        """Write the files into a new folder, with those from the folder `beside`.

        No earlier folder changes, as an open study may still rest on it.
        """
        if not files:
            raise KalmanacError("That file is empty. Write or copy it again.")
        self._stored += sum(map(len, files.values()))
        if self._stored > MOST_STORED_BYTES:
            raise KalmanacError(
                f"One visit may upload {MOST_STORED_BYTES / 1e9:g} GB in all. Reload the page to "
                "start afresh."
            )
        folder = self._new_folder()
        paths = [folder / _safe_name(name) for name in files]
        for old in beside.iterdir() if beside else ():
            if folder / old.name not in paths:
                (folder / old.name).hardlink_to(old)
        for path, content in zip(paths, files.values(), strict=True):
            path.write_bytes(content)
        return paths

    def discard(self) -> None:
        if self._root:
            self._root.cleanup()
        self._root = None


def _safe_name(name: str) -> str:
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r'[\x00-\x1f<>:"|?*]', "_", last)[-120:].strip(". ") or "file"
