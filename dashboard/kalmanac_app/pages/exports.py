"""A picture of each plot in view, as files to download."""

from collections.abc import Iterable
from functools import partial

from kalmanac_app.pages.controls import Download
from kalmanac_app.pages.frame import Content, Tabs
from kalmanac_app.plots import static
from kalmanac_app.plots.drawing import Drawing


def figures(cards: Iterable[Content]) -> list[Download]:
    found: list[Download] = []
    for card in cards:
        if isinstance(body := card.body, Drawing):
            heading = card.heading
            title = heading.names[heading.chosen] if isinstance(heading, Tabs) else heading
            stem = f"{body.name.split()[0]}-{len(found) // len(static.FORMATS) + 1}"
            found += [
                Download(kind.upper(), f"{stem}.{kind}", partial(static.render, body, kind), title)
                for kind in static.FORMATS
            ]
    return found
