"""Where Panel does not do what the pages need."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

import panel as pn
from bokeh.document import Document
from panel.io import document as panel_document
from panel.io import location as panel_location
from panel.io.state import set_curdoc

Widget = TypeVar("Widget", bound=pn.widgets.Widget)


def send_together(document: Document, update: Callable[[], None]) -> None:
    """Make `update`'s changes to a served document soon, and send them as one message.

    Panel 1.9 drops what is held after the browser has fetched the document and before it has drawn
    it, so changes in that gap wait until it has.
    """

    async def locked() -> None:
        with set_curdoc(document):
            if pn.state.loaded or not document.session_context.session.connection_count:
                with pn.io.hold(document) if pn.state.loaded else nullcontext():
                    update()
            else:
                pn.state.onload(lambda: document.add_next_tick_callback(locked))

    document.add_next_tick_callback(locked)


def serve_own_style_sheets(document: Document) -> None:
    """With several processes, one may make the document that another made the page for.

    Panel then does not know its own address, and would fetch its style sheets from the internet.
    """
    document.template_variables.setdefault("dist_url", "static/extensions/panel/")


def without_delay(widget: Widget) -> Widget:
    """Panel waits 50 ms before it hears a widget, which is half of a repaint.

    The wait thins out a drag, which `SliderInput` does without delaying a single move.
    """
    widget._debounce = 0
    # Nothing here shows Panel's busy indicator, whose upkeep is slow.
    widget._busy__ignore = ["value", "value_throttled", "active"]
    return widget


def send_choice_again(widget: pn.widgets.Widget) -> None:
    """Bokeh leaves a browser with the server's value if that crosses its user's on the way.

    Sliders and lists are left as they are, as an echo could undo their user's next step.
    """
    if not isinstance(widget, pn.widgets.Select | pn.widgets.RadioButtonGroup):
        return
    name = "value" if isinstance(widget, pn.widgets.Select) else "active"
    for model, _ in widget._models.values():
        if (document := model.document) is not None and document.session_context is not None:
            send_together(document, partial(_send_property, model, name))
        else:
            # A notebook sends what has changed when the callback ends.
            _send_property(model, name)


def _send_property(model: Any, name: str) -> None:
    if model.document is not None:
        model.trigger(name, getattr(model, name), getattr(model, name))


class FileDownload(pn.widgets.FileDownload):
    """Its callback may give None, having shown why there is no file."""

    def _sync_data(self, fileobj: Any) -> None:
        if fileobj is not None:
            super()._sync_data(fileobj)


panel_dispatch = getattr(panel_document, "_dispatch_msgs", None)


async def _dispatch_all(document: Document) -> None:
    """Panel 1.9 strands a message that is queued while an earlier one is being written.

    The earlier write, as it ends, clears the mark by which the later one knows that it is due.
    """
    assert panel_dispatch is not None
    if panel_document._WRITE_MSGS.get(document):
        panel_document._WRITE_BLOCK[document] = True
    await panel_dispatch(document)


panel_location_params = getattr(panel_location, "_get_location_params", None)


def _location_params(protocol: str | None, host: str | None, uri: str | None) -> Any:
    """Panel 1.9 fails on an address with a second question mark, such as a mail program adds."""
    assert panel_location_params is not None
    path, mark, query = (uri or "").partition("?")
    return panel_location_params(protocol, host, path + mark + query.replace("?", "%3F"))


if panel_location_params is not None:
    panel_location._get_location_params = _location_params
if hasattr(panel_document, "_WRITE_MSGS"):
    panel_document._dispatch_msgs = _dispatch_all
