"""Where the runs that Kalmanac makes go, if the study file names no files for them."""

from pathlib import Path
from typing import Any

from kalmanac.formats.file_per_run import exists
from kalmanac.formats.source import Source
from kalmanac.study.settings import StudyFile


def can_run(keys: dict[str, Any]) -> bool:
    """Whether the keys of a study file name a function or a command."""
    model = keys.get("model")
    return isinstance(model, dict) and not model.keys().isdisjoint({"function", "command"})


def with_default_files(keys: dict[str, Any], source: Source) -> dict[str, Any]:
    """The keys of the study file `source`, with a name for each file of runs that it leaves out."""
    parameters, outputs = keys.get("parameters"), keys.get("outputs", [{}])
    if not (isinstance(parameters, dict) and isinstance(outputs, list)):
        return keys
    folder = default_folder(source)
    if "file" not in parameters:
        parameters = {"file": f"{folder}/parameters.csv", "id": "id"} | parameters

    def default(number: int, entry: dict[str, Any]) -> dict[str, Any]:
        stem = f"{folder}/output{number}_{{id}}"
        is_netcdf = "variable" in entry or exists(source.path.parent, f"{stem}.nc")
        return {"file": f"{stem}.nc" if is_netcdf else f"{stem}.csv"} | entry

    outputs = [
        default(n, one) if isinstance(one, dict) and "file" not in one else one
        for n, one in enumerate(outputs, 1)
    ]
    return keys | {"parameters": parameters, "outputs": outputs}


def default_folder(source: Source) -> str:
    """The folder for the runs of the study file `source`, relative to its own."""
    return f"{source.path.stem}_ensemble"


def has_no_outputs(spec: StudyFile, folder: Path) -> bool:
    """Whether no run of the study has any outputs yet."""
    names, parameters = {entry.file for entry in spec.outputs}, spec.parameters
    if parameters.file in names and parameters.columns and (folder / parameters.file).is_file():
        # A table that is to hold outputs too may have only its parameters so far.
        header = Source(folder / parameters.file, "").read(100_000).partition(b"\n")[0]
        own = {name.encode() for name in (parameters.id or "id", *parameters.columns)}
        names -= {parameters.file} if {*header.strip().split(b",")} <= own else set()
    return not any(exists(folder, name) for name in names)
