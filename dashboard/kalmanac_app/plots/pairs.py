"""The paper's pair plot as a single figure: cell (row, column) is a unit square."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.quoted import Figure, Quoted
from kalmanac.inference.gaussian import LEVEL
from kalmanac_app.plots.drawing import (
    AxisSpec,
    Drawing,
    PlotLayer,
    Style,
    Ticks,
    boxes,
    images,
    labels,
    line,
    lines,
    points,
    text,
)
from kalmanac_app.plots.posterior import (
    BRUSHED,
    TRUTH,
    Kept,
    as_drawn,
    comparison_style,
    sample_density,
    sample_outlines,
)
from kalmanac_app.plots.room import Room, half_size_of
from kalmanac_app.plots.scales import parameter_limits, ticks_within
from kalmanac_app.text import wrapped

AT_BOTH_BOUNDS = "A density that rises at both bounds means only that data tell little"
NEAR_A_BOUND = "Near a bound, a region may leave out the peak of the density"
_GAP = 0.03
# Past this many markers, an image of them paints several times faster.
_MOST_MARKERS = 1500
_IMAGE_PIXELS = 360
# With more parameters than this, lines are thin and labels turned.
_MOST_ROOMY = 6
_LETTERING = 10


@dataclass(frozen=True, eq=False)
class PairGrid:
    """The parameters on show, and the range (k, 2) that each one's cells cover, and its scale."""

    shown: Indices
    limits: Floats
    is_log: Mask

    @classmethod
    def covering(
        cls, result: Calibration, shown: list[int], zoomed: bool, kept: Kept | None = None
    ) -> "PairGrid":
        reach = result.setup.space.from_free(result.free.mean + 2.3 * result.free.sd * [[-1], [1]])
        parts = [reach, np.quantile(result.members, [0.005, 0.995], axis=0)]
        parts += [] if zoomed else [result.runs.parameters]
        parts += [] if result.true_parameters is None else [result.true_parameters]
        for quoted in (Quoted(result), *([kept.quoted] if kept else [])):
            each = np.arange(len(result.study.parameters))
            parts.append(quoted.regions(np.c_[each, each], points=3)[..., 0].T)
        parts += [result.comparison.intervals.T] if result.comparison else []
        held, is_log = np.vstack(parts), result.setup.space.log
        limits = [parameter_limits(held[:, i], is_log[i], margin=0.04) for i in shown]
        return cls(np.array(shown), np.array(limits), is_log[shown])

    @cached_property
    def ends(self) -> Floats:
        """The `limits` on the scales on which they are drawn."""
        return self.scaled(self.limits, np.arange(len(self))[:, None])

    def scaled(self, values: Floats, place: Indices) -> Floats:
        if not self.is_log.any():
            return values
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(self.is_log[place], np.log10(values), values)

    def __len__(self) -> int:
        return len(self.shown)

    def within(self, values: Floats, place: Indices) -> Floats:
        """Where values of the parameters at `place` fall within a cell; NaN outside it."""
        share = (self.scaled(values, place) - self.ends[place, 0]) / np.ptp(self.ends, axis=1)[
            place
        ]
        return np.where(np.abs(share - 0.5) <= 0.5 + 1e-9, _GAP + (1 - 2 * _GAP) * share, np.nan)

    def locate(self, x: Floats, y: Floats, pairs: Indices) -> tuple[Floats, Floats]:
        """Plot coordinates of values in the cells `pairs` (..., 2), given as column and row."""
        column, row = pairs[..., 0], pairs[..., 1]
        return column + self.within(x, column), len(self) - 1 - row + self.within(y, row)

    def scatter(self, sample: Floats, pairs: Indices) -> tuple[Floats, Floats]:
        columns = sample.T[self.shown]
        x, y = self.locate(columns[pairs[:, 0]], columns[pairs[:, 1]], pairs[:, None])
        return x.ravel(), y.ravel()

    def at(self, x: float, y: float) -> tuple[int, int] | None:
        """The parameters on the x and y axes of the cell at a point."""
        if not (0 <= x < len(self) and 0 <= y < len(self)):
            return None
        return int(self.shown[int(x)]), int(self.shown[len(self) - 1 - int(y)])

    def ranges(self, corners: Floats) -> dict[int, Floats]:
        """The range of each parameter that a box (2, 2) covers, in the cell at its centre."""
        centre = corners.mean(axis=0)
        shares = (np.sort(corners, axis=0) - np.floor(centre) - _GAP) / (1 - 2 * _GAP)
        found: dict[int, Floats] = {}
        for index, share in zip(self.at(*centre) or (), shares.T, strict=False):
            place = self.shown.tolist().index(index)
            ends = self.ends[place, 0] + share * np.ptp(self.ends[place])
            # On the diagonal only the horizontal axis is the parameter.
            found.setdefault(index, 10**ends if self.is_log[place] else ends)
        return found


def pair_plot(
    result: Calibration,
    cells: PairGrid,
    brushed: Mask,
    kept: Kept | None = None,
    *,
    is_small: bool = False,
    is_corner: bool = False,
) -> Drawing:
    """Points above the diagonal, contours below it, and each parameter's density on it.

    A corner plot is the lower triangle alone, with only the answer that is quoted.
    """
    k, quoted = len(cells), Quoted(result)
    below = np.column_stack(np.triu_indices(k, 1))
    above = below[:, ::-1]
    column, row = np.indices((k, k)).reshape(2, -1)
    if is_corner:
        column, row = column[column + row < k], row[column + row < k]
    # Browsers draw a line of one pixel several times faster than any wider one.
    width = 1.6 if k <= _MOST_ROOMY else 1.0

    def regions(key: str, style: Style, outlines: Floats, is_filled: bool = False) -> PlotLayer:
        layer = lines(key, style, *cells.locate(outlines[..., 0], outlines[..., 1], below[:, None]))
        return replace(layer, mark="area") if is_filled else layer

    pairs, corners = cells.shown[below], 48 if k <= 8 else 24
    outer, inner = (quoted.regions(pairs, level, corners) for level in (LEVEL, 0.5))
    name = "Validated" if result.validated else "Gaussian"
    ghost = kept.quoted.regions(pairs, points=corners) if kept else outer[:, :0]
    densities = as_drawn(quoted.densities(51), result.setup.space.log)
    edge = Style("validated" if result.validated else "posterior", name, width)
    own_regions, samples = list[PlotLayer](), list[PlotLayer]()
    if not is_corner:
        plain = result.outlines(pairs, corners) if result.validated else outer[:, :0]
        ensemble = Style("members", "Ensemble 90%", width, dashed=k <= _MOST_ROOMY)
        own_regions = [
            regions("posterior", Style("posterior", "Gaussian 90%" * bool(plain.size), 1), plain),
            _contours("ensemble", result.members, cells, below, ensemble),
        ]
        samples = [
            _cloud("members", result.members, cells, above, Style("members", "Updated members")),
            _cloud(
                "draws", result.gaussian_draws, cells, above, Style("posterior", "Gaussian draws")
            ),
        ]
    layers = [
        boxes(
            "cells",
            Style("faint", size=1, hollow=True),
            column + _GAP,
            row + _GAP,
            column + 1 - _GAP,
            row + 1 - _GAP,
        ),
        _prior_ranges(result, cells, below if is_corner else np.vstack([below, above])),
        regions("outer", Style("posterior", f"{name} 90% and 50%", alpha=0.28), outer, True),
        regions("inner", Style("posterior", alpha=0.5), inner, True),
        *own_regions,
        regions("quoted", edge, outer),
        *samples,
        *_marginals(result, cells, densities, edge, kept, is_corner),
    ]
    if kept:
        layers.append(regions("kept", kept.style(width + 0.4), ghost))
    if brushed.any() and not is_corner:
        layers.append(_cloud("brushed", result.members[brushed], cells, above, BRUSHED))
    if result.comparison:
        style = comparison_style(result, width, " 90%")
        layers.append(_contours("comparison", result.comparison.sample, cells, below, style))
    if (truth := result.true_parameters) is not None:
        marks = cells.scatter(truth[None], below)
        layers.append(
            points("truth", replace(TRUTH, size=max(6, 18 - k), outlined=k <= _MOST_ROOMY), *marks)
        )
    figures, ticks = [quoted.parameters[index] for index in cells.shown], _ticks(cells)
    tips = [f"{one.quantity.title}: {one.best} ({one.span})" for one in figures]
    place = np.arange(k)
    layers.append(
        points("tips", Style("ink", size=160 / k, alpha=0), place + 0.5, k - place - 0.5, tips=tips)
    )
    names = [
        wrapped(one.quantity.label, 56 // k)
        + f"\n({one.quantity.units})" * bool(one.quantity.units)
        if k <= _MOST_ROOMY
        else one.quantity.label
        for one in figures
    ]
    # Room for the ticks' numbers, as a share of a plot of the usual size
    margins = [k * (6 * max((len(name) for _, name in one), default=0) + 12) / 420 for one in ticks]
    beside = max(margins)
    right = k + margins[0] * (not is_corner)
    x = AxisSpec("", (-beside, right), ticks=tuple(zip(place + 0.5, names, strict=True)))
    under = (beside if k > _MOST_ROOMY else 0.075 * k) * (2.2 if is_small else 1)
    # A name that is taller than its row is not drawn, so the units stand along the bottom alone.
    rows = [wrapped(one.quantity.label, 16 if k <= _MOST_ROOMY else 200) for one in figures]
    # A corner plot's top row holds only a density.
    named_rows = tuple(zip(k - place - 0.5, rows, strict=True))[is_corner:]
    y = AxisSpec("", (-under, k), ticks=named_rows)
    fittings = partial(_tick_marks, cells, ticks, is_corner), partial(_estimates, figures)
    caption = "Click a cell to enlarge it" + "; drag a box to pick out members" * (not is_corner)
    density = densities[1][:, cells.shown]
    if (np.minimum(density[0], density[-1]) > density[25]).any():
        caption += f". {AT_BOTH_BOUNDS}"
    elif (np.maximum(density[0], density[-1]) > density[25]).any():
        caption += f". {NEAR_A_BOUND}"
    return Drawing("pairs", x, y, layers, grid=False, caption=caption, fittings=fittings)


def _cloud(key: str, sample: Floats, cells: PairGrid, pairs: Indices, style: Style) -> PlotLayer:
    if len(sample) * len(pairs) <= _MOST_MARKERS:
        small = replace(
            style, size=2.5 if style.role == "posterior" else 3.2, alpha=0.7, marker="square"
        )
        return points(key, small, *cells.scatter(sample, pairs))
    # Each parameter is binned once, not once for every cell that it appears in.
    k, place = len(cells), np.arange(len(cells))[:, None]
    within, outside = cells.within(sample.T[cells.shown], place), -(_IMAGE_PIXELS**2)
    across, up = (
        np.nan_to_num((start + within) * (_IMAGE_PIXELS / k), nan=outside).astype(np.intp)
        for start in (place, k - 1 - place)
    )
    pixels = (up * _IMAGE_PIXELS)[pairs[:, 1]] + across[pairs[:, 0]]
    counts = np.bincount(pixels[pixels >= 0], minlength=_IMAGE_PIXELS**2)
    crowding = len(sample) / (_IMAGE_PIXELS / k) ** 2
    each = min(0.55, 0.3 / crowding**0.5) * (0.5 if style.role == "posterior" else 1)
    opacity = 1 - (1 - each) ** np.arange(counts.max() + 1)
    image = opacity[counts].reshape(_IMAGE_PIXELS, _IMAGE_PIXELS)
    return images(f"{key} image", [image], [0, 0, k, k], shade=style)


def _contours(key: str, sample: Floats, cells: PairGrid, pairs: Indices, style: Style) -> PlotLayer:
    vertices, pair = sample_outlines(sample[:, cells.shown], pairs, cells.is_log)
    return line(key, style, *cells.locate(vertices[:, 0], vertices[:, 1], pairs[pair]))


def _prior_ranges(result: Calibration, cells: PairGrid, pairs: Indices) -> PlotLayer:
    runs = result.runs.parameters[:, cells.shown]
    ends = np.array([runs.min(axis=0), runs.max(axis=0)]).clip(*cells.limits.T)
    (left, right), (bottom, top) = cells.locate(ends[:, pairs[:, 0]], ends[:, pairs[:, 1]], pairs)
    return boxes("prior", Style("prior", "Runs' range", alpha=0.11), left, bottom, right, top)


def _marginals(
    result: Calibration,
    cells: PairGrid,
    densities: tuple[Floats, Floats],
    edge: Style,
    kept: Kept | None,
    is_corner: bool,
) -> list[PlotLayer]:
    """The quoted `densities` are filled over their 90% intervals."""
    k, shown, quoted = len(cells), cells.shown, Quoted(result)
    place = np.arange(k)[:, None]

    def of_sample(sample: Floats) -> tuple[Floats, Floats]:
        rows = [
            sample_density(sample[:, index], tuple(limits), result.setup.space, index, 50)
            for index, limits in zip(shown, cells.limits, strict=True)
        ]
        at, density = np.swapaxes(rows, 0, 1)
        return at, density

    def of_gaussian(densities: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        values, density = as_drawn(densities, result.setup.space.log)
        return values.T[shown], density.T[shown]

    width = edge.size
    curves = {
        "prior density": (Style("prior", "Prior", size=width), *of_sample(result.runs.parameters))
    }
    if not is_corner:
        style = Style("members", size=width, dashed=k <= _MOST_ROOMY)
        curves["ensemble density"] = (style, *of_sample(result.members))
    if result.comparison and result.comparison.method != "bootstrap":
        curves["comparison density"] = (
            Style("reference", size=width),
            *of_sample(result.comparison.sample),
        )
    peaks = [heights.max(axis=1) for *_, heights in curves.values()]
    if not is_corner:
        plain = of_gaussian(result.setup.space.densities(result.free, 51))
        curves["gaussian density"] = (Style("posterior", size=1), *plain)
    values, density = (one.T[shown] for one in densities)
    curves["quoted density"] = (replace(edge, label=""), values, density)
    if kept:
        curves["kept density"] = (
            replace(kept.style(width), label=""),
            *of_gaussian(kept.quoted.densities(51)),
        )
    peaks += [_peak(heights) for *_, heights in [*curves.values()][len(peaks) :]]
    tallest = np.max(peaks, axis=0)[:, None]

    def drawn(key: str, style: Style, x: Floats, heights: Floats) -> PlotLayer:
        up = _GAP + 0.51 * (heights / tallest).clip(0, 1.05)
        return lines(key, style, place + cells.within(x, place), k - 1 - place + up)

    ends = np.array([quoted.parameters[index].interval for index in shown])
    inside = values.clip(ends[:, :1], ends[:, 1:])
    heights = np.array([np.interp(*row) for row in zip(inside, values, density, strict=True)])
    fill = drawn(
        "interval",
        Style("posterior", alpha=0.28),
        np.c_[ends[:, 0], inside, ends[:, 1]],
        np.pad(heights, [(0, 0), (1, 1)]),
    )
    return [replace(fill, mark="area"), *(drawn(key, *curve) for key, curve in curves.items())]


def _peak(densities: Floats) -> Floats:
    """The greatest (k,) of each Gaussian's densities (k, points), but for a spike at a bound."""
    return np.minimum(densities.max(axis=1), 2.5 * densities[:, densities.shape[1] // 2])


def _ticks(cells: PairGrid) -> list[Ticks]:
    """For each parameter, two or three round values."""
    # Clear of the cells' edges, where they would run into their neighbours' ticks
    inner = cells.ends + 0.1 * np.ptp(cells.ends, axis=1, keepdims=True) * [1, -1]
    found = []
    for ends, is_log in zip(inner, cells.is_log, strict=True):
        options = [ticks_within(tuple(ends), is_log, most) for most in range(3, 8)]
        ticks = next((one for one in options if one[1:]), options[-1])
        found.append(tuple((10**at if is_log else at, name) for at, name in ticks))
    return [ticks[:: 1 + (len(ticks) > 3)] for ticks in found]


def _tick_marks(
    cells: PairGrid, ticks: list[Ticks], is_corner: bool, room: Room
) -> list[PlotLayer]:
    """Along the bottom and up the left side. The top row's are on its right, past its density."""
    k, view, layers = len(cells), room.view, []
    for side, name in enumerate(("across", "up")):
        is_turned, marks, places, words = side == 0 and k > _MOST_ROOMY, [], [], []
        for place, own in [*enumerate(ticks)][side and is_corner :]:
            edge, sign = (k - _GAP, 1) if side and not place else (_GAP, -1)
            outward = sign * np.eye(2)[1 - side]
            for value, word in own:
                along = (k - 1 - place if side else place) + cells.within(
                    np.array(value), np.array(place)
                )
                foot = view.to_pixels(np.r_[along, edge][:: -1 if side else 1])[0]
                half = half_size_of(word, _LETTERING)[:: -1 if is_turned else 1] - 1
                if (
                    found := room.take_first((foot + outward * (half + 5))[None], half)
                ) is not None:
                    marks.append(view.from_pixels([foot, foot + 4 * outward]))
                    places.append(found)
                    words.append(word)
        style = Style("muted", size=_LETTERING, is_turned=is_turned)
        layers += [
            lines(
                f"ticks {name}",
                Style("muted", size=1),
                *np.reshape(marks, (-1, 2, 2)).transpose(2, 0, 1),
            ),
            labels(f"numbers {name}", style, view.from_pixels(places), words),
        ]
    return layers


def _estimates(figures: list[Figure], room: Room) -> list[PlotLayer]:
    """Each estimate and its interval, over its density, in what size the cells allow."""
    (width, height), k = room.view.scale, len(figures)
    fits = [1.85 * width / len(one.span) for one in figures]
    # An interval too long to be read is left to the tooltip and the tables, and the rest stay.
    spans = [one.span * bool(fit >= 7) for one, fit in zip(figures, fits, strict=True)]
    size = min(12, 0.16 * height, *(fit for fit in fits if fit >= 7))
    size = min(size, 1.85 * width / max(len(one.best) for one in figures))
    figures, spans = (figures, spans) if size >= 7 else ([], [])
    place = np.arange(len(figures))
    x, top = place + 0.5, k - place - _GAP
    return [
        text(
            "estimates",
            Style("ink", size=size, outlined=True),
            x,
            top - 0.8 * size / height,
            [one.best for one in figures],
        ),
        text(
            "intervals",
            Style("ink", size=size),
            x,
            top - 1.95 * size / height,
            spans,
        ),
    ]
