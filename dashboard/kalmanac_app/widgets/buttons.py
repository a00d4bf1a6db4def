"""Rows of buttons, and groups in which one is chosen."""

import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import panel as pn

from kalmanac_app.pages import jobs
from kalmanac_app.pages.controls import PLAY, Button, Download
from kalmanac_app.pages.page import Page
from kalmanac_app.widgets.panel_workarounds import FileDownload, send_choice_again, without_delay
from kalmanac_app.widgets.styles import arrange, styled

_MAKING = "Making the file…"


class Linked:
    """A widget that tells `on_change` what its user chooses, and not what it is given to show."""

    def __init__(self, widget: pn.widgets.Widget, on_change: Callable[[Any], None]) -> None:
        self.widget, self._is_showing = without_delay(widget), False
        self._on_change = on_change
        widget.param.watch(self._changed, "value")

    def _changed(self, event: Any) -> None:
        if not self._is_showing:
            self._on_change(event.new)
            send_choice_again(self.widget)

    def show(self, **values: Any) -> None:
        self._is_showing = True
        try:
            changed = []
            for name, value in values.items():
                if getattr(self.widget, name) != value:
                    setattr(self.widget, name, value)
                    changed.append(name)
            # The browser knows a choice by its place, which Panel does not send with new options.
            if "options" in changed and "value" not in changed:
                self.widget.param.trigger("value")
        finally:
            self._is_showing = False


def by_name(names: Iterable[tuple[Any, str]]) -> dict[str, Any]:
    """A widget's options. Names that are the same are told apart by zero-width spaces."""
    options: dict[str, Any] = {}
    for value, name in names:
        while name in options:
            name += "\u200b"
        options[name] = value
    return options


def one_of(on_change: Callable[[Any], None], classes: str, name: str = "") -> Linked:
    group = pn.widgets.RadioButtonGroup(tags=[name], **styled("buttons", classes))
    return Linked(group, on_change)


def button(
    label: str, on_click: Callable[[], None], classes: str = "", sheet: str = "buttons"
) -> pn.widgets.Button:
    return pn.widgets.Button(label=label, on_click=lambda _: on_click(), **styled(sheet, classes))


class ButtonRow:
    """Its widgets are kept as they change, so that the focus and unfinished downloads are too."""

    def __init__(self, page: Page[Any, Any], classes: str = "") -> None:
        self.layout = pn.Row(**styled("row", f"row {classes}"))
        self._page, self._classes = page, classes
        self._widgets: dict[int | str, pn.widgets.Widget] = {}
        self._actions: dict[int, str | Mapping[str, Any]] = {}

    def show(self, buttons: Sequence[Button | Download]) -> pn.Row:
        arrange(self.layout, [self._widget(place, one) for place, one in enumerate(buttons)])
        return self.layout

    def _widget(self, place: int, one: Button | Download) -> pn.widgets.Widget:
        if isinstance(one, Download):
            if one.file_name not in self._widgets:
                self._widgets[one.file_name] = FileDownload(
                    callback=partial(self._file, one.file_name),
                    filename=one.file_name,
                    label=one.label,
                    **styled("buttons", self._classes),
                )
            return self._widgets[one.file_name]
        self._actions[place] = one.action
        if place not in self._widgets:
            press = partial(self._pressed, place)
            self._widgets[place] = button(one.label, press, self._classes)
        widget = self._widgets[place]
        colour = "primary" if one.is_lit else "default"
        label = "Pause" if one.label == PLAY and self._page.is_playing else one.label
        if (widget.label, widget.color, widget.disabled) != (label, colour, not one.action):
            widget.param.update(label=label, color=colour, disabled=not one.action)
        return widget

    def _pressed(self, place: int) -> None:
        self._page.act(self._actions[place])

    async def _file(self, name: str) -> io.BytesIO | None:
        widget = self._widgets[name]
        if widget.label == _MAKING:
            return None
        # A report takes some seconds, and Panel's spinner is too faint on so small a button.
        label, widget.label = widget.label, _MAKING
        try:
            return io.BytesIO(await self._page.export(name))
        except Exception as error:
            self._page.show_error(jobs.explained(error))
            return None
        finally:
            widget.label = label
