"""Writing JSON and CSV that other programs can read safely."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def json_text(content: Mapping[str, Any]) -> str:
    """Format `content` as strict JSON, in which NaN and infinity become null."""
    return json.dumps(_finite_or_none(content), indent=2, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Format `rows` as CSV, with numbers at full precision.

    Text that a spreadsheet would run as a formula is prefixed with an apostrophe.

    >>> csv_text([["=1+1", -0.5]]).strip()
    "'=1+1,-0.5"
    """
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def _finite_or_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite_or_none(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite_or_none(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
