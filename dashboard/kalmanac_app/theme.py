"""The shell's colours and proportions."""

from kalmanac_app.plots.palette import colour, css_variables

_HEADER, _HEADER_HEIGHT = "#16283d", "46px !important"
_MODES = (("light", False), ("dark", True))
# Page and card
_SURFACES = {False: ("#f2f4f7", "#ffffff"), True: ("#10151c", "#19212b")}

# The shell restyles every kind of plot part that is not named here. Charts
# style their own, which spares a second layout of each plot and lets presentation mode scale them.
SELF_STYLED = ["Plot", "Axis", "Grid", "ColorBar", "Title"]

THEME = {
    mode: {
        "palette": {
            "primary": {"main": colour("posterior", dark)},
            "background": {"default": _SURFACES[dark][0], "paper": _SURFACES[dark][1]},
        },
        "typography": {"fontSize": 12.5},
    }
    for mode, dark in _MODES
}

PAGE_STYLE = {
    "& .MuiToolbar-root": {"minHeight": _HEADER_HEIGHT},
    "& .header": {"background": _HEADER, "color": "#fff", "boxShadow": "none"},
    "& .title": {"fontSize": "19px", "fontWeight": 700},
    "& .logo": {"height": "30px !important"},
    "& main": {"background": "var(--page)"},
} | {
    # As CSS variables, the colours reach into every component and follow the theme at once.
    f"&.mui-{mode}": css_variables(dark)
    | dict(zip(("--page", "--card"), _SURFACES[dark], strict=True))
    for mode, dark in _MODES
}
