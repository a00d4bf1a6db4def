"""Wording that plans and calibrations have in common."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from kalmanac.messages import in_words
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Curve, Map
from kalmanac.study.html_text import html
from kalmanac.study.number_text import short
from kalmanac.study.quantity import Quantity, at_place
from kalmanac.study.unit_text import distance_name
from kalmanac_app.pages.advice import by_controls
from kalmanac_app.plots.places import place_name
from kalmanac_app.text import paragraphs

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"
_PLACE = rf"\[(?:(?P<x>{_NUMBER}), (?P<y>{_NUMBER})|(?P<place>[^][]+))\]"
_FOLLOWS = r"(?= at sites?\b)| EOF (?P<mode>\d+)"


@dataclass(frozen=True)
class TaperWords:
    """A taper's range in `units` of distance, or None without a taper, and its map's size."""

    range: float | None
    units: str
    map_size: float = math.inf

    @property
    def name(self) -> str:
        """Such as "taper range 120 km"."""
        if self.range is None:
            return "no taper"
        return f"taper range {distance_name(self.range, self.units)}"

    @property
    def assumption(self) -> str:
        """A report's sentence, which is empty without a taper."""
        if self.range is None:
            return ""
        reach = distance_name(float(f"{self.range:.2g}"), self.units)
        if self.range > 3 * self.map_size:
            return (
                f"Correlation between distant places is hardly damped, as the taper's range of "
                f"{reach} is far beyond the map."
            )
        return (
            "Correlation between distant places is damped as chance (localisation): to 37% at "
            f"about {reach}, and further beyond."
        )


def with_labels(words: str, study: Study, *, in_quotes: bool = True) -> str:
    """The library names observations after their variable, and a reader meets them by its label.

    The names are such as "thk at site 2", "thk EOF 3", "rain.DJF.1" and "thk[500, -200]", or a
    variable's own `in_quotes`, which advice about the study file must keep.
    """
    outputs = {output.name: output for output in study.outputs}
    names, located = "|".join(map(re.escape, outputs)), list[Output]()

    def labelled(found: re.Match[str]) -> str:
        if found["quoted"] and not in_quotes:
            return found[0]
        output = outputs[found["quoted"] or found["name"]]
        if found["x"] and isinstance(output.geometry, Map):
            place = place_name(output.geometry, np.array([found["x"], found["y"]], dtype=float))
            # A list of one output's places needs its label once.
            is_listed = words[: found.start()].endswith("], ") and located[-1:] == [output]
            located.append(output)
            return f"{output.short_label} " * (not is_listed) + f"({place})"
        if found["mode"]:
            return f"pattern {found['mode']} of {output.short_label}"
        if found["place"] and isinstance(output.geometry, Curve):
            return f"{output.short_label} {at_place(output.geometry.axis, found['place'])}"
        return output.short_label + found[0].removeprefix(output.name)

    pattern = rf'(?<=")(?P<quoted>{names})(?=")|(?<!\w)(?P<name>{names})(?:{_PLACE}|{_FOLLOWS})'
    words = re.sub(pattern, labelled, words)
    for output in (one for one in study.outputs if one.modes):
        for name in (name for name in reversed(output.names) if name in words):
            words = words.replace(name, Quantity.of(output, name).label)
    return words


def scalings(study: Study) -> list[str]:
    """A sentence on any outputs that are multiplied by a factor, which may have been guessed."""
    names: dict[float, list[str]] = {}
    for output in study.outputs:
        if output.scale != 1 and not output.origin.is_further_step:
            names.setdefault(output.scale, []).append(output.short_label)
    return [
        f"The model's values of {in_words(labels)} are multiplied by {short(scale, 6)}."
        for scale, labels in names.items()
    ]


def notes(warnings: Sequence[str]) -> Markup:
    return paragraphs([*map(by_controls, warnings)] or ["Nothing was left out of this study."])


def notes_tab(warnings: Sequence[str]) -> str:
    return f"Notes ({len(warnings)})" if warnings else "Notes"


def bold(text: object) -> Markup:
    return html("<b>{}</b>", text)
