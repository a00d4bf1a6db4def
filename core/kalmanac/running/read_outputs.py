"""Reading what each run of a stage wrote or returned, like the study's own runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.table import as_number, folded
from kalmanac.messages import KalmanacError, listing
from kalmanac.running.function_worker import LABELLED, LABELLED_NAME, ROWS, VALUES, WHOLE
from kalmanac.running.request import Request
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Curve, Map

# One way of reading an array wins if it lies this much nearer to the first runs than the other.
_CLEARLY_NEARER = 0.5
_ASCENDING, _AS_FILED = "on ascending axes", "laid out as in the study's file"
Readings = dict[str, Floats]
"""A run's values of one output, by each order that they may be in. The usual one comes first."""


def read_outputs(
    request: Request, folders: Mapping[int, Path], files: Sequence[str] | None, notes: list[str]
) -> tuple[Floats, dict[int, str]]:
    """The outputs (k, p) in working units, and why any runs are of no use.

    Args:
        request: The stage's runs.
        folders: The folder of each run that ended well, by its row. The other rows are NaN.
        files: The file of each [[outputs]] entry in those folders, or None for a function's values.
        notes: Is told what was assumed.
    """
    study, problems = request.study, dict[int, str]()
    outputs = np.full((len(request.ids), study.ensemble.outputs.shape[1]), np.nan)
    found = {output: dict[int, Readings]() for output in study.outputs}
    for row, folder in folders.items():
        try:
            named = {} if files else returned_values(folder)
            for output, runs in found.items():
                if files and output.reader:
                    runs[row] = {
                        _ASCENDING: output.reader.one_run(folder, files[output.origin.entry])
                    }
                else:
                    runs[row] = _returned(study, output, named, folder, notes)
        except KalmanacError as error:
            problems[row] = str(error)
    for output, runs in found.items():
        if runs:
            outputs[list(runs), output.columns] = _likeliest(request, output, runs, notes)
    problems = request.take_in(outputs, notes) | problems
    return outputs, {row: problem for row, problem in problems.items() if row in folders}


def returned_values(folder: Path) -> dict[str, Floats]:
    """What a function returned, by name."""
    try:
        with (folder / VALUES).open("rb") as stream, np.load(stream) as file:
            return {name: file[f"arr_{n}"] for n, name in enumerate(file["names"].tolist())}
    except Exception:  # NumPy and zipfile each have errors of their own for a damaged file.
        raise KalmanacError("its cached outputs cannot be read") from None


def kept_values(output: Output, flat: Floats) -> Floats | None:
    """The study's columns of `flat` (..., values), which holds those alone or all the model's."""
    kept, size = output.origin.kept, flat.shape[-1]
    if kept is not None and size == len(kept):
        return flat[..., kept]
    return flat if size == output.size and not isinstance(output.geometry, Map) else None


def _returned(
    study: Study, output: Output, named: Mapping[str, Floats], folder: Path, notes: list[str]
) -> Readings:
    """An output among the values that a function returned: one array, or values by name."""
    entry = study.spec.outputs[output.origin.entry]
    first = next(one for one in study.outputs if one.origin.entry == output.origin.entry)
    keys = [output.name, first.name, entry.variable, *[WHOLE] * (len(study.spec.outputs) == 1)]
    key = next((key for key in keys if key in named), None)
    labelled = LABELLED.format(list(named).index(key)) if key is not None else ""
    reader = output.reader
    if reader and labelled and not reader.is_table and (folder / labelled).exists():
        return {_ASCENDING: reader.one_run(folder, labelled, LABELLED_NAME)}
    curve = output.geometry if isinstance(output.geometry, Curve) else None
    if reader and key == WHOLE and (reader.is_table or curve) and (folder / ROWS).exists():
        return {_ASCENDING: reader.one_run(folder, ROWS)}
    places = named.get(curve.axis.name) if curve and not curve.axis.is_count else None
    if curve and key and places is not None and places.shape == (named[key].size,):
        rows = replace(curve.axis, values=places).index_of(curve.axis.values)
        if (rows < 0).any():
            raise KalmanacError(f"the function's \"{curve.axis.name}\" is not the study's")
        return {_ASCENDING: named[key].ravel()[rows]}
    if key in (None, WHOLE) or named[key].size < output.size:
        columns = _by_column(output, named)
        if columns and None not in columns:
            return {
                _ASCENDING: np.concatenate([np.ravel(one) for one in columns if one is not None])
            }
        if key is None or any(one is not None for one in columns):
            lacking = [n for n, one in zip(output.names, columns, strict=False) if one is None]
            given = f", but {listing([*filter(None, named)], 5)}" * any(named)
            raise KalmanacError(
                f'the function returned no "{listing(lacking or [output.name], 3)}"{given}'
            )
    assert key is not None
    if key == WHOLE and any(named):
        notes.append(
            f"The function's labels ({listing([*filter(None, named)], 3)}) are not the study's "
            f"({listing(output.names, 3)}), so its values are taken in their order."
        )
    return _bare(output, named[key], is_one_step=key == output.name != first.name)


def _by_column(output: Output, named: Mapping[str, Floats]) -> list[Floats | None]:
    """Each column's value, under any of its names or its place on a curve, or None."""
    places = output.geometry.axis.values.tolist() if isinstance(output.geometry, Curve) else []
    numbered = {as_number(name): value for name, value in named.items()}
    named, columns = {**{folded(name): value for name, value in named.items()}, **named}, []
    for index, name in enumerate(output.names):
        former = output.origin.former_names[index : index + 1]
        names = [name, *former, name.removeprefix(f"{output.name}.")]
        found = [named[one] for one in (*names, *map(folded, names)) if one in named]
        found += [numbered[place] for place in places[index : index + 1] if place in numbered]
        if found and found[0].size != 1:
            raise KalmanacError(f'the function returned {found[0].size} values for "{name}"')
        columns.append(found[0] if found else None)
    return columns


def _bare(output: Output, given: Floats, is_one_step: bool) -> Readings:
    """The ways to read an array without labels: on ascending axes, and as its file has it."""
    origin, geometry, array, step = output.origin, output.geometry, given, None
    if origin.times and origin.time and len(origin.times.values) > 1:
        step = int(origin.times.index_of(origin.time.values)[0])
    if origin.filing and (picked := origin.filing.picked(given, step)) is not None:
        array = picked
    elif origin.times and origin.kept is not None and step is not None:
        steps = len(origin.times.values)
        if given.shape[:1] == (steps,) and given.size == steps * len(origin.kept):
            array = given[step]
        elif origin.is_further_step and not is_one_step:
            raise KalmanacError(f'the function must return every time step, for "{output.name}"')
    wanted = geometry.valid.shape if isinstance(geometry, Map) else (output.size,)
    is_grid = isinstance(geometry, Map) and array.squeeze().ndim == 2 == len(wanted)
    found: Readings = {}
    for turn, one in {"": array, "transposed and ": array.squeeze().T}.items():
        flats = {
            _ASCENDING: None if is_grid and one.squeeze().shape != wanted else one.ravel(),
            _AS_FILED: origin.filing.ascending(one) if origin.filing else None,
        }
        for order in flats if isinstance(geometry, Map) else reversed(flats):
            if (flat := flats[order]) is not None and (
                kept := kept_values(output, flat)
            ) is not None:
                found[turn + order] = kept
        # Only a square can be transposed without its shape showing it.
        if not (is_grid and wanted[0] == wanted[-1]):
            break
    if not found:
        raise KalmanacError(f'the model gave "{output.name}" the shape {given.shape}, not {wanted}')
    return found


def _likeliest(
    request: Request, output: Output, found: Mapping[int, Readings], notes: list[str]
) -> Floats:
    """The runs in working units, in whichever order makes them most like the first runs."""
    orders: dict[str, Floats] = {}
    for order in dict.fromkeys(order for one in found.values() for order in one):
        runs = np.array([one.get(order, next(iter(one.values()))) for one in found.values()])
        if not any(np.array_equal(runs, other, equal_nan=True) for other in orders.values()):
            orders[order] = runs
    usual = best = next(iter(orders))
    if len(orders) > 1:
        expected = request.expected(output, list(found))
        spread = np.sqrt(request.study.ensemble.output_variance[output.columns])
        spread = spread + 1e-9 * np.abs(expected) + 1e-300
        # The cap keeps a few wild cells from deciding, and is what a blank one costs.
        gaps = {
            order: np.fmin(
                np.abs(request.in_working_units(output, runs, []) - expected) / spread, 10
            ).mean()
            for order, runs in orders.items()
        }
        nearest, second = sorted(gaps, key=gaps.__getitem__)[:2]
        best = nearest if gaps[nearest] < _CLEARLY_NEARER * gaps[usual] else usual
        is_clear = gaps[best] < _CLEARLY_NEARER * gaps[second]
        if best != usual or not is_clear:
            notes.append(
                f'The function\'s "{output.name}" has no coordinates, and is taken to be {best}'
                + (", which fits the first runs. " if is_clear else ", but may not be. ")
                + "Return an xarray.DataArray with coordinates to leave no doubt."
            )
    return request.in_working_units(output, orders[best], notes)
