"""A framed part of a page that shows a drawing or a sheet of text, under a title or tabs."""

import asyncio
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import panel as pn
from markupsafe import Markup

from kalmanac.study.html_text import html
from kalmanac_app.pages.frame import Buttons, Content, Gestures, Tabs
from kalmanac_app.pages.page import Page
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.widgets.buttons import ButtonRow, Linked, button, one_of
from kalmanac_app.widgets.chart import Appearance, Chart
from kalmanac_app.widgets.legend import legend
from kalmanac_app.widgets.scripts import Crosshair
from kalmanac_app.widgets.styles import arrange, box, styled, text

_REFIT_SECONDS = 0.08


class Card:
    """If it `can_enlarge`, a button under its drawing has it fill the place of all the cards."""

    def __init__(self, page: Page[Any, Any], can_enlarge: bool) -> None:
        self.is_enlarged = False
        self._resize = [button("Enlarge", self.toggle_size, "small resize")] if can_enlarge else []
        self.layout = box("card", "card")
        self._page, self._key = page, ""
        self._chart: Chart | None = None
        self._longest_legend, self._is_refit_due = Markup(), False
        self._parts: dict[tuple[int, str], Any] = {}
        self._heading, self._body = box("heading", "heading"), box("body", "body")
        self._title, self._legend = text("title", sheet="label"), text("legend", sheet="legend")
        self._tools = ButtonRow(page, "tools")

    @cached_property
    def _tabs(self) -> Linked:
        return one_of(lambda value: self._page.act({self._key: value}), "tabs")

    @cached_property
    def _crosshair(self) -> Crosshair:
        crosshair = Crosshair(**styled("crosshair", "crosshair"))
        crosshair.on_msg(lambda event: self._on_keys(**event.data))
        return crosshair

    def toggle_size(self) -> None:
        self.is_enlarged = not self.is_enlarged
        self._page.announce()

    def show(self, content: Content, look: Appearance) -> None:
        heading, body = content.heading, content.body
        for one in self._resize:
            one.label = "Shrink" if self.is_enlarged else "Enlarge"
        if isinstance(heading, Tabs):
            options, title = {name: key for key, name in heading.names.items()}, self._tabs.widget
            # A count in a tab's name would otherwise come and go with each quick answer.
            if self._page.progress and title.values == list(heading.names):
                options = title.options
            # Until the answer for a new tab is drawn, the one that was pressed stays so.
            is_pressed = heading.key == self._key and not self._page.is_drawn
            self._tabs.show(options=options, value=title.value if is_pressed else heading.chosen)
            self._key = heading.key
        else:
            self._title.object, title = str(html("<h2>{}</h2>", heading)), self._title
        tools = [self._tools.show(content.tools)] if content.tools else []
        arrange(self._heading, [title, *tools])
        if isinstance(body, Drawing):
            arrange(self._body, self._picture(body, content.gestures, look))
            for one in self._resize:
                # Slanted names reach into the corner between the axes, and leave the other free.
                one.styles = {"left": "auto", "right": "4px"} if body.x.is_crowded else {}
            self._body.css_classes = ["body", "picture"]
            arrange(self.layout, [self._heading, self._legend, self._body, *self._resize])
        else:
            arrange(self._body, self._sheet([body] if isinstance(body, Markup) else body))
            self._body.css_classes = ["body", "sheet"]
            arrange(self.layout, [self._heading, self._body, *self._resize * self.is_enlarged])

    @property
    def plots(self) -> list[pn.pane.Bokeh]:
        return [part for part in self._body if isinstance(part, pn.pane.Bokeh)]

    def _picture(self, drawing: Drawing, gestures: Gestures, look: Appearance) -> list[Any]:
        # A figure that has left the page is built anew, as the browser has forgotten it.
        if not (self._chart and self.plots and self._chart.can_show(drawing, look, gestures)):
            self._chart, self._longest_legend = (
                Chart(drawing, look, gestures, self._heard),
                Markup(),
            )
            self._plot = pn.pane.Bokeh(self._chart.figure, margin=0)
        self._gestures = gestures
        self._chart.show(drawing, gestures)
        # A legend that came and went on a second line would make its plot jump, so room is kept.
        entries = legend(drawing, self._chart.has_moved_numbers)
        self._longest_legend = max(self._longest_legend, entries, key=lambda m: len(m.striptags()))
        self._legend.object = str(html("<p>{}</p><p>{}</p>", entries, self._longest_legend))
        if gestures.tap is None:
            return [self._plot]
        self._crosshair.param.update(plot_name=drawing.description, tool=gestures.tool)
        return [self._crosshair, self._plot]

    def _sheet(self, parts: Sequence[Markup | Buttons]) -> list[Any]:
        objects = []
        for place, part in enumerate(parts):
            style = part.style if isinstance(part, Buttons) else "text"
            if (key := (place, style)) not in self._parts:
                self._parts[key] = text("text") if style == "text" else ButtonRow(self._page, style)
            if isinstance(part, Buttons):
                objects.append(self._parts[key].show(part.buttons))
            else:
                self._parts[key].object = str(part)
                objects.append(self._parts[key])
        return objects

    async def _refit(self) -> None:
        """A zoom or a drag tells of many changes, which are answered together."""
        if not self._is_refit_due:
            self._is_refit_due = True
            await asyncio.sleep(_REFIT_SECONDS)
            self._is_refit_due = False
            self._page.announce()

    def _on_keys(self, gesture: str, at: list[list[float]]) -> None:
        self._heard(gesture, *(at[0] if gesture == "tap" else [np.array(at, dtype=float)]))

    def _heard(self, gesture: str, *where: Any) -> None:
        async def act() -> None:
            if gesture == "moved":
                await self._refit()
            elif handler := getattr(self._gestures, gesture):
                self._page.act(partial(handler, *where))

        # Bokeh may call from another thread, and an async callback runs on the event loop.
        pn.state.execute(act)
