"""Each loss that widgets/panel_workarounds.py works round, reduced to Panel alone."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import panel as pn
import pytest
from bokeh.document import Document
from bokeh.models import Div
from panel.io import document as panel_document
from panel.io.state import set_curdoc

from kalmanac_app.widgets import panel_workarounds

pytestmark = pytest.mark.skipif(
    not pn.__version__.startswith("1.9."), reason="later Panels have neither fault"
)


class Socket:
    """A kind of socket that Panel is taught below."""


@pytest.mark.parametrize(
    ("is_mended", "expected"), [(False, ["first"]), (True, ["first", "second"])]
)
def test_a_message_queued_while_another_is_written_is_sent(monkeypatch, is_mended, expected):
    written, document = [], Document()

    class Connection:
        _socket = Socket()
        protocol = SimpleNamespace(create=lambda kind, events: events[0])

    async def write(message):
        written.append(message)
        if message == "first":
            panel_document.schedule_write_events(document, [connection], ["second"])

    async def send():
        panel_document.schedule_write_events(document, [connection], ["first"])
        await asyncio.sleep(0.1)

    connection = Connection()
    monkeypatch.setitem(panel_document.extra_socket_handlers, Socket, lambda _, msg: [write(msg)])
    if not is_mended:
        monkeypatch.setattr(panel_document, "_dispatch_msgs", panel_workarounds.panel_dispatch)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(asyncio.run, send()).result()
    assert written == expected


@pytest.mark.parametrize("is_mended", [False, True])
def test_a_change_made_while_the_browser_draws_its_first_document_is_sent(is_mended):
    document, sent, ticks = Document(), [], []
    document.add_root(text := Div())
    session = SimpleNamespace(connection_count=1, _subscribed_connections=[])
    context = SimpleNamespace(session=session)
    document._session_context = lambda: context
    document.add_next_tick_callback = ticks.append
    document.on_change(sent.append)

    def change():
        # As each of Panel's layouts does
        with pn.io.hold(document):
            text.text = "new"

    def run():
        with set_curdoc(document):
            pn.state._thread_id = pn.state._current_thread
            panel_workarounds.send_together(document, change) if is_mended else change()
            for is_loaded in (False, True):
                if is_loaded:
                    pn.state._on_load(document)
                while ticks:
                    with pytest.raises(StopIteration):
                        ticks.pop()().send(None)

    written = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panel_document, "write_events", lambda _, __, events: written.extend(events))
        run()
    assert text.text == "new"
    assert [event.new for event in sent + written] == ["new"] * is_mended
