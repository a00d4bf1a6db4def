"""The lesson's pictures of what goes wrong when runs are few."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.examples.more_data import Trial
from kalmanac.study.data import Study
from kalmanac_app.plots.drawing import AxisSpec, Drawing, Style, line, points, spanning
from kalmanac_app.plots.posterior import region

_IN_USE = Style("observation", "In use", 11, outlined=True)


def error_by_range(
    ranges: Floats, errors: Floats, untapered: float, used: tuple[float, float]
) -> Drawing:
    """How wrong the correlations are for each of the taper's `ranges`, and for the one `used`."""
    is_off = np.isinf(used[0])
    without = (
        Style("observation", "No taper, in use", 3)
        if is_off
        else Style("prior", "No taper", dashed=True)
    )
    dot = np.array([[np.clip(used[0], ranges[0], ranges[-1]), used[1]]])[: 0 if is_off else 1]
    layers = [
        line("untapered", without, ranges[[0, -1]], untapered),
        line("tapered", Style("posterior", "Tapered", 2.5), ranges, errors),
        points("used", _IN_USE, *dot.T),
    ]
    x = AxisSpec("taper range (km)", (0.9 * ranges[0], 1.1 * ranges[-1]), log=True)
    return Drawing(
        "taper", x, AxisSpec("typical error", (0, 1.1 * max(untapered, *errors))), layers
    )


def trial_errors(study: Study, trial: Trial, others: list[Trial]) -> Drawing:
    """On axes that suit the `others` too, so that the ellipses are seen to change."""
    honest, claimed = trial.outlines
    layers = [
        *region("validated", Style("validated", "Validated 90%", 2.5), honest),
        points("truths", Style("reference", "One truth's error", 5, alpha=0.45), *trial.errors.T),
        *region("claimed", Style("posterior", "Claimed 90%", 2.5, dashed=True), claimed),
    ]
    reach = np.maximum(
        np.abs(honest).max(axis=0),
        np.quantile(np.abs(np.vstack([one.errors for one in others])), 0.995, axis=0),
    )
    x, y = (
        AxisSpec(f"error in {one.axis_label}", spanning([-end, end], margin=0.03))
        for one, end in zip(study.parameters, reach, strict=True)
    )
    return Drawing("errors", x, y, layers)


def coverage_by_count(trials: list[Trial], chosen: Trial) -> Drawing:
    counts = np.array([one.count for one in trials])
    claimed, validated = 100 * np.transpose([one.shares_held for one in trials])
    layers = [
        line("stated", Style("prior", "90%", 1.2), counts[[0, -1]], 90),
        line("claimed", Style("posterior", "Claimed", 2.5, dashed=True), counts, claimed),
        line("validated", Style("validated", "Validated", 2.5), counts, validated),
        points("chosen", _IN_USE, chosen.count, 100 * np.array(chosen.shares_held)),
    ]
    ticks = tuple((float(count), str(count)) for count in (2, 5, 10, 20, 50, 100, 200))
    x = AxisSpec("cells measured", (0.9 * counts[0], 1.1 * counts[-1]), log=True, ticks=ticks)
    y = AxisSpec("truths held (%)", (-4, 104))
    caption = "Twenty runs measure an error only roughly, so validation can miss 90%"
    return Drawing("coverage", x, y, layers, caption=caption)
