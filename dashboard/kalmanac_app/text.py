"""Small pieces of a page: paragraphs, short numbers, and text that plots leave alone."""

import re
from collections.abc import Iterable

from markupsafe import Markup

from kalmanac.study.html_text import html, joined
from kalmanac.study.number_text import number

# Bokeh reads $$…$$, \(…\) and \[…\] as maths.
_MARKUP_OPENERS = re.compile(r"\$(?=\$)|\\(?=[(\[])")


def plain(text: str) -> str:
    """Text for a plot, with a zero-width space in anything it would interpret."""
    return _MARKUP_OPENERS.sub("\\g<0>\u200b", text)


def short(value: float) -> str:
    """As `number`, without trailing zeros."""
    return re.sub(r"(\.\d*?)0+(?=$|×)", r"\1", number(value, 4)).replace(".×", "×").rstrip(".")


def with_units(text: str, units: str) -> str:
    return f"{text} {units}".strip()


def percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 1 else f"{share:.0%}"


def paragraphs(texts: Iterable[object], style: str = "") -> Markup:
    return joined(html('<p class="{}">{}</p>', style, text) for text in texts)
