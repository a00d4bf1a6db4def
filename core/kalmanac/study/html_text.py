"""HTML for notebooks, reports and pages. Users' text is escaped here and nowhere else."""

import re
from collections.abc import Iterable, Sequence

from markupsafe import Markup, escape

# Units such as "m w.e." bring a full stop of their own to the end of a sentence.
_SECOND_STOP = re.compile(r"([a-z]\.(?:</b>)?)\.(?=\s|<|$)")


def html(template: str, *values: object) -> Markup:
    """Fill each {} of `template` with a value, which is escaped unless it is HTML already.

    The template itself is not escaped, so it must never hold a user's text.
    """
    # Markup.format would do the same, but takes four times as long.
    safe = (value if isinstance(value, int | float) else escape(value) for value in values)
    text = template.format(*safe)
    return Markup(_SECOND_STOP.sub(r"\1", text) if ".." in text or ".</b>." in text else text)


def joined(parts: Iterable[object], separator: str = "") -> Markup:
    """Join `parts` with the HTML `separator`, escaping each unless it is HTML already."""
    return Markup(separator.join(map(escape, parts)))


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Markup:
    """A table with one row of headings. Each cell is escaped unless it is HTML already."""
    head = joined(html('<th scope="col">{}</th>', cell) for cell in header)
    body = joined(
        html("<tr>{}</tr>", joined(html("<td>{}</td>", cell) for cell in row)) for row in rows
    )
    return html("<table><thead><tr>{}</tr></thead><tbody>{}</tbody></table>", head, body)


def notebook_summary(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], warnings: Sequence[str]
) -> str:
    """Build the HTML with which a result is displayed in a notebook.

    Args:
        title: The heading, shown in bold.
        header: The table's column headings.
        rows: The cells of each row of the table.
        warnings: Messages to list below the table.
    """
    listed = joined(html("<li>{}</li>", warning) for warning in warnings)
    # The classes keep a notebook from reading dollar signs in names as maths.
    frame = '<div class="tex2jax_ignore mathjax_ignore"><b>{}</b>{}<ul>{}</ul></div>'
    return str(html(frame, title, table(header, rows), listed))
