"""Finding the files that a study names, and decoding those that are text."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from kalmanac.problems import KalmanacError, suggest

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")


@dataclass(frozen=True)
class Source:
    """A file that exists and is not empty. `name` is how the user wrote it."""

    path: Path
    name: str

    def error(self, problem: str, place: str = "") -> KalmanacError:
        return KalmanacError(f"{self.name}{', ' * bool(place)}{place}: {problem}")

    def read(self, size: int = -1) -> bytes:
        try:
            with self.path.open("rb") as file:
                return file.read(size)
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror}). Check its permissions.") from None

    @property
    def is_netcdf(self) -> bool:
        return self.path.suffix.lower() in _NETCDF_SUFFIXES or self.read(4) in _NETCDF_SIGNATURES

    def text(self) -> str:
        content = self.read()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if b"\0" in content and not is_wide:
            raise self.error("this is not a text file. Check its name, or save it as plain text.")
        try:
            return content.decode("utf-16" if is_wide else "utf-8-sig")
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise self.error("this is not UTF-8 text. Save it as UTF-8.", f"line {line}") from None


def locate(folder: Path, name: str, key: str = "") -> Source:
    """The file that `key` of the study file names, relative to the study's folder."""
    source = Source(folder / name, name)
    named_by = f" (named by {key})" if key else ""
    try:
        is_file, size = source.path.is_file(), source.path.stat().st_size
    except (OSError, ValueError):
        raise source.error(f"no such file{named_by}. {_mend_for_missing(source.path)}") from None
    if not is_file:
        raise source.error(f"this is not a file{named_by}. Give the path of a file, not a folder.")
    if not size:
        raise source.error(f"the file is empty{named_by}. Write or copy it again.")
    return source


def _mend_for_missing(path: Path) -> str:
    try:
        neighbours = sorted(file.name for file in path.parent.glob("[!.]*"))
    except (OSError, ValueError):
        neighbours = []
    return suggest(path.name, neighbours) if neighbours else "Check its path."
