"""A button that takes files, by click or by drop."""

from collections.abc import Callable
from typing import Any

import panel_material_ui as pmui

from kalmanac_app.uploads import MOST_UPLOAD_BYTES


class Files(dict[str, bytes]):
    """Uploaded contents by name. A message from the browser can never be one of these."""


class FileButton(pmui.FileInput):
    """The browser sends nothing at all for an empty file, which would pass in silence."""

    on_nothing: Callable[[], None]

    def _handle_msg(self, message: Any) -> None:
        if message.get("status") == "finished" and not self._buffer:
            self._send_msg({"status": "error", "error": "The file is empty"})
            self.on_nothing()
        else:
            super()._handle_msg(message)


def file_button(label: str, receive: Callable[[Files], None], *, multiple: bool = False) -> Any:
    # Unlike Panel's own, this one sends a large file in chunks.
    button = FileButton(
        label=label,
        multiple=multiple,
        max_total_file_size=MOST_UPLOAD_BYTES,
        sizing_mode="stretch_width",
        margin=(0, 0, 4, 0),
        sx={"textTransform": "none", "minHeight": 72 if multiple else 0},
        variant="contained" if multiple else "outlined",
        size="large" if multiple else "small",
    )

    def arrived(event: Any) -> None:
        if event.new is not None:
            names, contents = (
                (button.filename, event.new) if multiple else ([button.filename], [event.new])
            )
            # The same file may be sent again once it is corrected, and need not stay in memory.
            button.param.update(value=None, filename=None, mime_type=None)
            receive(Files(zip(names, contents, strict=True)))

    button.on_nothing = lambda: receive(Files())
    button.param.watch(arrived, "value")
    return button
