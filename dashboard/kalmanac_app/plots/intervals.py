"""Every parameter's 90% interval before and after the data, in one column."""

from dataclasses import replace
from functools import partial

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.quoted import Quoted
from kalmanac_app.plots.drawing import (
    AxisSpec,
    Drawing,
    PlotLayer,
    Style,
    labels,
    lines,
    points,
    spanning,
)
from kalmanac_app.plots.posterior import TRUTH, Kept, comparison_style
from kalmanac_app.plots.room import Room, half_size_of
from kalmanac_app.text import wrapped

_LETTERING = 11
_WIDER = "Where the data tell little, an interval can end wider than the prior's"
_LOGS = "A log-scaled parameter is placed by its logarithm, and its estimate is the median"


def interval_plot(result: Calibration, kept: Kept | None = None) -> Drawing:
    """Each row spans the values that the runs tried, so that rows compare whatever their units."""
    scaled, figures = result.setup.space.scaled, Quoted(result).parameters
    runs, rows = scaled(result.runs.parameters), -np.arange(len(figures), dtype=float)

    def placed(values: Floats) -> Floats:
        return 100 * (scaled(values) - runs.min(axis=0)) / np.ptp(runs, axis=0)

    def bars(key: str, style: Style, ends: Floats, shift: float = 0) -> PlotLayer:
        return lines(key, style, ends.T, rows[:, None] + shift)

    thick, name = (
        float(np.clip(150 / len(rows), 3, 14)),
        "Validated" if result.validated else "Gaussian",
    )
    prior = placed(np.quantile(result.runs.parameters, [0.05, 0.95], axis=0))
    after = placed(np.transpose([figure.interval for figure in figures]))
    means = placed(np.array([figure.centre for figure in figures]))
    others = {}
    if kept:
        ends = np.transpose([one.interval for one in kept.quoted.parameters])
        others["kept"] = replace(kept.style(thick / 3.5), dashed=False), placed(ends)
    if result.comparison:
        ends = result.comparison.intervals.T
        others["comparison"] = comparison_style(result, thick / 3.5, " 90%"), placed(ends)
    truth = after[0] if result.true_parameters is None else placed(result.true_parameters)
    words = [f"{one.best} ({one.span})" for one in figures]
    fuller = words
    if kept:
        pairs = zip(words, kept.quoted.parameters, strict=True)
        fuller = [f"{now}; kept: {one.best} ({one.span})" for now, one in pairs]
    tips = [f"{one.quantity.title}: {own}" for one, own in zip(figures, fuller, strict=True)]
    layers = [
        bars("prior", Style("prior", "Prior 90%", thick, alpha=0.35), prior),
        *(
            bars(key, style, ends, -min(0.4 / len(others), 0.04 * len(rows), 0.25) * place)
            for place, (key, (style, ends)) in enumerate(others.items(), 1)
        ),
        bars(
            "posterior",
            Style("validated" if result.validated else "posterior", f"{name} 90%", thick / 2.5),
            after,
        ),
        points("means", Style("validated", "Estimate", 0.9 * thick), means, rows, tips=tips),
        *(
            []
            if result.true_parameters is None
            else [points("truth", replace(TRUTH, size=thick + 2), truth, rows)]
        ),
    ]
    remarks = {
        _WIDER: (np.ptp(after, axis=0) > np.ptp(prior, axis=0)).any(),
        _LOGS: result.setup.space.log.any(),
    }
    names = (wrapped(one.quantity.title, 24 if len(rows) < 12 else 60) for one in figures)
    return Drawing(
        "intervals",
        AxisSpec(
            "place in the range that the runs tried (%)",
            spanning([0, 100], after, truth, *(ends for _, ends in others.values()), margin=0.03),
        ),
        AxisSpec("", (rows[-1] - 0.5, 0.7), ticks=tuple(zip(rows, names, strict=True))),
        layers,
        caption=". ".join(remark for remark, applies in remarks.items() if applies),
        fittings=(partial(_figures, words, fuller, np.c_[means, rows], thick),),
    )


def _figures(
    words: list[str], fuller: list[str], estimates: Floats, thick: float, room: Room
) -> list[PlotLayer]:
    """Over each bar, where the rows are far enough apart. The `fuller` words serve if they fit."""
    view = room.view
    if all(2 * half_size_of(one, _LETTERING)[0] <= view.size[0] for one in fuller):
        words = fuller
    if view.scale[1] < thick + _LETTERING:
        words, estimates = [], estimates[:0]
    halves = np.array([half_size_of(one, _LETTERING)[0] for one in words])
    pixels = view.to_pixels(estimates) + [0, (thick + _LETTERING) / 2 + 1]
    pixels[:, 0] = pixels[:, 0].clip(halves, view.size[0] - halves)
    return [labels("figures", Style("ink", size=_LETTERING), view.from_pixels(pixels), words)]
