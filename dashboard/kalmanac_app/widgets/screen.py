"""What one visitor's browser shows: a fixed frame whose parts take HTML, and three plots.

The controls are the browser's own. Widgets that are each a model take longer to load and to lay
out than the plots do.
"""

import base64
from collections.abc import Callable
from typing import Any

import jinja2
import panel as pn
import param
from markupsafe import escape
from panel.custom import JSComponent

from kalmanac_app.files import ASSETS, asset_text
from kalmanac_app.theme import style_sheet

CARDS = 3
_PARTS = [
    *("nav", "about", "sidebar", "headline", "notices", "status", "exports"),
    *(f"{part}{card}" for card in range(CARDS) for part in ("heading", "body")),
]
_FRAME = jinja2.Template(asset_text("app.html"))
_FRAME.globals.update(styles=style_sheet(), logo=asset_text("logo.svg"))
_Parts = type("Parts", (param.Parameterized,), {part: param.String() for part in _PARTS})


class Screen(JSComponent, _Parts):  # type: ignore[misc, valid-type]
    """`on_message` is told what the visitor does, in the forms that assets/scripts sends."""

    parts = param.List(_PARTS)
    page = param.String()
    query = param.String(doc="The address bar.")
    theme = param.String(doc="Empty until the link, the visitor or their system has chosen one.")
    presenting = param.Boolean()
    heard = param.Integer(doc="The number of the browser's last message.")
    drawn = param.Integer(doc="The number of the last message whose answer is on show.")
    beat = param.Boolean(doc="Means nothing; changing it sends a message.")

    _esm = "\n".join(
        asset_text(f"scripts/{path.name}") for path in sorted((ASSETS / "scripts").iterdir())
    )

    def __init__(self, on_message: Callable[[dict[str, Any]], None], **values: Any) -> None:
        super().__init__(**values)
        self._on_message = on_message
        self.plots = [pn.pane.Bokeh(sizing_mode="stretch_both", margin=0) for _ in range(CARDS)]

    def frame(self) -> pn.Template:
        plots = {f"plot{card}": plot for card, plot in enumerate(self.plots)}
        frame = pn.Template(_FRAME, items=plots | {"screen": self})
        frame.add_variable("theme", self.theme)
        return frame

    def fill(self, part: str, content: str) -> None:
        """Shows HTML made by `text.html`. Any other string is shown as plain text."""
        if getattr(self, part) != (markup := str(escape(content))):
            setattr(self, part, markup)

    def nudge(self) -> None:
        self.beat = not self.beat

    def hand_over(self, name: str, content: bytes) -> None:
        self._send_msg({"name": name, "content": base64.b64encode(content).decode()})

    def _handle_msg(self, data: dict[str, Any]) -> None:
        self._on_message(data)
