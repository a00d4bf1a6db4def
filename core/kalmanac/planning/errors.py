"""The errors that a measurement on a map would have: the instrument's, and the model's own."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.design.model_error import local_model_variance
from kalmanac.inference.ensemble import Ensemble
from kalmanac.messages import KalmanacError, counted
from kalmanac.planning.knowledge import is_point
from kalmanac.planning.places import layer_on, map_of, places_on
from kalmanac.study.cache import per_study
from kalmanac.study.data import Laid, Observations, Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings
from kalmanac.study.units import conversion, is_convertible

ENOUGH_OBSERVATIONS = 24
"""With this many observations of an output, its model error is estimated by default."""
FEWEST_OBSERVATIONS = 8
"""With fewer, it cannot be estimated even on request."""
_USE_MORE = "use the observations that are left out under [calibration]"


@dataclass(frozen=True, eq=False)
class ModelError:
    """By how much the model would miss the real world even with the best parameters.

    Attributes:
        sd: The sd in each cell of the planned map, in the output's units after its transform.
        source: Where that comes from. "none" means that the model is taken to be perfect.
        is_known: The cells that have a value. No site may be in the others.
    """

    sd: Floats
    source: Literal["none", "given", "layer", "estimate"]
    is_known: Mask


def measurement_sd(study: Study, output: Output, settings: DesignSettings) -> float:
    """The error of one measurement: `sd` if it is set, 1 if a layer gives it, else `usual_sd`."""
    if settings.sd is not None:
        return settings.sd
    return usual_sd(study, output) if settings.sd_map is None else 1.0


def usual_sd(study: Study, output: Output) -> float:
    """The measurement error assumed by default: a tenth of the typical sd between runs."""
    variance, grid = study.ensemble.output_variance[output.columns], map_of(output)
    if grid.constant is not None and not grid.constant[grid.valid].all():
        variance = variance[~grid.constant[grid.valid]]
    return float(f"{np.sqrt(np.median(variance)) / 10:.1g}")


def measurement_errors(
    study: Study, output: Output, settings: DesignSettings
) -> tuple[Floats, Mask]:
    """The sd of a measurement in each cell, and the cells for which any error layer has a value."""
    factor = np.ones(output.size)
    if settings.sd_map is not None:
        laid = layer_on(study, map_of(output), settings.sd_map)
        # Beside an sd the layer only multiplies it, and without one it is the sd.
        factor = laid.values if settings.sd else _as_errors(laid, output, settings.sd_map)
    filled = np.where(factor > 0, factor, np.nanmax(factor, initial=1))
    return measurement_sd(study, output, settings) * filled, factor > 0


def observation_count(study: Study, output: Output, data: Observations | None) -> int:
    """How many of the observations `data` can show the model error of a map."""
    return 0 if data is None else int(_on_the_map(study, output, data).sum())


def model_error(
    study: Study, output: Output, grid: Map, setting: float | str | None, data: Observations | None
) -> ModelError:
    """The model error of `output` in each cell of `grid`, as the key `model_error` asks.

    An estimate is made from the observations `data`.

    Raises:
        KalmanacError: If the key names no layer, or asks for an estimate from too few observations.
    """
    everywhere, count = (
        np.ones(len(grid.points), dtype=bool),
        observation_count(study, output, data),
    )
    if setting == "estimate" and count < FEWEST_OBSERVATIONS:
        raise KalmanacError(
            f'model_error = "estimate" needs at least {FEWEST_OBSERVATIONS} observations of '
            f"{output.short_label}, and {count} {'is' if count == 1 else 'are'} in use. "
            + "Give an sd or a layer instead"
            + f", or {_USE_MORE}" * (observation_count(study, output, study.observations) > count)
            + "."
        )
    if data and (setting == "estimate" or (setting is None and count >= ENOUGH_OBSERVATIONS)):
        return ModelError(_estimated(study, output, grid, data), "estimate", everywhere)
    if isinstance(setting, str):
        sd = _as_errors(layer_on(study, grid, setting), output, setting)
        return ModelError(np.where(sd >= 0, sd, np.nanmax(sd, initial=0)), "layer", sd >= 0)
    return ModelError(everywhere * (setting or 0.0), "given" if setting else "none", everywhere)


def lost_estimate_notes(study: Study, output: Output, data: Observations | None) -> list[str]:
    """For a plan with no model error, a note if the study knows of one all the same."""
    count, every = observation_count(study, output, data), study.observations
    has_enough = observation_count(study, output, every) >= ENOUGH_OBSERVATIONS
    if every is None or not (has_enough or every.model_variance.any()):
        return []
    return [
        f"No model error is estimated for {output.short_label}, as that takes "
        f"{ENOUGH_OBSERVATIONS} observations of it, and {count} {'is' if count == 1 else 'are'} in "
        "use. So the plan promises more than one that allows for it. Set model_error under [design]"
        + f", or {_USE_MORE}" * has_enough
        + "."
    ]


def estimate_note(output: Output, error: ModelError, count: int, advice: str) -> str:
    """A sentence on a model error that was estimated from `count` observations, then `advice`."""
    quantity, (low, median, high) = Quantity.of(output), np.quantile(error.sd, [0.05, 0.5, 0.95])
    spread, typical = quantity.error_range(low, high), quantity.errors([median, high])[0]
    found = "They show none, so the model is taken to be perfect."
    if error.sd.any():
        found = (
            f"Over the whole map its sd is typically {typical}, and in nine cells "
            f"of ten it is {spread}."
        )
    return (
        f"The model error in {output.short_label} is estimated from "
        f"{counted(count, 'observation')}. {found} {advice}"
    )


def _as_errors(laid: Laid, output: Output, name: str) -> Floats:
    """A layer of sds, in the output's units after its transform."""
    if output.transform.log10 or is_convertible(laid.units, "1"):
        return laid.values
    return laid.values * conversion(laid.units, output.units, f'The layer "{name}"')[0]


def unchecked_units(study: Study, output: Output, settings: DesignSettings) -> list[str]:
    """A note for each layer of errors that states units, which an sd of a logarithm cannot have."""
    names = {settings.model_error, None if settings.sd else settings.sd_map} & study.layers.keys()
    return [
        f'The layer "{name}" says that it is in "{units}", but is taken as an sd of log₁₀ '
        f'"{output.name}".'
        for name in sorted(map(str, names))
        if output.transform.log10
        and not is_convertible(units := layer_on(study, map_of(output), name).units, "1")
    ]


def _on_the_map(study: Study, output: Output, data: Observations) -> Mask:
    return (data.output == study.outputs.index(output)) & is_point(study, data)


@per_study(4)
def _estimated(study: Study, output: Output, grid: Map, observations: Observations) -> Floats:
    runs, data = study.ensemble, observations.take(_on_the_map(study, output, observations))
    variance = local_model_variance(
        Ensemble(study.space().scaled(runs.parameters), data.operator(runs.outputs)),
        data.values,
        data.error.variance - data.model_variance,
        grid.embed(places_on(study, data, grid)),
        grid.positions,
    )
    return np.sqrt(variance)
