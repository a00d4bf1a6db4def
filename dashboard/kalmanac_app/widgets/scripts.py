"""The few things for which Panel has no component. Each is a script in assets/scripts."""

from typing import Any

import param
from panel.custom import JSComponent

from kalmanac_app.files import asset_text


class Accessibility(JSComponent):
    """Gives Bokeh's widgets and plots names and states for screen readers, and keeps the focus.

    A component's `tags` are its name and its description.
    """

    _esm = asset_text("scripts/accessibility.js")
    _stylesheets = (":host { position: absolute; }",)


class Refit(JSComponent):
    """Fits the plots beside it to their cards when a notice or a legend changes their room."""

    zoom = param.Number(
        1.0, bounds=(1, 3), doc="How much the style sheets enlarge plots' lettering."
    )

    _esm = asset_text("scripts/refit.js")
    _stylesheets = Accessibility._stylesheets


class NoEcho(JSComponent):
    """Keeps a notebook from sending the kernel's own changes back to it."""

    _esm = asset_text("scripts/no_echo.js")
    _stylesheets = Accessibility._stylesheets


class Crosshair(JSComponent):
    """Clicks and draws on the plot beside it from the keyboard, as the mouse would."""

    plot_name = param.String(doc="What the plot shows, for screen readers.")
    tool = param.String(doc='What Space draws: a "box", a "lasso", or nothing.')

    _esm = asset_text("scripts/crosshair.js")


class BrowserTab(JSComponent):
    """The tab's history, cookie, clipboard and presenter's keys, and its lost connection."""

    cookie = param.String(doc="The cookie by which the visitor is known when they return.")
    theme = param.String(doc="The theme that was chosen, if any, for the ground between pages.")

    _esm = asset_text("scripts/browser_tab.js")

    def tell(self, message: dict[str, Any]) -> None:
        self._send_msg(message)
