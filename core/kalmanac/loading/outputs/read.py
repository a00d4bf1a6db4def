"""Reading the runs of one [[outputs]] entry, from whatever kind of file holds them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.file_per_run import is_pattern, read_each
from kalmanac.formats.netcdf import read_frames, read_runs, read_variable
from kalmanac.formats.source import Source, locate
from kalmanac.formats.table import read_table
from kalmanac.formats.variable import Variable, same_axes
from kalmanac.loading.outputs.eof_weights import read_modes, weights_as_columns
from kalmanac.loading.outputs.matrix import OutputMatrix, transform_of
from kalmanac.loading.parameters import ParameterTable
from kalmanac.messages import counted, listing
from kalmanac.study.data import History, Modes
from kalmanac.study.geometry import Axis
from kalmanac.study.settings import OutputSpec


def read_output_matrix(
    source: Source,
    spec: OutputSpec,
    parameters: ParameterTable,
    points: Source | None,
    warnings: list[str],
) -> OutputMatrix:
    """Read the ensemble's runs of one output, and apply its scale and transform.

    Args:
        source: A table, a NetCDF file, or a pattern that matches one file per run.
        spec: The output's [[outputs]] entry.
        parameters: The parameter table, which gives the id column and the number of runs.
        points: A table that gives a place for each column of `source`, making it a map; or None.
        warnings: A list to which reports of anything left out or assumed are appended.

    Returns:
        The runs in the file's order. Columns with no value in any run are marked as not kept.
    """
    if spec.scale == 0:
        raise source.error('"scale" is 0, which would erase the output. Correct or remove it.')
    modes = None
    if spec.eof_patterns is not None:
        modes, mean = read_modes(source, spec)
        variable = replace(
            _weights(source, spec.variable, parameters, modes), label=mean.label, units=mean.units
        )
    elif is_pattern(source.name):
        variable = _each_run(source, spec, spec.variable, spec.columns, parameters, warnings)
    elif source.is_netcdf:
        if spec.columns is not None:
            raise source.error('"columns" is for tables. For NetCDF, give "variable" instead.')
        count = len(parameters.ids)
        variable = read_runs(
            source, spec.variable, id_name=parameters.id_name, count=count, select=spec.select
        )
    else:
        if spec.variable is not None:
            raise source.error('this is not NetCDF, so has no "variable". Give "columns" instead.')
        inputs = parameters.names if source.path == parameters.source.path else ()
        variable = _from_table(source, spec.columns, parameters, inputs, warnings)
        if points is not None:
            variable = _at_points(variable, points)
    variable = _transformed(source, spec, variable, warnings)
    matrix = OutputMatrix(
        source, spec, variable, np.any(np.isfinite(variable.values), axis=0), modes
    )
    if not matrix.kept.any():
        raise source.error(f'"{matrix.name}" has no usable value in any run. {_advice(spec)}')
    if not matrix.is_map and not matrix.kept.all():
        empty = listing([matrix.names[column] for column in np.flatnonzero(~matrix.kept)])
        warnings.append(f"{source.name}: left out outputs that no run has a value for: {empty}.")
    return matrix


def read_alike(
    source: Source, like: OutputMatrix, parameters: ParameterTable | None, warnings: list[str]
) -> OutputMatrix:
    """Read more runs of an output that the study already has, such as held-out or pilot runs.

    Args:
        source: The file or pattern that holds the new runs.
        like: The study's own runs, whose columns and coordinates the new ones must have.
        parameters: The new runs' parameter table, or None for pilot runs, which have none.
        warnings: A list to which reports of anything left out or assumed are appended.

    Returns:
        The new runs, with the units, scale, transform and kept columns of `like`.
    """
    is_netcdf = like.is_netcdf
    if is_pattern(source.name):
        variable = _each_run(
            source,
            like.spec,
            like.variable.name if is_netcdf else None,
            like.variable.names,
            parameters,
            warnings,
        )
    elif source.is_netcdf != is_netcdf:
        raise source.error(f"this is not the same kind of file as {like.source.name}. Make it so.")
    elif like.modes:
        variable = _weights(source, like.variable.name, parameters, like.modes)
    elif source.is_netcdf:
        variable = read_runs(
            source,
            like.variable.name,
            id_name=parameters.id_name if parameters else None,
            count=len(parameters.ids) if parameters else None,
            other_dimensions=[axis.name for axis in like.variable.axes],
            select=like.spec.select,
        )
    else:
        variable = replace(
            _from_table(source, like.variable.names, parameters, (), warnings),
            axes=like.variable.axes,
        )
    variable = replace(variable, values=variable.values_in(like.variable.units, source.name))
    _require_same_cells(source, variable, like)
    return OutputMatrix(
        source, like.spec, _transformed(source, like.spec, variable, warnings), like.kept
    )


def read_single_alike(source: Source, like: OutputMatrix) -> Floats:
    """Read a one-run file of the output `like`, and return its kept columns in working units."""
    variable = _one_run(
        source, like.spec, like.variable.name if like.is_netcdf else None, like.variable.names
    )
    variable = replace(
        variable,
        values=variable.values_in(like.variable.units, source.name)[None],
        axes=variable.axes if like.is_netcdf else like.variable.axes,
    )
    _require_same_cells(source, variable, like)
    return _transformed(source, like.spec, variable, []).values[0, like.kept]


def source_of(folder: Path, name: str, key: str = "") -> Source:
    """Like `locate`, but also accept a pattern, for which the source's path is `folder` itself."""
    return Source(folder, name) if is_pattern(name) else locate(folder, name, key)


def read_history(source: Source, like: OutputMatrix) -> History:
    """Read one run's maps through time, which must be on the grid of the output `like`."""
    if not like.is_map:
        raise source.error(f'only a map has a "history", and "{like.name}" is not one. Remove it.')
    time, variable = read_frames(source, like.variable.name, like.variable.axes)
    _require_same_cells(source, variable, like)
    return History(time, variable.values * like.spec.scale)


def _each_run(
    source: Source,
    spec: OutputSpec,
    variable_name: str | None,
    columns: tuple[str, ...] | None,
    parameters: ParameterTable | None,
    warnings: list[str],
) -> Variable:
    if parameters and parameters.id_name is None:
        raise source.error(
            'files with ids in their names need "id" in [parameters], to join on. Add it.'
        )
    return read_each(
        source.path, source.name, lambda one: _one_run(one, spec, variable_name, columns), warnings
    )


def _one_run(
    source: Source, spec: OutputSpec, variable_name: str | None, columns: tuple[str, ...] | None
) -> Variable:
    if source.is_netcdf:
        return read_variable(source, variable_name, spec.select)
    table = read_table(source)
    if len(table) != 1:
        raise source.error(
            f"one run's table must have one row of values, not {len(table)}. Use NetCDF for "
            "curves and maps."
        )
    names = columns or table.data_columns([], [])
    return Variable("output", "output", "", table.matrix(names)[0], names=names)


def _weights(
    source: Source, variable_name: str | None, parameters: ParameterTable | None, modes: Modes
) -> Variable:
    id_name, count = (parameters.id_name, len(parameters.ids)) if parameters else (None, None)
    weights = read_runs(source, variable_name, id_name=id_name, count=count, as_stored=True)
    return weights_as_columns(source, weights, modes)


def _from_table(
    source: Source,
    columns: tuple[str, ...] | None,
    parameters: ParameterTable | None,
    inputs: tuple[str, ...],
    warnings: list[str],
) -> Variable:
    id_name = parameters.id_name if parameters else None
    table = read_table(source, len(parameters.ids) if parameters and id_name is None else None)
    if id_name is not None and not table.has(id_name):
        raise source.error(
            f'there is no column "{id_name}" to join on. Add it, or remove "id" from '
            "[parameters] to join by order."
        )
    ids = None if id_name is None else table.ids(id_name)
    names = table.data_columns({id_name, *inputs}, warnings) if columns is None else columns
    stem = source.path.stem
    return Variable(stem, stem, "", table.matrix(names), names=names, ids=ids)


def _at_points(variable: Variable, source: Source) -> Variable:
    """Turn a table's columns into a mesh, using the place that `source` gives for each name."""
    table = read_table(source).lower_cased()
    row_of = {name: row for row, name in enumerate(table.text("name"))}
    if missing := [name for name in variable.names if name not in row_of]:
        raise source.error(f"it gives no place for {listing(missing)}. Add a line for each.")
    rows, geographic = [row_of[name] for name in variable.names], "x" not in table.header
    axes = tuple(
        Axis(name, table.finite([name])[rows, 0])
        for name in (("lat", "lon") if geographic else ("y", "x"))
    )
    earth = table.finite(["lon", "lat"])[rows] if {"lon", "lat"} <= {*table.header} else None
    return replace(variable, axes=axes, geographic=geographic, is_mesh=True, earth=earth)


def _transformed(
    source: Source, spec: OutputSpec, variable: Variable, warnings: list[str]
) -> Variable:
    """Flatten each run to a row, blank its missing values, and apply the scale and transform."""
    warnings.extend(f"{source.name}: {note}" for note in variable.notes)
    # The values are changed in place, as nothing else uses them and a copy may not fit in memory.
    raw = variable.values.reshape(len(variable.values), -1)
    if spec.missing is not None:
        raw[np.isclose(raw, spec.missing, rtol=1e-6, atol=0)] = np.nan
    with np.errstate(over="ignore"):
        raw *= spec.scale
    # This must precede the floor, which would turn −∞ into a valid value.
    raw[np.isinf(raw)] = np.nan
    values = transform_of(spec).forward(raw)
    if lost := int(np.isnan(values).sum() - np.isnan(raw).sum()):
        warnings.append(
            f"{source.name}: {counted(lost, 'value')} at or below zero cannot take log10 and "
            'count as missing. Set "floor" to keep them.'
        )
    return replace(variable, values=values)


def _advice(spec: OutputSpec) -> str:
    needs_floor = spec.transform == "log10" and spec.floor is None
    return 'Set "floor" if it is never above zero.' if needs_floor else "Choose another output."


def _require_same_cells(source: Source, variable: Variable, like: OutputMatrix) -> None:
    if variable.names != like.variable.names or not same_axes(like.variable.axes, variable.axes):
        raise source.error(
            f'"{variable.name}" has other coordinates than in {like.source.name}. '
            "Write both on the same ones."
        )
