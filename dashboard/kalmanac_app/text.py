"""Numbers and users' text as they appear on a page. All escaping happens here."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence

from markupsafe import Markup, escape

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Bokeh reads $$…$$, \(…\) and \[…\] as maths.
_MARKUP_OPENERS = re.compile(r"\$(?=\$)|\\(?=[(\[])")


def html(template: str, *values: object) -> Markup:
    """Our own HTML, with each {} filled by a value that is escaped unless it is HTML already."""
    # Not Markup.format, which takes four times as long
    safe = (value if isinstance(value, int | float) else escape(value) for value in values)
    return Markup(template.format(*safe))


def joined(parts: Iterable[object], separator: str = "") -> Markup:
    return Markup(separator.join(map(escape, parts)))


def plain(text: str) -> str:
    """Text for a plot, with a zero-width space in anything it would interpret."""
    return _MARKUP_OPENERS.sub("\\g<0>\u200b", text)


def number(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, with a true minus sign and a readable exponent."""
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else "–"
    exponent = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    if -4 <= exponent < 7:
        decimals = digits - 1 - exponent
        return f"{round(value, decimals):,.{max(decimals, 0)}f}".replace("-", "−")
    mantissa = f"{value / 10**exponent:.{digits - 1}f}".replace("-", "−")
    return f"{mantissa}×10{str(exponent).translate(_SUPERSCRIPT)}"


def short(value: float) -> str:
    """As `number`, without trailing zeros."""
    return re.sub(r"(\.\d*?)0+(?=$|×)", r"\1", number(value, 4)).replace(".×", "×").rstrip(".")


def round_to_error(value: float, error: float) -> str:
    """A value with as many digits as its error can support."""
    if not (value and error > 0 and math.isfinite(value) and math.isfinite(error)):
        return number(value)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return number(value, min(digits, 9)) if digits > 0 else "0"


def estimate(mean: float, error: float) -> str:
    return f"{round_to_error(mean, error)} ± {number(error, 2)}"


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


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Markup:
    head = joined(html('<th scope="col">{}</th>', cell) for cell in header)
    body = joined(
        html("<tr>{}</tr>", joined(html("<td>{}</td>", cell) for cell in row)) for row in rows
    )
    return html("<table><thead><tr>{}</tr></thead><tbody>{}</tbody></table>", head, body)


def paragraphs(texts: Iterable[object], style: str = "") -> Markup:
    return joined(html('<p class="{}">{}</p>', style, text) for text in texts)
