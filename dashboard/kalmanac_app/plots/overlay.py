"""A drawing as a HoloViews overlay: through Bokeh for notebooks, and Matplotlib for files."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np

from kalmanac_app.plots.drawing import Drawing, PlotLayer, points
from kalmanac_app.plots.palette import colour, ramp
from kalmanac_app.text import plain, wrapped

_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "star": "*"}
_POINTS_PER_PIXEL = 0.75


def overlay(drawing: Drawing, backend: str, pixels: tuple[float, float]) -> hv.Overlay:
    """`pixels` is the most room that its frame will have."""
    elements = [
        element.opts(**options, backend=backend)
        for layer in drawing.on_paper(*pixels)
        if not layer.is_empty
        for element, options in _elements(layer, drawing, backend == "bokeh")
    ]
    options: dict[str, Any] = {"show_grid": drawing.grid, "xrotation": 45 * drawing.x.is_crowded}
    for side, ruler in (("x", drawing.x), ("y", drawing.y)):
        options |= {f"{side}lim": ruler.limits, f"log{side}": bool(ruler.log)}
        options[f"{side}label"] = plain(wrapped(ruler.label, 60))
        if ruler.ticks is not None:
            named = [(at, plain(name)) for at, name in ruler.ticks]
            # HoloViews fails on an empty list, but takes a count of none.
            options[f"{side}ticks"] = named or 0
    return hv.Overlay(elements).opts(**options, backend=backend)


def _elements(
    layer: PlotLayer, drawing: Drawing, is_bokeh: bool
) -> Iterator[tuple[hv.Element, dict[str, Any]]]:
    """Each element of a layer, with its options in the back end's own words."""
    style, data, ink = layer.style, layer.data, colour(layer.style.role, False)
    label, size = plain(style.label), style.size * (1 if is_bokeh else _POINTS_PER_PIXEL)
    face = ink if not style.hollow else None if is_bokeh else "none"
    edge = colour("edge", False) if style.outlined else ink
    fill, line, width = (
        ("fill_color", "line_color", "line_width")
        if is_bokeh
        else ("facecolor", "edgecolor", "linewidth")
    )
    paint = {"alpha": style.alpha, "show_legend": bool(label)}
    if layer.mark == "line":
        dash = {"line_dash" if is_bokeh else "linestyle": "dashed" if style.dashed else "solid"}
        yield (
            hv.Curve((data["x"], data["y"]), label=label),
            paint | dash | {"color": ink, width: size},
        )
    elif layer.mark == "points":
        marker = (
            {"size": size, "marker": style.marker, fill: face, line: edge}
            if is_bokeh
            else {"s": size**2, "marker": _MARKERS[style.marker], width: 0.7}
            | {"facecolors": face, "edgecolors": edge}
        )
        yield hv.Scatter((data["x"], data["y"]), label=label), paint | marker
    elif layer.mark in ("area", "boxes"):
        if not (outlines := _outlines(layer)):
            return
        # HoloViews takes milliseconds over each polygon, so a coast's islands go as parts of one.
        parts = np.vstack([part for one in outlines for part in (one, [[np.nan] * 2])][:-1])
        yield hv.Polygons([parts]), paint | {fill: face, line: ink, width: size * style.hollow}
    elif layer.mark == "text":
        words = hv.Labels((data["x"], data["y"], [*map(plain, data["text"])]), vdims="text")
        yield (
            words,
            (
                {"text_color": ink, "text_font_size": f"{size}px", "text_align": style.align}
                | {"angle": 90 * style.is_turned}
                if is_bokeh
                else {"color": ink, "size": size, "horizontalalignment": style.align}
                | {"verticalalignment": "center_baseline", "rotation": 90 * style.is_turned}
            ),
        )
    else:
        if layer.mark == "image" and (bar := drawing.colour_bar):
            scale: dict[str, Any] = {"cmap": ramp(bar.scale, False), "clim": bar.limits}
            scale |= {"colorbar": is_bokeh, "clabel": plain(wrapped(bar.label))}
            scale |= {"cticks": list(bar.ticks)} if is_bokeh and bar.ticks else {}
        else:
            fading = [f"{ink}{round(alpha * style.alpha):02x}" for alpha in range(0, 256, 5)]
            scale = {"cmap": fading, "clim": (0, 255)}
        for image, *frame in zip(*(data[k] for k in ("image", "x", "y", "dw", "dh")), strict=True):
            x, y, across, up = map(float, frame)
            yield hv.Image(image[::-1], bounds=(x, y, x + across, y + up)), scale
    if label and layer.mark in ("area", "boxes", "shade"):
        # HoloViews leaves these out of a legend, so a marker that is nowhere stands for them.
        square = replace(style, marker="square", size=11, alpha=min(1, style.alpha + 0.08))
        yield from _elements(points("", square, np.nan, np.nan), drawing, is_bokeh)


def _outlines(layer: PlotLayer) -> list[np.ndarray]:
    data = layer.data
    if layer.mark == "boxes":
        sides = (("left", "bottom"), ("right", "bottom"), ("right", "top"), ("left", "top"))
        corners = np.transpose([(data[x], data[y]) for x, y in sides], (2, 0, 1))
        return [box for box in corners if np.isfinite(box).all()]
    outline = np.c_[data["x"], data["y"]]
    parts = np.split(outline, np.flatnonzero(np.isnan(outline[:, 0])))
    return [finite for part in parts if len(finite := part[np.isfinite(part).all(axis=1)]) > 2]
