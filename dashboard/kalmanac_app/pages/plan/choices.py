"""What can be chosen on the Plan page, and the controls that choose it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field

from kalmanac.planning.errors import measurement_sd
from kalmanac.planning.outlook import forecasts
from kalmanac.planning.places import map_of, planned_output
from kalmanac.study.data import Study
from kalmanac.study.number_text import percent
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings, setting
from kalmanac.study.unit_text import distance_name
from kalmanac_app.pages import shared
from kalmanac_app.pages.controls import (
    Button,
    Control,
    Menu,
    MultiChoice,
    Slider,
    round_steps,
)
from kalmanac_app.pages.plan.errors import model_error_controls, second_error, second_sd
from kalmanac_app.pages.plan.layers import layer_controls
from kalmanac_app.pages.plan.travel import speed_limit, travel_controls
from kalmanac_app.plots.dates import moment

MOST_SITES = 30
TOOLS = {
    "pin": ("Pin", "Click the map to pin a site there, or a pin to free it."),
    "remove": ("Remove", "Click a site to rule its cell out, or a station to forget it."),
    "station": ("Station", "Click where a station already stands."),
    "exclude": ("Rule out", "Drag around an area that the team cannot reach."),
    "include": ("Keep in", "Drag around the areas where sites may be."),
    "own": ("My sites", "Click to place sites by hand, and see Compare."),
    "base": ("Base camp", "Click to place it, and the plan becomes a trip from there."),
}


class PlanChoices(DesignSettings):
    tool: Literal["pin", "remove", "station", "exclude", "include", "own", "base"] = setting(
        "pin", "What a click or a lasso on the map does."
    )
    map: Literal[
        "mean", "spread", "next", "error", "stability", "runs", "growth", "route", "goal"
    ] = setting("mean", "What the map shows.")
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
    on_top, usual_place = model_error_controls(study, output, others, default)
    return [
        Slider(
            "sites",
            "Design size",
            values=range(1, min(max(MOST_SITES, default.sites), output.size) + 1),
            show=lambda count: f"{count} site" + "s" * (count > 1),
            presets={str(count): {"sites": count} for count in (3, 5, 10)},
        ),
        Menu("goal", "Goal", options=goals),
        MultiChoice(
            "goal_parameters",
            "Parameters to narrow",
            help="The others count only as nuisance.",
            options={parameter.name: parameter.label for parameter in study.parameters},
            when=lambda choices: choices.goal == "parameters",
        ),
        MultiChoice(
            "forecast",
            "Forecasts to narrow",
            options={name: name for name in named},
            when=lambda choices: choices.goal == "forecast" and len(named) > 1,
        ),
        Menu(
            "goal_map",
            "Map to narrow",
            options={one.name: one.label for one in study.maps},
            when=lambda choices: choices.goal == "map" and bool(others),
        ),
        *on_top,
        *travel_controls(grid, default),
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
        *speed_limit(study, default),
        *shared.taper_controls(study, output),
        Slider(
            "sd",
            "Measurement error" + f" in {Quantity.of(output).label}" * bool(others),
            help="The sd of one measurement."
            + " It starts at a mere guess." * (default.sd is None and default.sd_map is None),
            values=round_steps(sd / 100, sd * 100),
            show=Quantity.of(output).error,
            is_open_ended=bool(others),
        ),
        *usual_place,
        Slider(
            "moment",
            "Time",
            help="Watch one run evolve into the field that is measured.",
            values=range(len(times.values) if times else 1),
            show=lambda i: moment(times, i) if times else "",
            when=lambda choices: choices.map == "growth" and times is not None,
        ),
        Slider(
            "min_spacing",
            "Minimum spacing",
            help=None
            if grid.geographic
            else "The least distance between sites, in the map's x and y.",
            values=[0.0, *round_steps(grid.spacing, max(grid.size / 2, 2 * grid.spacing))],
            show=lambda distance: distance_name(distance, grid.distance_units),
            is_open_ended=True,
            advanced=not default.min_spacing and grid.lon_lat is None,
        ),
        Slider(
            "fallback_distance",
            "Fallbacks within",
            help="How far from a site to look for a place to go instead.",
            values=round_steps(1.5 * grid.spacing, max(grid.size / 2, 3 * grid.spacing)),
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
            when=lambda choices: (
                choices.route_length is None
                and not (choices.budget and (choices.cost_map or choices.base_camp))
            ),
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
            presets={"Nothing": {"also_measure": (), "also_model_error": ()}}
            | {
                o.label: {"also_measure": ((o.name, second_sd(study, o, default)),)} for o in others
            },
            matches=lambda now, preset: dict(now).keys() == dict(preset).keys(),
            advanced=True,
            when=lambda _: bool(others),
        ),
        *(second_error(study, other, default) for other in others),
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
        shared.FIELD_SHEET,
    ]


def _on_measuring(study: Study, name: str | None) -> dict[str, Any]:
    """The errors that the study gives for this map. One that it measures as well trades places."""
    design = study.spec.design
    own, also = planned_output(study, design), dict(design.also_measure)
    if name in (None, own.name):
        return design.model_dump(
            include={"sd", "sd_map", "model_error", "also_measure", "also_model_error"}
        )
    if (sd := also.pop(str(name), None)) and design.sd_map is None:
        also[own.name] = measurement_sd(study, own, design)
    wrong = dict(design.also_model_error)
    if own.name in also and isinstance(design.model_error, float):
        wrong[own.name] = design.model_error
    keys = {"sd": sd, "sd_map": None, "model_error": wrong.pop(str(name), None)}
    return keys | {"also_measure": tuple(also.items()), "also_model_error": tuple(wrong.items())}
