"""A calibration's outputs where they lie: on a map, or as EOF weights."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Mask
from kalmanac.calibration import choose_observations, map_operators
from kalmanac.calibration.calibrate import Calibration
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.planning.places import map_of
from kalmanac.study.data import Modes, Output
from kalmanac.study.number_text import short
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots import maps, scales
from kalmanac_app.plots.drawing import (
    AxisSpec,
    ColourBar,
    Drawing,
    Fitting,
    PlotLayer,
    Style,
    boxes,
    images,
    line,
    lines,
    points,
    text,
)
from kalmanac_app.plots.fit import MOST_MARKED, is_observed_widely
from kalmanac_app.plots.markers import MOST_NUMBERED, names_beside
from kalmanac_app.plots.places import place_name, site_numbers
from kalmanac_app.plots.rasters import contours, frame_of, raster

POSTERIOR_LAYERS = ("posterior", "error", "misfit")
_CORNER = Style("observation", size=24, marker="square", hollow=True)
# Within one season's panel, from the bottom: the weights, then the map, then its title
_WEIGHTS, _MAP = (0.12, 0.5), (0.52, 0.89)


def result_map(
    result: Calibration, output: Output, layer: str, validated: tuple[Floats, Floats] | None = None
) -> Drawing:
    """`layer` is "observed", "prior", "posterior", "error" or "misfit".

    The posterior is the `validated` mean and sd if they are given, and otherwise the filter's own.
    """
    data, grid, truth = result.setup.measured, map_of(output), result.setup.truth
    here = data.output == result.study.outputs.index(output)
    prior = result.runs.output_mean[output.columns]
    observed = (
        truth.outputs[output.columns] if truth else choose_observations.on_cells(data, here, output)
    )
    # Runs that differ by a random field have a flat mean, whose colours would be too few.
    levels = prior if result.study.parameters else result.runs.outputs[:20, output.columns].ravel()
    quantity = Quantity.of(output)
    bar = scales.level_bar(quantity, levels)
    is_sparse = np.isnan(observed).mean() > 0.9
    if layer in POSTERIOR_LAYERS:
        mean, sd = validated or (moment[output.columns] for moment in result.output_moments)
        values, caption = mean, "Validated mean" if validated else "The filter's mean"
        if layer == "misfit":
            values, caption = (
                mean - observed,
                f"{caption} against the {'true run' if truth else 'data'}",
            )
            caption += f", for {quantity.label}" * (len(result.study.maps) > 1)
            sign = "÷" if quantity.is_log else "−"
            label = f"model {sign} {'truth' if truth else 'data'}"
            # A few misfits that are well within their errors should not get the darkest colours.
            usual = 2 * np.median(data.error.sd[here]) if is_sparse and here.any() else 0
            bar = scales.difference_bar(replace(quantity, label=label), values, least=usual)
        elif layer == "error":
            values = scales.shown_errors(quantity, sd)
            caption = "Validated sd" if validated else "Gaussian sd"
            bar = scales.error_bar(quantity, values)
    elif layer == "prior" or is_sparse:
        values, caption = prior, f"{maps.mean_of(output).capitalize()} of the runs"
    else:
        values = observed
        caption = (
            f"The truth: a run kept out of the fit, with id {truth.run_id}"
            if truth
            else "The observed map"
        )
    if layer == "misfit" and is_sparse:
        return _misfit_patches(result, output, here, values, bar, caption)
    marks, numbers = _measurements(result, output, here)
    return maps.field_map(grid, values, bar, marks, caption, fittings=numbers)


def _misfit_patches(
    result: Calibration, output: Output, here: Mask, values: Floats, bar: ColourBar, caption: str
) -> Drawing:
    """A few observed cells would be specks, so each lends its value to those around it."""
    grid, data, seen = map_of(output), result.setup.measured, np.flatnonzero(~np.isnan(values))
    share = min(0.035, 0.3 / np.sqrt(len(seen) or 1))
    gaps, nearest = KDTree(grid.positions[seen]).query(
        grid.positions, distance_upper_bound=share * grid.size
    )
    is_near, frame = np.isfinite(gaps), frame_of(grid)
    edges = contours(np.nan_to_num(raster(grid, is_near.astype(float))), frame, np.array([0.5]))
    marks, names = [line("patches", Style("ink", size=1), *edges.T)], []
    if here.sum() <= MOST_NUMBERED:
        own = site_numbers([data.names[i] for i in np.flatnonzero(here)])
        words = own or [str(number + 1) for number in range(here.sum())]
        radius = share * np.ptp(grid.points, axis=0).max()
        names = [partial(names_beside, data.places[here], words, radius=radius)]
    if is_near.sum() > len(seen):
        caption += ". Each site is drawn as a patch"
    patches = np.append(values[seen], np.nan)[nearest]
    return maps.field_map(grid, patches, bar, marks, caption, fittings=names)


def eof_weights(result: Calibration, output: Output) -> Drawing:
    """The paper's figure: for each season, the observed map over its EOF weights."""
    modes, data = output.modes, result.observations
    assert modes is not None
    rows = np.flatnonzero(data.output == result.study.outputs.index(output))
    columns = data.operator.matrix.indices[rows]
    season, mode = np.divmod(columns - output.columns.start, modes.patterns.shape[1])
    corner = np.array([(s % 2, -(s // 2) - 1) for s in range(len(modes.seasons))], dtype=float)
    x = corner[season, 0] + 0.04 + 0.92 * (mode + 0.5) / (mode.max() + 1)
    observed, total = data.values[rows], HALF_WIDTH * result.setup.error.sd[rows]
    prior, posterior = (
        (mean - observed)[:, None] + HALF_WIDTH * sd[:, None] * [-1, 1]
        for mean, sd in [
            (result.runs.output_mean[columns], np.sqrt(result.runs.output_variance[columns])),
            (result.fitted[0][rows], result.fitted[1][rows]),
        ]
    )
    reach = float(
        f"{max(2 * total.max(), 1.1 * np.abs(posterior).max(), np.median(np.abs(prior))):.2g}"
    )
    middle, half = np.mean(_WEIGHTS), np.ptp(_WEIGHTS) / 2 - 0.02

    def bars(key: str, style: Style, shift: float, ends: Floats) -> PlotLayer:
        return lines(
            key,
            style,
            x[:, None] + shift,
            corner[season, 1:] + middle + half * (ends / reach).clip(-1.08, 1.08),
        )

    shown = data.maps.get(output.name, modes.mean)
    frames = np.c_[corner + [0.04, _MAP[0]], corner + [0.96, _MAP[1]]]
    coast = (
        _coastline(modes)[None] * (frames[:, None, 2:] - frames[:, None, :2]) + frames[:, None, :2]
    )
    stated = HALF_WIDTH * data.error.sd[rows, None] * [-1, 1]
    layers = [
        images("maps", [raster(modes.grid, one) for one in shown], frames),
        lines("coast", Style("edge", size=0.9), coast[..., 0], coast[..., 1]),
        text(
            "seasons",
            Style("ink", size=13, outlined=True),
            corner[:, 0] + 0.5,
            corner[:, 1] + 0.97,
            list(modes.seasons),
        ),
        text(
            "modes",
            Style("muted", size=11),
            x,
            corner[season, 1] + 0.08,
            [str(k + 1) for k in mode],
        ),
        lines("zero", Style("faint", size=1), corner[:, :1] + [0.04, 0.96], corner[:, 1:] + middle),
        bars("prior", Style("prior", "Prior", 4, alpha=0.6), -0.025, prior),
        bars(
            "discrepancy",
            Style("observation", "With discrepancy", 1.2),
            0,
            total[:, None] * [-1, 1],
        ),
        bars("variability", Style("observation", "Climate variability", 5), 0, stated),
        bars("posterior", Style("posterior", "Posterior", 4), 0.025, posterior),
    ]
    ticks = tuple(
        (bottom + middle + half * side, short(reach * side))
        for bottom in np.unique(corner[:, 1])
        for side in (-1, 0, 1)
    )
    label, quantity = "observed" if output.name in data.maps else "mean", Quantity.of(output)
    bar = scales.level_bar(replace(quantity, label=f"{label} {quantity.label}"), shown)
    return Drawing(
        "weights",
        AxisSpec("pattern (EOF) number", (0, 2), ticks=()),
        AxisSpec("model − data (sds)", (corner[-1, 1], 0.06), ticks=ticks),
        layers,
        scales.with_open_ends(bar, shown),
        grid=False,
        caption="How far the model is from the data in each pattern, in sds of the climate's "
        "variability. 90% bars, cut off past the ticks",
    )


def _coastline(modes: Modes) -> Floats:
    """The outline's edge (v, 2), on the unit square."""
    from contourpy import contour_generator

    if modes.outline is None:
        return np.empty((0, 2))
    (found,) = contour_generator(z=modes.outline, line_type="ChunkCombinedNan").lines(0.5)[0]
    return np.empty((0, 2)) if found is None else (found + 0.5) / modes.outline.shape[::-1]


def _measurements(
    result: Calibration, output: Output, here: Mask
) -> tuple[list[PlotLayer], list[Fitting]]:
    data, settings, grid = result.setup.measured, result.settings, map_of(output)
    marks = []
    if settings.sampling == "regions":
        regions = np.array(settings.regions or map_operators.default_regions(grid))
        marks.append(boxes("regions", Style("observation", hollow=True), *regions.T))
    if settings.sampling == "transect":
        corners = np.array(settings.points or map_operators.default_points(grid, "transect"))
        marks.append(line("transect", Style("observation"), *corners.T))
        marks.append(points("corners", _CORNER, *corners.T))
    name = "Measured sites" if is_observed_widely(result, output) else "Observed"
    here = here & (data.group_sizes <= MOST_MARKED)
    if not 0 < here.sum() <= MOST_MARKED:
        return marks, []
    quantity = Quantity.of(output)
    tips = [
        f"{data.names[i]}: {quantity.value(data.values[i])}, sd {quantity.error(data.error.sd[i])}"
        + (f", at {place_name(grid, data.places[i])}" if grid.frame.earth else "")
        for i in np.flatnonzero(here)
    ]
    own = site_numbers([data.names[i] for i in np.flatnonzero(here)])
    dots, numbers = maps.numbered_sites(data.places[here], name, tips, own=own)
    return [*marks, dots], numbers
