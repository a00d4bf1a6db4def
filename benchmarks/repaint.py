"""Control to repaint in Chromium, beside the bare app. Arguments pick pages by a word of theirs."""

import os
import sys
import time
from pathlib import Path
from statistics import median

from browsing import Server, Visitor, chromium
from timing import report

BARE = Path(__file__).with_name("bare_app.py")
MOVES = 3
# From the key or click until the frame that shows new data is on the screen. Kalmanac says "drawn"
# with the last of the data of an answer for the new setting; the bare app has only its one source.
_WATCH = """(isBare) => { window.repaint = new Promise((done) => {
    let start
    for (const kind of ["keydown", "click"])
        document.addEventListener(kind, () => (start ??= performance.now()), { capture: true })
    const finish = () =>
        requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now() - start)))
    const doc = Bokeh.documents[0], heard = (event) => {
        if (event.attr != "data") return
        doc.remove_on_change(heard)
        finish()
    }
    if (isBare) doc.on_change(heard)
    else document.addEventListener("drawn", finish, { once: true })
    setTimeout(() => done(20000), 20000)
}) }"""


def timed(page, act, is_bare=False):
    page.evaluate(_WATCH, is_bare)
    act()
    return page.evaluate("window.repaint")


def bare(browser, server, path=""):
    page = browser.new_page()
    page.goto(server.address + path)
    page.locator("canvas").first.wait_for()
    page.wait_for_timeout(1000)

    def move():
        page.wait_for_timeout(100)
        return timed(page, lambda: page.locator(".noUi-handle").press("ArrowRight"), is_bare=True)

    return move


def moves_of(row):
    """Acts that move a control on, to new values while there are any, so that no cache helps."""
    field = row.locator("input[type=range]:enabled, select")
    if field.count():
        is_menu = row.locator("select").count()
        keys = ["ArrowDown", "ArrowUp"] if is_menu else ["ArrowRight", "ArrowLeft"]
        at, last = field.evaluate(
            "(f) => f.options ? [f.selectedIndex, f.length - 1] : [f.valueAsNumber, Number(f.max)]"
        )
        is_back, pressed = at > last / 2, []
        for _ in range(MOVES + 1):
            is_back = at == last or (is_back and at > 0)
            at += -1 if is_back else 1
            pressed.append(keys[is_back])
        return [lambda key=key: field.press(key) for key in pressed]
    if (fold := row.locator(".disclosure")).count():
        fold.click()
        row.locator(".list").wait_for()
    if (toggles := row.locator(".list button")).count():
        return [toggles.nth(step % toggles.count()).click for step in (1, 1, 2, 2, 3, 3)]
    states = [button.get_attribute("aria-pressed") for button in row.locator("button").all()]
    if {"true", "false"} <= {*states}:
        return [row.locator("button").nth(states.index(s)).click for s in ("false", "true")] * 3
    return None


def measure(browser, server, floor, title, query, limit, exempt=()):
    user, ratios, settling, floors = Visitor(browser, server), {}, [], []
    page = user.page

    def afresh():
        user.open(query)
        user.press("▸ Advanced")
        user.sees("▾ Advanced")
        page.wait_for_timeout(500)

    afresh()
    for key in page.locator("#sidebar .control").evaluate_all("(rows) => rows.map((r) => r.id)"):
        if key[4:] in exempt or not (acts := moves_of(page.locator(f"#{key}"))):
            continue
        times, beside = [], []
        for act in acts[: MOVES + 1]:
            start = time.perf_counter()
            times.append(timed(page, act))
            user.settle()
            settling.append(time.perf_counter() - start)
            beside.append(floor())
        # The first move is not counted: it may fit an emulator, once.
        ratios[key[4:]] = median(times[1:])
        floors += beside
        afresh()
    user.context.close()
    ratios = {name: ms / median(floors) for name, ms in ratios.items()}
    each = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
    figure = (
        f"median {median(ratios.values()):.2f}×, worst {max(ratios.values()):.2f}× of "
        f"{median(floors):.0f} ms ({each}); settled in {median(settling):.1f} s"
    )
    report(f"repaint, {title}", figure, max(ratios.values()) <= limit)


# "compare" runs MCMC, and the ice sheet's stages run its simulator.
PAGES = [
    ("Learn, step 1", "", 1.3),
    ("Learn, step 8", "?step=8", 1.3),
    ("Plan, ice sheet", "?page=plan", 2.5),
    ("Plan, no weather", "?page=plan&study=ice-sheet-smooth", 2.5),
    ("Calibrate, ice sheet", "?page=calibrate", 2.5, ("compare", "stages")),
    ("Calibrate, no weather", "?page=calibrate&study=ice-sheet-smooth", 2.5, ("compare", "stages")),
    ("Calibrate, cosmology", "?page=calibrate&study=cosmology", 2.5, ("compare",)),
    ("Calibrate, climate", "?page=calibrate&study=climate", 2.5, ("compare",)),
]


def is_wanted(title):
    return not sys.argv[1:] or any(word in title for word in sys.argv[1:])


if __name__ == "__main__":
    with chromium() as browser, Server(BARE) as plain:
        floor = bare(browser, plain)
        with Server.kalmanac() as server:
            for page in PAGES:
                if is_wanted(page[0]):
                    measure(browser, server, floor, *page)
        if (data := os.environ.get("KALMANAC_REFERENCE_DATA")) and is_wanted("Greenland"):
            with Server.kalmanac(Path(data) / "pism-greenland" / "design.toml") as server:
                measure(browser, server, floor, "Plan, Greenland", "", 4)
        if is_wanted("HoloViews"):
            ways = [bare(browser, plain, path) for path in ("bokeh", "holoviews")]
            turns = [[move() for move in ways] for _ in range(9)]
            direct, layered = map(median, zip(*turns, strict=True))
            print(f"      three plots through HoloViews: {layered / direct:.1f}× Bokeh's time")
