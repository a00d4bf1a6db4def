"""What a page's controls and buttons are: which key each sets, to what, and its line of help."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kalmanac.study.number_text import short

PLAY = "Play"
"""The label of a button that reads "Pause" while its page plays."""


@dataclass(frozen=True)
class Button:
    """`action` names one of the page's actions, or gives parameters to set. With none, it hides."""

    label: str
    action: str | Mapping[str, Any]
    is_lit: bool = False


@dataclass(frozen=True)
class Download:
    """A button for a file. Among a page's exports, `make` gives its content."""

    label: str
    file_name: str
    make: Callable[[], str | bytes] = bytes
    group: str = "Results"


@dataclass(frozen=True)
class Remark:
    """A remark under a group of a page's exports, such as why it lacks a usual file."""

    words: str
    group: str = "Results"


def _always(choices: Any) -> bool:
    return True


@dataclass(frozen=True, kw_only=True, eq=False)
class Control:
    """By itself, only buttons. `presets` set keys, and among several the one in force is lit."""

    key: str = field(kw_only=False)
    label: str = field(default="", kw_only=False)
    # By default, the documentation of the parameter `key`
    help: str | None = None
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # Whether a key's value counts as a preset's, where the two need not be equal
    matches: Callable[[Any, Any], bool] | None = None
    buttons: Sequence[Button | Download] = ()
    advanced: bool = False
    when: Callable[[Any], bool] = _always
    # Given the choices and the new value, other keys that must change along with this one
    implies: Callable[[Any, Any], Mapping[str, Any]] | None = None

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
    """Any number of `options`. None stands for all of them, and a name by itself for that one."""

    options: Mapping[Any, str]

    def accepts(self, value: Any) -> bool:
        return (
            value is None
            or {*([value] if isinstance(value, str) else value)} <= self.options.keys()
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Upload(Control):
    """Files for the dashboard, of the kind `key`. With a `folder_label`, it also takes a folder."""

    folder_label: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Text(Control):
    """A line of text, which `show` makes from the value and `read` turns back into one."""

    show: Callable[[Any], str] = str
    read: Callable[[str], Any] = str


def round_steps(low: float, high: float) -> list[float]:
    """Round numbers, evenly spaced on a log scale, from about `low` to about `high`."""
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    steps = [float(f"{step}e{decade}") for decade in decades for step in (1, 1.5, 2, 3, 5, 7)]
    return [step for step in steps if low * 0.999 <= step <= high * 1.001]
