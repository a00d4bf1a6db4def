"""Outputs that run along an axis, such as time: a curve, or each series of a table."""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.calibration.calibrate import Calibration
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.study.axis import Axis
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.geometry import Curve
from kalmanac.study.quantity import Quantity
from kalmanac.study.stations import by_station
from kalmanac.study.unit_text import unbracketed
from kalmanac_app.plots import scales
from kalmanac_app.plots.dates import along
from kalmanac_app.plots.drawing import (
    Drawing,
    PlotLayer,
    Style,
    band,
    line,
    lines,
    points,
    spanning,
)

_MOST_CURVES = 64


@dataclass(frozen=True, eq=False)
class Trace:
    """One line of an `output`: its `values` (k,) by their indices there, in the order of `axis`."""

    name: str
    output: Output
    values: Indices
    axis: Axis
    quantity: Quantity

    @property
    def columns(self) -> Indices:
        return self.output.columns.start + self.values

    def observed(self, study: Study, data: Observations) -> tuple[Mask, Floats]:
        """Which of the observations (n,) are of this line, and where (n,) each is on its axis."""
        if self.output.geometry:
            return data.output == study.outputs.index(self.output), data.places[:, 0]
        weights = data.operator.matrix[:, self.columns]
        total = np.asarray(weights.sum(axis=1)).ravel()
        return total > 0.5, weights @ self.axis.values / np.where(total > 0.5, total, 1)


def traces(output: Output) -> list[Trace]:
    if isinstance(output.geometry, Curve):
        order = np.argsort(output.geometry.axis.values)
        axis = output.geometry.axis.take(order)
        return [Trace(output.name, output, order, axis, Quantity.of(output))]
    found = []
    for station, (values, axis) in by_station(output).items():
        quantity = Quantity.of(output, first := output.names[values[0]])
        label = unbracketed(first.rpartition("[")[0], quantity.units)
        quantity = replace(quantity, label=label or station)
        found.append(Trace(f"{output.name}: {station}", output, values, axis, quantity))
    return found


def trace_on_show(result: Calibration, output: Output, name: str | None = None) -> Trace | None:
    """The one of this `name`, or else the first that is observed, if the output has any."""
    every = traces(output)
    asked = (one for one in every if one.name == name)
    seen = (one for one in every if one.observed(result.study, result.setup.measured)[0].any())
    return next(asked, None) or next(seen, None) or next(iter(every), None)


def result_curve(result: Calibration, trace: Trace) -> Drawing:
    study, axis, x = result.study, trace.axis, trace.axis.values
    runs = result.runs.outputs[:_MOST_CURVES, trace.columns]
    mean, sd = (moment[trace.columns] for moment in result.output_moments)
    used, known = result.setup.measured, study.observations or result.setup.measured
    is_known, places = trace.observed(study, known)
    unused = ~np.isin(known.names, used.names) & is_known
    edges = np.empty((0, len(x)))
    if validated := result.validated:
        centre, error = (moment[trace.values] for moment in validated.output(trace.output.name))
        edges = centre + validated.half_width * error * [[-1], [1]]
    not_used = Style("ink", "Not used", 7, hollow=True, alpha=0.7)
    layers = [
        lines("runs", Style("prior", "Prior runs", 1, alpha=0.25), x, runs),
        band(
            "band", Style("posterior", alpha=0.3), x, mean - HALF_WIDTH * sd, mean + HALF_WIDTH * sd
        ),
        line("mean", Style("posterior", "Posterior mean, 90% band"), x, mean),
        lines("validated", Style("validated", "Validated 90%", 2, dashed=True), x, edges),
        *_error_bars("unused", not_used, known, unused, places),
        *_error_bars(
            "data", Style("observation", "Data ± 2 sd", 7), used, *trace.observed(study, used)
        ),
    ]
    is_log = (
        not axis.is_dated and x[0] > 0 and x[-1] > 20 * x[0] and np.median(x) < (x[0] + x[-1]) / 4
    )
    limits = (x[0] / 1.05, x[-1] * 1.05) if is_log else spanning(x, margin=0.02)
    held = np.quantile(runs, [0.03, 0.97], axis=0), known.values[is_known], mean
    y = scales.value_axis(trace.quantity, spanning(*held))
    emulated = ", with the emulator's error" * result.is_emulated
    caption = (
        f"The blue band is the last stage's{emulated}. The validated one is from what did best on "
        "runs left out, which may be one update"
    ) * bool(validated and result.stage_runs[1:])
    return Drawing(
        f"curve of {trace.name}", along(axis, limits, is_log), y, layers, caption=caption
    )


def _error_bars(
    key: str, style: Style, data: Observations, rows: Mask, places: Floats
) -> list[PlotLayer]:
    x, y, sd = places[rows], data.values[rows], data.error.sd[rows]
    return [
        lines(
            f"{key} bars",
            Style(style.role, size=1.3, alpha=style.alpha**2),
            x[:, None],
            y[:, None] + 2 * sd[:, None] * [-1, 1],
        ),
        points(key, style, x, y, tips=np.array(data.names)[rows].tolist()),
    ]
