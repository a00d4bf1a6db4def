"""Small pieces of a page: paragraphs, and text that plots leave alone."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from markupsafe import Markup

from kalmanac.study.html_text import html, joined

# Bokeh reads $$…$$, \(…\) and \[…\] as maths.
_MARKUP_OPENERS = re.compile(r"\$(?=\$)|\\(?=[(\[])")
_PIECES = re.compile(r"[^\s_]*(?:_\s*|\s+)|[^\s_]+")
_FIGURE = re.compile(r"± \S+ |\d (?=(k?m|cm|nats)\b)|° (?=[NSEW]\b)|(?<=\b\w) = |θ, η")


def plain(text: str) -> str:
    """Text for a plot, with a zero-width space in anything it would interpret."""
    return _MARKUP_OPENERS.sub("\\g<0>\u200b", text)


def wrapped(label: str, width: int = 44) -> str:
    """A plot's label on as many lines as it needs. A long name breaks after an underscore."""
    if not label[width:]:
        return label
    lines = [""]
    for piece in _PIECES.findall(label):
        if lines[-1] and len((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return "\n".join(part for line in lines for part in textwrap.wrap(line, width))


def unbroken(words: Markup) -> Markup:
    """A figure such as "± 2.4 cm", "140 m", "72° N" or "y = 0.8" stays on one line."""
    return Markup(_FIGURE.sub(lambda one: one[0].replace(" ", "\N{NO-BREAK SPACE}"), str(words)))


def listed(parts: Sequence[Markup]) -> Markup:
    """Such as "a, b and c", in HTML."""
    return joined(filter(None, [joined(parts[:-1], ", "), *parts[-1:]]), " and ")


def paragraphs(texts: Iterable[object], style: str = "") -> Markup:
    return joined(html('<p class="{}">{}</p>', style, text) for text in texts)
