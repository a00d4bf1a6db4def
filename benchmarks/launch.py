"""From starting the command to the first plot in Chromium, beside the release and a bare app."""

import time
from statistics import median

from browsing import Server, chromium
from release import release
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
    with chromium() as browser, release() as released:
        servers = (
            Server.kalmanac(),
            Server.kalmanac(**released),
            Server(BARE),
            Server(BARE, "material"),
        )
        turns = [[launch(browser, server) for server in servers] for _ in range(7)]
    ours, theirs, bare, material = map(median, zip(*turns, strict=True))
    figure = f"{ours / theirs:.2f}× the release, {ours / bare:.2f}× the bare app ({ours:.1f} s)"
    report("launch to first plot", figure, ours / theirs <= 1.3)
    print(f"      the bare app in panel-material-ui's shell: {material / bare:.2f}×")
