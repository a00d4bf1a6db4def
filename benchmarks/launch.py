"""From starting the command to the first plot in Chromium, beside the bare app."""

import compileall
import time
from statistics import median

from browsing import Server, chromium
from repaint import BARE
from timing import report


def launch(browser, server):
    page, start = browser.new_page(viewport={"width": 1366, "height": 768}), time.perf_counter()
    with server:
        page.goto(server.address, wait_until="commit")
        page.locator("canvas").first.wait_for()
        page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
        seconds = time.perf_counter() - start
        page.close()
    return seconds


if __name__ == "__main__":
    # An installed copy has its bytecode, as Panel does.
    for source in ("core", "dashboard"):
        compileall.compile_dir(BARE.parents[1] / source, quiet=1)
    with chromium() as browser:
        servers = Server.kalmanac(), Server(BARE), Server(BARE, "material")
        turns = [[launch(browser, server) for server in servers] for _ in range(7)]
    ours, bare, material = map(median, zip(*turns, strict=True))
    report("launch to first plot", f"{ours / bare:.2f}× ({ours:.1f} s)", ours / bare <= 1.5)
    print(f"      the bare app in panel-material-ui's shell: {material / bare:.2f}×")
