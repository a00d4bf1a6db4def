"""The dashboard's top bar."""

from collections.abc import Callable, Mapping
from functools import partial

import panel as pn

from kalmanac_app.files import asset_text
from kalmanac_app.widgets.buttons import Linked, button
from kalmanac_app.widgets.scripts import Accessibility
from kalmanac_app.widgets.styles import styled, text

_ACTIONS = {"present": "Present", "export": "Export", "copy": "Copy link", "reset": "Reset"}


class Header:
    """`act` is told the name of the page or action that is pressed."""

    def __init__(self, pages: Mapping[str, str], act: Callable[[str], None]) -> None:
        self._pages = Linked(pn.widgets.RadioButtonGroup(**styled("bar", "pages")), act)
        self._pages.show(options={title: name for name, title in pages.items()})
        self.buttons = {
            name: button(label, partial(act, name), name, "bar")
            for name, label in ({"fold": "Controls", "theme": ""} | _ACTIONS).items()
        }
        fold, theme, *actions = self.buttons.values()
        brand = text("brand", f"{asset_text('logo.svg')}<h1>Kalmanac</h1>", "label")
        self.layout = pn.Row(
            fold,
            brand,
            self._pages.widget,
            *actions,
            theme,
            **styled("header"),
            sizing_mode="stretch_width",
        )
        self.layout.append(Accessibility())

    def show(self, page: str, is_dark: bool, is_presenting: bool) -> None:
        self._pages.show(value=page)
        self.buttons["theme"].label = "Light theme" if is_dark else "Dark theme"
        self.buttons["present"].color = "primary" if is_presenting else "default"
