"""The paper's pair plot as a single figure: cell (row, column) is a unit square."""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.validated import Validated
from kalmanac.inference.density import density_outlines, smooth_density
from kalmanac.study.number_text import number
from kalmanac_app.plots.drawing import (
    AxisSpec,
    Drawing,
    PlotLayer,
    Style,
    boxes,
    images,
    line,
    lines,
    points,
    spanning,
    text,
)
from kalmanac_app.plots.posterior import BRUSHED, TRUTH, comparison_style, validated_densities

_GAP = 0.03
# Past this many markers, an image of them paints several times faster.
_MOST_MARKERS = 1500
_IMAGE_PIXELS = 360


@dataclass(frozen=True, eq=False)
class PairGrid:
    """The parameters on show, and the range (k, 2) that each one's cells cover."""

    shown: Indices
    limits: Floats

    @classmethod
    def covering(cls, result: Calibration, shown: list[int], zoomed: bool) -> "PairGrid":
        reach = result.setup.space.from_free(result.free.mean + 2.3 * result.free.sd * [[-1], [1]])
        parts = [reach, np.quantile(result.members, [0.005, 0.995], axis=0)]
        parts += [] if zoomed else [result.runs.parameters]
        parts += [] if result.true_parameters is None else [result.true_parameters]
        if validated := result.validated:
            ends = validated.free.mean + 1.45 * validated.half_width * validated.free.sd * [
                [-1],
                [1],
            ]
            parts.append(result.setup.space.from_free(ends))
        parts += [result.comparison.intervals.T] if result.comparison else []
        held = np.vstack(parts)
        return cls(np.array(shown), np.array([spanning(held[:, i], margin=0.04) for i in shown]))

    def __len__(self) -> int:
        return len(self.shown)

    def within(self, values: Floats, place: Indices) -> Floats:
        """Where values of the parameters at `place` fall within a cell; NaN outside it."""
        share = (values - self.limits[place, 0]) / np.ptp(self.limits, axis=1)[place]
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
            low, high = self.limits[self.shown == index][0]
            # On the diagonal only the horizontal axis is the parameter.
            found.setdefault(index, low + share * (high - low))
        return found


def pair_plot(result: Calibration, cells: PairGrid, brushed: Mask) -> Drawing:
    """Points above the diagonal, 90% contours below it, and each parameter's density on it."""
    k = len(cells)
    below = np.column_stack(np.triu_indices(k, 1))
    above = below[:, ::-1]
    column, row = np.indices((k, k)).reshape(2, -1)
    # Browsers draw a line of one pixel several times faster than any wider one.
    width = 1.8 if k <= 6 else 1.0
    layers = [
        boxes(
            "cells",
            Style("faint", size=1, hollow=True),
            column + _GAP,
            row + _GAP,
            column + 1 - _GAP,
            row + 1 - _GAP,
        ),
        _prior_ranges(result, cells, below),
        _cloud("members", result.members, cells, above, Style("members", "Updated members")),
        _cloud("draws", result.gaussian_draws, cells, above, Style("posterior", "Gaussian draws")),
        _contours(
            "ensemble",
            result.members,
            cells,
            below,
            Style("members", "Ensemble 90%", width, dashed=k <= 6),
        ),
        _ellipses(result, cells, below, Style("posterior", "Gaussian 90%", width)),
        _ellipses(result.validated, cells, below, Style("validated", "Validated 90%", width)),
        *_marginals(result, cells, width),
        _range_labels(cells),
    ]
    if brushed.any():
        layers.append(_cloud("brushed", result.members[brushed], cells, above, BRUSHED))
    if result.comparison:
        layers.append(
            _contours(
                "comparison",
                result.comparison.sample,
                cells,
                below,
                comparison_style(result, width),
            )
        )
    if (truth := result.true_parameters) is not None:
        marks = cells.scatter(truth[None], below)
        layers.append(points("truth", replace(TRUTH, size=max(6, 16 - k), outlined=False), *marks))
    names = [result.study.parameters[index] for index in cells.shown]
    labels = [p.axis_label if k <= 4 else p.label if k <= 6 else p.name for p in names]
    x = AxisSpec("", (0, k), ticks=tuple((i + 0.5, name) for i, name in enumerate(labels)))
    y = AxisSpec("", (0, k), ticks=tuple((k - i - 0.5, name) for i, name in enumerate(labels)))
    return Drawing(
        "pairs", x, y, layers, grid=False, caption="Click a cell to enlarge it; drag to brush"
    )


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
    vertices, pair = density_outlines(sample, cells.shown[pairs])
    # Smoothing spills past the sample, and so past any bound that the sample keeps to.
    columns = cells.shown[pairs[pair]]
    vertices = vertices.clip(sample.min(axis=0)[columns], sample.max(axis=0)[columns])
    return line(key, style, *cells.locate(vertices[:, 0], vertices[:, 1], pairs[pair]))


def _ellipses(
    result: Calibration | Validated | None, cells: PairGrid, pairs: Indices, style: Style
) -> PlotLayer:
    if result is None:
        return line(style.role, style, [], [])
    outlines = result.outlines(cells.shown[pairs], points=48 if len(cells) <= 8 else 24)
    x, y = cells.locate(outlines[..., 0], outlines[..., 1], pairs[:, None])
    return lines(style.role, style, x, y)


def _prior_ranges(result: Calibration, cells: PairGrid, below: Indices) -> PlotLayer:
    runs = result.runs.parameters[:, cells.shown]
    ends = np.array([runs.min(axis=0), runs.max(axis=0)]).clip(*cells.limits.T)
    pairs = np.vstack([below, below[:, ::-1]])
    (left, right), (bottom, top) = cells.locate(ends[:, pairs[:, 0]], ends[:, pairs[:, 1]], pairs)
    return boxes("prior", Style("prior", "Prior range", alpha=0.13), left, bottom, right, top)


def _marginals(result: Calibration, cells: PairGrid, width: float) -> list[PlotLayer]:
    k, shown = len(cells), cells.shown
    at = np.linspace(cells.limits[:, 0], cells.limits[:, 1], 50).T
    samples = {
        "prior density": (Style("prior", "Prior", width), result.runs.parameters),
        "ensemble density": (Style("members", size=width, dashed=k <= 6), result.members),
    }
    if result.comparison and result.comparison.method != "bootstrap":
        samples["comparison density"] = (Style("reference", size=width), result.comparison.sample)
    curves = {
        key: (
            style,
            at,
            np.array([smooth_density(sample[:, i], row) for i, row in zip(shown, at, strict=True)]),
        )
        for key, (style, sample) in samples.items()
    }
    values, density = result.setup.space.densities(result.free, 51)
    # The Gaussian counts by its middle, as its density can grow without limit at a bound.
    peaks = [heights.max(axis=1) for *_, heights in curves.values()]
    tallest = np.max([*peaks, density[len(density) // 2, shown]], axis=0)[:, None]
    curves["gaussian density"] = (Style("posterior", size=width), values.T[shown], density.T[shown])
    values, density = validated_densities(result, 51) if result.validated else (values[:0],) * 2
    curves["validated density"] = (
        Style("validated", size=width),
        values.T[shown],
        density.T[shown],
    )
    place = np.arange(k)[:, None]
    return [
        lines(
            key,
            style,
            place + cells.within(x, place),
            k - 1 - place + _GAP + 0.7 * (heights / tallest).clip(0, 1.25),
        )
        for key, (style, x, heights) in curves.items()
    ]


def _range_labels(cells: PairGrid) -> PlotLayer:
    """Each diagonal cell states the range that its row and column cover."""
    k = len(cells)
    place = np.arange(k if k <= 8 else 0)
    ranges = [f"{number(low, 2)} to {number(high, 2)}" for low, high in cells.limits[place]]
    return text(
        "ranges", Style("prior", size=11 if k <= 5 else 9), place + 0.5, k - place - 0.12, ranges
    )
