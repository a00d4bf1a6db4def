"""Telling apart the sites of several field sheets, each of which numbers its own from 1."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, product
from string import ascii_lowercase

from kalmanac.study.data import Observations

SHARED_NUMBERS = "as several field sheets share site numbers."
"""The end of the note that gives a sheet's letter."""
# A column with a gap in it comes back from pandas as 1.0, 2.0 and so on.
_SITE = re.compile(r"( at site \d+)(?:\.0+)?(?!\S)")


def with_lettered_sites(
    parts: Sequence[Observations], files: Sequence[str], warnings: list[str]
) -> list[Observations]:
    """If sheets share a site's number, the first one's sites become 1a, 2a, the next's 1b, 2b…"""
    sites = [
        {found[1] for found in map(_SITE.search, part.names) if found}
        if part.is_planned.any()
        else set()
        for part in parts
    ]
    if max(Counter(site for own in sites for site in own).values(), default=0) < 2:
        return list(parts)
    letters = ("".join(one) for size in count(1) for one in product(ascii_lowercase, repeat=size))
    lettered = []
    for part, file, own in zip(parts, files, sites, strict=True):
        if own:
            letter = next(letters)
            names = tuple(_SITE.sub(rf"\g<1>{letter}", name, 1) for name in part.names)
            part = replace(part, names=names)
            warnings.append(f'{file}: its sites have the letter "{letter}", {SHARED_NUMBERS}')
        lettered.append(part)
    return lettered


def lettered_forms(name: str, names: Sequence[str]) -> list[str]:
    """Those of the `names` that are `name` with a sheet's letter after its site's number."""
    if not (site := _SITE.search(name)):
        return []
    lettered = f"{re.escape(name[: site.end(1)])}[a-z]+{re.escape(name[site.end() :])}"
    return [one for one in names if re.fullmatch(lettered, one)]
