"""What a page shows, as plain data that can be made off the event loop."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup

from kalmanac.arrays import Floats
from kalmanac_app.pages.controls import Button, Control, Download
from kalmanac_app.plots.drawing import Drawing


@dataclass(frozen=True)
class Tabs:
    """Buttons that set the parameter `key` to one of `names`' keys."""

    key: str
    chosen: Any
    names: Mapping[Any, str]


@dataclass(frozen=True)
class Gestures:
    """What a page does when its plot is tapped, dragged on, or has an outline (k, 2) drawn."""

    tool: str = "pan"  # what dragging does: "pan", "box", "lasso", or "drag" for `drag` alone
    tap: Callable[[float, float], None] | None = None
    drag: Callable[[float, float, bool], None] | None = None
    outline: Callable[[Floats], None] | None = None


@dataclass(frozen=True)
class Buttons:
    """A row of buttons in a sheet of text. `style` is its class in the style sheets."""

    buttons: Sequence[Button | Download]
    style: str = ""


@dataclass(frozen=True)
class Content:
    """A card: a drawing, or a sheet of text and buttons, under a title or tabs."""

    heading: str | Tabs
    body: Drawing | Markup | Sequence[Markup | Buttons]
    gestures: Gestures = field(default_factory=Gestures)
    tools: Sequence[Button] = ()


@dataclass(frozen=True)
class Frame:
    """An answer as it is shown.

    The first of the three `cards` is the large one. `shown` gives what automatic settings came to,
    and `locked` why a control has no effect. `follow_up` stands beside the headline.
    """

    headline: Markup
    cards: dict[str, Content]
    shown: dict[str, Any] = field(default_factory=dict)
    locked: dict[str, str] = field(default_factory=dict)
    follow_up: Button | None = None
    next_step: str = ""
    # Given only where the answer changes what can be chosen
    controls: list[Control] | None = None
    # The keys of the controls that stay in view when the page is presented
    asked: Sequence[str] = ()
