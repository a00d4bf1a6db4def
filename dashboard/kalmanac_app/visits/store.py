"""Each visitor's folder on disk, which outlives their connection and the server's process."""

import hashlib
import json
import math
import os
import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from kalmanac.messages import KalmanacError

COOKIE = "kalmanac_visitor"
_FORMAT = 1
_LIMITS = {"KALMANAC_KEEP_HOURS": 72, "KALMANAC_VISITOR_GB": 4, "KALMANAC_TOTAL_GB": 20}
_FOLDER_NAME = re.compile(r"visit-[0-9a-f]{32}")


def limit(name: str) -> float:
    """One of the limits, which the environment variable of that name may set."""
    with suppress(ValueError):
        if 0 < (value := float(os.environ.get(name, _LIMITS[name]))) < math.inf:
            return value
    raise KalmanacError(f'{name} cannot be "{os.environ[name]}". It must be a number above zero.')


def terms() -> str:
    hours, own, _ = map(limit, _LIMITS)
    return (
        f"Your files (up to {own:g} GB) and settings stay on the computer that runs Kalmanac for "
        f"{hours:g} hours after your last visit. Only this browser can open them."
    )


def root() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("KALMANAC_VISITS") or cache / "kalmanac" / "visits").absolute()


def sweep() -> None:
    """Remove the folders of visitors who have been away for too long."""
    oldest = time.time() - 3600 * limit("KALMANAC_KEEP_HOURS")
    for folder in root().glob("visit-*"):
        with suppress(OSError):
            if _FOLDER_NAME.fullmatch(folder.name) and folder.stat().st_mtime < oldest:
                shutil.rmtree(folder)


class Store:
    """`secret` is the browser's cookie, and `user` the name of whoever has logged in.

    Each record is a file of its own, so that two tabs do not overwrite each other's work.
    """

    def __init__(self, secret: str | None, user: str | None = None) -> None:
        is_known = secret and re.fullmatch(r"[0-9a-f]{48}", secret)
        self._secret = secret if is_known else secrets.token_hex(24)
        self.folder = root() / f"visit-{digest(f'{self._secret} {user}')}"
        with suppress(OSError):
            if time.time() - self.folder.stat().st_mtime > 3600 * limit("KALMANAC_KEEP_HOURS"):
                self.remove()
            os.utime(self.folder)

    @property
    def cookie(self) -> str:
        # It outlasts the files, since work in an open tab renews those and not the cookie.
        seconds = 3600 * limit("KALMANAC_KEEP_HOURS") + 30 * 86400
        return f"{COOKIE}={self._secret}; max-age={seconds:.0f}; path=/; samesite=lax"

    def get(self, key: str, default: Any = None) -> Any:
        with suppress(OSError, ValueError, KeyError):
            record = json.loads(self._path(key).read_text(encoding="utf-8"))
            if record["format"] == _FORMAT:
                return record["value"]
        return default

    def put(self, key: str, value: Any) -> None:
        # Whole or not at all, but with no wait for the disk, as this runs on the event loop
        try:
            draft = self.make() / f"{secrets.token_hex(8)}.draft"
            draft.write_text(json.dumps({"format": _FORMAT, "value": value}), encoding="utf-8")
            draft.replace(self._path(key))
        except OSError as error:
            raise KalmanacError(
                f"Your work cannot be kept ({error.strerror}), so a reload would lose it. Whoever "
                "runs Kalmanac can set KALMANAC_VISITS to a folder that it may write to."
            ) from None

    def make(self) -> Path:
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        return self.folder

    def room(self) -> tuple[float, str]:
        """How many more bytes may be uploaded, and what to say when they run out."""
        _, own, total = map(limit, _LIMITS)
        return min(
            (
                own * 1e9 - _bytes_in(self.folder),
                f"You may keep {own:g} GB here. “Remove my files”, on Your data, makes room.",
            ),
            (
                total * 1e9 - _bytes_in(root()),
                f"Visitors' files have filled the {total:g} GB that this server keeps for them.",
            ),
        )

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{digest(key)}.json"


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _bytes_in(folder: Path) -> int:
    """A file that is linked into several uploads counts once."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                status = Path(parent, name).stat()
                sizes[status.st_ino] = status.st_size
    return sum(sizes.values())
