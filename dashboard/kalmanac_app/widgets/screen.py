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
from tornado.ioloop import IOLoop

from kalmanac_app.files import ASSETS, asset_text
from kalmanac_app.session import Call, Session
from kalmanac_app.theme import style_sheet

CARDS = 3
_FRAME = jinja2.Template(asset_text("app.html"))
_FRAME.globals.update(styles=style_sheet(), logo=asset_text("logo.svg"))
_LONGEST_HOLD_SECONDS, _NUDGE_SECONDS = 0.25, 0.4


class Bridge(JSComponent):
    first = param.Dict(doc="What the browser shows before any message reaches it.")

    _esm = "\n".join(
        asset_text(f"scripts/{path.name}") for path in sorted((ASSETS / "scripts").glob("*.js"))
    )

    def send(self, message: dict[str, Any]) -> None:
        self._send_msg(message)


class Screen:
    """Gathers changes, and sends them in the same message as any new data for the plots.

    `on_message` is told what the visitor does, in the forms that assets/scripts sends. While
    `is_waiting` for an answer, changes stay back a moment so that the browser paints only once.
    """

    def __init__(self, loop: IOLoop, on_message: Callable[[dict[str, Any]], None]) -> None:
        self.session = Session(loop, after_each=lambda: None if self.is_waiting else self._send())
        self.plots = [pn.pane.Bokeh(sizing_mode="stretch_both", margin=0) for _ in range(CARDS)]
        self.is_waiting, self.heard = False, 0
        self._sent: dict[str, Any] = {}
        self._unsent: dict[str, Any] = {}
        self._cancel_timer: Call = lambda: None
        self._bridge = Bridge()

        def acknowledge(message: dict[str, Any]) -> None:
            self.heard = message["turn"]
            self._send_in(_LONGEST_HOLD_SECONDS, self._send)
            self.set(heard=self.heard)
            on_message(message)

        self._bridge.on_msg(lambda event: self.session.schedule(lambda: acknowledge(event.data)))

    def set(self, **values: Any) -> None:
        """Values that assets/scripts/screen.js follows. A function is called only when sending."""
        if not self._unsent:
            self._send_in(_LONGEST_HOLD_SECONDS, self._send)
        self._unsent |= values

    def fill(self, part: str, content: str | Callable[[], str]) -> None:
        """Shows HTML made by `text.html`. Any other string is shown as plain text."""
        self.set(**{f"#{part}": lambda: str(escape(content() if callable(content) else content))})

    def send_download(self, name: str, content: bytes) -> None:
        self._bridge.send({"file": {"name": name, "content": base64.b64encode(content).decode()}})

    def open(self) -> None:
        """Make the visitor's page, with all that has been set so far."""
        self._bridge.first = first = self._changes()
        plots = {f"plot{card}": plot for card, plot in enumerate(self.plots)}
        frame = pn.Template(_FRAME, items=plots | {"screen": self._bridge})
        frame.add_variable("theme", first.get("theme"))
        # Or Bokeh would walk through every model again for each plot that is added
        with (document := pn.state.curdoc).models.freeze():
            frame.server_doc(document, title="Kalmanac", location=False)

    def _changes(self) -> dict[str, Any]:
        unsent, self._unsent = self._unsent, {}
        values = {key: value() if callable(value) else value for key, value in unsent.items()}
        changes = {key: value for key, value in values.items() if value != self._sent.get(key)}
        self._sent |= changes
        return changes

    def _send(self) -> None:
        # The browser speaks first, as a message that came before its script was ready is lost.
        if self._unsent and self.heard:
            self.is_waiting = False
            self._bridge.send(self._changes())
            # On a busy server Panel can leave a message queued until the next one.
            self._send_in(_NUDGE_SECONDS, lambda: self._bridge.send({}))

    def _send_in(self, seconds: float, send: Call) -> None:
        self._cancel_timer()
        if self.heard:
            self._cancel_timer = self.session.after(seconds, send)
