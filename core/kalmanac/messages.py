"""The one exception for bad input, and the helpers that word its messages."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class KalmanacError(ValueError):
    """The input cannot give a sound answer. The message says why, and how to correct it."""


@contextmanager
def within_memory(work: str) -> Iterator[None]:
    """Turn running out of memory into a `KalmanacError`, whose subject is the `work`."""
    try:
        yield
    except MemoryError as error:
        detail = f" ({found[0]} at once)" if (found := re.search(r"[\d.]+ .iB", str(error))) else ""
        raise KalmanacError(
            f"{work} needs more memory than is free{detail}. Use fewer runs, or the keys "
            '"coarsen" or "crop" of a map.'
        ) from None


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the `known` name closest to `name`, or else lists them."""
    names = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    if near := difflib.get_close_matches(name.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[near[0]]}"?'
    return f"Choose from: {listing(names)}." if names else "There are none to choose from."


def listing(items: Sequence[object], limit: int = 8) -> str:
    """Join the first `limit` items with commas, and count any others: "a, b and 3 more"."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def in_words(names: Sequence[str], joiner: str = "and", most: int = 8) -> str:
    """Such as "a, b and c", or past the `most` that are named, "a, b and 5 others"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return f" {joiner} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def in_digits(value: float, digits: int = 6) -> str:
    """Format a number as one would type it, so that a northing or a budget has no exponent.

    >>> in_digits(5148230.0), in_digits(0.25), in_digits(131.7, 2), in_digits(2e30)
    ('5148230', '0.25', '132', '2e+30')
    """
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e10 else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, adding an s for the plural: "1 run" or "1,400 runs"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def left_out(where: str, ids: Sequence[object], why: str, noun: str = "run") -> str:
    """Word a warning such as "runs.csv: left out 2 runs with no parameters: 3, 7."

    Args:
        where: The file or other source that the warning is about.
        ids: The identifiers of the items left out. The first 20 are listed.
        why: The reason, as a phrase that can follow the noun.
        noun: What one item is called.
    """
    return f"{where}: left out {counted(len(ids), noun)} {why}: {listing(ids, 20)}."


def require_known_format(found: object, latest: int, where: str) -> None:
    """Refuse a stored file whose format version this Kalmanac cannot read.

    Call it before reading anything else, as a later format may have changed all the rest.

    Args:
        found: The value of the file's "format" field.
        latest: The newest format that can be read. Formats are numbered from 1.
        where: The file's name, for the message.

    Raises:
        KalmanacError: If the format is newer than `latest`, or is not a format number.
    """
    if isinstance(found, int | float) and found > latest:
        raise KalmanacError(
            f"{where}: it has format {found:g}, which needs a later Kalmanac. This one reads "
            f"format {latest}, so upgrade it."
        )
    if found not in range(1, latest + 1):
        raise KalmanacError(f'{where}: "format" is {found!r}, and must be {latest}. Correct it.')


def named_sites(names: Sequence[str], most: int = 20) -> str:
    """Such as "sites 1a and 3", as a field sheet names them."""
    return f"site{'s' * bool(names[1:])} {in_words(names, most=most)}"


def numbered_sites(indices: Iterable[int], most: int = 8) -> str:
    """Such as "sites 1 and 3", for the indices 0 and 2."""
    return named_sites([str(index + 1) for index in sorted(indices)], most)
