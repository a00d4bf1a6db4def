"""What can be chosen on the Calibrate page, and the controls that choose it."""

from typing import Any, Literal, Self

import numpy as np

from kalmanac.calibration import choose_observations
from kalmanac.calibration.inputs import observed_outputs
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Curve
from kalmanac.study.number_text import number, short, with_units
from kalmanac.study.settings import CalibrationSettings, setting
from kalmanac_app.pages import shared
from kalmanac_app.pages.controls import (
    Button,
    Control,
    Menu,
    MultiChoice,
    Slider,
    Upload,
    round_steps,
)
from kalmanac_app.pages.wording import with_labels
from kalmanac_app.plots.curves import traces
from kalmanac_app.plots.places import in_site_order, site_numbers
from kalmanac_app.plots.posterior import COMPARISONS

MOST_PAIRED = 15
# Of more parameters than the first number, the pair plot opens on as many as the second.
MANY, FEW = 6, 5
_MOST_NAMED, _MOST_SERIES = 24, 200
_ABOUT_PARAMETERS = ("stages", "rerun", "split", "compare", "update", "taper_form")
_RERUNS = {"model": "The model", "emulator": "An emulator"}
_ABOUT_RERUNS = "The model is exact. An emulator is instant, but its error is added to the data's."
SAMPLINGS = {
    "planned": "The planned sites",
    "cells": "Cells I choose",
    "points": "Interpolated points",
    "transect": "A transect",
    "regions": "Region averages",
    "all": "Every cell",
}


class CalibrateChoices(CalibrationSettings):
    focus: Literal["parameters", "data"] = setting("parameters", "Which plot is the large one.")
    posterior: Literal["pairs", "all", "one", "intervals", "forecast"] = setting(
        "pairs", "The pairs of a few parameters or of all, one pair, every interval, or a forecast."
    )
    data: Literal["observed", "prior", "posterior", "error", "misfit", "fit"] = setting(
        "observed", "What the data plot shows."
    )
    report: Literal["summary", "outputs", "field", "trust", "notes"] = setting(
        "summary", "Which report is open."
    )
    field: str | None = setting(None, "The output that the data plot draws.")
    zoom: bool = setting(False, "Whether the axes fit the posterior, not the prior.")
    corner: bool = setting(False, "Whether the pair plot is a triangle of the quoted answer alone.")
    paired: tuple[str, ...] | None = setting(None, "The parameters in the pair plot.")
    brush: dict[str, tuple[float, float]] = setting(
        {}, "Ranges by parameter, whose members are marked."
    )
    x: str | None = setting(
        None, "The parameter across the ellipses; by default, the best constrained."
    )
    y: str | None = setting(None, "The parameter up the ellipses.")
    title: str = shared.REPORT_TITLE

    @classmethod
    def of(cls, study: Study) -> Self:
        view = {} if study.parameters else {"focus": "data", "data": "posterior"}
        return cls.parse(study.spec.calibration.model_dump() | view)


def calibrate_controls(study: Study, can_upload: bool = True) -> list[Control]:
    outputs = (
        observed_outputs(study, study.observations) if study.observations else list(study.maps)
    )
    drawn: dict[str, str] = {}
    for output in study.outputs:
        drawn |= {output.name: output.short_label} if output.geometry or output.modes else {}
        drawn |= {one.name: one.quantity.label for one in traces(output)[:_MOST_SERIES]}
    has_bounds = any(parameter.bounds for parameter in study.parameters)
    is_example = bool(study.spec.model and study.spec.model.simulator)
    controls = [
        *(
            _map_operator(study)
            if choose_observations.can_sample_map(study)
            else _listed_operator(study, outputs)
        ),
        _eofs(study, outputs),
        *_stages(study, is_example, can_upload),
        *shared.taper_controls(study, outputs[0] if outputs else None),
        Slider(
            "error_scale",
            "Error size",
            values=round_steps(0.01, 100),
            show=lambda factor: f"× {short(factor)}",
        ),
        Menu(
            "compare",
            "Compare with",
            help="A second opinion on the parameters, in green. The emulator follows curves; the "
            "others test how much it matters that runs are few.",
            options={"none": "Nothing"} | COMPARISONS,
        ),
        Menu(
            "field",
            "Output on show",
            options=drawn,
            when=lambda _: len(drawn) > 1,
        ),
        Menu(
            "discrepancy",
            "Model discrepancy",
            help="Extra error for each group of observations, estimated from the misfit.",
            options={"none": "None", "estimate": "Estimate", "paper": "Estimate as in the paper"},
            advanced=True,
        ),
        Control(
            "ignore_bounds",
            "Parameter bounds",
            help="The paper ignores them, so its members can leave the allowed range.",
            presets={"Respect": {"ignore_bounds": False}, "Ignore": {"ignore_bounds": True}},
            advanced=True,
            when=lambda _: has_bounds,
        ),
        Menu(
            "rerun",
            "Between stages, run",
            help=_ABOUT_RERUNS,
            options=_RERUNS,
            advanced=True,
            when=lambda _: is_example,
        ),
        *shared.update_controls(),
        MultiChoice(
            "paired",
            "Parameters in the pair plot",
            help=f"Up to {MOST_PAIRED}; at first, the best constrained.",
            options={parameter.name: parameter.label for parameter in study.parameters},
            implies=lambda *_: {"posterior": "pairs"},
            advanced=True,
            when=lambda _: len(study.parameters) > 3,
        ),
        *shared.pair_controls(study),
        Slider(
            "truth_run",
            "True run",
            help="The run that stands in for the real world. The calibration does not see it.",
            values=choose_observations.truth_choices(study),
            show=str,
            advanced=True,
            when=lambda choices: study.observations is None or choices.truth_run is not None,
        ),
        shared.SEED,
        *[shared.FIELD_SHEET] * bool(study.maps),
    ]
    return [one for one in controls if study.parameters or one.key not in _ABOUT_PARAMETERS]


def is_by_hand(settings: CalibrationSettings) -> bool:
    return settings.rerun == "hand" and settings.stages != 1


def _stages(study: Study, is_example: bool, can_upload: bool) -> list[Control]:
    slider = Slider(
        "stages",
        "Stage count",
        help="Updates that share the data, with the model run again in between. “As needed” lets "
        "the misfit set the count.",
        values=range(1, 11),
        show=lambda value: str(value) if isinstance(value, int) else f"{len(value)}, weighted",
        presets={"As needed": {"stages": "auto"}, "Just one": {"stages": 1}},
    )
    if is_example:
        return [slider]
    # Without a [model], the default falls back on the emulator.
    ways = _RERUNS if study.spec.model else {"model": _RERUNS["emulator"]}
    ways = ways | {"hand": "The model, by hand"} if study.observations and can_upload else ways
    return [
        slider,
        Control(
            "rerun",
            "Between stages, run",
            help=_ABOUT_RERUNS,
            presets={name: {"rerun": way} for way, name in ways.items()},
            when=lambda choices: choices.stages != 1 and len(ways) > 1,
        ),
        Control("hand_out", help="", when=is_by_hand),
        Upload(
            "outputs",
            "Bring outputs back",
            help="All at once or in batches. To go on another day, choose the same settings and "
            "bring each stage's outputs in turn.",
            buttons=[
                Button("Go on without the rest", "go on"),
                Button("Start again", "start again"),
            ],
            when=is_by_hand,
        ),
    ]


def _presets(study: Study) -> dict[str, dict[str, Any]]:
    return {name: keys.model_dump(exclude_unset=True) for name, keys in study.spec.presets.items()}


def _map_operator(study: Study) -> list[Control]:
    return [
        Menu(
            "sampling",
            "Observation operator",
            help="Which places on the map are measured, or averaged over.",
            options=SAMPLINGS,
            presets=_presets(study),
            # The checks' plot stands in the place of the map, on which these are drawn.
            implies=lambda choices, sampling: (
                {"report": "summary"}
                if choices.report == "trust" and sampling not in ("all", "planned")
                else {}
            ),
        ),
        Control(
            "points",
            help="Click the map to add a point, or a point to remove it.",
            presets={"Start again": {"points": ()}},
            when=lambda choices: choices.sampling in ("cells", "points"),
        ),
        Control(
            "points",
            help="Click the map to extend the line, or a square corner to remove it. The numbered "
            "points are spread evenly along it.",
            presets={"Start again": {"points": ()}},
            when=lambda choices: choices.sampling == "transect",
        ),
        Control(
            "regions",
            help="Drag on the map to add a region; click one to remove it.",
            presets={"Start again": {"regions": ()}},
            when=lambda choices: choices.sampling == "regions",
        ),
        Slider(
            "transect_points",
            "Points on the transect",
            values=range(2, 51),
            advanced=True,
            when=lambda choices: choices.sampling == "transect",
        ),
    ]


def _listed_operator(study: Study, outputs: list[Output]) -> list[Control]:
    if (data := study.observations) is None:
        return []
    presets = _presets(study)
    geometry, modes = outputs[0].geometry, outputs[0].modes
    labels = {output.name: output.short_label for output in outputs}
    is_curve = len(outputs) == 1 and isinstance(geometry, Curve)
    names = data.names if is_curve or len(data) <= _MOST_NAMED else data.group_index[0]
    options = {name: labels.get(name) or with_labels(name, study) for name in names}
    if len(outputs) == 1 and (sites := site_numbers(names)):
        by_site = sorted(zip(sites, names, strict=True), key=lambda one: in_site_order(one[0]))
        options = {name: f"Site {site}" for site, name in by_site}
    listed = MultiChoice(
        "use",
        "Observations in use" if is_curve else "Observation operator",
        help="Which observations the calibration sees.",
        options=options,
        presets={} if is_curve else presets,
        advanced=is_curve,
    )
    if modes:
        seasons = {season: season for season in modes.seasons}
        return [listed, MultiChoice("seasons", options=seasons)]
    if not (is_curve and isinstance(geometry, Curve)):
        return [listed]
    axis, places = geometry.axis, np.unique(data.places[:, 0]).tolist()

    def show(value: float) -> str:
        if axis.is_dated:
            return axis.labels(np.array([value]))[0]
        return with_units(number(value, 3 if len(places) < 100 else 6), axis.units)

    return [
        Control(
            "presets",
            "Observation operator",
            help="Click a point to drop or restore it, or drag across a range.",
            presets={
                name: {"use": None, "axis_min": None} | keys for name, keys in presets.items()
            },
        ),
        Slider(
            "axis_min",
            f"From {axis.name}",
            values=places,
            show=show,
            is_open_ended=True,
            advanced=True,
        ),
        Slider("axis_max", f"Up to {axis.name}", values=places, show=show, is_open_ended=True),
        listed,
    ]


def _eofs(study: Study, outputs: list[Output]) -> Control:
    stored = min((output.modes.patterns.shape[1] for output in outputs if output.modes), default=0)
    is_large = len(study.observations or ()) > 100
    return Slider(
        "eofs",
        "EOFs",
        help="How many leading patterns of each field are compared.",
        values=range(1, stored + 1)
        if stored
        else [0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100, 200],
        show=lambda count: str(count or ("all" if stored else "no projection")),
        advanced=not (stored or is_large),
    )
