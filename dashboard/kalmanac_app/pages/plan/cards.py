"""The map, the result and the detail that the Plan page shows of a plan."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from markupsafe import Markup

from kalmanac.arrays import Floats, Progress
from kalmanac.design.alternatives import RESAMPLES
from kalmanac.planning import alternatives, rivals
from kalmanac.planning.places import neighbourhood
from kalmanac.planning.plan import Plan
from kalmanac.study.number_text import percent
from kalmanac.study.taper_choice import published_scores, range_scores, why_no_taper
from kalmanac.study.unit_text import distance_name
from kalmanac_app.pages.controls import PLAY, Button
from kalmanac_app.pages.frame import Content, Gestures, Tabs
from kalmanac_app.pages.plan import site_wording, steering, wording
from kalmanac_app.pages.plan.choices import MOST_SITES, PlanChoices
from kalmanac_app.pages.wording import notes, notes_tab
from kalmanac_app.plots import gains, maps, scales
from kalmanac_app.plots import planning as plots
from kalmanac_app.plots.drawing import Drawing, Style, line, points
from kalmanac_app.plots.model_error import about_model_error_curve, model_error_curve
from kalmanac_app.plots.outlook import tried_forecast
from kalmanac_app.plots.plan_captions import as_caption


def quick_cards(
    plan: Plan, choices: PlanChoices, pair: tuple[int, int], gestures: Gestures
) -> dict[str, Content]:
    """What can be drawn at once. The `gestures` are for a map of the sites."""
    details = {
        "gain": "Gain",
        "compare": "Compare",
        "sites": "Sites",
        **({"route": "Route"} if plan.route else {}),
        "error": "Imperfect model",
        "taper": "Taper",
        "notes": notes_tab(wording.page_notes(plan)),
    }
    detail = choices.detail if choices.detail in details else "sites"
    tools = [Button("Pin the evenly spread sites", "pin even")] * bool(
        detail == "compare" and steering.even_pins(plan)
    )
    tools += [Button("Remove the doubtful sites", "drop doubtful")] * bool(
        detail == "notes" and steering.without_doubtful_places(plan)
    )
    layers = _map_layers(plan)
    layer = choices.map if choices.map in layers else "mean"
    if layer == "goal":
        drawing = plots.expected_errors(plan, pair, choices.forecast_shown)
    else:
        drawing = _map(plan, layer, pair, moment_of(plan, choices))
    if layer in ("goal", "runs"):
        gestures = Gestures()
    else:
        if detail == "sites" or layer == "route":
            drawing = _with_fallbacks(drawing, plan, is_close_up=layer == "route")
        drawing = _with_refused(drawing, plan, choices)
    play = [Button(PLAY, "grow")] * (layer == "growth")
    return {
        "map": Content(Tabs("map", layer, layers), drawing, gestures, play),
        "result": _result(plan, choices, pair),
        "detail": Content(
            Tabs("detail", detail, details), _quick_detail(plan, detail), tools=tools
        ),
    }


def finished(
    quick: Mapping[str, Content], plan: Plan, choices: PlanChoices, progress: Progress
) -> dict[str, Content]:
    """The `quick_cards`, with whatever is on show and takes further searches."""
    cards = dict(quick)
    if choices.map == "stability":
        shares = alternatives.choice_frequency(plan, progress)
        cards["map"] = replace(cards["map"], body=_stability_map(plan, shares))
    if slow := _slow_detail(plan, choices, progress):
        cards["detail"] = replace(cards["detail"], body=slow)
    return cards


def moment_of(plan: Plan, choices: PlanChoices) -> int:
    """The frame of the output's history that is on show; by default, the last."""
    last = len(history.frames) - 1 if (history := plan.output.history) else 0
    return last if choices.moment is None else min(choices.moment, last)


def _with_fallbacks(drawing: Drawing, plan: Plan, *, is_close_up: bool) -> Drawing:
    if (closer := plots.around_the_route(plan)) is None:
        return plots.with_fallbacks(drawing, plan)
    # Around a route that is small on the map, names would be taken for those of other marks.
    caption = as_caption(drawing.caption, "“Close-up” names the fallbacks")
    whole = replace(plots.with_fallbacks(drawing, plan, are_named=False), caption=caption)
    return closer if is_close_up else whole


def _map_layers(plan: Plan) -> dict[str, str]:
    layers = {
        "mean": "Mean",
        "spread": "Spread",
        "next": "One more site",
        "error": "Model error",
        "stability": "Stability",
    }
    layers |= {"runs": "The runs"} if plan.study.parameters[1:] else {}
    layers |= {"growth": "Growth"} if plan.output.history else {}
    layers |= {"route": "Close-up"} if plan.route else {}
    return layers | ({"goal": "Goal"} if plan.outlook else {})


def _map(plan: Plan, layer: str, pair: tuple[int, int], moment: int) -> Drawing:
    output = plan.output
    if layer == "runs":
        return maps.runs_as_maps(plan.study, output, pair)
    if layer == "growth":
        return maps.history_map(output, moment)
    if layer == "spread":
        return plots.spread_map(plan)
    if layer == "next":
        return plots.one_more_site_map(plan)
    if layer == "error":
        return plots.model_error_map(plan)
    if layer == "stability":
        return replace(
            plots.mean_map(plan), caption="The mean, until the runs have been resampled…"
        )
    return plots.mean_map(plan)


def _with_refused(drawing: Drawing, plan: Plan, choices: PlanChoices) -> Drawing:
    """Marks the pins, stations and areas that are asked for, if the plan is from before them."""
    refused = [
        place
        for key in ("pinned", "existing")
        for place in getattr(choices, key)
        if place not in getattr(plan.settings, key)
    ]
    areas = [
        corner
        for key in ("exclude", "include")
        for area in getattr(choices, key)
        if area not in getattr(plan.settings, key)
        for corner in (*area, area[0], (np.nan, np.nan))
    ]
    mark = Style("observation", "Not in this plan", 16, hollow=True, marker="diamond")
    outline = Style("observation", "Area not in this plan", 3, dashed=True)
    layers = [points("refused", mark, *np.transpose(refused))] if refused else []
    layers += [line("refused areas", outline, *np.transpose(areas))] if areas else []
    return replace(drawing, layers=[*drawing.layers, *layers])


def _stability_map(plan: Plan, shares: Floats) -> Drawing:
    reach = distance_name(neighbourhood(plan.grid), plan.grid.distance_units)
    bar = scales.plain_bar(f"plans with a site within {reach}", (0, 100), "gain", "%")
    return plots.plan_map(plan, 100 * shares, bar, f"From {RESAMPLES} resamples of the runs")


def _result(plan: Plan, choices: PlanChoices, pair: tuple[int, int]) -> Content:
    names = {
        "ellipses": "Expected error",
        "parameters": "Parameters",
        "table": "Table",
        "try": "Try it",
    }
    hidden = [] if plan.outlook else ["parameters"]
    hidden += [] if plan.study.parameters else ["parameters", "try"]
    names = {view: name for view, name in names.items() if view not in hidden}
    tabs = Tabs("errors", choices.errors if choices.errors in names else "ellipses", names)
    if tabs.chosen == "table":
        return Content(tabs, wording.errors_sheet(plan))
    forecasts = plan.outlook.names if plan.outlook and plan.outlook.areas is None else ()
    following = [Button("Next forecast", {"forecast_shown": choices.forecast_shown + 1})]
    following *= len(forecasts) > 1
    if tabs.chosen == "ellipses":
        return Content(
            tabs, plots.expected_errors(plan, pair, choices.forecast_shown), tools=following
        )
    if tabs.chosen == "try" and forecasts and plan.study.held_out:
        return Content(
            tabs, tried_forecast(plan, choices.forecast_shown % len(forecasts)), tools=following
        )
    ids, errors = alternatives.trials(plan) if choices.errors == "try" else ((), None)
    if errors is None or not len(ids):
        return Content(tabs, plots.expected_ellipses(plan, pair))
    chosen = None if choices.trial is None else choices.trial % len(ids)
    errors = errors if chosen is None else errors[chosen : chosen + 1]
    inside = alternatives.regions_holding(plan, errors)
    if chosen is None:
        runs = "held-out runs" if plan.study.held_out else "runs left out in turn"
        caption = f"Of {len(ids)} {runs}, " + " and ".join(
            f"{percent(round(hits.mean(), 2))} land in the {name} region"
            for name, hits in inside.items()
        )
    else:
        caption = f"Run {ids[chosen]} lands " + " and ".join(
            f"{'inside' if hits[0] else 'outside'} the {name} region"
            for name, hits in inside.items()
        )
    if (count := len(plan.study.parameters)) > 2:
        caption += f", counting all {count} parameters and not just these two"
    tools = [
        Button("One run", {"trial": 0})
        if chosen is None
        else Button("Next run", {"trial": chosen + 1}),
        Button("All", {"trial": None}, is_lit=chosen is None),
    ]
    return Content(
        tabs, replace(plots.expected_ellipses(plan, pair, errors), caption=caption), tools=tools
    )


def _quick_detail(plan: Plan, detail: str) -> Drawing | Markup:
    if detail == "route":
        return site_wording.route_table(plan)
    if detail == "gain" and alternatives.limit_of(plan):
        return gains.gain_by_limit(plan, None)
    if detail == "gain":
        return gains.gain_curve(plan, MOST_SITES, [])
    if detail == "sites":
        return site_wording.sites_sheet(plan)
    if detail == "notes":
        return notes(wording.page_notes(plan))
    if detail == "compare":
        return gains.alternatives_chart(plan, rivals.compared_so_far(plan))
    if detail == "error":
        curve = model_error_curve(plan)
        sentences = "As claimed, not validated", curve.caption, *about_model_error_curve(plan)
        return replace(curve, caption=as_caption(*sentences))
    if obstacle := why_no_taper(plan.study, [plan.output]):
        return notes([obstacle])
    return _taper_curves(plan, None)


def _slow_detail(plan: Plan, choices: PlanChoices, progress: Progress) -> Drawing | None:
    if choices.detail == "gain" and alternatives.limit_of(plan):
        return gains.gain_by_limit(plan, alternatives.other_limits(plan, progress))
    if choices.detail == "gain" and plan.validated_goal_gain() is not None:
        by_size = alternatives.validated_by_size(plan, MOST_SITES, progress)
        needed = wording.sites_needed(plan, by_size, choices.target)
        return gains.gain_curve(plan, MOST_SITES, by_size, needed)
    if choices.detail == "taper" and not why_no_taper(plan.study, [plan.output]):
        progress(0)
        return _taper_curves(
            plan, published_scores(plan.study, plan.output, plan.settings.taper_kernel)
        )
    return None


def _taper_curves(plan: Plan, published: Floats | None) -> Drawing:
    scores = range_scores(
        plan.study, {plan.output: plan.campaign.typical_variance}, plan.settings.taper_kernel
    )
    published = scores.ranges[:-1] * np.nan if published is None else published
    return gains.taper_curves(scores, published, plan.taper_range, plan.grid.distance_units)
