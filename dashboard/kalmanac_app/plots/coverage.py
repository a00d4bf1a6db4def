"""How often a calibration's intervals hold the truth, against how often they say they do."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.calibration.calibrate import Calibration
from kalmanac.inference.gaussian import LEVEL
from kalmanac_app.plots.drawing import AxisSpec, Drawing, Style, line, points
from kalmanac_app.plots.palette import Role

_ENOUGH_RUNS = 100


def coverage_plot(result: Calibration) -> Drawing:
    """A curve below the diagonal belongs to intervals that are too narrow."""
    layers = [line("ideal", Style("prior", "As stated", 1.2, dashed=True), [0, 100], [0, 100])]
    if result.validated:
        coverage = result.validated.coverage
        plain = "Gaussian" if result.settings.stages == 1 else "Gaussian, one stage"
        curves: list[tuple[Role, str, Floats | None]] = [
            ("posterior", plain, coverage.plain),
            ("validated", "Validated", coverage.validated),
        ]
        for role, name, shares in curves:
            if shares is not None:
                at_level = float(np.interp(LEVEL, coverage.stated, shares))
                style = Style(role, f"{name}: 90% holds {at_level:.0%}", 2.5)
                layers += [
                    line(role, style, 100 * coverage.stated, 100 * shares),
                    points(f"{role} level", Style(role, size=9), 100 * LEVEL, 100 * at_level),
                ]
    caption = "Too few runs to tell" if result.why_not_validated else "Validating…"
    return Drawing(
        "coverage",
        AxisSpec("probability that an interval states (%)", (-2, 102)),
        AxisSpec("left-out runs that it holds (%)", (-3, 103)),
        layers,
        caption=f"The check is rough, as it is from these same {len(result.runs):,} runs"
        * (len(result.runs) < _ENOUGH_RUNS)
        if result.validated
        else caption,
    )
