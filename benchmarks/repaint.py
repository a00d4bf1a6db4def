"""Control to repaint, and launch to first plot, in Chromium beside the bare app."""

import os
import sys
import time
from pathlib import Path
from statistics import median

from browsing import Server, Visitor, chromium
from timing import report

BARE = Path(__file__).with_name("bare_app.py")
MOVES = 3
# From the key or click until plotted data have changed and the frame with them is on the screen
_WATCH = """() => { window.repaint = new Promise((done) => {
    let start
    for (const kind of ["keydown", "click"])
        document.addEventListener(kind, () => (start ??= performance.now()), { capture: true })
    const doc = Bokeh.documents[0], finish = (ms) => { doc.remove_on_change(heard); done(ms) }
    const heard = (event) => {
        if (!start || event.model?.type != "ColumnDataSource" || event.attr != "data") return
        doc.remove_on_change(heard)
        requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now() - start)))
    }
    doc.on_change(heard)
    setTimeout(() => finish(30000), 30000)
}) }"""


def timed(page, act):
    page.evaluate(_WATCH)
    act()
    return page.evaluate("window.repaint")


def bare(browser, server, path=""):
    page = browser.new_page()
    page.goto(server.address + path)
    page.locator("canvas").first.wait_for()
    page.wait_for_timeout(1000)

    def move():
        page.wait_for_timeout(150)
        return timed(page, lambda: page.locator(".noUi-handle").press("ArrowRight"))

    return move


def moves(user, skipped):
    """For each slider and button in the sidebar's first part, a way to move it there and back."""
    page = user.page
    for slider in page.get_by_role("slider", disabled=False).all():
        if (name := slider.get_attribute("aria-label")) not in skipped:
            keys = (
                ["ArrowRight", "ArrowLeft"]
                if slider.input_value() == "0"
                else ["ArrowLeft", "ArrowRight"]
            )
            yield (
                name,
                lambda turn, slider=slider, keys=keys: timed(
                    page, lambda: slider.press(keys[turn % 2])
                ),
            )
    for name in ("MCMC", "Rain", "JJA"):
        if (button := page.get_by_role("button", name=name, exact=True)).count():
            yield name, lambda turn, button=button: timed(page, button.click)
    for name, options in (
        ("Forward model", ["Straight line", "Saturating curve"]),
        ("Observation operator", ["A transect", "Cells I choose"]),
        ("Goal", ["A forecast", "All parameters (D-optimal)"]),
    ):
        if (menu := page.get_by_role("combobox", name=name)).count() and name not in skipped:

            def choose(turn, menu=menu, options=options):
                menu.click()
                page.wait_for_timeout(400)
                return timed(
                    page, page.locator("li").get_by_text(options[turn % 2], exact=True).click
                )

            yield name, choose


def measure(browser, server, floor, title, query, limit, skipped=()):
    user, ratios, settling, floors = Visitor(browser, server).open(query), {}, [], []
    user.page.wait_for_timeout(1500)
    for name, move in moves(user, skipped):
        # The first move is not counted: it may fit an emulator, once.
        times = []
        for turn in range(MOVES + 1):
            start = time.perf_counter()
            times.append(move(turn))
            user.settle()
            settling.append(time.perf_counter() - start)
            user.page.wait_for_timeout(150)
        floors += [floor() for _ in range(3)]
        ratios[name] = median(times[1:])
    user.context.close()
    ratios = {name: ms / median(floors) for name, ms in ratios.items()}
    each = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
    figure = (
        f"worst {max(ratios.values()):.2f}× of {median(floors):.0f} ms ({each}); settled in "
        f"{median(settling):.1f} s"
    )
    report(f"repaint, {title}", figure, max(ratios.values()) <= limit)


def launch(browser, server):
    page, start = browser.new_page(viewport={"width": 1366, "height": 768}), time.perf_counter()
    with server:
        page.goto(server.address, wait_until="commit")
        page.locator("canvas").first.wait_for()
        page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
        seconds = time.perf_counter() - start
        page.close()
    return seconds


PAGES = [
    ("Learn", "", 1.3, ()),
    ("Plan, ice sheet", "?page=plan", 2.5, ()),
    # Its stages run the simulator.
    ("Calibrate, ice sheet", "?page=calibrate", 2.5, ("Stage count",)),
    ("Calibrate, cosmology", "?page=calibrate&study=cosmology", 2.5, ()),
    ("Calibrate, climate", "?page=calibrate&study=climate", 2.5, ()),
]

if __name__ == "__main__":
    wanted = sys.argv[1:]
    with chromium() as browser, Server(BARE) as plain:
        floor = bare(browser, plain)
        with Server.kalmanac() as server:
            for page in PAGES:
                if not wanted or any(word in page[0] for word in wanted):
                    measure(browser, server, floor, *page)
        if (data := os.environ.get("KALMANAC_REFERENCE_DATA")) and (
            not wanted or "Greenland" in wanted
        ):
            with Server.kalmanac(Path(data) / "pism-greenland" / "design.toml") as server:
                measure(browser, server, floor, "Plan, Greenland", "", 4, ("Goal",))
        if not wanted or "launch" in wanted:
            pairs = [
                (launch(browser, Server.kalmanac()), launch(browser, Server(BARE)))
                for _ in range(3)
            ]
            ours, theirs = map(median, zip(*pairs, strict=True))
            report(
                "launch to first plot", f"{ours / theirs:.2f}× ({ours:.1f} s)", ours / theirs <= 1.5
            )
            ways = [bare(browser, plain, path) for path in ("bokeh", "holoviews")]
            direct, layered = map(
                median, zip(*([move() for move in ways] for _ in range(9)), strict=True)
            )
            print(f"      three plots: Bokeh {direct:.0f} ms, HoloViews {layered:.0f} ms")
