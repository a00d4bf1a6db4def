"""A measurement plan on its map, and the errors that it would leave."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Mask
from kalmanac.design.validation import Validation
from kalmanac.inference.gaussian import HALF_WIDTH, Gaussian
from kalmanac.messages import in_words
from kalmanac.planning.alternatives import fallbacks
from kalmanac.planning.places import camp_on
from kalmanac.planning.plan import Plan, crossed_only, doubts
from kalmanac.planning.yardstick import Yardstick
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots import maps, scales
from kalmanac_app.plots.drawing import (
    ColourBar,
    Drawing,
    PlotLayer,
    Style,
    line,
    points,
)
from kalmanac_app.plots.markers import (
    LegLabels,
    arrowheads,
    keep_clear,
    keep_detours_in_sight,
    names_beside,
)
from kalmanac_app.plots.outlook import forecast_densities, map_errors
from kalmanac_app.plots.places import place_name
from kalmanac_app.plots.plan_captions import as_caption, what_a_nat_is, where_it_is_drawn
from kalmanac_app.plots.posterior import TRUTH, expected_density, region
from kalmanac_app.plots.routes import ON_FAST_ICE, route_marks, ways_to_fallbacks

_NEAR_CELLS = 3


def plan_map(
    plan: Plan, values: Floats, bar: ColourBar, caption: str, has_lengths: bool = True
) -> Drawing:
    """A field under the plan's sites, with all that steers them and any legs' lengths."""
    grid, settings, allowed = plan.grid, plan.settings, plan.campaign.constraints.allowed
    assert allowed is not None

    def marks(key: str, style: Style, places: object) -> PlotLayer:
        return points(key, style, *np.reshape(np.array(places, dtype=float), (-1, 2)).T)

    is_crossed = _crossed_near_the_route(plan)
    shades = (
        (
            "shading",
            ~allowed & ~is_crossed,
            Style("prior", "Ruled out", alpha=0.85, marker="square"),
        ),
        (
            "no site",
            is_crossed,
            Style("observation", "No site; legs may cross", alpha=0.8, marker="square"),
        ),
    )
    layers = [
        replace(maps.shading(grid, cells, style), key=key)
        for key, cells, style in shades
        if cells.any()
    ]
    camp = () if settings.base_camp is None else camp_on(grid, settings)[0]
    pinned = np.flatnonzero(np.isin(plan.cells, plan.campaign.constraints.pinned))
    # Along a route, the numbers would be taken for the order of the visits.
    name = "Sites, by rank" if plan.route else "Sites"
    fast = doubts(plan).fast
    dots, numbers = maps.numbered_sites(plan.sites, name, _site_tips(plan), pinned, unsafe=fast)
    has_readings = plan.campaign.knowledge.background and not (
        settings.existing or settings.existing_layers
    )
    track, fittings = route_marks(plan, numbers, has_lengths)
    layers += [
        *track,
        marks(
            "stations",
            Style(
                "reference",
                "Measured already" if has_readings else "Existing",
                13,
                marker="square",
                outlined=True,
            ),
            plan.campaign.stations,
        ),
        marks(
            "own",
            Style("emulator", "Your sites", 15, marker="diamond", outlined=True),
            settings.own_sites,
        ),
    ]
    rings = points("pins", Style("observation", "Pinned", 10, hollow=True), *plan.sites[pinned].T)
    layers += [
        *[marks("fast sites", replace(ON_FAST_ICE, hollow=True), plan.sites[fast])] * bool(fast),
        rings,
        dots,
        marks("base", Style("reference", "Base camp", 22, marker="star", outlined=True), camp),
    ]
    return maps.field_map(grid, values, bar, layers, caption, camp, fittings)


def _crossed_near_the_route(plan: Plan) -> Mask:
    """`crossed_only`, unless all such cells are so far off that their own colour would puzzle."""
    is_crossed = crossed_only(plan)
    if not (plan.route and is_crossed.any()):
        return is_crossed
    grid, track = plan.grid, np.vstack([way for trip in plan.route.paths for way, _ in trip])
    gaps = KDTree(grid.embed(track)).query(grid.positions[is_crossed])[0]
    return is_crossed & (gaps.min() < _NEAR_CELLS * grid.spacing)


def with_fallbacks(drawing: Drawing, plan: Plan, *, are_named: bool = True) -> Drawing:
    """A map of the plan, with the way from each site to where to go if it cannot be reached."""
    keys = [layer.key for layer in drawing.layers]
    if "sites" not in keys:
        return drawing
    spares, at = fallbacks(plan), keys.index("sites")
    users = {
        cell: [str(site + 1) for site in spares if spares[site] == cell] for cell in spares.values()
    }
    places = plan.grid.points[[*users]]
    (*edges, leads), steps = ways_to_fallbacks(plan)
    # Their edges go under the route, which they would hide where the two run together.
    layers, under = drawing.layers, keys.index("route edge") if plan.route else at
    style = Style("tag", "Fallbacks", 8, marker="diamond", outlined=True)
    words = [f"alt {', '.join(sites)}" for sites in users.values()]
    marks = points("fallbacks", style, *places.T, tips=words)
    named = partial(names_beside, places, words)
    # A leg's length would take the room of a fallback's name, and be read as its distance.
    others = [one for one in drawing.fittings if not isinstance(one, LegLabels)]
    # An arrow can slide along its leg, and so gives way to a name.
    arrows = [one for one in others if isinstance(one, partial) and one.func is arrowheads]
    others = [one for one in others if one not in arrows]
    return replace(
        drawing,
        # The marks go last, as the camp's star would hide one beside it.
        layers=[*layers[:under], *edges, *layers[under:at], leads, *layers[at:], marks],
        fittings=(
            partial(keep_clear, [marks]),
            partial(keep_detours_in_sight, steps),
            *others,
            *[named] * are_named,
            *arrows,
        ),
    )


def around_the_route(plan: Plan) -> Drawing | None:
    """The mean map with the fallbacks, enlarged; or None unless a route takes up little of it."""
    if plan.route is None:
        return None
    whole = with_fallbacks(mean_map(plan), plan)
    drawn = (layer.data for layer in whole.layers if layer.key in ("route edge", "to fallbacks"))
    track = np.vstack([np.c_[one["x"], one["y"]][np.isfinite(one["x"])] for one in drawn])
    return maps.close_up(whole, plan.grid, track.astype(float), np.array(plan.cells))


def _site_tips(plan: Plan) -> list[str]:
    stops = plan.route.visits if plan.route else {}
    return [
        f"Site {site + 1}{f', stop {stops[site][1]}' if stops else ''}: "
        + place_name(plan.grid, place)
        for site, place in enumerate(plan.sites)
    ]


def mean_map(plan: Plan, has_lengths: bool = True) -> Drawing:
    runs, output = plan.study.ensemble, plan.output
    values = runs.output_mean[output.columns]
    bar = scales.level_bar(Quantity.of(output), values)
    caption = f"{maps.mean_of(output).capitalize()} of {len(runs):,} runs"
    if others := [Quantity.of(one).label for one in plan.campaign.outputs[1:]]:
        caption += f". Each site also measures {in_words(others)}"
    return plan_map(plan, values, bar, caption, has_lengths)


def one_more_site_map(plan: Plan) -> Drawing:
    values, quantity = plan.gain_of_one_more(), Quantity("further gain", "nats")
    if Yardstick(plan).quantity:
        values, quantity = -100 * np.expm1(-values), Quantity("further narrowing", "%")
    caption = as_caption("What one more site would add", what_a_nat_is(plan))
    return plan_map(plan, values, scales.level_bar(quantity, values, "gain"), caption)


def spread_map(plan: Plan) -> Drawing:
    quantity, variance = Quantity.of(plan.output), plan.study.ensemble.output_variance
    errors = scales.shown_errors(quantity, np.sqrt(variance[plan.output.columns]))
    return plan_map(plan, errors, scales.error_bar(quantity, errors), "How much the runs disagree")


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
        scales.parameter_axis(study.parameters[index], np.vstack([held, honest, before])[:, side])
        for side, index in enumerate(pair)
    )
    low, high = np.transpose([x.limits, y.limits])
    # A scrap of it in a corner would be a puzzle.
    is_prior_in_view = bool(((low <= outline) & (outline <= high)).all(axis=1).sum() > 2)
    outline = outline if is_prior_in_view else outline[:0]
    truth_style = (
        TRUTH
        if len(truths) == 1
        else Style("reference", "Truths, at their errors from the centre", 4, alpha=0.8)
    )
    layers = [
        points(
            "runs",
            Style("prior", "Runs", size=5 if len(runs) <= 100 else 3, alpha=0.6),
            *(runs if errors is None else runs[:0]).T,
        ),
        *region("prior", Style("prior", "Prior" * is_prior_in_view), outline),
        line("before", Style("reference", "Known now", 1.5), *before.T),
        *region("validated", Style("validated", "Validated 90%", 2.5), honest),
        line("posterior", Style("posterior", "Claimed 90%", 1.5, dashed=True), *claimed.T),
        points("truths", truth_style, *truths.T),
    ]
    return Drawing("ellipses", x, y, layers, caption=where_it_is_drawn(plan))


def model_error_map(plan: Plan) -> Drawing:
    """The sd of the model's own error that the plan allows for."""
    error = plan.campaign.model_errors[0]
    captions = {
        "none": "None: it is taken to be modelled perfectly",
        "given": "The same everywhere",
        "layer": f"From the layer {plan.settings.model_error}",
        "estimate": "Estimated from the best run's misfit",
    }
    quantity = Quantity.of(plan.output)
    errors = np.where(error.is_known, scales.shown_errors(quantity, error.sd), np.nan)
    bar = scales.error_bar(quantity, errors, "model error, sd")
    whose = f"In {quantity.label} only. " * (len(plan.campaign.outputs) > 1)
    return plan_map(plan, errors, bar, whose + captions[error.source])
