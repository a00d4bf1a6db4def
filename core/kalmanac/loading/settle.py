"""Settling which runs, columns and time steps a study uses, which depends on what is observed."""

import filecmp
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalmanac.arrays import Indices
from kalmanac.formats.source import locate
from kalmanac.loading.now_refused import NowRefused
from kalmanac.loading.observations.read import read_observations
from kalmanac.loading.observations.seasons import with_lettered_sites
from kalmanac.loading.observations.steps import MoreNeeded
from kalmanac.loading.outputs.gaps import has_open_gaps, informative, sound_runs
from kalmanac.loading.outputs.join_runs import join
from kalmanac.loading.outputs.matrix import OutputMatrix
from kalmanac.loading.outputs.read import read_further_steps
from kalmanac.loading.parameters import ParameterTable
from kalmanac.loading.unused_keys import observed_rules
from kalmanac.messages import counted
from kalmanac.study.data import Observations, Output
from kalmanac.study.settings import StudyFile
from kalmanac.study.unused_keys import unused_warnings


class Settled(NamedTuple):
    """The runs in use; each output's matrix, its rows for those runs, and its description."""

    runs: ParameterTable
    matrices: list[OutputMatrix]
    rows: list[Indices]
    outputs: list[Output]
    observations: Observations | None


def settle(
    spec: StudyFile,
    folder: Path,
    table: ParameterTable,
    read: list[OutputMatrix],
    warnings: list[str],
) -> Settled:
    """Join the runs, choose their columns, and place the observations on them.

    Placing the observations can show that they need further time steps or constant cells, and it
    shows whether a gap costs its run or its column. Each of these starts the choice again.
    """
    while True:
        _require_unique_names(read)
        notes: list[str] = []
        runs, rows = join(table, read, usable=sound_runs, at_least=2, warnings=notes)
        chosen = [
            (informative(one, used, notes), used) for one, used in zip(read, rows, strict=True)
        ]
        matrices, rows = map(
            list, zip(*(pair for pair in chosen if pair[0].kept.any()), strict=True)
        )
        outputs: list[Output] = []
        for matrix in matrices:
            outputs.append(matrix.as_output(outputs[-1].columns.stop if outputs else 0))
        try:
            observations = observations_of(spec, folder, outputs, notes)
        except MoreNeeded as more:
            read = _extended(read, more, table, warnings)
            continue
        if not any(map(has_open_gaps, matrices, rows)):
            warnings += notes
            return Settled(runs, matrices, rows, outputs, observations)
        needed = _needed(spec, outputs, observations)
        read = [
            one if one.is_map else replace(one, needed=needed.get(one.name, one.needed))
            for one in read
        ]


def observations_of(
    spec: StudyFile,
    folder: Path,
    outputs: Sequence[Output],
    warnings: list[str],
) -> Observations | None:
    """Read every [[observations]] entry."""
    parts, names = list[Observations](), list[str]()
    for index, entry in enumerate(spec.observations):
        section = f"[[observations]] number {index + 1}"
        source = locate(folder, entry.file, f'"file" in {section}').without_absolute_path
        for earlier in spec.observations[:index]:
            how = (one.model_dump(exclude={"file", "group"}) for one in (earlier, entry))
            if next(how) == next(how) and filecmp.cmp(folder / earlier.file, source.path, False):
                also = f" (also as {Path(earlier.file).name})" * (earlier.file != entry.file)
                problem = (
                    f"[[observations]] lists it twice{also}, so it would count twice. Remove one."
                )
                raise NowRefused(f"{source.name}: {problem}", entry, None)
        parts.append(read_observations(source, entry, folder, outputs, section, warnings))
        observed = [outputs[at] for at in np.unique(parts[-1].output)]
        warnings += unused_warnings(entry, section, observed_rules(observed))
        for name, part in zip(names, parts[:-1], strict=True):
            if warning := _repeats(parts[-1], source.name, part, name):
                warnings.append(warning)
        names.append(source.name)
    return Observations.combine(with_lettered_sites(parts, names, warnings)) if parts else None


def _repeats(data: Observations, name: str, earlier: Observations, earlier_name: str) -> str:
    """A warning if one file is mostly a copy of another, as a corrected field sheet would be."""
    # What an operator makes of an irregular field tells its rows apart.
    new, old = (
        one.operator(np.sqrt(np.arange(2.0, one.operator.matrix.shape[1] + 2))) + 1j * one.values
        for one in (data, earlier)
    )
    if 2 * (count := int(np.isin(new, old).sum())) <= min(len(new), len(old)):
        return ""
    return (
        f"{name} repeats {counted(count, 'observation')} of {earlier_name}, with the same place "
        "and value, and each counts twice. Remove one file, unless they were really measured again."
    )


def _extended(
    read: list[OutputMatrix], more: MoreNeeded, table: ParameterTable, warnings: list[str]
) -> list[OutputMatrix]:
    steps = [
        step
        for one in read
        if one.name in more.times and one.variable.times
        for step in read_further_steps(
            one, replace(one.variable.times, values=more.times[one.name]), table, warnings
        )
    ]
    warnings += [
        f'"{name}" is also read at the other times at which it was observed, and each observation '
        "is compared with the model at its own."
        for name in more.times
    ]
    for index, one in enumerate(read := [*read, *steps]):
        if (cells := more.cells.get(one.name)) is not None:
            read[index] = replace(
                one, needed=np.union1d(cells, cells if one.needed is None else one.needed)
            )
    return read


def _needed(
    spec: StudyFile, outputs: Sequence[Output], data: Observations | None
) -> dict[str, Indices]:
    """The columns of each table or curve that are observed, or are the goal of the plan."""
    wanted = np.zeros(outputs[-1].columns.stop, dtype=bool)
    if data is not None:
        wanted[data.operator.support] = True
    elif all(output.names for output in outputs):
        # What will be observed is not known yet.
        wanted[:] = True
    goal = spec.design.forecast
    if goal is None and spec.design.goal == "forecast":
        goal = next((output.names[0] for output in outputs if output.names), None)
    goals, needed = {goal} if isinstance(goal, str) else {*(goal or ())}, {}
    for output in outputs:
        if output.names and output.origin.kept is not None:
            names = zip(output.names, output.origin.former_names or output.names, strict=True)
            is_needed = wanted[output.columns] | [not goals.isdisjoint(pair) for pair in names]
            needed[output.name] = np.flatnonzero(output.origin.kept)[is_needed]
    return needed


def _require_unique_names(matrices: Sequence[OutputMatrix]) -> None:
    outputs, columns = Counter[str](), Counter[str]()
    for matrix in matrices:
        for seen, names in ((outputs, (matrix.name,)), (columns, matrix.names)):
            seen.update(names)
            if repeated := [name for name in names if seen[name] > 1]:
                raise matrix.source.error(
                    f'two outputs are called "{repeated[0]}". Give [[outputs]] number '
                    f'{matrix.entry + 1} a "name" of its own.'
                )
