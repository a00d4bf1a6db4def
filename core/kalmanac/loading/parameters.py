"""The table of parameter values, one row per run."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kalmanac.arrays import Floats, Indices, is_constant
from kalmanac.formats.file_per_run import is_pattern, matching
from kalmanac.formats.fill_values import Fills, suspects
from kalmanac.formats.one_run_table import read_run_table
from kalmanac.formats.source import Source, locate
from kalmanac.formats.table import RUN_NAMES, Table, as_number, folded, without_units
from kalmanac.formats.table_reading import read_table
from kalmanac.messages import KalmanacError, in_digits, left_out, listing, suggest
from kalmanac.study.data import Parameter
from kalmanac.study.settings import Header, ParametersSpec
from kalmanac.study.units import conversion, is_convertible


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """The parameter values of the runs, as read from their file.

    Attributes:
        source: The file that they were read from.
        names: The names of the d parameters.
        values: The values (m, d), with NaN where one is missing.
        ids: The id of each run. Runs are numbered from 1 if there is no id column.
        id_name: The name of the id column, or None if outputs are joined to the runs by order.
        units: The units that the file states, by parameter.
        labels: The cells of any columns that label the runs but are not `id_name`, by column.
    """

    source: Source
    names: tuple[str, ...]
    values: Floats
    ids: tuple[str, ...]
    id_name: str | None
    units: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def has_ids(self) -> bool:
        """Whether the ids come from a column or from the files' names, and not from counting."""
        return self.id_name is not None or is_pattern(self.source.name)

    def with_runs(self, ids: tuple[str, ...] | None, count: int) -> "ParameterTable":
        """Return a table of no parameters with these runs, numbered if they lack ids."""
        numbered = tuple(str(row + 1) for row in range(count))
        return replace(self, values=np.empty((count, 0)), ids=ids or numbered)

    def take(self, rows: Indices) -> "ParameterTable":
        """Return the table with only the runs at the indices `rows`."""
        return replace(self, values=self.values[rows], ids=tuple(self.ids[row] for row in rows))

    @property
    def constants(self) -> dict[str, float]:
        """The value of each parameter that is the same in every run.

        A whole number is an integer, as a model may need it for a count or a switch.
        """
        pairs = zip(self.names, self.values[0].tolist(), is_constant(self.values), strict=True)
        return {
            name: int(value) if value.is_integer() and abs(value) < 2**31 else value
            for name, value, is_same in pairs
            if is_same
        }

    def varying(self, warnings: list[str]) -> "ParameterTable":
        """Return the table without its constant parameters, and report those in `warnings`."""
        constant, fixed = is_constant(self.values), list(self.constants)
        if self.names and constant.all():
            raise self.source.error(
                "no parameter varies between the runs. Give runs that differ, or if they differ in "
                "other ways, remove [parameters]."
            )
        if fixed:
            warnings.append(f"{self.source.name}: left out constant parameters: {listing(fixed)}.")
        names = tuple(name for name in self.names if name not in fixed)
        return replace(self, names=names, values=self.values[:, ~constant])


def read_parameters(
    source: Source, spec: ParametersSpec, columns: tuple[str, ...] | None, warnings: list[str]
) -> ParameterTable:
    """Read a table with one row of parameter values per run, or one file of them per run.

    Args:
        source: The table's file, or the pattern of the runs' files.
        spec: The [parameters] section.
        columns: The parameters to read, or None for every numeric column but the id.
        warnings: A list to which reports of the columns left out are appended.
    """
    table, ids = parameter_rows(source, spec.header, warnings)
    if (
        spec.header is None
        and columns is None
        and all(as_number(name) is not None for name in table.header)
    ):
        raise source.error(
            'the first line holds numbers. Add a line of names above it, or set header = "none".'
        )
    if ids is None:
        numbered = tuple(str(row + 1) for row in range(len(table)))
        ids = numbered if spec.id is None else table.ids(spec.id)
    names = table.data_columns([spec.id], warnings) if columns is None else columns
    values = table.matrix(names)
    Fills(spec.missing, guess=False).blank(values)
    for name, column in zip(names, values.T, strict=True):
        for value in (value for value in suspects(column) if value < 0 and len(column) > 2):
            warnings.append(
                f'{source.name}: {in_digits(value)} in "{name}" is used as a value. If it means '
                f"that one is missing, set missing = {in_digits(value)} in [parameters]."
            )
    units = {name: table.units(name) for name in names}
    labels = {
        name: table.text(name) for name in table.header if name == "" or folded(name) in RUN_NAMES
    }
    return ParameterTable(source, names, values, ids, spec.id, units, labels)


def parameter_rows(
    source: Source, header: Header | None, warnings: list[str]
) -> tuple[Table, tuple[str, ...] | None]:
    """The table of parameters, and the runs' ids if it was put together from a file for each."""
    if not is_pattern(source.name):
        return read_table(source, header=header), None
    runs, problems = {}, {}
    for run, path in matching(source.path, source.name).items():
        try:
            table = read_run_table(locate(source.path, os.path.relpath(path, source.path)), header)
            if len(table) != 1:
                raise table.source.error(
                    "it must have one row of values, or a name and a value on each line."
                )
            runs[run] = {name: table.text(name)[0] for name in table.header}
        except KalmanacError as error:
            problems[run] = error
    if not runs:
        raise next(iter(problems.values()))
    if problems:
        why = f"that cannot be read ({next(iter(problems.values()))})"
        warnings.append(left_out(source.name, list(problems), why))
    names = tuple(dict.fromkeys(name for cells in runs.values() for name in cells))
    rows = [[cells.get(name, "") for name in names] for cells in runs.values()]
    numbers = list(range(1, len(rows) + 1))
    return Table(source, names, rows, numbers, table.stated_units, "file"), tuple(runs)


def speller(known: Collection[str]) -> Callable[[str], str]:
    """A function that spells a name as the `known` one that it is regardless of case, if any."""
    spelt = {folded(name): name for name in known} | {name: name for name in known}
    return lambda name: spelt.get(name, spelt.get(folded(name), name))


def respelt(spec: ParametersSpec, known: Collection[str]) -> ParametersSpec:
    """[parameters] with each name spelt as the parameters' file has it."""
    as_read = speller(known)
    keys: dict[str, object] = {"log": tuple(map(as_read, spec.log))}
    for key in ("labels", "units", "bounds", "truth"):
        given = getattr(spec, key)
        if twice := [name for name, count in Counter(map(as_read, given)).items() if count > 1]:
            raise KalmanacError(f'"{key}" in [parameters] names "{twice[0]}" twice. Keep one.')
        keys[key] = {as_read(name): value for name, value in given.items()}
    # A key that is updated counts as stated, so the others are left alone.
    return spec.model_copy(update={k: v for k, v in keys.items() if v != getattr(spec, k)})


def usable_bounds(
    limits: Mapping[str, Sequence[float]], values: Mapping[str, Floats]
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """Those of a file's `limits` that hold all the runs' `values`, and the names of the others."""
    bounds = {
        name: (low, high)
        for name, (low, high) in limits.items()
        if low < high and not ((values[name] < low) | (values[name] > high)).any()
    }
    return bounds, [name for name in limits if name not in bounds]


def describe(
    spec: ParametersSpec, runs: ParameterTable, known: tuple[str, ...]
) -> tuple[Parameter, ...]:
    """Give each parameter its label, units, bounds and scale from the study file.

    Args:
        spec: The [parameters] section of the study file.
        runs: The runs in use, without any constant parameters.
        known: Every parameter that was read. `spec` may name one that has since been left out.

    Returns:
        One `Parameter` for each column of `runs`.

    Raises:
        KalmanacError: If `spec` names an unknown parameter, a range is not valid, or a run lies
            outside its bounds.
    """
    spec = respelt(spec, known)
    for key in ("labels", "units", "bounds", "log", "truth"):
        for name in getattr(spec, key):
            if name not in known:
                raise KalmanacError(
                    f'"{key}" in [parameters] names "{name}", which is not a parameter read from '
                    f"{spec.file}. {suggest(name, known)}"
                )
    for name, units in spec.units.items():
        stated = runs.units.get(name, "")
        if is_convertible(stated, units) and conversion(stated, units, "") != (1, 0):
            raise runs.source.error(
                f'"{name}" is in "{stated}", and "units" in [parameters] says "{units}". A '
                "parameter is never converted, as the model is given it again. Make them agree."
            )
    parameters = tuple(
        Parameter(
            name,
            spec.labels.get(name, name),
            spec.units.get(name)
            or (runs.units.get(name, "") if without_units(name) == name else ""),
            spec.bounds.get(name),
            name in spec.log,
        )
        for name in runs.names
    )
    for parameter, values in zip(parameters, runs.values.T, strict=True):
        _require_within(parameter, values, runs)
    return parameters


def _require_within(parameter: Parameter, values: Floats, runs: ParameterTable) -> None:
    name, (low, high) = parameter.name, parameter.bounds or (values.min(), values.max())
    # A logarithm never reaches zero, so for it a bound of zero just says that there is no other.
    if low >= high or (parameter.log and (low < 0 or (low == 0 and values.min() <= 0))):
        need = "above zero, as it is log-scaled" if low < high else "written as [lower, upper]"
        raise KalmanacError(
            f'The range of "{name}", {in_digits(low)} to {in_digits(high)}, must be {need}. '
            "Correct [parameters]."
        )
    # A table that rounds its values may put a run just past a bound.
    slack = 1e-6 * min(high - low, 1e3 * np.ptp(values))
    if (outside := (values < low - slack) | (values > high + slack)).any():
        raise runs.source.error(
            f'"{name}" is {in_digits(values[outside.argmax()])}, outside its bounds of '
            f"{in_digits(low)} to {in_digits(high)}. Widen the bounds, or remove the run.",
            f"run {runs.ids[outside.argmax()]}",
        )
