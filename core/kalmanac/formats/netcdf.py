"""Reading NetCDF variables. Only this module opens NetCDF input."""

import mmap
import threading
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from kalmanac.formats.fill_values import blank_fill_values
from kalmanac.formats.netcdf_coordinates import (
    ACROSS,
    LATITUDE,
    LONGITUDE,
    TIME,
    UP,
    ascending,
    coordinate_pair,
    hints_of,
    labels_of,
    mesh_axes,
    numbers_of,
    on_earth,
)
from kalmanac.formats.source import Source
from kalmanac.formats.table import RUN_NAMES, run_id
from kalmanac.formats.variable import Variable
from kalmanac.messages import KalmanacError, listing, suggest
from kalmanac.study.geometry import Axis

if TYPE_CHECKING:
    import netCDF4
    from xarray import DataArray, Dataset

LIBRARY_LOCK = threading.RLock()
"""The NetCDF library must never be in use by two threads."""

_LONGEST_AXIS = 50_000_000


def read_runs(
    source: Source,
    variable: str | None,
    *,
    id_name: str | None,
    count: int | None,
    other_dimensions: Collection[str] = (),
    as_stored: bool = False,
    select: Mapping[str, int] | None = None,
) -> Variable:
    """Read a variable that holds many runs.

    The run dimension is found from `id_name` or from a usual name such as "run". Failing that, it
    is the only non-spatial dimension of length `count`, or longer than 1 if `count` is None.

    Args:
        source: The NetCDF file.
        variable: The variable's name. None is allowed if the file has only one.
        id_name: The coordinate that holds the runs' ids, or None to read no ids.
        count: The number of runs expected, if it is known.
        other_dimensions: Dimensions that are known not to be the run dimension.
        as_stored: Keep the other dimensions as the file has them, instead of interpreting them as
            the axes of a curve or map.
        select: The index to pick along each named dimension, such as a time or level.

    Returns:
        The variable, with the runs along its first dimension.
    """
    with _opened(source) as dataset:
        array = _selected(source, _data_array(source, dataset, variable), select or {})
        id_variable = dataset.variables.get(id_name) if id_name else None
        if id_variable is not None and id_variable.ndim == 1 and id_variable.dims[0] in array.dims:
            runs, holder = str(id_variable.dims[0]), str(id_name)
        else:
            runs = holder = _run_dimension(source, array, id_name, count, other_dimensions)
        ids = None if id_name is None else _ids(source, dataset, holder, id_name)
        if as_stored:
            name = str(array.name)
            source.require_size(array.size)
            return Variable(name, name, "", numbers_of(array.transpose(runs, ...)), ids=ids)
        return replace(_as_variable(source, array, runs), ids=ids)


def read_variable(
    source: Source, variable: str | None, select: Mapping[str, int] | None = None
) -> Variable:
    """Read a single value, curve or map that has no run dimension.

    Args:
        source: The NetCDF file.
        variable: The variable's name. None is allowed if the file has only one.
        select: The index to pick along each named dimension, such as a time or level.
    """
    with _opened(source) as dataset:
        return _as_variable(
            source, _selected(source, _data_array(source, dataset, variable), select or {}), None
        )


def read_stack(source: Source, variable: str | None, depth: int) -> Variable:
    """Read a stack of maps, such as (season, y, x) or (season, eof, y, x).

    Args:
        source: The NetCDF file.
        variable: The variable's name. None is allowed if the file has only one.
        depth: How many dimensions come before the map's two.

    Returns:
        The variable, with the labels of its first dimension in `names`.
    """
    with _opened(source) as dataset:
        array = _data_array(source, dataset, variable)
        if array.ndim != depth + 2:
            raise source.error(
                f'"{array.name}" ({_shape(array)}) must have {depth + 2} dimensions.'
            )
        stacked = array.stack(layer=array.dims[:depth], create_index=False)
        maps, labels = _as_variable(source, stacked, "layer"), labels_of(array[array.dims[0]])
        return replace(
            maps,
            values=maps.values.reshape(array.shape[:depth] + maps.values.shape[1:]),
            names=labels,
        )


def read_frames(
    source: Source, variable: str | None, map_axes: Sequence[Axis]
) -> tuple[Axis, Variable]:
    """Read a map through time.

    Args:
        source: The NetCDF file.
        variable: The variable's name. None is allowed if the file has only one.
        map_axes: The map's axes. Time is looked for among the other dimensions.

    Returns:
        The times in ascending order, and the variable with time as its first dimension.
    """
    with _opened(source) as dataset:
        array = _data_array(source, dataset, variable)
        others = [str(name) for name in array.dims if name not in {axis.name for axis in map_axes}]
        if not others:
            raise source.error(f'"{array.name}" has no time dimension. Give it (time, y, x).')
        name = max(others, key=lambda name: ("time" in name.lower(), array.sizes[name] > 1))
        array, time = ascending(source, array, name)
        return time, _as_variable(source, array, name)


@dataclass(frozen=True)
class Contents:
    """What a NetCDF file holds, as needed to guess a study file.

    Attributes:
        variables: The variables that could be outputs or observations, with maps first. For each it
            gives the sizes of the dimensions beyond a map's two, such as time and level.
        summary: The variables and their shapes in words, for messages.
        run_count: The number of runs, or 0 if the file has no run dimension.
        run_ids: The runs' ids, if the file gives them.
    """

    variables: dict[str, dict[str, int]]
    summary: str
    run_count: int = 0
    run_ids: tuple[str, ...] | None = None

    def of_runs(self, ids: tuple[str, ...]) -> "Contents":
        """Return these contents for a set of files that hold one run each, with the given `ids`."""
        return replace(self, run_count=len(ids), run_ids=ids)


def read_contents(source: Source) -> Contents:
    """List a file's data variables and runs, without reading the variables' values."""
    with _opened(source) as dataset:
        runs = next(
            (
                str(name)
                for name, size in dataset.sizes.items()
                if str(name).lower() in RUN_NAMES and size > 1
            ),
            None,
        )
        arrays = [
            array
            for name, array in dataset.data_vars.items()
            if array.dtype.kind in "iuf"
            and array.size > 1
            and (runs is None or runs in array.dims)
            and not hints_of(array, str(name)) & (ACROSS | UP)
            and str(name).lower() not in RUN_NAMES
            and not str(name).endswith(("_bnds", "_bounds"))
        ]
        if not arrays:
            raise source.error(
                "it holds no variable that could be an output or an observation. Leave it out."
            )
        variables = {}
        for array in sorted(arrays, key=lambda array: (array.ndim - bool(runs) < 2, array.ndim)):
            sizes = {
                str(name): size for name, size in array.sizes.items() if size > 1 and name != runs
            }
            # Time goes first and the map's dimensions last, where they are sliced off.
            order = sorted(
                sizes,
                key=lambda d: (
                    bool(hints_of(array, d) & (ACROSS | UP)),
                    not hints_of(array, d) & TIME,
                ),
            )
            variables[str(array.name)] = {name: sizes[name] for name in order[:-2]}
        summary = listing([f"{array.name} ({_shape(array)})" for array in arrays], 6)
        if runs is None:
            return Contents(variables, summary)
        holder = next(
            (
                str(k)
                for k, v in dataset.variables.items()
                if v.dims == (runs,) and str(k).lower() in RUN_NAMES
            ),
            None,
        )
        return Contents(
            variables,
            summary,
            dataset.sizes[runs],
            _ids(source, dataset, holder, holder) if holder else None,
        )


@contextmanager
def _opened(source: Source) -> Iterator["Dataset"]:
    import xarray

    try:
        # Models' calendars often cannot be decoded, and times are only ever used as numbers.
        with (
            LIBRARY_LOCK,
            _file(source) as file,
            xarray.open_dataset(
                xarray.backends.NetCDF4DataStore(file),
                decode_times=False,
                decode_timedelta=False,
                create_default_indexes=False,
            ) as dataset,
        ):
            source.require_size(max(dataset.sizes.values(), default=0), _LONGEST_AXIS)
            if _is_cut_short(source, dataset):
                raise OSError("the file is shorter than its header says")
            yield dataset
    except KalmanacError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
        raise source.error(
            "this cannot be read as NetCDF: it is damaged, cut short or of another kind. "
            "Write or copy it again."
        ) from error


@contextmanager
def _file(source: Source) -> Iterator["netCDF4.Dataset"]:
    """Open the file with the NetCDF library, through a memory map if it is HDF5.

    HDF5 crashes the process when a file that holds text is also open elsewhere, as in a notebook
    (HDFGroup/hdf5#5359). It does not recognise a memory-mapped copy as the same file.
    """
    import netCDF4

    memory = None
    if source.read(4) == b"\x89HDF":
        with source.path.open("rb") as raw:
            memory = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)
    file = netCDF4.Dataset(source.path if memory is None else "mapped.nc", memory=memory)
    try:
        yield file
    finally:
        if file.isopen():
            file.close()


def _is_cut_short(source: Source, dataset: "Dataset") -> bool:
    """Detect a truncated classic file, whose missing end the library silently reads as zeros."""
    stored = sum(
        variable.size * np.dtype(variable.encoding["dtype"]).itemsize
        for variable in dataset.variables.values()
        if variable.dtype.kind in "biuf"
    )
    return source.read(3) == b"CDF" and source.path.stat().st_size < stored


def _data_array(source: Source, dataset: "Dataset", name: str | None) -> "DataArray":
    known = [str(key) for key, array in dataset.data_vars.items() if array.ndim]
    if name is None and len(known) != 1:
        raise source.error(f'say which variable to read with "variable". {suggest("", known)}')
    name = known[0] if name is None else name
    if name not in dataset.variables:
        raise source.error(f'there is no variable "{name}". {suggest(name, known)}')
    array = dataset[name]
    if array.dtype.kind not in "biuf" or not array.size:
        raise source.error(f'the variable "{name}" holds no numbers. Choose another.')
    # Coordinates and the projection are often ordinary variables; they must travel with the data.
    beside = {
        key: other.variable
        for key, other in dataset.data_vars.items()
        if key != name
        and set(other.dims) <= set(array.dims)
        and other.ndim in (1, 2)
        and hints_of(other, str(key)) & (ACROSS | UP)
    }
    mapping = dataset.variables.get(str(array.attrs.get("grid_mapping", "")))
    projection = None if mapping is None else dict(mapping.attrs)
    return array.assign_coords(beside).assign_attrs(projection=projection, selected=())


def _selected(source: Source, array: "DataArray", select: Mapping[str, int]) -> "DataArray":
    for name, index in select.items():
        if name not in array.dims or not -array.sizes[name] <= index < array.sizes[name]:
            raise source.error(
                f'"select" asks for {name} = {index}, but "{array.name}" has {_shape(array)}. '
                "Count from 0, or back from −1."
            )
    picked = tuple(f"{name} = {array[name].values[index]}" for name, index in select.items())
    return array.isel(select).assign_attrs(selected=array.attrs.get("selected", ()) + picked)


def _run_dimension(
    source: Source,
    array: "DataArray",
    id_name: str | None,
    count: int | None,
    other_dimensions: Collection[str],
) -> str:
    sizes = {str(name): size for name, size in array.sizes.items() if name not in other_dimensions}
    named = [name for name in sizes if name.lower() in RUN_NAMES]
    unplaced = [name for name in sizes if not hints_of(array, name) & (ACROSS | UP)]
    for candidates in (
        [name for name in sizes if name == id_name],
        named,
        [name for name in named if sizes[name] > 1],
        [name for name in unplaced if sizes[name] == count],
        [name for name in unplaced if sizes[name] > 1 and count is None],
    ):
        if len(candidates) == 1:
            return candidates[0]
    expected = "" if count is None else f"the {count:,} "
    raise source.error(
        f'cannot tell which dimension of "{array.name}" ({_shape(array)}) holds {expected}runs. '
        'Give it one called "run".'
    )


def _ids(source: Source, dataset: "Dataset", holder: str, id_name: str) -> tuple[str, ...]:
    if holder not in dataset.variables:
        raise source.error(
            f'the dimension "{holder}" has no coordinate to join on "{id_name}". Add one, or '
            'remove "id" from [parameters] to join by order.'
        )
    ids = tuple(map(run_id, labels_of(dataset[holder])))
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise source.error(
            f"these ids appear more than once: {listing(repeated)}. Give each run its own.",
            f'variable "{holder}"',
        )
    return ids


def _as_variable(source: Source, array: "DataArray", leading: str | None) -> Variable:
    """Convert an array to a `Variable`, with the `leading` dimension first and fill values as NaN.

    If the array is a map through time and no time was selected, the last time step is used.
    """
    others, notes = [str(d) for d, size in array.sizes.items() if size > 1 and d != leading], []
    if len(others) > 2 and (times := [d for d in others if hints_of(array, d) & TIME]):
        array = _selected(source, array, {times[0]: -1})
        notes.append(f'the last time step of "{array.name}" is used. Choose another with "select".')
    source.require_size(array.size)
    variable = _on_axes(source, array, leading)
    packing = (
        float(array.encoding.get(key, plain))
        for key, plain in (("scale_factor", 1), ("add_offset", 0))
    )
    for value in blank_fill_values(variable.values, *packing) if variable.values.size > 1 else ():
        notes.append(f'{value:g} in "{variable.name}" is taken to mean that a value is missing.')
    return replace(variable, selected=array.attrs["selected"], notes=tuple(notes))


def _on_axes(source: Source, array: "DataArray", leading: str | None) -> Variable:
    """Interpret the dimensions other than `leading` as a mesh, named columns, a curve or a grid."""
    name = str(array.name)
    label, units = str(array.attrs.get("long_name", name)), str(array.attrs.get("units", ""))
    first = [] if leading is None else [leading]
    array = array.squeeze([d for d, size in array.sizes.items() if size == 1 and d != leading])
    others = [str(dimension) for dimension in array.dims if dimension != leading]
    if len(others) > 2:
        raise source.error(
            f'"{name}" has too many dimensions ({_shape(array)}) to be a curve or a map. '
            "Pick a time or level, as in select = { level = 0 }."
        )
    projection = array.attrs.get("projection")
    if len(others) == 1 and (mesh := mesh_axes(source, array, others)):
        values, is_geographic = (
            numbers_of(array.transpose(*first, *others)),
            not coordinate_pair(array, others, UP - LATITUDE, ACROSS - LONGITUDE),
        )
        return Variable(
            name,
            label,
            units,
            values,
            mesh,
            is_geographic,
            is_mesh=True,
            earth=on_earth(array, others),
            projection=projection,
        )
    if len(others) == 1 and array[others[0]].dtype.kind in "OSU":
        values = numbers_of(array.transpose(*first, *others))
        return Variable(name, label, units, values, names=labels_of(array[others[0]]))
    # y before x; the sort is stable, so dimensions that give no hint keep the file's order.
    others.sort(key=lambda d: bool(hints_of(array, d) & ACROSS) - bool(hints_of(array, d) & UP))
    geographic = len(others) == 2 and all(
        hints_of(array, d) & hints for d, hints in zip(others, (LATITUDE, LONGITUDE), strict=True)
    )
    axes = []
    for dimension in others:
        array, axis = ascending(source, array.load(), dimension)
        axes.append(axis)
    values = numbers_of(array.transpose(*first, *others))
    return Variable(
        name,
        label,
        units,
        values,
        tuple(axes),
        geographic,
        earth=on_earth(array, others),
        projection=projection,
    )


def _shape(array: "DataArray") -> str:
    return ", ".join(f"{name} = {size:,}" for name, size in array.sizes.items())
