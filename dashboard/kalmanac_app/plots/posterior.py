"""One or two parameters before and after the data."""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.quoted import Quoted
from kalmanac.inference.bounds import ParameterSpace
from kalmanac.inference.density import density_outlines, smooth_density
from kalmanac.inference.gaussian import Gaussian
from kalmanac.study.data import Parameter
from kalmanac_app.plots.drawing import (
    AxisSpec,
    Drawing,
    PlotLayer,
    Style,
    area,
    line,
    lines,
    points,
)
from kalmanac_app.plots.room import Limits
from kalmanac_app.plots.scales import parameter_axis, parameter_limits

TRUTH = Style("reference", "True value", size=18, marker="star", outlined=True)
BRUSHED = Style("ink", "Brushed members", size=5)
COMPARISONS = {
    "emulator": "Emulator + MCMC",
    "bootstrap": "Bootstrap means",
    "wishart": "Wishart",
    "lasso": "Lasso",
}
_MOST_MOVES = 60
_BOTH = np.array([[0, 1]])


@dataclass(frozen=True, eq=False)
class Kept:
    """An earlier answer, drawn as a ghost. `difference` says how its settings differed."""

    quoted: Quoted
    difference: str

    @property
    def name(self) -> str:
        # A quick answer is narrower than a validated one, and must not pass for one.
        return "Kept" if self.quoted.result.validated else "Kept, not checked"

    def style(self, size: float = 2) -> Style:
        return Style("kept", f"{self.name}: {self.difference}", size, dashed=True)


def region(key: str, style: Style, outline: Floats) -> list[PlotLayer]:
    return [
        area(f"{key} fill", Style(style.role, alpha=0.1), *outline.T),
        line(key, style, *outline.T),
    ]


def sample_outlines(sample: Floats, pairs: Indices, is_log: Mask) -> tuple[Floats, Indices]:
    """As `density_outlines`, whose smoothing spills past the sample and so past any bound."""
    scaled = np.log(sample, where=is_log, out=sample.astype(float))
    vertices, pair = density_outlines(scaled, pairs)
    vertices = vertices.clip(scaled.min(axis=0)[pairs[pair]], scaled.max(axis=0)[pairs[pair]])
    return np.exp(vertices, where=is_log[pairs[pair]], out=vertices), pair


def sample_density(
    sample: Floats, limits: Limits, space: ParameterSpace, index: int, count: int
) -> tuple[Floats, Floats]:
    """Values (`count`,) across the `limits`, and the density of the sample or of its logarithm.

    The sample is of the parameter at `index`, and the values keep within its bounds.
    """
    bounds = space.bounds[index]
    ends = np.fmax(limits[0], bounds[0]), np.fmin(limits[1], bounds[1])
    if not space.log[index]:
        at = np.linspace(*ends, num=count)
        return at, smooth_density(sample, at, bounds)
    at = np.geomspace(*ends, num=count)
    return at, smooth_density(np.log(sample), np.log(at), np.log(bounds[bounds > 0]))


def as_drawn(densities: tuple[Floats, Floats], is_log: Mask) -> tuple[Floats, Floats]:
    """Values and densities (k, d). On a log axis the density is that of the logarithm."""
    values, density = densities
    return values, density * np.where(is_log, values, 1)


def comparison_style(result: Calibration, size: float = 2, level: str = "") -> Style:
    assert result.comparison is not None
    return Style("reference", COMPARISONS[result.comparison.method] + level, size)


def expected_density(
    parameter: Parameter,
    space: ParameterSpace,
    prior: Gaussian,
    claimed: Gaussian,
    validated: Gaussian | None,
) -> Drawing:
    """What stands in for a plan's ellipses when there is only one parameter, from free values."""
    curves = {}
    for name, style, gaussian in [
        ("prior", Style("prior", "Prior"), prior),
        ("posterior", Style("posterior", "Claimed", dashed=True), claimed),
        *([("validated", Style("validated", "Validated", 3), validated)] if validated else []),
    ]:
        at, density = as_drawn(space.densities(gaussian), space.log)
        curves[name] = (style, at[:, 0], density[:, 0])
    return _densities(parameter, curves, [])


def one_parameter(result: Calibration, index: int, kept: Kept | None = None) -> Drawing:
    space = result.setup.space

    def curve(densities: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        at, density = as_drawn(densities, space.log)
        return at[:, index], density[:, index]

    samples = {
        "prior": (Style("prior", "Prior"), result.runs.parameters),
        "members": (Style("members", "Ensemble", dashed=True), result.members),
    }
    if result.comparison:
        samples["comparison"] = (comparison_style(result), result.comparison.sample)
    curves = {
        "posterior": (
            Style("posterior", "Gaussian posterior"),
            *curve(space.densities(result.free)),
        )
    }
    for name, (style, sample) in samples.items():
        limits = parameter_limits(sample[:, index], space.log[index], margin=0.2)
        curves[name] = (style, *sample_density(sample[:, index], limits, space, index, 120))
    if result.validated:
        style = Style("validated", "Validated", 3)
        curves["validated"] = (style, *curve(Quoted(result).densities()))
    if kept:
        curves["kept"] = (kept.style(), *curve(kept.quoted.densities()))
    truth = result.true_parameters
    marks = [] if truth is None else [points("truth", TRUTH, truth[index], 0)]
    return _densities(result.study.parameters[index], curves, marks)


def two_parameters(
    result: Calibration,
    pair: tuple[int, int],
    zoomed: bool,
    brushed: Mask,
    kept: Kept | None = None,
) -> Drawing:
    both = list(pair)
    runs, members = result.runs.parameters[:, both], result.members[:, both]
    space, free = result.setup.space, result.setup.free

    def bent(gaussian: Gaussian) -> Floats:
        """The 90% region of free values, which keeps to any bounds and follows any logarithms."""
        return space.bend(gaussian.marginal(*pair).ellipse()[None], np.array([both]))[0]

    prior = bent(Gaussian(free.parameter_mean, free.parameter_covariance))
    posterior = result.outlines(np.array([both]))[0]
    known = result.true_parameters
    truth = np.empty((0, 2)) if known is None else known[None, both]
    size, alpha = (7, 0.85) if len(runs) <= 150 else (3.5, 0.55)
    if len(members) < 50:
        # Few members cannot show a shape, only a mean and a covariance.
        ensemble = bent(Gaussian.fit(space.beside(result.runs.parameters, result.members)))
    else:
        ensemble = sample_outlines(members, _BOTH, space.log[both])[0]
    other = (
        sample_outlines(result.comparison.sample[:, both], _BOTH, space.log[both])[0]
        if result.comparison
        else truth[:0]
    )
    validated = result.validated.outlines(np.array([both]))[0] if result.validated else truth[:0]
    ghost = kept.quoted.regions(np.array([both]))[0] if kept else truth[:0]
    layers = [
        *(region("kept", kept.style(), ghost) if kept else []),
        _moves(runs, members),
        points("runs", Style("prior", "Runs", size, alpha, hollow=True), *runs.T),
        *region("prior", Style("prior", "Prior 90%"), prior),
        points("members", Style("members", "Updated members", size, alpha), *members.T),
        points("brushed", replace(BRUSHED, size=size), *members[brushed].T),
        # The shading marks the answer to quote.
        area(
            "quoted fill",
            Style("posterior", alpha=0.1),
            *(validated if result.validated else posterior).T,
        ),
        line("posterior", Style("posterior", "Gaussian 90%"), *posterior.T),
        line("ensemble", Style("members", "Ensemble 90%", dashed=True), *ensemble.T),
        *([line("comparison", comparison_style(result), *other.T)] if result.comparison else []),
        line("validated", Style("validated", "Validated 90%", 3), *validated.T),
        points("truth", TRUTH, *truth.T),
    ]
    held = np.vstack(
        [
            members,
            posterior,
            ensemble,
            validated,
            truth,
            other,
            ghost,
            *([] if zoomed else [runs, prior]),
        ]
    )
    x, y = (
        parameter_axis(result.study.parameters[index], held[:, side])
        for side, index in enumerate(pair)
    )
    is_speck = (np.ptp(posterior, axis=0) < 0.05 * np.ptp(held, axis=0)).all()
    caption = "The filter's own ellipses have shrunk to a speck among the members" * bool(is_speck)
    return Drawing("ellipses", x, y, layers, caption=caption)


def _densities(
    parameter: Parameter, curves: dict[str, tuple[Style, Floats, Floats]], marks: list[PlotLayer]
) -> Drawing:
    layers = [line(name, *curve) for name, curve in curves.items()]
    x = parameter_axis(parameter, np.concatenate([at for _, at, _ in curves.values()]), 0.02)
    # The 98th percentile, as a density can grow without limit at a bound
    top = 1.12 * max(np.quantile(density, 0.98) for _, _, density in curves.values())
    label = "density of the logarithm" if parameter.log else "probability density"
    return Drawing("density", x, AxisSpec(label, (-0.03 * top, top)), layers + marks)


def _moves(runs: Floats, members: Floats) -> PlotLayer:
    shown = len(runs) if len(runs) == len(members) <= _MOST_MOVES else 0
    x, y = np.stack([runs[:shown], members[:shown]], axis=1).transpose(2, 0, 1)
    return lines("moves", Style("prior", size=1, alpha=0.25), x, y)
