"""What a visitor has chosen on a page."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import param

from kalmanac.study.settings import Section

Choices = TypeVar("Choices", bound=Section)
Wanted = TypeVar("Wanted", bound=Section)


class State(param.Parameterized, Generic[Choices]):
    """A page's choices as one frozen, validated value, so a worker thread can hold it safely."""

    value: Choices = param.Parameter()

    def __init__(self, default: Choices) -> None:
        super().__init__(value=default)
        self.default = default

    def set(self, /, **changes: Any) -> None:
        self.restore(self.value.changed(**changes))

    def restore(self, value: Choices) -> None:
        if value != self.value:
            self.value = value

    def reset(self) -> None:
        self.restore(self.default)

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]:
        """Call back on each change, until the returned function is called."""
        watcher = self.param.watch(lambda _: callback(), "value")
        return lambda: self.param.unwatch(watcher)


def settings_of(section: type[Wanted], choices: Section) -> Wanted:
    """The study-file settings among a page's choices, without those about what is in view."""
    return section.parse(choices.model_dump(include=set(section.model_fields)))
