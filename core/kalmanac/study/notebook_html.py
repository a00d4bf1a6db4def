"""How a result shows itself in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape


def html_summary(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], warnings: Sequence[str]
) -> str:
    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    body = "".join(f"<tr>{cells('td', row)}</tr>" for row in rows)
    # The classes keep a notebook from reading dollar signs in names as maths.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>'
        f"<tr>{cells('th', header)}</tr>{body}</table><ul>{cells('li', warnings)}</ul></div>"
    )
