"""A plan in words and tables, on the page and as a report to print."""

import base64

import numpy as np
from markupsafe import Markup

from kalmanac.planning import alternatives
from kalmanac.planning.outlook import Outlook
from kalmanac.planning.plan import Plan
from kalmanac.study.html_text import html, joined, table
from kalmanac.study.number_text import number
from kalmanac_app.files import asset_text
from kalmanac_app.pages import shared
from kalmanac_app.pages.controls import Button
from kalmanac_app.plots import maps, static
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.plots.planning import expected_errors, mean_map, model_error_curve
from kalmanac_app.text import paragraphs, percent, short, with_units

_NATS = html(
    '<abbr title="Information gain. Each nat shrinks the volume of doubt 2.7 times.">nats</abbr>'
)


def ranking(plan: Plan) -> list[int]:
    """The parameters, from the one that the new sites narrow most to the one they narrow least."""
    return shared.best_constrained(plan.free.before, plan.free.after)


def headline(plan: Plan, is_validating: bool) -> Markup:
    """What the new sites add, and on what assumption."""
    count, gain = len(plan.sites), plan.validated_goal_gain()
    sites = shared.bold("This site" if count == 1 else f"These {count} sites")
    sites += f", on {plan.route.in_words()}," if plan.route else ""
    claim = html("the fit claims {:.2f} {}", float(plan.goal_gains(plan.measured)), _NATS)
    if gain is None:
        basis = claim + ("; validating…" if is_validating else ", which is not validated.")
    else:
        basis = html("{} nats on runs left out, where {}.", f"{gain:.2f}".replace("-", "−"), claim)
    budget = plan.settings.budget
    cost = "" if budget is None else f" They cost {short(plan.cost)} of {short(budget)}."
    if not plan.campaign.knowledge.is_credible:
        assumption = html(
            '<span class="alarm">The model does not fit the observations so far.</span>'
        )
    elif plan.model_error is None:
        assumption = html("This assumes a perfect model.")
    else:
        sd = number(float(np.median(plan.model_error[plan.cells])), 2)
        about = "" if plan.campaign.model_errors[0].source == "given" else "about "
        assumption = html(
            "This allows for a model error of {}{}.",
            about,
            with_units(sd, plan.output.working_units),
        )
    return html(
        "{} {} {}{}: {}{} {}",
        sites,
        "would only take" if plan.outlook and gain is not None and gain <= 0 else "should narrow",
        _outlook_effect(plan.outlook) if plan.outlook else _parameter_effect(plan),
        " beyond what is measured already" * plan.builds_on_data,
        basis,
        cost,
        assumption,
    )


def follow_up(plan: Plan) -> Button | None:
    """Leads on from the headline's assumption."""
    if not plan.campaign.knowledge.is_credible:
        return Button("Why it matters", {"detail": "notes"})
    return Button("If not?", {"detail": "error"}) if plan.model_error is None else None


def _outlook_effect(outlook: Outlook) -> Markup:
    """Of the map, or of the first two forecasts."""
    before, after = (outlook.half_widths[key] for key in outlook.before_and_after)
    effects = [
        html(
            "{} from ± {} to {}",
            label,
            number(before[index], 2),
            shared.bold(with_units(f"± {number(after[index], 2)}", output.working_units)),
        )
        for index, (label, output) in enumerate(
            zip(outlook.labels[:2], outlook.outputs, strict=False)
        )
    ]
    kind = "90% error" if outlook.areas is None else "typical 90% error"
    return html("the {} of {}", kind, joined(effects, " and of "))


def _parameter_effect(plan: Plan) -> Markup:
    """By how much the two best-served parameters narrow; a log-scaled one, in its logarithm."""
    space, ends = plan.campaign.knowledge.space, plan.intervals
    before, after = (
        np.ptp(space.scaled(ends.get(wanted, ends[otherwise]).T), axis=0)
        for wanted, otherwise in (("Before", "Prior"), ("Validated", "Claimed"))
    )
    left = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    goal = plan.campaign.problem.goal.parameters or range(len(left))
    best = sorted([index for index in ranking(plan) if index in goal][:2])
    effects = (
        html(
            "{} by {}",
            plan.study.parameters[i].label,
            shared.bold(percent(round(max(0, 1 - left[i]), 2))),
        )
        for i in best
    )
    return joined(effects, " and ")


def errors_table(plan: Plan) -> Markup:
    """Half the width of each 90% interval, before and after measuring."""
    columns = ["Prior", *["Before"] * plan.builds_on_data, "Claimed", "Validated"]
    widths, unknown = plan.half_widths, plan.prior.sd * np.nan
    named = [
        (parameter.axis_label, [widths.get(column, unknown)[index] for column in columns])
        for index, parameter in enumerate(plan.study.parameters)
    ]
    way = ""
    if outlook := plan.outlook:
        named[:0] = [
            (
                label + f" ({output.working_units})" * bool(output.working_units),
                [outlook.half_widths[c][index] if c in outlook.sds else np.nan for c in columns],
            )
            for index, (label, output) in enumerate(
                zip(outlook.labels, outlook.outputs, strict=True)
            )
        ]
        way = outlook.way_in_words
    rows = [[name, *(f"± {number(width, 2)}" for width in row)] for name, row in named]
    return table(["90% interval", *columns], rows) + paragraphs(
        filter(None, [way, plan.too_few_runs]), "muted"
    )


def sites_table(plan: Plan) -> Markup:
    grid, rows = plan.grid, []
    for index, (cell, worth) in enumerate(
        zip(plan.cells, alternatives.site_worth(plan), strict=True)
    ):
        place = maps.short_place(grid, grid.points[cell])
        fallback = (
            "none"
            if worth.fallback is None
            else (
                f"{maps.short_place(grid, grid.points[worth.fallback])} "
                f"({-worth.fallback_loss:+.2f})"
            )
        )
        rows.append([index + 1, place, f"{worth.loss:.2f}", fallback.replace("-", "−")])
    header = ["Site", maps.short_place_label(grid), "Nats lost without", "Best fallback (nats)"]
    return html('<div class="compact">{}</div>', table(header, rows))


def route_table(plan: Plan) -> Markup:
    """Each leg of each trip, or nothing if the plan is not a route."""
    if (route := plan.route) is None:
        return Markup()
    rows = [
        [f"{trip}: {stop}" if route.trips[1:] else stop, *map(route.with_units, lengths)]
        for trip, (sites, legs) in enumerate(zip(route.trips, route.legs, strict=True), 1)
        for stop, *lengths in zip(
            [*(f"site {site + 1}" for site in sites), "camp"], legs, legs.cumsum(), strict=True
        )
    ]
    header = ["Trip: stop" if route.trips[1:] else "Stop", "Leg", "From the start"]
    return html('<div class="compact">{}</div>', table(header, rows))


def report_page(plan: Plan) -> str:
    """One HTML file that needs no network."""
    grid, places = plan.grid, plan.grid.lon_lat
    pair = shared.chosen_pair(plan.study, None, None, ranking(plan))
    header = ["Site", grid.x.label, grid.y.label] + (
        [] if places is None else ["Longitude (° E)", "Latitude (° N)"]
    )
    sites = [
        [
            index + 1,
            *(f"{value:.8g}" for value in grid.points[cell]),
            *([] if places is None else [f"{value:.5f}" for value in places[cell]]),
        ]
        for index, cell in enumerate(plan.cells)
    ]
    settings = plan.settings.model_dump(mode="json", exclude_defaults=True) | {
        "runs": len(plan.study.ensemble),
        "output": plan.output.name,
        "sd": with_units(short(plan.campaign.sd), plan.output.working_units),
        "taper": maps.distance_name(plan.taper_range, grid.distance_units)
        if plan.taper_range
        else "none",
        "goal": plan.settings.goal,
        "seed": plan.settings.seed,
    }
    return str(
        Markup(asset_text("report.html")).format(
            title=plan.study.title,
            about=plan.study.spec.description,
            headline=headline(plan, is_validating=False),
            map=_image(mean_map(plan), (7, 6)),
            model_error=_image(model_error_curve(plan), (6, 3)),
            sites=table(header, sites),
            worth=sites_table(plan) + route_table(plan),
            ellipses=_image(expected_errors(plan, pair), (6, 3.6)),
            errors=errors_table(plan),
            settings=joined(
                html("<dt>{}</dt><dd>{}</dd>", key, value) for key, value in settings.items()
            ),
            notes=shared.notes(plan.notes),
        )
    )


def _image(drawing: Drawing, inches: tuple[float, float]) -> str:
    return (
        "data:image/svg+xml;base64,"
        + base64.b64encode(static.render(drawing, "svg", inches)).decode()
    )
