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
    """Return whether `name` is a pattern for many files, that is, contains "{id}" or "*"."""
    return "{id}" in name or "*" in name


def matching(folder: Path, pattern: str) -> dict[str, Path]:
    """Find the file of each run.

    Args:
        folder: The folder that the pattern is relative to.
        pattern: A name such as "runs/out_{id}.nc". If it has only "*", the id is the one number
            that differs between the matching names.

    Returns:
        The paths by run id, sorted so that whole-number ids are in numerical order.

    Raises:
        KalmanacError: If no file matches, the ids cannot be identified, or an id is repeated.
    """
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
    """Return a pattern such as "run_{id}.nc" if `names` differ in just one number, or else None."""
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
    """Read one file per run and stack the results.

    A run is left out if its file cannot be read, or if its shape, coordinates or selected time
    differ from the most common ones, as happens when a run is cut short.

    Args:
        folder: The folder that the pattern is relative to.
        pattern: The pattern of the files' names; see `matching`.
        read: A function that reads one run's file.
        warnings: A list to which reports of the runs left out are appended.

    Returns:
        A variable with the runs along its first dimension and their ids in `ids`. All values are
        converted to the units of the first run kept.
    """
    variables, problems, whole = {}, {}, Source(folder, pattern)
    paths = matching(folder, pattern)
    for run, path in paths.items():
        try:
            variables[run] = read(locate(path.parent, path.name))
        except KalmanacError as error:
            problems[run] = error
            continue
        whole.require_size(variables[run].values.size * len(paths))
    if not variables:
        raise next(iter(problems.values()))
    if problems:
        warnings.append(
            left_out(
                pattern, list(problems), f"that cannot be read ({next(iter(problems.values()))})"
            )
        )
    shapes = Counter(
        (variable.values.shape, variable.selected, variable.names)
        for variable in variables.values()
    )
    usual = max(shapes, key=lambda shape: (shapes[shape], shape))
    first = next(v for v in variables.values() if (v.values.shape, v.selected, v.names) == usual)
    kept = {
        run: v
        for run, v in variables.items()
        if (v.values.shape, v.selected, v.names) == usual and same_axes(first.axes, v.axes)
    }
    if odd := [run for run in variables if run not in kept]:
        warnings.append(left_out(pattern, odd, "cut short, or on other coordinates than the rest"))
    values = np.stack([variable.values_in(first.units, pattern) for variable in kept.values()])
    notes = tuple(dict.fromkeys(note for variable in kept.values() for note in variable.notes))
    return replace(first, values=values, ids=tuple(kept), notes=notes)
