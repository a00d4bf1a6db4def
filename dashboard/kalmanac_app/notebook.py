"""The dashboard's plots of a result, as HoloViews objects for a notebook."""

from typing import Any

import holoviews as hv
import numpy as np

from kalmanac.calibration.calibrate import Calibration
from kalmanac.planning.plan import Plan
from kalmanac.study.geometry import Curve, Map
from kalmanac_app.plots import fields
from kalmanac_app.plots.drawing import Drawing, PlotLayer
from kalmanac_app.plots.fit import misfits
from kalmanac_app.plots.pairs import PairGrid, pair_plot
from kalmanac_app.plots.palette import colour, ramp
from kalmanac_app.plots.planning import expected_ellipses, gain_curve, mean_map
from kalmanac_app.plots.posterior import one_parameter, two_parameters
from kalmanac_app.text import plain

__all__ = ["plots"]


def plots(result: Calibration | Plan) -> hv.Layout:
    """For a calibration, the posterior and the fit; for a plan, its map, errors and gain."""
    if "bokeh" not in hv.Store.renderers:
        hv.extension("bokeh", logo=False)
    d = len(result.study.parameters)
    if isinstance(result, Plan):
        drawings = [mean_map(result), expected_ellipses(result, (0, 1)), gain_curve(result, 30, [])]
    else:
        nothing, output = np.zeros(len(result.members), dtype=bool), result.study.outputs[0]
        if d > 2:
            drawings = [
                pair_plot(
                    result, PairGrid.covering(result, list(range(min(d, 15))), False), nothing
                )
            ]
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
            drawings.append(
                fields.result_curve(result, output)
                if isinstance(output.geometry, Curve)
                else misfits(result)
            )
    return hv.Layout([_overlay(drawing) for drawing in drawings]).opts(shared_axes=False).cols(2)


def _overlay(drawing: Drawing) -> hv.Overlay:
    options: dict[str, Any] = {
        "frame_width": 380,
        "show_grid": drawing.grid,
        "legend_position": "right",
    }
    options |= {"data_aspect": 1} if drawing.equal_aspect else {"frame_height": 380}
    options |= {"xrotation": 45} if drawing.x.is_crowded else {}
    for side, ruler in (("x", drawing.x), ("y", drawing.y)):
        # Ticks are in the file's own units here, whatever the dashboard divides them by.
        label = ruler.label if ruler.unit == 1 else ruler.label.replace("(km)", "(m)")
        options |= {
            f"{side}label": plain(label),
            f"{side}lim": ruler.limits,
            f"log{side}": bool(ruler.log),
        }
        options |= (
            {f"{side}ticks": [(at, plain(name)) for at, name in ruler.ticks]} if ruler.ticks else {}
        )
    return hv.Overlay(
        [_element(layer, drawing) for layer in drawing.layers if not layer.is_empty]
    ).opts(**options)


def _element(layer: PlotLayer, drawing: Drawing) -> hv.Element:
    style, data, ink = layer.style, layer.data, colour(layer.style.role, False)
    paint = {"color": ink, "alpha": style.alpha, "show_legend": bool(style.label)}
    filling = {"fill_alpha": 0} if style.hollow else {}
    if layer.mark == "boxes":
        corners = tuple(data[side] for side in ("left", "bottom", "right", "top"))
        return hv.Rectangles(corners, label=style.label).opts(line_color=ink, **paint, **filling)
    if layer.mark in ("image", "shade"):
        x, y, width, height = (float(data[key][0]) for key in ("x", "y", "dw", "dh"))
        image = hv.Image(data["image"][0][::-1], bounds=(x, y, x + width, y + height))
        if layer.mark == "image" and (bar := drawing.colour_bar):
            return image.opts(
                cmap=ramp(bar.scale), clim=bar.limits, colorbar=True, clabel=plain(bar.label)
            )
        return image.opts(cmap=[f"{ink}{alpha:02x}" for alpha in range(0, 256, 5)], clim=(0, 255))
    xy = (data["x"], data["y"])
    if layer.mark == "line":
        return hv.Curve(xy, label=style.label).opts(
            line_width=style.size, line_dash="dashed" if style.dashed else "solid", **paint
        )
    if layer.mark == "points":
        return hv.Scatter(xy, label=style.label).opts(
            size=style.size, marker=style.marker, **paint, **filling
        )
    if layer.mark == "area":
        return hv.Polygons([np.column_stack(xy)], label=style.label).opts(line_width=0, **paint)
    return hv.Labels((*xy, data["text"]), vdims="text").opts(
        text_color=ink, text_font_size=f"{style.size}px"
    )
