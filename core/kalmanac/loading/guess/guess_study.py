"""Guessing a study file's keys from data files. Every guess is explained and can be corrected."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from kalmanac.formats.file_per_run import id_pattern, matching
from kalmanac.formats.netcdf import Contents, read_contents
from kalmanac.formats.source import Source, locate
from kalmanac.formats.table import Table, read_table
from kalmanac.loading.guess.corrections import Corrections, Guess
from kalmanac.loading.guess.netcdf import netcdf_outputs, observed_fields
from kalmanac.loading.guess.scales_and_transforms import refine
from kalmanac.loading.guess.tables import (
    id_column,
    is_observations,
    observation_table,
    parameter_columns,
    parameter_table,
    table_outputs,
)
from kalmanac.loading.untrusted import require_self_contained
from kalmanac.study.settings import FORMAT

_NOT_DATA = re.compile(
    r"^(licen[sc]e|readme|\.)|\.(md|pdf|png|jpg|py|sh|log|toml|html)$", re.IGNORECASE
)


def guess_study(
    folder: Path,
    names: Sequence[str],
    corrections: Corrections,
    guess: Guess | None = None,
    *,
    trusted: bool = True,
) -> Guess:
    """Guess which files hold the parameters, outputs and observations, and how to read them.

    Args:
        folder: The folder that `names` are relative to.
        names: The data files. Those that are plainly not data, such as a README, are left out.
        corrections: The user's choices, which override the guesses.
        guess: A `Guess` to fill in place. Pass one to keep the reasons and options that were found
            before any error.
        trusted: Pass False for uploaded files, to refuse NetCDF files that refer to other files.

    Returns:
        The study file's keys, with the reasons for them and the alternatives.

    Raises:
        KalmanacError: If the files cannot be read, or do not make a study.
    """
    for name in () if trusted else names:
        require_self_contained(folder / name)
    guess = guess or Guess({})
    guess.keys |= {"format": FORMAT, "title": "My study"}
    tables, netcdf = _sorted_files(folder, names, guess)
    observed = [table for table in tables if is_observations(table)]
    tables = [table for table in tables if table not in observed]
    runs_in = {name: found for name, found in netcdf.items() if found.run_count}
    outputs = netcdf_outputs(runs_in, netcdf, corrections, guess)
    ids = runs_in[outputs[0]["file"]].run_ids if outputs else None
    parameters = parameter_table(tables, ids, corrections, guess, netcdf)
    seen = [
        name
        for table in observed
        if "name" in table.lower_cased().header
        for name in table.lower_cased().text("name")
    ]
    id_name = id_column(
        parameters,
        [t for t in tables if t is not parameters],
        ids,
        bool(runs_in),
        corrections,
        guess,
    )
    outputs += table_outputs(parameters, tables, id_name, seen, bool(outputs), guess)
    columns = parameter_columns(parameters, id_name, seen, not outputs, corrections, guess)
    guess.keys["parameters"] = {"file": parameters.source.name, "columns": columns} | (
        {"id": id_name} if id_name else {}
    )
    if not outputs:
        outputs = [
            {
                "file": parameters.source.name,
                "columns": [c for c in guess.options["columns"] if c not in columns],
            }
        ]
    guess.keys["outputs"] = outputs
    guess.keys["observations"] = [observation_table(t, guess) for t in observed] + observed_fields(
        netcdf, outputs, guess
    )
    refine(folder, corrections, guess)
    return guess


def relative_names(paths: Sequence[Path], folder: Path) -> list[str]:
    """Name the files in `paths` as a study file in `folder` would.

    A path that is a folder stands for every file under it. Files outside `folder` are given by
    their absolute paths.
    """
    files = [
        file
        for path in paths
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if not file.is_dir()
    ]
    folder, files = folder.resolve(), [file.resolve() for file in files]
    return [
        (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()
        for file in files
    ]


def _sorted_files(
    folder: Path, names: Sequence[str], guess: Guess
) -> tuple[list[Table], dict[str, Contents]]:
    """Read the tables, and list the contents of each NetCDF file or set of one-run files."""
    tables, families = [], defaultdict[str, list[Source]](list)
    for name in sorted(names):
        if _NOT_DATA.search(Path(name).name):
            guess.reasons.append(f"{name} is left out: it is not data.")
        elif (source := locate(folder, name)).is_netcdf:
            families[re.sub(r"\d+", "0", name)].append(source)
        else:
            tables.append(read_table(source))
    netcdf = {}
    for family in families.values():
        first, pattern = read_contents(family[0]), id_pattern([source.name for source in family])
        if pattern and not first.run_count:
            netcdf[pattern] = first.of_runs(tuple(matching(folder, pattern)))
        else:
            netcdf |= {source.name: read_contents(source) for source in family}
    return tables, netcdf
