"""A whole page as Panel objects: its controls, headline, notices, cards and exports."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import panel as pn
from bokeh.document import Document

from kalmanac.study.html_text import html
from kalmanac_app.pages.advice import by_controls
from kalmanac_app.pages.controls import Button, Download, Remark
from kalmanac_app.pages.exports import REPORT, TITLE
from kalmanac_app.pages.frame import Tabs
from kalmanac_app.pages.page import STOPPED, Page
from kalmanac_app.text import paragraphs, unbroken
from kalmanac_app.widgets.buttons import ButtonRow, button
from kalmanac_app.widgets.card import Card
from kalmanac_app.widgets.chart import Appearance
from kalmanac_app.widgets.inputs import TextInput
from kalmanac_app.widgets.panel_workarounds import send_together
from kalmanac_app.widgets.scripts import Accessibility, NoEcho, Refit
from kalmanac_app.widgets.sidebar import Asked, Sidebar
from kalmanac_app.widgets.styles import arrange, box, colours, styled, text

_PRESENTATION_ZOOM = 1.25
_CARDS = 3


class PageView:
    """`top` stands above the controls. Without a dashboard's header, so do Export and Reset.

    Whoever shows `layout` sets `document`, under whose lock alone Bokeh's figures can change.
    Plots are drawn at `zoom` until the browser tells the one that suits its size.
    """

    def __init__(
        self, page: Page[Any, Any], top: Sequence[pn.viewable.Viewable] = (), zoom: float = 1.0
    ) -> None:
        self._page, self._is_due = page, False
        self.is_exporting = self.is_toggled = False
        self.document: Document | None = None
        if page.host is None:
            own = button("Export", self.toggle_exports), button("Reset", lambda: page.act("reset"))
            top = [pn.Row(*own, **styled("row", "row own"))]
        about = [text("about", html("{}", page.about), "label")] if page.about else []
        self._onward = ButtonRow(page, "small onward")
        onward = [self._onward.show(page.onward)] if page.onward and page.host else []
        self._sidebar = Sidebar(page, [*top, *about, *onward])
        self._headline, self._notices = text("headline", sheet="headline"), text("notices")
        self._follow_up, self._asked = ButtonRow(page, "follow-up"), Asked(page)
        self._cards = [Card(page, can_enlarge=place > 0) for place in range(_CARDS)]
        self._headings: list[str | Tabs] = []
        self._busy = text("progress", sheet="label")
        self._status = box(
            "row", "status", self._busy, button("Cancel", lambda: page.act("cancel"))
        )
        self._exports = box("row", "exports takes-focus")
        self._groups: dict[str, tuple[pn.pane.HTML, ButtonRow, pn.pane.HTML]] = {}
        self._close = button("Close", self.toggle_exports, "close")
        above = box("row", "top", self._headline, self._follow_up.layout, self._asked.layout)
        self._main = box("main", "main", above, self._notices)
        self._main.extend(card.layout for card in self._cards)
        self._frame = box("frame", "frame", self._sidebar.layout, self._main, Accessibility())
        self.fit = Refit(zoom=zoom)
        self.fit.param.watch(lambda _: self.refresh(), "zoom")
        self._frame.extend(
            [self._status, self._exports, self.fit, *([] if page.host else [NoEcho()])]
        )
        self.layout = pn.Column(self._frame, sizing_mode="stretch_both", **styled("page"))
        self.layout.min_height = 0 if page.host else 680
        self.close = page.add_viewer(self.refresh)
        self._show()

    @cached_property
    def _title(self) -> TextInput:
        return TextInput(self._page, TITLE)

    @property
    def enlarged(self) -> Card | None:
        return next((card for card in self._cards if card.is_enlarged), None)

    def toggle_exports(self) -> None:
        self.is_exporting = not self.is_exporting
        self.refresh()

    def dim(self) -> None:
        """Until the next refresh, as another page is on its way."""
        self._main.styles = {"--dim": "0.55"}

    def refresh(self) -> None:
        document = self.document
        if document is None or document.session_context is None:
            self._show()
            pn.io.push_notebook(*(plot for card in self._cards for plot in card.plots))
        elif not self._is_due:
            self._is_due = True
            send_together(document, self._show)

    def _show(self) -> None:
        self._is_due, page = False, self._page
        frame, is_dark = page.frame, page.theme == "dark"
        self.layout.styles = colours(is_dark)
        switches = {
            "alone": page.host is None,
            "presenting": page.present,
            "toggled": self.is_toggled,
        }
        self._frame.css_classes = ["frame", page.kind, *(k for k, on in switches.items() if on)]
        nothing = (
            "There is nothing to show yet. Change a setting, or Reset."
            if page.error
            else "Loading…"
        )
        self._headline.object = str(
            html(
                '<span data-settled="{}">{}</span>',
                str(page.is_drawn and not page.progress).lower(),
                unbroken(frame.headline) if frame else nothing,
            )
        )
        notices = [*page.link_notices, *(page.answer.notices if page.answer else ())]
        problem = by_controls(page.error)
        error = html('<p class="error" role="alert">{}</p>', problem) if problem else ""
        self._notices.object = str(paragraphs(notices, "notice") + error)
        follow_up = (
            Button("Go on", "resume") if page.error == STOPPED else frame and frame.follow_up
        )
        self._follow_up.show([follow_up] if follow_up else [])
        if frame:
            look = Appearance(
                is_dark,
                self.fit.zoom * (_PRESENTATION_ZOOM if page.present else 1),
                20 if page.present else 36,
            )
            self._shrink_for_news([content.heading for content in frame.cards.values()])
            for card, content in zip(self._cards, frame.cards.values(), strict=True):
                card.show(content, look)
        for card in self._cards:
            is_seen = frame and self.enlarged in (None, card)
            card.layout.styles = {
                "visibility": "inherit" if is_seen else "hidden",
                # Panel's text stays visible inside what is hidden.
                "clip-path": "" if is_seen else "inset(50%)",
                "position": "absolute" if card.is_enlarged else "",
                "grid-area": "3 / 1 / -1 / -1" if card.is_enlarged else "",
            }
        share = html('value="{:.2f}"', page.fraction) if page.fraction >= 0 else ""
        self._busy.object = page.is_slow * str(
            html("{}… <progress {}></progress>", page.progress, share)
        )
        if self.is_exporting:
            self._show_exports()
        self._exports.visible = self.is_exporting
        # These two are styles because a class, or `visible`, has the whole page laid out again.
        self._status.styles = {"visibility": "visible" if page.is_slow else "hidden"}
        # While a slow answer is awaited, what is on show belongs to the settings before.
        self._main.styles = {"--dim": "0.55" if page.is_slow and not page.is_drawn else "1"}
        self._sidebar.show()
        self._asked.show(page.present and page.host is not None and not self.is_toggled)

    def _shrink_for_news(self, headings: list[str | Tabs]) -> None:
        """An enlarged card must not hide the next step, or a tab that a button has opened."""
        before, self._headings = self._headings, headings
        if (enlarged := self.enlarged) is None:
            return
        for card, old, new in zip(self._cards, before, headings, strict=True):
            if isinstance(old, Tabs) and isinstance(new, Tabs):
                is_news = card is not enlarged and old.chosen != new.chosen
            else:
                is_news = old != new
            enlarged.is_enlarged &= not is_news

    def _show_exports(self) -> None:
        objects, downloads = [], self._page.exports()
        for group in dict.fromkeys(download.group for download in downloads):
            if group not in self._groups:
                title = text("title", html("<h2>{}</h2>", group), "label")
                self._groups[group] = title, ButtonRow(self._page), text("help", sheet="label")
            title, row, note = self._groups[group]
            own = [one for one in downloads if one.group == group]
            files = [one for one in own if isinstance(one, Download)]
            note.object = str(
                html("{}", " ".join(one.words for one in own if isinstance(one, Remark)))
            )
            named = self._title.show(TITLE) if group == REPORT else []
            objects += [
                title,
                *named,
                *[row.show(files)] * bool(files),
                *[note] * bool(note.object),
            ]
        arrange(self._exports, [*objects, self._close])
