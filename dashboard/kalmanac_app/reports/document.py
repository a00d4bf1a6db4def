"""A report's sections, with numbered figures and tables, and what all reports say alike."""

import base64
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from importlib.metadata import version
from typing import TYPE_CHECKING

import jinja2
import numpy as np
from markupsafe import Markup

from kalmanac.arrays import Floats
from kalmanac.formats.coastlines import CREDIT
from kalmanac.inference.folds import folds_with_replicates
from kalmanac.loading.guess.guess_study import PLACEHOLDER_TITLE
from kalmanac.messages import counted, in_words
from kalmanac.planning.places import constant_in_words, map_of
from kalmanac.study.data import Output, Study
from kalmanac.study.html_text import html, joined
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac_app.files import asset_text
from kalmanac_app.pages.wording import scalings, with_labels
from kalmanac_app.plots import static
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.plots.earth import surroundings
from kalmanac_app.text import unbroken

if TYPE_CHECKING:
    from pyproj import CRS

_PAPER = html(
    "Higdon, D., Gattiker, J., Lawrence, E., Jackson, C., Tobis, M., Pratola, M., Habib, S., "
    "Heitmann, K. and Price, S. (2013). Computer model calibration using the ensemble Kalman "
    "filter. <i>Technometrics</i> 55(4), 488–500. doi:10.1080/00401706.2013.842936"
)
_COASTS = html(
    "Wessel, P. and Smith, W. H. F. (1996). A global, self-consistent, hierarchical, "
    "high-resolution shoreline database. <i>Journal of Geophysical Research</i> 101(B4), 8741–8743."
)
# A sentence that tells the study's author what to do is of no use to the report's reader.
_ADVICE = re.compile(
    r"^(Add|Check|Choose|Correct|Drop|Give|Include|Keep|Leave|List|Merge|Move|Name|Quote|Remove"
    r"|Set|Try|Use|To)\b|^(?!The ).*(under \[|\w = )"
    r"|^If .*[,:] (add|call|correct|drop|give|make|raise|remove|rule|save|say|set) "
)
_FILE = r"[^:]+\.[A-Za-z]\w*"
# These notes read like a log, to a reader who has neither the files nor the manual.
_AS_SENTENCES = {
    r"^[^:]+: left out (\S+ runs? .+?): (.+)\.$": r"The ensemble leaves out \1 (\2).",
    r'^[^:]+: kept (\S+) of the (\S+) cells of "(.+)" as observations and left out': (
        r"The observed map of \3 has a usable value in \1 of its \2 cells. That leaves out"
    ),
    r'^[^:]+: kept (\S+) of the (\S+) cells of "(.+)"( as .+?)? and left out': (
        r"Of the \2 cells of \3, \1 are used\4. That leaves out"
    ),
    r"(That leaves out .+), (?=\d)": r"\1 and ",
    rf"^({_FILE}): left out (.+?): (.+)\.$": r"The study leaves out \2 (\3) from \1.",
    r"^No taper is used\..*": "Correlation between distant places is not damped (no localisation).",
    rf"^({_FILE}): (?=an? |each |the |its |remarks )": r"In \1, ",
}
_ON_A_FILE = re.compile(f"{_FILE}: ")
MOST_ROWS_UNBROKEN, _TALL_INCHES = 15, 4.2
# What a first page on Letter holds besides its byline, a map at its smallest, and the map's caption
_LINES_ABOVE_MAP = 21


class Document:
    """`title` is the user's. Without it, the study's follows `kind`, or else `subject` stands."""

    def __init__(self, study: Study, title: str, kind: str, subject: str) -> None:
        own = "" if study.spec.title == PLACEHOLDER_TITLE else study.spec.title
        self._title = title.strip() or (f"{kind}: {own}" if own else subject)
        self._byline = [own] * bool(title.strip() and own.casefold() not in title.casefold())
        self._study, self._parts = study, list[Markup]()
        self._first_page, self._last_height = list[Markup](), 0.0
        self._counts, self._references, self._on_files = Counter[str](), [_PAPER], list[str]()

    def section(self, heading: str, *paragraphs: object) -> None:
        self._parts.append(html("<h2>{}</h2>", heading))
        self.say(*paragraphs)

    def say(self, *paragraphs: object) -> None:
        self._parts += [unbroken(html("<p>{}</p>", one)) for one in paragraphs if one]

    def caveat(self, *sentences: object, are_apart: bool = False) -> None:
        point = '<span class="point">{}</span>' if are_apart else "{}"
        if words := joined((html(point, one) for one in sentences if one), " "):
            self._parts.append(html('<p class="caveat">{}</p>', unbroken(words)))

    def end_first_page(self, in_short: object = "") -> None:
        """If the last figure is tall, it shrinks to fit the first page, and leaves no gap there.

        Caveats that would push it off that page follow it instead, from the last. If all do,
        any warning `in_short` stays, so that the summary does not stand unqualified.
        """
        if self._last_height <= _TALL_INCHES:
            return
        *above, figure = self._parts
        head = 2 * _lines(self._title, 52) + _lines(self._study.spec.description)
        self._parts = []
        while 'class="caveat"' in above[-1] and head + sum(map(_height, above)) > _LINES_ABOVE_MAP:
            self._parts.insert(0, above.pop())
        has_some = 'class="caveat"' in above[-1]
        if self._parts:
            self._parts.insert(
                0, html("<h2>{}</h2>", "Further cautions" if has_some else "Cautions")
            )
        if self._parts and not has_some:
            words = html("{} See the cautions that follow the map.", in_short)
            above.append(html('<p class="caveat">{}</p>', words))
        self._first_page = [*above, figure]

    def points(self, items: Iterable[object]) -> None:
        self._parts.append(
            html("<ul>{}</ul>", unbroken(joined(html("<li>{}</li>", one) for one in items if one)))
        )

    def figure(self, drawing: Drawing, inches: tuple[float, float], caption: str) -> None:
        self._last_height = inches[1]
        below = self._caption("Figure", caption + about_crowding(drawing, inches))
        figure = html("<figure>{}{}</figure>", image(drawing, inches), below)
        if self._parts and self._parts[-1].startswith("<h2>"):
            figure = html('<div class="together">{}{}</div>', self._parts.pop(), figure)
        self._parts.append(figure)

    def map(self, drawing: Drawing, output: Output, caption: str, tallest: float = 5.6) -> None:
        """A figure of up to `tallest` inches, whose caption names the map's projection."""
        grid, caption = map_of(output), caption + about_blank_cells(output)
        if grid.lon_lat is None or grid.frame.earth is None:
            caption += " The map is in the model's own coordinates, which are not placed on Earth."
        else:
            lead = "Positions are" if grid.system is None else "The projection is"
            name = grid.frame.earth.name
            if grid.system and name.startswith("+"):
                name = _projection_in_words(grid.system.crs) or name
            caption += f" {lead} {name}."
        if (around := surroundings(grid)) and around.coast.size:
            caption += f" {CREDIT}"
            self._references += [_COASTS] * (_COASTS not in self._references)
        width, height = (ruler.limits[1] - ruler.limits[0] for ruler in (drawing.x, drawing.y))
        self.figure(drawing, (6.5, min(tallest, max(2.4, 1.1 + 4.2 * height / width))), caption)

    def table(self, table: Markup, caption: str) -> None:
        kind = "table" + " long" * (table.count(Markup("<tr>")) > MOST_ROWS_UNBROKEN)
        self._parts.append(
            html('<figure class="{}">{}{}</figure>', kind, self._caption("Table", caption), table)
        )

    def notes(self, notes: Sequence[str]) -> None:
        """Those on reading a file are kept for the appendix."""
        self._on_files += filter(_ON_A_FILE.match, notes)
        if others := [one for one in notes if not _ON_A_FILE.match(one)]:
            self._parts.append(html('<p class="lead">Notes on this result:</p>'))
            self._as_points(others)

    def finished(self, methods: str) -> str:
        """The whole page, which ends with the `methods`, the references and any appendix."""
        release, today = version("kalmanac"), date.today()
        self.section("Methods", f"{methods} The work was done with Kalmanac {release}.")
        self._parts += [html('<p class="references">{}</p>', one) for one in self._references]
        if self._on_files:
            self.section("Appendix: how the data were read")
            self._as_points(self._on_files)
        byline = [*self._byline, f"{today.day} {today:%B %Y}", f"Kalmanac {release}"]
        return jinja2.Template(asset_text("report.html"), autoescape=True).render(
            title=self._title,
            byline=" · ".join(byline),
            about=self._study.spec.description,
            version=release,
            first_page=joined(self._first_page, "\n"),
            body=joined(self._parts, "\n"),
        )

    def _as_points(self, notes: Sequence[str]) -> None:
        labelled = (with_labels(without_advice(one), self._study) for one in notes)
        self.points(dict.fromkeys(map(_as_a_sentence, labelled)))

    def _caption(self, kind: str, words: str) -> Markup:
        self._counts[kind] += 1
        return unbroken(
            html("<figcaption><b>{} {}.</b> {}</figcaption>", kind, self._counts[kind], words)
        )


def _lines(text: str, letters_in_a_line: int = 110) -> int:
    return math.ceil(len(text) / letters_in_a_line)


def _height(part: Markup) -> float:
    """About how many lines a paragraph, a heading or a caveat takes in print."""
    points = part.split('<span class="point">')
    return sum(_lines(one.striptags()) + 0.2 for one in points) + 1.3 * ("caveat" in points[0])


def image(drawing: Drawing, inches: tuple[float, float]) -> Markup:
    """An element that holds the drawing itself, so that its file needs no other."""
    svg = base64.b64encode(static.render(drawing, "svg", inches, has_title=False)).decode()
    return html('<img src="data:image/svg+xml;base64,{}" alt="{}">', svg, drawing.description)


def about_crowding(drawing: Drawing, inches: tuple[float, float]) -> str:
    """Sentences, each after a space, on labels that stand aside or find no room at this size."""
    layers = static.printed_layers(drawing, inches)
    named, spares = (
        len(layers[key].data["x"]) if key in layers else 0 for key in ("names", "fallbacks")
    )
    sentences = {
        " Where sites are crowded, a line joins a white number to the dot that is its site.": (
            "leaders" in layers
        ),
        " A marker can hide the open cell that it stands in, among ruled-out ones.": (
            "shading" in layers and np.count_nonzero(layers["shading"].data["image"]) >= 8
        ),
        " Not every fallback has room for its name; the table gives them all.": named < spares,
    }
    return "".join(sentence for sentence, applies in sentences.items() if applies)


def _projection_in_words(crs: "CRS") -> str:
    """For one that has no name but its PROJ string. Parameters that are zero go unsaid."""
    if (way := crs.coordinate_operation) is None or way.method_name.startswith("PROJ"):
        return ""
    units = {"degree": "°", "metre": "m", "unity": ""}
    stated = [
        with_units(
            f"{one.name.lower()} {short(float(one.value), 9)}",
            units.get(one.unit_name, one.unit_name),
        )
        for one in way.params
        if one.value
    ]
    if crs.ellipsoid:
        is_named = crs.ellipsoid.name != "unknown"
        radius = f"an equatorial radius of {short(crs.ellipsoid.semi_major_metre, 9)} m"
        stated.append(f"the {crs.ellipsoid.name} ellipsoid" if is_named else radius)
    return f"{way.method_name}, with {in_words(stated)}"


def about_blank_cells(output: Output) -> str:
    """A sentence, after a space, if the output's map has any."""
    words = f" Cells that are masked, or {constant_in_words(output)}, are left blank."
    return words * (not map_of(output).valid.all())


def without_advice(note: str) -> str:
    # A team's remark is in quotes, and stays whole however it is worded.
    first, *others = re.split(r'(?<=[.]) (?=[A-Z](?:[^"]*"[^"]*")*[^"]*$)', note)
    return " ".join([first, *(one for one in others if not _ADVICE.search(one))])


def _as_a_sentence(note: str) -> str:
    for pattern, sentence in _AS_SENTENCES.items():
        note = re.sub(pattern, sentence, note)
    return note


def left_out_in_turn(identities: Floats) -> str:
    """How a validation leaves out runs, of which those with the same `identities` go together."""
    folds = len(folds_with_replicates(identities))
    how = "one at a time" if folds == len(identities) else f"in {folds} blocks, each in its turn"
    return (
        f" To validate the errors, the runs were left out {how}, and estimated from their own "
        "simulated measurements."
    )


def the_prior(study: Study) -> str:
    """What the runs vary, as an assumption."""
    runs = study.ensemble.parameters
    ranges = [
        f"{one.axis_label} from {short(low, 3)} to {short(high, 3)}"
        for one, low, high in zip(study.parameters, runs.min(axis=0), runs.max(axis=0), strict=True)
    ]
    varied = f" They vary {in_words(ranges, most=16)}." if ranges else ""
    return f"The real world is taken to be like one of the {counted(len(runs), 'run')}.{varied}"


def the_scales(study: Study, outputs: Sequence[Output], ignore_bounds: bool = False) -> str:
    """Which outputs and parameters are not taken as they are, as an assumption."""
    sentences = [
        f"The {Quantity.of(one).label} is compared"
        + " in logarithms" * one.transform.log10
        + (
            f" with a floor of {with_units(short(floor), Quantity.of(one).units)}."
            if (floor := one.transform.floor)
            else "."
        )
        for one in outputs
        if one.transform.log10 or one.transform.floor
    ]
    if logs := [one.label for one in study.parameters if one.log]:
        sentences.append(f"Logarithms are taken of {in_words(logs)}.")
    if not ignore_bounds and (bounded := [one.label for one in study.parameters if one.bounds]):
        sentences.append(f"Bounds are kept for {in_words(bounded)}.")
    return " ".join([*scalings(study), *sentences])
