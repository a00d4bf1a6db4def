"""Map layers of polygons, lines and points."""

from functools import partial

import numpy as np
import shapely

from kalmanac.arrays import Floats
from kalmanac.formats.features import Features, read_features
from kalmanac.formats.source import Source
from kalmanac.formats.table import as_number, folded
from kalmanac.messages import counted, listing, suggest
from kalmanac.study.data import Laid, MapLayer
from kalmanac.study.geometry import Map
from kalmanac.study.place.frames import LON_LAT, Frame
from kalmanac.study.place.shapes import Overlay, single_parts, unwrapped
from kalmanac.study.settings import LayerSpec


def read_shape_layer(source: Source, spec: LayerSpec, warnings: list[str]) -> MapLayer:
    """Read a GIS file as a layer. The key "variable" names an attribute to use in place of 1."""
    features = read_features(source, spec.layer, spec.crs, warnings)
    return MapLayer(
        partial(_lay, source, features, _attribute(source, features, spec.variable, warnings))
    )


def _attribute(
    source: Source, features: Features, name: str | None, warnings: list[str]
) -> Floats | None:
    known = {folded(key): key for one in features.attributes for key in one}
    if name is None or folded(name) not in known:
        if name is not None:
            advice = suggest(name, known.values())
            warnings.append(
                f'{source.name}: "variable" has no effect, as no feature has "{name}". {advice}'
            )
        return None
    cells = [one.get(known[folded(name)], "") for one in features.attributes]
    values = [as_number(cell) for cell in cells]
    if None in values:
        at = values.index(None)
        raise source.error(
            f'"{name}" is "{cells[at]}", and must be a number.', f"feature {features.numbers[at]}"
        )
    return np.array(values, dtype=float)


def _lay(source: Source, features: Features, attribute: Floats | None, grid: Map) -> Laid:
    frame, notes = _frame(source, features, grid)
    shapes, crossing = features.shapes, []
    if frame.is_lon_lat:
        shapes, crossing = map(list, zip(*map(unwrapped, shapes), strict=True))
    if any(crossing):
        notes.append(
            f"{source.name}: an edge that spans over 180° of longitude is taken the short way, "
            f"across the antimeridian, in feature "
            f"{listing(np.array(features.numbers)[crossing].tolist())}."
        )
    overlay = Overlay(grid, frame, source.name)
    covers = [overlay.cover(shape) for shape in shapes]
    missed = [
        number
        for number, cover in zip(features.numbers, covers, strict=True)
        if not len(cover.touched)
    ]
    if len(missed) == len(covers):
        raise source.error(
            "its features cover no cell of the model's map. Check their coordinates."
        )
    if missed:
        notes.append(
            f"{source.name}: {counted(len(missed), 'feature')} of {len(covers):,} "
            f"lie{'s' * (len(missed) == 1)} off the model's usable cells, counting from 1: "
            f"{listing(missed)}."
        )
    heights = np.ones(len(covers)) if attribute is None else attribute
    values = np.full(len(grid.points), 0 if attribute is None else np.nan)
    for cover, height in zip(covers, heights, strict=True):
        values[cover.held] = np.fmax(values[cover.held], height)
    marked = [cover for cover, height in zip(covers, heights, strict=True) if abs(height) > 0]
    parts, points = [part for shape in shapes for part in single_parts(shape)], None
    if all(isinstance(part, shapely.Point) for part in parts):
        points = grid.from_frame(shapely.get_coordinates(parts), frame, source.name)
        points = points[grid.holding(points) >= 0]
    return Laid(
        values.astype(float),
        np.concatenate([np.empty(0, np.intp), *(cover.touched for cover in marked)]),
        points,
        notes=tuple(notes),
        outlines=tuple(line for cover in marked for line in cover.outlines),
    )


def _frame(source: Source, features: Features, grid: Map) -> tuple[Frame, list[str]]:
    """What the coordinates mean on this map, and notes on what had to be assumed."""
    if features.frame is not None:
        return features.frame, grid.assumptions_about(features.frame, source.name)
    if features.are_taken_for_degrees(source, grid.frame.earth is not None, notes := list[str]()):
        return LON_LAT, notes
    if grid.geographic:
        raise source.error(
            'it is not in degrees, and states no system. Give it with the key "crs".'
        )
    return grid.frame, grid.assumptions_about(Frame(), source.name)
