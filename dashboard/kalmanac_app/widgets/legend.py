"""A drawing's legend, as text that wraps above the plot and so never covers it."""

from markupsafe import Markup

from kalmanac.study.html_text import html, joined
from kalmanac_app.plots.drawing import Drawing, PlotLayer
from kalmanac_app.text import unbroken

_MARKERS = {
    "circle": "M4.5 6a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
    "square": "M5 2h8v8h-8z",
    "diamond": "M9 0l5 6l-5 6l-5-6z",
    "star": "M9-1l1.7 4.9h5.2l-4.2 3.2l1.6 5l-4.3-3l-4.3 3l1.6-5l-4.2-3.2h5.2z",
}


def legend(drawing: Drawing, has_moved_numbers: bool = False) -> Markup:
    entries = [
        html("<span>{}{}</span>", _swatch(layer), layer.style.label)
        for layer in drawing.layers
        if layer.style.label and not layer.is_empty
    ]
    entries += [html("<span>White numbers point to their sites</span>")] * has_moved_numbers
    if drawing.caption:
        entries.append(unbroken(html('<span class="muted">{}</span>', drawing.caption)))
    return joined(entries)


def _swatch(layer: PlotLayer) -> Markup:
    style = layer.style
    # The colour for lines on a map is dark in both themes, and would be lost on a dark card.
    ink = f"var(--{'ink' if style.role == 'edge' else style.role})"
    if layer.mark == "line":
        path, filled = "M0 6h18", False
    elif layer.mark in ("points", "shade"):
        path, filled = _MARKERS[style.marker], not style.hollow
    else:
        path, filled = "M1 1h16v10h-16z", not style.hollow
    return html(
        '<svg viewBox="0 0 18 12" aria-hidden="true"><path d="{}" fill="{}" stroke="{}" '
        'stroke-width="{}" stroke-dasharray="{}" opacity="{}"/></svg>',
        path,
        ink if filled else "none",
        "var(--muted)" if style.role == "tag" else "none" if filled else ink,
        min(max(style.size, 1.2), 4) if layer.mark == "line" else 1.6,
        "5 2.5" if style.dashed else "none",
        # So small a patch must be stronger than its band, and yet paler than a darker band's.
        min(1.5 * style.alpha, 1)
        if layer.mark == "area"
        else max(style.alpha, 0.3 + 0.3 * (style.size < 2)),
    )
