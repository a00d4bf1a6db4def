"""The controls for the model's own error, and for the errors of a map that is also measured."""

from dataclasses import replace
from typing import Any

from kalmanac.planning.errors import (
    ENOUGH_OBSERVATIONS,
    FEWEST_OBSERVATIONS,
    measurement_sd,
    observation_count,
    usual_sd,
)
from kalmanac.planning.places import map_of
from kalmanac.study.data import Output, Study
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings
from kalmanac_app.pages.controls import Slider, round_steps

_ABOUT = "The sd by which even the best run misses the real world."


def second_error(study: Study, other: Output, default: DesignSettings) -> Slider:
    """For a map that is the only one measured as well."""
    sd, quantity = second_sd(study, other, default), Quantity.of(other)
    return Slider(
        "also_measure",
        f"Measurement error in {quantity.label}",
        help="The sd of one measurement.",
        values=[((other.name, one),) for one in sorted({sd, *round_steps(sd / 100, sd * 100)})],
        show=lambda also: quantity.error(also[0][1]),
        advanced=True,
        when=lambda choices: _is_second(other, choices),
    )


def model_error_controls(
    study: Study, output: Output, others: list[Output], default: DesignSettings
) -> tuple[list[Slider], list[Slider]]:
    """Those for near the top of the list, and those for their usual place.

    They stand in the open if the study states or shows a model error. Otherwise they stay near the
    top if the map is on Earth, and else come there from Advanced while a tab about it is open.
    """
    can_estimate = observation_count(study, output, study.observations) >= FEWEST_OBSERVATIONS
    sliders = [
        _model_error(study, output, measurement_sd(study, output, default), can_estimate),
        *(_second_model_error(study, one, second_sd(study, one, default)) for one in others),
    ]
    if others:
        sliders[0] = replace(sliders[0], label=f"Model error in {Quantity.of(output).label}")
    if can_estimate or study.spec.design.model_error is not None or default.also_model_error:
        return [], sliders
    if map_of(output).lon_lat is not None:
        return [sliders[0], *(replace(one, help="") for one in sliders[1:])], []

    def placed(slider: Slider, is_on_top: bool) -> Slider:
        def when(choices: Any) -> bool:
            return slider.when(choices) and ("error" in (choices.map, choices.detail)) == is_on_top

        return replace(slider, advanced=not is_on_top, when=when)

    return [placed(one, True) for one in sliders], [placed(one, False) for one in sliders]


def _model_error(study: Study, output: Output, sd: float, can_estimate: bool) -> Slider:
    def show(value: float | str) -> str:
        if isinstance(value, str):
            return "estimated" if value == "estimate" else value
        return Quantity.of(output).error(value) if value else "none"

    sources = {"Estimate": "estimate"} if can_estimate else {}
    sources |= {f"From {name}": name for name in study.layers}
    return Slider(
        "model_error",
        "Model error",
        help=_ABOUT,
        values=[0.0, *_steps(output, sd)],
        show=show,
        presets={label: {"model_error": source} for label, source in sources.items()}
        | ({"None": {"model_error": 0.0}} if sources else {}),
        is_open_ended=True,
    )


def _second_model_error(study: Study, other: Output, sd: float) -> Slider:
    is_shown = observation_count(study, other, study.observations) >= ENOUGH_OBSERVATIONS
    quantity = Quantity.of(other)

    def show(stated: tuple[tuple[str, float], ...]) -> str:
        if (error := dict(stated).get(other.name)) is None and is_shown:
            return "not set"
        return quantity.error(error) if error else "none"

    return Slider(
        "also_model_error",
        f"Model error in {quantity.label}",
        help=_ABOUT + " Unless it is set, it is estimated from the data." * is_shown,
        values=[(), *(((other.name, one),) for one in [*[0.0] * is_shown, *_steps(other, sd)])],
        show=show,
        when=lambda choices: _is_second(other, choices),
    )


def _steps(output: Output, sd: float) -> list[float]:
    # For a logarithm, an sd of 1 is already a factor of ten.
    return round_steps(sd / 10, max(1, 3 * sd) if output.transform.log10 else sd * 300)


def second_sd(study: Study, other: Output, default: DesignSettings) -> float:
    """The measurement error of a map that is also measured: the study's, or else the usual one."""
    return dict(default.also_measure).get(other.name) or usual_sd(study, other)


def _is_second(other: Output, choices: DesignSettings) -> bool:
    return [name for name, _ in choices.also_measure] == [other.name]
