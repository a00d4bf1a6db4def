"""A page's controls as widgets, kept in step with its state."""

from collections.abc import Mapping, Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui

from kalmanac_app.controls import Control, Menu, Several, Slider, Text, Upload
from kalmanac_app.state import State
from kalmanac_app.text import action_button, html, joined, plain, set_button
from kalmanac_app.widgets.html import Click, Html
from kalmanac_app.widgets.upload import file_button

_WIDE = {"sizing_mode": "stretch_width"}
_LABEL = {"fontSize": "calc(14px * var(--zoom, 1))", "color": "var(--ink)"}
# A gliding thumb would keep the browser painting while the plots wait for their turn.
_SLIDER = {"& .MuiFormLabel-root": _LABEL, "& *": {"transition": "none !important"}}
# Short lists are buttons, all in view; longer ones fold into a menu.
_MOST_BUTTONS = 12


class Sidebar:
    """Widgets are slow to draw, so each is made only when it is first in view."""

    def __init__(self, controls: Sequence[Control], state: State[Any], on_click: Click) -> None:
        self._controls, self._state, self._on_click = controls, state, on_click
        self._rows: dict[int, _Row] = {}
        self._shown: Mapping[str, Any] = {}
        self._locked: Mapping[str, str] = {}
        self._is_open = False
        self._disclosure = Html("disclosure", on_click=self.toggle, margin=(4, 14))
        self.view = pn.Column(margin=0, **_WIDE)
        self.refresh()

    def annotate(self, shown: Mapping[str, Any], locked: Mapping[str, str]) -> None:
        """Show what automatic settings came to, and why some controls have no effect."""
        self._shown, self._locked = shown, locked
        self.refresh()

    def replace_controls(self, controls: Sequence[Control]) -> None:
        self._controls = controls
        # An upload button must outlive its own upload.
        self._rows = {
            index: row for index, row in self._rows.items() if isinstance(controls[index], Upload)
        }

    def refresh(self) -> None:
        basic, advanced = self._visible(advanced=False), self._visible(advanced=True)
        self._disclosure.show(action_button(f"{'▾' if self._is_open else '▸'} Advanced", "toggle"))
        views = [*basic, self._disclosure, *advanced]
        if views != self.view.objects:
            self.view.objects = views

    def _visible(self, *, advanced: bool) -> list[pn.Column]:
        views, choices = [], self._state.value
        for index, control in enumerate(self._controls):
            wanted = control.advanced == advanced and (self._is_open or not advanced)
            if wanted and control.when(choices):
                if index not in self._rows:
                    self._rows[index] = _Row(control, self._state, self._on_click)
                self._rows[index].refresh(self._shown, self._locked.get(control.key))
                views.append(self._rows[index].view)
        return views

    def toggle(self, _: object) -> None:
        self._is_open = not self._is_open
        self.refresh()


class _Row:
    def __init__(self, control: Control, state: State[Any], on_click: Click) -> None:
        self._control, self._state = control, state
        self._values: list[Any] = []
        self._is_refreshing = False
        self._on_widget: object = None
        self._help = Html("help", on_click=on_click)
        self._widget = self._make_widget()
        parts = [self._help] if self._widget is None else [self._widget, self._help]
        if isinstance(control, Upload):
            parts.insert(
                0,
                file_button(
                    control.label,
                    lambda files: on_click({"upload": control.key, "files": files}),
                    multiple=control.multiple,
                ),
            )
        self.view = pn.Column(*parts, margin=(7, 14), **_WIDE)
        if self._widget is not None:
            # Panel waits 50 ms to gather changes. Here the newest request wins anyway.
            self._widget._debounce = 0
            self._widget.param.watch(self._changed, "value")

    def refresh(self, shown: Mapping[str, Any], locked: str | None) -> None:
        control = self._control
        value = getattr(self._state.value, control.key, None)
        if self._widget is not None and value in (None, "auto"):
            value = shown.get(control.key, value)
        if self._widget is not None and (value, locked) != self._on_widget:
            self._is_refreshing, self._on_widget = True, (value, locked)
            try:
                self._widget.param.update(disabled=bool(locked), **self._settings_for(value))
            finally:
                self._is_refreshing = False
        title = html("<h3>{}</h3>", control.label) if len(self.view) == 1 and control.label else ""
        buttons = html('<div class="row">{}</div>', joined(self._buttons(value, shown)))
        has_buttons = not locked and "<button" in buttons
        self._help.show(joined([title, buttons if has_buttons else "", locked or control.help]))

    def _make_widget(self) -> Any:
        control = self._control
        common = {"label": plain(control.label), "size": "small", **_WIDE}
        if isinstance(control, Slider):
            return pmui.DiscreteSlider(margin=0, sx=_SLIDER, **common)
        if isinstance(control, Menu):
            return pmui.Select(margin=(6, 0, 4, 0), **common)
        if isinstance(control, Text):
            return pmui.TextInput(margin=(6, 0, 4, 0), **common)
        if isinstance(control, Several) and len(control.options) > _MOST_BUTTONS:
            return pmui.MultiChoice(margin=(6, 0, 4, 0), chip=False, label=common["label"], **_WIDE)
        return None

    def _settings_for(self, value: Any) -> dict[str, Any]:
        control = self._control
        if isinstance(control, Slider):
            # An automatic setting has no value until the first answer gives it one.
            value = control.values[-1] if value is None else value
            if value not in self._values:
                self._values = _with_value(list(control.values), value)
            options = {plain(control.show(step)): step for step in self._values}
            options = {name: step for name, step in options.items() if step != value}
            options[plain(control.show(value))] = value
            ordered = sorted(options.items(), key=lambda pair: self._values.index(pair[1]))
            return self._changes(dict(ordered), value)
        if isinstance(control, Text):
            return {"value": value}
        assert isinstance(control, Menu | Several)
        options = {plain(name): option for option, name in control.options.items()}
        if isinstance(control, Several):
            chosen = control.options if value is None else value
            return self._changes(options, [one for one in chosen if one in control.options])
        return self._changes(
            options if value in control.options else {"Other": value} | options, value
        )

    def _changes(self, options: dict[str, Any], value: Any) -> dict[str, Any]:
        wanted = {"options": options, "value": value}
        return {name: new for name, new in wanted.items() if getattr(self._widget, name) != new}

    def _buttons(self, value: Any, shown: Mapping[str, Any]) -> list[str]:
        control, choices = self._control, self._state.value
        buttons = []
        if isinstance(control, Several) and self._widget is None:
            chosen = list(control.options if value is None else value)
            for option, name in control.options.items():
                toggled = [o for o in control.options if (o in chosen) != (o == option)]
                buttons.append(set_button(name, {control.key: toggled}, chosen=option in chosen))
        for name, changes in control.presets.items():
            is_set = all(
                getattr(choices, key) == wanted
                or (getattr(choices, key), shown.get(key)) == (None, wanted)
                for key, wanted in changes.items()
            )
            buttons.append(set_button(name, changes, chosen=is_set))
        return [*buttons, *(action_button(name, act) for name, act in control.actions.items())]

    def _changed(self, event: Any) -> None:
        if not self._is_refreshing:
            self._on_widget = (event.new, None)
            implies = self._control.implies
            implied = implies(self._state.value) if implies else {}
            self._state.set(**{self._control.key: event.new}, **implied)


def _with_value(values: list[Any], value: Any) -> list[Any]:
    """A slider's steps, with room made for a value from a study file or a link."""
    if value in values:
        return values
    is_number = isinstance(value, int | float)
    before = sum(is_number and isinstance(step, int | float) and step < value for step in values)
    return [*values[:before], value, *values[before:]]
