"""From a study's [design] settings to the search's problem and constraints."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.design.constraints import Constraints
from kalmanac.design.goals import Goal
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.messages import KalmanacError, counted, suggest
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map, inside
from kalmanac.study.settings import DesignSettings, Point
from kalmanac.study.taper_choice import choose_taper, why_no_taper

_MOST_STATIONS = 300


@dataclass(frozen=True, eq=False)
class PlanInputs:
    """What the site search is given.

    Attributes:
        outputs: The q quantities that are measured at each site. Sites lie on the first one's map.
        columns: For each quantity and cell (q · cells,), its column in the study's ensemble.
        sd: The error of one measurement of the first quantity, before any error layer.
        problem: What any set of sites would tell.
        constraints: Where sites may be, and what they may cost.
        stations: x and y (k, 2) of the existing stations and of the study's own measurements.
        notes: What was left out or assumed.
    """

    outputs: tuple[Output, ...]
    columns: Indices
    sd: float
    problem: SiteProblem
    constraints: Constraints
    stations: Floats
    notes: tuple[str, ...]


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


def measurement_sd(study: Study, output: Output, settings: DesignSettings) -> float:
    """The error of one measurement: `sd` if it is set, 1 if a layer gives it, else `usual_sd`."""
    if settings.sd is not None:
        return settings.sd
    if settings.sd_map is not None:
        return 1.0
    return usual_sd(study, output)


def usual_sd(study: Study, output: Output) -> float:
    """The measurement error assumed by default: a tenth of the typical sd between runs."""
    return float(f"{np.sqrt(np.median(study.ensemble.output_variance[output.columns])) / 10:.1g}")


def forecasts(study: Study) -> dict[str, int]:
    """The outputs that have names and so can be a goal, each with its column in the ensemble."""
    return {
        name: column
        for output in study.outputs
        for column, name in enumerate(output.names, output.columns.start)
    }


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
        costs *= _layer(study, grid, settings.cost_map)
    if settings.base_camp is not None:
        distance = cdist(grid.embed(np.array([settings.base_camp])), grid.positions)[0]
        costs += cost_per_distance(grid, settings) * distance
    return costs


def cost_per_distance(grid: Map, settings: DesignSettings) -> float:
    """The cost of a unit of travel. By default, a fifth of the map costs about one site."""
    if settings.cost_per_distance is not None:
        return settings.cost_per_distance
    return float(f"{5 * (settings.cost_per_site or 1) / grid.size:.1g}")


@per_study(4)
def plan_inputs(study: Study, settings: DesignSettings) -> PlanInputs:
    """Turn a study and its [design] `settings` into what the search needs."""
    output, notes = planned_output(study, settings), list(study.warnings)
    grid, sd = map_of(output), measurement_sd(study, output, settings)
    if settings.sd is None and settings.sd_map is None:
        notes.append(
            f"No measurement error is given, so {sd:g} is assumed: a tenth of the typical spread "
            "between runs. Set sd under [design]."
        )
    also = {
        study.output(name): error for name, error in settings.also_measure if name != output.name
    }
    outputs = (output, *also)
    columns, ensemble, allowed = _quantities(study, outputs)
    allowed = allowed & _allowed(study, grid, settings)

    errors = np.repeat([[sd], *([error] for error in also.values())], len(grid.points), axis=1)
    if settings.sd_map is not None:
        factor = _layer(study, grid, settings.sd_map)
        allowed &= _usable(factor > 0, allowed, settings.sd_map, notes)
        errors[0] *= np.where(factor > 0, factor, np.nanmax(factor, initial=1))
    costs = site_costs(study, grid, settings)
    allowed &= _usable(costs >= 0, allowed, str(settings.cost_map), notes)
    stations, existing = _stations(study, outputs, settings, errors, notes)

    taper = choose_taper(study, settings, {output: sd**2}, why_no_taper(study, outputs), notes)
    taper = taper and replace(taper, positions=np.tile(grid.positions, (len(outputs), 1)))
    problem = SiteProblem(
        ensemble, errors.ravel(), taper=taper, goal=_goal(study, settings), quantities=len(outputs)
    )
    constraints = Constraints(
        allowed=allowed,
        existing=existing,
        pinned=cells_at(grid, settings.pinned, "pinned"),
        spacing=settings.min_spacing,
        positions=grid.positions,
        station_positions=grid.embed(stations),
        costs=np.nan_to_num(costs),
        budget=settings.budget,
    )
    return PlanInputs(outputs, columns, sd, problem, constraints, stations, tuple(notes))


@per_study(4)
def _quantities(study: Study, outputs: tuple[Output, ...]) -> tuple[Indices, Ensemble, Mask]:
    """Several quantities, each taken at the cells of the first one's map.

    Returns their columns in the study, the ensemble of those columns, and a mask of the cells in
    which every quantity exists.
    """
    grid, first = map_of(outputs[0]), outputs[0].columns
    parts, everywhere = [np.arange(first.start, first.stop)], np.ones(outputs[0].size, dtype=bool)
    for other in outputs[1:]:
        cells, is_on_map = map_of(other).nearest(grid.points)
        parts.append(other.columns.start + cells)
        everywhere &= is_on_map
    columns, runs = np.concatenate(parts), study.ensemble
    if len(study.outputs) > 1:
        runs = Ensemble(runs.parameters, runs.outputs[:, columns if len(parts) > 1 else first])
    return columns, runs, everywhere


def _goal(study: Study, settings: DesignSettings) -> Goal:
    if settings.goal == "forecast":
        known = forecasts(study)
        if (name := settings.forecast or next(iter(known), "")) not in known:
            raise KalmanacError(
                f'"forecast" must name a table output, not "{name}". {suggest(name, known)}'
            )
        return Goal(forecast=study.ensemble.outputs[:, known[name]])
    if settings.goal != "parameters" or settings.goal_parameters is None:
        return Goal(by_trace=settings.goal == "trace")
    names = [parameter.name for parameter in study.parameters]
    for name in settings.goal_parameters or [""]:
        if name not in names:
            raise KalmanacError(
                f'"goal_parameters" must name at least one parameter. {suggest(name, names)}'
            )
    return Goal(parameters=sorted({names.index(name) for name in settings.goal_parameters}))


def _allowed(study: Study, grid: Map, settings: DesignSettings) -> Mask:
    def covered(polygons: Sequence[Sequence[Point]], layers: Sequence[str]) -> list[Mask]:
        drawn = [inside(grid.points, np.array(polygon)) for polygon in polygons]
        return drawn + [np.nan_to_num(_layer(study, grid, name)) != 0 for name in layers]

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
def _layer(study: Study, grid: Map, name: str) -> Floats:
    if name not in study.layers:
        raise KalmanacError(
            f'The study has no layer "{name}" under [layers]. {suggest(name, study.layers)}'
        )
    return study.layers[name](grid)


def _usable(has_value: Mask, allowed: Mask, layer: str, notes: list[str]) -> Mask:
    if lost := int((allowed & ~has_value).sum()):
        notes.append(
            f'No site can be in the {counted(lost, "cell")} where "{layer}" is missing or not '
            "positive."
        )
    return has_value


def _stations(
    study: Study,
    outputs: tuple[Output, ...],
    settings: DesignSettings,
    errors: Floats,
    notes: list[str],
) -> tuple[Floats, list[int]]:
    """The places (k, 2) and cells of the stations, among which the study's measurements count.

    In `errors` (q, cells), the sd of each measured cell is replaced by that of its measurement.
    """
    grid, data = map_of(outputs[0]), study.observations
    places = np.array(settings.existing, dtype=float).reshape(-1, 2)
    cells = cells_at(grid, places, "existing")
    if data is None or not settings.after_observations:
        return places, cells
    is_point = np.diff(data.operator.matrix.indptr) <= 4
    is_point &= np.isin(data.output, [study.outputs.index(output) for output in outputs])
    most = min(_MOST_STATIONS, len(grid.points) / 2)
    anywhere = is_point & (data.group_sizes <= most)
    anywhere &= anywhere.sum() <= most
    if dense := int((is_point & ~anywhere).sum()):
        notes.append(
            f"The plan does not build on {dense:,} of the study's observations: they are a field, "
            "not stations."
        )
    if anywhere.any():
        rows = [(data.output == study.outputs.index(output)) & anywhere for output in outputs]
        visited = np.setdiff1d(grid.nearest(data.places[anywhere])[0], cells)
        for quantity, own in zip(errors, rows, strict=True):
            precision = np.bincount(
                grid.nearest(data.places[own])[0], 1 / data.error.variance[own], len(quantity)
            )
            # A quantity that was missed at a visited site tells next to nothing.
            quantity[visited] = (
                np.maximum(precision[visited], 1e-12 / quantity[visited] ** 2) ** -0.5
            )
        notes.append(
            f"The plan builds on the study's {counted(int(anywhere.sum()), 'measurement')}, as "
            "existing stations."
        )
        return np.vstack(
            [places, np.unique(data.places[anywhere], axis=0)]
        ), cells + visited.tolist()
    return places, cells
