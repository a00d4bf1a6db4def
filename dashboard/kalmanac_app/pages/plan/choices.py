"""What can be chosen on the Plan page, and the controls that choose it."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from kalmanac.planning.errors import (
    FEWEST_OBSERVATIONS,
    measurement_sd,
    observation_count,
    usual_sd,
)
from kalmanac.planning.outlook import forecasts
from kalmanac.planning.places import map_of, planned_output
from kalmanac.study.data import Output, Study
from kalmanac.study.number_text import percent
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings, setting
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
from kalmanac_app.pages.plan.layers import layer_controls
from kalmanac_app.pages.plan.travel import travel_controls
from kalmanac_app.plots.dates import moment
from kalmanac_app.plots.places import distance_name

MOST_SITES = 30
TOOLS = {
    "pin": ("Pin", "Click the map to pin a site there, or a pin to free it."),
    "remove": ("Remove", "Click a site to rule its cell out, or a station to forget it."),
    "station": ("Station", "Click where a station already stands."),
    "exclude": ("Rule out", "Draw around an area that the team cannot reach."),
    "include": ("Keep in", "Draw around the areas where sites may be."),
    "own": ("My sites", "Click to place sites by hand, and see Compare."),
    "base": ("Base camp", "Click to place it, and the plan becomes a tour from there."),
}


class PlanChoices(DesignSettings):
    tool: Literal["pin", "remove", "station", "exclude", "include", "own", "base"] = setting(
        "pin", "What a click or a lasso on the map does."
    )
    map: Literal["mean", "spread", "next", "error", "stability", "runs", "growth", "goal"] = (
        setting("mean", "What the map shows.")
    )
    errors: Literal["ellipses", "parameters", "table", "try"] = setting(
        "ellipses", "How the expected errors are shown."
    )
    detail: Literal["gain", "compare", "sites", "route", "error", "taper", "notes"] = setting(
        "gain", "What the third card shows."
    )
    forecast_shown: Annotated[int, Field(ge=0)] = setting(0, "Which of several forecasts is drawn.")
    moment: Annotated[int, Field(ge=0)] | None = setting(
        None, "The frame of a run's growth on show; by default, the last."
    )
    trial: Annotated[int, Field(ge=0)] | None = setting(
        None, "The one trial run on show; by default, all."
    )
    target: Annotated[float, Field(gt=0, lt=1)] = setting(
        0.5, "The precision wanted, as a share of the error without the new sites."
    )
    x: str | None = setting(
        None, "The parameter across the ellipses; by default, the best constrained."
    )
    y: str | None = setting(None, "The parameter up the ellipses.")
    title: str = shared.REPORT_TITLE

    @classmethod
    def of(cls, study: Study) -> Self:
        return cls.parse(study.spec.design.model_dump())


def plan_controls(study: Study, default: PlanChoices, measured: str | None = None) -> list[Control]:
    """For the map `measured`, if that is not the one that the study plans on."""
    usual = output = planned_output(study, default)
    if measured not in (None, usual.name):
        default = default.changed(output=measured, **_on_measuring(study, measured))
        output = planned_output(study, default)
    grid, sd = map_of(output), measurement_sd(study, output, default)
    times = output.history.time if output.history else None
    named = list(forecasts(study))[:200]
    goals = {
        "all": "All parameters (D-optimal)",
        "trace": "Their average (A-optimal)",
        "parameters": "Chosen parameters",
    }
    goals = goals if study.parameters else {}
    goals |= ({"forecast": "A forecast"} if named else {}) | {"map": "A whole map"}
    others = [other for other in study.maps if other is not output]
    return [
        Slider(
            "sites",
            "Design size",
            values=range(1, min(max(MOST_SITES, default.sites), output.size) + 1),
            show=lambda count: f"{count} site" + "s" * (count > 1),
            presets={str(count): {"sites": count} for count in (3, 5, 10)},
        ),
        *travel_controls(grid, default),
        *shared.taper_controls(study, output),
        Slider(
            "sd",
            "Measurement error",
            help="The sd of one measurement.",
            values=round_steps(sd / 100, sd * 100),
            show=Quantity.of(output).error,
            is_open_ended=bool(others),
        ),
        *_model_error(study, output, sd),
        Slider(
            "moment",
            "Time",
            help="Watch one run evolve into the field that is measured.",
            values=range(len(times.values) if times else 1),
            show=lambda i: moment(times, i) if times else "",
            buttons=[Button("Play or pause", "grow")],
            when=lambda choices: choices.map == "growth" and times is not None,
        ),
        Menu("goal", "Goal", options=goals),
        MultiChoice(
            "goal_parameters",
            help="The others count only as nuisance.",
            options={parameter.name: parameter.label for parameter in study.parameters},
            when=lambda choices: choices.goal == "parameters",
        ),
        MultiChoice(
            "forecast",
            options={name: name for name in named},
            when=lambda choices: choices.goal == "forecast" and len(named) > 1,
        ),
        Menu(
            "goal_map",
            "Map to narrow",
            options={one.name: one.label for one in study.maps},
            when=lambda choices: choices.goal == "map" and bool(others),
        ),
        *(
            Control(
                "tool",
                "Steer on the map",
                help=advice,
                presets={name: {"tool": tool} for tool, (name, _) in TOOLS.items()},
                buttons=[Button("Undo", "undo")],
                when=lambda choices, shown=shown: choices.tool == shown,  # type: ignore[misc]
            )
            for shown, (_, advice) in TOOLS.items()
        ),
        Slider(
            "min_spacing",
            "Minimum spacing",
            values=[0.0, *round_steps(grid.spacing, max(grid.size / 2, 2 * grid.spacing))],
            show=lambda distance: distance_name(distance, grid.distance_units),
            is_open_ended=True,
            advanced=True,
        ),
        Slider(
            "target",
            "Precision wanted",
            help="The Gain plot says how many sites that takes.",
            values=[step / 100 for step in (2, 3, 5, 7, *range(10, 95, 5))],
            show=lambda share: f"narrower by {percent(1 - share)}",
            advanced=True,
            when=lambda choices: choices.route_length is None and choices.budget is None,
        ),
        Menu(
            "output",
            "Quantity measured",
            options={
                (study.spec.design.output if one is usual else one.name): one.short_label
                for one in study.maps
            },
            implies=lambda _, name: _on_measuring(study, name),
            advanced=True,
            when=lambda _: bool(others),
        ),
        Control(
            "also_measure",
            "On the same visit, also",
            help="",
            presets={"Nothing": {"also_measure": ()}}
            | {
                o.label: {
                    "also_measure": (
                        (o.name, dict(default.also_measure).get(o.name) or usual_sd(study, o)),
                    )
                }
                for o in others
            },
            matches=lambda now, preset: dict(now).keys() == dict(preset).keys(),
            advanced=True,
            when=lambda _: bool(others),
        ),
        *(_second_error(study, other, default) for other in others),
        Control(
            "after_observations",
            "The study's observations",
            help="They count as they do on the Calibrate page.",
            presets={
                "Build on them": {"after_observations": True},
                "Set them aside": {"after_observations": False},
            },
            advanced=True,
            when=lambda _: study.observations is not None,
        ),
        *layer_controls(study),
        *shared.pair_controls(study),
        shared.SEED,
        Upload("sheet", "Load a filled-in field sheet", help="Export has the sheet to take along."),
    ]


def _on_measuring(study: Study, name: str | None) -> dict[str, Any]:
    """The errors that the study gives for this map. One that it measures as well trades places."""
    design = study.spec.design
    own, also = planned_output(study, design), dict(design.also_measure)
    if name in (None, own.name):
        return design.model_dump(include={"sd", "sd_map", "model_error", "also_measure"})
    if (sd := also.pop(str(name), None)) and design.sd_map is None:
        also[own.name] = measurement_sd(study, own, design)
    return {"sd": sd, "sd_map": None, "model_error": None, "also_measure": tuple(also.items())}


def _second_error(study: Study, other: Output, default: PlanChoices) -> Slider:
    """For a map that is the only one measured as well."""
    sd = dict(default.also_measure).get(other.name) or usual_sd(study, other)
    return Slider(
        "also_measure",
        f"Error in {Quantity.of(other).label}",
        help="The sd of one measurement, with any error of the model.",
        values=[((other.name, one),) for one in sorted({sd, *round_steps(sd / 100, sd * 100)})],
        show=lambda also: Quantity.of(other).error(also[0][1]),
        advanced=True,
        when=lambda choices: [name for name, _ in choices.also_measure] == [other.name],
    )


def _model_error(study: Study, output: Output, sd: float) -> list[Slider]:
    """In the open wherever it matters or is being looked at, and otherwise under Advanced."""

    def show(value: float | str) -> str:
        if isinstance(value, str):
            return "estimated" if value == "estimate" else value
        return Quantity.of(output).error(value) if value else "none"

    can_estimate = observation_count(study, output, study.observations) >= FEWEST_OBSERVATIONS
    is_stated = study.spec.design.model_error is not None
    sources = {"Estimate": "estimate"} if can_estimate else {}
    sources |= {f"From {name}": name for name in study.layers}
    slider = Slider(
        "model_error",
        "Model error",
        help=f"The sd by which even the best run misses the real {Quantity.of(output).label}.",
        # For a logarithm, an sd of 1 is already a factor of ten.
        values=[0.0, *round_steps(sd / 10, max(1, 3 * sd) if output.transform.log10 else sd * 300)],
        show=show,
        presets={label: {"model_error": source} for label, source in sources.items()}
        | ({"None": {"model_error": 0.0}} if sources else {}),
        is_open_ended=True,
    )

    def matters(choices: PlanChoices) -> bool:
        return can_estimate or is_stated or "error" in (choices.map, choices.detail)

    return [
        replace(slider, when=matters),
        replace(slider, advanced=True, when=lambda choices: not matters(choices)),
    ]
