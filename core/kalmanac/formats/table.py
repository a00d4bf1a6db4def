"""Tables with a header. Cells are kept as text until needed, so errors can name their line."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.formats.fill_values import blank_fill_values
from kalmanac.formats.source import Source
from kalmanac.formats.table_parsing import Records, is_numeric, read_cells
from kalmanac.messages import KalmanacError, listing, suggest

RUN_NAMES = (
    "run",
    "id",
    "run_id",
    "member",
    "realization",
    "realisation",
    "ensemble",
    "sample",
    "real_name",
    "real",
    "ens",
    "number",
    "runid",
)
"""What a column or dimension that counts the runs is usually called."""

# Other usual names for the columns of an observation table, PEST's among them
_SYNONYMS = {
    "longitude": "lon",
    "latitude": "lat",
    "obsnme": "name",
    "obsval": "value",
    "obgnme": "group",
}
_SYNONYMS |= dict.fromkeys(("std", "stdev", "sigma", "error", "standard_deviation"), "sd")
_SYNONYMS |= {"var": "variance", "percentage": "percent", "sd_percent": "percent"}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "–", "—", "?", "."}


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a table file, as text.

    Attributes:
        source: The file that the table was read from.
        header: The columns' names.
        rows: The cells of each row, without surrounding spaces.
        lines: The line number in the file of each row.
    """

    source: Source
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, problem: str, row: int, column: str | None = None) -> KalmanacError:
        """Return an error that names the file, the line of `row`, any `column` and `problem`."""
        place = f"line {self.lines[row]}" + ("" if column is None else f', column "{column}"')
        return self.source.error(problem, place)

    def has(self, column: str) -> bool:
        """Return whether the table has this column, ignoring differences in case and spacing."""
        return folded(column) in self._alike

    def text(self, column: str) -> list[str]:
        """Return a column's cells. Raises `KalmanacError` if the column is absent or repeated."""
        if not self.has(column):
            advice = suggest(column, filter(None, self.header))
            raise self.source.error(f'there is no column "{column}". {advice}')
        first, *others = self._positions.get(column) or self._alike[folded(column)]
        if others and column:
            raise self.source.error(
                f'columns {first + 1} and {others[0] + 1} are both called "{column}". Rename one.'
            )
        return [row[first] for row in self.rows]

    def numbers(self, column: str) -> Floats:
        """Return a column's values (rows,), with NaN for missing cells and fill values."""
        cells = self.text(column)
        values = [as_number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise self.error(
                f'"{cells[row]}" is not a number. Correct it, or leave the column out.', row, column
            )
        numbers = np.array(values, dtype=float)
        if len(numbers) > 2:
            blank_fill_values(numbers)
        return numbers

    def matrix(self, columns: Sequence[str]) -> Floats:
        """Return the values (rows, columns) of the named columns, with NaN where one is missing."""
        if not columns:
            raise self.source.error('it has no column of numbers to use. Check the key "columns".')
        values = np.column_stack([self.numbers(column) for column in columns])
        if repeated := [name for name, count in Counter(columns).items() if count > 1]:
            raise self.source.error(f'"columns" lists "{repeated[0]}" twice. List it once.')
        return values

    def finite(self, columns: Sequence[str]) -> Floats:
        """Like `matrix`, but raise `KalmanacError` if any value is missing or infinite."""
        values = self.matrix(columns)
        for name, column in zip(columns, values.T, strict=True):
            problem = "a finite number is needed, not a blank or NaN. Give one, or delete the line."
            self.refuse(~np.isfinite(column), problem, name)
        return values

    def refuse(self, bad: Mask, problem: str, column: str | None = None) -> None:
        """Raise an error at the first row that the mask `bad` marks, if any. See `error`."""
        if bad.any():
            raise self.error(problem, int(bad.argmax()), column)

    def lower_cased(self) -> "Table":
        """Return the table with standard column names, so that "Std" becomes "sd", for example."""
        names = map(folded, self.header)
        return replace(self, header=tuple(_SYNONYMS.get(name, name) for name in names))

    def without_suffix(self, column: str, suffix: str) -> "Table":
        """Return the table with `suffix`, such as "%", removed from the cells of `column`.

        Decimal commas in that column become points, since the suffix hid them from the parser.
        """
        at = self.header.index(column)
        return replace(
            self,
            rows=[
                [*row[:at], row[at].removesuffix(suffix).strip().replace(",", "."), *row[at + 1 :]]
                for row in self.rows
            ],
        )

    def take(self, chosen: Mask) -> "Table":
        """Return the table with only the rows that the mask `chosen` marks."""
        rows = np.flatnonzero(chosen)
        return replace(
            self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows]
        )

    def ids(self, column: str) -> tuple[str, ...]:
        """Return a column as normalised run ids, which must be neither blank nor repeated."""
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
        """Choose the columns to read when the study file lists none.

        Args:
            taken: Columns that already have another use, such as the id.
            warnings: A list to which reports of the columns left out are appended.

        Returns:
            The names of the remaining columns that hold numbers, apart from any that number the
            runs.
        """
        kept, left_out = list[str](), dict[str, list[str]]()
        skipped = {folded(name) for name in taken if name and name not in self.header}
        for position, name in enumerate(self.header):
            if name in taken or (name and folded(name) in skipped):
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

    @cached_property
    def _alike(self) -> dict[str, list[int]]:
        alike: dict[str, list[int]] = {}
        for name, positions in self._positions.items():
            alike.setdefault(folded(name), []).extend(positions)
        return alike


def read_table(source: Source, expected_rows: int | None = None) -> Table:
    """Read a table with one line of column names, skipping any title above it.

    Args:
        source: A delimited text file, a workbook or a NumPy file.
        expected_rows: The number of runs, if rows are matched to runs by order. Lines of empty
            cells are normally dropped as a spreadsheet's padding. They are kept if the table then
            has exactly this many rows, because that is how pandas writes a failed run.

    Raises:
        KalmanacError: If the file is not a table, has no rows, or has a row of the wrong length.
    """
    if source.is_netcdf:
        raise source.error("this is NetCDF, but a table is needed here. Give a CSV file.")
    records = _from_header(read_cells(source))
    if len(records) - 1 != expected_rows:
        records = [(line, cells) for line, cells in records if any(cells)]
    if len(records) < 2:
        raise source.error("the table has no rows. Give a line of names, then lines of values.")
    (_, header), *body = records
    if (
        all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body)
        and len(header) > 1
        and source.read(1) == b'"'
    ):
        # R leaves the column of row names without a heading.
        header = ["", *header]
    while (
        len(header) > 1
        and not header[-1]
        and not any(any(cells[len(header) - 1 :]) for _, cells in body)
    ):
        header.pop()
    for line, cells in body:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise source.error(
                f"the number of cells is {len(cells)}, but the header has {len(header)}. "
                "Give every line one cell per column.",
                f"line {line}",
            )
    return Table(source, tuple(header), [cells for _, cells in body], [line for line, _ in body])


def as_number(cell: str) -> float | None:
    """Parse a cell as a number, giving NaN if it is marked as missing and None if it is text."""
    try:
        # Python reads "1_2" as twelve, but in a table it is a label.
        return None if "_" in cell else float(cell)
    except ValueError:
        if not is_numeric(cell):
            return np.nan if cell.lower() in _MISSING else None
    # Also accept a typeset minus, grouped digits, and Fortran's 1.0D-3 and 1.0-103.
    text = re.sub(r"(?<=\d)[\s'](?=\d{3}\b)", "", cell.replace("−", "-"))
    try:
        return float(
            re.sub(
                r"[dD]|(?<=\.\d)\d*\b(?=[-+]\d{3}$)", lambda found: found[0].strip("dD") + "e", text
            )
        )
    except ValueError:
        return None


def folded(name: str) -> str:
    """Return a name in lower case with underscores for spaces, for inexact matching."""
    return "_".join(name.casefold().split())


def run_id(text: str) -> str:
    """Normalise a run id, so that 7, 007, 7.0 and 7.0e+00 all become "7"."""
    if re.fullmatch(r"-?\d{1,18}", text):
        return str(int(text))
    is_float = re.fullmatch(r"-?\d+\.\d*([eE][-+]\d\d)?", text)
    return str(int(float(text))) if is_float and float(text).is_integer() else text


def _from_header(records: Records) -> Records:
    """Drop the title lines, which fill too few cells to be the names of the columns below them."""
    filled = [(index, cells) for index, (_, cells) in enumerate(records) if any(cells)]
    usual = Counter(len(cells) for _, cells in filled[len(filled) // 2 :]).most_common(1)
    is_data = (
        len(cells) == usual[0][0] and sum(map(bool, cells)) > 1 and any(map(is_numeric, cells))
        for _, cells in filled
    )
    first = next((index for index, found in enumerate(is_data) if found), 0)
    if not filled:
        return []
    width = sum(map(bool, filled[first][1]))
    named = [
        index
        for index, cells in filled[:first]
        if sum(map(bool, cells)) >= max(width - 1, min(width, 2))
    ]
    exact = [index for index in named if len(records[index][1]) == len(filled[first][1])]
    return records[(exact or named[-1:] or [filled[0][0]])[0] :]


def _why_not_data(name: str, filled: list[str]) -> str:
    """Return why a column with these non-missing cells is left out, or "" if it is kept."""
    numbers = [number for number in map(as_number, filled) if number is not None]
    if not name:
        return "that have no name"
    # A mostly numeric column is kept, so that a typing mistake in it is reported.
    if 2 * len(numbers) < len(filled):
        return "that hold text"
    if not np.isfinite(numbers).any():
        return "that are empty"
    counts_runs = len(set(filled)) == len(filled) and all(n.is_integer() for n in numbers)
    if folded(name) in RUN_NAMES and counts_runs:
        return 'that number the runs (to join on one, set "id" in [parameters])'
    return ""
