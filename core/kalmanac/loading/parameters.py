"""The table of parameter values, one row per run."""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Indices, is_constant
from kalmanac.formats.source import Source
from kalmanac.formats.table import as_number, folded, read_table
from kalmanac.messages import KalmanacError, listing, suggest
from kalmanac.study.data import Parameter
from kalmanac.study.settings import ParametersSpec


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """The parameter values of the runs, as read from their file.

    Attributes:
        source: The file that they were read from.
        names: The names of the d parameters.
        values: The values (m, d), with NaN where one is missing.
        ids: The id of each run. Runs are numbered from 1 if there is no id column.
        id_name: The name of the id column, or None if outputs are joined to the runs by order.
    """

    source: Source
    names: tuple[str, ...]
    values: Floats
    ids: tuple[str, ...]
    id_name: str | None

    def take(self, rows: Indices) -> "ParameterTable":
        """Return the table with only the runs at the indices `rows`."""
        return replace(self, values=self.values[rows], ids=tuple(self.ids[row] for row in rows))

    def varying(self, warnings: list[str]) -> "ParameterTable":
        """Return the table without its constant parameters, and report those in `warnings`."""
        constant = is_constant(self.values)
        if constant.all():
            raise self.source.error("no parameter varies between the runs. Give runs that differ.")
        fixed = [name for name, same in zip(self.names, constant, strict=True) if same]
        if fixed:
            warnings.append(f"{self.source.name}: left out constant parameters: {listing(fixed)}.")
        names = tuple(name for name in self.names if name not in fixed)
        return replace(self, names=names, values=self.values[:, ~constant])


def read_parameters(
    source: Source, id_name: str | None, columns: tuple[str, ...] | None, warnings: list[str]
) -> ParameterTable:
    """Read a table with one row of parameter values per run.

    Args:
        source: The table's file.
        id_name: The column of run ids, or None to number the runs from 1.
        columns: The parameters to read, or None for every numeric column but the id.
        warnings: A list to which reports of the columns left out are appended.
    """
    table = read_table(source)
    if columns is None and all(as_number(name) is not None for name in table.header):
        raise source.error("the first line holds numbers. Add a line of names above it.")
    numbered = tuple(str(row + 1) for row in range(len(table)))
    ids = numbered if id_name is None else table.ids(id_name)
    names = table.data_columns([id_name], warnings) if columns is None else columns
    return ParameterTable(source, names, table.matrix(names), ids, id_name)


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
    spelt = {folded(name): name for name in known} | {name: name for name in known}
    spec = spec.model_copy(
        update={
            "bounds": {
                spelt.get(name, spelt.get(folded(name), name)): ends
                for name, ends in spec.bounds.items()
            }
        }
    )
    for key in ("labels", "units", "bounds", "log", "truth"):
        for name in getattr(spec, key):
            if name not in known:
                raise KalmanacError(
                    f'"{key}" in [parameters] names "{name}", which is not a parameter read from '
                    f"{spec.file}. {suggest(name, known)}"
                )
    parameters = tuple(
        Parameter(
            name,
            spec.labels.get(name, name),
            spec.units.get(name, ""),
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
            f'The range of "{name}", {low:g} to {high:g}, must be {need}. Correct [parameters].'
        )
    # A table that rounds its values may put a run just past a bound.
    slack = 1e-6 * min(high - low, 1e3 * np.ptp(values))
    if (outside := (values < low - slack) | (values > high + slack)).any():
        raise runs.source.error(
            f'"{name}" is {values[outside.argmax()]:g}, outside its bounds of {low:g} to {high:g}. '
            "Widen the bounds, or remove the run.",
            f"run {runs.ids[outside.argmax()]}",
        )
