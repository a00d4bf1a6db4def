"""Wording that plans and calibrations have in common."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from kalmanac.study.data import Study
from kalmanac.study.html_text import html
from kalmanac.study.number_text import short
from kalmanac_app.pages.advice import by_controls
from kalmanac_app.plots.places import distance_name
from kalmanac_app.text import in_words, paragraphs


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
            f"Correlation between places over about {reach} apart is damped as chance "
            "(localisation)."
        )


def with_labels(words: str, study: Study) -> str:
    """Observations at sites, such as "thk at site 2", by their outputs' labels."""
    for output in study.outputs:
        words = re.sub(
            rf"(?<!\w){re.escape(output.name)}(?= at sites?\b)",
            output.short_label.replace("\\", r"\\"),
            words,
        )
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
