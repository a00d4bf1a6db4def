"""The (θ, η) plane of the one-parameter problem, with the densities of θ in a strip below."""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.examples.one_parameter import OneParameterProblem
from kalmanac.inference.marginal import Marginal
from kalmanac.study.number_text import fixed, short
from kalmanac_app.plots.drawing import (
    AxisSpec,
    Drawing,
    Limits,
    PlotLayer,
    Style,
    area,
    band,
    boxes,
    line,
    lines,
    points,
    spanning,
    text,
)
from kalmanac_app.plots.palette import Role

# For each model, the range of η on show and the distance between its ticks
_OUTPUT_AXES = {
    "saturating": (-0.25, 1.3, 0.25),
    "line": (-3.0, 3.0, 1.0),
    "curved": (-1.0, 3.0, 1.0),
    "two-solutions": (-1.0, 3.0, 1.0),
    "noisy": (-3.0, 3.0, 1.0),
}
_STRIP, _BARS = 0.42, 24
_MOST_MEMBERS, _MOST_MOVES = 400, 100

DENSITY_STYLES = {
    "exact": Style("reference", "Exact", 2.5),
    "mcmc": Style("mcmc", "MCMC", 1.5),
    "emulator": Style("emulator", "Emulator"),
    "gaussian": Style("posterior", "Gaussian"),
    "ensemble": Style("members", "Ensemble", dashed=True),
    "stages": Style("stages", "Stages", 2.5),
}


@dataclass(frozen=True, eq=False)
class Moment:
    """The members (m, 2) during a staged update: where they were, and where they are now."""

    before: Floats
    after: Floats
    error_sd: float
    is_update: bool
    is_last: bool

    @property
    def runs(self) -> Floats:
        """The runs (m, 2) to which this stage fits its line."""
        return self.before if self.is_update else self.after


def output_limits(problem: OneParameterProblem) -> Limits:
    low, high, _ = _OUTPUT_AXES[problem.model]
    return min(low, problem.observed - 0.1), max(high, problem.observed + 0.1)


def moment_of(problem: OneParameterProblem, stages: int, phase: int) -> Moment:
    """Phase 0 is the first runs, 1 the first update, 2 the re-run, 3 the second update, …"""
    updates = [stage.update for stage in problem.stages(stages)]
    path = [
        np.c_[state.parameters, state.outputs]
        for update in updates
        for state in (update.prior, update)
    ]
    return Moment(
        path[max(phase - 1, 0)],
        path[phase],
        updates[phase // 2].error.sd[0],
        is_update=phase % 2 == 1,
        is_last=phase == len(path) - 1,
    )


def plane(
    problem: OneParameterProblem,
    answers: dict[str, Marginal],
    moment: Moment | None,
    *,
    has_ellipses: bool = True,
) -> Drawing:
    """`answers` holds the methods on show; `moment` is the members' state, if they are.

    Without `has_ellipses`, the Gaussian shows only as a density.
    """
    low, high = output_limits(problem)
    reach = problem.prior_mean + 3.2 * problem.prior_sd * np.array([-1, 1])
    runs = problem.emulator_runs if "emulator" in answers else ()
    # A member that is thrown very far would leave no room for the curve.
    stated = np.ravel([one.between() for one in answers.values()])
    stated = stated.clip(*problem.prior_mean + 12 * problem.prior_sd * np.array([-1, 1]))
    ends = spanning(reach, problem.exact.between(0.999), runs, stated, margin=0.02)
    theta = np.linspace(*ends, 160)

    def seen(eta: Floats) -> Floats:
        """Whatever falls below the plane is left out, so that it stays clear of the strip."""
        return np.where((eta >= low) & (eta < 2 * high - low), eta, np.nan)

    def spread(key: str, style: Style, centre: Floats, sd: Floats | float, x: Floats) -> PlotLayer:
        return band(
            key, style, x, (centre - 2 * sd).clip(low, high), (centre + 2 * sd).clip(low, high)
        )

    y, curve, across = np.full(2, problem.observed), problem.forward.curve(theta), np.array(ends)
    layers = []
    if moment and moment.error_sd > problem.sd * 1.001:
        has_noise = bool(problem.forward.noise_sd and problem.allow_for_noise)
        style = Style("observation", "This stage ± 2σ" + ", with noise" * has_noise, alpha=0.13)
        layers.append(spread("stage band", style, y, moment.error_sd, across))
    layers += [
        spread("band", Style("observation", "Observation ± 2σ", alpha=0.25), y, problem.sd, across),
        line("observation", Style("observation"), across, y),
    ]
    if problem.forward.noise_sd:
        style = Style("ink", "Model noise", alpha=0.08)
        layers.append(spread("noise", style, curve, problem.forward.noise_sd, theta))
    layers.append(line("model", Style("ink", "Model", 2.5), theta, seen(curve)))
    if "emulator" in answers:
        mean, variance = problem.emulate(theta)
        layers += [
            spread(
                "emulator band",
                Style("emulator", "Emulator ± 2 sd", alpha=0.2),
                mean,
                np.sqrt(variance),
                theta,
            ),
            line("emulator mean", Style("emulator"), theta, seen(mean)),
        ]
    if has_ellipses and "gaussian" in answers:
        before, after = (gaussian.ellipse(points=400) for gaussian in problem.joint)
        regression = seen(problem.regression(theta))
        layers += [
            line("regression", Style("ink", "Regression", 1.3, dashed=True), theta, regression),
            line(
                "prior ellipse",
                Style("prior", "Fitted ellipse", 2),
                before[:, 0],
                seen(before[:, 1]),
            ),
        ]
    if moment and "stages" in answers:
        fitted = np.polynomial.Polynomial.fit(moment.runs[:, 0], moment.runs[:, 1], 1)
        style = Style("stages", "This stage's line", 1.5, dashed=True)
        layers.append(line("stage line", style, theta, seen(fitted(theta))))
    if moment or "gaussian" in answers:
        first = np.c_[problem.runs.parameters, problem.runs.outputs]
        for layer in _members(first, moment, "stages" if "stages" in answers else "members"):
            layers.append(replace(layer, data=layer.data | {"y": seen(layer.data["y"])}))
    if has_ellipses and "gaussian" in answers:
        layers.append(
            line(
                "posterior ellipse",
                Style("posterior", "Squeezed ellipse", 2.5),
                after[:, 0],
                seen(after[:, 1]),
            )
        )
    if "emulator" in answers:
        style = Style("emulator", "Emulator's runs", 13, outlined=True)
        layers.append(
            points("emulator runs", style, runs, problem.emulator_outputs.clip(low, high))
        )
    handle = ends[0] + 0.03 * (ends[1] - ends[0])
    layers += [
        points("handle", Style("observation", size=20, outlined=True), handle, problem.observed),
        text(
            "handle arrows", Style("edge", size=14, outlined=True), handle, problem.observed, ["↕"]
        ),
    ]
    floor = low - _STRIP * (high - low)
    now = Marginal.of_sample(moment.after[:, 0]) if moment and not moment.is_last else None
    layers += _strip(problem, answers, now, ends, (floor, low))
    step = _OUTPUT_AXES[problem.model][2]
    ticks = tuple(
        (tick, short(tick)) for tick in np.arange(np.floor(low / step) + 1, high / step) * step
    )
    return Drawing(
        "plane",
        AxisSpec("parameter θ", ends),
        AxisSpec("model output η", (floor, high), ticks=ticks),
        layers,
    )


def by_stage_count(problem: OneParameterProblem, chosen: int) -> Drawing:
    counts = np.union1d(np.arange(1, 11), chosen)
    distances = np.array([problem.ensemble(int(count)).distance(problem.exact) for count in counts])
    layers = [
        line("distances", Style("stages", "Stages"), counts, distances),
        points(
            "chosen",
            Style("observation", "Stage count in use", 11, outlined=True),
            chosen,
            distances[counts == chosen],
        ),
    ]
    # A shorter axis would blow the members' luck up into a trend.
    y = AxisSpec("distance from exact", (0, max(1.15 * distances.max(), 0.05)))
    x, best = AxisSpec("stages", spanning(counts, margin=1 / 30)), distances.argmin()
    caption = f"Least at {counts[best]}: {fixed(distances[best], 3)}"
    return Drawing("stage counts", x, y, layers, caption=caption)


def right_tails(answers: dict[str, Marginal]) -> Drawing:
    """On a log scale, as a tail is too low to be seen in a density."""
    chances = np.geomspace(0.5, 0.001, 40)
    ends = {
        name: np.array([answer.between(1 - 2 * chance)[1] for chance in chances])
        for name, answer in answers.items()
    }
    layers = [line(f"{name} tail", DENSITY_STYLES[name], at, chances) for name, at in ends.items()]
    ticks = ((0.001, "0.1%"), (0.01, "1%"), (0.1, "10%"), (0.5, "50%"))
    y = AxisSpec("chance above θ", (0.0008, 0.7), log=True, ticks=ticks)
    return Drawing("tails", AxisSpec("parameter θ", spanning(*ends.values())), y, layers)


def _members(first: Floats, moment: Moment | None, role: Role) -> list[PlotLayer]:
    size = 7 if len(first) <= _MOST_MOVES else 4
    runs = first if moment is None else moment.runs
    # Fresh runs are what their frame is about, and small grey ones would merge with the curve.
    is_fresh = moment is not None and not moment.is_update
    rings = Style("ink" if is_fresh else "prior", "Runs", size + 3 * is_fresh, hollow=True)
    layers = [points("runs", rings, *runs[:_MOST_MEMBERS].T)]
    if moment:
        x, y = np.stack([moment.before, moment.after], axis=1)[:_MOST_MOVES].transpose(2, 0, 1)
        moved = (
            moment.after
            if moment.is_update
            else moment.before
            if np.ptp(y, axis=1).any()
            else first[:0]
        )
        style = Style(role, "Moved members", size, alpha=0.9 if moment.is_update else 0.35)
        layers += [
            lines("moves", Style("prior", size=1, alpha=0.4), x, y),
            points("members", style, *moved[:_MOST_MEMBERS].T),
        ]
    return layers


def _strip(
    problem: OneParameterProblem,
    answers: dict[str, Marginal],
    now: Marginal | None,
    ends: Limits,
    heights: Limits,
) -> list[PlotLayer]:
    """`now` is where the members are part of the way through the stages."""
    low, high = problem.exact.between(0.9995)
    # Extra points where the posterior is, so that a narrow peak is not missed
    theta = np.sort(
        np.r_[
            np.linspace(*ends, 140),
            problem.exact.quantiles[::50],
            np.linspace(low, high, 40),
        ]
    )
    curves = {name: answer.density(theta) for name, answer in answers.items()}
    prior = problem.prior_density(theta)
    floor, ceiling = heights
    scale = 0.9 * (ceiling - floor) / max(density.max() for density in [prior, *curves.values()])
    layers = [
        boxes("strip", Style("prior", alpha=0.07), ends[0], floor, ends[1], ceiling),
        text(
            "strip title",
            Style("prior", size=13, align="left"),
            ends[0],
            0.87 * ceiling + 0.13 * floor,
            ["  Density of θ"],
        ),
        line("prior density", Style("prior", "Prior", 5, alpha=0.7), theta, floor + scale * prior),
    ]
    if "exact" in curves:
        outline = np.r_[floor, floor + scale * curves["exact"], floor]
        layers.append(
            area(
                "exact fill",
                Style("reference", alpha=0.15),
                np.r_[ends[0], theta, ends[1]],
                outline,
            )
        )
    for name, density in curves.items():
        # As a smooth curve, MCMC would lie hidden under the exact one.
        x, y = _histogram(answers[name]) if name == "mcmc" else (theta, density)
        style = DENSITY_STYLES[name]
        if name == "stages" and now:
            y, style = now.density(theta), replace(style, label="Members so far")
        layers.append(line(f"{name} density", style, x, (floor + scale * y).clip(max=ceiling)))
    return layers


def _histogram(sample: Marginal) -> tuple[Floats, Floats]:
    """The outline of its bars."""
    heights, edges = np.histogram(sample.quantiles, _BARS, density=True)
    return np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0]
