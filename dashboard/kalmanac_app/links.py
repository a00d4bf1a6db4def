"""A page's choices in its address, so that a link reproduces the picture."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from kalmanac.messages import KalmanacError
from kalmanac_app.controls import Control
from kalmanac_app.state import State

_LONGEST_QUOTE = 40


def encode(state: State[Any]) -> dict[str, str]:
    """The choices that differ from the defaults."""
    default = state.default.model_dump(mode="json")
    return {
        key: value if _reads_back(value) else json.dumps(value, separators=(",", ":"))
        for key, value in state.value.model_dump(mode="json").items()
        if value != default[key]
    }


def apply(state: State[Any], query: Mapping[str, str], controls: Sequence[Control]) -> list[str]:
    """Set every sound value, and return a notice for each of the others."""
    notices = []
    for key, text in query.items():
        # The raw text is tried too, because a run may be called 007 and a parameter 1e3.
        for reading in (_parse(text), text):
            with suppress(KalmanacError):
                choices = state.value.changed(**{key: reading})
                value, mine = getattr(choices, key), [c for c in controls if c.key == key]
                if not mine or any(control.accepts(value) for control in mine):
                    state.restore(choices)
                    break
        else:
            notices.append(ignored(key, text))
    return notices


def ignored(key: str, text: str) -> str:
    setting = f"{key}={text}"
    quoted = setting if len(setting) <= _LONGEST_QUOTE else f"{setting[:_LONGEST_QUOTE]}…"
    return f"The link's “{quoted}” is not a valid setting, so the default is used."


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _reads_back(value: Any) -> bool:
    return isinstance(value, str) and _parse(value) == value
