"""A plot as plain data, so that it can be made off the event loop and tested without a browser."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats
from kalmanac_app.plots.palette import Role, Scale

Mark = Literal["line", "area", "points", "boxes", "text", "image", "shade"]
Limits = tuple[float, float]


@dataclass(frozen=True)
class Style:
    """`label` is the legend's entry. `size` is a line's width, a marker's or a text's height."""

    role: Role
    label: str = ""
    size: float = 2.0
    alpha: float = 1.0
    dashed: bool = False
    hollow: bool = False
    outlined: bool = False
    # Text on a pale label, so that it can be read over a map
    backed: bool = False
    marker: Literal["circle", "square", "diamond", "star", "x"] = "circle"
    align: Literal["left", "center", "right"] = "center"


@dataclass(frozen=True, eq=False)
class PlotLayer:
    """Layers with the same `key` in successive drawings are one layer with new data."""

    key: str
    mark: Mark
    style: Style
    data: dict[str, Any]

    @property
    def is_empty(self) -> bool:
        return not len(next(iter(self.data.values())))


@dataclass(frozen=True)
class AxisSpec:
    """An axis. Tick values are shown divided by `unit`, or replaced by the names in `ticks`."""

    label: str
    limits: Limits
    log: bool = False
    unit: float = 1.0
    ticks: tuple[tuple[float, str], ...] | None = None

    @property
    def is_crowded(self) -> bool:
        return sum(len(name) + 2 for _, name in self.ticks or ()) > 64


@dataclass(frozen=True)
class ColourBar:
    label: str
    limits: Limits
    scale: Scale


@dataclass(frozen=True, eq=False)
class Drawing:
    """A drawing with the same `name` as the last one updates it in place and keeps the zoom."""

    name: str
    x: AxisSpec
    y: AxisSpec
    layers: list[PlotLayer] = field(default_factory=list)
    colour_bar: ColourBar | None = None
    equal_aspect: bool = False
    grid: bool = True
    caption: str = ""

    @property
    def description(self) -> str:
        return " against ".join(filter(None, [self.y.label, self.x.label])) or self.name

    def layer(self, key: str) -> PlotLayer:
        return next(layer for layer in self.layers if layer.key == key)


def line(key: str, style: Style, x: ArrayLike, y: ArrayLike) -> PlotLayer:
    """A curve, broken wherever it has a NaN."""
    return PlotLayer(key, "line", style, _columns(x=x, y=y))


def lines(key: str, style: Style, x: ArrayLike, y: ArrayLike) -> PlotLayer:
    """One curve for each row of x and y (curves, points), sent as a single broken line."""
    rows = (np.atleast_2d(values) for values in np.broadcast_arrays(x, y))
    x, y = (np.c_[values, np.full(len(values), np.nan)].ravel() for values in rows)
    return line(key, style, x, y)


def area(key: str, style: Style, x: ArrayLike, y: ArrayLike) -> PlotLayer:
    """Filled outlines, separated by NaN."""
    return PlotLayer(key, "area", style, _columns(x=x, y=y))


def band(key: str, style: Style, x: Floats, low: ArrayLike, high: ArrayLike) -> PlotLayer:
    low, high = np.broadcast_to(low, x.shape), np.broadcast_to(high, x.shape)
    return area(key, style, np.r_[x, x[::-1]], np.r_[low, high[::-1]])


def points(
    key: str, style: Style, x: ArrayLike, y: ArrayLike, *, tips: list[str] | None = None
) -> PlotLayer:
    """Markers, with a tooltip each if `tips` is given."""
    return PlotLayer(
        key, "points", style, _columns(x=x, y=y) | ({} if tips is None else {"tip": tips})
    )


def boxes(
    key: str, style: Style, left: ArrayLike, bottom: ArrayLike, right: ArrayLike, top: ArrayLike
) -> PlotLayer:
    return PlotLayer(key, "boxes", style, _columns(left=left, bottom=bottom, right=right, top=top))


def text(key: str, style: Style, x: ArrayLike, y: ArrayLike, words: list[str]) -> PlotLayer:
    return PlotLayer(key, "text", style, _columns(x=x, y=y) | {"text": words})


def images(
    key: str, rasters: list[Floats], frames: ArrayLike, shade: Style | None = None
) -> PlotLayer:
    """Rasters, each filling a row x0, y0, x1, y1 of `frames`.

    They take the drawing's colour bar, or, given `shade`, are opacities of its one colour.
    """
    x0, y0, x1, y1 = np.reshape(frames, (-1, 4)).T
    if shade:
        pixels = [np.round(255 * raster).astype(np.uint8) for raster in rasters]
    else:
        pixels = [raster.astype(np.float32) for raster in rasters]
    data = {"image": pixels} | _columns(x=x0, y=y0, dw=x1 - x0, dh=y1 - y0)
    return PlotLayer(key, "shade" if shade else "image", shade or Style("ink"), data)


def spanning(*values: ArrayLike, margin: float = 0.05) -> Limits:
    """Limits that hold all the finite values, with a margin."""
    flat = np.concatenate([np.ravel(part) for part in values])
    flat = flat[np.isfinite(flat)]
    low, high = (float(flat.min()), float(flat.max())) if len(flat) else (0.0, 1.0)
    span = high - low or abs(high) or 1.0
    pad = span * (margin if high > low else 0.5)
    return low - pad, high + pad


def _columns(**columns: ArrayLike) -> dict[str, Any]:
    arrays = np.broadcast_arrays(*(np.atleast_1d(values) for values in columns.values()))
    return {name: _compact(array) for name, array in zip(columns, arrays, strict=True)}


def _compact(values: np.ndarray) -> np.ndarray:
    """float32, except where that would merge values that differ by little beside their size."""
    values = np.asarray(values, dtype=float)
    low, high = (f.reduce(values, axis=None, initial=np.nan) for f in (np.fmin, np.fmax))
    size = max(abs(low), abs(high))
    fits = not size > 0 or (1e-30 < size < 1e30 and high - low > 1e-3 * size)
    return values.astype(np.float32) if fits else values.copy()
