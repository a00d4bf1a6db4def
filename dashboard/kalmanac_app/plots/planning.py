"""What a measurement plan is worth."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.taper_range import RangeScores
from kalmanac.study.planning import Plan
from kalmanac_app.plots.drawing import Drawing, Ruler, Style, line, points, spanning
from kalmanac_app.plots.posterior import expected_density, region
from kalmanac_app.text import number


def expected_ellipses(plan: Plan, pair: tuple[int, int]) -> Drawing:
    study = plan.study
    if len(study.parameters) == 1:
        return expected_density(study.parameters[0], plan.prior, plan.posterior)
    runs = study.ensemble.parameters[:, list(pair)]
    outline = plan.prior.marginal(*pair).ellipse()
    x, y = (
        Ruler(study.parameters[index].axis_label, spanning(runs[:, side], outline[:, side]))
        for side, index in enumerate(pair)
    )
    few = len(runs) <= 100
    layers = [
        points("runs", Style("prior", "Runs", size=5 if few else 3, alpha=0.6), *runs.T),
        *region("prior", Style("prior", "Prior 90%"), outline),
        *region(
            "posterior",
            Style("posterior", "Posterior 90%"),
            plan.posterior.marginal(*pair).ellipse(),
        ),
    ]
    return Drawing("ellipses", x, y, layers)


def gain_curve(plan: Plan, largest: int) -> Drawing:
    count = len(plan.sites)
    gains = np.r_[0, plan.gain_by_size(max(largest, count))]
    sizes = np.arange(len(gains))
    tip = f"{number(plan.information_gain)} nats"
    layers = [
        line("greedy", Style("posterior", "Adding the best site each time"), sizes, gains),
        points(
            "plan",
            Style("observation", "This plan", size=11, outlined=True),
            count,
            plan.information_gain,
            tips=[tip],
        ),
    ]
    top = 1.08 * max(gains.max(), plan.information_gain)
    x = Ruler("number of sites", (0, sizes[-1] + 0.5))
    return Drawing("gain", x, Ruler("information gain (nats)", (0, top)), layers)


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
    x = Ruler(
        f"taper range ({units})" if units else "taper range",
        tuple(ranges[[0, -1]] * [0.9, 1.1]),
        log=True,
    )
    return Drawing("taper", x, Ruler("log likelihood (% of span)", (-4, 104)), layers)
