"""Calls a user's model function once per line of standard input, in a process of its own.

It is run by its path and imports nothing of Kalmanac's, so that it starts quickly.
"""

import importlib
import json
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

VALUES, WHOLE, LABELLED, ROWS = "output.npz", "", "labelled{}.nc", "rows.csv"
LABELLED_NAME = "value"
# Other attributes may hold what NetCDF cannot, or name variables that were not returned.
_MEANING = ("units", "_FillValue", "missing_value", "scale_factor", "add_offset", "valid_range")


class NoSuchFunction(Exception):
    """The model's file or module lacks the function that the study names."""


def save_result(result: Any, folder: Path) -> None:
    """Store what a function returned, by name. Whatever it has no name for is called `WHOLE`.

    An array that has coordinates is stored as NetCDF too, and a table of several rows as CSV, so
    that their labels are read as a file's would be.
    """
    if result is None:
        raise TypeError("the function returned nothing")
    named = {WHOLE: result}
    if isinstance(result, Mapping):
        named = {key: one for key, one in result.items() if not isinstance(one, str)}
    elif hasattr(result, "_asdict"):
        named |= result._asdict()
    elif hasattr(result, "to_csv") and result.ndim == 2:
        if len(result) > 1:
            # An index without a name is left over from sorting, unless no column can be the axis.
            is_axis = any(result.index.names) or result.index.dtype.kind not in "iu"
            result.to_csv(
                folder / ROWS, index=is_axis or (result.shape[1] == 1 and not _counts(result.index))
            )
        result = result.select_dtypes("number")
        named = {WHOLE: result} | dict(result.items() if len(result) == 1 else ())
        if len(result) > 1 and result.columns.dtype.kind in "fi" and not _counts(result.columns):
            named = {WHOLE: result.stack().to_xarray()}
    elif (labels := _labels(result)) is not None:
        named |= zip(labels, np.asarray(result), strict=True)
    arrays: list[Any] = [
        np.ma.filled(np.ma.asarray(one, dtype=float), np.nan) for one in named.values()
    ]
    for index, one in enumerate(named.values()):
        one = one.to_xarray() if hasattr(one, "iloc") and _labels(one) is not None else one
        if hasattr(one, "to_netcdf") and (one.coords or "units" in one.attrs):
            meaning = {key: one.attrs[key] for key in _MEANING if one.attrs.get(key) is not None}
            plain = one.drop_attrs(deep=False).assign_attrs(meaning)
            plain.attrs["units"] = str(meaning.get("units", ""))
            plain.rename(LABELLED_NAME).to_netcdf(folder / LABELLED.format(index))
    np.savez(folder / VALUES, *arrays, names=list(map(str, named)))


def _labels(values: Any) -> list[Any] | None:
    """The labels of a pandas Series or a one-dimensional DataArray, unless they only count."""
    if getattr(values, "ndim", 0) != 1:
        return None
    index = values.index if hasattr(values, "iloc") else None
    if hasattr(values, "indexes"):
        index = values.indexes.get(values.dims[0])
    return None if index is None or _counts(index) else list(index)


def _counts(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.name is None


def _load(function: str) -> Callable[[dict[str, float]], Any]:
    place, _, name = function.rpartition(":")
    is_file = place.endswith(".py")
    # As under "python file.py", the modules beside the file can be imported.
    sys.path[:1] = [*([str(Path(place).resolve().parent)] * is_file), str(Path.cwd())]
    names = runpy.run_path(place) if is_file else vars(importlib.import_module(place))
    if not callable(model := names.get(name)):
        own = [key for key, one in names.items() if callable(one) and key[0] != "_"]
        raise NoSuchFunction(
            f"{place} has no function {name}" + f" (it has {', '.join(own[-8:])})" * bool(own)
        )
    return model


def main(function: str) -> None:
    """Answer requests to run the model `function`, given as "file.py:name" or "module:name".

    Each line of standard input is a JSON object with the run's "parameters", its "work" folder, its
    "log", and any "folder" to save what it returns in. Each reply is a JSON list of the error,
    which is empty on success, and of whether the function could be loaded.
    """
    # The model must neither read a request, nor print what would be taken for a reply.
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    home, model = Path.cwd(), None
    print("ready", file=replies, flush=True)
    for line in requests:
        request, problem = json.loads(line), ""
        with Path(request["log"]).open("a") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        try:
            model = model or _load(function)
            os.chdir(request["work"])
            result = model(request["parameters"])
            if request["folder"]:
                save_result(result, Path(request["folder"]))
        except NoSuchFunction as error:
            problem = str(error)
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            problem = traceback.format_exception_only(error)[-1].strip()
        os.chdir(home)
        print(json.dumps([problem, model is not None]), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
