"""Where on a study's map sites may be, and what each would cost."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from kalmanac.arrays import Floats, Indices, Mask, blocks
from kalmanac.messages import KalmanacError, counted, in_digits, left_out, suggest
from kalmanac.study.cache import per_study
from kalmanac.study.data import Laid, MapLayer, Observations, Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.place.degrees import lon_lat_in
from kalmanac.study.place.frames import NOWHERE
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings, Point

if TYPE_CHECKING:
    from kalmanac.study.place.shapes import Cover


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
            quantity = Quantity.of(study.output(name))
            found, most = (with_units(short(one, 4), quantity.units) for one in (upper, limit))
            said.append(
                f"At that place, the {quantity.label} in 5% of the runs is {found} or more, and "
                f"the limit is {most}. Set exclude_above higher to open it."
            )
    return " ".join(said)


def cells_under(
    grid: Map, output: Output, cells: Indices | slice = slice(None)
) -> tuple[Indices, Mask]:
    """For `cells` of `grid`, the nearest of the `output`'s own map, and whether each is on that."""
    its = map_of(output)
    return its.nearest(its.converted(grid.points[cells], grid, f'The output "{output.name}"'))


@per_study(4)
def upper_values(study: Study, grid: Map, name: str) -> Floats:
    """The runs' 95th percentile of the map `name` in raw units, at each cell of `grid`.

    That is the top of the range that a field sheet expects. It is NaN where the map has no value.
    """
    cells, is_on_map = cells_under(grid, output := study.output(name))
    return np.where(is_on_map, _upper_values_on_its_map(study, output)[cells], np.nan)


@per_study(4)
def _upper_values_on_its_map(study: Study, output: Output) -> Floats:
    runs = study.ensemble.outputs[:, output.columns]
    upper = [np.quantile(runs[:, part], 0.95, axis=0) for part in blocks(output.size, len(runs))]
    return output.transform.inverse(np.concatenate(upper))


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
    for name, _ in settings.exclude_above:
        output, is_unjudged = study.output(name), np.isnan(upper_values(study, grid, name))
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


def constant_in_words(output: Output) -> str:
    """What a cell is that does not vary, which under a floor need not be so in the raw values."""
    if (floor := output.transform.floor) is None:
        return "the same in every run"
    floor_in_words = with_units(short(floor), Quantity.of(output).units)
    return f"in every run either the same or at most {floor_in_words}"
