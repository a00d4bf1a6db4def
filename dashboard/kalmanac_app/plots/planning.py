"""A measurement plan on its map, and what it is worth."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.design.validation import Validation
from kalmanac.inference.gaussian import HALF_WIDTH, Gaussian
from kalmanac.inference.taper_range import RangeScores
from kalmanac.planning import alternatives
from kalmanac.planning.alternatives import AlternativeDesign
from kalmanac.planning.places import camp_on
from kalmanac.planning.plan import Plan
from kalmanac.study.number_text import number
from kalmanac_app.plots import maps
from kalmanac_app.plots.drawing import (
    AxisSpec,
    ColourBar,
    Drawing,
    PlotLayer,
    Style,
    boxes,
    line,
    lines,
    points,
    spanning,
)
from kalmanac_app.plots.outlook import forecast_densities, map_errors
from kalmanac_app.plots.posterior import TRUTH, expected_density, region
from kalmanac_app.plots.routes import route_layers
from kalmanac_app.text import with_units


def plan_map(
    plan: Plan, values: Floats, bar: ColourBar, caption: str, extra: list[PlotLayer] | None = None
) -> Drawing:
    """A field under the plan's sites, with all that steers them."""
    grid, settings, allowed = plan.grid, plan.settings, plan.campaign.constraints.allowed
    assert allowed is not None

    def marks(key: str, style: Style, places: object) -> PlotLayer:
        return points(key, style, *np.reshape(np.array(places, dtype=float), (-1, 2)).T)

    pins = grid.points[list(plan.campaign.constraints.pinned)]
    layers = (
        []
        if allowed.all()
        else [
            maps.shading(grid, ~allowed, Style("prior", "Ruled out", alpha=0.85, marker="square"))
        ]
    )
    camp = () if settings.base_camp is None else camp_on(grid, settings)[0]
    layers += [
        *route_layers(plan),
        marks(
            "stations",
            Style("reference", "Existing", 13, marker="square", outlined=True),
            plan.campaign.stations,
        ),
        marks(
            "own",
            Style("emulator", "Your sites", 15, marker="diamond", outlined=True),
            settings.own_sites,
        ),
        marks(
            "base",
            Style("reference", "Base camp", 20, marker="star", outlined=True),
            camp,
        ),
        *(extra or []),
        marks("pins", Style("observation", "Pinned", 27, hollow=True), pins),
        *maps.numbered_sites(
            plan.sites,
            "Sites, most useful first",
            [maps.place_name(grid, site) for site in plan.sites],
        ),
    ]
    return maps.field_map(grid, values, bar, layers, caption, also=camp)


def mean_map(plan: Plan, extra: list[PlotLayer] | None = None) -> Drawing:
    runs, output = plan.study.ensemble, plan.output
    values = runs.output_mean[output.columns]
    return plan_map(
        plan,
        values,
        maps.colour_bar(output.axis_label, values, "level"),
        f"Mean of {len(runs)} runs",
        extra,
    )


def expected_errors(plan: Plan, pair: tuple[int, int], forecast: int = 0) -> Drawing:
    """The goal before and after: one of its forecasts, its map, or a `pair` of parameters."""
    if plan.outlook is None:
        return expected_ellipses(plan, pair)
    if plan.outlook.areas is not None:
        return map_errors(plan)
    return forecast_densities(plan, forecast % len(plan.outlook.names))


def expected_ellipses(plan: Plan, pair: tuple[int, int], errors: Floats | None = None) -> Drawing:
    """`errors` (k, d) are trials' errors: each truth is drawn that far from the centre."""
    study, both, free = plan.study, list(pair), plan.free
    space, checked = plan.campaign.knowledge.space, free.validated_after
    if len(study.parameters) == 1:
        variance = np.diag(checked.half_widths / HALF_WIDTH) ** 2 if checked else None
        widened = None if variance is None else Gaussian(free.after.mean, variance)
        return expected_density(study.parameters[0], space, free.prior, free.after, widened)

    def bent(claim: Gaussian, validation: Validation | None = None) -> Floats:
        gaussian = Gaussian(claim.mean, (validation or claim).covariance)
        radius_squared = validation.radius_squared(2) if validation else None
        return space.bend(gaussian.ellipses(np.array([both]), radius_squared), np.array([both]))[0]

    runs, outline, claimed = study.ensemble.parameters[:, both], bent(free.prior), bent(free.after)
    honest = bent(free.after, checked) if checked else claimed[:0]
    before = bent(free.before, free.validated_before) if plan.builds_on_data else claimed[:0]
    truths = claimed[:0] if errors is None else space.from_free(free.after.mean - errors)[:, both]
    held = np.vstack([runs, outline] if errors is None else [claimed, honest, truths])
    x, y = (
        AxisSpec(
            study.parameters[index].axis_label,
            spanning(held[:, side], honest[:, side], before[:, side]),
        )
        for side, index in enumerate(pair)
    )
    truth_style = TRUTH if len(truths) == 1 else Style("reference", "Truths", 4, alpha=0.8)
    layers = [
        points(
            "runs",
            Style("prior", size=5 if len(runs) <= 100 else 3, alpha=0.6),
            *(runs if errors is None else runs[:0]).T,
        ),
        *region("prior", Style("prior", "Prior"), outline),
        line("before", Style("reference", "Known now", 1.5), *before.T),
        *region("validated", Style("validated", "Validated 90%", 2.5), honest),
        line("posterior", Style("posterior", "Claimed 90%", 1.5, dashed=True), *claimed.T),
        points("truths", truth_style, *truths.T),
    ]
    return Drawing("ellipses", x, y, layers)


def gain_curve(plan: Plan, largest: int, by_size: list[Validation], caption: str = "") -> Drawing:
    count, claimed = len(plan.sites), np.r_[0, alternatives.claimed_by_size(plan, largest)]
    validated = [plan.validated_goal_gain(checked) or 0 for checked in by_size]
    design = alternatives.own_design(plan)
    own = [*design.claimed, *design.validated]
    layers = [
        line(
            "greedy",
            Style("posterior", "Claimed", 1.5, dashed=True),
            np.arange(len(claimed)),
            claimed,
        ),
        line(
            "validated",
            Style("validated", "Validated", 2.5),
            np.arange(len(validated)) + 1,
            validated,
        ),
        points(
            "plan",
            Style("observation", "This plan", 10, outlined=True),
            [count] * len(own),
            own,
            tips=[f"{number(g)} nats" for g in own],
        ),
    ]
    y = AxisSpec(
        gain_label(plan), (min([0, *validated, *own]), 1.08 * max(*claimed, *validated, *own))
    )
    return Drawing(
        "gain",
        AxisSpec("number of sites", (0, max(len(claimed), count + 1) - 0.5)),
        y,
        layers,
        caption=caption,
    )


def model_error_curve(plan: Plan) -> Drawing:
    """How the gain from the plan's own sites falls as the model is taken to be more wrong."""
    spread = np.sqrt(plan.study.ensemble.output_variance[plan.output.columns][plan.cells])
    assumed = 0.0 if plan.model_error is None else float(np.median(plan.model_error[plan.cells]))
    sds = np.linspace(0, 1, 61) ** 2 * max(np.median(spread), 1.5 * assumed)
    gains = alternatives.gain_under_model_error(plan, sds)
    own = float(plan.goal_gains(plan.measured))
    half = sds[gains <= gains[0] / 2][:1]
    layers = [
        line("claimed", Style("posterior", "Claimed", 2, dashed=True), sds, gains),
        points("plan", Style("observation", "This plan", 10, outlined=True), assumed, own),
    ]
    units = plan.output.working_units
    caption = f"Half is lost at {with_units(number(half[0], 2), units)}" if len(half) else ""
    return Drawing(
        "model error",
        AxisSpec(
            f"model error, sd ({units})" if units else "model error, sd", spanning(sds, margin=0.02)
        ),
        AxisSpec(gain_label(plan), (0, 1.08 * max(gains[0], own) or 1)),
        layers,
        caption=caption,
    )


def model_error_map(plan: Plan) -> Drawing:
    """The sd of the model's own error that the plan allows for."""
    error = plan.campaign.model_errors[0]
    captions = {
        "none": "None: the model is taken to be perfect",
        "given": "The same everywhere",
        "layer": f"From the layer {plan.settings.model_error}",
        "estimate": "Estimated from the best run's misfit",
    }
    units, top = plan.output.working_units, float(np.quantile(error.sd, 0.995))
    label = f"model error, sd ({units})" if units else "model error, sd"
    bar = ColourBar(label, (0, top if np.ptp(error.sd) and top else 2 * top or 1), "spread")
    return plan_map(plan, np.where(error.is_known, error.sd, np.nan), bar, captions[error.source])


def gain_label(plan: Plan) -> str:
    if plan.outlook:
        return f"gain on the {plan.settings.goal} (nats)"
    return "gain added (nats)" if plan.builds_on_data else "information gain (nats)"


def alternatives_chart(alternative_designs: list[AlternativeDesign]) -> Drawing:
    rows, layers = -np.arange(len(alternative_designs), dtype=float), []
    kinds = {
        "claimed": (Style("posterior", "Claimed", alpha=0.35), 0.0),
        "validated": (Style("validated", "Validated", alpha=0.85), -0.34),
    }
    for kind, (style, shift) in kinds.items():
        gains = np.array(
            [
                np.quantile(getattr(rival, kind) or np.nan, [0, 0.5, 1])
                for rival in alternative_designs
            ]
        )
        spread = Style("ink", "5% to 95%" if shift else "", 1.3)
        is_range = gains[:, 0] < gains[:, 2]
        layers += [
            boxes(kind, style, 0, rows + shift, gains[:, 1], rows + shift + 0.34),
            lines(
                f"{kind} range", spread, gains[is_range, ::2], rows[is_range, None] + shift + 0.17
            ),
        ]
    x = AxisSpec(
        "information gain (nats)",
        spanning(
            [0], *(rival.claimed + rival.validated for rival in alternative_designs), margin=0.02
        ),
    )
    ticks = tuple((row, rival.name) for row, rival in zip(rows, alternative_designs, strict=True))
    return Drawing("rivals", x, AxisSpec("", (rows[-1] - 0.6, 0.6), ticks=ticks), layers)


def taper_curves(scores: RangeScores, published: Floats, used: float | None, units: str) -> Drawing:
    """Both likelihoods, each relative to its own best value."""
    ranges = scores.ranges[:-1]
    left_out = scores.scores[:-1] - scores.scores.max()
    paper = published - np.nanmax(published, initial=-np.inf)
    # The two differ in size by orders of magnitude, and only their shapes matter.
    left_out, paper = (
        100 + 100 * curve / (np.nanmax(-curve, initial=0) or 1) for curve in (left_out, paper)
    )
    mark = np.clip(used or np.inf, ranges[0], ranges[-1])
    layers = [
        line("left out", Style("posterior", "Runs left out", size=2.5), ranges, left_out),
        line("paper", Style("prior", "The paper's likelihood", dashed=True), ranges, paper),
        line(
            "used", Style("observation", "In use" if used else "No taper"), [mark, mark], [-4, 104]
        ),
    ]
    x = AxisSpec(
        f"taper range ({units})" if units else "taper range",
        tuple(ranges[[0, -1]] * [0.9, 1.1]),
        log=True,
    )
    return Drawing("taper", x, AxisSpec("log likelihood (% of span)", (-4, 104)), layers)
