"""Which keys of a study file change nothing in how its files are read or its model is run."""

from collections.abc import Sequence
from pathlib import Path

from kalmanac.formats.file_per_run import is_pattern, matching
from kalmanac.formats.source import Source
from kalmanac.messages import listing
from kalmanac.study.data import Output
from kalmanac.study.settings import ModelSpec, ObservationsSpec, OutputSpec, StudyFile
from kalmanac.study.unused_keys import Unused, unused_warnings

_FOR_NETCDF = "It counts only for a NetCDF file."
_FOR_TABLES = "It counts only for a table."
_NOT_FOR_EOFS = "It does not count for an output that is stored with eof_patterns."


def unused_file_keys(
    spec: StudyFile, folder: Path, parameters: Sequence[str], outputs: Sequence[Output]
) -> list[str]:
    """A warning for each key that does not suit its file, given what was read from `folder`."""

    def is_netcdf(name: str) -> bool:
        path = next(iter(matching(folder, name).values())) if is_pattern(name) else folder / name
        return Source(path, name).is_netcdf

    missing = [name for name in parameters if name not in spec.parameters.truth]
    advice = f"It is shown only if it gives every parameter. Add {listing(missing)}."
    rule = Unused(bool(missing), ("truth",), advice)
    warnings = unused_warnings(spec.parameters, "[parameters]", [rule])
    for number, output in enumerate(spec.outputs, 1):
        rules = _output_rules(output, is_netcdf(output.file))
        warnings += unused_warnings(output, f"[[outputs]] number {number}", rules)
    for number, entry in enumerate(spec.observations, 1):
        rules = _observation_rules(entry, is_netcdf(entry.file), outputs)
        warnings += unused_warnings(entry, f"[[observations]] number {number}", rules)
    for name, layer in spec.layers.items():
        rule = Unused(not is_netcdf(layer.file), ("variable",), _FOR_NETCDF)
        warnings += unused_warnings(layer, f"[layers.{name}]", [rule])
    if spec.model:
        warnings += unused_warnings(spec.model, "[model]", _model_rules(spec.model))
    return warnings


def _output_rules(output: OutputSpec, is_netcdf: bool) -> list[Unused]:
    has_eofs = output.eof_patterns is not None
    return [
        Unused(not has_eofs, ("eof_mean", "outline"), "Set eof_patterns to make it count."),
        Unused(has_eofs, ("select",), _NOT_FOR_EOFS),
        Unused(not is_netcdf, ("select", "variable"), _FOR_NETCDF),
        Unused(is_netcdf, ("columns", "points"), _FOR_TABLES),
        Unused(is_pattern(output.file), ("points",), "It counts only for one table of all runs."),
    ]


def _observation_rules(
    entry: ObservationsSpec, is_netcdf: bool, outputs: Sequence[Output]
) -> list[Unused]:
    has_eofs = any(one.modes and one.name == (entry.output or entry.variable) for one in outputs)
    return [
        Unused(not is_netcdf, ("select",), _FOR_NETCDF),
        Unused(is_netcdf, ("inequalities", "covariance"), _FOR_TABLES),
        Unused(has_eofs, ("select",), _NOT_FOR_EOFS),
    ]


def _model_rules(model: ModelSpec) -> list[Unused]:
    return [
        Unused(
            model.simulator is not None,
            ("timeout", "workers", "scheduler", "cache"),
            "It counts only for a function or a command.",
        ),
        Unused(
            model.scheduler is not None,
            ("workers",),
            "The Dask cluster has its own workers. Remove scheduler to run on this machine.",
        ),
    ]
