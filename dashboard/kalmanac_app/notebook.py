"""The dashboard's plots of a result, as HoloViews objects for a notebook."""

from dataclasses import replace

import holoviews as hv
import numpy as np

from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.quoted import Quoted
from kalmanac.planning.plan import Plan
from kalmanac.study.geometry import Map
from kalmanac_app.pages.plan.wording import most_narrowed
from kalmanac_app.pages.ranking import best_constrained, chosen_pair, output_on_show
from kalmanac_app.plots import fields
from kalmanac_app.plots.curves import result_curve, trace_on_show
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.plots.fit import misfits
from kalmanac_app.plots.gains import gain_curve
from kalmanac_app.plots.outlook import calibrated_forecast
from kalmanac_app.plots.overlay import overlay
from kalmanac_app.plots.pairs import PairGrid, pair_plot
from kalmanac_app.plots.planning import expected_errors, mean_map
from kalmanac_app.plots.posterior import one_parameter, two_parameters

__all__ = ["plots"]

_MOST_PAIRED = 15


def plots(result: Calibration | Plan) -> hv.Layout:
    """For a calibration, the posterior and the fit; for a plan, its map, errors and gain."""
    if "bokeh" not in hv.Store.renderers:
        hv.extension("bokeh", logo=False)
    d = len(result.study.parameters)
    if isinstance(result, Plan):
        pair = chosen_pair(result.study, None, None, most_narrowed(result))
        drawings = [mean_map(result), expected_errors(result, pair), gain_curve(result, 30, [])]
    else:
        nothing, output = np.zeros(len(result.members), dtype=bool), output_on_show(result)
        if not d:
            drawings = [
                calibrated_forecast(result, name)
                for name in [*Quoted(result).varying_forecasts][:1]
            ]
        elif d > 2:
            best = sorted(best_constrained(result)[:_MOST_PAIRED])
            drawings = [pair_plot(result, PairGrid.covering(result, best, False), nothing)]
        else:
            drawings = [
                two_parameters(result, (0, 1), False, nothing)
                if d == 2
                else one_parameter(result, 0)
            ]
        if isinstance(output.geometry, Map):
            validated = result.validated.output(output.name) if result.validated else None
            drawings.append(fields.result_map(result, output, "posterior", validated))
        else:
            trace = trace_on_show(result, output)
            drawings.append(result_curve(result, trace) if trace else misfits(result))
    return hv.Layout([_overlay(drawing) for drawing in drawings]).opts(shared_axes=False).cols(2)


def _overlay(drawing: Drawing) -> hv.Overlay:
    # Ticks are in the file's own units here, whatever the dashboard divides them by.
    x, y = (
        ruler if ruler.unit == 1 else replace(ruler, label=ruler.label.replace("(km)", "(m)"))
        for ruler in (drawing.x, drawing.y)
    )
    shape = {"data_aspect": 1} if drawing.equal_aspect else {"frame_height": 380}
    plot = overlay(
        replace(drawing, x=x, y=y), "bokeh", (380, 10**4 if drawing.equal_aspect else 380)
    )
    return plot.opts(frame_width=380, legend_position="right", **shape, backend="bokeh")
