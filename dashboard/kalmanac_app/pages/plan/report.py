"""A plan in words and tables, on the page and as a report to print."""

import base64

import numpy as np
from markupsafe import Markup

from kalmanac.planning import alternatives
from kalmanac.planning.plan import Plan
from kalmanac.study.html_text import html, joined, table
from kalmanac.study.number_text import number
from kalmanac_app.files import asset_text
from kalmanac_app.pages import shared
from kalmanac_app.plots import maps, static
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.plots.planning import expected_ellipses, mean_map
from kalmanac_app.text import paragraphs, percent, short, with_units

_COLUMNS = ("Prior", "Claimed", "Validated")
_NATS = html(
    '<abbr title="Information gain. Each nat shrinks the volume of doubt 2.7 times.">nats</abbr>'
)


def headline(plan: Plan, is_validating: bool) -> Markup:
    count, checked, study = len(plan.sites), plan.validation, plan.study
    sites = shared.bold("This site" if count == 1 else f"These {count} sites")
    if plan.forecast:
        name, before, after = plan.forecast
        owner = next(output for output in study.outputs if name in output.names)
        after = checked.forecast_half_width if checked else after
        what = owner.label if len(owner.names) == 1 and owner.label != owner.name else name
        effect = html(
            "the 90% error of {} from ± {} to {}",
            what,
            number(before, 2),
            shared.bold(with_units(f"± {number(after, 2)}", owner.working_units)),
        )
    else:
        before_all, *_, after_all = plan.half_widths.values()
        left = after_all / before_all
        goal = plan.campaign.problem.goal.parameters or range(len(left))
        best = [
            index for index in shared.best_constrained(plan.prior, plan.posterior) if index in goal
        ][:2]
        effect = joined(
            (
                html(
                    "{} by {}",
                    study.parameters[i].label,
                    shared.bold(percent(round(max(0, 1 - left[i]), 2))),
                )
                for i in sorted(best)
            ),
            " and ",
        )
    claim = html("the fit claims {:.2f} {}", plan.information_gain, _NATS)
    if plan.validated_gain is None:
        basis = claim + ("; validating…" if is_validating else ", which is not validated.")
    else:
        basis = html("{:.2f} nats on runs left out, where {}.", plan.validated_gain, claim)
    cost = (
        ""
        if plan.settings.budget is None
        else f" They cost {short(plan.cost)} of {short(plan.settings.budget)}."
    )
    return html("{} should narrow {}: {}{}", sites, effect, basis, cost)


def errors_table(plan: Plan) -> Markup:
    checked = plan.validation
    names = [parameter.axis_label for parameter in plan.study.parameters]
    widths = np.column_stack(
        [plan.half_widths.get(name, plan.prior.sd * np.nan) for name in _COLUMNS]
    )
    if plan.forecast:
        names.append(plan.forecast[0])
        widths = np.vstack(
            [widths, [*plan.forecast[1:], checked.forecast_half_width if checked else np.nan]]
        )
    rows = [
        [name, *(f"± {number(width, 2)}" for width in row)]
        for name, row in zip(names, widths, strict=True)
    ]
    return table(["90% interval", *_COLUMNS], rows) + paragraphs(
        filter(None, [plan.too_few_runs]), "muted"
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


def report_page(plan: Plan) -> str:
    """One HTML file that needs no network."""
    grid, places = plan.grid, plan.grid.lon_lat
    pair = shared.chosen_pair(
        plan.study, None, None, shared.best_constrained(plan.prior, plan.posterior)
    )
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
            sites=table(header, sites),
            worth=sites_table(plan),
            ellipses=_image(expected_ellipses(plan, pair), (6, 3.6)),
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
