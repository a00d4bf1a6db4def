"""Guessing which tables hold parameters, outputs and observations, and how their runs join."""

import re
from pathlib import Path
from typing import Any

from kalmanac.formats.netcdf import Contents
from kalmanac.formats.table import RUN_NAMES, Table, folded
from kalmanac.loading.guess.corrections import Corrections, Guess
from kalmanac.loading.observations.uncertainties import ERROR_COLUMNS, inequalities
from kalmanac.messages import KalmanacError, listing

_PARAMETER_FILE = re.compile(r"par(am|\b|s\b|_)|design|sample|input|theta|lhs|prior", re.IGNORECASE)


def is_observations(table: Table) -> bool:
    """Return whether a table has a "value" column, along with an error, a name or a place."""
    header = {*table.lower_cased().header}
    return "value" in header and bool(header & {*ERROR_COLUMNS, "name", "x", "lon"})


def parameter_table(
    tables: list[Table],
    ids: tuple[str, ...] | None,
    corrections: Corrections,
    guess: Guess,
    netcdf: dict[str, Contents],
) -> Table:
    """Choose the table that holds the parameters.

    The table that shares the most ids with the NetCDF runs is preferred, then one with a name such
    as "params" or "design", and then the one with the fewest columns.

    Args:
        tables: The tables that are not observations.
        ids: The ids of the NetCDF runs, if there are any.
        corrections: The user's choice of file, if any.
        guess: The guess in which reasons, options and choices are recorded.
        netcdf: The contents of the NetCDF files, which are listed in the error if `tables` is
            empty.
    """

    def likelihood(table: Table) -> tuple[int, bool, int]:
        shared = max(
            (len({*table.ids(name)} & {*(ids or ())}) for name in _id_columns(table)), default=0
        )
        return (
            shared,
            bool(_PARAMETER_FILE.search(Path(table.source.name).name)),
            -len(table.header),
        )

    if not tables:
        held = "; ".join(f"{file} holds {found.summary}" for file, found in netcdf.items())
        raise KalmanacError(
            (
                "A table of parameters, with one row per run, is missing. Add it, with every "
                f"run's output. {held}"
            ).strip()
        )
    guess.options["parameters_file"] = [table.source.name for table in tables]
    table = next((t for t in tables if t.source.name == corrections.parameters_file), None) or max(
        tables, key=likelihood
    )
    guess.chosen["parameters_file"] = table.source.name
    guess.reasons.append(f"{table.source.name} is taken for the parameters.")
    return table


def id_column(
    parameters: Table,
    others: list[Table],
    ids: tuple[str, ...] | None,
    has_netcdf: bool,
    corrections: Corrections,
    guess: Guess,
) -> str:
    """Choose the column that joins the parameters to the outputs.

    Args:
        parameters: The parameter table.
        others: The tables that may hold outputs.
        ids: The ids of the NetCDF runs, if there are any.
        has_netcdf: Whether any NetCDF file holds runs.
        corrections: The user's choice of column, if any.
        guess: The guess in which reasons, options and choices are recorded.

    Returns:
        The column's name, or "" if the runs are joined by their order.
    """
    guess.options["id"] = ["", *filter(None, parameters.header)]
    can_join = [
        name
        for name in _id_columns(parameters)
        if (ids if has_netcdf else all(other.has(name) for other in others))
    ]
    guess.chosen["id"] = name = (
        next(iter(can_join), "") if corrections.id is None else corrections.id
    )
    guess.reasons.append(
        f'Runs are joined on "{name}".' if name else "Runs are joined by their order."
    )
    return name


def table_outputs(
    parameters: Table,
    tables: list[Table],
    id_name: str,
    seen: list[str],
    has_netcdf: bool,
    guess: Guess,
) -> list[dict[str, Any]]:
    """Choose the tables that hold outputs.

    Args:
        parameters: The parameter table.
        tables: The tables that are not observations, including `parameters`.
        id_name: The id column, or "" if runs are joined by their order.
        seen: The observations' names. A prefix, as in "shot104.V4", suggests an output's name.
        has_netcdf: Whether outputs were found in NetCDF. If so, a table is kept only if it has the
            id column or, without one, the same number of rows as `parameters`.
        guess: The guess in which the reasons for leaving tables out are recorded.

    Returns:
        An [[outputs]] entry for each table kept.
    """
    prefixes = {name.rpartition(".")[0] for name in seen} - {""}
    kept = []
    for table in (table for table in tables if table is not parameters):
        repeats = {*table.data_columns([id_name], [])} & {*parameters.data_columns([id_name], [])}
        if len(repeats) > len(parameters.header) / 2 or (
            has_netcdf and not (table.has(id_name) if id_name else len(table) == len(parameters))
        ):
            guess.reasons.append(
                f"{table.source.name} is left out: it does not look like these runs' outputs."
            )
        else:
            kept.append(table)
    outputs = []
    for table in kept:
        stem = Path(table.source.name).stem
        # Observations may call a file "shot104" where its name only shares the number.
        fits = [
            p
            for p in sorted(prefixes)
            if p == stem or {*re.findall(r"\d+", p)} & {*re.findall(r"\d+", stem)}
        ]
        clashes = any(
            {*table.header} - {id_name} <= {*other.header} for other in kept if other is not table
        )
        outputs.append(
            {"file": table.source.name}
            | ({"name": fits[0] if fits else stem} if fits or clashes else {})
        )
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
    if corrections.columns is not None:
        columns = list(corrections.columns)
    elif holds_outputs:
        observed = [
            index for index, name in enumerate(columns) if folded(name) in map(folded, seen)
        ]
        columns = columns[: max(1, min(observed, default=len(columns) // 2))]
        guess.reasons.append(
            f"The first columns, {listing(columns)}, are taken for parameters and the rest for "
            "outputs."
        )
    guess.chosen["columns"] = columns
    return columns


def observation_table(table: Table, guess: Guess) -> dict[str, Any]:
    """Return the [[observations]] entry for a table.

    If its only weighted rows are PEST inequality constraints, they are used as measurements, and
    the reason is recorded in `guess`.
    """
    entry, table = {"file": table.source.name}, table.lower_cased()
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


def _id_columns(table: Table) -> list[str]:
    return [
        name
        for name in table.header
        if folded(name) in RUN_NAMES and len({*table.text(name)}) == len(table)
    ]
