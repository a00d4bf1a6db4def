"""Small pieces of a page: buttons, paragraphs, short numbers, and text that plots leave alone."""

import json
import re
from collections.abc import Iterable, Mapping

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


def set_button(
    label: object, changes: Mapping[str, object], *, chosen: bool | None = None
) -> Markup:
    """A button that sets keys of the page's state."""
    return _button(label, html('data-set="{}"', json.dumps(changes)), chosen)


def action_button(
    label: object, action: str, *, chosen: bool | None = None, style: str = ""
) -> Markup:
    """A button that runs one of the page's actions."""
    return _button(label, html('data-action="{}" class="{}"', action, style), chosen)


def _button(label: object, attributes: Markup, chosen: bool | None) -> Markup:
    pressed = "" if chosen is None else html(' aria-pressed="{}"', str(chosen).lower())
    return html("<button {}{}>{}</button>", attributes, pressed, label)


def paragraphs(texts: Iterable[object], style: str = "") -> Markup:
    return joined(html('<p class="{}">{}</p>', style, text) for text in texts)
