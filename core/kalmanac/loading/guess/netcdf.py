"""Guessing which NetCDF variables are outputs, and which are observations."""

from typing import Any

from kalmanac.formats.netcdf import Contents
from kalmanac.loading.guess.corrections import Corrections, Guess
from kalmanac.messages import listing

_ERROR_SUFFIXES = ("_error", "_err", "_sd", "_std", "_sigma", "_uncertainty")


def netcdf_outputs(
    runs_in: dict[str, Contents],
    netcdf: dict[str, Contents],
    corrections: Corrections,
    guess: Guess,
) -> list[dict[str, Any]]:
    """Choose an output variable from each file of runs, preferring one that is also observed.

    Args:
        runs_in: The contents of the NetCDF files that hold runs, by file name or pattern.
        netcdf: The contents of all the NetCDF files.
        corrections: The user's choice of variable and time step, if any.
        guess: The guess in which reasons, options and choices are recorded.

    Returns:
        The [[outputs]] entries, with the file that has the most runs first.
    """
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


def observed_fields(
    netcdf: dict[str, Contents], outputs: list[dict[str, Any]], guess: Guess
) -> list[dict[str, Any]]:
    """Find the files without runs that hold a variable and its error, such as "thk" and "thk_sd".

    Args:
        netcdf: The contents of all the NetCDF files, by file name or pattern.
        outputs: The [[outputs]] entries. A variable that is also an output is preferred.
        guess: The guess in which the reasons for leaving files out are recorded.

    Returns:
        An [[observations]] entry for each such file.
    """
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
