"""Reading the runs of one [[outputs]] entry, from whatever kind of file holds them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.fields import holds_fields, read_field, reading_of
from kalmanac.formats.file_per_run import is_pattern, matching
from kalmanac.formats.kinds import kind_of
from kalmanac.formats.long_table import is_long, read_long, require_one_row_each
from kalmanac.formats.netcdf.read import read_frames, read_runs
from kalmanac.formats.one_run_table import read_run_table, read_run_variable
from kalmanac.formats.source import Source, locate
from kalmanac.formats.stack_runs import on_axis_of, read_each
from kalmanac.formats.table_reading import read_table
from kalmanac.formats.table_variables import blank_columns, columns_as_variable
from kalmanac.formats.variable import Variable
from kalmanac.loading.outputs.at_points import at_points
from kalmanac.loading.outputs.eof_weights import read_modes, weights_as_columns
from kalmanac.loading.outputs.join_runs import in_order_of
from kalmanac.loading.outputs.matrix import OutputMatrix
from kalmanac.loading.outputs.raw_units import in_working_units, raw_units
from kalmanac.loading.parameters import ParameterTable
from kalmanac.messages import listing
from kalmanac.study.axis import Axis
from kalmanac.study.data import History, Modes
from kalmanac.study.settings import OutputSpec


def read_output_matrix(
    source: Source,
    spec: OutputSpec,
    parameters: ParameterTable,
    points: Source | None,
    warnings: list[str],
) -> OutputMatrix:
    """Read the ensemble's runs of one output, and apply its units, scale and transform.

    Args:
        source: A table, a NetCDF file, or a pattern that matches one file per run.
        spec: The output's [[outputs]] entry.
        parameters: The parameter table, which gives the id column and the number of runs.
        points: A file that gives a place for each named column of `source`, making it a map.
        warnings: A list to which reports of anything left out or assumed are appended.

    Returns:
        The runs in the file's order. Columns with no value in any run are marked as not kept.
    """
    modes = None
    if spec.eof_patterns is not None:
        modes, mean = read_modes(source, spec)
        weights = _weights(source, spec, spec.variable, parameters, modes)
        variable = replace(weights, label=mean.label, units=mean.units)
    else:
        if not is_pattern(source.name):
            _require_suitable_keys(source, spec)
        variable = _runs(source, spec, spec.variable, spec.columns, parameters, warnings)
        if points is not None and variable.columns and not is_pattern(source.name):
            variable = at_points(variable, points, spec.crs, warnings)
    raw = raw_units(source, spec, variable, warnings)
    if modes and ((raw.factors != 1).any() or raw.offsets.any()):
        raise source.error('EOF weights cannot be converted to other "units". Remove that key.')
    variable = in_working_units(source, spec, variable, raw, warnings)
    matrix = OutputMatrix(
        source, spec, variable, np.any(np.isfinite(variable.values), axis=0), raw, modes
    )
    if not matrix.kept.any():
        raise source.error(f'"{matrix.name}" has no usable value in any run. {_advice(spec)}')
    if not matrix.is_map and not matrix.kept.all():
        empty = [matrix.names[column] for column in np.flatnonzero(~matrix.kept)]
        warnings.append(
            f"{source.name}: left out outputs that no run has a value for: {listing(empty)}."
        )
        matrix.left_out.update(dict.fromkeys(empty, f"no run in {source.name} has a value for it"))
    return matrix


def read_further_steps(
    like: OutputMatrix, times: Axis, parameters: ParameterTable, warnings: list[str]
) -> list[OutputMatrix]:
    """Read the same runs as `like` at each of these other `times`."""
    found = _runs(like.source, like.spec, like.spec.variable, None, parameters, warnings, times)
    steps, matrices = found.values_like(like.variable, like.source.name), []
    for index, values in enumerate(steps.reshape(len(steps), len(times.values), -1).swapaxes(0, 1)):
        step = replace(
            like.variable,
            values=values.copy(),
            ids=found.ids,
            time=times.take(np.array([index])),
            notes=found.notes,
        )
        step = in_working_units(like.source, like.spec, step, like.raw, warnings)
        kept = np.any(np.isfinite(step.values), axis=0)
        matrices.append(replace(like, variable=step, kept=kept, is_further_step=True, needed=None))
        if not kept.any():
            raise like.source.error(
                f'no run has a value of "{matrices[-1].name}", which is observed.'
            )
    return matrices


def read_alike(
    source: Source, like: OutputMatrix, parameters: ParameterTable | None, warnings: list[str]
) -> OutputMatrix:
    """Read more runs of an output that the study already has, such as held-out or pilot runs.

    Args:
        source: The file or pattern that holds the new runs.
        like: The study's own runs, whose columns, coordinates and time the new ones must have.
        parameters: The new runs' parameter table, or None for pilot runs, which have none.
        warnings: A list to which reports of anything left out or assumed are appended.

    Returns:
        The new runs, with the units, scale, transform and kept columns of `like`.
    """
    own, name = like.variable, _name_in_file(like)
    if not is_pattern(source.name) and holds_fields(source) != like.is_netcdf:
        raise source.error(f"this is not the same kind of file as {like.source.name}. Make it so.")
    if like.modes:
        variable = _weights(source, like.spec, name, parameters, like.modes)
    else:
        columns = own.columns or None
        variable = _runs(source, like.spec, name, columns, parameters, warnings, own.time, own)
    return replace(like, source=source, variable=_like(source, variable, like, warnings))


def read_single_alike(source: Source, like: OutputMatrix, name: str | None = None) -> Floats:
    """Read the kept columns of `like` from a one-run file, or from its variable `name`."""
    own, columns = like.variable, like.variable.columns or None
    if like.is_netcdf and not holds_fields(source) and read_run_table(source, None).has(own.name):
        columns = (own.name,)
    variable = read_one_run(source, like.spec, name or _name_in_file(like), columns, own.time)
    return _like(source, replace(variable, values=variable.values[None]), like, []).values[
        0, like.kept
    ]


def source_of(folder: Path, name: str, key: str = "") -> Source:
    """Like `locate`, but also accept a pattern, for which the source's path is `folder` itself."""
    return Source(folder, name) if is_pattern(name) else locate(folder, name, key)


def read_history(source: Source, like: OutputMatrix) -> History:
    """Read one run's maps through time, which must be on the grid of the output `like`."""
    if not like.is_map:
        raise source.error(f'only a map has a "history", and "{like.name}" is not one. Remove it.')
    time, variable = read_frames(
        source, _name_in_file(like), like.variable.axes, reading_of(like.spec)
    )
    frames = _at_places_of(source, variable, like, []).values_like(like.variable, source.name)
    return History(time, frames * like.raw.factors + like.raw.offsets)


def _require_suitable_keys(source: Source, spec: OutputSpec) -> None:
    if kind_of(source) == "geotiff":
        raise source.error('a GeoTIFF holds one run. Give all of them, as in "run_{id}.tif".')
    if source.is_netcdf and spec.columns is not None:
        raise source.error('"columns" is for tables. For NetCDF, give "variable" instead.')
    if not source.is_netcdf and spec.variable is not None:
        raise source.error('this is not NetCDF, so has no "variable". Give "columns" instead.')


def _name_in_file(like: OutputMatrix) -> str | None:
    own = None if like.variable.is_named_by_file else like.variable.name
    return (like.spec.variable or own) if like.is_netcdf else None


def _joined_by(parameters: ParameterTable | None) -> tuple[str | None, int | None]:
    """The name of the runs' id and their number, as far as the parameters give them."""
    return (parameters.id_name, len(parameters.ids) or None) if parameters else (None, None)


def _runs(
    source: Source,
    spec: OutputSpec,
    name: str | None,
    columns: tuple[str, ...] | None,
    parameters: ParameterTable | None,
    warnings: list[str],
    times: Axis | None = None,
    like: Variable | None = None,
) -> Variable:
    """Read many runs, at any `times` in place of the entry's and at the places of any `like`."""
    if is_pattern(source.name):
        are_many = len(matching(source.path, source.name)) > 2

        def read(one: Source, time: Axis | None) -> Variable:
            return read_one_run(one, spec, name, columns, times or time, are_many)

        is_run: Callable[[str], bool] = bool
        if parameters and parameters.ids:
            is_run = {*parameters.ids}.__contains__ if parameters.has_ids else str.isdigit
        runs = read_each(source.path, source.name, read, warnings, like, is_run, spec.coarsen)
        return _without_fills(runs, spec)
    id_name, count = _joined_by(parameters)
    reading = reading_of(spec, times)
    if source.is_netcdf:
        axes = [axis.name for axis in like.axes] if like else []
        return read_runs(source, name, reading, id_name=id_name, count=count, other_dimensions=axes)
    table = read_table(source, None if id_name else count, spec.header)
    if id_name is not None and not table.has(id_name):
        raise source.error(
            f'there is no column "{id_name}" to join on. Add it, or remove "id" from '
            "[parameters] to join by order."
        )
    if (
        spec.header is None
        and table.header[0] == "column_1"
        and not table.source.read(200).count(b"column_1")
    ):
        warnings.append(
            f"{source.name}: its first line is taken for a run, so its columns are numbered."
        )
    if id_name is not None and is_long(table, id_name):
        runs = _without_fills(
            read_long(table, id_name, columns, reading.fills, warnings, like), spec
        )
        return runs if runs.axes else replace(runs, name=source.path.stem, label=source.path.stem)
    joined_on = id_name
    if parameters and id_name is None:
        table, joined_on = in_order_of(parameters, table, warnings)
    inputs = parameters.names if parameters and source.path == parameters.source.path else ()
    ids = None if id_name is None else require_one_row_each(table, id_name)
    variable = columns_as_variable(
        table, columns, {joined_on, *inputs}, reading.fills, source.path.stem
    )
    return replace(variable, ids=ids)


def _without_fills(runs: Variable, spec: OutputSpec) -> Variable:
    """One run's few values cannot show that one of them is a fill value, and the others' can."""
    if runs.map or runs.axes:
        return runs
    columns = runs.names or (runs.name,)
    notes = blank_columns(runs.values.reshape(-1, len(columns)), columns, reading_of(spec).fills)
    return replace(runs, notes=(*runs.notes, *notes))


def read_one_run(
    source: Source,
    spec: OutputSpec,
    name: str | None,
    columns: tuple[str, ...] | None,
    times: Axis | None,
    is_one_of_many: bool = False,
) -> Variable:
    """Read the variable `name` or these `columns` of one run, at the entry's time or `times`."""
    reading = reading_of(spec, times)
    if holds_fields(source):
        return read_field(source, name, reading)
    return read_run_variable(source, columns, spec.header, reading.fills, is_one_of_many)


def _weights(
    source: Source,
    spec: OutputSpec,
    name: str | None,
    parameters: ParameterTable | None,
    modes: Modes,
) -> Variable:
    id_name, count = _joined_by(parameters)
    reading = replace(reading_of(spec), select={})
    weights = read_runs(source, name, reading, id_name=id_name, count=count, as_stored=True)
    replace(reading.fills, guess=False).blank(weights.values)
    return weights_as_columns(source, weights, modes)


def _like(source: Source, variable: Variable, like: OutputMatrix, warnings: list[str]) -> Variable:
    """More runs, at the places and in the working units of `like`."""
    if like.is_map and variable.columns:
        variable = replace(variable, axes=like.variable.axes, map=like.variable.map)
    variable = _at_places_of(source, variable, like, warnings)
    variable = replace(variable, values=variable.values_like(like.variable, source.name))
    return in_working_units(source, like.spec, variable, like.raw, warnings)


def _at_places_of(
    source: Source, variable: Variable, like: OutputMatrix, warnings: list[str]
) -> Variable:
    notes: list[str] = []
    if (moved := on_axis_of(like.variable, variable, notes)) is None:
        raise source.error(
            f'"{variable.name}" has other coordinates than in {like.source.name}. '
            "Write both on the same ones."
        )
    warnings += [f"{source.name}: {note}" for note in notes]
    return moved


def _advice(spec: OutputSpec) -> str:
    if spec.transform == "log10" and spec.floor is None:
        return 'Set "floor" if it is never above zero.'
    return "Every run seems to have failed, so look at the model's own messages."
