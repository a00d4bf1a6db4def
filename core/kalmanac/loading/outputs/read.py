"""Reading the runs of one [[outputs]] entry, from whatever kind of file holds them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.file_per_run import is_pattern, read_each
from kalmanac.formats.netcdf import read_field, read_frames, read_runs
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


def read_block(
    source: Source,
    spec: OutputSpec,
    parameters: ParameterTable,
    points: Source | None,
    warnings: list[str],
) -> OutputMatrix:
    """The ensemble's runs of one output. `points` says where a table's columns lie."""
    if spec.scale == 0:
        raise source.error('"scale" is 0, which would erase the output. Correct or remove it.')
    modes = None
    if spec.eof_patterns is not None:
        modes, mean = read_modes(source, spec)
        field = replace(
            _weights(source, spec.variable, parameters, modes), label=mean.label, units=mean.units
        )
    elif is_pattern(source.name):
        field = _each_run(source, spec, spec.variable, spec.columns, parameters, warnings)
    elif source.is_netcdf:
        if spec.columns is not None:
            raise source.error('"columns" is for tables. For NetCDF, give "variable" instead.')
        count = len(parameters.ids)
        field = read_runs(
            source, spec.variable, id_name=parameters.id_name, count=count, select=spec.select
        )
    else:
        if spec.variable is not None:
            raise source.error('this is not NetCDF, so has no "variable". Give "columns" instead.')
        inputs = parameters.names if source.path == parameters.source.path else ()
        field = _table_field(source, spec.columns, parameters, inputs, warnings)
        if points is not None:
            field = _at_points(field, points)
    field = _transformed(source, spec, field, warnings)
    block = OutputMatrix(source, spec, field, np.any(np.isfinite(field.values), axis=0), modes)
    if not block.kept.any():
        raise source.error(f'"{block.name}" has no usable value in any run. {_mend(spec)}')
    if not block.is_map and not block.kept.all():
        empty = listing([block.names[column] for column in np.flatnonzero(~block.kept)])
        warnings.append(f"{source.name}: left out outputs that no run has a value for: {empty}.")
    return block


def read_alike(
    source: Source, like: OutputMatrix, parameters: ParameterTable | None, warnings: list[str]
) -> OutputMatrix:
    """Further runs of the same output, on the same columns. Pilot runs have no `parameters`."""
    is_netcdf = like.is_netcdf
    if is_pattern(source.name):
        field = _each_run(
            source,
            like.spec,
            like.field.name if is_netcdf else None,
            like.field.names,
            parameters,
            warnings,
        )
    elif source.is_netcdf != is_netcdf:
        raise source.error(f"this is not the same kind of file as {like.source.name}. Make it so.")
    elif like.modes:
        field = _weights(source, like.field.name, parameters, like.modes)
    elif source.is_netcdf:
        field = read_runs(
            source,
            like.field.name,
            id_name=parameters.id_name if parameters else None,
            count=len(parameters.ids) if parameters else None,
            other_dimensions=[axis.name for axis in like.field.axes],
            select=like.spec.select,
        )
    else:
        field = replace(
            _table_field(source, like.field.names, parameters, (), warnings), axes=like.field.axes
        )
    field = replace(field, values=field.values_in(like.field.units, source.name))
    _require_same_cells(source, field, like)
    return OutputMatrix(
        source, like.spec, _transformed(source, like.spec, field, warnings), like.kept
    )


def read_single_alike(source: Source, like: OutputMatrix) -> Floats:
    """The kept columns of a file that holds one run."""
    field = _one_run(
        source, like.spec, like.field.name if like.is_netcdf else None, like.field.names
    )
    field = replace(
        field,
        values=field.values_in(like.field.units, source.name)[None],
        axes=field.axes if like.is_netcdf else like.field.axes,
    )
    _require_same_cells(source, field, like)
    return _transformed(source, like.spec, field, []).values[0, like.kept]


def source_of(folder: Path, name: str, key: str = "") -> Source:
    """For a pattern, the source is the folder that it is relative to."""
    return Source(folder, name) if is_pattern(name) else locate(folder, name, key)


def read_history(source: Source, like: OutputMatrix) -> History:
    if not like.is_map:
        raise source.error(f'only a map has a "history", and "{like.name}" is not one. Remove it.')
    time, field = read_frames(source, like.field.name, like.field.axes)
    _require_same_cells(source, field, like)
    return History(time, field.values * like.spec.scale)


def _each_run(
    source: Source,
    spec: OutputSpec,
    variable: str | None,
    columns: tuple[str, ...] | None,
    parameters: ParameterTable | None,
    warnings: list[str],
) -> Variable:
    if parameters and parameters.id_name is None:
        raise source.error(
            'files with ids in their names need "id" in [parameters], to join on. Add it.'
        )
    return read_each(
        source.path, source.name, lambda one: _one_run(one, spec, variable, columns), warnings
    )


def _one_run(
    source: Source, spec: OutputSpec, variable: str | None, columns: tuple[str, ...] | None
) -> Variable:
    if source.is_netcdf:
        return read_field(source, variable, spec.select)
    table = read_table(source)
    if len(table) != 1:
        raise source.error(
            f"one run's table must have one row of values, not {len(table)}. Use NetCDF for "
            "curves and maps."
        )
    names = columns or table.data_columns([], [])
    return Variable("output", "output", "", table.matrix(names)[0], names=names)


def _weights(
    source: Source, variable: str | None, parameters: ParameterTable | None, modes: Modes
) -> Variable:
    id_name, count = (parameters.id_name, len(parameters.ids)) if parameters else (None, None)
    weights = read_runs(source, variable, id_name=id_name, count=count, as_stored=True)
    return weights_as_columns(source, weights, modes)


def _table_field(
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


def _at_points(field: Variable, source: Source) -> Variable:
    table = read_table(source).lower_cased()
    row_of = {name: row for row, name in enumerate(table.text("name"))}
    if missing := [name for name in field.names if name not in row_of]:
        raise source.error(f"it gives no place for {listing(missing)}. Add a line for each.")
    rows, geographic = [row_of[name] for name in field.names], "x" not in table.header
    axes = tuple(
        Axis(name, table.finite([name])[rows, 0])
        for name in (("lat", "lon") if geographic else ("y", "x"))
    )
    earth = table.finite(["lon", "lat"])[rows] if {"lon", "lat"} <= {*table.header} else None
    return replace(field, axes=axes, geographic=geographic, is_mesh=True, earth=earth)


def _transformed(
    source: Source, spec: OutputSpec, field: Variable, warnings: list[str]
) -> Variable:
    warnings.extend(f"{source.name}: {note}" for note in field.notes)
    # In place: the values were read for this alone, and may fill much of the memory.
    raw = field.values.reshape(len(field.values), -1)
    if spec.missing is not None:
        raw[np.isclose(raw, spec.missing, rtol=1e-6, atol=0)] = np.nan
    with np.errstate(over="ignore"):
        raw *= spec.scale
    # Before the floor, which would pass off −∞ as a value.
    raw[np.isinf(raw)] = np.nan
    values = transform_of(spec).forward(raw)
    if lost := int(np.isnan(values).sum() - np.isnan(raw).sum()):
        warnings.append(
            f"{source.name}: {counted(lost, 'value')} at or below zero cannot take log10 and "
            'count as missing. Set "floor" to keep them.'
        )
    return replace(field, values=values)


def _mend(spec: OutputSpec) -> str:
    needs_floor = spec.transform == "log10" and spec.floor is None
    return 'Set "floor" if it is never above zero.' if needs_floor else "Choose another output."


def _require_same_cells(source: Source, field: Variable, like: OutputMatrix) -> None:
    if field.names != like.field.names or not same_axes(like.field.axes, field.axes):
        raise source.error(
            f'"{field.name}" has other coordinates than in {like.source.name}. '
            "Write both on the same ones."
        )
