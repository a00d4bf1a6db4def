"""A page's controls as HTML, and what moving one does to the page's state."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from markupsafe import Markup

from kalmanac.study.html_text import html, joined
from kalmanac_app.controls import Control, Menu, MultiChoice, Slider, Text, Upload
from kalmanac_app.state import State
from kalmanac_app.text import action_button, set_button
from kalmanac_app.uploads import MOST_UPLOAD_BYTES

# Longer lists fold away, and longer sliders leave it to the server to name their position.
_MOST_BUTTONS, _MOST_NAMED_STEPS = 12, 250
_FOLD, _ADVANCED = -1, "advanced"


class Sidebar:
    """`shown` gives what automatic settings came to, and `locked` why a control has no effect."""

    def __init__(self, controls: Sequence[Control], state: State[Any]) -> None:
        self.controls, self._state = controls, state
        self.shown: Mapping[str, Any] = {}
        self.locked: Mapping[str, str] = {}
        self._unfolded: set[str] = set()
        self._steps: dict[Slider, tuple[list[Any], list[str]]] = {}

    def markup(self) -> Markup:
        basic, advanced = ([c for c in self._offered() if c.advanced == side] for side in (0, 1))
        rows = [self._row(control) for control in basic]
        if advanced:
            rows.append(
                html('<div id="advanced">{}</div>', self._disclosure(_ADVANCED, "Advanced"))
            )
        if _ADVANCED in self._unfolded:
            rows += [self._row(control) for control in advanced]
        return joined(rows)

    def moved(self, key: str, step: int = 0, text: str = "") -> None:
        """A control was set to its `step`-th value, or given `text`."""
        if step == _FOLD:
            self._unfolded ^= {key}
            return
        control = next((control for control in self._offered() if control.key == key), None)
        # The page may have moved on while the message was on its way.
        if control is None or step >= len(values := self._values(control, text)):
            return
        value = values[step]
        if isinstance(control, MultiChoice):
            chosen = self._chosen(control)
            value = [option for option in values if (option in chosen) != (option == value)]
        implied = control.implies(self._state.value) if control.implies else {}
        self._state.set(**{key: value}, **implied)

    def _offered(self) -> list[Control]:
        return [control for control in self.controls if control.when(self._state.value)]

    def _value(self, control: Control) -> Any:
        value = getattr(self._state.value, control.key, None)
        return self.shown.get(control.key, value) if value in (None, "auto") else value

    def _values(self, control: Control, text: str) -> list[Any]:
        if isinstance(control, Slider):
            return self._slider_steps(control)[0]
        return list(control.options) if isinstance(control, Menu | MultiChoice) else [text]

    def _chosen(self, control: MultiChoice) -> set[Any]:
        value = self._value(control)
        return set(control.options if value is None else value)

    def _row(self, control: Control) -> Markup:
        locked = self.locked.get(control.key)
        buttons = [] if locked else self._buttons(control)
        return html(
            '<div class="control {0}" id="row-{1}" role="group" aria-label="{2}">{3}{4}'
            '<p class="help" id="help-{1}">{5}</p></div>',
            "" if control.label else "follows",
            control.key,
            control.label or control.help,
            self._input(control, bool(locked)),
            html('<div class="row">{}</div>', joined(buttons)) if buttons else "",
            locked or control.help,
        )

    def _input(self, control: Control, is_locked: bool) -> Markup:
        value, name = self._value(control), _name(control.label)
        common = html(
            'data-key="{0}" aria-label="{1}" aria-describedby="help-{0}" {2}',
            control.key,
            control.label,
            "disabled" * is_locked,
        )
        if isinstance(control, Slider):
            return self._slider(control, common)
        if isinstance(control, Menu):
            return name + select(control.options, value, common)
        if isinstance(control, Text):
            return name + html('<input type="text" {} value="{}">', common, value)
        if isinstance(control, Upload):
            return html(
                '<label class="upload {}">{}<input type="file" {} data-most="{}" {}></label>',
                "large" * control.is_large,
                control.label,
                common,
                MOST_UPLOAD_BYTES,
                "webkitdirectory" if control.is_folder else "multiple" * control.multiple,
            )
        return name + self._toggles(control) if isinstance(control, MultiChoice) else name

    def _slider(self, control: Slider, attributes: Markup) -> Markup:
        steps, names = self._slider_steps(control)
        value = self._value(control)
        step = steps.index(value) if value in steps else len(steps) - 1
        # An automatic setting has no value until the first answer gives it one.
        position = "…" if value == "auto" else names[step]
        return html(
            '<span class="name">{0}: <b>{1}</b></span><input type="range" {2} max="{3}" '
            'value="{4}" aria-valuetext="{1}" data-names="{5}">',
            control.label,
            position,
            attributes,
            len(steps) - 1,
            step,
            json.dumps(names if len(names) <= _MOST_NAMED_STEPS and value != "auto" else []),
        )

    def _slider_steps(self, control: Slider) -> tuple[list[Any], list[str]]:
        """With room made for a value from a study file, a link or a click on a plot."""
        value = self._value(control)
        if control not in self._steps or value not in (None, "auto", *self._steps[control][0]):
            steps = list(control.values)
            if value not in (None, "auto", *steps):
                is_number = isinstance(value, int | float)
                below = [s for s in steps if is_number and isinstance(s, int | float) and s < value]
                steps.insert(len(below), value)
            self._steps[control] = steps, [control.show(step) for step in steps]
        return self._steps[control]

    def _toggles(self, control: MultiChoice) -> Markup:
        chosen, fold = self._chosen(control), Markup()
        if len(control.options) > _MOST_BUTTONS:
            summary = f"{len(chosen & control.options.keys()):,} of {len(control.options):,} chosen"
            fold = html("<div>{}</div>", self._disclosure(control.key, summary))
            if control.key not in self._unfolded:
                return fold
        toggles = (
            html(
                '<button data-key="{}" data-step="{}" aria-pressed="{}">{}</button>',
                control.key,
                step,
                str(option in chosen).lower(),
                name,
            )
            for step, (option, name) in enumerate(control.options.items())
        )
        return fold + html('<div class="row list">{}</div>', joined(toggles))

    def _disclosure(self, key: str, label: str) -> Markup:
        is_open = key in self._unfolded
        return html(
            '<button class="disclosure" data-key="{}" data-step="{}" aria-expanded="{}">{} {}'
            "</button>",
            key,
            _FOLD,
            str(is_open).lower(),
            "▾" if is_open else "▸",
            label,
        )

    def _buttons(self, control: Control) -> list[Markup]:
        def is_set(changes: Iterable[tuple[str, Any]]) -> bool:
            choices = self._state.value
            return all(
                getattr(choices, key) == wanted
                or (getattr(choices, key), self.shown.get(key)) == (None, wanted)
                for key, wanted in changes
            )

        is_choice = len(control.presets) > 1
        return [
            *(
                set_button(n, keys, chosen=is_set(keys.items()) if is_choice else None)
                for n, keys in control.presets.items()
            ),
            *(action_button(name, action) for name, action in control.actions.items()),
        ]


def select(options: Mapping[Any, str], chosen: Any, attributes: Markup) -> Markup:
    entries = [
        html("<option {}>{}</option>", "selected" * (option == chosen), name)
        for option, name in options.items()
    ]
    if chosen not in options:
        entries.append(html("<option selected disabled>Other</option>"))
    return html("<select {}>{}</select>", attributes, joined(entries))


def _name(label: str) -> Markup:
    return html('<span class="name">{}</span>', label) if label else Markup()
