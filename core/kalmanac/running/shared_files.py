"""Noticing a file that parallel runs rewrite in turn, by a path that leaves their own folders."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from kalmanac.running.recipe import Recipe

_MOST_FILES, _HEAD_BYTES = 20_000, 65_536
# Looking takes about one part in this many of the time.
_REST = 20


class SharedFiles:
    """Watches the study's folder, and the paths outside it that the model's own text names.

    Attributes:
        rewritten: The files that have been written over. One that only grows is a log.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.rewritten: set[Path] = set()
        text = b"\n".join(one[:1_000_000] for one in recipe.sources()).decode(errors="replace")
        text += " ".join([*(recipe.spec.command or ()), *recipe.templates.values()])
        outside = {*re.findall(r"(?:\.\./)+[\w-][\w.-]*", text)}
        self._roots = [*(recipe.folder / path for path in sorted(outside)), recipe.folder]
        self._cache, self._began, self._next = recipe.cache, time.time_ns(), 0.0
        self._heads: dict[Path, bytes] = {}
        self._took = 0.0

    def look(self) -> None:
        """Compare the files that have changed with what they held before, if it is time to."""
        if (start := time.monotonic()) < self._next:
            return
        for path in islice(self._files(), _MOST_FILES):
            with suppress(OSError):
                if path.stat().st_mtime_ns > self._began and path.is_file():
                    with path.open("rb") as file:
                        head = file.read(_HEAD_BYTES)
                    if not head.startswith(self._heads.get(path, b"")):
                        self.rewritten.add(path)
                    self._heads[path] = head
        # The quicker of two looks sets the rest, so that one stall does not end the watch.
        took = time.monotonic() - start
        self._next, self._took = start + _REST * min(took, self._took), took

    def _files(self) -> Iterator[Path]:
        for root in self._roots:
            yield root
            for folder, folders, names in os.walk(root):
                folders[:] = [
                    name
                    for name in folders
                    if not name.startswith((".", "__"))
                    and Path(folder, name).resolve() != self._cache
                ]
                yield from (Path(folder, name) for name in names if not name.startswith("."))
