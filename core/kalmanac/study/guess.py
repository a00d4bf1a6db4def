"""A study file's keys, guessed from a heap of files. Every guess is stated and can be corrected."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from kalmanac.problems import KalmanacError, listing
from kalmanac.study.confinement import require_self_contained
from kalmanac.study.load import build_study
from kalmanac.study.model import Study
from kalmanac.study.readers.files import Source, locate
from kalmanac.study.readers.netcdf import Contents, read_contents
from kalmanac.study.readers.run_files import id_pattern, matching
from kalmanac.study.readers.stated_errors import ERROR_COLUMNS, inequalities
from kalmanac.study.readers.tables import RUN_NAMES, Table, folded, read_table
from kalmanac.study.spec import FORMAT, Section, StudyFile

_PARAMETER_FILE = re.compile(r"par(am|\b|s\b|_)|design|sample|input|theta|lhs|prior", re.IGNORECASE)
_ERROR_SUFFIXES = ("_error", "_err", "_sd", "_std", "_sigma", "_uncertainty")
_NOT_DATA = re.compile(
    r"^(licen[sc]e|readme|\.)|\.(md|pdf|png|jpg|py|sh|log|toml|html)$", re.IGNORECASE
)


class Picks(Section):
    """None leaves a matter to the guess. An `id` of "" joins the runs by their order."""

    parameters_file: str | None = None
    id: str | None = None
    columns: tuple[str, ...] | None = None
    variable: str | None = None
    time_step: int | None = None
    transform: Literal["none", "log10"] | None = None


class Corrections(Picks):
    scale: float | None = None
    bounds: Literal["none", "runs"] | dict[str, tuple[float, float]] = "none"


@dataclass
class Guess:
    """`keys` for a study file, the `reasons` behind them, and the `options` for each correction."""

    keys: dict[str, Any]
    reasons: list[str] = field(default_factory=list)
    options: dict[str, list[Any]] = field(default_factory=dict)
    chosen: dict[str, Any] = field(default_factory=dict)

    def study(self, folder: Path) -> Study:
        return build_study(StudyFile.parse(self.keys), folder)


def guess_study(
    folder: Path,
    names: Sequence[str],
    corrections: Corrections,
    guess: Guess | None = None,
    *,
    trusted: bool = True,
) -> Guess:
    """From files named relative to `folder`. A given `guess` keeps what precedes any error."""
    for name in () if trusted else names:
        require_self_contained(folder / name)
    guess = guess or Guess({})
    guess.keys |= {"format": FORMAT, "title": "My study"}
    tables, netcdf = _sorted_files(folder, names, guess)
    observed = [table for table in tables if _is_observations(table)]
    tables = [table for table in tables if table not in observed]
    runs_in = {name: found for name, found in netcdf.items() if found.run_count}
    outputs = _netcdf_outputs(runs_in, netcdf, corrections, guess)
    ids = runs_in[outputs[0]["file"]].run_ids if outputs else None
    parameters = _parameter_table(tables, ids, corrections, guess, netcdf)
    seen = [
        name
        for table in observed
        if "name" in table.lower_cased().header
        for name in table.lower_cased().text("name")
    ]
    id_name = _id_column(
        parameters,
        [t for t in tables if t is not parameters],
        ids,
        bool(runs_in),
        corrections,
        guess,
    )
    outputs += _table_outputs(parameters, tables, id_name, seen, bool(outputs), guess)
    columns = _parameter_columns(parameters, id_name, seen, not outputs, corrections, guess)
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
    guess.keys["observations"] = [
        _observation_table(t, guess) for t in observed
    ] + _observed_fields(netcdf, outputs, guess)
    _refine(folder, corrections, guess)
    return guess


def relative_names(paths: Sequence[Path], folder: Path) -> list[str]:
    """The files, and those in any folders, as a study file in `folder` would name them."""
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
    """The tables, and what each NetCDF file, or family of one file per run, holds."""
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


def _is_observations(table: Table) -> bool:
    header = {*table.lower_cased().header}
    return "value" in header and bool(header & {*ERROR_COLUMNS, "name", "x", "lon"})


def _netcdf_outputs(
    runs_in: dict[str, Contents],
    netcdf: dict[str, Contents],
    corrections: Corrections,
    guess: Guess,
) -> list[dict[str, Any]]:
    observed = {
        name for file, found in netcdf.items() if file not in runs_in for name in found.variables
    }
    guess.options["variable"] = list(
        dict.fromkeys(name for found in runs_in.values() for name in found.variables)
    )
    outputs: list[dict[str, Any]] = []
    for file, found in sorted(runs_in.items(), key=lambda item: -item[1].run_count):
        variable = (
            corrections.variable
            if corrections.variable in found.variables
            else max(found.variables, key=lambda name: name in observed)
        )
        if any(output["variable"] == variable for output in outputs):
            guess.reasons.append(
                f'{file} is left out: "{variable}" is read from {outputs[0]["file"]}.'
            )
            continue
        outputs.append({"file": file, "variable": variable})
        guess.chosen.setdefault("variable", variable)
        if others := [name for name in found.variables if name != variable]:
            guess.reasons.append(f'{file}: "{variable}" is used, and not {listing(others)}.')
        if steps := found.variables[variable]:
            guess.options["time_step"] = list(range(next(iter(steps.values()))))
            step = (
                guess.options["time_step"][-1]
                if corrections.time_step is None
                else corrections.time_step
            )
            outputs[-1]["select"] = dict.fromkeys(steps, 0) | {next(iter(steps)): step}
            guess.chosen["time_step"] = step
            guess.reasons.append(
                f"{file}: the steps {outputs[-1]['select']} are used, counting from 0."
            )
    return outputs


def _id_columns(table: Table) -> list[str]:
    return [
        name
        for name in table.header
        if folded(name) in RUN_NAMES and len({*table.text(name)}) == len(table)
    ]


def _parameter_table(
    tables: list[Table],
    ids: tuple[str, ...] | None,
    corrections: Corrections,
    guess: Guess,
    netcdf: dict[str, Contents],
) -> Table:
    def likelihood(table: Table) -> tuple[int, bool, int]:
        shared = max(
            (len({*table.ids(name)} & {*(ids or ())}) for name in _id_columns(table)), default=0
        )
        return (
            shared,
            bool(_PARAMETER_FILE.search(Path(table.source.name).name)),
            -len(table.header),
        )

    if not tables:
        held = "; ".join(f"{file} holds {found.summary}" for file, found in netcdf.items())
        raise KalmanacError(
            (
                "A table of parameters, with one row per run, is missing. Add it, with every "
                f"run's output. {held}"
            ).strip()
        )
    guess.options["parameters_file"] = [table.source.name for table in tables]
    table = next((t for t in tables if t.source.name == corrections.parameters_file), None) or max(
        tables, key=likelihood
    )
    guess.chosen["parameters_file"] = table.source.name
    guess.reasons.append(f"{table.source.name} is taken for the parameters.")
    return table


def _id_column(
    parameters: Table,
    others: list[Table],
    ids: tuple[str, ...] | None,
    has_netcdf: bool,
    corrections: Corrections,
    guess: Guess,
) -> str:
    guess.options["id"] = ["", *filter(None, parameters.header)]
    can_join = [
        name
        for name in _id_columns(parameters)
        if (ids if has_netcdf else all(other.has(name) for other in others))
    ]
    guess.chosen["id"] = name = (
        next(iter(can_join), "") if corrections.id is None else corrections.id
    )
    guess.reasons.append(
        f'Runs are joined on "{name}".' if name else "Runs are joined by their order."
    )
    return name


def _table_outputs(
    parameters: Table,
    tables: list[Table],
    id_name: str,
    seen: list[str],
    has_netcdf: bool,
    guess: Guess,
) -> list[dict[str, Any]]:
    prefixes = {name.rpartition(".")[0] for name in seen} - {""}
    kept = []
    for table in (table for table in tables if table is not parameters):
        repeats = {*table.data_columns([id_name], [])} & {*parameters.data_columns([id_name], [])}
        if len(repeats) > len(parameters.header) / 2 or (
            has_netcdf and not (table.has(id_name) if id_name else len(table) == len(parameters))
        ):
            guess.reasons.append(
                f"{table.source.name} is left out: it does not look like these runs' outputs."
            )
        else:
            kept.append(table)
    outputs = []
    for table in kept:
        stem = Path(table.source.name).stem
        # Observations may call a file "shot104" where its name only shares the number.
        fits = [
            p
            for p in sorted(prefixes)
            if p == stem or {*re.findall(r"\d+", p)} & {*re.findall(r"\d+", stem)}
        ]
        clashes = any(
            {*table.header} - {id_name} <= {*other.header} for other in kept if other is not table
        )
        outputs.append(
            {"file": table.source.name}
            | ({"name": fits[0] if fits else stem} if fits or clashes else {})
        )
    return outputs


def _parameter_columns(
    table: Table,
    id_name: str,
    seen: list[str],
    holds_outputs: bool,
    corrections: Corrections,
    guess: Guess,
) -> list[str]:
    guess.options["columns"] = columns = list(table.data_columns([id_name], guess.reasons))
    if corrections.columns is not None:
        columns = list(corrections.columns)
    elif holds_outputs:
        observed = [
            index for index, name in enumerate(columns) if folded(name) in map(folded, seen)
        ]
        columns = columns[: max(1, min(observed, default=len(columns) // 2))]
        guess.reasons.append(
            f"The first columns, {listing(columns)}, are taken for parameters and the rest for "
            "outputs."
        )
    guess.chosen["columns"] = columns
    return columns


def _observation_table(table: Table, guess: Guess) -> dict[str, Any]:
    entry, table = {"file": table.source.name}, table.lower_cased()
    if (
        "weight" in table.header
        and (weighted := table.numbers("weight") > 0).any()
        and inequalities(table)[weighted].all()
    ):
        guess.reasons.append(
            f"{entry['file']} weights only inequality constraints, so they stand in as "
            "measurements."
        )
        return entry | {"inequalities": "as-measurements"}
    return entry


def _observed_fields(
    netcdf: dict[str, Contents], outputs: list[dict[str, Any]], guess: Guess
) -> list[dict[str, Any]]:
    entries, modelled = [], [output.get("variable") for output in outputs]
    for file, found in netcdf.items():
        pairs = [
            (name, name + end)
            for name in found.variables
            for end in _ERROR_SUFFIXES
            if name + end in found.variables
        ]
        pairs = [pair for pair in pairs if pair[0] in modelled] or pairs
        if pairs and not found.run_count:
            entries.append({"file": file, "variable": pairs[0][0], "sd_variable": pairs[0][1]})
        elif not found.run_count:
            guess.reasons.append(
                f"{file} is left out: it holds neither runs nor a variable with its error "
                f"({found.summary})."
            )
    return entries


def _refine(folder: Path, corrections: Corrections, guess: Guess) -> None:
    """The guesses that need the numbers themselves."""
    study, keys = guess.study(folder), guess.keys
    runs, data = study.ensemble, study.observations
    for index, (output, entry) in enumerate(zip(study.outputs, keys["outputs"], strict=True)):
        scale = corrections.scale
        if (
            scale is None
            and data is not None
            and output.geometry is None
            and (rows := data.output == index).any()
        ):
            with np.errstate(all="ignore"):
                decades = np.log10(
                    np.abs(data.values[rows] / data.operator(runs.output_mean)[rows])
                )
            if (
                np.isfinite(decades).all()
                and abs(power := round(np.median(decades))) >= 2
                and np.abs(decades - power).max() < 0.5
            ):
                scale = 10.0**power
                guess.reasons.append(
                    f"{entry['file']} is multiplied by {scale:g}, as the observations are about "
                    "that much larger. Check the units."
                )
        entry |= {"scale": scale} if scale not in (None, 1) else {}
        values = runs.outputs[:: max(1, len(runs) // 20), output.columns] * (scale or 1)
        low, high = np.quantile(values[values > 0], [0.02, 0.999]) if (values > 0).any() else (1, 1)
        is_skewed = (
            output.geometry is not None
            and values.min() >= 0
            and high > 500 * low
            and high > 20 * np.median(values) > 0
        )
        if corrections.transform == "log10" or (corrections.transform is None and is_skewed):
            entry |= {"transform": "log10", "floor": float(10 ** np.round(np.log10(low)))}
            guess.reasons.append(
                f'"{output.name}" spans {np.log10(high / low):.0f} decades or more, so log10 is '
                f"taken, with a floor of {entry['floor']:g}."
            )
        guess.chosen.setdefault("transform", entry.get("transform", "none"))
    if corrections.bounds == "runs":
        ends = zip(
            study.parameters, runs.parameters.min(axis=0), runs.parameters.max(axis=0), strict=True
        )
        keys["parameters"]["bounds"] = {
            parameter.name: [float(low), float(high)] for parameter, low, high in ends
        }
    elif corrections.bounds != "none":
        keys["parameters"]["bounds"] = corrections.bounds
    if data is not None and len(data) > max(len(runs), 200):
        keys["calibration"] = {"eofs": min(20, max(2, len(runs) // 4)), "discrepancy": "estimate"}
        guess.reasons.append(
            f"{len(data):,} observations outnumber the runs, so they are projected on EOFs, with "
            "a model discrepancy."
        )
