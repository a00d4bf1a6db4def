"""Guessing a study file's keys from data files. Every guess is explained and can be corrected."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kalmanac.formats.source import Source, locate
from kalmanac.loading.guess.bounds import bounds_keys, is_bounds
from kalmanac.loading.guess.corrections import Corrections, FilePicks, Guess
from kalmanac.loading.guess.fields import field_outputs, observed_field, selection
from kalmanac.loading.guess.joining import id_column, parameter_item
from kalmanac.loading.guess.scales_and_transforms import refine
from kalmanac.loading.guess.survey import Item, survey
from kalmanac.loading.guess.tables import (
    is_observations,
    observation_table,
    observes_a_series,
    parameter_columns,
    table_outputs,
)
from kalmanac.loading.parameters import parameter_rows
from kalmanac.loading.pest_parameters import pest_keys, read_parameter_data
from kalmanac.loading.untrusted import require_self_contained
from kalmanac.messages import KalmanacError, left_out
from kalmanac.study.settings import FORMAT

PLACEHOLDER_TITLE = "My study"
_COUNTS_FOR = {
    "variable": "a variable or band of NetCDF or GeoTIFF, or an attribute of a layer",
    "time_step": "a NetCDF map that has several steps",
    "transform": "outputs, whose observations are transformed with them",
    "label": "one output",
    "units": "one output",
    "scale": "outputs",
    "crs": "outputs, observations and layers",
    "header": "a table of parameters, outputs or bounds",
    "sd": "observations",
}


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
        guess: A `Guess` to fill in place. Pass one to keep the keys, reasons and options that were
            found before any error.
        trusted: Pass False for uploaded files, to refuse NetCDF files that refer to other files.

    Returns:
        The study file's keys, with the reasons for them and the alternatives.

    Raises:
        KalmanacError: If the files cannot be read, or do not make a study.
    """
    for name in () if trusted else names:
        require_self_contained(folder / name)
    guess = guess or Guess()
    guess.keys |= {"format": FORMAT, "title": PLACEHOLDER_TITLE, "parameters": {"file": ""}}
    items = [
        item for item in survey(folder, names, corrections, guess) if item.picks.role != "unused"
    ]
    roles = {item: item.picks.role or _plain_role(item, items) for item in items}

    def taken_for(*wanted: str | None) -> list[Item]:
        return [item for item in items if roles[item] in wanted]

    fields = [item for item in taken_for(None, "outputs", "observations") if item.contents]
    with_runs = [item for item in fields if item.runs or roles[item] == "outputs"]
    without_runs = [item for item in fields if item not in with_runs]
    outputs = field_outputs(with_runs, without_runs, corrections, guess)
    guess.keys["outputs"] = list(outputs.values())
    tables = [item for item in taken_for(None, "parameters", "outputs") if item.table]
    observed = _observation_tables([one for one in taken_for("observations") if one.table], guess)
    seen = [name for item in observed if item.table for name in _names_in(item)]
    parameters = parameter_item(tables, [*outputs, *without_runs], seen, corrections, guess)
    if parameters:
        _join(folder, parameters, tables, outputs, seen, roles, corrections, guess)
    else:
        del guess.keys["parameters"]
        guess.reasons += ["The id is not used, as there are no parameters."] * bool(corrections.id)
        outputs |= {item: item.entry(guess, "outputs") for item in tables}
        guess.keys["outputs"] = list(outputs.values())
        guess.reasons += [
            f"{one.name} is left out: it bounds nothing." for one in taken_for("bounds")
        ]
    modelled = [str(entry.get("variable")) for entry in outputs.values()]
    guess.keys["observations"] = [observation_table(item, guess) for item in observed]
    layers = taken_for("layer")
    for item in without_runs:
        if field := observed_field(item, modelled, guess):
            guess.keys["observations"].append(field)
        elif item.kind == "geotiff":
            layers.append(item)
        elif item.contents:
            guess.reasons.append(
                f"{item.name} is left out: it holds neither runs nor a variable with its error "
                f"({item.contents.summary})."
            )
    if layers:
        guess.keys["layers"] = dict(_layer(item, guess) for item in layers)
    _report_unused_picks(items, corrections.outputs, guess)
    refine(folder, corrections, {item.name: item.picks for item in items}, guess)
    return guess


def relative_names(paths: Sequence[Path], folder: Path) -> list[str]:
    """Name the files in `paths` as a study file in `folder` would.

    A path that is a folder stands for every file under it, but for hidden ones. Files outside
    `folder` are given by their absolute paths.

    Raises:
        KalmanacError: If a path does not exist, or there is no file.
    """
    files = []
    for path in paths:
        inner = sorted(path.rglob("*")) if path.is_dir() else [locate(Path(), str(path)).path]
        shown = (
            file
            for file in inner
            if not any(part[0] == "." for part in file.relative_to(path).parts)
        )
        # A link is named where it stands, as runs are often linked into one folder.
        files += [file.parent.resolve() / file.name for file in shown if not file.is_dir()]
    if not files:
        raise KalmanacError(
            f"{paths[0]}: there is no file in it. Give the data files, or their folder."
        )
    folder = folder.resolve()
    names = ((f.relative_to(folder) if f.is_relative_to(folder) else f).as_posix() for f in files)
    return list(dict.fromkeys(names))


def _join(
    folder: Path,
    parameters: Item,
    tables: list[Item],
    outputs: dict[Item, dict[str, Any]],
    seen: list[str],
    roles: Mapping[Item, str | None],
    corrections: Corrections,
    guess: Guess,
) -> None:
    """Set the keys of the parameters, and add to `outputs` the tables that join them."""
    items = list(roles)
    tables.remove(parameters)
    id_name = id_column(
        folder,
        parameters,
        [*outputs, *sorted(tables, key=lambda t: not t.is_set)],
        corrections,
        guess,
    )
    for item, entry in outputs.items():
        entry["file"] = item.name
    outputs |= table_outputs(parameters, tables, id_name, seen, bool(outputs), guess)
    source = Source(folder, parameters.name) if parameters.is_set else parameters.sources[0]
    table = parameter_rows(source, parameters.header, [])[0]
    columns = parameter_columns(table, id_name, seen, not outputs, corrections, guess)
    keys = guess.keys["parameters"] = parameters.entry(guess, "parameters") | {"columns": columns}
    keys |= {"id": id_name} if id_name else {}
    for item in [one for one in items if roles[one] == "bounds"] + [
        one for one in items if one.name.lower().endswith(".pst")
    ]:
        if "bounds" not in keys:
            keys |= _bounds(item, dict(zip(columns, table.matrix(columns).T, strict=True)), guess)
        elif roles[item] == "bounds":
            guess.reasons.append(f"{item.name} is left out: another file gives the bounds.")
    rest = [name for name in guess.options["columns"] if name not in columns]
    own = _forecasts(parameters.name, rest, corrections, guess) if outputs else rest
    guess.keys["outputs"] = list(outputs.values())
    if own or not outputs:
        guess.keys["outputs"].append(parameters.entry(guess, "parameters") | {"columns": own})


def _forecasts(file: str, rest: list[str], corrections: Corrections, guess: Guess) -> list[str]:
    """Those that the user chose among the `rest` of the parameter table's columns."""
    guess.options["forecasts"] = rest
    guess.chosen["forecasts"] = chosen = [name for name in rest if name in corrections.forecasts]
    known = guess.options["columns"]
    if lost := [name for name in corrections.forecasts if name not in known]:
        guess.reasons.append(left_out(file, lost, "for which it has no values", "chosen forecast"))
    if unused := [name for name in rest if name not in chosen]:
        guess.reasons.append(
            left_out(file, unused, "chosen as neither parameter nor forecast", "column")
        )
    return chosen


def _plain_role(item: Item, items: list[Item]) -> str | None:
    """The role that a file's columns or kind show, or None if that depends on the others."""
    if item.picks.sd is not None:
        return "observations"
    if item.table and not item.is_set:
        if is_bounds(item.table):
            return "bounds"
        if is_observations(item) or observes_a_series(item, items):
            return "observations"
    return "layer" if item.kind == "features" else None


def _observation_tables(items: list[Item], guess: Guess) -> list[Item]:
    """The tables of observations, without a PEST control file that only refers to one of them."""
    kept = []
    for item in items:
        is_control = item.name.lower().endswith(".pst")
        if is_control and any(
            _names_in(item) == _names_in(one) for one in items if one is not item
        ):
            guess.reasons.append(f"{item.name} is left out: another file has its observations.")
        else:
            kept.append(item)
    return kept


def _names_in(item: Item) -> list[str]:
    table = item.table and item.table.lower_cased()
    return table.text("name") if table and "name" in table.header else []


def _bounds(item: Item, values: dict[str, Any], guess: Guess) -> dict[str, Any]:
    assert item.table is not None
    guess.files[item.name].chosen["role"] = "bounds"
    if item.name.lower().endswith(".pst") or "partrans" in item.table.lower_cased().header:
        keys = pest_keys(read_parameter_data(item.sources[0]), values, guess.reasons)
        return {"log": list(keys["log"]), "bounds": {k: list(v) for k, v in keys["bounds"].items()}}
    return bounds_keys(item.table, values, guess.reasons)


def _layer(item: Item, guess: Guess) -> tuple[str, dict[str, Any]]:
    entry, variable = item.entry(guess, "layer"), item.picks.variable
    if item.contents and len(names := list(item.contents.variables)) > 1:
        guess.files[item.name].options["variable"] = names
        guess.files[item.name].chosen["variable"] = variable = variable or names[0]
    if item.contents and item.picks.time_step is not None:
        read = variable or next(iter(item.contents.variables))
        entry |= selection(item, read, item.picks.time_step, guess)
    guess.reasons.append(f"{item.name} is taken for a layer, which counts once a plan names it.")
    return Path(item.name).name, entry | ({"variable": variable} if variable else {})


def _report_unused_picks(items: list[Item], common: FilePicks, guess: Guess) -> None:
    """Name each correction that the guessed study file has no place for."""
    keys = guess.keys
    others = [keys.get("parameters", {}), *keys["observations"], *keys.get("layers", {}).values()]

    def report(where: str, picks: FilePicks, used: set[str]) -> None:
        guess.reasons += [
            f'{where}: the correction "{key}" is not used. It counts only for {counts_for}.'
            for key, counts_for in _COUNTS_FOR.items()
            if getattr(picks, key) is not None and key not in used
        ]

    def used_by(entries: list[dict[str, Any]]) -> set[str]:
        return {"time_step" if key == "select" else key for entry in entries for key in entry}

    for item in items:
        outputs, rest = (
            [entry for entry in entries if entry.get("file") == item.name]
            for entries in (keys["outputs"], others)
        )
        used = used_by(outputs + rest) | ({"scale", "transform"} if outputs else set())
        used |= {"label", "units"} if outputs else set()
        used |= {"header"} if guess.files[item.name].chosen["role"] == "bounds" else set()
        report(item.name, item.picks, used if item.table else used - {"header"})
    used = used_by(keys["outputs"]) & {"time_step"} | {"scale", "transform", "crs", "variable"}
    used |= set() if guess.main_outputs[1:] else {"label", "units"}
    report("The outputs", common, used)
    if common.variable and all(one.get("variable") != common.variable for one in keys["outputs"]):
        guess.reasons.append(
            f'The outputs: the correction "variable" is not used, as none is "{common.variable}".'
        )
