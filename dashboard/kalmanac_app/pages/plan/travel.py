"""The controls for how a team gets about: its camp, route and budget, and a limit on speed."""

from dataclasses import replace
from typing import Any

import numpy as np

from kalmanac.planning.route import reach_of
from kalmanac.planning.speeds import is_speed, mean_of_runs, speed_maps
from kalmanac.study.data import Study
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.place.degrees import decimal_degrees
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings
from kalmanac.study.unit_text import abbreviated
from kalmanac_app.pages.controls import Button, Control, Slider, Text, round_steps


def route_lengths(grid: Map) -> list[float]:
    """Even, round steps up to a few times the map's extent."""
    step = round_steps(reach_of(grid)[0] / 100, reach_of(grid)[0] / 20)
    size = max(size for size in step if f"{size:e}"[:3] in ("1.0", "2.0", "5.0"))
    return [float(f"{length:.4g}") for length in size * np.arange(1, 101)]


def on_placing_a_camp(grid: Map, choices: DesignSettings) -> dict[str, Any]:
    """A camp changes nothing by itself, so the first one brings a route with it."""
    if choices.base_camp is not None or choices.route_length or choices.budget:
        return {}
    return {
        "route_length": min(route_lengths(grid), key=lambda x: abs(x - 0.7 * reach_of(grid)[0]))
    }


def speed_limit(study: Study, default: DesignSettings) -> list[Slider]:
    """For the map that the study sets a limit on, or else the first that is named as a speed."""
    stated = [one for one in study.maps if one.name in dict(default.exclude_above)]
    if not (outputs := stated or speed_maps(study)):
        return []
    name, quantity = outputs[0].name, Quantity.of(outputs[0])
    mean = mean_of_runs(study, outputs[0])
    top = mean.max()
    steps = round_steps(max(np.quantile(mean, 0.1), top / 1e4), top) if top > 0 else []
    rest = tuple(one for one in default.exclude_above if one[0] != name)

    def show(entries: tuple[tuple[str, float], ...]) -> str:
        limits = [
            with_units(short(limit), quantity.units) if of == name else f"{short(limit)} in {of}"
            for of, limit in entries
        ]
        return ", ".join(limits) or "no limit"

    return [
        Slider(
            "exclude_above",
            f"Highest {'speed' if is_speed(outputs[0]) else outputs[0].short_label}",
            help="Sites and ground legs keep off cells where over 5% of the runs are higher.",
            values=[*(((name, limit), *rest) for limit in steps), rest],
            show=show,
        )
    ]


def travel_controls(grid: Map, default: DesignSettings) -> list[Control]:
    units, length = abbreviated(reach_of(grid)[1]), abbreviated(grid.distance_units)
    per = 1000 if length == "m" and grid.size > 5000 else 1

    def has_camp(choices: DesignSettings) -> bool:
        return choices.base_camp is not None

    def is_route(choices: DesignSettings) -> bool:
        return choices.route_length is not None

    def in_degrees(camp: Any) -> str:
        if isinstance(camp, str) or grid.frame.earth is None:
            return str(camp)
        return decimal_degrees(*grid.frame.earth.to_lon_lat(np.array([camp]))[0])

    money = "site costs" * (default.cost_per_site == 1)
    example = default.base_camp or grid.points[len(grid.points) // 2]
    budget = Slider(
        "budget",
        "Budget",
        help=f"A site costs {short(default.cost_per_site)}, times any cost layer, plus travel from "
        "the base camp.",
        values=[*((default.cost_per_site or 1) * round(1.15**step, 1) for step in range(40)), None]
        if default.budget is None
        else [*round_steps(default.budget / 10, default.budget * 10), None],
        show=lambda cost: "no limit" if cost is None else with_units(short(cost), money),
        is_open_ended=True,
    )

    def is_budgeted(choices: DesignSettings) -> bool:
        return has_camp(choices) and not is_route(choices)

    return [
        Text(
            "base_camp",
            "Base camp",
            help=f"Type degrees, as in {in_degrees(example)}, or steer it on the map.",
            show=in_degrees,
            read=lambda typed: typed.strip() or None,
            implies=lambda choices, _: on_placing_a_camp(grid, choices),
            when=lambda _: grid.lon_lat is not None,
        ),
        Control(
            "base_camp",
            help="",
            buttons=[Button("Remove the camp", {"base_camp": None, "route_length": None})],
            when=lambda choices: has_camp(choices) or is_route(choices),
        ),
        Slider(
            "route_length",
            "Route length",
            values=[*route_lengths(grid), None],
            show=lambda length: (
                "any, so no route" if length is None else with_units(short(length), units)
            ),
            is_open_ended=True,
            when=lambda choices: has_camp(choices) or is_route(choices),
        ),
        Slider("trips", "Trips", values=range(1, 7), is_open_ended=True, when=is_route),
        Control(
            "travel",
            presets={"By air": {"travel": "air"}, "Over the ground": {"travel": "ground"}},
            when=is_route,
        ),
        replace(budget, when=is_budgeted),
        replace(budget, advanced=True, when=lambda choices: not is_budgeted(choices)),
        Slider(
            "cost_per_distance",
            "Travel cost",
            values=round_steps(0.1 / grid.size, 100 / grid.size),
            show=lambda cost: f"{short(cost * per)} per {'km' if per > 1 else length or 'unit'}",
            is_open_ended=True,
            advanced=True,
            when=has_camp,
        ),
    ]
