"""The style sheet, with the plots' colours as CSS variables so that text and plots agree."""

from kalmanac_app.files import asset_text
from kalmanac_app.plots.palette import css_variables

_SURFACES = {
    False: {"--page": "#f2f4f7", "--card": "#ffffff", "color-scheme": "light"},
    True: {"--page": "#10151c", "--card": "#19212b", "color-scheme": "dark"},
}


def style_sheet() -> str:
    rules = []
    for selector, dark in (("html", False), ('html[data-theme="dark"]', True)):
        colours = css_variables(dark) | _SURFACES[dark]
        rules.append(f"{selector} {{{''.join(f'{k}:{v};' for k, v in colours.items())}}}\n")
    return "".join([*rules, asset_text("text.css"), asset_text("app.css")])
