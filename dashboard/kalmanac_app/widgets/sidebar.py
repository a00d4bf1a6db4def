"""A page's controls: a few at first, and the rest under Advanced."""

from typing import Any

import panel as pn

from kalmanac_app.pages.controls import Control, Upload
from kalmanac_app.pages.page import Page
from kalmanac_app.widgets.inputs import INPUTS, Input, SliderInput, disclosure
from kalmanac_app.widgets.styles import arrange, box


class Sidebar:
    """`top` stands above the controls."""

    def __init__(self, page: Page[Any, Any], top: list[pn.viewable.Viewable]) -> None:
        self.layout = box("sidebar", "sidebar")
        self._page, self._top = page, top
        self._inputs: dict[tuple[str, type], Input] = {}
        self._advanced = disclosure("Advanced", page, "advanced")

    def show(self) -> None:
        page = self._page
        controls = (page.frame and page.frame.controls) or page.fixed_controls
        # Only the dashboard has somewhere to keep files.
        offered = [
            c for c in controls if c.when(page.choices) and (page.host or type(c) is not Upload)
        ]
        basic, advanced = ([c for c in offered if c.advanced == side] for side in (False, True))
        objects = self._top + self._widgets(basic) + [self._advanced] * bool(advanced)
        arrange(self.layout, objects + self._widgets(advanced if self._advanced.value else []))
        for one in self._inputs.values():
            if isinstance(one, SliderInput):
                one.catch_up()

    def _widgets(self, controls: list[Control]) -> list[pn.viewable.Viewable]:
        objects = []
        for control in controls:
            if (key := (control.key, type(control))) not in self._inputs:
                self._inputs[key] = INPUTS[type(control)](self._page, control)
            objects += self._inputs[key].show(control)
        return objects
