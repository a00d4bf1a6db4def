"""Driving the real app in Chromium, for tests, benchmarks and screenshots."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

# The full browser draws its own address bar for each visitor, which costs as much as a page.
_BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser")
CHROMIUM = next(filter(None, map(shutil.which, _BROWSERS)), None)
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
KALMANAC = ("-c", "from kalmanac_app.cli import main; main()")
PATIENCE = int(os.environ.get("KALMANAC_PATIENCE", 60))


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Server:
    """A command that prints its loopback address, stopped when the `with` block ends."""

    python = sys.executable

    def __init__(self, *command, **environment):
        self._command, self._environment = [self.python, *map(str, command)], environment

    @classmethod
    def kalmanac(cls, *arguments, port=0, **environment):
        return cls(*KALMANAC, "serve", "--no-browser", "--port", port, *arguments, **environment)

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._log, self.visits = Path(self._folder.name) / "log", Path(self._folder.name) / "visits"
        environment = os.environ | {"KALMANAC_VISITS": str(self.visits)} | self._environment
        with self._log.open("w") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=environment)
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(r"http://localhost:\d+\S*", self.log)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                log = self.log
                self.__exit__()
                raise RuntimeError(f"The server did not start:\n{log}")
            time.sleep(0.01)
        self.address = found.group()
        return self

    def __exit__(self, *_):
        # Asked first, so that JupyterLab ends its kernels
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(10)
        self.process.kill()
        self.process.wait()
        self._folder.cleanup()

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8", errors="replace")


class Visitor:
    """One browser tab. `faults` collects console errors and requests that leave the machine."""

    def __init__(self, browser, server, width=1366, height=768, **options):
        self.server, self.faults = server, []
        self.context = browser.new_context(viewport={"width": width, "height": height}, **options)
        self.page = page = self.context.new_page()
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", lambda line: line.type == "error" and self.faults.append(line.text))
        page.on("pageerror", lambda error: self.faults.append(error.stack or str(error)))
        page.on("request", self._check_request)

    def open(self, query=""):
        self.page.goto(self.server.address + query)
        return self.settle()

    def settle(self):
        self.page.locator('[data-settled="true"]').wait_for()
        return self

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()

    def slide(self, label, key, times=1):
        for _ in range(times):
            self.page.get_by_role("slider", name=label).press(key)

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label).select_option(label=option)

    def download(self, name):
        with self.page.expect_download() as download:
            self.press(name)
        return Path(download.value.path())

    def upload(self, *paths, to=None):
        """Through the dropzone that says `to`, or else the last."""
        zones = self.page.locator(".dropzone[data-ready]")
        zone = zones.filter(has_text=to) if to else zones.last
        zone.locator("input.filepond--browser").set_input_files(paths)

    def sees_slider_at(self, label, words):
        self.page.locator(f'[aria-label="{label}"][aria-valuetext="{words}"]').wait_for()

    def until(self, is_so):
        deadline = time.monotonic() + PATIENCE
        while not is_so():
            assert time.monotonic() < deadline, "The page did not come to this in time."
            self.page.wait_for_timeout(50)

    def sees(self, text):
        self.page.get_by_text(text).first.wait_for()

    @property
    def headline(self):
        return self.page.locator("[data-settled]").inner_text()

    def plotted(self, layer, columns=("x", "y"), document=0):
        """The rows that the browser holds for the layer whose source's name ends this way."""
        rows = self.page.evaluate(
            """([layer, columns, at]) => {
                const shown = Bokeh.documents.filter((one) => one.all_models.size > 20)
                const source = [...(shown.at(at)?.all_models ?? [])].findLast(
                    (model) => model.type == "ColumnDataSource" && model.name?.endsWith(layer))
                return columns.map((column) => Array.from(source?.data[column] ?? []))
            }""",
            [layer, list(columns), document],
        )
        return np.array(rows, dtype=float).T

    def waits_for(self, layer, expected, document=0):
        """Fails unless the layer comes to hold `expected`, to the precision of float32."""
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return np.testing.assert_allclose(
                    self.plotted(layer, document=document), expected, rtol=2e-6, atol=1e-9
                )
            except AssertionError:
                if time.monotonic() > deadline:
                    raise
                self.page.wait_for_timeout(50)

    def pixel(self, figure, x, y):
        """Where a point of a figure is on the screen."""
        handle = self.page.wait_for_function(
            """([name, x, y]) => {
                const model = [...Bokeh.documents[0].all_models].findLast(
                    (m) => m.type == "Plot" && m.name.startsWith(name))
                const view = model && Bokeh.index.find_one(model)
                if (!view?.is_idle || !view.frame.bbox.width) return null
                const { left, top } = view.el.getBoundingClientRect()
                return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)]
            }""",
            arg=[figure, float(x), float(y)],
        )
        return handle.json_value()

    def tap(self, figure, x, y):
        self.page.mouse.click(*self.pixel(figure, x, y))

    def drag(self, figure, *path):
        first, *rest = [self.pixel(figure, *point) for point in path]
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for point in rest:
            self.page.mouse.move(*point, steps=6)
        self.page.mouse.up()

    def _check_request(self, request):
        address = urlsplit(request.url)
        if address.scheme in ("http", "https") and address.hostname != "localhost":
            self.faults.append(f"A request left the machine: {request.url}")
