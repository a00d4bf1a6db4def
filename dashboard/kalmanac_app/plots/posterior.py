"""One or two parameters before and after the data."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.density import normal_density, smooth_density
from kalmanac.inference.gaussian import Gaussian
from kalmanac.study.calibration import Calibration
from kalmanac.study.model import Parameter
from kalmanac_app.plots.drawing import (
    Drawing,
    Layer,
    Ruler,
    Style,
    area,
    line,
    lines,
    points,
    spanning,
)

TRUTH = Style("reference", "True value", size=18, marker="star", outlined=True)
_MOST_MOVES = 60


def ellipse(
    key: str, gaussian: Gaussian, style: Style, radius_squared: float | None = None
) -> list[Layer]:
    x, y = gaussian.ellipse(radius_squared).T
    return [area(f"{key} fill", Style(style.role, alpha=0.12), x, y), line(key, style, x, y)]


def interval_chart(parameter: Parameter, prior: Gaussian, posterior: Gaussian) -> Drawing:
    """What stands in for ellipses when there is only one parameter."""
    reach = np.linspace(-3.5, 3.5, 120)
    at = np.sort(np.r_[prior.mean + reach * prior.sd, posterior.mean + reach * posterior.sd])
    before, after = (normal_density(at, g.mean, g.sd) for g in (prior, posterior))
    layers = [
        line("prior", Style("prior", "Prior"), at, before),
        line("posterior", Style("posterior", "Gaussian posterior"), at, after),
    ]
    y = Ruler("probability density", (0, 1.1 * max(before.max(), after.max())))
    return Drawing("density", Ruler(parameter.axis_label, spanning(at, margin=0)), y, layers)


def one_parameter(result: Calibration, index: int) -> Drawing:
    drawing = interval_chart(
        result.study.parameters[index],
        result.prior.marginal(index),
        result.gaussian.marginal(index),
    )
    at = drawing.layer("prior").data["x"]
    density = smooth_density(result.members[:, index], at)
    drawing.layers.append(line("members", Style("members", "Ensemble", dashed=True), at, density))
    if result.truth:
        drawing.layers.append(points("truth", TRUTH, result.truth.parameters[index], 0))
    return replace(
        drawing, y=replace(drawing.y, limits=spanning(drawing.y.limits, density, margin=0.03))
    )


def two_parameters(result: Calibration, pair: tuple[int, int], zoomed: bool) -> Drawing:
    runs, members = result.runs.parameters[:, list(pair)], result.members[:, list(pair)]
    prior, posterior = result.prior.marginal(*pair), result.gaussian.marginal(*pair)
    truth = result.truth.parameters[None, list(pair)] if result.truth else np.empty((0, 2))
    size = 7 if len(runs) <= 150 else 3.5
    layers = [
        _moves(runs, members),
        points("runs", Style("prior", "Runs", size=size, hollow=True, alpha=0.8), *runs.T),
        *ellipse("prior", prior, Style("prior", "Prior 90%")),
        points("members", Style("members", "Updated members", size=size, alpha=0.85), *members.T),
        *ellipse("posterior", posterior, Style("posterior", "Gaussian 90%", size=2.5)),
        line(
            "ensemble",
            Style("members", "Ensemble 90%", dashed=True),
            *result.ensemble.marginal(*pair).ellipse().T,
        ),
        points("truth", TRUTH, *truth.T),
    ]
    held = np.vstack(
        [members, posterior.ellipse(), truth, *([] if zoomed else [runs, prior.ellipse()])]
    )
    x, y = (
        Ruler(result.study.parameters[index].axis_label, spanning(held[:, side]))
        for side, index in enumerate(pair)
    )
    return Drawing("ellipses", x, y, layers)


def _moves(runs: Floats, members: Floats) -> Layer:
    shown = len(runs) if len(runs) == len(members) <= _MOST_MOVES else 0
    x, y = np.stack([runs[:shown], members[:shown]], axis=1).transpose(2, 0, 1)
    return lines("moves", Style("prior", size=1, alpha=0.25), x, y)
