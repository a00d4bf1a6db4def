"""Places on a study's map: its cells, camp, stations and layers, and what a site would cost."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.messages import KalmanacError, in_digits, left_out, suggest
from kalmanac.study.cache import per_study
from kalmanac.study.data import Laid, MapLayer, Observations, Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.place.degrees import lon_lat_in
from kalmanac.study.place.frames import NOWHERE
from kalmanac.study.quantity import Quantity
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
            f'The site ({in_digits(x)}, {in_digits(y)}) in "{key}" is off the model\'s map, or '
            "on a masked cell. Move or remove it."
        )
    return cells.tolist()


def neighbourhood(grid: Map) -> float:
    """The distance that counts as near a site: a twentieth of the map, or over one cell."""
    return float(f"{max(grid.size / 20, 1.6 * grid.spacing):.2g}")


def beside(grid: Map) -> float:
    """Closer than this, places are side by side: half a `neighbourhood`, or touching cells."""
    return max(neighbourhood(grid) / 2, 1.5 * grid.spacing)


def site_costs(study: Study, grid: Map, settings: DesignSettings) -> Floats:
    """Each cell's cost: the fixed cost times any cost layer, plus travel from the base camp."""
    costs = np.full(len(grid.points), settings.cost_per_site)
    if settings.cost_map is not None:
        costs *= layer_on(study, grid, settings.cost_map).values
    if settings.base_camp is not None:
        distance = cdist(grid.embed(camp_on(grid, settings)[0][None]), grid.positions)[0]
        costs += cost_per_distance(grid, settings) * distance
    return costs


def camp_on(grid: Map, settings: DesignSettings) -> tuple[Floats, Floats | None]:
    """The base camp's x and y (2,), and its longitude and latitude if the map is on Earth."""
    if isinstance(settings.base_camp, str):
        on_earth = np.array([lon_lat_in(settings.base_camp, "base_camp")])
        point = grid.from_lon_lat(on_earth, '"base_camp"')
    else:
        point, earth = np.array([settings.base_camp], dtype=float), grid.frame.earth
        on_earth = point if earth is None else earth.to_lon_lat(point)
    if grid.lon_lat is None:
        return point[0], None
    if not ((np.abs(point) < NOWHERE).all() and abs(on_earth[0, 1]) <= 90):
        raise KalmanacError('"base_camp" is not a place on Earth that this map can show. Move it.')
    return point[0], np.array([(on_earth[0, 0] + 180) % 360 - 180, on_earth[0, 1]])


def cost_per_distance(grid: Map, settings: DesignSettings) -> float:
    """The cost of a unit of travel. By default, a fifth of the map costs about one site."""
    if settings.cost_per_distance is not None:
        return settings.cost_per_distance
    return float(f"{5 * (settings.cost_per_site or 1) / grid.size:.1g}")


def cells_under(
    grid: Map, output: Output, cells: Indices | slice = slice(None)
) -> tuple[Indices, Mask]:
    """For `cells` of `grid`, the nearest of the `output`'s own map, and whether each is on that."""
    its = map_of(output)
    return its.nearest(its.converted(grid.points[cells], grid, f'The output "{output.name}"'))


def station_places(study: Study, grid: Map, settings: DesignSettings, notes: list[str]) -> Floats:
    """The x and y (k, 2) of the useful stations in `existing` and `existing_layers`."""
    places = [np.array(settings.existing, dtype=float).reshape(-1, 2)]
    for name in settings.existing_layers:
        if (points := layer_on(study, grid, name).points) is None:
            raise KalmanacError(
                f'"existing_layers" names "{name}", which is not a layer of points.'
            )
        places.append(points)
    found = np.vstack(places)
    is_idle = ~grid.nearest(found)[1] & grid.with_constants.nearest(found)[1]
    if is_idle.any():
        idle = [f"({in_digits(x)}, {in_digits(y)})" for x, y in found[is_idle]]
        notes.append(
            left_out("existing", idle, "where the model is the same in every run", "station")
        )
    return found[~is_idle]


def layers_in_use(settings: DesignSettings) -> list[str]:
    """The names of the layers that the settings refer to."""
    named = [settings.sd_map, settings.cost_map, settings.model_error]
    listed = [*settings.include_layers, *settings.exclude_layers, *settings.existing_layers]
    return [*(name for name in named if isinstance(name, str) and name != "estimate"), *listed]


@per_study(8)
def layer_on(study: Study, grid: Map, name: str) -> Laid:
    """The study's layer `name` on the map `grid`."""
    if name not in study.layers:
        raise KalmanacError(
            f'The study has no layer "{name}" under [layers]. {suggest(name, study.layers)}'
        )
    layer = study.layers[name]
    return layer.lay(grid) if isinstance(layer, MapLayer) else Laid(layer(grid))


def places_on(study: Study, data: Observations, grid: Map) -> Floats:
    """The places (n, 2) of observations of any maps, in the x and y of `grid`."""
    places = data.places.copy()
    for index in np.unique(data.output):
        output, rows = study.outputs[index], data.output == index
        places[rows] = grid.converted(places[rows], map_of(output), f'The output "{output.name}"')
    return places


def constant_in_words(output: Output) -> str:
    """What a cell is that does not vary, which under a floor need not be so in the raw values."""
    if (floor := output.transform.floor) is None:
        return "the same in every run"
    floor_in_words = with_units(short(floor), Quantity.of(output).units)
    return f"in every run either the same or at most {floor_in_words}"
