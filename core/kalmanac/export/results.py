"""The files that hold a calibration or a plan."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.calibration.calibrate import Calibration
from kalmanac.export.field_sheet import field_sheet
from kalmanac.export.gis import gis_files
from kalmanac.formats.atomic_write import write_files
from kalmanac.formats.csv_and_json import csv_text, json_text
from kalmanac.formats.netcdf.stored import LIBRARY_LOCK
from kalmanac.planning.places import map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Study
from kalmanac.study.parameter_free import is_parameter_free

RESULT_FORMAT = 1


def result_json(result: Calibration | Plan) -> str:
    """The text of result.json: the result's `to_dict`, and the format's version."""
    return json_text({"format": RESULT_FORMAT} | result.to_dict())


def result_files(result: Calibration | Plan) -> dict[str, str | bytes]:
    """The content of every file that is exported for a result, by file name."""
    files: dict[str, str | bytes] = {"result.json": result_json(result)}
    if isinstance(result, Calibration):
        files |= {"maps.csv": maps_csv(result)} if has_maps_file(result) else {}
        if not result.study.parameters:
            return files
        files |= {"posterior.csv": posterior_csv(result), "posterior.nc": posterior_netcdf(result)}
        return files | ({"validated.csv": validated_csv(result)} if result.validated else {})
    return files | {"sites.csv": field_sheet(result), **gis_files(result)}


def write_result(
    result: Calibration | Plan, folder: str | Path, extra: Mapping[str, str | bytes] | None = None
) -> list[Path]:
    """Write a result's files, each whole or not at all, and never over one of the study's inputs.

    Args:
        result: What `calibrate` or `plan_sites` returned.
        folder: Where the files go. It is made if it does not exist.
        extra: The content of further files to write with them, by file name.

    Returns:
        The paths that were written.
    """
    files = result_files(result) | dict(extra or {})
    return write_files(
        {Path(folder) / name: content for name, content in files.items()},
        result.study.input_files(),
    )


def why_files_are_missing(result: Calibration | Plan) -> list[str]:
    """A sentence on each kind of file that is usual for such a result, but is not among its own."""
    if isinstance(result, Plan):
        return [result.grid.why_no_lon_lat] if result.grid.lon_lat is None else []
    reasons = ["There is no sample of the posterior, as the study has no parameters."]
    reasons *= not result.study.parameters
    if not result.validated:
        why = result.why_not_validated or "The validation has not finished."
        reasons.append(f"There are no validated files. {why}")
    return reasons


def has_maps_file(result: Calibration) -> bool:
    """Whether validated maps are the answer, as the study has no parameters or too many."""
    return bool(result.validated and result.study.maps and is_parameter_free(result.study))


def maps_csv(result: Calibration) -> str:
    """Each cell's validated estimate and 90% interval in its own units, as CSV."""
    assert result.validated is not None
    rows: list[list[object]] = [["output", "x", "y", "estimate", "low", "high", "units"]]
    for output in result.study.maps:
        mean, sd = result.validated.output(output.name)
        reach = result.validated.half_width * sd
        values = output.transform.inverse(np.c_[mean, mean - reach, mean + reach])
        cells = np.c_[map_of(output).points, values].tolist()
        rows += ([output.name, *cell, output.units] for cell in cells)
    return csv_text(rows)


def posterior_csv(result: Calibration) -> str:
    """The ensemble representation as CSV: a row of updated parameters for each run."""
    return parameter_table(result.study, result.member_ids, result.members)


def validated_csv(result: Calibration) -> str:
    """A sample of the validated posterior as CSV: a row of parameters for each draw."""
    assert result.validated is not None
    draws = [str(number + 1) for number in range(len(result.validated.sample))]
    return parameter_table(result.study, draws, result.validated.sample)


def parameter_table(
    study: Study, ids: Sequence[str], values: Floats, constants: Mapping[str, float] | None = None
) -> str:
    """CSV of the parameter `values` (m, d) of the runs `ids`, followed by any `constants`."""
    names, fixed = [parameter.name for parameter in study.parameters], constants or {}
    rows = ([run, *row, *fixed.values()] for run, row in zip(ids, values.tolist(), strict=True))
    return csv_text([[id_column(study), *names, *fixed], *rows])


def id_column(study: Study) -> str:
    """The name under which the runs' ids are written."""
    name = study.spec.parameters.id or "run"
    while name in (*(parameter.name for parameter in study.parameters), *study.constants):
        name += "_id"
    return name


def posterior_netcdf(result: Calibration) -> bytes:
    """NetCDF for ArviZ.

    The group "posterior" holds the members, "prior" the first runs, and "validated" a sample of the
    validated posterior, if there is one.
    """
    import xarray as xr

    names: list[str] = []
    for parameter in result.study.parameters:
        name = re.sub(r"^(?=\W)", "_", re.sub(r"[/\x00-\x1f]", "_", parameter.name))
        while name in (*names, "chain", "draw"):
            name += "_"
        names.append(name)

    def group(sample: Floats) -> xr.Dataset:
        variables = {
            name: (("chain", "draw"), column[None], {"long_name": p.name, "units": p.units})
            for name, p, column in zip(names, result.study.parameters, sample.T, strict=True)
        }
        attributes = {"inference_library": "kalmanac", "format": RESULT_FORMAT}
        return xr.Dataset(variables, {"chain": [0], "draw": range(len(sample))}, attributes)

    groups = {"posterior": group(result.members), "prior": group(result.runs.parameters)}
    groups |= {"validated": group(result.validated.sample)} if result.validated else {}
    tree = xr.DataTree.from_dict(groups)
    with tempfile.TemporaryDirectory() as folder, LIBRARY_LOCK:
        tree.to_netcdf(Path(folder) / "posterior.nc", engine="netcdf4")
        return (Path(folder) / "posterior.nc").read_bytes()
