"""A framed part of a page that shows a drawing or a sheet of text, under a title or tabs."""

from dataclasses import dataclass, field, replace

import numpy as np
from markupsafe import Markup

from kalmanac.study.html_text import html, joined
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.text import set_button
from kalmanac_app.widgets.chart import Appearance, Chart, Gestures
from kalmanac_app.widgets.legend import legend
from kalmanac_app.widgets.screen import Screen

_KEYS = "Arrows move the cross (with Shift, finely). Enter clicks."
_DRAWING_KEYS = {
    "box": " Space begins a box, and Enter ends it.",
    "lasso": " Space sets a corner, and Enter the last.",
}


@dataclass(frozen=True)
class Tabs:
    """Buttons that set the state's `key` to one of `names`' keys."""

    key: str
    chosen: str
    names: dict[str, str] = field(default_factory=dict)

    def markup(self) -> Markup:
        return joined(
            set_button(name, {self.key: value}, chosen=value == self.chosen)
            for value, name in self.names.items()
        )


@dataclass(frozen=True)
class Content:
    heading: str | Tabs
    body: Drawing | Markup
    gestures: Gestures = field(default_factory=Gestures)
    tools: Markup = field(default_factory=Markup)

    def with_tool(self, button: Markup) -> "Content":
        return replace(self, tools=self.tools + button)


class Card:
    """The screen's card of this `number`."""

    def __init__(self, screen: Screen, number: int) -> None:
        self._screen, self._number = screen, number
        self._chart: Chart | None = None
        self._fill(Markup(), html('<div class="sheet"></div>'))
        screen.plots[number].object = None

    def show(self, content: Content, look: Appearance) -> None:
        heading, body = content.heading, content.body
        title = heading.markup() if isinstance(heading, Tabs) else html("<h2>{}</h2>", heading)
        top = html('<div class="tabs">{}<span class="tools">{}</span></div>', title, content.tools)
        if not isinstance(body, Drawing):
            self._fill(top, html('<div class="sheet">{}</div>', body))
            return
        if self._chart is None or not self._chart.can_show(body, look, content.gestures):
            self._chart = Chart(body, look, content.gestures)
        self._chart.show(body, content.gestures)
        if (plot := self._screen.plots[self._number]).object is not self._chart.figure:
            plot.object = self._chart.figure
        self._fill(top + legend(body), self._cover(body, content.gestures, self._chart.figure.id))

    def on_message(self, gesture: str, points: list[list[float]]) -> None:
        """A click, or the corners of an outline, from the keyboard's crosshair."""
        if self._chart and gesture == "tap":
            self._chart.emit("tap", *points[0])
        elif self._chart:
            self._chart.emit("outline", np.array(points, dtype=float))

    def _cover(self, drawing: Drawing, gestures: Gestures, figure: str) -> Markup:
        """What screen readers and the keyboard meet in place of the canvas."""
        name = " against ".join(filter(None, [drawing.y.label, drawing.x.label])) or drawing.name
        if gestures.tap is None:
            return html(
                '<div class="picture" role="img" aria-label="{}" data-figure="{}"></div>',
                name,
                figure,
            )
        return html(
            '<div class="pad" tabindex="0" role="application" aria-label="{0}. {1}" '
            'data-card="{2}" data-figure="{3}" data-tool="{4}"><svg><path/><path/></svg>'
            "<p>{1}</p></div>",
            name,
            _KEYS + _DRAWING_KEYS.get(gestures.tool, ""),
            self._number,
            figure,
            gestures.tool,
        )

    def _fill(self, heading: Markup, body: Markup) -> None:
        self._screen.fill(f"heading{self._number}", heading)
        self._screen.fill(f"body{self._number}", body)
