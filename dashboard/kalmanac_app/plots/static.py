"""Drawings as SVG, PNG or PDF files, through HoloViews' Matplotlib back end: no browser needed."""

import io
import threading
from functools import partial
from typing import Any

from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.plots.palette import colour, ramp

FORMATS = ("svg", "png", "pdf")
_SETTINGS: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "grid.color": colour("faint", False),
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
}
# Matplotlib's settings are global.
_one_at_a_time = threading.Lock()


def render(drawing: Drawing, file_format: str, inches: tuple[float, float] = (7.0, 6.0)) -> bytes:
    from holoviews.plotting.mpl import MPLRenderer
    from matplotlib import rc_context
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.figure import Figure

    from kalmanac_app.plots.overlay import overlay

    with _one_at_a_time, rc_context(_SETTINGS):
        # A figure of our own, as one of pyplot's would open a window or be shown in a notebook
        figure = Figure(inches, layout="compressed" if drawing.equal_aspect else "constrained")
        axes = figure.add_subplot()
        plot = overlay(drawing, "matplotlib").opts(show_title=False, backend="matplotlib")
        MPLRenderer.get_plot(plot, fig=figure, axis=axes)
        axes.grid(drawing.grid)
        axes.set_aspect("equal" if drawing.equal_aspect else "auto")
        axes.set_title(drawing.caption if drawing.colour_bar else "", loc="left", fontsize=9)
        for axis, ruler in ((axes.xaxis, drawing.x), (axes.yaxis, drawing.y)):
            if ruler.ticks is None:
                axis.set_major_formatter(partial(_tick, ruler.unit))
        backed = {
            one for layer in drawing.layers if layer.style.backed for one in layer.data["text"]
        }
        for text in (text for text in axes.texts if text.get_text() in backed):
            text.set_bbox({"facecolor": "#ffffffd0", "edgecolor": "none", "pad": 1})
        # HoloViews would put the legend over the data, and the colour bar off the page.
        if legend := axes.get_legend():
            marks, names = filter(None, legend.legend_handles), (t.get_text() for t in legend.texts)
            columns = 2 if inches[0] < 6 else 3
            figure.legend(
                [*marks], [*names], loc="outside upper left", ncols=columns, frameon=False
            )
            legend.remove()
        if bar := drawing.colour_bar:
            scale = ScalarMappable(Normalize(*bar.limits), ListedColormap(ramp(bar.scale)))
            figure.colorbar(scale, ax=axes, label=bar.label, shrink=0.8)
        file = io.BytesIO()
        figure.savefig(file, format=file_format, dpi=200)
    return file.getvalue()


def _tick(unit: float, value: float, _: int) -> str:
    return f"{value / unit:.8g}".replace("-", "−")
