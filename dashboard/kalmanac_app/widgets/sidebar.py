"""A page's controls: a few at first, and the rest under Advanced."""

from dataclasses import replace
from typing import Any

import panel as pn

from kalmanac_app.pages.controls import Control, Upload
from kalmanac_app.pages.page import Page
from kalmanac_app.widgets.inputs import INPUTS, Input, SliderInput, disclosure
from kalmanac_app.widgets.styles import arrange, box


class Controls:
    """Makes each control's widgets once, and keeps them up to date."""

    def __init__(self, page: Page[Any, Any]) -> None:
        self._page = page
        self._inputs: dict[tuple[str, type], Input] = {}

    @property
    def offered(self) -> list[Control]:
        page = self._page
        controls = (page.frame and page.frame.controls) or page.fixed_controls
        # Only the dashboard has somewhere to keep files.
        return [
            c for c in controls if c.when(page.choices) and (page.host or type(c) is not Upload)
        ]

    def widgets(self, controls: list[Control]) -> list[pn.viewable.Viewable]:
        objects = []
        for control in controls:
            if (key := (control.key, type(control))) not in self._inputs:
                self._inputs[key] = INPUTS[type(control)](self._page, control)
            objects += self._inputs[key].show(control)
        return objects

    def catch_up(self) -> None:
        for one in self._inputs.values():
            if isinstance(one, SliderInput):
                one.catch_up()


class Sidebar(Controls):
    """`top` stands above the controls."""

    def __init__(self, page: Page[Any, Any], top: list[pn.viewable.Viewable]) -> None:
        super().__init__(page)
        self.layout, self._top = box("sidebar", "sidebar"), top
        self._advanced = disclosure("Advanced", page, "advanced")

    def show(self) -> None:
        offered = self.offered
        basic, advanced = ([c for c in offered if c.advanced == side] for side in (False, True))
        objects = self._top + self.widgets(basic) + [self._advanced] * bool(advanced)
        arrange(self.layout, objects + self.widgets(advanced if self._advanced.value else []))
        self.catch_up()


class Asked(Controls):
    """The controls that a page or a step of the lesson asks for, while Present hides the others."""

    def __init__(self, page: Page[Any, Any]) -> None:
        super().__init__(page)
        self.layout = box("row", "asked")

    def show(self, is_wanted: bool) -> None:
        keys = self._page.frame.asked if self._page.frame and is_wanted else ()
        bare = [replace(c, help="", presets={}) for c in self.offered if c.key in keys]
        arrange(self.layout, self.widgets(bare))
        self.catch_up()
