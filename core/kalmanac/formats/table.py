"""Tables with a header. Cells are kept as text until needed, so errors can name their line."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.formats.source import Source
from kalmanac.formats.table_parsing import is_numeric
from kalmanac.messages import KalmanacError, listing, suggest
from kalmanac.study.units import is_unit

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
NOT_FINITE = "a finite number is needed, not a blank or NaN. Give one, or delete the line."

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
# These count only where the table has no column of the standard name.
_FALLBACKS = {"long": "lon", "lng": "lon", "easting": "x", "northing": "y", "unit": "units"}
_FALLBACKS |= dict.fromkeys(("uncertainty", "err", "stddev", "std_dev"), "sd")
_WITH_UNITS = re.compile(r"(.+?)\s*(?:\((.+)\)|\[(.+)\])")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—", "?", "."}


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a table file, as text.

    Attributes:
        source: The file that the table was read from.
        header: The columns' names.
        rows: The cells of each row, without surrounding spaces.
        lines: The line number in the file of each row.
        stated_units: The units of some columns, from a row of units.
        row_noun: What `lines` count, in messages.
        former_names: What the file calls the columns that have been renamed, for messages.
        seen: The columns that have been read so far, from this table or any part of it.
    """

    source: Source
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    stated_units: Mapping[str, str] = field(default_factory=dict)
    row_noun: str = "line"
    seen: set[str] = field(default_factory=set)
    former_names: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, problem: str, row: int, column: str | None = None) -> KalmanacError:
        """Return an error that names the file, the line of `row`, any `column` and `problem`."""
        place = f"{self.row_noun} {self.lines[row]}" + (
            "" if column is None else f', column "{self.former_names.get(column, column)}"'
        )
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
        self.seen.add(self.header[first])
        return [row[first] for row in self.rows]

    def filled(self, column: str, defaults: list[str]) -> list[str]:
        """Return the cells of an optional column, using `defaults` where it is blank or absent."""
        if column not in self.header:
            return defaults
        return [cell or default for cell, default in zip(self.text(column), defaults, strict=True)]

    def units(self, column: str) -> str:
        """Return the units under a column's name or in brackets after it, or else ""."""
        name = self.header[(self._positions.get(column) or self._alike[folded(column)])[0]]
        return self.stated_units.get(name) or _name_and_units(name)[1]

    def numbers(self, column: str) -> Floats:
        """Return a column's values (rows,), with NaN for missing cells."""
        cells = self.text(column)
        values = [as_number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise self.error(
                f'"{cells[row]}" is not a number. Correct it, or leave the column out.', row, column
            )
        return np.array(values, dtype=float)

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
            self.refuse(~np.isfinite(column), NOT_FINITE, name)
        return values

    def refuse(self, bad: Mask, problem: str, column: str | None = None) -> None:
        """Raise an error at the first row that the mask `bad` marks, if any. See `error`."""
        if bad.any():
            raise self.error(problem, int(bad.argmax()), column)

    def lower_cased(self) -> "Table":
        """Return the table with standard column names, so that "Std (m)" becomes "sd", in m."""
        names, units = [], {}
        for column in self.header:
            name, stated = _name_and_units(column)
            # After a standard name, brackets hold units even if they are not known ones.
            if (found := _WITH_UNITS.fullmatch(name)) and _is_standard(found[1]):
                name, stated = found[1], (found[2] or found[3]).strip()
                stated = (
                    ""
                    if stated.upper() in ("UTC", "GMT", "WGS84", "WGS 84") or "yy" in stated.lower()
                    else stated
                )
            if suffixed := re.fullmatch(r"(?i)([xy][01]?|easting|northing)_(k?m)", name):
                name, stated = suffixed[1], suffixed[2].lower()
            names.append(_SYNONYMS.get(folded(name), folded(name)))
            units[len(names) - 1] = self.stated_units.get(column) or stated
        for index, name in enumerate(names):
            if _FALLBACKS.get(name, name) not in names:
                names[index] = _FALLBACKS[name]
        by_name = {names[index]: stated for index, stated in units.items() if stated}
        return replace(self, header=tuple(names), stated_units=by_name)

    def renamed(self, names: Mapping[str, str]) -> "Table":
        """Return the table with some columns' `names` replaced."""
        units = {names.get(name, name): stated for name, stated in self.stated_units.items()}
        header = tuple(names.get(name, name) for name in self.header)
        former = {**self.former_names, **{new: old for old, new in names.items()}}
        return replace(self, header=header, stated_units=units, former_names=former)

    def column_for(self, name: str) -> str | None:
        """Return the column of a `lower_cased` table that stands for the coordinate `name`."""
        plain = folded(name)
        ways = (plain, _SYNONYMS.get(plain), _FALLBACKS.get(plain))
        return next((way for way in ways if way in self.header), None)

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
        return self.reordered(np.flatnonzero(chosen))

    def reordered(self, rows: Indices) -> "Table":
        """Return the table with the rows at these indices."""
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
        left_out = self.left_out_columns(taken)
        warnings += [f"{self.source.name}: {note}" for note in self.notes_on(left_out)]
        return tuple(name for name in self.columns_but(taken) if name and name not in left_out)

    def columns_but(self, taken: Collection[str | None]) -> list[str]:
        """Return the header without the columns that are `taken`, however those are spelt."""
        skipped = {folded(name) for name in taken if name and name not in self.header}
        return [name for name in self.header if name not in taken and folded(name) not in skipped]

    def left_out_columns(self, taken: Collection[str | None]) -> dict[str, str]:
        """Return why each column that is neither `taken` nor data is left out, by its name."""
        left_out, free = {}, {*self.columns_but(taken)}
        for position, name in enumerate(self.header):
            filled = [row[position] for row in self.rows if row[position].lower() not in _MISSING]
            if name in free and (reason := _why_not_data(name, filled)):
                left_out[name or f"number {position + 1}"] = reason
        return left_out

    @staticmethod
    def notes_on(left_out: Mapping[str, str]) -> list[str]:
        """Return a note for each reason among these `left_out_columns`."""
        return [
            f"left out columns {reason}: {listing([n for n in left_out if left_out[n] == reason])}."
            for reason in dict.fromkeys(left_out.values())
        ]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.header):
            positions.setdefault(name, []).append(position)
        return positions

    @cached_property
    def _alike(self) -> dict[str, list[int]]:
        alike, bare = dict[str, list[int]](), dict[str, list[int]]()
        for name, positions in self._positions.items():
            alike.setdefault(folded(name), []).extend(positions)
        for name, positions in self._positions.items():
            if found := _WITH_UNITS.fullmatch(name):
                bare.setdefault(folded(found[1]), []).extend(positions)
        return {name: positions for name, positions in bare.items() if len(positions) == 1} | alike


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


def without_units(name: str) -> str:
    """Return a column's name without any units after it, so "speed (m/yr)" becomes "speed"."""
    return _name_and_units(name)[0]


def report_unused_columns(table: Table, warnings: list[str], known: Collection[str] = ()) -> None:
    """Name the columns that hold anything and have not been read, apart from the `known` ones."""
    unused = [
        f'"{name}"' if name else f"number {at + 1}"
        for at, name in enumerate(table.header)
        if name not in {*table.seen, *known} and any(row[at] for row in table.rows)
    ]
    if unused:
        warnings.append(f"{table.source.name}: these columns are not used: {listing(unused, 20)}.")


def with_column(table: Table, name: str, cell: str) -> Table:
    """The table with one more column, whose cells are all the same."""
    width = len(table.header)
    return replace(
        table, header=(*table.header, name), rows=[[*row[:width], cell] for row in table.rows]
    )


def _is_standard(name: str) -> bool:
    plain = folded(name)
    is_time = re.fullmatch(r"(date|time|year|start|end|stamp|[_/])+", plain)
    return bool(is_time) or plain in {*_SYNONYMS, *_SYNONYMS.values(), *_FALLBACKS, "x", "y"}


def _name_and_units(name: str) -> tuple[str, str]:
    found = _WITH_UNITS.fullmatch(name)
    units = (found[2] or found[3]).strip() if found else ""
    if found and (
        " since " in units or (not units.isdigit() and not is_numeric(units) and is_unit(units))
    ):
        return found[1], units
    return name, ""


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
