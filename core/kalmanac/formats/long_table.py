"""A table that gives each run several rows, as R and pandas write them: run, time, value."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kalmanac.formats.fill_values import Fills
from kalmanac.formats.one_run_table import run_variable
from kalmanac.formats.stack_runs import stack
from kalmanac.formats.table import Table, as_number, run_id
from kalmanac.formats.table_times import time_columns
from kalmanac.formats.variable import Variable
from kalmanac.messages import KalmanacError, left_out

_NAMING = ("name", "variable", "output", "quantity", "station")


def is_long(table: Table, id_name: str) -> bool:
    """Whether most runs have several rows, for times, places or names that the runs share.

    A table of one row per run that repeats some ids by mistake is not.
    """
    ids = list(map(run_id, table.text(id_name)))
    if 2 * len({*ids}) > len(ids) or not (keys := _key_columns(table, id_name)):
        return False
    steps = list(zip(*map(table.text, keys), strict=True))
    is_shared = 2 * len({*steps}) <= len(steps) or len({*ids}) == 1 or _time_column(table)
    # Mostly, so that a step which is written twice can be refused by its line.
    return bool(is_shared) and 2 * len({*zip(ids, steps, strict=True)}) > len(ids)


def require_one_row_each(table: Table, id_name: str) -> tuple[str, ...]:
    """The ids of a table that is not `is_long`, or an error that says if it only seems to be."""
    if 3 * len({*table.text(id_name)}) <= len(table):
        raise table.source.error(
            f'it gives each "{id_name}" several rows, and no one column tells them apart. Put a '
            'column of times or places first, or one of words called "name", or both.'
        )
    return table.ids(id_name)


def read_long(
    table: Table,
    id_name: str,
    columns: tuple[str, ...] | None,
    fills: Fills,
    warnings: list[str],
    like: Variable | None = None,
) -> Variable:
    """Read each run's rows as if they were a file of their own, and stack them as such files are.

    Args:
        table: A table that `is_long`.
        id_name: The column that says whose each row is.
        columns: The quantities to read, or None for all.
        fills: What counts as missing.
        warnings: A list to which reports of the runs left out are appended.
        like: A variable whose times or places the runs must have.
    """
    variables, problems = {}, {}
    for run, own in _by_run(table, id_name):
        try:
            variables[run] = run_variable(own, columns, fills, is_one_of_many=True)
        except KalmanacError as error:
            problems[run] = error
    if problems and not variables:
        raise next(iter(problems.values()))
    if problems:
        why = f"that cannot be read ({next(iter(problems.values()))})"
        warnings.append(left_out(table.source.name, list(problems), why))
    return stack(variables, table.source.name, warnings, like)


def _by_run(table: Table, id_name: str) -> Iterator[tuple[str, Table]]:
    """Each run's own table, with any axis first and a column for each quantity."""
    keys, naming = _key_columns(table, id_name), _naming_column(table, id_name)
    values = table.columns_but([id_name, *keys])
    if naming and len(values) != 1:
        raise table.source.error(
            f'beside "{naming}" there must be one column of values, and there are {len(values)}.'
        )
    ids, rows = list(map(run_id, table.text(id_name))), dict[str, dict[tuple[str, ...], int]]()
    table.refuse(np.array(ids) == "", "the run has no id. Give it one.", id_name)
    for row, (run, *step) in enumerate(zip(ids, *map(table.text, keys), strict=True)):
        if (first := rows.setdefault(run, {}).setdefault(tuple(step), row)) != row:
            raise table.error(
                f"run {run} has this {' and '.join(keys)} on line {table.lines[first]} too. Give "
                "each run one row for each.",
                row,
            )
    header = (*keys, *values)
    cells = list(map(list, zip(*map(table.text, header), strict=True)))
    tidy = replace(table, header=header, rows=cells)
    names = list(dict.fromkeys(table.text(naming))) if naming else []
    for run, own in rows.items():
        part = tidy.reordered(np.array([*own.values()]))
        yield run, _spread(part, names) if naming else part


def _spread(table: Table, names: list[str]) -> Table:
    """From any axis, a name and a value, to that axis and a column for each of the `names`."""
    steps, lines = dict[tuple[str, ...], dict[str, str]](), dict[tuple[str, ...], int]()
    for (*step, name, value), line in zip(table.rows, table.lines, strict=True):
        steps.setdefault(tuple(step), {})[name] = value
        lines.setdefault(tuple(step), line)
    units = table.units(table.header[-1])
    return replace(
        table,
        header=(*table.header[:-2], *names),
        rows=[[*step, *(own.get(name, "") for name in names)] for step, own in steps.items()],
        lines=[*lines.values()],
        stated_units={**table.stated_units, **dict.fromkeys(names if units else (), units)},
    )


def _key_columns(table: Table, id_name: str) -> list[str]:
    """The columns that tell one run's rows apart: an axis, a column of names, or both."""
    naming = _naming_column(table, id_name)
    rest = table.columns_but([id_name, naming])
    # The last column holds values, and an unnamed one only counts the rows.
    axis = _time_column(table) or next(filter(None, rest[:-1]), None)
    return [column for column in (axis, naming) if column]


def _time_column(table: Table) -> str | None:
    plain = table.lower_cased()
    found = time_columns(plain)
    return table.header[plain.header.index(found[0])] if len(found) == 1 else None


def _naming_column(table: Table, id_name: str) -> str | None:
    for column in table.columns_but([id_name]):
        if column.lower() in _NAMING and as_number(table.text(column)[0]) is None:
            return column
    return None
