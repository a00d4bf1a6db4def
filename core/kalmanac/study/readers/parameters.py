"""The table of parameter values, one row per run."""

from dataclasses import dataclass, replace

from kalmanac.arrays import Floats, Indices, is_constant
from kalmanac.problems import KalmanacError, listing, suggest
from kalmanac.study.model import Parameter
from kalmanac.study.readers.files import Source
from kalmanac.study.readers.tables import as_number, read_table
from kalmanac.study.spec import ParametersSpec


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """`values` (m, d), which may hold NaN. Without an `id_name`, runs are numbered from 1."""

    source: Source
    names: tuple[str, ...]
    values: Floats
    ids: tuple[str, ...]
    id_name: str | None

    def take(self, rows: Indices) -> "ParameterTable":
        return replace(self, values=self.values[rows], ids=tuple(self.ids[row] for row in rows))

    def varying(self, warnings: list[str]) -> "ParameterTable":
        """Without the parameters that the runs say nothing about."""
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
    table = read_table(source)
    if columns is None and all(as_number(name) is not None for name in table.header):
        raise source.error("the first line holds numbers. Add a line of names above it.")
    numbered = tuple(str(row + 1) for row in range(len(table)))
    ids = numbered if id_name is None else table.ids(id_name)
    names = table.data_columns([id_name], warnings) if columns is None else columns
    return ParameterTable(source, names, table.matrix(names), ids, id_name)


def describe(
    spec: ParametersSpec, used: tuple[str, ...], known: tuple[str, ...]
) -> tuple[Parameter, ...]:
    """The `used` parameters with their labels and units, which may be given for any `known`."""
    for key, given in (("labels", spec.labels), ("units", spec.units)):
        for name in given:
            if name not in known:
                raise KalmanacError(
                    f'"{key}" in [parameters] names "{name}", which is not a parameter read from '
                    f"{spec.file}. {suggest(name, known)}"
                )
    return tuple(
        Parameter(name, spec.labels.get(name, name), spec.units.get(name, "")) for name in used
    )
