"""Splitting a table file into cells, whether it is delimited text, a workbook or NumPy arrays."""

import csv
import io
import re
import zipfile
from collections import Counter
from typing import IO

import numpy as np

from kalmanac.formats.source import Source
from kalmanac.messages import KalmanacError, listing

Records = list[tuple[int, list[str]]]
"""The line number and stripped cells of each line that is not blank."""

_COMMENT = re.compile(r"""\s*["']?(#(?!N/A)|%|!|//)\s*""")
_MOST_CELLS = 50_000_000


def read_cells(source: Source) -> Records:
    """Read the cells of a table file as text, with line numbers and without comment lines."""
    suffix, start = source.path.suffix.lower(), source.read(6)
    try:
        if start == b"\x93NUMPY":
            with source.path.open("rb") as file:
                return _from_arrays(source, {source.path.stem: _array(source, file)})
        if start.startswith(b"PK\x03\x04") or suffix in (".xlsx", ".npz"):
            with source.archive() as archive:
                if "[Content_Types].xml" in archive.namelist():
                    return _from_workbook(source)
                return _from_arrays(
                    source,
                    {
                        name.removesuffix(".npy"): _array(source, archive.open(name))
                        for name in archive.namelist()
                    },
                )
    except KalmanacError:
        raise
    except (ValueError, KeyError, OSError, EOFError, SyntaxError, zipfile.BadZipFile):
        raise source.error(
            "this is damaged, or no workbook or array of numbers. Save it again, as xlsx or CSV."
        ) from None
    return _from_text(source)


def is_numeric(cell: str) -> bool:
    """Return whether a cell looks like a number, whichever decimal mark the file uses."""
    return bool(re.fullmatch(r"[-+−]?[\d.,'\s]*\d[\d.,]*([eEdD]?[-+−]?\d+)?", cell))


def _from_text(source: Source) -> Records:
    lines = io.StringIO(source.text().rstrip("\x1a"), newline=None).readlines()
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    comments = {
        n: line[found.end() :] for n, line in enumerate(lines) if (found := _COMMENT.match(line))
    }
    lines = [
        "\n" if n in comments or (declared and n == 0) else line for n, line in enumerate(lines)
    ]
    filled = [line for line in lines if line.strip()]
    delimiter = declared[1] if declared else _delimiter(filled[:30])
    records = _parse(source, lines, delimiter)
    if records and all(map(is_numeric, filter(None, records[0][1]))) and any(records[0][1]):
        # NumPy's savetxt and many models write the header as the last comment above the data.
        above = [n for n in comments if n < records[0][0]]
        for _, cells in _parse(source, [comments[above[-1]]] if above else [], delimiter):
            if len(cells) == len(records[0][1]):
                records.insert(0, (above[-1] + 1, cells))
    return _with_decimal_points(source, records, delimiter)


def _parse(source: Source, lines: list[str], delimiter: str) -> Records:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        records = [
            (reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in cells])
            for cells in reader
        ]
    except csv.Error:
        problem = "this cannot be read as a table. Look for a quote that is never closed."
        raise source.error(problem, f"line {reader.line_num}") from None
    return [(line, cells) for line, cells in records if lines[line - 1].strip()]


def _delimiter(lines: list[str]) -> str:
    """Choose the separator that most consistently splits the lines into equally many cells."""
    unquoted = ["q".join(line.split('"')[::2]) for line in lines]
    best, best_share = ",", 0.0
    for delimiter in "\t;|, ":
        rows = [line.split() if delimiter == " " else line.split(delimiter) for line in unquoted]
        width, count = Counter(map(len, rows[len(rows) // 3 :] or [[]])).most_common(1)[0]
        has_header = any(
            width - 1 <= len(row) > 1 and not all(is_numeric(cell.strip()) for cell in row)
            for row in rows
        )
        # Spaces also fall inside names, so they count only where nothing else splits the lines.
        share = count / max(1, len(rows) - len(rows) // 3) * (1 if has_header else 0.5)
        if width > 1 and share > best_share and not (delimiter == " " and best_share > 0.5):
            best, best_share = delimiter, share
    return best


def _with_decimal_points(source: Source, records: Records, delimiter: str) -> Records:
    """Rewrite numbers with a decimal point and no grouping, or raise if a comma is ambiguous."""
    odd = [
        (line, cell)
        for line, cells in records
        for cell in cells
        if "," in cell and is_numeric(cell)
    ]
    if not odd:
        return records
    dotted = [
        (line, cell)
        for line, cells in records
        for cell in cells
        if "." in cell and is_numeric(cell)
    ]

    def may_group(cell: str, mark: str, other: str) -> bool:
        return bool(re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?", cell))

    comma_is_decimal = not all(may_group(cell, ",", ".") for _, cell in odd)
    dot_is_decimal = not all(may_group(cell, ".", ",") for _, cell in dotted)
    if comma_is_decimal == dot_is_decimal and (dot_is_decimal or dotted or delimiter != ";"):
        line, cell = odd[0]
        problem = (
            f'the comma in "{cell}" could mark decimals or thousands. Write numbers with one kind '
            "of decimal mark and no grouping."
        )
        raise source.error(problem, f"line {line}")
    marks = str.maketrans({",": None} if dot_is_decimal else {".": None, ",": "."})
    return [
        (line, [cell.translate(marks) if is_numeric(cell) else cell for cell in cells])
        for line, cells in records
    ]


def _from_workbook(source: Source) -> Records:
    from openpyxl import load_workbook

    with source.path.open("rb") as file:
        sheets = {}
        for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            source.require_size((sheet.max_row or 0) * (sheet.max_column or 0), _MOST_CELLS)
            rows = enumerate(sheet.iter_rows(values_only=True), 1)
            records = [
                (line, ["" if cell is None else str(cell).strip() for cell in row])
                for line, row in rows
            ]
            records = [
                (line, cells) for line, cells in records if cells and not _COMMENT.match(cells[0])
            ]
            if any(is_numeric(cell) for _, cells in records for cell in cells):
                sheets[sheet.title] = records
    if len(sheets) != 1:
        raise source.error(
            f"one sheet must hold numbers, not {len(sheets)} ({listing(list(sheets))}). Save each "
            "table in a file of its own."
        )
    (records,) = sheets.values()
    width = max(len(cells) for _, cells in records)
    return _with_decimal_points(
        source, [(line, cells + [""] * (width - len(cells))) for line, cells in records], ""
    )


def _array(source: Source, file: IO[bytes]) -> np.ndarray:
    version = np.lib.format.read_magic(file)
    header = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, kind = header(file)
    source.require_size(np.prod(shape, dtype=float) * max(1, kind.itemsize / 8), _MOST_CELLS)
    if kind.hasobject:
        raise source.error(
            "it holds pickled Python objects, which are never loaded. Save plain numbers."
        )
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _from_arrays(source: Source, arrays: dict[str, np.ndarray]) -> Records:
    """Make a column of each vector or record field, and columns "name_1", … of each matrix."""
    columns: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        if array.dtype.names:
            columns |= {field: array[field] for field in array.dtype.names}
        elif array.ndim == 2:
            columns |= {f"{name}_{index + 1}": column for index, column in enumerate(array.T)}
        else:
            columns[name] = array
    if (
        len({column.shape for column in columns.values()}) != 1
        or next(iter(columns.values())).ndim != 1
    ):
        raise source.error(
            "every array must be a list or matrix with one row per run. For maps, use NetCDF."
        )
    rows = zip(*(column.astype(str).tolist() for column in columns.values()), strict=True)
    return [(0, list(columns)), *((line, list(row)) for line, row in enumerate(rows, 1))]
