"""What a page's controls are: which key each sets, to what, and its line of help."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kalmanac_app.text import short


def _always(choices: Any) -> bool:
    return True


@dataclass(frozen=True, kw_only=True, eq=False)
class Control:
    """By itself, a row of buttons: `presets` set keys, and `actions` run the page's actions."""

    key: str
    label: str
    help: str
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    actions: Mapping[str, str] = field(default_factory=dict)
    advanced: bool = False
    when: Callable[[Any], bool] = _always
    # Other keys that must change for this one's effect to be seen
    implies: Callable[[Any], Mapping[str, Any]] | None = None

    def accepts(self, value: Any) -> bool:
        """Whether a value from a link is one that this control could have set."""
        return True


@dataclass(frozen=True, kw_only=True, eq=False)
class Slider(Control):
    """Steps through `values`, and also shows any number that lies between them."""

    values: Sequence[Any]
    show: Callable[[Any], str] = short
    is_open_ended: bool = False

    def accepts(self, value: Any) -> bool:
        numbers = [v for v in self.values if isinstance(v, int | float)]
        if self.is_open_ended or not isinstance(value, int | float):
            return True
        return min(numbers, default=0) <= value <= max(numbers, default=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Menu(Control):
    """One of `options`, which maps values to their names."""

    options: Mapping[Any, str]

    def accepts(self, value: Any) -> bool:
        return value in self.options


@dataclass(frozen=True, kw_only=True, eq=False)
class MultiChoice(Control):
    """Any number of `options`. The value None stands for all of them."""

    options: Mapping[Any, str]

    def accepts(self, value: Any) -> bool:
        return value is None or set(value) <= self.options.keys()


@dataclass(frozen=True, kw_only=True, eq=False)
class Upload(Control):
    """A file, which the app is given together with the control's `key`."""

    multiple: bool = False
    is_folder: bool = False
    is_large: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Text(Control):
    """A line of text."""


def round_steps(low: float, high: float) -> list[float]:
    """Round numbers, evenly spaced on a log scale, from about `low` to about `high`."""
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    steps = [float(f"{step}e{decade}") for decade in decades for step in (1, 1.5, 2, 3, 5, 7)]
    return [step for step in steps if low * 0.999 <= step <= high * 1.001]
