"""Panel's FileDropper, with its files written to disk as they arrive and handed over together."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import panel as pn
import param
from panel.custom import Child, JSComponent

from kalmanac.messages import KalmanacError
from kalmanac_app.files import asset_text
from kalmanac_app.pages.controls import Upload
from kalmanac_app.visits.uploads import MOST_UPLOAD_BYTES, Arrival
from kalmanac_app.widgets.styles import styled

_PIECE_BYTES = 3_000_000


class _Dropper(pn.widgets.FileDropper):
    """Panel's own would hold every file in memory, where no cap applies."""

    def __init__(self, arrival: Arrival, **params: Any) -> None:
        super().__init__(**params)
        self._arrival = arrival

    def _process_event(self, event: Any) -> None:
        if event.event_name == "upload_event":
            self._arrival.add(event.data["name"], event.data["data"], event.data["chunk"] == 1)


class Dropzone(JSComponent):
    """FileDropper does not say when a set of files is complete, and has no way to pick a folder."""

    dropper = Child()
    prompt = param.String(doc="What the empty zone says.")
    folder_prompt = param.String(doc="The label of a button that picks a folder, if there is one.")
    most_bytes = param.Integer(default=MOST_UPLOAD_BYTES, doc="The largest set that may be sent.")

    _esm = asset_text("scripts/dropzone.js")


def dropzone(
    control: Upload,
    arrival: Arrival,
    on_files: Callable[[Path, list[Path]], None],
    on_error: Callable[[str], None],
) -> Dropzone:
    """`on_files` is given each complete set, and the new folder that it is in."""

    def heard(event: Any) -> None:
        try:
            if event.data == "begin":
                arrival.begin()
            else:
                on_files(*arrival.finish(event.data["names"], event.data["problem"]))
        except KalmanacError as error:
            on_error(str(error))

    dropper = _Dropper(
        arrival,
        multiple=True,
        previews=[],
        chunk_size=_PIECE_BYTES,
        width=None,
        sizing_mode="stretch_width",
        **styled("dropzone", "large" * bool(control.folder_label)),
    )
    zone = Dropzone(
        dropper=dropper,
        prompt=control.label,
        folder_prompt=control.folder_label,
        sizing_mode="stretch_width",
        **styled("dropzone", "field"),
    )
    zone.on_msg(heard)
    return zone
