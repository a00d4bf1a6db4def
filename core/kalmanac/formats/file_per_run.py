"""An output kept as one file per run, with the run's id in the file's name."""

import glob
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kalmanac.formats.source import Source, locate
from kalmanac.formats.table import run_id
from kalmanac.formats.variable import Variable, same_axes
from kalmanac.messages import KalmanacError, left_out


def is_pattern(name: str) -> bool:
    return "{id}" in name or "*" in name


def matching(folder: Path, pattern: str) -> dict[str, Path]:
    """The files by run id. Without "{id}", the id is the one number that differs between names."""
    wildcard = "*".join(map(glob.escape, re.split(r"\{id\}|\*+", pattern)))
    names = sorted(Path(name).as_posix() for name in glob.glob(wildcard, root_dir=folder))  # noqa: PTH207
    if not names:
        raise KalmanacError(
            f"{pattern}: no file matches. Check the path; it is relative to the study file."
        )
    template = Path(pattern).as_posix() if "{id}" in pattern else id_pattern(names)
    if template is None:
        raise KalmanacError(
            f'{pattern}: cannot tell the runs\' ids from the names. Write "{{id}}" where the id '
            "stands."
        )
    parts = [re.escape(part).replace(r"\*", ".*?") for part in template.split("{id}")]
    expression = re.compile(parts[0] + "(?P<id>[^/]+?)" + "(?P=id)".join(parts[1:]))
    found: dict[str, Path] = {}
    for name in names:
        if (match := expression.fullmatch(name)) and found.setdefault(
            run_id(match["id"]), folder / name
        ) != folder / name:
            raise KalmanacError(
                f'{name}: another file has the id "{match["id"]}" too. Narrow the pattern.'
            )
    return dict(sorted(found.items(), key=lambda item: (len(item[0]), item[0])))


def id_pattern(names: list[str]) -> str | None:
    """Such as "run_{id}.nc", if the names differ in just one number."""
    parts = [re.split(r"(\d+)", name) for name in names]
    if len({len(part) for part in parts}) > 1:
        return None
    columns = list(zip(*parts, strict=True))
    varying = {column for column in columns if len(set(column)) > 1}
    if len(varying) != 1 or not next(iter(varying))[0].isdigit():
        return None
    return "".join("{id}" if column in varying else column[0] for column in columns)


def read_each(
    folder: Path, pattern: str, read: Callable[[Source], Variable], warnings: list[str]
) -> Variable:
    """The runs that can be read and that reach as far as most do; the others are reported."""
    fields, problems, whole = {}, {}, Source(folder, pattern)
    paths = matching(folder, pattern)
    for run, path in paths.items():
        try:
            fields[run] = read(locate(path.parent, path.name))
        except KalmanacError as error:
            problems[run] = error
            continue
        whole.require_size(fields[run].values.size * len(paths))
    if not fields:
        raise next(iter(problems.values()))
    if problems:
        warnings.append(
            left_out(
                pattern, list(problems), f"that cannot be read ({next(iter(problems.values()))})"
            )
        )
    shapes = Counter((field.values.shape, field.selected, field.names) for field in fields.values())
    usual = max(shapes, key=lambda shape: (shapes[shape], shape))
    first = next(f for f in fields.values() if (f.values.shape, f.selected, f.names) == usual)
    kept = {
        run: f
        for run, f in fields.items()
        if (f.values.shape, f.selected, f.names) == usual and same_axes(first.axes, f.axes)
    }
    if odd := [run for run in fields if run not in kept]:
        warnings.append(left_out(pattern, odd, "cut short, or on other coordinates than the rest"))
    values = np.stack([field.values_in(first.units, pattern) for field in kept.values()])
    notes = tuple(dict.fromkeys(note for field in kept.values() for note in field.notes))
    return replace(first, values=values, ids=tuple(kept), notes=notes)
