"""Delimited text tables. Cells stay text until asked for, so errors can name their line."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.problems import KalmanacError, listing, suggest
from kalmanac.study.readers.files import Source

RUN_NAMES = ("run", "id", "run_id", "member", "realization", "realisation", "ensemble", "sample")
"""What a column or dimension that counts the runs is usually called."""

_SYNONYMS = {"longitude": "lon", "latitude": "lat"}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of stripped cells under a header, with the line of the file that each came from."""

    source: Source
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, problem: str, row: int, column: str | None = None) -> KalmanacError:
        place = f"line {self.lines[row]}" + ("" if column is None else f', column "{column}"')
        return self.source.error(problem, place)

    def text(self, column: str) -> list[str]:
        if column not in self._positions:
            mend = suggest(column, filter(None, self.header))
            raise self.source.error(f'there is no column "{column}". {mend}')
        first, *others = self._positions[column]
        if others and column:
            raise self.source.error(
                f'columns {first + 1} and {others[0] + 1} are both called "{column}". Rename one.'
            )
        return [row[first] for row in self.rows]

    def numbers(self, column: str) -> Floats:
        """A column's values, with NaN where one is missing."""
        cells = self.text(column)
        values = [as_number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise self.error(
                f'"{cells[row]}" is not a number. Correct it, or leave the column out.', row, column
            )
        return np.array(values, dtype=float)

    def matrix(self, columns: Sequence[str]) -> Floats:
        """Values (rows, columns)."""
        if not columns:
            raise self.source.error('it has no column of numbers to use. Check the key "columns".')
        values = np.column_stack([self.numbers(column) for column in columns])
        if repeated := [name for name, count in Counter(columns).items() if count > 1]:
            raise self.source.error(f'"columns" lists "{repeated[0]}" twice. List it once.')
        return values

    def finite(self, columns: Sequence[str]) -> Floats:
        values = self.matrix(columns)
        for name, column in zip(columns, values.T, strict=True):
            problem = "a finite number is needed, not a blank or NaN. Give one, or delete the line."
            self.refuse(~np.isfinite(column), problem, name)
        return values

    def refuse(self, bad: Mask, problem: str, column: str | None = None) -> None:
        if bad.any():
            raise self.error(problem, int(bad.argmax()), column)

    def lower_cased(self) -> "Table":
        """With the header in the form in which our own column names are looked up."""
        names = (name.lower() for name in self.header)
        return replace(self, header=tuple(_SYNONYMS.get(name, name) for name in names))

    def take(self, chosen: Mask) -> "Table":
        rows = np.flatnonzero(chosen)
        return replace(
            self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows]
        )

    def ids(self, column: str) -> tuple[str, ...]:
        rows: dict[str, int] = {}
        for row, cell in enumerate(self.text(column)):
            if not cell:
                raise self.error("the run has no id. Give it one.", row, column)
            if (first := rows.setdefault(run_id(cell), row)) != row:
                raise self.error(
                    f'the id "{cell}" is also on line {self.lines[first]}. Give each run its own.',
                    row,
                    column,
                )
        return tuple(rows)

    def data_columns(self, taken: Collection[str | None], warnings: list[str]) -> tuple[str, ...]:
        """The columns to use when none are listed: the named, numeric ones not already `taken`."""
        kept, left_out = list[str](), dict[str, list[str]]()
        for position, name in enumerate(self.header):
            if name in taken:
                continue
            filled = [row[position] for row in self.rows if row[position].lower() not in _MISSING]
            if reason := _why_not_data(name, filled):
                left_out.setdefault(reason, []).append(name or f"number {position + 1}")
            else:
                kept.append(name)
        for reason, names in left_out.items():
            warnings.append(f"{self.source.name}: left out columns {reason}: {listing(names)}.")
        return tuple(kept)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.header):
            positions.setdefault(name, []).append(position)
        return positions


def read_table(source: Source, expected_rows: int | None = None) -> Table:
    """A table separated by commas, tabs, semicolons or spaces, under one line of names.

    A line of empty cells is a spreadsheet's padding, unless such lines make up `expected_rows`
    exactly: that is how pandas writes a run that failed.
    """
    if source.is_netcdf:
        raise source.error("this is NetCDF, but a table is needed here. Give a CSV file.")
    records = _records(source)
    if len(records) - 1 != expected_rows or not any(records[0][1]):
        records = [(line, cells) for line, cells in records if any(cells)]
    if len(records) < 2:
        raise source.error("the table has no rows. Give a line of names, then lines of values.")
    (_, header), *body = records
    for line, cells in body:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise source.error(
                f"the number of cells is {len(cells)}, but the header has {len(header)}. "
                "Give every line one cell per column.",
                f"line {line}",
            )
    return Table(source, tuple(header), [cells for _, cells in body], [line for line, _ in body])


def as_number(cell: str) -> float | None:
    """NaN for a cell marked as missing, and None for text."""
    try:
        # Python reads "1_2" as twelve, but in a table it is a label.
        return None if "_" in cell else float(cell)
    except ValueError:
        return np.nan if cell.lower() in _MISSING else None


def run_id(text: str) -> str:
    """An id in the form in which it is compared: many writers turn 7 into 7.0."""
    whole, _, fraction = text.partition(".")
    return whole if whole.lstrip("-").isdigit() and not fraction.strip("0") else text


def _records(source: Source) -> list[tuple[int, list[str]]]:
    """The line number and cells of each line that is not blank."""
    lines = io.StringIO(source.text(), newline=None).readlines()
    delimiter = _delimiter([line for line in lines if line.strip()][:20])
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        records = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        problem = "this cannot be read as a table. Look for a quote that is never closed."
        raise source.error(problem, f"line {reader.line_num}") from None
    return [(line, cells) for line, cells in records if lines[line - 1].strip()]


def _delimiter(lines: list[str]) -> str:
    """The separator that splits the header and, for choice, gives every line as many cells."""
    widths = {
        delimiter: [len(_split(line, delimiter)) for line in lines] or [1] for delimiter in "\t;,"
    }
    splitting = [delimiter for delimiter, counts in widths.items() if counts[0] > 1]
    if splitting:
        return max(splitting, key=lambda d: widths[d].count(widths[d][0]))
    # A lone column may have spaces in its name.
    return " " if any(len(line.split()) > 1 for line in lines[1:]) else ","


def _split(line: str, delimiter: str) -> list[str]:
    unquoted = "".join(line.split('"')[::2])
    return unquoted.split(delimiter)


def _why_not_data(name: str, filled: list[str]) -> str:
    numbers = [number for number in map(as_number, filled) if number is not None]
    if not name:
        return "that have no name"
    # A column of numbers with a slip in it is kept, so that the slip is pointed out.
    if 2 * len(numbers) < len(filled):
        return "that hold text"
    if not np.isfinite(numbers).any():
        return "that are empty"
    counts_runs = len(set(filled)) == len(filled) and all(n.is_integer() for n in numbers)
    if name.lower() in RUN_NAMES and counts_runs:
        return 'that number the runs (to join on one, set "id" in [parameters])'
    return ""
