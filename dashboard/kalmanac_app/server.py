"""Serving the dashboard."""

import asyncio
import errno
import gc
import logging
import re
import socket
import sys
import threading
import time
import warnings
import webbrowser
from collections.abc import Callable, Sequence
from functools import cache, partial

from kalmanac.examples.catalogue import EXAMPLES, load_example
from kalmanac.messages import KalmanacError
from kalmanac.study.data import Study

_FIRST_PORT, _PORTS_TRIED = 5006, 50
_SWEEP_SECONDS = 600
_LOOPBACK = "127.0.0.1"
_OTHER_NAMES = r"(?!(localhost|127\.0\.0\.1)$).*"


def serve(
    study: Study | None, *, port: int | None, open_browser: bool, hosts: Sequence[str] = ()
) -> None:
    """Serve the examples, and `study` ahead of them, until interrupted.

    Only with `hosts`, the names by which others reach this machine, does it listen beyond loopback.
    """
    interface = "" if hosts else _LOOPBACK
    addresses, port = addresses_and_port(hosts, port, partial(_free_port, interface))
    gc.disable()
    import panel as pn
    from bokeh.settings import settings
    from tornado.web import ErrorHandler

    from kalmanac_app.app import App

    prepare()
    asyncio.set_event_loop(asyncio.new_event_loop())
    # The check for misused models takes a fifth of the time that a page does.
    settings.perform_document_validation = False
    warm_up = threading.Thread(target=_warm_up, daemon=True)

    def loaded() -> None:
        if warm_up.ident is None:
            warm_up.start()

    def visit() -> pn.Template:
        pn.state.onload(loaded)
        return App(study).template

    server = pn.serve(
        {"/": visit},
        port=port,
        address=interface or None,
        websocket_origin=addresses,
        show=False,
        start=False,
        verbose=False,
        title="Kalmanac",
        # So that a visitor's memory is freed soon after they leave
        check_unused_sessions_milliseconds=3000,
        unused_session_lifetime_milliseconds=10_000,
    )
    if not hosts:
        # Any web page can point a name of its own at this machine, and would then be let in.
        server._tornado.add_handlers(_OTHER_NAMES, [(r".*", ErrorHandler, {"status_code": 403})])
    server.start()
    # What is loaded by now stays for good, and collections need not walk through it.
    gc.freeze()
    gc.enable()
    address = f"http://{addresses[0]}/"
    print(f"Kalmanac is at {address} (Ctrl-C stops it)", file=sys.stderr, flush=True)
    if open_browser:
        server.io_loop.run_in_executor(None, webbrowser.open, address)
    server.io_loop.start()


@cache
def prepare() -> None:
    """Make this process ready for visitors, under our server or `panel serve`."""
    import panel as pn
    from threadpoolctl import threadpool_limits

    from kalmanac_app.visits import store

    # A limit that is badly set stops the server here, and not each visit.
    store.terms()
    pn.extension("filedropper")
    # The matrices are small and the visitors many, so BLAS threads only get in each other's way.
    threadpool_limits(1)
    # The event loop waits this long for a busy worker each time it touches a socket.
    sys.setswitchinterval(0.001)

    logging.getLogger("asyncio").addFilter(_is_not_a_closed_tab)
    # With a click, a browser may send the whole button back. Bokeh then rightly uses its own.
    warnings.filterwarnings("ignore", "reference already known")

    def sweep() -> None:
        while True:
            store.sweep()
            time.sleep(_SWEEP_SECONDS)

    threading.Thread(target=sweep, daemon=True).start()


def _is_not_a_closed_tab(record: logging.LogRecord) -> bool:
    """A visitor who leaves while a plot is on its way is no error."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "WebSocketClosedError")


def _warm_up() -> None:
    """Once the first page is drawn, read the examples, so that no visitor waits for them."""
    time.sleep(1)
    for name in EXAMPLES:
        load_example(name)


def addresses_and_port(
    hosts: Sequence[str], port: int | None, claim: Callable[[int | None], int]
) -> tuple[list[str], int]:
    """Each name and port under which browsers may come, and the port to listen on.

    A host's own port is also the one to listen on, unless `port` says otherwise. `claim` checks
    that port, or finds one.
    """
    named = [*map(_name_and_port, hosts), ("localhost", 0), (_LOOPBACK, 0)]
    port = claim(next((own for _, own in named if own), None) if port is None else port)
    return [f"{name}:{own or port}" for name, own in named], port


def _name_and_port(host: str) -> tuple[str, int]:
    """The name in a --host flag, and its port, or 0 if it has none."""
    found = re.fullmatch(r"(?:http://)?([\w.*-]+)(?::(\d{1,5}))?/?", host.lower())
    if not found or int(found[2] or 0) > 65535:
        raise KalmanacError(
            f'--host cannot be "{host}". Give a name or an IPv4 address, with or without a port, '
            "such as lab.example.org:8080."
        )
    return found[1], int(found[2] or 0)


def _free_port(interface: str, wanted: int | None) -> int:
    for port in range(_FIRST_PORT, _FIRST_PORT + _PORTS_TRIED) if wanted is None else [wanted]:
        try:
            with socket.create_server((interface, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            reason = "is taken" if error.errno == errno.EADDRINUSE else f"refused: {error.strerror}"
    raise KalmanacError(f"Port {port} {reason}. Choose another with --port.")
