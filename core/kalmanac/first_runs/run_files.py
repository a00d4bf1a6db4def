"""One first run's outputs as files, whether the model wrote them or returned them."""

from dataclasses import dataclass
from pathlib import Path

from kalmanac.arrays import Floats
from kalmanac.formats.csv_and_json import csv_text
from kalmanac.formats.netcdf.stored import LIBRARY_LOCK
from kalmanac.messages import KalmanacError, listing
from kalmanac.running.function_worker import LABELLED, LABELLED_NAME, ROWS, WHOLE
from kalmanac.running.read_outputs import returned_values
from kalmanac.study.settings import OutputSpec


@dataclass(frozen=True)
class RunFile:
    """One run's file for one [[outputs]] entry, and its `cells` by column if it is a single row."""

    path: Path
    cells: dict[str, float] | None


class CannotFile(KalmanacError):
    """The study file does not say how to store what every run gives."""


def returned_as_file(folder: Path, entry: OutputSpec, number: int, is_alone: bool) -> Path:
    """Write one [[outputs]] entry of what a function returned as a file in the run's `folder`."""
    named = returned_values(folder)
    whole = [WHOLE] * is_alone + [*named] * (is_alone and len(named) == 1)
    key = next((key for key in (entry.name, entry.variable, *whole) if key in named), None)
    scalars = {name: one.item() for name, one in named.items() if name and one.size == 1}
    is_labelled = (folder / LABELLED.format(0)).exists()
    if key == WHOLE and (folder / ROWS).exists() and not is_labelled:
        return folder / ROWS
    if key == WHOLE and is_labelled and all(name[0] in "-0123456789" for name in scalars):
        # Its labels are places or dates, and so it is a curve.
        scalars = {}
    if key is not None and (
        entry.variable or (named[key].size > 1 and not (scalars or entry.columns))
    ):
        labelled = folder / LABELLED.format(list(named).index(key))
        if key == WHOLE and named[key].ndim == 1 and not (entry.variable or labelled.exists()):
            raise CannotFile(
                f"The function returns {named[key].size} values without names. Return a dict, or "
                'name them with "columns" under [[outputs]].'
            )
        name, path = entry.variable or key or "output", folder / f"output{number}.nc"
        _write_variable(path, name, named[key], labelled)
        return path
    columns = entry.columns or [entry.name or key or "output"]
    if key is not None and named[key].size == len(columns) and not scalars.keys() >= {*columns}:
        scalars = dict(zip(columns, named[key].ravel().tolist(), strict=True))
    elif entry.variable or not (scalars and scalars.keys() >= {*(entry.columns or ())}):
        wanted = entry.variable or listing(entry.columns or [entry.name or "numbers"], 3)
        raise CannotFile(
            f"The function returns {listing([name or 'one array' for name in named], 5)}, and "
            f"[[outputs]] number {number} asks for {wanted}. Give each array an entry with its "
            '"variable".'
        )
    elif is_alone and (arrays := [name for name in named if name and name not in scalars]):
        raise CannotFile(
            f"The function returns the array {listing(arrays, 3)} besides numbers. Give each an "
            '[[outputs]] entry with its "variable", and the numbers one with their "columns".'
        )
    (path := folder / f"output{number}.csv").write_bytes(
        csv_text([list(scalars), list(scalars.values())]).encode()
    )
    return path


def _write_variable(path: Path, name: str, values: Floats, labelled: Path) -> None:
    import xarray as xr

    with LIBRARY_LOCK:
        if labelled.exists():
            dataset = xr.load_dataset(labelled, decode_cf=False).rename({LABELLED_NAME: name})
        elif (values := values.squeeze()).ndim <= 3:
            dataset = xr.Dataset({name: (["time", "y", "x"][3 - values.ndim :], values)})
        else:
            raise CannotFile(f'"{name}" has {values.ndim} dimensions. Return it with coordinates.')
        dataset.to_netcdf(path)
