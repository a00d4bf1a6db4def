"""Guessing which table holds the parameters, and how its runs join the outputs."""

import re
from contextlib import suppress
from pathlib import Path

from kalmanac.formats.file_per_run import matching
from kalmanac.formats.table import RUN_NAMES, Table, as_number, folded, run_id
from kalmanac.loading.guess.corrections import Corrections, Guess
from kalmanac.loading.guess.survey import Item
from kalmanac.messages import KalmanacError

_PARAMETER_FILE = re.compile(
    r"par(am|\b|s\b|_)|design|sample|input|theta|lhs|prior|namelist|\.nml|config|\.in$",
    re.IGNORECASE,
)


def parameter_item(
    tables: list[Item], fields: list[Item], seen: list[str], corrections: Corrections, guess: Guess
) -> Item | None:
    """Choose the table, or the set of files, that holds the parameters; None if runs have none.

    One with a name such as "params" is preferred among those that share most ids with the runs of
    the `fields`; then one that is not long; then one table over a set of files; then one that holds
    more than the outputs named in `seen`; and then the one with the fewest columns.
    """
    ids = {*(next((item.ids for item in fields if item.runs), None) or ())}

    def likelihood(item: Item) -> tuple[int, bool, bool, bool, bool, int]:
        assert item.table is not None
        columns = [] if item.is_set else _unique_columns(item.table)
        own = [
            item.ids or (),
            *(item.table.ids(name) for name in columns if folded(name) in RUN_NAMES),
        ]
        is_named = bool(_PARAMETER_FILE.search(Path(item.name).name))
        shared = max(len(ids & {*some}) for some in own) if is_named or not item.is_set else 0
        is_more = any(n not in seen and folded(n) not in RUN_NAMES for n in item.table.header)
        return shared, is_named, not item.is_long, not item.is_set, is_more, -len(item.table.header)

    possible = [item for item in tables if item.table and (len(item.table) == 1) == item.is_set]
    asked = [
        one
        for one in tables
        if one.picks.role == "parameters" or one.name == corrections.parameters_file
    ]
    if not (asked or (possible := [one for one in possible if one.picks.role is None])):
        if any(one.runs > 1 for one in fields) or any(t.picks.role == "outputs" for t in tables):
            guess.reasons.append(
                "No table of parameters was found, so the runs serve for forecasts and maps alone. "
                "To calibrate parameters, add a table with one row per run."
            )
            return None
        held = "; ".join(
            f"{one.name} holds {one.contents.summary}" for one in fields if one.contents
        )
        raise KalmanacError(
            "A table of parameters, with one row per run, is missing. Add it, with every run's "
            "output." + f" {held}." * bool(held)
        )
    item = asked[0] if asked else max(possible, key=likelihood)
    guess.options["parameters_file"] = list(dict.fromkeys(one.name for one in [*possible, item]))
    guess.chosen["parameters_file"] = item.name
    guess.reasons.append(f"{item.name} is taken for the parameters.")
    return item


def id_column(
    folder: Path, parameters: Item, others: list[Item], corrections: Corrections, guess: Guess
) -> str:
    """Choose the column that joins the parameters to the outputs, or "" to join them by order.

    A set of files whose names hold a column's text, as "member007.nc" does, gets a pattern to suit.

    Args:
        folder: The folder that the names are relative to.
        parameters: The parameters' table or set of files.
        others: The files that may hold outputs, with the likeliest first.
        corrections: The user's choice of column, if any.
        guess: The guess in which reasons, options and choices are recorded.
    """
    tables = [item.table for item in others if item.table and not item.is_set]
    table = tables[0] if parameters.is_set and tables else parameters.table
    assert table is not None
    unique = _unique_columns(table) if tables or not parameters.is_set else []
    usual = [name for name in unique if folded(name) in RUN_NAMES]
    labels = [name for name in unique if all(_is_a_label(cell) for cell in table.text(name))]
    with_runs = [item for item in others if item.is_set or item.contents]
    if with_runs and not parameters.is_set:
        first = with_runs[0]
        can_join = [
            name for name in usual if first.ids and not {*first.ids}.isdisjoint(table.ids(name))
        ]
        can_join += [name for name in labels if _ids_under(folder, first, table.ids(name))]
    else:
        texts = [name for name in labels if as_number(table.text(name)[0]) is None and tables]
        # A table of another length cannot be joined by order either, so it has no say.
        alike = [other for other in tables if len(other) == parameters.runs]
        can_join = [
            name
            for name in usual + texts
            if all(other.has(name) for other in alike)
            and (not tables or any(other.has(name) for other in tables))
        ]
    name = next(iter(can_join), "") if corrections.id is None else corrections.id
    for item in with_runs if name and table.has(name) and not parameters.is_set else ():
        if (pattern := _ids_under(folder, item, table.ids(name))) and pattern != item.name:
            guess.files[pattern] = guess.files.pop(item.name)
            item.name = pattern
    guess.options["id"], guess.chosen["id"] = (
        ["", *filter(None, table.header if tables or not parameters.is_set else ())],
        name,
    )
    by = "the ids in their files' names" if parameters.is_set and not tables else "their order"
    if "" in table.header and any("" in other.header for other in tables):
        by += ", unless their unnamed columns list them in different orders"
    guess.reasons.append(f'Runs are joined on "{name}".' if name else f"Runs are joined by {by}.")
    return name


def _ids_under(folder: Path, item: Item, ids: tuple[str, ...]) -> str | None:
    """The name or pattern under which every run of `item` has one of these ids, if there is one."""
    if item.ids and {*item.ids} <= {*ids}:
        return item.name
    first = item.sources[0].name
    for text in sorted((one for one in ids if item.is_set and one in first), key=len, reverse=True):
        with suppress(KalmanacError):
            found = {*matching(folder, pattern := first.replace(text, "{id}"))}
            if len(found & {*ids}) == item.runs:
                return pattern
    return None


def _is_a_label(cell: str) -> bool:
    return as_number(cell) is None or run_id(cell).isdigit()


def _unique_columns(table: Table) -> list[str]:
    named = [name for name in table.header if name and table.header.count(name) == 1]
    return [name for name in named if len({*map(run_id, table.text(name))} - {""}) == len(table)]
