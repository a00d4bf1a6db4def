import os
from contextlib import ExitStack
from functools import cache

import pytest
from playwright.sync_api import expect

from browsing import CHROMIUM, PATIENCE, Server, Visitor, chromium

expect.set_options(timeout=PATIENCE * 1000)


# Playwright's event loop runs for as long as this lasts, and other tests would take it for theirs.
@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        stop = pytest.fail if os.environ.get("KALMANAC_REQUIRE_BROWSER") else pytest.skip
        stop("the browser tests need chromium on the PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture(autouse=True)
def installed_copy(request, monkeypatch):
    if request.node.get_closest_marker("installed") and "KALMANAC_PYTHON" in os.environ:
        monkeypatch.setattr(Server, "python", os.environ["KALMANAC_PYTHON"])


@pytest.fixture(scope="session")
def examples_server():
    """Gives the server that runs under a Python, which it starts when it is first asked for."""
    with ExitStack() as stack:
        yield cache(lambda python: stack.enter_context(Server.kalmanac()))


@pytest.fixture
def visit(browser, examples_server):
    """Opens the app, and fails the test on any console error, outside request or traceback."""
    visitors = []
    with ExitStack() as stack:

        def open_app(query="", study=None, **screen):
            server = (
                stack.enter_context(Server.kalmanac(study))
                if study
                else examples_server(Server.python)
            )
            visitor = Visitor(browser, server, **screen)
            visitors.append((visitor, len(server.log)))
            stack.callback(visitor.context.close)
            return visitor.open(query)

        yield open_app
        for visitor, logged in visitors:
            assert visitor.faults == []
            assert "Traceback" not in visitor.server.log[logged:], visitor.server.log[logged:]
