"""The files that every page offers: a report, and a picture of each plot in view."""

from collections.abc import Callable, Collection
from functools import partial

from kalmanac.study.data import Output
from kalmanac_app.pages.controls import Download, Remark, Text
from kalmanac_app.pages.frame import Content, Tabs
from kalmanac_app.plots import static
from kalmanac_app.plots.drawing import Drawing

REPORT = "Report"
_LONGEST_HANDY_LABEL = 40
TITLE = Text("title", "Title", help="Open the report in a browser to print it, or save it as PDF.")


def report_download(make: Callable[[], str]) -> Download:
    return Download("Report", "report.html", make, REPORT)


def about_long_labels(outputs: Collection[Output]) -> list[Remark]:
    """A file's own name for a quantity can be too long for a report's every sentence."""
    return [
        Remark(
            f"For a shorter name than “{output.short_label}”, give the output a label in the study "
            "file, or use “Call it” on the page Your data.",
            REPORT,
        )
        for output in outputs
        if len(output.short_label) > _LONGEST_HANDY_LABEL
    ][:1]


def figures(cards: Collection[Content]) -> list[Download | Remark]:
    found: list[Download | Remark] = []
    count = 0
    for card in cards:
        heading, body = card.heading, card.body
        title = heading.names[heading.chosen] if isinstance(heading, Tabs) else heading
        if isinstance(body, Drawing):
            stem = f"{body.name.split()[0]}-{(count := count + 1)}"
            found += [
                Download(kind.upper(), f"{stem}.{kind}", partial(static.render, body, kind), title)
                for kind in static.FORMATS
            ]
        elif isinstance(heading, Tabs):
            # The count of notes may be that of a later answer than the one on show.
            found.append(Remark("This tab is text, so it has no picture.", title.split(" (")[0]))
    return found
