"""The Panel widgets of one control, and how they set the page's parameter."""

from typing import Any, ClassVar

import panel as pn
import param
from bokeh.models import CustomJSTickFormatter
from markupsafe import escape

from kalmanac.study.html_text import html
from kalmanac_app.pages.controls import Button, Control, Menu, MultiChoice, Slider, Text, Upload
from kalmanac_app.pages.page import Page
from kalmanac_app.text import plain
from kalmanac_app.widgets.buttons import ButtonRow, Linked, by_name, one_of
from kalmanac_app.widgets.panel_workarounds import without_delay
from kalmanac_app.widgets.styles import styled, text

# A longer list folds away.
_MOST_BUTTONS = 12


class Input:
    """By itself, a name over buttons. Each kind of control puts its own widgets in their place."""

    def __init__(self, page: Page[Any, Any], control: Control) -> None:
        self.page, self.control = page, control
        self._help = text("help", sheet="label")
        self._parts: dict[str, Any] = {}

    def show(self, control: Control) -> list[pn.viewable.Viewable]:
        self.control, frame = control, self.page.frame
        locked = frame.locked.get(control.key, "") if frame else ""
        objects = self._widgets(bool(locked))
        buttons = list(control.buttons)
        if len(control.presets) == 1:
            buttons[:0] = [Button(*preset) for preset in control.presets.items()]
        elif control.presets and not locked:
            objects.append(self._presets())
        if buttons and not locked:
            if "buttons" not in self._parts:
                self._parts["buttons"] = ButtonRow(self.page, "small")
            objects.append(self._parts["buttons"].show(buttons))
        self._help.object = str(escape(locked or self._advice))
        return objects + [self._help] * bool(self._help.object)

    @property
    def value(self) -> Any:
        """The parameter's value, or what an automatic one came to."""
        value = getattr(self.page.choices, self.control.key, None)
        return self._shown.get(self.control.key, value) if value in (None, "auto") else value

    @property
    def _shown(self) -> dict[str, Any]:
        return self.page.frame.shown if self.page.frame else {}

    @property
    def _advice(self) -> str:
        stated = self.control.help
        return self.page.param[self.control.key].doc if stated is None else stated

    @property
    def _tags(self) -> list[str]:
        return [self.control.label or self._advice, self._advice]

    def _set(self, value: Any) -> None:
        implied = self.control.implies(self.page.choices, value) if self.control.implies else {}
        self.page.act({self.control.key: value, **implied})

    def _widgets(self, is_locked: bool) -> list[pn.viewable.Viewable]:
        if self.control.label and "name" not in self._parts:
            self._parts["name"] = text("name", html("{}", self.control.label), "label")
        return [self._parts["name"]] if self.control.label else []

    def _presets(self) -> pn.widgets.Widget:
        def is_set(key: str, wanted: Any) -> bool:
            value = getattr(self.page.choices, key)
            if self.control.matches:
                return self.control.matches(value, wanted)
            return value == wanted or (value is None and self._shown.get(key) == wanted)

        def choose(name: str) -> None:
            self.page.act(self.control.presets[name])

        presets = self.control.presets
        if "presets" not in self._parts:
            self._parts["presets"] = one_of(choose, "small", self.control.label)
        chosen = [name for name, keys in presets.items() if all(is_set(*k) for k in keys.items())]
        self._parts["presets"].show(options=list(presets), value=chosen[0] if chosen else None)
        return self._parts["presets"].widget


class StepSlider(pn.widgets.IntSlider):
    """Shows the name of each step. DiscreteSlider does too, but lays the page out at every move."""

    names = param.List(item_type=str, doc="The name of each step, from `start` on.")

    _rename: ClassVar = {"names": None}

    def _get_properties(self, doc: Any) -> dict[str, Any]:
        return super()._get_properties(doc) | self._format()

    def _update_properties(self, *events: Any, doc: Any) -> dict[str, Any]:
        is_renamed = any(event.name == "names" for event in events)
        return super()._update_properties(*events, doc=doc) | (self._format() if is_renamed else {})

    def _format(self) -> dict[str, Any]:
        # Made for each document, as a Bokeh model can be in only one
        known = {"names": self.names, "start": self.start}
        return {"format": CustomJSTickFormatter(args=known, code="return names[tick - start]")}


class SliderInput(Input):
    """Its widget is kept when the steps change, so that it keeps the keyboard's focus."""

    control: Slider

    def __init__(self, page: Page[Any, Any], control: Slider) -> None:
        super().__init__(page, control)
        self._held: list[Any] = []
        self._by_position: dict[int, Any] = {}
        # So that a count's slider has the count as its value
        start = control.values.start if isinstance(control.values, range) else 0
        slider = StepSlider(
            **self._lay_out_steps(start),
            value=start,
            tooltips=False,
            sizing_mode="stretch_width",
            **styled("slider", "slider"),
        )
        self._slider = Linked(slider, self._moved)

    @property
    def value(self) -> Any:
        """Before the first answer, an unset value is not known, unless it is one of the steps."""
        value = super().value
        is_unknown = value is None and not self.page.frame and None not in self.control.values
        return "auto" if is_unknown else value

    def catch_up(self) -> None:
        if self._held and not self.page.is_about_to_draw:
            self._set(self._held.pop())

    def _moved(self, position: int) -> None:
        # A drag moves faster than answers come, so only its latest position waits for its turn.
        self._held = [self._by_position[position]]
        self.catch_up()

    def _widgets(self, is_locked: bool) -> list[pn.viewable.Viewable]:
        slider = self._slider.widget
        if not self._held:
            is_outdated = "auto" in self._steps and self.value != "auto"
            lacks_value = self.value not in (None, *self._steps)
            if is_outdated or lacks_value or self._values != self.control.values:
                # New steps take new positions. Bokeh redraws a slider only when its value changes,
                # and a move that is still on its way must keep its meaning.
                slider.param.update(self._lay_out_steps(slider.end + 1))
            steps = self._steps
            step = steps.index(self.value) if self.value in steps else len(steps) - 1
            self._slider.show(value=slider.start + step, disabled=is_locked or len(steps) < 2)
        return [slider]

    def _lay_out_steps(self, start: int) -> dict[str, Any]:
        """The widget's parameters, with room for a value from a study file, a link or a click."""
        control, value = self.control, self.value
        self._values, self._steps = control.values, (steps := list(control.values))
        if value not in (None, *steps):
            after = [at + 1 for at, step in enumerate(steps) if _is_below(step, value)]
            before = [at for at, step in enumerate(steps) if _is_below(value, step)]
            steps.insert(max(after, default=min(before, default=0)), value)
        self._by_position |= enumerate(steps, start)
        return {
            "label": plain(control.label),
            "tags": self._tags,
            # An automatic setting has no value until the first answer gives it one.
            "names": ["…" if step == "auto" else control.show(step) for step in steps],
            "start": start,
            "end": start + max(len(steps) - 1, 1),
        }


def _is_below(step: Any, value: Any) -> bool:
    """Numbers compare with numbers, and lists of (name, number) with those of the same names."""
    if isinstance(step, tuple) and isinstance(value, tuple):
        return dict(step).keys() == dict(value).keys() and step < value
    return isinstance(step, int | float) and isinstance(value, int | float) and step < value


class MenuInput(Input):
    """The widget holds only names, as Panel shows a value of None as blank, and mistakes ""."""

    control: Menu

    def __init__(self, page: Page[Any, Any], control: Menu) -> None:
        super().__init__(page, control)
        self._values: dict[str, Any] = {}
        self._menu = Linked(
            menu(control.label, self._tags), lambda name: self._set(self._values[name])
        )

    def _widgets(self, is_locked: bool) -> list[pn.viewable.Viewable]:
        options, value = dict(self.control.options), self.value
        options.setdefault(value, "…" if value is None else "Other")
        self._values = by_name(options.items())
        names = [*self._values]
        self._menu.show(options=names, value=names[[*options].index(value)], disabled=is_locked)
        return [self._menu.widget]


class TextInput(Input):
    control: Text

    def __init__(self, page: Page[Any, Any], control: Text) -> None:
        super().__init__(page, control)
        field = pn.widgets.TextInput(
            label=control.label, sizing_mode="stretch_width", **styled("field", "field")
        )
        self._field = Linked(field, lambda typed: self._set(self.control.read(typed)))

    def _widgets(self, is_locked: bool) -> list[pn.viewable.Viewable]:
        self._field.show(value=self.control.show(self.value) if self.value else "")
        return [self._field.widget]


class MultiInput(Input):
    control: MultiChoice

    def __init__(self, page: Page[Any, Any], control: MultiChoice) -> None:
        super().__init__(page, control)
        group = pn.widgets.CheckButtonGroup(tags=self._tags, **styled("buttons", "small list"))
        self._group = Linked(group, lambda on: self._set(self._in_order(on)))
        self._fold = disclosure("", page) if len(control.options) > _MOST_BUTTONS else None

    def _in_order(self, chosen: Any) -> list[Any]:
        chosen = [chosen] if isinstance(chosen, str) else chosen
        return [option for option in self.control.options if chosen is None or option in chosen]

    def _widgets(self, is_locked: bool) -> list[pn.viewable.Viewable]:
        objects, chosen = super()._widgets(is_locked), self._in_order(self.value)
        if self._fold is not None:
            self._fold.label = f"{len(chosen):,} of {len(self.control.options):,} chosen"
            objects.append(self._fold)
        if self._fold is None or self._fold.value:
            self._group.show(options=by_name(self.control.options.items()), value=chosen)
            objects.append(self._group.widget)
        return objects


class UploadInput(Input):
    def _widgets(self, is_locked: bool) -> list[pn.viewable.Viewable]:
        assert self.page.host is not None
        if "dropzone" not in self._parts:
            self._parts["dropzone"] = self.page.host.dropzone(self.control)
        return [self._parts["dropzone"]]


INPUTS: dict[type[Control], Any] = {
    Control: Input,
    Slider: SliderInput,
    Menu: MenuInput,
    Text: TextInput,
    MultiChoice: MultiInput,
    Upload: UploadInput,
}


def menu(label: str, tags: list[str]) -> pn.widgets.Select:
    return pn.widgets.Select(
        label=label, tags=tags, sizing_mode="stretch_width", **styled("field", "field")
    )


def disclosure(label: str, page: Page[Any, Any], classes: str = "") -> pn.widgets.Toggle:
    """A button that unfolds more controls, which are built only then."""
    toggle = pn.widgets.Toggle(label=label, **styled("buttons", f"disclosure {classes}"))
    toggle.param.watch(lambda _: page.announce(), "value")
    return without_delay(toggle)
