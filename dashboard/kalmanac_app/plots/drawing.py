"""A plot as plain data, so that it can be made off the event loop and tested without a browser."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats
from kalmanac_app.plots.palette import Role, Scale
from kalmanac_app.plots.room import Limits, Room, View, half_size_of

Mark = Literal["line", "area", "points", "boxes", "text", "image", "shade"]
Ticks = tuple[tuple[float, str], ...]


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
    # Text on a label of the card's colour, so that it can be read over a map
    backed: bool = False
    marker: Literal["circle", "square", "diamond", "star"] = "circle"
    align: Literal["left", "center"] = "center"
    is_turned: bool = False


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
    ticks: Ticks | None = None
    # How many letters of the ticks' names fit side by side
    letters: int = 80
    # Whether ticks stop at the limits, where an equal aspect leaves blank room beyond them
    ends_at_limits: bool = False

    @property
    def is_crowded(self) -> bool:
        return (
            sum(max(map(len, name.split("\n"))) + 2 for _, name in self.ticks or ()) > self.letters
        )

    def names_collide(self, scale: float) -> bool:
        """Whether neighbouring ticks' names overlap at `scale` pixels per unit."""
        halves = [
            (at, half_size_of(max(name.split("\n"), key=len), 11)[0] - 2)
            for at, name in sorted(self.ticks or ())
        ]
        return not self.log and any(
            a + b > scale * (right - left) for (left, a), (right, b) in pairwise(halves)
        )


@dataclass(frozen=True)
class ColourBar:
    """The colours of a drawing's images, whose values are logarithms if `is_log`."""

    label: str
    limits: Limits
    scale: Scale
    ticks: Ticks
    units: str = ""
    is_log: bool = False


Fitting = Callable[[Room], list[PlotLayer]]
"""Makes layers that depend on the size and zoom of a plot, such as labels that must not collide."""


@dataclass(frozen=True, eq=False)
class Drawing:
    """A drawing with the same `name` as the last one updates it in place and keeps the zoom.

    Its `fittings` lie over its `layers`. Each is given the room that those before it have left.
    Under an `equal_aspect`, spare room goes on both sides, unless it `stays_at_its_axes`.
    """

    name: str
    x: AxisSpec
    y: AxisSpec
    layers: list[PlotLayer] = field(default_factory=list)
    colour_bar: ColourBar | None = None
    equal_aspect: bool = False
    grid: bool = True
    caption: str = ""
    fittings: tuple[Fitting, ...] = ()
    stays_at_its_axes: bool = False

    @property
    def description(self) -> str:
        return " against ".join(filter(None, [self.y.label, self.x.label])) or self.name

    def view(self, width: float, height: float) -> View:
        """All of it, in a frame of so many pixels."""
        limits = np.array([self.x.limits, self.y.limits], dtype=float)
        if self.equal_aspect:
            half = np.max(np.ptp(limits, axis=1) / [width, height]) * np.c_[[width, height]] / 2
            middle = (
                limits[:, :1] + half if self.stays_at_its_axes else limits.mean(axis=1)[:, None]
            )
            limits = middle + half * [-1, 1]
        return View(limits.T, np.array([width, height], dtype=float))

    def on_paper(self, width: float, height: float) -> list[PlotLayer]:
        """Its layers and fittings, in a frame of at most this size that ends at its limits."""
        corners = np.transpose([self.x.limits, self.y.limits])
        view = View(corners, np.ptp(corners, axis=0) * self.view(width, height).scale)
        return self.layers + self.fitted(Room(view))

    def fitted(self, room: Room) -> list[PlotLayer]:
        return [layer for fitting in self.fittings for layer in fitting(room)]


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


def labels(key: str, style: Style, at: Floats, words: list[str]) -> PlotLayer:
    """As `text`, at the points `at` (k, 2)."""
    return text(key, style, at[:, 0], at[:, 1], words)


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
