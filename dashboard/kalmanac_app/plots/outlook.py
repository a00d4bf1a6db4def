"""A forecast or a map, before and after measuring."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.calibration.calibrate import Calibration
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.planning.alternatives import forecast_trials
from kalmanac.planning.outlook import forecasts, quantities_of
from kalmanac.planning.places import map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Output
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots import maps, scales
from kalmanac_app.plots.drawing import AxisSpec, Drawing, Style, band, line, lines, points, spanning
from kalmanac_app.plots.markers import DOT
from kalmanac_app.plots.plan_captions import (
    PLACED_BY_DATA,
    as_caption,
    luck_of_the_check,
    where_it_is_drawn,
)
from kalmanac_app.plots.posterior import TRUTH, Kept

_MOST_RUNS_MARKED = 200
_STYLES = {
    "Prior": Style("prior", "Prior"),
    "Before": Style("reference", "Known now", 1.5),
    "Claimed": Style("posterior", "After, claimed", 1.5, dashed=True),
    "Gaussian": Style("posterior", "After, Gaussian", 1.5, dashed=True),
    "Validated": Style("validated", "After, validated", 2.5),
}


def forecast_densities(plan: Plan, index: int) -> Drawing:
    """Normal curves with each 90% interval's width, in the forecast's own units."""
    assert plan.outlook is not None
    outlook = plan.outlook
    curves = {
        key: (
            (outlook.mean if key == "Prior" else outlook.estimate)[index],
            widths[index] / HALF_WIDTH,
        )
        for key, widths in outlook.half_widths.items()
    }
    runs = plan.study.ensemble.outputs_at(np.array([forecasts(plan.study)[outlook.names[index]]]))
    drawing = _densities(quantities_of(outlook)[index], curves, runs.ravel())
    place = where_it_is_drawn(plan) or PLACED_BY_DATA
    return replace(drawing, caption=as_caption(place, luck_of_the_check(plan)))


def tried_forecast(plan: Plan, index: int) -> Drawing:
    """What the sites would have said of a forecast, had each held-out run been the real world."""
    assert plan.outlook is not None
    quantity, kind = quantities_of(plan.outlook)[index], plan.outlook.before_and_after[1]
    truths, estimates = forecast_trials(plan, plan.outlook.names[index])
    reach, ends = plan.outlook.half_widths[kind][index], np.array(spanning(truths, estimates))
    style = Style("validated" if kind == "Validated" else "posterior", f"{kind} 90%", alpha=0.15)
    layers = [
        band("interval", style, ends, ends - reach, ends + reach),
        line("exact", Style("prior", size=1), ends, ends),
        points("trials", Style("reference", "Held-out runs", 5, alpha=0.8), truths, estimates),
    ]
    x, y = (
        scales.value_axis(replace(quantity, label=label), (ends[0], ends[1]))
        for label in (f"true {quantity.label}", "estimate")
    )
    held = np.mean(np.abs(estimates - truths) <= reach)
    caption = (
        f"Of {len(truths):,} held-out runs, {held:.0%} are estimated within "
        f"{quantity.plus_or_minus(reach)}"
    )
    return Drawing("forecast trials", x, y, layers, caption=caption)


def calibrated_forecast(result: Calibration, name: str, kept: Kept | None = None) -> Drawing:
    """A forecast in the runs, and once it is calibrated."""
    output = next(one for one in result.study.outputs if name in one.names)
    values = result.runs.outputs[:, output.columns.start + output.names.index(name)]
    curves, styles = {"Prior": (values.mean(), values.std(ddof=1))}, _STYLES
    if kept:
        *_, curves["Kept"] = _answers(kept.quoted.result, output, name).values()
        # Wide and solid, so that it shows from under a curve that hardly differs
        styles = styles | {"Kept": replace(kept.style(5), dashed=False, alpha=0.65)}
    curves |= _answers(result, output, name)
    drawing = _densities(Quantity.of(output, name), curves, values, styles)
    if (truth := result.setup.truth) is None:
        return drawing
    value = truth.outputs[output.columns.start + output.names.index(name)]
    star = points("truth", TRUTH, value, 0.04 * drawing.y.limits[1])
    x = scales.value_axis(Quantity.of(output, name), spanning(drawing.x.limits, value, margin=0.01))
    return replace(drawing, x=x, layers=[*drawing.layers, star])


def _answers(result: Calibration, output: Output, name: str) -> dict[str, tuple[float, float]]:
    """The forecast's Gaussian mean and sd, and last any that match its validated interval."""
    own = output.names.index(name)
    mean, sd = (one[output.columns.start + own] for one in result.output_moments)
    answers = {"Gaussian": (mean, sd)}
    if checked := result.validated:
        mean, sd = checked.output(output.name)
        answers["Validated"] = mean[own], sd[own] * checked.half_width / HALF_WIDTH
    return answers


def _densities(
    quantity: Quantity,
    curves: dict[str, tuple[float, float]],
    runs: Floats,
    styles: dict[str, Style] = _STYLES,
) -> Drawing:
    """`curves` are means and sds. The last is the one to quote. The `runs` show any skew."""
    (*_, quoted), prior_sd, layers = curves, curves["Prior"][1] or 1.0, []
    curves = {key: (mean, max(sd, 1e-3 * prior_sd)) for key, (mean, sd) in curves.items()}
    steps = np.linspace(-3.5, 3.5, 161)
    for key, (mean, sd) in curves.items():
        x, y = mean + sd * steps, np.exp(-(steps**2) / 2) * prior_sd / sd
        if key in ("Prior", quoted):
            layers.append(band(f"{key} fill", Style(styles[key].role, alpha=0.12), x, 0, y))
        layers.append(line(key, styles[key], x, y))
    ends = np.array([mean + sd * steps[[0, -1]] for mean, sd in curves.values()])
    # An overconfident claim may run off the top, but does not flatten the rest.
    top = prior_sd / max(min(sd for _, sd in curves.values()), curves[quoted][1] / 3)
    marks = np.quantile(runs, np.linspace(0, 1, min(len(runs), _MOST_RUNS_MARKED)))
    rug = lines(
        "runs", Style("muted", "Runs", 1, alpha=0.5), marks[:, None], [0, 0.05 * max(top, 1)]
    )
    return Drawing(
        "forecast",
        scales.value_axis(quantity, spanning(ends, marks, margin=0.005)),
        AxisSpec("relative density", (0, 1.08 * max(top, 1))),
        [*layers, rug],
        caption=". ".join(
            f"“{styles[key].label}” is so narrow that it runs off the top"
            for key, (_, sd) in curves.items()
            if prior_sd / sd > 1.08 * max(top, 1)
        ),
    )


def map_errors(plan: Plan) -> Drawing:
    assert plan.outlook is not None
    (output,), (before, after) = plan.outlook.outputs, plan.outlook.before_and_after
    grid, quantity = map_of(output), Quantity.of(output)
    fields = {
        title: scales.shown_errors(quantity, plan.outlook.sds[key])
        for title, key in (("Before", before), (f"After, {after.lower()}", after))
    }
    sites = grid.converted(plan.sites, plan.grid, output.name)
    bar = scales.error_bar(quantity, fields["Before"])
    return maps.side_by_side(grid, fields, bar, sites, replace(DOT, label="Sites"))
