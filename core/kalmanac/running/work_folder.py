"""A working folder for each run, in which relative paths lead where they do from the study's.

Small files are copied, so that a run that rewrites one disturbs no other run. The rest are linked.
"""

import os
import shutil
import socket
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

SCRATCH_PREFIX = ".running-"
_MOST_FILE_BYTES, _MOST_BYTES, _MOST_ENTRIES = 1_000_000, 16_000_000, 300
_LEVELS_ABOVE, _MOST_LISTED = 3, 20_000
_PROGRAM_STARTS = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")

Stamp = tuple[int, int] | None


@dataclass
class Likeness:
    """What stands in a working folder for each thing in the study's, by its relative path."""

    source: Path
    folders: list[Path] = field(default_factory=list)
    copies: list[Path] = field(default_factory=list)
    links: list[Path] = field(default_factory=list)

    @classmethod
    def of(cls, source: Path, absent: Collection[Path], own: Collection[Path]) -> "Likeness":
        """Choose what to copy and what to link, nearest the top first.

        Args:
            source: The study's folder.
            absent: What to leave out, such as the cache and the files that a run is to write.
            own: Files to copy whatever their size.
        """
        likeness, waiting, entries, size = cls(source), [Path()], 0, 0
        needed = {folder for path in (*absent, *own) for folder in path.parents}
        for folder in waiting:
            names = _listed(source / folder, None if folder in needed else _MOST_ENTRIES + 1)
            is_tool = folder.name.startswith((".", "__pycache__")) or "pyvenv.cfg" in names
            is_apart = is_tool or (source / folder).is_symlink()
            if folder not in needed and (is_apart or entries + len(names) > _MOST_ENTRIES):
                likeness.links.append(folder)
                continue
            likeness.folders.append(folder)
            entries += len(names)
            for path in (folder / name for name in names if folder / name not in absent):
                if (source / path).is_dir():
                    waiting.append(path)
                elif path in own or (size < _MOST_BYTES and _is_small_data(source / path)):
                    likeness.copies.append(path)
                    size += (_stamp(source / path) or (0,))[0]
                else:
                    likeness.links.append(path)
        return likeness


class WorkFolder:
    """One run's working folder, made at `path` in this `likeness`."""

    def __init__(self, path: Path, likeness: Likeness) -> None:
        self.path, self._likeness, source = path, likeness, likeness.source
        for folder in likeness.folders:
            (path / folder).mkdir()
        for file in likeness.copies:
            # Another program may have removed it since it was listed.
            with suppress(FileNotFoundError):
                shutil.copy2(source / file, path / file)
        for link in likeness.links:
            (path / link).symlink_to(source / link)
        self._copied = {file: _stamp(path / file) for file in likeness.copies}
        self._linked = {
            file: _stamp(source / file) for file in likeness.links if (source / file).is_file()
        }

    def changed_shared_files(self) -> list[Path]:
        """The linked files that have been written since the folder was made."""
        source = self._likeness.source
        return [file for file, stamp in self._linked.items() if _stamp(source / file) != stamp]

    def keep_what_was_written(self, target: Path) -> None:
        """Remove what the run was given, and move anything else to `target`."""
        for link in self._likeness.links:
            if (self.path / link).is_symlink():
                (self.path / link).unlink()
        for file, stamp in self._copied.items():
            if stamp and _stamp(self.path / file) == stamp:
                with suppress(OSError):
                    (self.path / file).unlink()
        for folder in reversed(self._likeness.folders):
            with suppress(OSError):
                (self.path / folder).rmdir()
        with suppress(FileNotFoundError):
            self.path.rename(target)


@contextmanager
def scratch_folder(cache: Path) -> Iterator[Path]:
    """A folder in the `cache` for the runs that are under way, which goes when they end."""
    cache.mkdir(parents=True, exist_ok=True)
    for old in abandoned_scratch(cache):
        shutil.rmtree(old, ignore_errors=True)
    prefix = f"{SCRATCH_PREFIX}{socket.gethostname()}-{os.getpid()}-"
    scratch = Path(tempfile.mkdtemp(prefix=prefix, dir=cache))
    try:
        # A cluster's workers may belong to another user, who can write in the cache.
        shutil.copymode(cache, scratch)
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def abandoned_scratch(cache: Path) -> list[Path]:
    """The scratch folders of processes on this machine that no longer exist."""
    prefix, found = f"{SCRATCH_PREFIX}{socket.gethostname()}-", []
    for folder in cache.glob(f"{prefix}*") if os.name == "posix" else ():
        try:
            os.kill(int(folder.name.removeprefix(prefix).partition("-")[0]), 0)
        except ProcessLookupError:
            found.append(folder)
        except (OSError, ValueError):
            continue
    return found


def can_link(scratch: Path) -> bool:
    """Whether symbolic links can be made here, which Windows and some drives forbid."""
    try:
        (scratch / "link").symlink_to("nowhere")
    except OSError:
        return False
    (scratch / "link").unlink()
    return True


@contextmanager
def surroundings(scratch: Path, source: Path) -> Iterator[Path]:
    """A folder for working folders, from which "../" leads to what lies around `source`.

    Anything new that the runs leave there is moved to the real surroundings afterwards.
    """
    real, stand_in, pairs = source.parents[:_LEVELS_ABOVE][::-1], scratch, []
    for folder in real:
        stand_in /= folder.name or "root"
        stand_in.mkdir()
        pairs.append((folder, stand_in))
        for name in _listed(folder, _MOST_LISTED):
            if folder / name not in real:
                (stand_in / name).symlink_to(folder / name)
    try:
        yield stand_in
    finally:
        for folder, made in pairs:
            for new in made.iterdir():
                is_ours = new.is_symlink() or new.name.startswith(SCRATCH_PREFIX)
                if not is_ours and not (folder / new.name).exists():
                    with suppress(OSError):
                        shutil.move(new, folder)


def _listed(folder: Path, most: int | None) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entry.name for entry in islice(entries, most))
    except OSError:
        return []


def _is_small_data(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size > _MOST_FILE_BYTES:
            return False
        with path.open("rb") as file:
            # A program that has just been copied can be too busy to start.
            return not (file.read(4).startswith(_PROGRAM_STARTS) and os.access(path, os.X_OK))
    except OSError:
        return False


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
