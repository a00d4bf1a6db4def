"""Text that changes without laying the page out again, as Panel's own HTML pane does."""

from collections.abc import Callable
from typing import Any

import param
from markupsafe import escape
from panel.custom import JSComponent

from kalmanac_app.files import asset_text

Click = Callable[[dict[str, Any]], None]
"""Told {"set": {key: value}} or {"action": name} when a button in the text is pressed."""


class Html(JSComponent):
    """Shows HTML made by `text.html`. Any other string is shown as plain text."""

    markup = param.String()
    kind = param.String(doc="The class that the style sheet knows this text by.")

    _esm = asset_text("html.js")
    _stylesheets = [asset_text("text.css")]  # noqa: RUF012

    def __init__(
        self, kind: str, content: str = "", on_click: Click | None = None, **layout: Any
    ) -> None:
        layout = {"margin": 0, "sizing_mode": "stretch_width"} | layout
        super().__init__(kind=kind, markup=str(escape(content)), **layout)
        self._on_click = on_click

    def show(self, content: str) -> None:
        self.markup = str(escape(content))

    def _handle_msg(self, data: dict[str, Any]) -> None:
        if self._on_click:
            self._on_click(data)
