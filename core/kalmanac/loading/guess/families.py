"""Finding the sets of files that hold one run each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath

from kalmanac.formats.file_per_run import id_pattern


def families(names: Sequence[str]) -> dict[str, list[str]]:
    """Group names that differ only in one number, or else only in one folder, by their pattern.

    >>> list(families(["a_1_x9.nc", "a_2_x9.nc", "a_3_x9.nc", "a_1_x8.nc", "a_2_x8.nc", "b.nc"]))
    ['a_{id}_x9.nc', 'a_{id}_x8.nc']
    """
    found, alike = {}, defaultdict[str, list[str]](list)
    for name in names:
        alike[re.sub(r"\d+", "0", name)].append(name)
    for group in (part for whole in alike.values() for part in _split(whole)):
        if len(group) > 1 and (pattern := id_pattern(group)):
            found[pattern] = group
    taken, in_folders = {name for group in found.values() for name in group}, defaultdict(list)
    for path in (PurePosixPath(name) for name in names if name not in taken):
        if path.parent.name:
            in_folders[(path.parent.parent / "{id}" / path.name).as_posix()].append(str(path))
    return found | {pattern: group for pattern, group in in_folders.items() if len(group) > 2}


def in_short(names: Sequence[str]) -> list[str]:
    """The names, with each large family's pattern and count in place of its members."""
    large = {pattern: group for pattern, group in families(names).items() if len(group) > 3}
    taken = {name for group in large.values() for name in group}
    counted = [f"{pattern} ({len(group):,} files)" for pattern, group in large.items()]
    return counted + [name for name in names if name not in taken]


def _split(names: list[str]) -> list[list[str]]:
    """Split names of one shape by every number but the id, which is the one that varies most."""
    columns = list(zip(*(re.findall(r"\d+", name) for name in names), strict=True))
    ids = max(columns, key=lambda column: len(set(column)), default=())
    groups = defaultdict[tuple[str, ...], list[str]](list)
    for row, name in enumerate(names):
        groups[tuple(column[row] for column in columns if column != ids)].append(name)
    return list(groups.values())
