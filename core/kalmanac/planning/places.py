"""Where on a study's map sites may be, and what each would cost."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from kalmanac.arrays import Floats, Mask
from kalmanac.messages import KalmanacError, suggest
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map, inside
from kalmanac.study.settings import DesignSettings, Point


def planned_output(study: Study, settings: DesignSettings) -> Output:
    """The output on whose map sites are chosen: the one named by `output`, or the first map."""
    if settings.output is not None:
        output = study.output(settings.output)
        map_of(output)
        return output
    if not study.maps:
        raise KalmanacError(
            "Choosing sites needs an output on a map, and this study has none. Add a NetCDF "
            "variable with x and y dimensions under [[outputs]]."
        )
    return study.maps[0]


def map_of(output: Output) -> Map:
    """The grid or mesh of an output, or an error if it is not a map."""
    if not isinstance(output.geometry, Map):
        raise KalmanacError(f'The output "{output.name}" is not a map, so it has no sites.')
    return output.geometry


def cells_at(grid: Map, points: Sequence[Point] | Floats, key: str) -> list[int]:
    """The cell nearest each point (k, 2). If one is off the map, the error names `key`."""
    places = np.array(points, dtype=float).reshape(-1, 2)
    cells, is_on_map = grid.nearest(places)
    if not is_on_map.all():
        x, y = places[is_on_map.argmin()]
        raise KalmanacError(
            f'The site ({x:g}, {y:g}) in "{key}" is off the model\'s map, or on a masked cell. '
            "Move or remove it."
        )
    return cells.tolist()


def site_costs(study: Study, grid: Map, settings: DesignSettings) -> Floats:
    """Each cell's cost: the fixed cost times any cost layer, plus travel from the base camp."""
    costs = np.full(len(grid.points), settings.cost_per_site)
    if settings.cost_map is not None:
        costs *= layer_values(study, grid, settings.cost_map)
    if settings.base_camp is not None:
        distance = cdist(grid.embed(np.array([settings.base_camp])), grid.positions)[0]
        costs += cost_per_distance(grid, settings) * distance
    return costs


def cost_per_distance(grid: Map, settings: DesignSettings) -> float:
    """The cost of a unit of travel. By default, a fifth of the map costs about one site."""
    if settings.cost_per_distance is not None:
        return settings.cost_per_distance
    return float(f"{5 * (settings.cost_per_site or 1) / grid.size:.1g}")


def allowed_cells(study: Study, grid: Map, settings: DesignSettings) -> Mask:
    """The cells that the settings' polygons, layers, candidates and banned sites leave open."""

    def covered(polygons: Sequence[Sequence[Point]], layers: Sequence[str]) -> list[Mask]:
        drawn = [inside(grid.points, np.array(polygon)) for polygon in polygons]
        return drawn + [np.nan_to_num(layer_values(study, grid, name)) != 0 for name in layers]

    allowed = np.ones(len(grid.points), dtype=bool)
    if within := covered(settings.include, settings.include_layers):
        allowed &= np.any(within, axis=0)
    if settings.candidates:
        allowed &= np.isin(
            np.arange(len(allowed)), cells_at(grid, settings.candidates, "candidates")
        )
    for area in covered(settings.exclude, settings.exclude_layers):
        allowed &= ~area
    allowed[cells_at(grid, settings.banned, "banned")] = False
    return allowed


@per_study(8)
def layer_values(study: Study, grid: Map, name: str) -> Floats:
    """The value of the study's layer `name` in each cell of `grid`; NaN where it has none."""
    if name not in study.layers:
        raise KalmanacError(
            f'The study has no layer "{name}" under [layers]. {suggest(name, study.layers)}'
        )
    return study.layers[name](grid)
