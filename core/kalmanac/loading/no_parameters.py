"""Finding what joins the files of runs that have no table of parameters."""

from collections.abc import Sequence

import numpy as np

from kalmanac.formats.fields import holds_fields
from kalmanac.formats.file_per_run import is_pattern
from kalmanac.formats.netcdf.contents import run_labels
from kalmanac.formats.source import Source
from kalmanac.formats.table import RUN_NAMES, Table, as_number, folded, run_id
from kalmanac.formats.table_reading import read_table
from kalmanac.loading.parameters import ParameterTable


def no_parameters(outputs: Sequence[Source]) -> ParameterTable:
    """Return an empty table of parameters that names the id on which the `outputs` are joined.

    Its runs are filled in from the first output, once that has been read.

    Raises:
        KalmanacError: If some files name their runs, and others cannot be joined to them.
    """
    whole = list({one.name: one for one in outputs if not is_pattern(one.name)}.values())
    tables = {one.name: read_table(one) for one in whole if not holds_fields(one)}
    labels = {one.name: run_labels(one) if one.is_netcdf else [] for one in whole}
    labels |= {name: list(table.header) for name, table in tables.items()}

    def joins(name: str, file: str) -> bool:
        if file in tables:
            return tables[file].has(name)
        # NetCDF is joined on its runs' own coordinate, whichever of the usual names that has.
        return name in labels[file] or bool(_usual([name]) and _usual(labels[file]))

    in_turn = [name for file in (*tables, *labels) for name in labels[file]]
    shared = [name for name in in_turn if all(joins(name, file) for file in labels)]
    unusual = (name for name in shared if whole[1:] and _names_runs(name, [*tables.values()]))
    id_name = next(iter(_usual(shared)), None) or next(unusual, None)
    named = {file: own[0] for file, names in labels.items() if (own := _usual(names))}
    worded = {file: own[0] for file, table in tables.items() if (own := _text_labels(table))}
    if worded and (len(worded) > 1 or any(labels[file] for file in labels.keys() - tables.keys())):
        named |= worded
    if named and id_name is None:
        file, name = next(iter(named.items()))
        others = [one for one in whole if one.name != file]
        other = next((one for one in others if not joins(name, one.name)), others[0])
        raise other.error(
            f'no "{name}" joins it to {file}. Give both the same ids under that name, or '
            "neither any, to join them by order."
        )
    return ParameterTable(outputs[0], (), np.empty((0, 0)), (), id_name)


def _usual(names: Sequence[str]) -> list[str]:
    return [name for name in names if folded(name) in RUN_NAMES]


def _text_labels(table: Table) -> list[str]:
    """The columns that hold a different word on every row."""
    cells = {name: table.text(name) for name in table.header}
    return [
        name
        for name, own in cells.items()
        if len({*own}) == len(own) and all(as_number(cell) is None for cell in own)
    ]


def _names_runs(name: str, tables: list[Table]) -> bool:
    """Whether a column tells each table's rows apart, and has mostly the same values in all."""
    own = [{*map(run_id, table.text(name))} for table in tables]
    return all(
        len(ids) == len(table) and 2 * len(ids & own[0]) > len(ids)
        for ids, table in zip(own, tables, strict=True)
    )
