"""Finding the files that a study names, and decoding those that are text."""

import codecs
import math
import unicodedata
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from kalmanac.messages import KalmanacError, suggest

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MOST_VALUES, MOST_UNPACKED_BYTES, _MOST_MEMBERS = 500_000_000, 4_000_000_000, 100_000
MOST_TEXT_BYTES = 500_000_000
# The refusal at that limit suggests coarsening to this many.
_COMFORTABLE_VALUES = 100_000_000


@dataclass(frozen=True)
class Source:
    """An input file. Those returned by `locate` are known to exist and not to be empty.

    Attributes:
        path: Where the file is.
        name: The file's name as the user wrote it, for messages.
    """

    path: Path
    name: str

    def error(self, problem: str, place: str = "") -> KalmanacError:
        """Return an error that names the file, any `place` in it, and then the `problem`."""
        return KalmanacError(f"{self.name}{', ' * bool(place)}{place}: {problem}")

    def read(self, size: int = -1) -> bytes:
        """Read the first `size` bytes, or by default the whole file."""
        try:
            with self.path.open("rb") as file:
                return file.read(size)
        except OSError as error:
            raise self.error(f"cannot be read ({error.strerror}). Check its permissions.") from None

    @property
    def is_netcdf(self) -> bool:
        """Whether the file's suffix or first bytes mark it as NetCDF."""
        return self.path.suffix.lower() in NETCDF_SUFFIXES or self.read(4) in _NETCDF_SIGNATURES

    def text(self) -> str:
        """Decode the file as text, or raise `KalmanacError` if it is binary.

        UTF-16 and UTF-32 are used if the first bytes indicate them. Otherwise UTF-8 is tried, and
        then the Western European encodings.
        """
        self.require_text_size()
        content = self.read()
        marked = [name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)]
        # Without a mark, UTF-16 still shows itself by a zero in every second byte.
        for name, half in (("utf-16-le", content[1:200:2]), ("utf-16-be", content[:200:2])):
            marked += [name] * (half.count(0) > 0.8 * len(half) > 0)
        for encoding in marked[:1] or ("utf-8-sig", "cp1252", "latin-1"):
            with suppress(UnicodeDecodeError):
                if "\0" not in (text := content.decode(encoding)):
                    return unicodedata.normalize("NFC", text)
        raise self.error(
            "this is not a text file. Check its name, or save it as plain text or xlsx."
        )

    @property
    def has_guessed_encoding(self) -> bool:
        """Whether this is a text table that is not Unicode, and so is read as Western European."""
        if self.path.suffix.lower() not in (".csv", ".tsv", ".txt", ".dat") or b"\0" in self.read(
            200
        ):
            return False
        try:
            self.read().decode()
        except UnicodeDecodeError:
            return True
        return False

    def archive(self) -> zipfile.ZipFile:
        """Open the file as a zip archive, unless it would unpack to too many bytes or files.

        The sizes that the archive declares can be relied on, as `zipfile` never reads past them.
        """
        archive = zipfile.ZipFile(self.path)
        members = archive.infolist()
        if (
            sum(member.file_size for member in members) > MOST_UNPACKED_BYTES
            or len(members) > _MOST_MEMBERS
        ):
            archive.close()
            raise self.error(
                f"it unpacks to over {MOST_UNPACKED_BYTES / 1e9:g} GB or {_MOST_MEMBERS:,} files. "
                "Make it smaller."
            )
        return archive

    def require_text_size(self, unpacked: int = 0) -> None:
        """Raise `KalmanacError` if the file, or its `unpacked` text, is too large to read."""
        if (size := unpacked or self.path.stat().st_size) > MOST_TEXT_BYTES:
            raise self.error(
                f"it has {size / 1e6:,.0f} MB, and the limit for text is {MOST_TEXT_BYTES / 1e6:g} "
                "MB. Save it as NetCDF."
            )

    def require_size(self, values: float, limit: int = MOST_VALUES, *, coarsened: int = 1) -> None:
        """Raise `KalmanacError` if the number of `values` to be read exceeds `limit`.

        `coarsened` is the key "coarsen" under which they were counted.
        """
        if values > limit:
            step = math.ceil(coarsened * math.sqrt(values / _COMFORTABLE_VALUES))
            cure = f'For a map, set coarsen = {step} or a "crop" beside its "file", or use'
            raise self.error(
                f"it holds {values:,.0f} values, and the limit is {limit:,}. "
                f"{cure if limit == MOST_VALUES else 'Use a coarser grid or'} fewer runs."
            )

    @property
    def without_absolute_path(self) -> "Source":
        """Named so that a note shows nothing of a server's folders."""
        return Source(self.path, self.path.name) if Path(self.name).is_absolute() else self

    def require_whole_map(self, values: float) -> None:
        """As `require_size`, for one map, which is read whole before any of it is dropped."""
        if values > MOST_VALUES:
            raise self.error(
                f"one map in it holds {values:,.0f} values, and the limit is {MOST_VALUES:,}. "
                "A map is read whole before it is cut, so write a smaller or coarser one."
            )


def locate(folder: Path, name: str, key: str = "") -> Source:
    """Find an input file and check that it is not empty.

    Args:
        folder: The folder that `name` is relative to.
        name: The file's name as the user wrote it.
        key: The study-file key that names the file, to mention in an error message.

    Raises:
        KalmanacError: If the file is missing or empty, or is a folder.
    """
    source = Source(folder / name, name)
    named_by = f" (named by {key})" if key else ""
    try:
        is_file, size = source.path.is_file(), source.path.stat().st_size
    except (OSError, ValueError):
        raise source.error(f"no such file{named_by}. {_advice_for_missing(source.path)}") from None
    if not is_file:
        if source.path.suffix.lower() in (".zarr", ".gdb"):
            kind = "Zarr" if source.path.suffix.lower() == ".zarr" else "a file geodatabase"
            raise source.error(
                f"this is {kind}, which Kalmanac does not read. Convert it to NetCDF or GeoPackage."
            )
        raise source.error(f"this is not a file{named_by}. Give the path of a file, not a folder.")
    if not size:
        raise source.error(f"the file is empty{named_by}. Write or copy it again.")
    return source


def _advice_for_missing(path: Path) -> str:
    try:
        neighbours = sorted(file.name for file in path.parent.glob("[!.]*"))
    except (OSError, ValueError):
        neighbours = []
    return suggest(path.name, neighbours) if neighbours else "Check its path."
