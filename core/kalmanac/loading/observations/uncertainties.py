"""Reading the errors of a table's observations, including PEST's weights and constraints."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.source import Source
from kalmanac.formats.table import Table, as_number, folded
from kalmanac.formats.table_parsing import is_numeric, read_cells
from kalmanac.formats.table_reading import read_table
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.messages import KalmanacError, left_out, listing
from kalmanac.study.settings import ObservationsSpec
from kalmanac.study.units import conversion, is_convertible

ERROR_COLUMNS = ("sd", "variance", "percent", "weight")
_INEQUALITY_GROUPS = ("greater", "less", "g_", "l_")


def measurements(table: Table, spec: ObservationsSpec, warnings: list[str]) -> Table:
    """Drop the rows that have a PEST weight of 0 or are inequality constraints.

    Args:
        table: The observations, with standard column names.
        spec: Their [[observations]] entry, which may ask to keep inequalities as measurements.
        warnings: A list to which reports of such rows are appended.

    Returns:
        The table of the remaining rows.

    Raises:
        KalmanacError: If no row remains.
    """
    where = table.source.name
    if "weight" in table.header and (unused := table.numbers("weight") == 0).any():
        warnings.append(left_out(where, _names(table, unused), "with weight 0", "observation"))
        table = table.take(~unused)
    if (limits := inequalities(table)).any():
        names = _names(table, limits)
        if spec.inequalities == "as-measurements":
            warnings.append(
                f"{where}: {listing(names)} are inequality constraints, but are used as "
                "measurements of their limits, which overstates them."
            )
        elif limits.all():
            raise table.source.error(
                f"{listing(names)} are inequality constraints, which the filter cannot use, and "
                "nothing else is observed. "
                'Add measurements, or set inequalities = "as-measurements".'
            )
        else:
            warnings.append(
                left_out(where, names, "that are inequality constraints", "observation")
            )
            table = table.take(~limits)
    if not len(table):
        raise table.source.error(
            "every weight is 0, so nothing is observed. Give some a weight of 1/sd."
        )
    return table


def inequalities(table: Table) -> np.ndarray:
    """Mark the rows (n,) that are PEST inequality constraints, by group name or limit column."""
    marked = np.zeros(len(table), dtype=bool)
    for column in {"group", "obsgrp"} & {*table.header} if "weight" in table.header else ():
        marked |= [cell.lower().startswith(_INEQUALITY_GROUPS) for cell in table.text(column)]
    for column in {"greater_than", "less_than"} & {*table.header}:
        marked |= np.isfinite(table.numbers(column))
    return marked


def stated_sd(table: Table, values: Floats, units: list[str], warnings: list[str]) -> Floats:
    """Read each observation's sd from a column of sds, variances, percentages or PEST weights.

    Args:
        table: The observations, which must have one of `ERROR_COLUMNS`. As in PEST++, a weight
            beside another only switches rows off, and stands in where that one is blank.
        values: The observed values (n,), to which percentages refer.
        units: The units of each value, which may be blank.
        warnings: Is told if the weights are not the errors.

    Returns:
        The standard deviations (n,), in the units of `values`.
    """
    given = [name for name in ERROR_COLUMNS if name in table.header]
    if len(given) == 2 and given[1] == "weight":
        is_blank = np.array([np.isnan(as_number(cell) or 0) for cell in table.text(given[0])])
        if not is_blank.all():
            warnings.append(
                f'{table.source.name}: "{given[0]}" gives the errors, so "weight" only '
                "switches rows off."
            )
        sd = np.empty(len(table))
        for column, rows in zip(given, (~is_blank, is_blank), strict=True):
            sd[rows] = _sd_from(
                table.take(rows), column, values[rows], np.array(units)[rows].tolist()
            )
        return sd
    if len(given) != 1:
        raise table.source.error(
            'it needs one column of errors, "sd", "variance", "percent" or "weight" (1/sd), and '
            f"has {listing(given) or 'none'}. "
            'Or give the key "sd", or name a file with "covariance".'
        )
    return _sd_from(table, given[0], values, units)


def _sd_from(table: Table, column: str, values: Floats, units: list[str]) -> Floats:
    if column == "sd" and "sd_needed" in table.header:
        is_blank = np.array([not cell for cell in table.text(column)], dtype=bool)
        problem = 'this is blank. Give each reading its error, such as the planned "sd_needed".'
        table.refuse(is_blank, problem, column)
    has_sign = np.array([cell.endswith("%") for cell in table.text(column)], dtype=bool)
    has_sign &= column in ("sd", "percent")
    stated = (table.without_suffix(column, "%") if has_sign.any() else table).finite([column])[:, 0]
    table.refuse(
        stated <= 0, f"the {column} must be above zero. Give the measurement's error.", column
    )
    own = table.units(column) if column in ("sd", "variance") else ""
    is_share = own in ("%", "percent") and not all(
        one and is_convertible(own, one) for one in units
    )
    if own and not is_share:
        if not all(units):
            raise table.source.error(f'"{column}" has units, and "value" has none. State them too.')
        wanted = [f"({one})2" if column == "variance" else one for one in units]
        stated = stated * [conversion(own, one, table.source.name)[0] for one in wanted]
    sd = {"variance": np.sqrt(stated), "weight": 1 / stated}.get(column, stated)
    sd = np.where(has_sign | is_share | (column == "percent"), np.abs(values) * stated / 100, sd)
    table.refuse(sd == 0, "a percentage of zero is no error. Give this line an sd.", column)
    return sd


def read_covariance(source: Source, table: Table) -> ErrorCovariance:
    """Read from `source` the error covariance (n, n) of the observations in `table`.

    The matrix is in the units of the table's values. If both it and the table name the
    observations, it is reordered to match the table. Otherwise it must be in the table's order.
    """
    rows = [cells for _, cells in read_cells(source) if any(cells)]
    if rows and all(map(is_numeric, rows[0])) and len({*map(len, rows)}) == 1:
        matrix = np.array([[as_number(cell) for cell in row] for row in rows], dtype=float)
    else:
        named = read_table(source)
        names = named.data_columns([], [])
        matrix = named.matrix(names)
        wanted = [folded(name) for name in table.text("name")] if "name" in table.header else []
        place = {folded(name): index for index, name in enumerate(names)}
        if wanted and len(names) == len(matrix) and source.path.suffix not in (".npy", ".npz"):
            if missing := [name for name in wanted if name not in place]:
                raise source.error(
                    f"it has no column for {listing(missing)}. Name them as in {table.source.name}."
                )
            order = [place[name] for name in wanted]
            matrix = matrix[np.ix_(order, order)]
    if matrix.shape != (len(table),) * 2:
        raise source.error(
            f"it is {matrix.shape[0]} × {matrix.shape[1]}, but {table.source.name} has "
            f"{len(table)} observations. Make them match."
        )
    try:
        return ErrorCovariance(matrix)
    except KalmanacError as error:
        raise source.error(str(error)) from None


def _names(table: Table, rows: np.ndarray) -> list[str]:
    names = (
        table.text("name") if "name" in table.header else [f"line {line}" for line in table.lines]
    )
    return np.array(names)[rows].tolist()
