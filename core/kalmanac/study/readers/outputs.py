"""One [[outputs]] entry: its runs as a matrix, and which of its columns the study keeps."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, is_constant
from kalmanac.problems import counted, listing
from kalmanac.study.geometry import Axis, Curve, Map
from kalmanac.study.model import History, Modes, Output, Transform
from kalmanac.study.readers.field import Field, same_axes
from kalmanac.study.readers.files import Source, locate
from kalmanac.study.readers.modes import read_modes, weights_as_columns
from kalmanac.study.readers.netcdf import read_field, read_frames, read_runs
from kalmanac.study.readers.parameters import ParameterTable
from kalmanac.study.readers.run_files import is_pattern, read_each
from kalmanac.study.readers.tables import read_table
from kalmanac.study.spec import OutputSpec


@dataclass(frozen=True, eq=False)
class Block:
    """An output file's runs: `values` (m, n) after scale and transform, NaN where missing.

    `field` is the file's own description of them, and `kept` (n,) marks the columns in use.
    """

    source: Source
    spec: OutputSpec
    field: Field
    kept: Mask
    modes: Modes | None = None

    @property
    def values(self) -> Floats:
        return self.field.values

    @property
    def name(self) -> str:
        return self.spec.name or self.field.name

    @property
    def is_netcdf(self) -> bool:
        return self.spec.variable is not None or not self.field.names

    @property
    def is_map(self) -> bool:
        return len(self.field.axes) == 2

    @property
    def names(self) -> tuple[str, ...]:
        """Of every column of a table or curve, kept or not."""
        if self.is_map:
            return ()
        if self.field.axes:
            return tuple(f"{self.name}[{place}]" for place in _short(self.field.axes[0].values))
        prefix = f"{self.spec.name}." if self.spec.name else ""
        return tuple(prefix + name for name in self.field.names) or (self.name,)

    def take(self, rows: Indices) -> Floats:
        """The kept columns of these runs."""
        is_everything = self.kept.all() and np.array_equal(rows, np.arange(len(self.values)))
        return self.values if is_everything else self.values[np.ix_(rows, self.kept)]

    def complete_runs(self) -> Mask:
        return np.all(np.isfinite(self.values)[:, self.kept], axis=1)

    def sound_runs(self) -> Mask:
        """Which runs did not fail. Maps' masks differ by run, so they may lack some cells."""
        if not self.is_map:
            return self.complete_runs()
        present = np.isfinite(self.values)
        started = present.any(axis=1)
        usual = 2 * present.sum(axis=0) >= started.sum()
        return started & (2 * present[:, usual].sum(axis=1) >= usual.sum())


def read_block(
    source: Source,
    spec: OutputSpec,
    parameters: ParameterTable,
    points: Source | None,
    warnings: list[str],
) -> Block:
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
    block = Block(source, spec, field, np.any(np.isfinite(field.values), axis=0), modes)
    if not block.kept.any():
        raise source.error(f'"{block.name}" has no usable value in any run. {_mend(spec)}')
    if not block.is_map and not block.kept.all():
        empty = listing([block.names[column] for column in np.flatnonzero(~block.kept)])
        warnings.append(f"{source.name}: left out outputs that no run has a value for: {empty}.")
    return block


def read_alike(
    source: Source, like: Block, parameters: ParameterTable | None, warnings: list[str]
) -> Block:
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
    return Block(source, like.spec, _transformed(source, like.spec, field, warnings), like.kept)


def read_single_alike(source: Source, like: Block) -> Floats:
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


def read_history(source: Source, like: Block) -> History:
    if not like.is_map:
        raise source.error(f'only a map has a "history", and "{like.name}" is not one. Remove it.')
    time, field = read_frames(source, like.field.name, like.field.axes)
    _require_same_cells(source, field, like)
    return History(time, field.values * like.spec.scale)


def informative(block: Block, rows: Indices, warnings: list[str]) -> Block:
    """The block without the map cells that are missing or constant in these runs.

    A table's or curve's constant columns stay, because an observation may name them.
    """
    values, where = (
        block.values if len(rows) == len(block.values) else block.values[rows],
        block.source.name,
    )
    present = np.isfinite(values)
    complete = present.all(axis=0)
    constant = complete & is_constant(values)
    if not block.is_map:
        if constant.any():
            names = np.array(block.names)[constant].tolist()
            warnings.append(
                f"{where}: these outputs are the same in every run, so observing them says "
                f"nothing about the parameters: {listing(names)}."
            )
        return block
    kept = complete & ~constant
    if not kept.any():
        raise block.source.error(
            f'no cell of "{block.name}" both has a value in every run and varies between them. '
            'Check "variable" and "floor".'
        )
    reasons = {
        "masked in every run": ~present.any(axis=0),
        "missing in some runs": present.any(axis=0) & ~complete,
        "constant": constant,
    }
    if not kept.all():
        counts = ", ".join(
            f"{cells.sum():,} {why}" for why, cells in reasons.items() if cells.any()
        )
        warnings.append(
            f'{where}: kept {kept.sum():,} of the {len(kept):,} cells of "{block.name}" and left '
            f"out {counts}."
        )
    return replace(block, kept=kept)


def as_output(block: Block, start: int, history: History | None) -> Output:
    """The description of the kept columns, which begin at `start` in the ensemble."""
    spec, field, kept = block.spec, block.field, block.kept
    geometry: Map | Curve | None = field.as_map(kept)
    if len(field.axes) == 1:
        (axis,) = field.axes
        geometry = Curve(Axis(axis.name, axis.values[kept], axis.units))
    # The file's units no longer describe values that were scaled.
    file_units = field.units if spec.scale == 1 else ""
    return Output(
        name=block.name,
        label=spec.label or (block.name if field.label == field.name else field.label),
        units=file_units if spec.units is None else spec.units,
        columns=slice(start, start + int(kept.sum())),
        geometry=geometry,
        names=tuple(name for name, used in zip(block.names, kept, strict=False) if used),
        transform=_transform(spec),
        scale=spec.scale,
        history=history,
        modes=block.modes,
    )


def _each_run(
    source: Source,
    spec: OutputSpec,
    variable: str | None,
    columns: tuple[str, ...] | None,
    parameters: ParameterTable | None,
    warnings: list[str],
) -> Field:
    if parameters and parameters.id_name is None:
        raise source.error(
            'files with ids in their names need "id" in [parameters], to join on. Add it.'
        )
    return read_each(
        source.path, source.name, lambda one: _one_run(one, spec, variable, columns), warnings
    )


def _one_run(
    source: Source, spec: OutputSpec, variable: str | None, columns: tuple[str, ...] | None
) -> Field:
    if source.is_netcdf:
        return read_field(source, variable, spec.select)
    table = read_table(source)
    if len(table) != 1:
        raise source.error(
            f"one run's table must have one row of values, not {len(table)}. Use NetCDF for "
            "curves and maps."
        )
    names = columns or table.data_columns([], [])
    return Field("output", "output", "", table.matrix(names)[0], names=names)


def _weights(
    source: Source, variable: str | None, parameters: ParameterTable | None, modes: Modes
) -> Field:
    id_name, count = (parameters.id_name, len(parameters.ids)) if parameters else (None, None)
    weights = read_runs(source, variable, id_name=id_name, count=count, as_stored=True)
    return weights_as_columns(source, weights, modes)


def _table_field(
    source: Source,
    columns: tuple[str, ...] | None,
    parameters: ParameterTable | None,
    inputs: tuple[str, ...],
    warnings: list[str],
) -> Field:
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
    return Field(stem, stem, "", table.matrix(names), names=names, ids=ids)


def _at_points(field: Field, source: Source) -> Field:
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


def _transform(spec: OutputSpec) -> Transform:
    return Transform(log10=spec.transform == "log10", floor=spec.floor)


def _transformed(source: Source, spec: OutputSpec, field: Field, warnings: list[str]) -> Field:
    warnings.extend(f"{source.name}: {note}" for note in field.notes)
    # In place: the values were read for this alone, and may fill much of the memory.
    raw = field.values.reshape(len(field.values), -1)
    if spec.missing is not None:
        raw[np.isclose(raw, spec.missing, rtol=1e-6, atol=0)] = np.nan
    with np.errstate(over="ignore"):
        raw *= spec.scale
    # Before the floor, which would pass off −∞ as a value.
    raw[np.isinf(raw)] = np.nan
    values = _transform(spec).forward(raw)
    if lost := int(np.isnan(values).sum() - np.isnan(raw).sum()):
        warnings.append(
            f"{source.name}: {counted(lost, 'value')} at or below zero cannot take log10 and "
            'count as missing. Set "floor" to keep them.'
        )
    return replace(field, values=values)


def _mend(spec: OutputSpec) -> str:
    needs_floor = spec.transform == "log10" and spec.floor is None
    return 'Set "floor" if it is never above zero.' if needs_floor else "Choose another output."


def _require_same_cells(source: Source, field: Field, like: Block) -> None:
    if field.names != like.field.names or not same_axes(like.field.axes, field.axes):
        raise source.error(
            f'"{field.name}" has other coordinates than in {like.source.name}. '
            "Write both on the same ones."
        )


def _short(values: Floats) -> list[str]:
    """Each value to three digits, or as many as it takes to tell them apart. Years stay whole."""
    whole_digits = {value: min(len(str(int(abs(value)))), 9) for value in values}
    for digits in range(3, 18):
        texts = [f"{value:.{max(digits, whole)}g}" for value, whole in whole_digits.items()]
        if len(set(texts)) == len(texts):
            break
    return texts
