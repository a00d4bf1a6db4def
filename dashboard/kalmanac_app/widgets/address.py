"""The browser's address bar, downloads and keyboard. It draws nothing."""

import base64
from collections.abc import Callable
from typing import Any

import param
from panel.custom import JSComponent

from kalmanac_app.files import asset_text


class Address(JSComponent):
    query = param.String()
    presenting = param.Boolean(doc="Whether the arrow keys step through the lesson.")

    beat = param.Boolean(doc="Means nothing; changing it sends a message.")

    _esm = asset_text("address.js")

    def __init__(self, on_key: Callable[[str], None]) -> None:
        super().__init__(width=0, height=0, margin=0)
        self._on_key = on_key

    def nudge(self) -> None:
        self.beat = not self.beat

    def save(self, name: str, content: bytes) -> None:
        self._send_msg({"name": name, "content": base64.b64encode(content).decode()})

    def _handle_msg(self, data: dict[str, Any]) -> None:
        self._on_key(data["action"])
