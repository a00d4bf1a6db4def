"""Reading the map layers used in planning: masks, costs, errors, candidates and stations."""

from functools import partial

import numpy as np

from kalmanac.arrays import Indices
from kalmanac.formats.fields import holds_fields, read_field, reading_of
from kalmanac.formats.kinds import kind_of
from kalmanac.formats.source import Source
from kalmanac.formats.table import Table, report_unused_columns
from kalmanac.formats.table_reading import read_places_table
from kalmanac.formats.variable import Variable
from kalmanac.loading.observations.from_field import require_coordinates
from kalmanac.loading.observations.sheet_places import measured_places
from kalmanac.messages import left_out
from kalmanac.study.data import Laid, MapLayer
from kalmanac.study.geometry import Grid, Map
from kalmanac.study.settings import LayerSpec


def read_layer(source: Source, spec: LayerSpec, warnings: list[str]) -> MapLayer:
    """Read a map layer from NetCDF, GeoTIFF, a GIS file of shapes, or a table of points.

    On a map, a raster gives the value of the cell in which each output lies, or NaN beyond its
    edge. Shapes and points give 1 under them and 0 elsewhere.
    """
    if holds_fields(source):
        variable = read_field(source, spec.variable, reading_of(spec))
        if variable.map is None:
            raise source.error(f'"{variable.name}" is not a map. Choose another variable.')
        warnings.extend(f"{source.name}: {note}" for note in variable.notes)
        return MapLayer(partial(_lay_raster, source, variable))
    if kind_of(source) == "features":
        from kalmanac.loading.shape_layers import read_shape_layer

        return read_shape_layer(source, spec, warnings)
    table = read_places_table(source, None, None, warnings)
    columns = ("x", "y") if {"x", "y"} <= {*table.header} else ("lon", "lat")
    table.matrix(columns)
    return MapLayer(partial(_lay_points, table, columns, spec.crs))


def _lay_raster(source: Source, variable: Variable, grid: Map) -> Laid:
    own = variable.map
    assert own is not None
    if own.frame.earth is None or grid.frame.earth is None:
        require_coordinates(source, variable, [grid.y, grid.x])
    cells = own.holding(own.converted(grid.points, grid, source.name))
    small = _small_features(variable, own, cells, grid, source.name)
    if (cells < 0).all() and not len(small):
        raise source.error("it does not overlap the model's map. Check its coordinates.")
    values = np.where(cells >= 0, variable.values.ravel()[cells], np.nan)
    notes = grid.assumptions_about(own.frame, source.name)
    if (cells < 0).any():
        notes.append(
            f"{source.name} does not reach {(cells < 0).sum():,} of the map's {len(cells):,} cells."
        )
    return Laid(values, small, units=variable.units, notes=tuple(notes))


def _small_features(
    variable: Variable, own: Map, sampled: Indices, grid: Map, where: str
) -> Indices:
    """The outputs under patches of a finer raster that are narrower than the map's cells."""
    marked = (variable.values != 0) & np.isfinite(variable.values)
    covered = np.flatnonzero(sampled >= 0)
    if len(covered):
        centre = grid.points[covered[[len(covered) // 2]]]
        ends = own.converted(
            centre + grid.cell_size(covered) * np.array([[0, 0], [1, 0], [0, 1]]), grid, where
        )
        sides = np.linalg.norm((ends[1:] - ends[0]) / own.cell_size(sampled[covered]), axis=1)
        if (
            not marked.any()
            or sides.max() < 1.01
            or (marked.all() and len(covered) == len(sampled))
        ):
            return np.empty(0, dtype=np.intp)
    if isinstance(own, Grid) and len(covered):
        from scipy import ndimage

        patches = ndimage.label(marked, np.ones((3, 3)))[0]
        # A window that is somewhat smaller fits in a cell however the two grids are turned.
        window = max(int(0.9 * sides.min()), 1)
        wide = np.intersect1d(
            patches[ndimage.minimum_filter(marked, window)], patches.ravel()[sampled[covered]]
        )
        marked &= ~np.isin(patches, wide)
    cells = np.unique(
        grid.holding(grid.converted(own.points_at(np.flatnonzero(marked)), own, where))
    )
    return cells[cells >= 0]


def _lay_points(table: Table, columns: tuple[str, str], crs: str | None, grid: Map) -> Laid:
    notes: list[str] = []
    points = measured_places(table, columns, grid, crs, notes)
    table.refuse(
        ~grid.unmasked.interpolate(points)[1],
        "this point is off the model's map. Correct or delete it.",
    )
    cells, is_usable = grid.nearest(points)
    if not is_usable.all():
        lines = [f"line {line}" for line in np.array(table.lines)[~is_usable]]
        notes.append(left_out(table.source.name, lines, "on masked or constant cells", "point"))
    report_unused_columns(table, notes, ["name", "site"])
    values = np.isin(np.arange(len(grid.points)), cells[is_usable]).astype(float)
    return Laid(values, points=points[is_usable], notes=tuple(notes))
