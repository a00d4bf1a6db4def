"""The cells in which no site may be, and those that a traverse may not cross."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.messages import counted
from kalmanac.planning.places import cells_at, cells_under, constant_in_words, layer_on, map_of
from kalmanac.planning.speeds import components, limited_label, quantile_of_runs
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings, Point

if TYPE_CHECKING:
    from kalmanac.study.place.shapes import Cover


def allowed_cells(study: Study, grid: Map, settings: DesignSettings) -> Mask:
    """The cells that the settings' areas, candidates and banned sites leave open."""
    allowed = np.ones(len(grid.points), dtype=bool)
    if within := _covered(study, grid, settings.include, settings.include_layers, is_wary=False):
        allowed &= np.any(within, axis=0)
    if settings.candidates:
        allowed &= np.isin(
            np.arange(len(allowed)), cells_at(grid, settings.candidates, "candidates")
        )
    allowed &= crossable_cells(study, grid, settings)
    allowed[cells_at(grid, settings.banned, "banned")] = False
    return allowed


def crossable_cells(study: Study, grid: Map, settings: DesignSettings) -> Mask:
    """The cells that no polygon, layer or limit on a map's values rules out."""
    areas = _covered(study, grid, settings.exclude, settings.exclude_layers, is_wary=True)
    areas += [upper_values(study, grid, name) > limit for name, limit in settings.exclude_above]
    return ~np.any([np.zeros(len(grid.points), dtype=bool), *areas], axis=0)


def why_ruled_out(study: Study, grid: Map, settings: DesignSettings, cell: int) -> str:
    """A sentence for each polygon, layer or limit on a map's values that rules out a cell."""
    said = []
    if any(one[cell] for one in _covered(study, grid, settings.exclude, (), is_wary=True)):
        said.append("It is in an area that is drawn, or given as exclude.")
    for name in settings.exclude_layers:
        if _covered(study, grid, (), [name], is_wary=True)[0][cell]:
            said.append(f'The layer "{name}" covers it.')
    for name, limit in settings.exclude_above:
        if (upper := upper_values(study, grid, name)[cell]) > limit:
            units, label = Quantity.of(one := study.output(name)).units, limited_label(study, one)
            found, most = (with_units(short(value, 4), units) for value in (upper, limit))
            said.append(
                f"At that place, the {label} in 5% of the runs is {found} or more, and "
                f"the limit is {most}. Set exclude_above higher to open it."
            )
    return " ".join(said)


@per_study(4)
def upper_values(study: Study, grid: Map, name: str) -> Floats:
    """The runs' 95th percentile of the map `name` in raw units, at each cell of `grid`.

    That is the top of the range that a field sheet expects. It is NaN where the map has no value.
    """
    return quantile_of_runs(study, study.output(name), grid, np.arange(len(grid.points)), 0.95)


def unjudged_cells(
    study: Study, grid: Map, settings: DesignSettings, allowed: Mask | None
) -> list[str]:
    """A note for each map of `exclude_above` that has no value where the team may go.

    That is the `allowed` cells, or for a traverse all that it may cross.
    """
    goes = "measure"
    if settings.exclude_above and settings.route_length and settings.travel == "ground":
        grid, goes = grid.with_constants, "travel"
        allowed = crossable_cells(study, grid, settings)
    notes = []
    limited = (components(study, study.output(name)) for name, _ in settings.exclude_above)
    for name, output in {one.name: one for parts in limited for one in parts}.items():
        is_unjudged = ~cells_under(grid, output)[1]
        points, its = (
            grid.points[is_unjudged & (True if allowed is None else allowed)],
            map_of(output),
        )
        if not len(points):
            continue
        is_constant = its.with_constants.nearest(its.converted(points, grid, name))[1]
        reasons = {"missing": not is_constant.all(), constant_in_words(output): is_constant.any()}
        notes.append(
            f"In {counted(len(points), 'cell')} of the whole map, the {output.label} is "
            f"{', or '.join(why for why, applies in reasons.items() if applies)}. The limit on it "
            f"is not applied there, so the team may {goes} there."
        )
    return notes


def ruled_out_edges(study: Study, grid: Map, settings: DesignSettings) -> list[Floats]:
    """The outlines (n, 2) of the shapes that are ruled out, which may cut a crossable cell."""
    drawn = [line for cover in _covers(grid, settings.exclude) for line in cover.outlines]
    layers = (layer_on(study, grid, name) for name in settings.exclude_layers)
    return drawn + [line for laid in layers for line in laid.outlines]


def _covered(
    study: Study,
    grid: Map,
    polygons: Sequence[Sequence[Point]],
    layers: Sequence[str],
    is_wary: bool,
) -> list[Mask]:
    """If `is_wary`, a feature narrower than a cell covers every cell that it touches."""
    cells = np.arange(len(grid.points))
    found = [
        np.isin(cells, one.touched if is_wary else one.held) for one in _covers(grid, polygons)
    ]
    for laid in (layer_on(study, grid, name) for name in layers):
        found.append(np.nan_to_num(laid.values) != 0)
        found[-1][laid.touched] |= is_wary
    return found


def _covers(grid: Map, polygons: Sequence[Sequence[Point]]) -> list["Cover"]:
    if not polygons:
        return []
    from kalmanac.study.place.shapes import drawn_cover

    return [drawn_cover(grid, polygon) for polygon in polygons]
