"""Shows drawings in a Bokeh figure that is built once and then only sent data."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.core.properties import value

from kalmanac.arrays import Floats
from kalmanac_app.files import asset_text
from kalmanac_app.pages.frame import Gestures
from kalmanac_app.plots.drawing import AxisSpec, ColourBar, Drawing, PlotLayer, Style, points
from kalmanac_app.plots.palette import colour, ramp
from kalmanac_app.plots.room import Room, View
from kalmanac_app.text import plain, wrapped

_FONT = "Helvetica, Arial, sans-serif"
_NUMBER_TEXT = asset_text("scripts/number_text.js").replace("export ", "")
_FIT_UPRIGHT_LABELS = asset_text("scripts/fit_upright_labels.js")
# The toolbar runs down the plot's whole edge, where only its button may take a click.
_BARE_TOOLBAR = (
    ":host { background: none !important; pointer-events: none; } * { pointer-events: auto; }"
)
# Bokeh never clears its canvas's first row or column, so a label that touched one leaves specks.
_COVERED_EDGE = (
    ':host::after { content: ""; position: absolute; inset: 0; pointer-events: none; '
    "border: solid var(--card); border-width: 1px 0 0 1px; }"
)
_GUESSED_FRAME = (430, 480)


@dataclass(frozen=True)
class Appearance:
    dark: bool = False
    zoom: float = 1.0
    # How many letters fit up the side of a small plot
    upright_letters: int = 36


class Chart:
    """`emit` is told the name of each of `gestures` that is made, and where.

    It is told "moved" when the size or the zoom has changed, so that `show` is due again.
    """

    def __init__(
        self, drawing: Drawing, look: Appearance, gestures: Gestures, emit: Callable[..., None]
    ) -> None:
        self._look, self._shape = look, _shape_of(drawing, gestures)
        self._shown: dict[str, tuple[PlotLayer, models.GlyphRenderer]] = {}
        self._rulers: dict[str, AxisSpec] = {}
        self._room: Room | None = None
        # Shared, as every model makes a page slower to build
        self._all_rows, self._any_selection = models.AllIndices(), models.UnionRenderers()
        # The ranges follow two invisible corners. Unlike limits set from here, that stops by
        # itself once the visitor has zoomed, and resumes on reset.
        unseen = Style("ink", alpha=0)
        self._corners = self._renderer("corners", points("corners", unseen, [], []))
        self.figure = models.Plot(
            name=drawing.name,
            sizing_mode="stretch_both",
            x_range=models.DataRange1d(renderers=[self._corners], range_padding=0),
            y_range=models.DataRange1d(renderers=[self._corners], range_padding=0),
            x_scale=models.LogScale() if drawing.x.log else models.LinearScale(),
            y_scale=models.LogScale() if drawing.y.log else models.LinearScale(),
            match_aspect=drawing.equal_aspect,
            toolbar_inner=True,
            background_fill_color=None,
            border_fill_color=None,
            outline_line_color=None,
            min_border_right=12,
            lod_threshold=None,
            title=None,
            stylesheets=[_COVERED_EDGE],
        )
        self._axes = {
            "x": self._add_axis(drawing.x, "below", drawing.grid),
            "y": self._add_axis(drawing.y, "left", drawing.grid),
        }
        self._fit_labels = models.CustomJS(
            args={"plot": self.figure, "size": 13 * look.zoom}, code=_FIT_UPRIGHT_LABELS
        )
        self.figure.js_on_change("inner_height", self._fit_labels)
        self._axes["y"].js_on_change("axis_label", self._fit_labels)
        self._colours = models.LinearColorMapper(ramp("level", look.dark), nan_color=(0, 0, 0, 0))
        self._bar: ColourBar | None = None
        self._hover = models.HoverTool(
            tooltips="@tip", renderers=[], visible=False, attachment="above"
        )
        self._readout = _readout() if drawing.colour_bar else None
        self._add_tools(gestures, emit)
        if drawing.fittings or drawing.stays_at_its_axes:
            ranges = self.figure.x_range, self.figure.y_range
            for model, key in [(self.figure, "inner_width"), (self.figure, "inner_height")] + [
                (one, end) for one in ranges for end in ("start", "end")
            ]:
                model.on_change(key, lambda attr, old, new: emit("moved"))

    @property
    def has_moved_numbers(self) -> bool:
        return bool(self._room and self._room.moved)

    def can_show(self, drawing: Drawing, look: Appearance, gestures: Gestures) -> bool:
        return (self._shape, self._look) == (_shape_of(drawing, gestures), look)

    def show(self, drawing: Drawing, gestures: Gestures) -> None:
        self.figure.tags = [drawing.description]
        if drawing.stays_at_its_axes and self._size:
            x, y = map(tuple, drawing.view(*self._size).corners.T.tolist())
            drawing = replace(
                drawing, x=replace(drawing.x, limits=x), y=replace(drawing.y, limits=y)
            )
        layers = drawing.layers + self._fit(drawing)
        self._show_rulers(drawing)
        self._show_colour_bar(drawing.colour_bar)
        self.figure.toolbar.active_drag = self._drag_tools.get(gestures.tool)
        present = {layer.key for layer in layers}
        for key, (old, _) in self._shown.items():
            if key not in present:
                self._update(replace(old, data={name: v[:0] for name, v in old.data.items()}))
        for layer in layers:
            if layer.key in self._shown:
                self._update(layer)
            else:
                self._shown[layer.key] = layer, self._renderer(f"{drawing.name}.{layer.key}", layer)
        stack = [self._shown[layer.key][1] for layer in layers]
        if [renderer for renderer in self.figure.renderers if renderer in stack] != stack:
            idle = [renderer for key, (_, renderer) in self._shown.items() if key not in present]
            self.figure.renderers = [self._corners, *idle, *stack]
        for tool, column in ((self._hover, "tip"), (self._readout, "lat")):
            if tool:
                tool.renderers = [r for layer, r in self._shown.values() if column in layer.data]

    @property
    def _size(self) -> tuple[int, int] | None:
        # Until the browser has drawn the figure, asking for its size is an error.
        with suppress(ValueError):
            if self.figure.inner_width > 0 < self.figure.inner_height:
                return self.figure.inner_width, self.figure.inner_height
        return None

    def _fit(self, drawing: Drawing) -> list[PlotLayer]:
        """The fittings, for the size and zoom that the browser has last told of."""
        if not drawing.fittings:
            self._room = None
            return []
        plot, size = self.figure, self._size
        view = drawing.view(*np.divide(size or _GUESSED_FRAME, self._look.zoom))
        corners = np.array([[r.start, r.end] for r in (plot.x_range, plot.y_range)], dtype=float).T
        is_current = [r.limits for r in self._rulers.values()] == [
            drawing.x.limits,
            drawing.y.limits,
        ]
        if is_current and size is not None and (corners[0] < corners[1]).all():
            view = View(corners, view.size)
        self._room = Room(view)
        self._name_ticks_across()
        return drawing.fitted(self._room)

    def _tapped(self, x: float, y: float) -> tuple[float, float]:
        """A tap on a number that has moved aside is a tap on its site."""
        for place, site in self._room.moved if self._room else ():
            if self._room and np.linalg.norm((place - [x, y]) * self._room.view.scale) < 10:
                return float(site[0]), float(site[1])
        return x, y

    def _add_axis(self, ruler: AxisSpec, side: str, has_grid: bool) -> models.Axis:
        ticker = models.LogTicker if ruler.log else models.BasicTicker
        axis = (models.LogAxis if ruler.log else models.LinearAxis)(
            ticker=ticker(desired_num_ticks=5) if ruler.ticks is None else models.FixedTicker(),
            formatter=_tick_formatter(ruler.unit),
            major_label_policy=models.NoOverlap(min_distance=0)
            if side == "left"
            else models.AllLabels(),
            axis_line_color=None,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_tick_out=0,
            minor_tick_out=0,
            **self._lettering("axis_label"),
        )
        self.figure.add_layout(axis, side)
        if has_grid:
            paint = {"grid_line_color": colour("faint", self._look.dark), "grid_line_alpha": 0.7}
            self.figure.add_layout(models.Grid(axis=axis, dimension=int(side == "left"), **paint))
        return axis

    def _lettering(self, title: str) -> dict[str, str]:
        look = self._look
        return {
            f"{title}_text_color": colour("ink", look.dark),
            f"{title}_text_font": _FONT,
            f"{title}_text_font_size": f"{13 * look.zoom:.1f}px",
            "major_label_text_font": _FONT,
            f"{title}_text_font_style": "normal",
            "major_label_text_color": colour("muted", look.dark),
            "major_label_text_font_size": f"{12 * look.zoom:.1f}px",
        }

    def _add_tools(self, gestures: Gestures, emit: Callable[..., None]) -> None:
        plot = self.figure
        wheel = models.WheelZoomTool(zoom_on_axis=False, visible=False)
        self._drag_tools: dict[str, Any] = {"pan": models.PanTool(visible=False)}
        if gestures.outline:
            unseen = {"renderers": [self._corners], "visible": False, "continuous": False}
            self._drag_tools["box"] = models.BoxSelectTool(**unseen)
            self._drag_tools["lasso"] = models.LassoSelectTool(**unseen)
            plot.on_event(
                events.SelectionGeometry,
                lambda e: emit("outline", _outline(e.geometry)) if e.final else None,
            )
        if gestures.tap:
            plot.on_event(events.Tap, lambda e: emit("tap", *self._tapped(e.x, e.y)))
        if gestures.drag:
            plot.on_event(events.PanStart, lambda e: emit("drag", e.x, e.y, True))
            plot.on_event(events.Pan, lambda e: emit("drag", e.x, e.y, False))
        reset = models.ResetTool(description="Zoom back out")
        plot.add_tools(
            *self._drag_tools.values(), wheel, self._hover, *filter(None, [self._readout]), reset
        )
        plot.toolbar.update(
            logo=None, autohide=True, active_scroll=wheel, stylesheets=[_BARE_TOOLBAR]
        )

    def _show_rulers(self, drawing: Drawing) -> None:
        old = dict(self._rulers)
        self._rulers = {"x": drawing.x, "y": drawing.y}
        if [ruler.limits for ruler in old.values()] != [drawing.x.limits, drawing.y.limits]:
            self._corners.data_source.data = {k: list(r.limits) for k, r in self._rulers.items()}
        for side, ruler in self._rulers.items():
            axis = self._axes[side]
            axis.bounds = tuple(map(float, ruler.limits)) if ruler.ends_at_limits else "auto"
            axis.axis_label = plain(
                wrapped(ruler.label, 60 if side == "x" else self._look.upright_letters)
            )
            if ruler.ticks is not None and (side not in old or old[side].ticks != ruler.ticks):
                axis.ticker.ticks = sorted(place for place, _ in ruler.ticks)
                if side == "y":
                    axis.major_label_overrides = {at: plain(name) for at, name in ruler.ticks}
        self._name_ticks_across()

    def _name_ticks_across(self) -> None:
        """Names that would collide are slanted, and then each is on one line."""
        if (ruler := self._rulers.get("x")) is None or ruler.ticks is None:
            return
        is_slanted = ruler.is_crowded or bool(
            self._room and ruler.names_collide(self._room.view.scale[0])
        )
        names = {
            at: plain(name.replace("_\n", "_").replace("\n", " ") if is_slanted else name)
            for at, name in ruler.ticks
        }
        self._axes["x"].update(
            major_label_orientation=0.8 if is_slanted else "horizontal", major_label_overrides=names
        )

    def _show_colour_bar(self, bar: ColourBar | None) -> None:
        if bar is None or bar == self._bar:
            return
        self._colours.update(
            palette=ramp(bar.scale, self._look.dark), low=bar.limits[0], high=bar.limits[1]
        )
        if self._bar is None:
            legend = models.ColorBar(
                color_mapper=self._colours,
                width=10,
                padding=6,
                title_standoff=5,
                background_fill_color=None,
                major_tick_line_color=None,
                ticker=models.FixedTicker(),
                **self._lettering("title"),
            )
            legend.js_on_change("title", self._fit_labels)
            self.figure.add_layout(legend, "right")
        legend, self._bar = self.figure.right[0], bar
        legend.ticker.ticks = [place for place, _ in bar.ticks]
        legend.update(title=plain(wrapped(bar.label, 36)), major_label_overrides=dict(bar.ticks))
        if self._readout:
            self._readout.formatters["@image"].args = {"units": bar.units, "is_log": bar.is_log}

    def _update(self, layer: PlotLayer) -> None:
        old, renderer = self._shown[layer.key]
        if old.data is not layer.data and not _same_data(old.data, layer.data):
            renderer.data_source.data = layer.data
        if old.style != layer.style:
            renderer.glyph.update(**self._paint(layer))
        self._shown[layer.key] = layer, renderer

    def _renderer(self, name: str, layer: PlotLayer) -> models.GlyphRenderer:
        fields = {column: column for column in layer.data if column not in ("tip", "lon", "lat")}
        glyph = _GLYPHS[layer.mark](**fields, **self._paint(layer))
        source = models.ColumnDataSource(
            layer.data, name=name, selection_policy=self._any_selection
        )
        return models.GlyphRenderer(
            data_source=source,
            glyph=glyph,
            view=models.CDSView(filter=self._all_rows),
            selection_glyph=None,
            nonselection_glyph=None,
            muted_glyph=None,
        )

    def _paint(self, layer: PlotLayer) -> dict[str, Any]:
        style, zoom = layer.style, self._look.zoom
        ink = colour(style.role, self._look.dark)
        stroke = {"line_color": ink, "line_alpha": style.alpha, "line_width": style.size * zoom}
        stroke["line_dash"] = [6, 4] if style.dashed else []
        fill = {"fill_color": ink, "fill_alpha": style.alpha}
        match layer.mark:
            case "line":
                return stroke
            case "area" | "boxes":
                return (
                    stroke | {"fill_color": None} if style.hollow else fill | {"line_color": None}
                )
            case "points":
                return _marker(style, ink, zoom)
            case "text":
                size = f"{style.size * zoom:.1f}px"
                place: dict[str, Any] = {"text_align": style.align, "text_baseline": "middle"}
                place |= {"angle": np.pi / 2 * style.is_turned, "text_font": value(_FONT)}
                weight = "bold" if style.outlined else "normal"
                label = {
                    "background_fill_color": colour("card", self._look.dark) + "ee",
                    "padding": 2,
                    "border_radius": 3,
                }
                return (
                    place
                    | (label if style.backed else {})
                    | {
                        "text_color": ink,
                        "text_font_size": size,
                        "text_font_style": weight,
                    }
                )
            case "image":
                return {"color_mapper": self._colours}
            case "shade":
                shades = [f"{ink}{round(alpha * style.alpha):02x}" for alpha in range(0, 256, 5)]
                return {"color_mapper": models.LinearColorMapper(shades, low=0, high=255)}


_GLYPHS = {
    "line": models.Line,
    "area": models.Patch,
    "points": models.Scatter,
    "boxes": models.Quad,
    "text": models.Text,
    "image": models.Image,
    "shade": models.Image,
}


def _marker(style: Style, ink: str, zoom: float) -> dict[str, Any]:
    edge = ink if style.hollow else None
    return {
        "marker": style.marker,
        "size": style.size * zoom,
        "fill_color": None if style.hollow else ink,
        "fill_alpha": style.alpha,
        "line_color": colour("edge", False) if style.outlined else edge,
        "line_alpha": style.alpha,
        "line_width": (2 if style.size > 9 and not style.outlined else 1.1) * zoom,
    }


def _tick_formatter(unit: float) -> models.TickFormatter:
    code = _NUMBER_TEXT + "return written(tick / unit, 10)"
    return models.CustomJSTickFormatter(args={"unit": unit}, code=code)


def _readout() -> models.HoverTool:
    """Gives the place and the value under the pointer, on a map that is on Earth."""
    angle = "return `${Math.abs(value).toFixed(2)}° ${format[+(value < 0)]}`"
    amount = "return `${written(is_log ? 10 ** value : value, 3)} ${units}`"
    # Bokeh writes "NaN" without asking a formatter, so masked cells get no tooltip at all.
    has_value = models.CustomJS(code="export default (args, tool, {value}) => !Number.isNaN(value)")
    degrees = models.CustomJSHover(code=angle)
    return models.HoverTool(
        tooltips="@lat{NS} @lon{EW} &ensp;<b>@image{custom}</b>",
        formatters={
            "@lat": degrees,
            "@lon": degrees,
            "@image": models.CustomJSHover(code=_NUMBER_TEXT + amount),
        },
        filters={"@image": has_value},
        renderers=[],
        visible=False,
        attachment="below",
    )


def _shape_of(drawing: Drawing, gestures: Gestures) -> tuple[object, ...]:
    """What a figure cannot change once it is built."""
    axes = [(r.log, r.unit, r.ticks is None) for r in (drawing.x, drawing.y)]
    heard = [handler is None for handler in (gestures.tap, gestures.drag, gestures.outline)]
    return (
        drawing.name,
        axes,
        heard,
        drawing.colour_bar is None,
        drawing.equal_aspect,
        not drawing.fittings,
    )


def _same_data(old: dict[str, Any], new: dict[str, Any]) -> bool:
    def same(a: Any, b: Any) -> bool:
        if isinstance(a, np.ndarray):
            return a.shape == b.shape and a.tobytes() == b.tobytes()
        return len(a) == len(b) and all(map(same, a, b)) if isinstance(a, list) else a == b

    return old.keys() == new.keys() and all(same(old[name], new[name]) for name in new)


def _outline(geometry: dict[str, Any]) -> Floats:
    if geometry["type"] == "rect":
        return np.array([[geometry["x0"], geometry["y0"]], [geometry["x1"], geometry["y1"]]])
    axes = (geometry[axis] for axis in "xy")
    return np.column_stack([list(a.values()) if isinstance(a, dict) else a for a in axes])
