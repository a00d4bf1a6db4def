"""Observations from the rows of a table."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.formats.fill_values import Fills, guess_note, suspects
from kalmanac.formats.source import Source
from kalmanac.formats.table import Table, as_number, folded, report_unused_columns, with_column
from kalmanac.formats.table_times import time_columns
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.loading.observations.by_name import look_up
from kalmanac.loading.observations.field_sheet import (
    SHEET_COLUMNS,
    model_variances,
    planned_lines,
    report_remarks,
    require_known_sheet,
    sheet_plans,
    without_missed_sites,
)
from kalmanac.loading.observations.locations import Located, Locator, joined, place_columns
from kalmanac.loading.observations.sheet_places import report_split_sites
from kalmanac.loading.observations.steps import heaviest_columns, outputs_holding
from kalmanac.loading.observations.times import key_time
from kalmanac.loading.observations.uncertainties import (
    ERROR_COLUMNS,
    measurements,
    read_covariance,
    stated_sd,
)
from kalmanac.loading.observations.working_units import in_working_units
from kalmanac.messages import left_out, listing, suggest
from kalmanac.study.data import Observations, Output
from kalmanac.study.settings import ObservationsSpec
from kalmanac.study.stations import by_station
from kalmanac.study.unit_text import unbracketed
from kalmanac.study.units import conversion, is_convertible


def observe_table(
    table: Table,
    spec: ObservationsSpec,
    outputs: Sequence[Output],
    allowed: list[Output],
    covariance: Source | None,
    warnings: list[str],
) -> Observations:
    """Make observations of a table that has standard column names; see `read_observations`."""
    require_known_sheet(table)
    report_remarks(whole := table, warnings)
    table = _with_keys(_with_values(table, allowed), spec, warnings)
    # The columns of one run's file are the outputs to a user, though they make one entry.
    stations = (
        table.text("output") if "output" in table.header and "name" not in table.header else []
    )
    if stations and all(one and one.is_series for one in look_up(stations, allowed)):
        table = table.renamed({"output": "name"})
    table = measurements(
        _without_fills(without_missed_sites(table, warnings), spec, warnings), spec, warnings
    )
    full = read_covariance(covariance, table) if covariance else None
    groups = _rows_by_output(table, outputs if spec.output is None else allowed, allowed)
    parts = [
        Locator(table.take(np.isin(np.arange(len(table)), rows)), spec, outputs, warnings).locate(
            fits
        )
        for fits, rows in groups
    ]
    if full is None and len(parts) > 1:
        # Observations of one output stay together, unless their errors tie them to others.
        table = table.reordered(np.concatenate([rows for _, rows in groups]))
        stops = np.cumsum([len(rows) for _, rows in groups])
        groups = [
            (fits, np.arange(stop - len(rows), stop))
            for (fits, rows), stop in zip(groups, stops, strict=True)
        ]
    found = joined(parts, [rows for _, rows in groups])
    if len(parts) > 1:
        report_split_sites(table, found.places, [outputs[i] for i in found.output], warnings)
    data = _observations(table, whole, spec, found, outputs, full, warnings)
    report_unused_columns(table, warnings, SHEET_COLUMNS * ("planned_x" in table.header))
    return data


def _with_values(table: Table, outputs: list[Output]) -> Table:
    """The table with a column "value", which may have been headed by its output's name instead."""
    if "value" in table.header:
        return table
    names = {folded(unbracketed(one.name, one.units)): one.name for one in outputs}
    for output in outputs:
        units = output.origin.column_units or (output.units,) * output.size
        for name, (values, _) in by_station(output).items():
            names[folded(unbracketed(name, units[values[0]]))] = name
    found = [column for column in table.header if folded(column) in names]
    if len(found) != 1 or "output" in table.header:
        raise table.source.error(
            f'there is no column "value", among {listing(table.header)}. Give that name to the '
            "column of measured values."
        )
    return with_column(table.renamed({found[0]: "value"}), "output", names[folded(found[0])])


def _with_keys(table: Table, spec: ObservationsSpec, warnings: list[str]) -> Table:
    """The table with the columns that the keys "sd" and "time" stand for."""
    has_errors = spec.covariance or not {*ERROR_COLUMNS}.isdisjoint(table.header)
    for key, column, is_stated, has_own in (
        ("sd", "sd", spec.sd is not None, has_errors),
        ("time", "time", key_time(table.source, spec), time_columns(table)),
    ):
        if is_stated and has_own:
            warnings.append(
                f'{table.source.name}: the key "{key}" is not used, as the table has its own.'
            )
        elif is_stated:
            table = with_column(table, column, str(getattr(spec, key)))
    return table


def _without_fills(table: Table, spec: ObservationsSpec, warnings: list[str]) -> Table:
    """Drop and report the rows whose value is a fill value."""
    values = np.array([as_number(cell) for cell in table.text("value")], dtype=float)
    was_given = np.isfinite(values)
    Fills(spec.missing, False).blank(values)
    # One column can hold quantities of every size, so a huge value alone is not suspect.
    for value in suspects(values) if spec.guess_missing and len(values) > 1 else ():
        if value < 0 or ("name" not in table.header and len(values) > 2):
            values[values == value] = np.nan
            warnings.append(f"{table.source.name}: " + guess_note(value, '"value"'))
    if "sd" in table.header and spec.missing is not None:
        values[[as_number(cell) == spec.missing for cell in table.text("sd")]] = np.nan
    if (is_fill := was_given & np.isnan(values)).all():
        raise table.source.error("every value is marked as missing, so nothing is observed.")
    if is_fill.any():
        lines = [f"{table.row_noun} {line}" for line in np.array(table.lines)[is_fill]]
        warnings.append(left_out(table.source.name, lines, "with a fill value", "observation"))
    return table.take(~is_fill)


def _rows_by_output(
    table: Table, named: Sequence[Output], allowed: list[Output]
) -> list[tuple[list[Output], Indices]]:
    """The rows in groups, each with the outputs that it may observe."""
    bare = [folded(unbracketed(output.name, output.units)) for output in named]
    known = {name: one for name, one in zip(bare, named, strict=True) if bare.count(name) == 1}
    known |= {folded(output.name): output for output in named} | {out.name: out for out in named}

    def look_up(column: str) -> list[Output | None]:
        # A spreadsheet may keep the quote that stopped a name from being run as a formula.
        return [
            known.get(cell) or known.get(folded(cell.removeprefix("'")))
            for cell in table.text(column)
        ]

    found: list[Output | None] = []
    if "output" in table.header:
        found = look_up("output")
        problem = f"this is none of the outputs. {suggest('', [one.name for one in named])}"
        table.refuse(np.array([one is None for one in found]), problem, "output")
    elif "name" in table.header and sum(bool(place_columns(table, one)) for one in allowed) > 1:
        found = look_up("name")
    if not found or None in found:
        return [(allowed, np.arange(len(table)))]
    return [
        ([output], np.flatnonzero([one is output for one in found]))
        for output in dict.fromkeys(found)
        if output
    ]


def _observations(
    table: Table,
    whole: Table,
    spec: ObservationsSpec,
    found: Located,
    outputs: Sequence[Output],
    full: ErrorCovariance | None,
    warnings: list[str],
) -> Observations:
    """Make observations of a table's rows, which are those of the `whole` that have a value.

    `full` is their error covariance, if a file gave one.
    """
    source, kept = table.source, found.kept
    raw, units = table.finite(["value"])[:, 0], _units_of_rows(table)
    raw_sd = stated_sd(table, raw, units, warnings) if full is None else full.sd
    columns = np.zeros(len(table), dtype=np.intp)
    columns[kept] = heaviest_columns(found.operator)
    steps = np.where(kept, outputs_holding(columns, outputs), found.output)
    wanted = [
        one.origin.column_units[column - one.columns.start]
        if one.origin.column_units and used
        else one.units
        for one, column, used in zip((outputs[step] for step in steps), columns, kept, strict=True)
    ]
    values, variance = np.empty_like(raw), np.empty_like(raw)
    kinds = list(zip(found.output.tolist(), units, wanted, strict=True))
    for kind in dict.fromkeys(kinds):
        rows = np.array([one == kind for one in kinds])
        values[rows], variance[rows] = in_working_units(
            outputs[kind[0]], raw[rows], raw_sd[rows], kind[1:], source.name, warnings
        )
    no_logarithm = 'log10 needs a value above zero. Correct it, or give the output a "floor".'
    table.refuse(np.isnan(values), no_logarithm, "value")
    extreme = "this sd is too small or too large to square. Correct it, or change the units."
    table.refuse(~np.isfinite(variance) | (variance == 0), extreme, "sd")

    names = np.array(found.names)
    # A field sheet gets its own group, or its few sites would be lost in an observed map's EOFs.
    suffix = " at sites" * ("site" in table.header)
    groups = table.filled("group", [outputs[index].name + suffix for index in found.output])
    model_variance = model_variances(
        table, [outputs[i] for i in found.output], found.places, warnings
    )
    if not kept.all():
        dropped = [
            f"{names[row]} ({table.row_noun} {table.lines[row]})" for row in np.flatnonzero(~kept)
        ]
        why = "where the model is masked or constant"
        if not kept.any():
            raise source.error(f"every observation lies {why}. Observe something else.")
        warnings.append(left_out(source.name, dropped, why, "observation"))
    if low := [
        names[row]
        for row in np.flatnonzero(kept)
        if outputs[found.output[row]].transform.is_floored(values[row])
    ]:
        warnings.append(
            f"{source.name}: a value at or below its output's floor counts as that floor, as the "
            f"runs' do: {listing(low)}."
        )
    scaled: Floats = (
        variance if full is None else full.values * np.outer(*[np.sqrt(variance) / raw_sd] * 2)
    )
    return Observations(
        names=tuple(names[kept].tolist()),
        groups=tuple(spec.group or groups[row] for row in np.flatnonzero(kept)),
        values=values[kept],
        error=ErrorCovariance(scaled).plus(model_variance).take(kept),
        operator=found.operator,
        output=steps[kept],
        places=found.places[kept],
        model_variance=model_variance[kept],
        is_planned=planned_lines(table)[kept],
        renamed={
            old: new for old, new in zip(found.former_names, found.names, strict=True) if old != new
        },
        sheet_plans=tuple(compress(sheet_plans(table, whole, warnings), kept)),
        is_on_a_sheet=np.full(kept.sum(), planned_lines(whole).any()),
    )


def _units_of_rows(table: Table) -> list[str]:
    """The units of each row's value, from the column "units" or else from the header."""
    whole = table.units("value")
    units = [cell.removeprefix("'") for cell in table.filled("units", [whole] * len(table))]
    clash = [
        not is_convertible(one, whole) or conversion(one, whole, "") != (1, 0) for one in units
    ]
    table.refuse(
        np.array(clash), f'the column "value" is said to be in "{whole}". Keep one.', "units"
    )
    return units
