"""Telling a corrected field sheet from the next season's, which often has the same name."""

import re
from itertools import count
from pathlib import Path

from kalmanac.formats.source import locate
from kalmanac.loading.build_study import is_correction
from kalmanac.loading.untrusted import require_self_contained
from kalmanac.study.data import Study


def filed(study: Study, path: Path) -> tuple[Path, str]:
    """Rename an uploaded sheet so that it replaces only one that it corrects, and say so."""
    require_self_contained(path)
    pattern = re.compile(rf"{re.escape(path.stem)}( \(\d+\))?{re.escape(path.suffix)}")
    namesakes = {
        name: entry
        for entry in study.spec.observations
        if pattern.fullmatch(name := Path(entry.file).name)
    }
    source = locate(path.parent, path.name)
    for name, entry in reversed(namesakes.items()):
        if is_correction(study, entry, source):
            return _renamed(path, Path(name).stem), (
                f"It has at least half the sites of the earlier {name}, and so replaces it. To "
                "count both, load each under a name of its own."
            )
    if path.name not in namesakes:
        return path, ""
    stems = (f"{path.stem} ({number})" for number in count(2))
    path = _renamed(path, next(one for one in stems if one + path.suffix not in namesakes))
    return path, "It lacks most sites of the earlier sheet of that name, so both count."


def _renamed(path: Path, stem: str) -> Path:
    """Along with its companions, such as a shapefile's."""
    for part in [one for one in path.parent.iterdir() if one.stem == path.stem]:
        part.rename(part.with_stem(stem))
    return path.with_stem(stem)
