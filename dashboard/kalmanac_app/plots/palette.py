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
    "ink",
    "muted",
    "faint",
    "edge",
]
Scale = Literal["level", "spread", "gain", "difference"]

_LIGHT_AND_DARK: dict[Role, tuple[str, str]] = {
    "prior": ("#7d8794", "#98a2b0"),
    "posterior": ("#0062a3", "#56b4e9"),
    # The posterior's other representation: the same hue, in a second shade
    "members": ("#4aa8e0", "#2f7fc1"),
    # The answer to quote, in the same hue at its strongest contrast
    "validated": ("#06203f", "#eaf4ff"),
    "observation": ("#e68a00", "#f5a623"),
    "reference": ("#009e73", "#2fc79a"),
    "emulator": ("#c0629a", "#dd8fbb"),
    "ink": ("#1c2530", "#e8edf2"),
    "muted": ("#596574", "#a2adba"),
    "faint": ("#d5dae1", "#39424e"),
    # Text and outlines on top of a coloured marker, the same in both themes
    "edge": ("#141a21", "#141a21"),
}

_STOPS: dict[Scale, list[str]] = {
    "level": ["#14284b", "#1f5180", "#3580a6", "#66adc2", "#a9d3dc", "#e6f2f3"],
    "spread": ["#221a45", "#4a3380", "#7a57a8", "#a987c6", "#d2bbdf", "#f2eaf5"],
    "gain": ["#0f2b2e", "#14524d", "#1f7d68", "#54a87c", "#a3cf97", "#eef5cf"],
    "difference": ["#2d5f9e", "#86aed3", "#eeeeea", "#dd9c76", "#a63d23"],
}


def colour(role: Role, dark: bool) -> str:
    return _LIGHT_AND_DARK[role][dark]


def css_variables(dark: bool) -> dict[str, str]:
    return {f"--{role}": pair[dark] for role, pair in _LIGHT_AND_DARK.items()}


@cache
def ramp(scale: Scale) -> list[str]:
    stops = np.array([list(bytes.fromhex(stop[1:])) for stop in _STOPS[scale]])
    along, at = np.linspace(0, 1, 96), np.linspace(0, 1, len(stops))
    channels = np.column_stack([np.interp(along, at, channel) for channel in stops.T])
    return ["#" + bytes(row.round().astype(np.uint8)).hex() for row in channels]
