"""Drawings as SVG, PNG or PDF files, through HoloViews' Matplotlib back end: no browser needed."""

import io
import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kalmanac.study.number_text import short
from kalmanac_app.plots.drawing import Drawing, PlotLayer
from kalmanac_app.plots.palette import colour, ramp
from kalmanac_app.text import wrapped

FORMATS = ("svg", "png", "pdf")
_SETTINGS: Any = {
    "text.parse_math": False,
    "font.size": 9,
    # Matplotlib's own would lengthen an interval's bar by its thickness.
    "lines.solid_capstyle": "butt",
    "grid.color": colour("faint", False),
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
}
# Matplotlib's settings are global.
_one_at_a_time = threading.Lock()


def render(
    drawing: Drawing,
    file_format: str,
    inches: tuple[float, float] = (7.0, 6.0),
    has_title: bool = True,
) -> bytes:
    from holoviews.plotting.mpl import MPLRenderer
    from matplotlib import rc_context
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine
    from matplotlib.ticker import FixedLocator

    from kalmanac_app.plots.overlay import overlay

    with _one_at_a_time, rc_context(_SETTINGS):
        # A figure of our own, as one of pyplot's would open a window or be shown in a notebook
        figure = Figure(inches, layout="compressed" if drawing.equal_aspect else "constrained")
        axes, pixels = figure.add_subplot(), _frame(inches)
        drawing = _widened(drawing, pixels)
        plot = overlay(drawing, "matplotlib", pixels).opts(show_title=False, backend="matplotlib")
        MPLRenderer.get_plot(plot, fig=figure, axis=axes)
        axes.grid(drawing.grid)
        axes.set_aspect("equal" if drawing.equal_aspect else "auto")
        axes.set_title(
            drawing.caption if drawing.colour_bar and has_title else "", loc="left", fontsize=9
        )
        for axis, ruler in ((axes.xaxis, drawing.x), (axes.yaxis, drawing.y)):
            if ruler.ticks is None:
                axis.set_major_formatter(partial(_tick, ruler.unit))
        if not (drawing.x.label or drawing.y.label):
            # Such axes only carry the names of rows and columns, which have scales of their own.
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0)
        # Above any label's backing, which would cut a gap in them
        axes.spines[:].set_zorder(1000)
        _letter(axes, drawing, pixels)
        # HoloViews would put the legend over the data, and the colour bar off the page.
        if legend := axes.get_legend():
            names = [one.get_text() for one in legend.texts]
            # About fifteen letters fit an inch, and each entry's mark takes the room of six.
            columns = int(
                np.clip(15 * inches[0] // (max(map(len, names)) + 6), 1, 2 + (inches[0] >= 6))
            )
            marks = [*filter(None, legend.legend_handles)]
            figure.legend(marks, names, loc="outside upper left", ncols=columns, frameon=False)
            legend.remove()
        if bar := drawing.colour_bar:
            scale = ScalarMappable(Normalize(*bar.limits), ListedColormap(ramp(bar.scale, False)))
            key = figure.colorbar(
                scale, ax=axes, label=wrapped(bar.label, 60), shrink=0.8, aspect=30
            )
            key.set_ticks([at for at, _ in bar.ticks], labels=[name for _, name in bar.ticks])
        if not drawing.equal_aspect and drawing.y.ticks is None:
            # The layout can change the ticks, whose longer names would push the label off the page.
            ConstrainedLayoutEngine().execute(figure)
            axes.yaxis.set_major_locator(FixedLocator(axes.get_yticks().tolist()))
        file = io.BytesIO()
        figure.savefig(file, format=file_format, dpi=200)
    return file.getvalue()


def printed_layers(drawing: Drawing, inches: tuple[float, float]) -> dict[str, PlotLayer]:
    """Those that are not empty at this size, by their keys."""
    layers = _widened(drawing, pixels := _frame(inches)).on_paper(*pixels)
    return {layer.key: layer for layer in layers if not layer.is_empty}


def _frame(inches: tuple[float, float]) -> tuple[float, float]:
    """About how many pixels are left inside the axes."""
    return 96 * inches[0] - 160, 96 * inches[1] - 110


def _widened(drawing: Drawing, pixels: tuple[float, float]) -> Drawing:
    """A narrow map on Earth shows more of what lies around it, which gives its labels room."""
    if not any(layer.key == "coast" and drawing.equal_aspect for layer in drawing.layers):
        return drawing
    low, high = drawing.view(min(pixels[0], 0.9 * pixels[1]), pixels[1]).corners[:, 0]
    return replace(drawing, x=replace(drawing.x, limits=(low, high)))


def _letter(axes: Any, drawing: Drawing, pixels: tuple[float, float]) -> None:
    """Give text the backing and weight that HoloViews has no options for."""
    texts = [layer for layer in drawing.on_paper(*pixels) if layer.mark == "text"]
    styles = [layer.style for layer in texts for _ in layer.data["text"]]
    for text, style in zip(axes.texts, styles, strict=True):
        text.set(weight="bold" if style.outlined else "normal", rotation_mode="anchor")
        if style.backed:
            text.set_bbox({"facecolor": "#ffffffee", "edgecolor": "none", "pad": 1})


def _tick(unit: float, value: float, _: int) -> str:
    """Years and other numbers of four digits have no comma."""
    return short(value / unit, 10).replace(",", "," * bool(abs(value / unit) >= 1e4))
