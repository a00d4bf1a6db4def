"""The text file in which a model leaves one run's parameters or outputs."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from kalmanac.formats.fill_values import Fills
from kalmanac.formats.kinds import kind_of
from kalmanac.formats.source import Source
from kalmanac.formats.table import Table, as_number
from kalmanac.formats.table_parsing import is_numeric, read_cells
from kalmanac.formats.table_reading import read_table, table_of
from kalmanac.formats.table_times import dates_in, time_columns
from kalmanac.formats.table_variables import axis_of, columns_as_variable
from kalmanac.formats.variable import Variable
from kalmanac.study.axis import Axis
from kalmanac.study.data import Series
from kalmanac.study.filing import Filing
from kalmanac.study.settings import Header

_NUMBER = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|NaN|nan)"
_NAME = r"""([A-Za-z_][\w.%]*(?:\(\d+\))?)["']?[ \t]*[=:]"""
# A name, and one number or a list of them, which ends its line or is followed by another name
_ASSIGNMENT = re.compile(
    rf"{_NAME}[ \t]*\[?\s*({_NUMBER}(?:(?:\s*,\s*|[ \t]+){_NUMBER}(?![\w.]))*)\s*\]?"
    rf"""(?=[ \t]*[,;]?[ \t]*(?:$|[/}}]|["']?[A-Za-z_][\w.%()]*["']?[ \t]*[=:]))""",
    re.MULTILINE,
)
_TEXT_VALUE = re.compile(r"""[=:][ \t]*("[^"\n]*"|'[^'\n]*')""")


def read_run_table(source: Source, header: Header | None) -> Table:
    """Read one run's file. Named values, however they are listed, become a table of one row.

    They may be a row under a header, lines of a name and a value, or assignments such as a Fortran
    namelist's, TOML's or JSON's.
    """
    is_text = kind_of(source) == "table" and not source.read(6).startswith((b"PK", b"\x93NUMPY"))
    text = re.sub(r"(?m)[#!].*", "", source.text()) if is_text and header is None else ""
    pairs = _assignments(text)
    # A title such as "run: 7" above a table does not make the file one of assignments.
    is_structured = text.lstrip().startswith(("&", "{", "["))
    if pairs and (
        is_structured or not re.search(r"(?m)^[ \t,;]*[-+]?\d[-+\d.eEdD \t,;]*\r?$", text)
    ):
        return _one_row(source, pairs)
    rows = [cells for _, cells in read_cells(source) if any(cells)]
    if header is None and rows and all(len(cells) == 2 for cells in rows):
        listed = rows[as_number(rows[0][1]) is None :]
        if listed and not any(
            re.match(r"[-+]?\d", name) or as_number(name) is not None for name, _ in listed
        ):
            return _one_row(source, [(name, value) for name, value in listed])
    if header is None and rows and len(rows) != 2 and all(map(is_numeric, filter(None, rows[0]))):
        header = "none"
    table = read_table(source, header=header)
    if len(table.header) == 1 < len(table):
        name = "column" if header == "none" else table.header[0]
        return _one_row(source, [(f"{name}_{n}", row[0]) for n, row in enumerate(table.rows, 1)])
    return table


def read_run_variable(
    source: Source,
    columns: tuple[str, ...] | None,
    header: Header | None,
    fills: Fills,
    is_one_of_many: bool = False,
) -> Variable:
    """Read one run's outputs from a file of its own; see `run_variable`."""
    return run_variable(read_run_table(source, header), columns, fills, is_one_of_many)


def run_variable(
    table: Table, columns: tuple[str, ...] | None, fills: Fills, is_one_of_many: bool
) -> Variable:
    """One run's outputs. In a table of several rows, the first column is their axis.

    If it `is_one_of_many`, no fill value is guessed among unlike quantities, as the other runs are
    the better guide.
    """
    if len(table) == 1:
        variable = columns_as_variable(table, columns, (), replace(fills, guess=False), "output")
        if variable.axes or not is_one_of_many:
            variable = columns_as_variable(table, columns, (), fills, "output")
        return replace(variable, values=variable.values[0])
    first = table.header[0]
    axis, taken = _dated(table) or (axis_of(first, table.text(first), table.units(first)), [first])
    if axis is None:
        raise table.source.error(
            f"one run's table must have one row of values, or start with a column of times or "
            f'distances that do not repeat. "{first}" is not one.'
        )
    variable, order = (
        columns_as_variable(table, columns, taken, fills, "output"),
        np.argsort(axis.values),
    )
    axis, values, names = axis.take(order), variable.values[order].T, variable.columns
    units = variable.column_units or ("",) * len(names)
    if len(names) == 1:
        return replace(
            variable,
            name=names[0],
            label=names[0],
            units=units[0],
            values=values[0],
            axes=(axis,),
            names=(),
            column_units=(),
            filing=Filing({first: len(order)}, [first], {first: order}),
        )
    series = Series(names, axis)
    by_value = tuple(np.repeat(variable.column_units, len(order)).tolist())
    return replace(
        variable,
        values=values.ravel(),
        axes=(),
        names=series.names,
        series=series,
        column_units=by_value,
    )


def _dated(table: Table) -> tuple[Axis, list[str]] | None:
    """The axis of a table whose columns give each row a date of its own, and those columns."""
    plain = replace(table.lower_cased(), seen=set())
    dates = dates_in(plain, columns[0]) if len(columns := time_columns(plain)) == 1 else {}
    if len({*dates.values()}) < len(table):
        return None
    taken = [
        name for name, own in zip(table.header, plain.header, strict=True) if own in plain.seen
    ]
    return Axis.of_dates("time", list(dates.values())), taken


def _assignments(text: str) -> list[tuple[str, str]]:
    """Each name and value. A name that several groups or sections have is put after its group's."""
    parts, found = ["", *re.split(r"(?m)^\s*[&\[]([A-Za-z_][\w.]*)", _TEXT_VALUE.sub("", text))], []
    for group, body in zip(parts[::2], parts[1::2], strict=True):
        for name, listed in _ASSIGNMENT.findall(body):
            values = listed.replace(",", " ").split()
            found += [
                (group, f"{name}({n})" if values[1:] else name, value)
                for n, value in enumerate(values, 1)
            ]
    counts = Counter(name for _, name, _ in found)
    return [
        (f"{group}.{name}" if group and counts[name] > 1 else name, value)
        for group, name, value in found
    ]


def _one_row(source: Source, pairs: list[tuple[str, str]]) -> Table:
    names, values = zip(*pairs, strict=True)
    return table_of(source, [(1, list(names)), (1, list(values))])
