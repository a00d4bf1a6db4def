"""Maps of a gridded output, and what is marked on them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.planning.places import map_of
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Grid, Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots import markers, scales
from kalmanac_app.plots.dates import moment
from kalmanac_app.plots.drawing import (
    AxisSpec,
    ColourBar,
    Drawing,
    Fitting,
    PlotLayer,
    Style,
    area,
    images,
    line,
    points,
    spanning,
    text,
)
from kalmanac_app.plots.earth import Surroundings, finely_ruled, surroundings
from kalmanac_app.plots.places import map_axes
from kalmanac_app.plots.rasters import contours, frame_of, raster

_MOST_SMALL_MAPS = 20
_MASS_BALANCE = re.compile(r"mass[ _]balance|\bsmb\b", re.IGNORECASE)
_THICKNESS = re.compile(r"thick|thk", re.IGNORECASE)
_PLACES: WeakKeyDictionary[Map, dict[str, list[np.ndarray]]] = WeakKeyDictionary()
# Its lines cross the whole map, so they would be too many for any closer view.
_FINEST_GRATICULE = 20
_SMALL_PART = 0.65


def field_map(
    grid: Map,
    values: Floats,
    bar: ColourBar,
    marks: Sequence[PlotLayer] = (),
    caption: str = "",
    also: ArrayLike = (),
    fittings: Sequence[Fitting] = (),
) -> Drawing:
    """`values` (p,) in colour, under `marks`. The points `also` (k, 2) are kept in view."""
    frame, image = frame_of(grid), raster(grid, values)
    x, y = map_axes(grid, np.vstack([frame, np.reshape(also, (-1, 2))]))
    field = images("field", [image], frame)
    layers = [field, *_contours(image, frame, bar)]
    fittings = [partial(markers.keep_clear, [*marks]), *fittings]
    if (around := surroundings(grid)) and (earth := grid.frame.earth):
        layers = [
            area("land", Style("land"), *around.land.T),
            *_holes(grid),
            replace(field, data=field.data | _places_of_pixels(grid)),
            *layers[1:],
            _graticule(around),
            line("coast", Style("muted", size=1, alpha=0.75), *around.coast.T),
        ]
        fittings.append(partial(markers.scale_bar, earth))
        fittings += [] if grid.geographic else [partial(markers.graticule_labels, around)]
    else:
        x, y = (replace(ruler, ends_at_limits=True) for ruler in (x, y))
    return Drawing(
        f"map of {grid.x.name} and {grid.y.name}",
        x,
        y,
        [*layers, *marks],
        scales.with_open_ends(bar, values),
        equal_aspect=True,
        grid=False,
        caption=caption,
        fittings=tuple(fittings),
    )


def close_up(whole: Drawing, grid: Map, places: Floats, cells: Indices) -> Drawing | None:
    """The part of a map around `places` (k, 2), unless that is most of it.

    It is at least eight times as wide as the `cells` there. Marks outside it leave the legend.
    """
    size = max(np.ptp(places, axis=0).max(), 8 * grid.cell_size(cells).max())
    if size > _SMALL_PART * max(np.ptp(whole.x.limits), np.ptp(whole.y.limits)):
        return None
    middle, side = (places.min(axis=0) + places.max(axis=0)) / 2, 1.24 * size

    def is_out_of_sight(layer: PlotLayer) -> bool:
        if layer.mark != "points":
            return False
        at = np.c_[layer.data["x"], layer.data["y"]]
        return not (np.abs(at - middle) < side / 2).all(axis=1).any()

    layers = [
        replace(one, style=replace(one.style, label="")) if is_out_of_sight(one) else one
        for one in whole.layers
    ]
    return enlarged(replace(whole, layers=layers), grid, middle, side)


def enlarged(drawing: Drawing, grid: Map, middle: Floats, size: float) -> Drawing:
    """A square of this `size` from a `field_map`, with a graticule that is fine enough for it."""
    x, y = (
        replace(ruler, limits=(at - size / 2, at + size / 2))
        for ruler, at in zip((drawing.x, drawing.y), middle, strict=True)
    )
    zoom = np.clip(np.ptp(frame_of(grid), axis=0).max() / size, 1, _FINEST_GRATICULE)
    if (around := finely_ruled(grid, zoom)) is None:
        return replace(drawing, x=x, y=y)
    layers = [_graticule(around) if one.key == "graticule" else one for one in drawing.layers]
    fittings = tuple(
        partial(markers.graticule_labels, around)
        if isinstance(one, partial) and one.func is markers.graticule_labels
        else one
        for one in drawing.fittings
    )
    return replace(drawing, x=x, y=y, layers=layers, fittings=fittings)


def _graticule(around: Surroundings) -> PlotLayer:
    every = [*around.meridians.values(), *around.parallels.values()]
    ruled = np.vstack([np.empty((0, 2)), *(np.vstack([one, [np.nan] * 2]) for one in every)])
    return line("graticule", Style("prior", size=1, alpha=0.35), *ruled.T)


def _holes(grid: Map) -> list[PlotLayer]:
    """Covers the land under constant cells inside the field, which would pass for nunataks."""
    if not isinstance(grid, Grid) or grid.constant is None:
        return []
    from scipy.ndimage import binary_fill_holes

    wide, holes = grid.with_constants, binary_fill_holes(grid.valid) & ~grid.valid
    return [replace(shading(wide, holes[wide.valid], Style("card")), key="holes")]


def side_by_side(
    grid: Map, fields: dict[str, Floats], bar: ColourBar, marks: Floats, style: Style
) -> Drawing:
    """Several fields of one map at one size and on one colour scale, each with `marks` (k, 2)."""
    frame = frame_of(grid)
    size = np.ptp(frame, axis=0)
    across = 1 if size[0] > 2 * size[1] else 2
    row, column = np.divmod(np.arange(len(fields)), across)
    room_for_a_title = 0.13 * size.max()
    shifts = np.c_[1.05 * size[0] * column, -(size[1] + 1.9 * room_for_a_title) * row]
    frames = frame + shifts[:, None]
    middles, tops = frames[:, :, 0].mean(axis=1), frames[:, 1, 1]
    extent = map_axes(grid, frame)
    x, y = (
        replace(
            ruler,
            limits=spanning(ends, margin=0.01),
            ticks=_repeated_ticks(ruler, frame[:, side], shifts[:, side]),
            unit=1,
        )
        for side, (ruler, ends) in enumerate(
            zip(
                extent,
                (frames[..., 0], np.r_[frames[:, 0, 1], tops + room_for_a_title]),
                strict=True,
            )
        )
    )
    layers = [
        images("fields", [raster(grid, values) for values in fields.values()], frames),
        points("marks", style, *(marks + shifts[:, None]).reshape(-1, 2).T),
        text("titles", Style("ink", size=13), middles, tops + room_for_a_title / 2, [*fields]),
    ]
    bar = scales.with_open_ends(bar, [*fields.values()])
    return Drawing(
        "side by side", x, y, layers, bar, equal_aspect=True, grid=False, stays_at_its_axes=True
    )


def numbered_sites(
    sites: Floats,
    label: str,
    tips: list[str],
    pinned: ArrayLike = (),
    own: list[str] | None = None,
    unsafe: Sequence[int] = (),
) -> tuple[PlotLayer, list[Fitting]]:
    """A dot on each site, and their `own` numbers or 1, 2, …, unless those would crowd the map."""
    dots = points("sites", replace(markers.DOT, label=label), *sites.reshape(-1, 2).T)
    if len(sites) > markers.MOST_NUMBERED:
        return replace(dots, data=dots.data | {"tip": tips}), []
    words = own or [str(number + 1) for number in range(len(sites))]
    return dots, [partial(markers.numbers, sites, words, tips, pinned, unsafe=unsafe)]


def mean_of(output: Output) -> str:
    """What an average of its working values is in raw units."""
    return "geometric mean" if output.transform.log10 else "mean"


def shading(grid: Map, cells: Mask, style: Style) -> PlotLayer:
    return images(
        "shading", [np.nan_to_num(raster(grid, cells.astype(float)))], frame_of(grid), shade=style
    )


def history_map(output: Output, frame: int) -> Drawing:
    """One run at one moment, on the colour scale of its whole history."""
    assert output.history is not None
    grid, history = map_of(output), output.history
    bar = scales.level_bar(replace(Quantity.of(output), is_log=False), history.frames)
    values = history.frames[frame].ravel()[grid.valid.ravel()]
    return field_map(grid, values, bar, caption=f"One run after {moment(history.time, frame)}")


def runs_as_maps(study: Study, output: Output, pair: tuple[int, int]) -> Drawing:
    """Each run's difference from the mean, as a small map centred on its parameters."""
    grid, ensemble = map_of(output), study.ensemble
    theta = ensemble.parameters[:, list(pair)]
    shown = _spread_out(theta)
    anomalies = ensemble.outputs[shown, output.columns] - ensemble.output_mean[output.columns]
    shape = np.ptp(frame_of(grid), axis=0)
    half = 0.085 * np.ptp(theta, axis=0) * shape / shape.max()
    frames = np.c_[theta[shown] - half, theta[shown] + half]
    rasters = [raster(grid, anomaly, most=80) for anomaly in anomalies]
    tips = [f"Run {study.run_ids[run]}" for run in shown]
    x, y = (
        AxisSpec(study.parameters[index].axis_label, spanning(frames[:, side::2], margin=0.02))
        for side, index in enumerate(pair)
    )
    marks = points("runs", Style("prior", "A run's parameters", size=5), *theta[shown].T, tips=tips)
    bar = scales.difference_bar(Quantity.of(output), anomalies, ", against the runs' mean")
    return Drawing(
        "runs",
        x,
        y,
        [images("maps", rasters, frames), marks],
        scales.with_open_ends(bar, anomalies),
        caption=f"{len(shown)} of {len(ensemble)} runs" if len(shown) < len(ensemble) else "",
    )


def _contours(image: Floats, frame: Floats, bar: ColourBar) -> list[PlotLayer]:
    """Thicknesses and other heights have them, and a mass balance has its equilibrium line."""
    if bar.scale != "level" or bar.is_log:
        return []
    if _MASS_BALANCE.search(bar.label) and bar.limits[0] < 0 < bar.limits[1]:
        style = Style("edge", "Zero balance", size=1.5, alpha=0.7)
        return [line("contours", style, *contours(image, frame, np.zeros(1)).T)]
    levels = scales.round_values(bar.limits, 8)
    if len(levels) < 2 or not (bar.units in ("m", "km", "ft") or _THICKNESS.search(bar.label)):
        return []
    label = f"Contours every {with_units(short(levels[1] - levels[0]), bar.units)}"
    style, is_high = Style("ink", label, size=1, alpha=0.45), levels > np.mean(bar.limits)
    # High values are the colours least like the page's, so lines in its colour show on them.
    return [
        line("contours", style, *contours(image, frame, levels[~is_high]).T),
        line(
            "high contours",
            replace(style, role="card", label=""),
            *contours(image, frame, levels[is_high]).T,
        ),
    ]


def _places_of_pixels(grid: Map) -> dict[str, list[np.ndarray]]:
    """The columns from which a tooltip gives the position of the cell under the pointer."""
    if grid not in _PLACES:
        assert grid.lon_lat is not None
        lon, lat = (raster(grid, angles).astype(np.float32) for angles in grid.lon_lat.T)
        _PLACES[grid] = {"lon": [lon], "lat": [lat]}
    return _PLACES[grid]


def _repeated_ticks(ruler: AxisSpec, ends: Floats, shifts: Floats) -> tuple[tuple[float, str], ...]:
    """The ticks of one panel, again for each row or column of panels."""
    own = ruler.ticks
    if own is None:
        found = scales.ticks_within((ends[0] / ruler.unit, ends[1] / ruler.unit), most=4)
        own = tuple((at * ruler.unit, name) for at, name in found)
    return tuple((at + shift, name) for shift in np.unique(shifts) for at, name in own)


def _spread_out(theta: Floats) -> list[int]:
    """Runs that lie as far apart as they can, so that their maps overlap least."""
    unit = theta / np.ptp(theta, axis=0)
    chosen, gap = [0], np.full(len(theta), np.inf)
    while len(chosen) < min(len(theta), _MOST_SMALL_MAPS):
        gap = np.minimum(gap, np.abs(unit - unit[chosen[-1]]).max(axis=1))
        gap[chosen] = -1
        chosen.append(int(gap.argmax()))
    return sorted(chosen)
