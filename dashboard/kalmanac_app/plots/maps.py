"""Maps of a gridded output, and what is marked on them."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.planning.places import map_of
from kalmanac.study.axis import Axis
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Grid, Map, cell_edges
from kalmanac_app.plots.dates import along, moment
from kalmanac_app.plots.drawing import (
    AxisSpec,
    ColourBar,
    Drawing,
    PlotLayer,
    Style,
    images,
    points,
    spanning,
    text,
)
from kalmanac_app.plots.palette import Scale
from kalmanac_app.text import short, with_units

_MOST_PIXELS = 400
_MOST_SMALL_MAPS = 20
_PIXELS: WeakKeyDictionary[Map, dict[int, Indices]] = WeakKeyDictionary()
_METRES = {"m", "meter", "meters", "metre", "metres"}


def field_map(
    grid: Map,
    values: Floats,
    bar: ColourBar,
    marks: list[PlotLayer],
    caption: str = "",
    also: ArrayLike = (),
) -> Drawing:
    """`values` (p,) in colour, under `marks`. The points `also` (k, 2) are kept in view."""
    frame = _frame(grid)
    held = np.vstack([frame, np.reshape(also, (-1, 2))])
    x, y = _ruler(grid.x, held[:, 0]), _ruler(grid.y, held[:, 1])
    layers = [images("field", [raster(grid, values)], frame), *marks]
    name = f"map of {grid.x.name} and {grid.y.name}"
    return Drawing(name, x, y, layers, bar, equal_aspect=True, grid=False, caption=caption)


def side_by_side(grid: Map, fields: dict[str, Floats], bar: ColourBar, sites: Floats) -> Drawing:
    """Several fields of one map on one colour scale, with `sites` (k, 2) marked on the last."""
    frame = _frame(grid)
    shifts = np.c_[1.06 * np.ptp(frame[:, 0]) * np.arange(len(fields)), np.zeros(len(fields))]
    frames = frame + shifts[:, None]
    ticks = tuple(zip(frames[:, :, 0].mean(axis=1).tolist(), fields, strict=True))
    x, y = (
        AxisSpec("", spanning(frames[..., 0], margin=0.01), ticks=ticks),
        _ruler(grid.y, frame[:, 1]),
    )
    layers = [
        images("fields", [raster(grid, values) for values in fields.values()], frames),
        points("marks", Style("observation", "Sites", 7, outlined=True), *(sites + shifts[-1]).T),
    ]
    return Drawing("errors", x, y, layers, bar, equal_aspect=True, grid=False)


def colour_bar(label: str, values: Floats, scale: Scale) -> ColourBar:
    """Limits that ignore the most extreme cells, centred on zero for a difference."""
    known = values[np.isfinite(values)]
    known = known[:: max(1, known.size // 50_000)] if known.size else np.zeros(1)
    if scale == "difference":
        reach = float(np.quantile(np.abs(known), 0.99)) or 1.0
        return ColourBar(label, (-reach, reach), scale)
    return ColourBar(label, spanning(np.quantile(known, [0.002, 0.998]), margin=0), scale)


def numbered_sites(
    sites: Floats, label: str, tips: list[str], key: str = "sites"
) -> list[PlotLayer]:
    """Markers with their numbers, or small plain ones where numbers would crowd the map."""
    x, y = sites.reshape(-1, 2).T
    size = 19 if len(x) <= 12 else 15 if len(x) <= 40 else 5
    numbers = [str(index + 1) if size > 5 else "" for index in range(len(x))]
    return [
        points(key, Style("observation", label, size=size, outlined=True), x, y, tips=tips),
        text(f"{key} numbers", Style("edge", size=0.62 * size, outlined=True), x, y, numbers),
    ]


def place_name(grid: Map, point: Floats) -> str:
    return ", ".join(
        f"{axis.name} {distance_name(value, axis.units)}"
        for axis, value in zip((grid.x, grid.y), point, strict=True)
    )


def short_place(grid: Map, point: Floats) -> str:
    """In the units of the map's axes."""
    return ", ".join(short(value / _ruler(grid.x, _frame(grid)[:, 0]).unit) for value in point)


def short_place_label(grid: Map) -> str:
    return f"{grid.x.name}, {_ruler(grid.y, _frame(grid)[:, 1]).label}"


def shading(grid: Map, cells: Mask, style: Style) -> PlotLayer:
    return images(
        "shading", [np.nan_to_num(raster(grid, cells.astype(float)))], _frame(grid), shade=style
    )


def distance_name(distance: float, units: str) -> str:
    if units in _METRES and abs(distance) >= 1000:
        return f"{short(distance / 1000)} km"
    return with_units(short(distance), "°" if units.startswith("degree") else units)


def history_map(output: Output, frame: int) -> Drawing:
    """One run at one moment, on the colour scale of its whole history."""
    assert output.history is not None
    grid, history = map_of(output), output.history
    label = f"{output.label} ({output.units})" if output.units else output.label
    when = moment(history.time, frame)
    bar = colour_bar(label, history.frames, "level")
    return field_map(
        grid, history.frames[frame].ravel()[grid.valid.ravel()], bar, [], f"One run after {when}"
    )


def runs_as_maps(study: Study, output: Output, pair: tuple[int, int]) -> Drawing:
    """Each run's difference from the mean, as a small map centred on its parameters."""
    grid, ensemble = map_of(output), study.ensemble
    theta = ensemble.parameters[:, list(pair)]
    shown = _spread_out(theta)
    anomalies = ensemble.outputs[shown, output.columns] - ensemble.output_mean[output.columns]
    shape = np.ptp(_frame(grid), axis=0)
    half = 0.085 * np.ptp(theta, axis=0) * shape / shape.max()
    frames = np.c_[theta[shown] - half, theta[shown] + half]
    rasters = [raster(grid, anomaly, most=80) for anomaly in anomalies]
    tips = [f"Run {study.run_ids[run]}" for run in shown]
    x, y = (
        AxisSpec(study.parameters[index].axis_label, spanning(frames[:, side::2], margin=0.02))
        for side, index in enumerate(pair)
    )
    marks = points("runs", Style("prior", "A run's parameters", size=5), *theta[shown].T, tips=tips)
    return Drawing(
        "runs",
        x,
        y,
        [images("maps", rasters, frames), marks],
        colour_bar(f"{output.axis_label}, minus the runs' mean", anomalies, "difference"),
        caption=f"{len(shown)} of {len(ensemble)} runs" if len(shown) < len(ensemble) else "",
    )


def raster(grid: Map, values: Floats, most: int = _MOST_PIXELS) -> Floats:
    """Values (p,) on evenly spaced pixels, and no more of them than a screen shows."""
    if grid not in _PIXELS:
        _PIXELS[grid] = {}
    if most not in _PIXELS[grid]:
        _PIXELS[grid][most] = _outputs_at_pixels(grid, most)
    shown = _PIXELS[grid][most]
    return np.where(shown >= 0, values[shown], np.nan)


def _outputs_at_pixels(grid: Map, most: int) -> Indices:
    """The output that each pixel shows, or −1."""
    if isinstance(grid, Grid):
        return grid.output_at[
            np.ix_(_cells_at_pixels(grid.y, most), _cells_at_pixels(grid.x, most))
        ]
    edges = np.linspace(_frame(grid)[0], _frame(grid)[1], min(most, 200) + 1)
    x, y = np.meshgrid(*((edges[1:] + edges[:-1]) / 2).T)
    outputs, is_on_map = grid.nearest(np.c_[x.ravel(), y.ravel()])
    return np.where(is_on_map, outputs, -1).reshape(x.shape)


def _cells_at_pixels(axis: Axis, most: int) -> np.ndarray:
    edges = cell_edges(axis.values)
    widths = np.diff(edges)
    is_even = np.ptp(widths) < 0.02 * widths.mean()
    pixels = np.linspace(edges[0], edges[-1], (min(len(widths), most) if is_even else most) + 1)
    return np.searchsorted(edges, (pixels[1:] + pixels[:-1]) / 2) - 1


def _frame(grid: Map) -> Floats:
    """The lower left and upper right corners (2, 2)."""
    if isinstance(grid, Grid):
        return np.transpose([cell_edges(axis.values)[[0, -1]] for axis in (grid.x, grid.y)])
    return np.transpose([spanning(axis, margin=0.04) for axis in grid.points.T])


def _ruler(axis: Axis, ends: Floats) -> AxisSpec:
    # With a margin, so that a marker in an edge cell is not cut off
    extent = spanning(ends, margin=0.025)
    if axis.is_dated:
        return along(axis, extent)
    if axis.units in _METRES and extent[1] - extent[0] > 5000:
        return AxisSpec(f"{axis.name} (km)", extent, unit=1000)
    return AxisSpec(axis.label.replace("degrees_", "° "), extent)


def _spread_out(theta: Floats) -> list[int]:
    """Runs that lie as far apart as they can, so that their maps overlap least."""
    unit = theta / np.ptp(theta, axis=0)
    chosen, gap = [0], np.full(len(theta), np.inf)
    while len(chosen) < min(len(theta), _MOST_SMALL_MAPS):
        gap = np.minimum(gap, np.abs(unit - unit[chosen[-1]]).max(axis=1))
        gap[chosen] = -1
        chosen.append(int(gap.argmax()))
    return sorted(chosen)
