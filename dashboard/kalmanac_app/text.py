"""Small pieces of a page: paragraphs, and text that plots leave alone."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from markupsafe import Markup

from kalmanac.study.html_text import html, joined

# Bokeh reads $$…$$, \(…\) and \[…\] as maths.
_MARKUP_OPENERS = re.compile(r"\$(?=\$)|\\(?=[(\[])")
_BREAKS = re.compile(r"(\s+|[^\s_]*_)")


def plain(text: str) -> str:
    """Text for a plot, with a zero-width space in anything it would interpret."""
    return _MARKUP_OPENERS.sub("\\g<0>\u200b", text)


def wrapped(label: str, width: int = 44) -> str:
    """A plot's label on as many lines as it needs. A long name breaks after an underscore."""
    if not label[width:]:
        return label
    wrapper = textwrap.TextWrapper(width)
    wrapper.wordsep_re = _BREAKS
    return "\n".join(wrapper.wrap(label))


def in_words(names: Sequence[str], joiner: str = "and", most: int = 8) -> str:
    """Such as "a, b and c", or past the `most` that are named, "a, b and 5 others"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return f" {joiner} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def paragraphs(texts: Iterable[object], style: str = "") -> Markup:
    return joined(html('<p class="{}">{}</p>', style, text) for text in texts)
