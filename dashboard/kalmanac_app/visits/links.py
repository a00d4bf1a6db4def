"""A page's choices in its address, so that a link reproduces the picture."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from kalmanac.messages import KalmanacError
from kalmanac.study.settings import Section, setting_text, setting_value
from kalmanac_app.pages.controls import Control
from kalmanac_app.pages.learn.lesson import STEPS, LearnChoices, own_example

Choices = TypeVar("Choices", bound=Section)

_LONGEST_QUOTE = 40
# A page's `result` is its answer, so the tab that links call "result" has another name there.
_IN_LINKS, _ON_PAGES = {"errors": "result"}, {"result": "errors"}


def encode(choices: Choices, default: Choices) -> dict[str, str]:
    """The choices that differ from the defaults, or in the lesson from the step's own example."""
    usual = default.model_dump(mode="json")
    if isinstance(choices, LearnChoices):
        own = own_example(choices.step).model_dump(
            mode="json", include={*STEPS[choices.step - 1].sets, "methods"}
        )
        is_own = choices.model_dump(mode="json", include={*own}) == own
        usual |= own if is_own else {"methods": None}
    return {
        _IN_LINKS.get(key, key): setting_text(value)
        for key, value in choices.model_dump(mode="json").items()
        if value != usual[key]
    }


def decode(
    query: Mapping[str, str], choices: Choices, controls: Sequence[Control]
) -> tuple[Choices, list[str]]:
    """`choices` with every sound value of the link, and a notice for each of the others."""
    notices = []
    for name, text in query.items():
        key = _ON_PAGES.get(name, name)
        # The raw text is tried too, because a run may be called 007 and a parameter 1e3.
        for reading in (setting_value(text), text):
            with suppress(KalmanacError):
                changed = choices.changed(**{key: reading})
                value, mine = getattr(changed, key), [c for c in controls if c.key == key]
                if not mine or any(control.accepts(value) for control in mine):
                    choices = changed
                    break
        else:
            notices.append(ignored(name, text))
    # A link that names its methods gives every setting, as those of the first release did.
    if isinstance(choices, LearnChoices) and "methods" not in query:
        sets = STEPS[choices.step - 1].sets
        choices = choices.changed(**{key: sets[key] for key in sets.keys() - query.keys()})
    return choices, notices


def ignored(key: str, text: str) -> str:
    setting = f"{key}={text}"
    quoted = setting if len(setting) <= _LONGEST_QUOTE else f"{setting[:_LONGEST_QUOTE]}…"
    return f"The link's “{quoted}” is not a valid setting, so the default is used."
