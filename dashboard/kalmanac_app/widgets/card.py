"""A framed part of a page that shows a drawing or a sheet of text, under a title or tabs."""

from dataclasses import dataclass, field, replace

import panel as pn
from markupsafe import Markup

from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.text import html, joined, set_button
from kalmanac_app.widgets.chart import Chart, Gestures, Look
from kalmanac_app.widgets.html import Click, Html
from kalmanac_app.widgets.legend import legend

_FRAME = {
    "background": "var(--card)",
    "border": "1px solid var(--faint)",
    "border-radius": "8px",
    "overflow": "hidden",
    "contain": "strict",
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
    """`share` is the card's part of the row or column it is in."""

    def __init__(self, on_click: Click, share: float = 1) -> None:
        self._chart: Chart | None = None
        self._heading = Html("heading", on_click=on_click)
        self._sheet = Html("sheet", on_click=on_click, sizing_mode="stretch_both")
        self._plot = pn.pane.Bokeh(sizing_mode="stretch_both", margin=(0, 2, 2, 2))
        self.view = pn.Column(
            self._heading,
            sizing_mode="stretch_both",
            margin=4,
            styles=_FRAME | _flexible(share),
        )

    def show(self, content: Content, look: Look) -> None:
        heading, body = content.heading, content.body
        title = heading.markup() if isinstance(heading, Tabs) else html("<h2>{}</h2>", heading)
        top = html('<div class="tabs">{}<span class="tools">{}</span></div>', title, content.tools)
        if isinstance(body, Drawing):
            self._heading.show(top + legend(body))
            if self._chart is None or not self._chart.can_show(body, look, content.gestures):
                self._chart = Chart(body, look, content.gestures)
            self._chart.show(body, content.gestures)
            if self._plot.object is not self._chart.figure:
                self._plot.object = self._chart.figure
        else:
            self._heading.show(top)
            self._sheet.show(body)
        shown = self._plot if isinstance(body, Drawing) else self._sheet
        if self.view[-1] is not shown:
            self.view.objects = [self._heading, shown]


def row(*parts: pn.viewable.Viewable, share: float = 1) -> pn.Row:
    """Side by side, or one above the other on an upright tablet."""
    stacked = "@media (max-width: 1000px) { :host { flex-direction: column !important; } }"
    styles = _flexible(share)
    return pn.Row(
        *parts, sizing_mode="stretch_both", margin=0, styles=styles, stylesheets=[stacked]
    )


def column(*parts: pn.viewable.Viewable, share: float = 1) -> pn.Column:
    return pn.Column(*parts, sizing_mode="stretch_both", margin=0, styles=_flexible(share))


def _flexible(share: float) -> dict[str, str]:
    return {"flex": f"{share} 1 0", "min-width": "0", "min-height": "0", "align-self": "stretch"}
