"""Getting calls from any thread onto one visitor's event loop."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import panel as pn
from panel.io.state import set_curdoc
from tornado.ioloop import IOLoop

Call = Callable[[], None]


class Session:
    """Panel drops changes made while the browser is loading, so calls wait until it has.

    `loop` is the server's. From Bokeh 3.10, a page is built on another thread, which has none.
    """

    def __init__(self, loop: IOLoop, after_each: Call) -> None:
        self._after_each = after_each
        self._document, self._loop = pn.state.curdoc, loop
        self._early: queue.SimpleQueue[Call] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._is_loaded = self._has_ended = False
        pn.state.onload(self._loaded)

    @property
    def address(self) -> str:
        return self._document.session_context.request.uri

    def schedule(self, call: Call) -> None:
        """Run `call` soon, and send all that it changes as one message."""
        with self._lock:
            if self._has_ended:
                return
            if not self._is_loaded:
                self._early.put(call)
            else:
                # Not straight to the document: a callback added to it from another thread is
                # lost if Panel is sending its held changes at that moment.
                self._loop.add_callback(self._add, call)

    def after(self, seconds: float, call: Call) -> Call:
        """Schedule `call` later, unless what this returns is called first."""
        cancelled = threading.Event()

        def due() -> None:
            if not cancelled.is_set():
                self.schedule(call)

        self._loop.add_callback(self._loop.call_later, seconds, due)
        return cancelled.set

    def run_until(self, is_ready: Callable[[], bool], seconds: float) -> None:
        """Run calls now, so that a quick first answer is part of the page that is sent."""
        deadline = time.monotonic() + seconds
        with suppress(queue.Empty):
            while not is_ready():
                self._early.get(timeout=max(0, deadline - time.monotonic()))()

    def end(self) -> None:
        with self._lock:
            self._has_ended = True

    def _loaded(self) -> None:
        with self._lock:
            self._is_loaded = True
            while not self._early.empty():
                self._loop.add_callback(self._add, self._early.get())

    def _add(self, call: Call) -> None:
        if not self._has_ended:
            self._document.add_next_tick_callback(partial(self._held, call))

    async def _held(self, call: Call) -> None:
        # A coroutine stays on the event loop, where alone Panel sends held changes together.
        with set_curdoc(self._document), pn.io.hold(self._document):
            call()
            self._after_each()
