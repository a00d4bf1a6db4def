"""Guessing which tables hold outputs and observations, and which columns are parameters."""

import re
from pathlib import Path
from typing import Any

from kalmanac.formats.table import RUN_NAMES, Table, folded
from kalmanac.loading.guess.corrections import Corrections, Guess
from kalmanac.loading.guess.survey import Item
from kalmanac.loading.observations.uncertainties import ERROR_COLUMNS, inequalities
from kalmanac.messages import listing


def is_observations(item: Item) -> bool:
    """Return whether a table has a "value" column, along with an error, a name or a place.

    Without an error, one that lists the values of many runs holds their outputs.
    """
    header = _standard_header(item)
    if "value" not in header or header & {*ERROR_COLUMNS}:
        return "value" in header
    is_of_runs = header & {*RUN_NAMES} and item.is_long
    return not is_of_runs and bool(header & {"name", "station", "x", "lon", "time", "date"})


def observes_a_series(item: Item, items: list[Item]) -> bool:
    """Return whether a table has just a place, an error, and a column named after a series.

    A series is a column of a long table or of a run's own file, or a table of curves.
    """
    header, series = _standard_header(item), set[str]()
    if len(header) != 3 or not header & {*ERROR_COLUMNS}:
        return False
    for other in (one for one in items if one is not item and one.table):
        is_by_column = other.is_set or other.is_long
        series |= _standard_header(other) if is_by_column else {folded(Path(other.name).stem)}
    rest = header - {"time", "date", "x", *ERROR_COLUMNS}
    return bool(rest) and rest <= series - {*RUN_NAMES}


def _standard_header(item: Item) -> set[str]:
    return {*item.table.lower_cased().header} if item.table else set()


def table_outputs(
    parameters: Item,
    tables: list[Item],
    id_name: str,
    seen: list[str],
    has_fields: bool,
    guess: Guess,
) -> dict[Item, dict[str, Any]]:
    """Choose the tables, and the sets of one-run tables, that hold outputs.

    Args:
        parameters: The parameters' table or set of files.
        tables: The other tables that are not observations.
        id_name: The id column, or "" if runs are joined by their order.
        seen: The observations' names. A prefix, as in "shot104.V4", suggests an output's name.
        has_fields: Whether outputs were found in NetCDF or GeoTIFF.
        guess: The guess in which the reasons for leaving tables out are recorded.

    Returns:
        The [[outputs]] entry of each that is kept.
    """
    assert parameters.table is not None
    inputs = {*parameters.table.data_columns([id_name], [])}

    def has_the_runs(item: Item) -> bool:
        if item.is_set or item.table is None:
            return item.runs > parameters.runs / 2
        return item.table.has(id_name) if id_name else item.runs == parameters.runs

    # Where nothing else is an output, a table that misfits is kept, so that the misfit is reported.
    is_choosy, kept = has_fields or any(map(has_the_runs, tables)), {}
    for item, table in ((item, item.table) for item in tables if item.table):
        repeats = {*table.data_columns([id_name], [])} & inputs if item.header != "none" else ()
        is_unlike = len(repeats) > len(parameters.table.header) / 2 or (
            is_choosy and not has_the_runs(item)
        )
        is_unlike |= "param" in Path(item.name).name.lower()
        if is_unlike and item.picks.role is None:
            guess.reasons.append(
                f"{item.name} is left out: it does not look like these runs' outputs."
            )
        else:
            kept[item] = table
    prefixes, outputs = {name.rpartition(".")[0] for name in seen} - {""}, {}
    for item, table in kept.items():
        stem = re.sub(r"[_-]*\{id\}", "", Path(item.name).stem).strip("_-") or "output"
        # Observations may call a file "shot104" where its name only shares the number.
        fits = [
            p
            for p in sorted(prefixes)
            if p == stem or {*re.findall(r"\d+", p)} & {*re.findall(r"\d+", stem)}
        ]
        others = {one: other for one, other in kept.items() if one is not item}
        clashes = any({*table.header} - {id_name} <= {*other.header} for other in others.values())
        clashes |= item.is_set and any(one.is_set for one in others)
        outputs[item] = item.entry(guess, "outputs")
        outputs[item] |= {"name": fits[0] if fits else stem} if fits or clashes else {}
        if item.header == "none" or table.header[0] == "column_1":
            guess.reasons.append(f"{item.name} has no line of names, so its columns are numbered.")
    return outputs


def parameter_columns(
    table: Table,
    id_name: str,
    seen: list[str],
    holds_outputs: bool,
    corrections: Corrections,
    guess: Guess,
) -> list[str]:
    """Choose the columns of the parameter table that are parameters.

    Args:
        table: The parameter table.
        id_name: The id column, or "" if there is none.
        seen: The observations' names.
        holds_outputs: Whether the table must hold the outputs too. If so, the parameters are the
            columns before the first observed one, or else the first half of the columns.
        corrections: The user's choice of columns, if any.
        guess: The guess in which reasons, options and choices are recorded.

    Returns:
        The names of the parameters.
    """
    guess.options["columns"] = columns = list(table.data_columns([id_name], guess.reasons))
    if table.header[0] == "column_1":
        guess.reasons.append(
            f"{table.source.name} has no line of names, so its columns are numbered."
        )
    if corrections.columns is not None:
        columns = list(corrections.columns)
    elif holds_outputs:
        observed = [
            index for index, name in enumerate(columns) if folded(name) in map(folded, seen)
        ]
        columns = columns[: max(1, min(observed, default=len(columns) // 2))]
        taken = (
            "columns, {}, are taken for parameters"
            if columns[1:]
            else "column, {}, is taken for a parameter"
        )
        guess.reasons.append(
            f"The first {taken.format(listing(columns))} and the rest for outputs."
            + " If the outputs are in another file, add that." * (not observed)
        )
    guess.chosen["columns"] = columns
    return columns


def observation_table(item: Item, guess: Guess) -> dict[str, Any]:
    """Return the [[observations]] entry for a table.

    If its only weighted rows are PEST inequality constraints, they are used as measurements, and
    the reason is recorded in `guess`.
    """
    assert item.table is not None
    entry, table = item.entry(guess, "observations"), item.table.lower_cased()
    entry |= {} if item.picks.sd is None else {"sd": item.picks.sd}
    if (
        "weight" in table.header
        and (weighted := table.numbers("weight") > 0).any()
        and inequalities(table)[weighted].all()
    ):
        guess.reasons.append(
            f"{entry['file']} weights only inequality constraints, so they stand in as "
            "measurements."
        )
        return entry | {"inequalities": "as-measurements"}
    return entry
