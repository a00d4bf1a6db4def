"""The one exception for bad input, and the helpers that word its messages."""

import difflib
from collections.abc import Iterable, Sequence


class KalmanacError(ValueError):
    """Input that cannot give a sound answer. The message names the cause and the mend."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that points from a misspelt name to the ones that exist."""
    names = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    if near := difflib.get_close_matches(name.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[near[0]]}"?'
    return f"Choose from: {listing(names)}." if names else "There are none to choose from."


def listing(items: Sequence[object], limit: int = 8) -> str:
    """The first few items, and a count of the rest."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def counted(count: int, noun: str) -> str:
    """'1 run' or '1,400 runs'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def left_out(where: str, ids: Sequence[object], why: str, noun: str = "run") -> str:
    return f"{where}: left out {counted(len(ids), noun)} {why}: {listing(ids, 20)}."


def require_known_format(found: object, latest: int, where: str) -> None:
    """Refuse a stored file whose format version this Kalmanac cannot read.

    Call it before reading anything else, as a later format may have changed all the rest.
    """
    if isinstance(found, int | float) and found > latest:
        raise KalmanacError(
            f"{where}: it has format {found:g}, which needs a later Kalmanac. This one reads "
            f"format {latest}, so upgrade it."
        )
    if found not in range(1, latest + 1):
        raise KalmanacError(f'{where}: "format" is {found!r}, and must be {latest}. Correct it.')
