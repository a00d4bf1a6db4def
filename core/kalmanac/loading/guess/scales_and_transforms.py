"""The guesses that need the numbers themselves: scales, logarithms, bounds and EOFs."""

from pathlib import Path
from typing import Any

import numpy as np

from kalmanac.loading.guess.corrections import Corrections, FilePicks, Guess
from kalmanac.messages import in_digits, listing
from kalmanac.study.data import Study


def refine(
    folder: Path, corrections: Corrections, by_file: dict[str, FilePicks], guess: Guess
) -> None:
    """Load the guessed study, and add the settings that depend on its values.

    A table is scaled by a power of ten if its observations differ from it by two decades or more. A
    map or curve that spans many decades is given a log10 transform. Very many observations are
    projected on EOFs. Bounds are set only if the corrections ask for them.

    Args:
        folder: The folder that the guess's file names are relative to.
        corrections: The user's choices of scale, transform and bounds.
        by_file: Their choices for each file or pattern.
        guess: The guess so far, which is updated in place.
    """
    keys = guess.keys

    def common_to(entry: dict[str, Any]) -> FilePicks:
        return corrections.outputs if entry in guess.main_outputs else FilePicks()

    for entry in keys["outputs"]:
        common = common_to(entry)
        entry |= {"crs": common.crs} if common.crs and "crs" not in entry else {}
        picks = [] if guess.main_outputs[1:] else [common]
        for one in (*picks, by_file.get(entry["file"], FilePicks())):
            entry |= one.model_dump(include={"label", "units"}, exclude_none=True)
    study = guess.study(folder)
    runs, data = study.ensemble, study.observations
    for index, output in enumerate(study.outputs):
        if output.origin.is_further_step:
            break
        entry = keys["outputs"][output.origin.entry]
        common = common_to(entry)
        own = by_file.get(entry["file"], common)
        scale, transform = own.scale or common.scale, own.transform or common.transform
        if (
            scale is None
            and data is not None
            and output.geometry is None
            and not output.units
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
                    f"{entry['file']} is multiplied by {in_digits(scale)}, as the observations are "
                    "about that much larger. Check the units."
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
        if transform == "log10" or (transform is None and is_skewed):
            entry |= {"transform": "log10", "floor": float(10 ** np.round(np.log10(low)))}
            guess.reasons.append(
                f'"{output.name}" spans {np.log10(high / low):.0f} decades or more, so log10 is '
                f"taken, with a floor of {in_digits(entry['floor'])}."
            )
        guess.files[entry["file"]].chosen["transform"] = entry.get("transform", "none")
    if study.parameters:
        _log_scales(study, corrections, guess)
    if corrections.labels and study.parameters:
        keys["parameters"]["labels"] = corrections.labels
    elif corrections.labels:
        guess.reasons.append("The parameters' names are not used, as the runs have none.")
    if corrections.bounds != "none" and not study.parameters:
        guess.reasons.append("The bounds are not used, as the runs have no parameters.")
    elif corrections.bounds == "runs":
        ends = zip(
            study.parameters, runs.parameters.min(axis=0), runs.parameters.max(axis=0), strict=True
        )
        keys["parameters"]["bounds"] = {
            parameter.name: [float(low), float(high)] for parameter, low, high in ends
        }
    elif corrections.bounds != "none":
        keys["parameters"]["bounds"] = corrections.bounds
    if study.parameters and data is not None and len(data) > max(len(runs), 200):
        keys["calibration"] = {"eofs": min(20, max(2, len(runs) // 4)), "discrepancy": "estimate"}
        guess.reasons.append(
            "The observations outnumber the runs, so they are projected on EOFs, with "
            "a model discrepancy."
        )


def _log_scales(study: Study, corrections: Corrections, guess: Guess) -> None:
    """A parameter's scale is part of its prior, so a logarithm is suggested but never guessed."""
    keys = guess.keys["parameters"]
    columns = zip(study.parameters, study.ensemble.parameters.T, strict=True)
    positive = {one.name: values for one, values in columns if values.min() > 0}
    if corrections.log is not None:
        keys["log"] = [name for name in corrections.log if name in positive]
    guess.options["log"] = list(positive)
    guess.chosen["log"] = chosen = list(keys.get("log", ()))
    spread = [
        name
        for name, values in positive.items()
        if name not in chosen and values.max() > 5 * np.median(values) > 25 * values.min()
    ]
    if spread:
        guess.reasons.append(
            f"The runs spread {listing(spread)} over decades. "
            'For a log scale, use "log" under [parameters].'
        )
