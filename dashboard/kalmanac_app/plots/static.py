"""Drawings as SVG, PNG or PDF files, by way of Matplotlib, which needs no browser."""

import io
import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from kalmanac_app.plots.drawing import AxisSpec, Drawing, PlotLayer
from kalmanac_app.plots.palette import colour, ramp

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("svg", "png", "pdf")
_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "star": "*", "x": "x"}
_POINTS_PER_PIXEL = 0.75
# Matplotlib's settings are global.
_one_at_a_time = threading.Lock()


def render(drawing: Drawing, file_format: str, inches: tuple[float, float] = (7.0, 6.0)) -> bytes:
    from matplotlib import rc_context
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.figure import Figure

    with _one_at_a_time, rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure(inches, layout="compressed" if drawing.equal_aspect else "constrained")
        axes, scale = figure.add_subplot(), dict[str, Any]()
        if bar := drawing.colour_bar:
            scale = {"cmap": ListedColormap(ramp(bar.scale)), "norm": Normalize(*bar.limits)}
            figure.colorbar(ScalarMappable(**scale), ax=axes, label=bar.label, shrink=0.8)
        for order, layer in enumerate(drawing.layers):
            if not layer.is_empty:
                _draw(axes, layer, scale, order + 2)
        _rule(axes, "x", drawing.x)
        _rule(axes, "y", drawing.y)
        axes.set_aspect("equal" if drawing.equal_aspect else "auto")
        axes.set_title(drawing.caption if drawing.colour_bar else "", loc="left", fontsize=9)
        if drawing.grid:
            axes.grid(color=colour("faint", False), linewidth=0.5)
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside upper left", ncols=2 if inches[0] < 6 else 3, frameon=False)
        file = io.BytesIO()
        figure.savefig(file, format=file_format, dpi=200)
    return file.getvalue()


def _draw(axes: "Axes", layer: PlotLayer, scale: dict[str, Any], order: int) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import LinearSegmentedColormap

    style, data = layer.style, layer.data
    ink, size = colour(style.role, False), style.size * _POINTS_PER_PIXEL
    common: dict[str, Any] = {"alpha": style.alpha, "zorder": order, "label": style.label or None}
    paint: dict[str, Any] = {
        "facecolor": "none" if style.hollow else ink,
        "edgecolor": ink if style.hollow else "none",
    }
    if layer.mark == "line":
        axes.plot(
            data["x"], data["y"], "--" if style.dashed else "-", color=ink, linewidth=size, **common
        )
    elif layer.mark == "points":
        edge = colour("edge", False) if style.outlined else ink
        face = paint["facecolor"]
        axes.plot(
            data["x"],
            data["y"],
            _MARKERS[style.marker],
            ms=size,
            mfc=face,
            mec=edge,
            mew=0.7,
            **common,
        )
    elif layer.mark == "text":
        for x, y, words in zip(data["x"], data["y"], data["text"], strict=True):
            axes.text(
                x,
                y,
                words,
                color=ink,
                size=size,
                ha=style.align,
                va="center_baseline",
                zorder=order,
            )
    elif layer.mark == "area":
        outline = np.c_[data["x"], data["y"]]
        parts = np.split(outline, np.flatnonzero(np.isnan(outline[:, 0])))
        axes.add_collection(
            PolyCollection([part[np.isfinite(part[:, 0])] for part in parts], **paint, **common)
        )
    elif layer.mark == "boxes":
        corners = [
            (data[x], data[y])
            for x, y in (("left", "bottom"), ("right", "bottom"), ("right", "top"), ("left", "top"))
        ]
        axes.add_collection(
            PolyCollection(
                list(np.transpose(corners, (2, 0, 1))), linewidth=size, **paint, **common
            )
        )
    else:
        if layer.mark == "shade":
            fade = LinearSegmentedColormap.from_list("", [(ink, 0), (ink, style.alpha)])
            scale = {"cmap": fade, "vmin": 0, "vmax": 255}
            axes.plot([], [], "s", color=ink, **common)
        for image, x, y, width, height in zip(
            *(data[key] for key in ("image", "x", "y", "dw", "dh")), strict=True
        ):
            axes.imshow(
                image,
                extent=(x, x + width, y, y + height),
                origin="lower",
                interpolation="nearest",
                zorder=order,
                **scale,
            )


def _rule(axes: "Axes", side: str, ruler: AxisSpec) -> None:
    axis = getattr(axes, f"{side}axis")
    axes.set(**{f"{side}scale": "log" if ruler.log else "linear"})
    axes.set(**{f"{side}lim": ruler.limits, f"{side}label": ruler.label})
    if ruler.ticks is None:
        axis.set_major_formatter(lambda value, _: f"{value / ruler.unit:.8g}".replace("-", "−"))
        return
    slanted = {"rotation": 45, "ha": "right"} if side == "x" and ruler.is_crowded else {}
    axis.set_ticks(
        [place for place, _ in ruler.ticks], [name for _, name in ruler.ticks], **slanted
    )
