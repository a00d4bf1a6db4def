"""The files that a page can hand over: its own, and a picture of each plot in view."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from markupsafe import Markup

from kalmanac.study.html_text import html, joined
from kalmanac_app.plots import static
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.text import action_button, paragraphs
from kalmanac_app.widgets.card import Content, Tabs


@dataclass(frozen=True)
class Download:
    label: str
    file_name: str
    make: Callable[[], str | bytes]
    group: str = "Results"
    # Shown under the buttons of its group
    note: str = ""


def figures(cards: Iterable[Content]) -> list[Download]:
    found: list[Download] = []
    for card in cards:
        if isinstance(card.body, Drawing):
            title = (
                card.heading.names[card.heading.chosen]
                if isinstance(card.heading, Tabs)
                else card.heading
            )
            stem = f"{card.body.name.split()[0]}-{len(found) // len(static.FORMATS) + 1}"
            found += [
                Download(
                    kind.upper(), f"{stem}.{kind}", partial(static.render, card.body, kind), title
                )
                for kind in static.FORMATS
            ]
    return found


def menu(downloads: list[Download]) -> Markup:
    rows = [
        html(
            '<h3>{}</h3><div class="row">{}</div>{}',
            group,
            joined(
                action_button(one.label, f"download {one.file_name}")
                for one in downloads
                if one.group == group
            ),
            paragraphs([one.note for one in downloads if one.group == group and one.note], "muted"),
        )
        for group in dict.fromkeys(download.group for download in downloads)
    ]
    return html('<div class="exports">{}{}</div>', joined(rows), action_button("Close", "export"))
