"""Serving the dashboard."""

import asyncio
import errno
import gc
import logging
import socket
import sys
import threading
import time
import webbrowser
from collections.abc import Sequence

from kalmanac.examples.catalogue import EXAMPLES, load_example
from kalmanac.messages import KalmanacError
from kalmanac.study.data import Study

_FIRST_PORT, _PORTS_TRIED = 5006, 50
_LOOPBACK = "127.0.0.1"


def serve(
    study: Study | None, *, port: int | None, open_browser: bool, hosts: Sequence[str] = ()
) -> None:
    """Serve the examples, and `study` ahead of them, until interrupted.

    Only with `hosts`, the names by which others reach this machine, does it listen beyond loopback.
    """
    interface = "" if hosts else _LOOPBACK
    port = _free_port(interface, port)
    gc.disable()
    import panel as pn
    from bokeh.settings import settings
    from threadpoolctl import threadpool_limits

    from kalmanac_app.shell import App

    # The matrices are small and the visitors many, so BLAS threads only get in each other's way.
    threadpool_limits(1)
    # The event loop waits this long for a busy worker each time it touches a socket.
    sys.setswitchinterval(0.001)
    logging.getLogger("asyncio").addFilter(_is_not_a_closed_tab)
    asyncio.set_event_loop(asyncio.new_event_loop())
    # The check for misused models takes a fifth of the time that a page does.
    settings.perform_document_validation = False
    warm_up = threading.Thread(target=_warm_up, daemon=True)

    def loaded() -> None:
        if warm_up.ident is None:
            warm_up.start()

    def visit() -> None:
        pn.state.onload(loaded)
        App(study, server.io_loop)

    server = pn.serve(
        {"/": visit},
        port=port,
        address=interface or None,
        websocket_origin=[f"{name}:{port}" for name in ("localhost", _LOOPBACK, *hosts)],
        show=False,
        start=False,
        verbose=False,
        location=False,
        # So that a visitor's files and memory go soon after they do
        check_unused_sessions_milliseconds=3000,
        unused_session_lifetime_milliseconds=10_000,
    )
    server.start()
    # What is loaded by now stays for good, and collections need not walk through it.
    gc.freeze()
    gc.enable()
    address = f"http://{hosts[0] if hosts else 'localhost'}:{port}/"
    print(f"Kalmanac is at {address} (Ctrl-C stops it)", file=sys.stderr, flush=True)
    if open_browser:
        server.io_loop.run_in_executor(None, webbrowser.open, address)
    server.io_loop.start()


def _warm_up() -> None:
    """Once the first page is drawn, read the examples, so that no visitor waits for them."""
    time.sleep(1)
    for name in EXAMPLES:
        load_example(name)


def _free_port(interface: str, wanted: int | None) -> int:
    for port in range(_FIRST_PORT, _FIRST_PORT + _PORTS_TRIED) if wanted is None else [wanted]:
        try:
            with socket.create_server((interface, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            reason = "is taken" if error.errno == errno.EADDRINUSE else f"refused: {error.strerror}"
    raise KalmanacError(f"Port {port} {reason}. Choose another with --port.")


def _is_not_a_closed_tab(record: logging.LogRecord) -> bool:
    """A visitor who leaves while a plot is on its way is no error."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "WebSocketClosedError")
