"""Stacking the files of single runs, once their places and times are made to agree."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from kalmanac.formats.file_per_run import common_stem, matching
from kalmanac.formats.source import Source, locate
from kalmanac.formats.variable import Variable, same_axes
from kalmanac.messages import KalmanacError, left_out, listing
from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Curve

T = TypeVar("T", Variable, Axis)
_MOST_KINDS = 50


def read_each(
    folder: Path,
    pattern: str,
    read: Callable[[Source, Axis | None], Variable],
    warnings: list[str],
    like: Variable | None = None,
    is_run: Callable[[str], bool] = bool,
    coarsened: int = 1,
) -> Variable:
    """Read one file per run and stack the results.

    A run is left out if its file cannot be read, or if it lacks the places or times that most runs
    have, as happens when it is cut short. Times are compared as dates, whatever their origin.

    Args:
        folder: The folder that the pattern is relative to.
        pattern: The pattern of the files' names; see `matching`.
        read: Reads one run's file, at the time that it is given or else at the usual step.
        warnings: A list to which reports of the runs left out are appended.
        like: A variable whose places the runs must have, in place of the most common ones.
        is_run: Whether an id is that of a run with parameters. A pattern can match other files too.
        coarsened: The key "coarsen" that `read` applies, for the advice if the runs are too large.

    Returns:
        A variable with the runs along its first dimension and their ids in `ids`. All values are
        converted to the units of the first run kept.
    """
    variables, problems, paths = {}, {}, matching(folder, pattern)
    if 0 < len(strays := [run for run in paths if not is_run(run)]) < len(paths):
        warnings.append(left_out(pattern, strays, "with no parameters"))
        paths = {run: path for run, path in paths.items() if is_run(run)}
    sources = {run: Source(path, os.path.relpath(path, folder)) for run, path in paths.items()}
    for run, source in sources.items():
        try:
            variables[run] = read(locate(folder, source.name), None)
        except KalmanacError as error:
            problems[run] = error
            continue
        size = variables[run].values.size * len(paths)
        Source(folder, pattern).require_size(size, coarsened=coarsened)
    if not variables:
        raise next(iter(problems.values()))
    if problems:
        why = f"that cannot be read ({next(iter(problems.values()))})"
        warnings.append(left_out(pattern, list(problems), why))
    time, ended = _usual_time(variables, pattern, warnings), []
    for run, variable in variables.items():
        if time and not _is_at(variable, time):
            try:
                variables[run] = read(sources[run], time)
            except KalmanacError:
                ended.append(run)
    for run, variable in variables.items():
        if variable.is_named_by_file:
            # The name must not depend on which run comes first.
            name = (common_stem(pattern) or "map") + variable.name.removeprefix(paths[run].stem)
            variables[run] = replace(variable, name=name, label=name)
    runs = stack(variables, pattern, warnings, like, ended)
    if time and ended:
        short = listing(
            [f"run {run} is given {(variables[run].times or time).span}" for run in ended], 3
        )
        warnings.append(
            f"{pattern}: the runs are compared at {time.labels(digits=7)[0]}, but {short}."
        )
    timed = [times for run in runs.ids or () if time and (times := variables[run].times)]
    times = _most_common(timed, lambda a, b: same_axes([a], [b]))[0] if timed else None
    return replace(runs, time=time, times=times)


def stack(
    variables: Mapping[str, Variable],
    where: str,
    warnings: list[str],
    like: Variable | None,
    ended: Collection[str] = (),
) -> Variable:
    """Stack single runs, by their ids, at the places of `like` or else at the most common ones.

    Runs that lack some of those, or that are known to have `ended` early, are left out.
    """
    whole, notes = [one for run, one in variables.items() if run not in ended], list[str]()
    usual = _most_common(whole, Variable.lies_like)[0]
    if like is not None and any(on_axis_of(like, one, []) for one in whole):
        usual = like
    kept = {
        run: moved
        for run, variable in variables.items()
        if run not in ended
        and (moved := on_axis_of(usual, variable, notes))
        and variable.selected == usual.selected
    }
    if odd := [run for run in variables if run not in kept]:
        warnings.append(left_out(where, odd, "cut short, or on other coordinates than the rest"))
    if not kept:
        raise KalmanacError(f"{where}: no run has the study's own coordinates. Write them so.")
    first = next((one for one in kept.values() if one is usual), next(iter(kept.values())))
    values = np.stack([variable.values_like(first, where) for variable in kept.values()])
    notes += [note for variable in kept.values() for note in variable.notes]
    return replace(first, values=values, ids=tuple(kept), notes=tuple(dict.fromkeys(notes)))


def on_axis_of(usual: Variable, variable: Variable, notes: list[str]) -> Variable | None:
    """The variable at the places of `usual`, or None if it lacks some.

    A time series that covers the same times in other steps is interpolated, and `notes` is told.
    """
    if variable.lies_like(usual):
        return variable
    (own, *_), (wanted, *more) = (
        one.axes or (one.series and one.series.axis,) for one in (variable, usual)
    )
    stations = [one.series and one.series.stations for one in (variable, usual)]
    if (
        not (own and wanted and wanted.is_time)
        or more
        or variable.map
        or stations[0] != stations[1]
    ):
        return None
    try:
        operator, inside = Curve(own).interpolate(own.placed(wanted, ""))
    except KalmanacError:
        return None
    if own.is_count or not inside.all():
        return None
    if operator.matrix.nnz > len(operator):
        notes.append("some runs have other time steps than the rest, and are interpolated to them.")
    values = operator(variable.values.reshape(-1, len(own.values)))
    lead, by_station = variable.values.shape[:-1], variable.column_units[:: len(own.values)]
    return replace(
        variable,
        values=values.reshape(*lead, -1),
        axes=usual.axes,
        names=usual.names,
        series=usual.series,
        column_units=tuple(np.repeat(by_station, len(wanted.values)).tolist()),
    )


def _usual_time(variables: dict[str, Variable], pattern: str, warnings: list[str]) -> Axis | None:
    """The time at which most runs were read, or None if they have none in common."""
    timed = [variable for variable in variables.values() if variable.time and variable.times]
    if not timed:
        return None
    usual, count = _most_common(timed, lambda one, other: _is_at(one, other.time))
    if count > 1 or len(timed) == 1:
        return usual.time
    ends = listing([one.time.labels(digits=7)[0] for one in timed if one.time], 4)
    warnings.append(
        f"{pattern}: no two runs end at one time ({ends}), and each is used as it ends."
    )
    return None


def _is_at(variable: Variable, time: Axis | None) -> bool:
    if variable.time is None or variable.times is None or time is None:
        return True
    try:
        gap = variable.times.placed(time, "") - variable.time.values
    except KalmanacError:
        gap = time.values - variable.time.values
    return bool(abs(gap[0]) <= variable.times.tolerance)


def _most_common(items: list[T], are_alike: Callable[[T, T], bool]) -> tuple[T, int]:
    """The item that most others are like, and how many. In a tie, the longest or latest wins."""
    groups: list[list[T]] = []
    for item in items:
        # Runs that all differ must not cost a comparison for each pair.
        group = next((g for g in groups[:_MOST_KINDS] if are_alike(item, g[0])), None)
        if group is None:
            groups.append(group := [])
        group.append(item)

    def rank(group: list[T]) -> tuple[float, ...]:
        time = getattr(group[0], "time", None)
        return len(group), group[0].values.size, time.values[0] if time else 0

    best = max(groups, key=rank)
    return best[0], len(best)
