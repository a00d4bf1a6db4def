"""One colour for each meaning, from Okabe and Ito's colour-blind-safe set, light and dark."""

from functools import cache
from typing import Literal

import numpy as np

Role = Literal[
    "prior",
    "posterior",
    "members",
    "validated",
    "observation",
    "reference",
    "emulator",
    "mcmc",
    "stages",
    "kept",
    "second-trip",
    "third-trip",
    "hazard",
    "land",
    "card",
    "ink",
    "muted",
    "faint",
    "edge",
    "tag",
]
Scale = Literal["level", "spread", "gain", "difference"]

_LIGHT_AND_DARK: dict[Role, tuple[str, str]] = {
    "prior": ("#7d8794", "#98a2b0"),
    "posterior": ("#0062a3", "#56b4e9"),
    # The posterior's other representation, which differs from it in lightness as well as in hue
    "members": ("#a384ea", "#9468ee"),
    # The answer to quote, in the posterior's hue at its strongest contrast
    "validated": ("#06203f", "#eaf4ff"),
    "observation": ("#e68a00", "#f5a623"),
    "reference": ("#009e73", "#2fc79a"),
    "emulator": ("#c0629a", "#dd8fbb"),
    "mcmc": ("#7a6a00", "#e3d85a"),
    "stages": ("#c8380a", "#ff7f5c"),
    # An earlier answer, which is never on show beside the lesson's stages
    "kept": ("#c8380a", "#ff7f5c"),
    # Later trips of a route, which are drawn on a dark edge in both themes
    "second-trip": ("#b4d400", "#c6e22a"),
    "third-trip": ("#f078b8", "#f48fc0"),
    # Around the stretches of a route that may be crevassed
    "hazard": ("#f0261c", "#f0261c"),
    # For a fallback, or a number that has moved aside, neither of which may pass for a site
    "tag": ("#ffffff", "#ffffff"),
    "card": ("#ffffff", "#19212b"),
    "land": ("#ebe6da", "#2e3237"),
    "ink": ("#1c2530", "#e8edf2"),
    "muted": ("#596574", "#a2adba"),
    "faint": ("#d5dae1", "#39424e"),
    # Text and outlines on top of a coloured marker, the same in both themes
    "edge": ("#141a21", "#141a21"),
}

# High values stand out most from the page in either theme, and low ones still differ from it.
_STOPS: dict[Scale, tuple[str, str]] = {
    "level": (
        "#c4e4ee #8cc6e2 #5a9bd4 #4a68b8 #53358f #40104f",
        "#24406b #2a5f94 #3587b5 #5bb2cc #9bd9dd #e8f8e8",
    ),
    "spread": (
        "#e3d5ee #c5a9dc #a37bc4 #7d52a8 #553084 #2c1657",
        "#3f3273 #5d4296 #835fb3 #ad8acb #d4bce1 #f2eaf5",
    ),
    "gain": (
        "#d8ebbc #a3cf97 #5fae80 #27866c #135c55 #0c3438",
        "#1a4747 #1a6459 #2a866e #5dad7e #a7d199 #eef5cf",
    ),
    "difference": (
        "#2d5f9e #86aed3 #eeeeea #dd9c76 #a63d23",
        "#b4dcfa #5590c6 #4b525c #c46c47 #fcc7a0",
    ),
}


def colour(role: Role, dark: bool) -> str:
    return _LIGHT_AND_DARK[role][dark]


def css_variables(dark: bool) -> dict[str, str]:
    return {f"--{role}": pair[dark] for role, pair in _LIGHT_AND_DARK.items()}


@cache
def ramp(scale: Scale, dark: bool) -> list[str]:
    stops = np.array([list(bytes.fromhex(stop[1:])) for stop in _STOPS[scale][dark].split()])
    along, at = np.linspace(0, 1, 96), np.linspace(0, 1, len(stops))
    channels = np.column_stack([np.interp(along, at, channel) for channel in stops.T])
    return ["#" + bytes(row.round().astype(np.uint8)).hex() for row in channels]
