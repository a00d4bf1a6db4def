"""From a study's [design] settings to the search's problem and constraints."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.design.background import ProblemWithBackground
from kalmanac.design.constraints import Constraints
from kalmanac.design.direct import DirectProblem
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.validation.cross_validation import MOST_TAPERED
from kalmanac.messages import KalmanacError, counted
from kalmanac.planning.errors import (
    ModelError,
    estimate_note,
    lost_estimate_notes,
    measurement_errors,
    measurement_sd,
    model_error,
    observation_count,
    unchecked_units,
)
from kalmanac.planning.knowledge import Knowledge, is_point
from kalmanac.planning.outlook import goal_of
from kalmanac.planning.places import (
    cells_at,
    cells_under,
    layer_on,
    layers_in_use,
    map_of,
    places_on,
    planned_output,
    site_costs,
    station_places,
)
from kalmanac.planning.ruled_out import allowed_cells, why_ruled_out
from kalmanac.study.cache import per_study
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.quantity import Quantity
from kalmanac.study.settings import DesignSettings
from kalmanac.study.taper_choice import choose_taper, why_no_taper

_MOST_STATIONS = 300
# Under a taper, a number is kept for each pair of an earlier observation and a cell.
_LARGEST_LINK = 300_000_000


@dataclass(frozen=True, eq=False)
class PlanInputs:
    """What the site search is given.

    Attributes:
        outputs: The q quantities that are measured at each site. Sites lie on the first one's map.
        columns: For each quantity and cell (q · cells,), its column in the study's ensemble.
        sd: The error of one measurement of the first quantity, before any error layer.
        problem: What any set of sites would tell, through the parameters.
        constraints: Where sites may be, and what they may cost.
        stations: x and y (k, 2) of the existing stations and of the study's own measurements.
        notes: What was left out or assumed.
        model_errors: The model error of each quantity. `problem` has it in its noise.
        typical_variance: The first quantity's median error variance, model error included.
        knowledge: What was known before. `problem` has its parameters as free values.
        direct: For a forecast or a map, the same problem with that in the parameters' place.
        untapered: For forecasts under an estimated taper, `direct` without it. The range was
            judged by the map alone, and may not suit them.
    """

    outputs: tuple[Output, ...]
    columns: Indices
    sd: float
    problem: SiteProblem
    constraints: Constraints
    stations: Floats
    notes: tuple[str, ...]
    model_errors: tuple[ModelError, ...]
    typical_variance: float
    knowledge: Knowledge
    direct: SiteProblem | None = None
    untapered: SiteProblem | None = None

    @property
    def assumes_a_perfect_model(self) -> bool:
        """Whether none of the quantities that are measured has a model error."""
        return not any(error.sd.any() for error in self.model_errors)


@per_study(4)
def plan_inputs(study: Study, settings: DesignSettings, knowledge: Knowledge) -> PlanInputs:
    """Turn a study, its [design] `settings` and what is known so far into what the search needs."""
    output, notes = planned_output(study, settings), [*study.warnings, *knowledge.notes]
    grid, sd = map_of(output), measurement_sd(study, output, settings)
    if settings.sd is None and settings.sd_map is None:
        size = Quantity.of(output).error(sd)
        size = f"{sd:g} in the logarithm, or {size}," if output.transform.log10 else size
        notes.append(
            f"No measurement error is given, so {size} is assumed at the new sites: a tenth of "
            "the typical spread between runs. Set sd under [design]."
        )
    also = {
        study.output(name): error for name, error in settings.also_measure if name != output.name
    }
    outputs = (output, *also)
    columns, ensemble, allowed = _quantities(study, knowledge.runs, outputs)
    allowed = allowed & allowed_cells(study, grid, settings)
    _check_pins(study, grid, settings, allowed)

    errors, has_error = measurement_errors(study, output, settings)
    errors = np.vstack([errors, *(np.full(output.size, error) for error in also.values())])
    model_errors = _model_errors(study, outputs, settings, knowledge.in_use, notes)
    errors = np.hypot(errors, [error.sd for error in model_errors])
    costs = site_costs(study, grid, settings)
    allowed &= _usable(has_error, allowed, settings.sd_map, notes)
    allowed &= _usable(model_errors[0].is_known, allowed, settings.model_error, notes)
    allowed &= _usable(costs >= 0, allowed, settings.cost_map, notes)

    notes += [
        note for name in layers_in_use(settings) for note in layer_on(study, grid, name).notes
    ]
    notes += unchecked_units(study, output, settings)
    notes += [
        note
        for other in also
        for note in grid.assumptions_about(map_of(other).frame, f'The output "{other.name}"')
    ]

    typical = float(np.median(errors[0] ** 2))
    taper = choose_taper(
        study, settings, {output: typical}, no_taper(study, outputs, knowledge), notes
    )
    built_on = knowledge.in_use if knowledge.background else None
    stations, existing, is_void = _stations(study, outputs, settings, built_on, notes)
    if is_void.any():
        spread = ensemble.outputs_at(np.flatnonzero(is_void)).std(axis=0, ddof=1)
        errors[is_void] = 1e6 * (errors[is_void] + spread)
    goal, on_map = (
        goal_of(study, settings),
        taper and replace(taper, positions=taper.positions[columns]),
    )

    def given_background(plain: SiteProblem) -> SiteProblem:
        if knowledge.background is None:
            return plain
        positions = taper.positions if taper and plain.taper else None
        return ProblemWithBackground(plain, replace(knowledge.background, positions=positions))

    common: dict[str, Any] = {"taper": on_map, "goal": goal, "quantities": len(outputs)}
    problem, direct = given_background(SiteProblem(ensemble, errors.ravel(), **common)), None
    if goal.forecast is not None:
        common["settings"] = ensemble.parameters if ensemble.parameters.size else None
        ensemble = Ensemble(ensemble.parameters[:, :0], ensemble.outputs)
        direct = given_background(DirectProblem(ensemble, errors.ravel(), **common))
    untapered = None
    if taper and settings.taper == "auto" and settings.goal == "forecast":
        common["taper"] = None
        untapered = given_background(DirectProblem(ensemble, errors.ravel(), **common))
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
    return PlanInputs(
        outputs,
        columns,
        sd,
        problem,
        constraints,
        stations,
        tuple(dict.fromkeys(notes)),
        model_errors,
        typical,
        knowledge,
        direct,
        untapered,
    )


def no_taper(study: Study, outputs: Sequence[Output], knowledge: Knowledge) -> str | None:
    """Why a plan that measures these outputs can have no taper, or None if it can have one."""
    data = knowledge.in_use
    if (own := why_no_taper(study, outputs)) or data is None or not knowledge.background:
        return own
    observed = [study.outputs[index] for index in np.unique(data.output)]
    reason = knowledge.no_taper or why_no_taper(study, [*outputs, *observed])
    count = len(data)
    if not reason and (count > MOST_TAPERED or count * outputs[0].size > _LARGEST_LINK):
        reason = f"A taper is too costly after {count:,} observations."
    return reason and f"{reason} To have one, set the observations aside."


def _model_errors(
    study: Study,
    outputs: tuple[Output, ...],
    settings: DesignSettings,
    data: Observations | None,
    notes: list[str],
) -> tuple[ModelError, ...]:
    """`model_error` is the first quantity's. Any other's that is not stated is estimated."""
    stated = dict(settings.also_model_error)
    grid, for_others = map_of(outputs[0]), 0.0 if settings.model_error == 0 else None
    errors = (
        model_error(study, outputs[0], grid, settings.model_error, data),
        *(
            model_error(study, other, grid, stated.get(other.name, for_others), data)
            for other in outputs[1:]
        ),
    )
    if settings.model_error is None and errors[0].source == "none":
        notes += lost_estimate_notes(study, outputs[0], data)
    for output, error in zip(outputs, errors, strict=True):
        if error.source == "estimate":
            advice = (
                "Set model_error under [design] to change that."
                if output is outputs[0]
                else "Set also_model_error under [design] to change that."
            )
            notes.append(
                estimate_note(output, error, observation_count(study, output, data), advice)
            )
        elif error.source == "none" and errors[0].source != "none" and output.name not in stated:
            notes.append(
                f'The model of "{output.name}" is taken to be perfect. Set also_model_error under '
                "[design] if it is not."
            )
    return errors


@per_study(4)
def _quantities(
    study: Study, runs: Ensemble, outputs: tuple[Output, ...]
) -> tuple[Indices, Ensemble, Mask]:
    """Several quantities, each taken at the cells of the first one's map.

    Returns their columns in the study, the ensemble of those columns, and a mask of the cells in
    which every quantity exists.
    """
    grid, first = map_of(outputs[0]), outputs[0].columns
    parts, everywhere = [np.arange(first.start, first.stop)], np.ones(outputs[0].size, dtype=bool)
    for other in outputs[1:]:
        cells, is_on_map = cells_under(grid, other)
        parts.append(other.columns.start + cells)
        everywhere &= is_on_map
    columns = np.concatenate(parts)
    if len(study.outputs) > 1:
        runs = Ensemble(runs.parameters, runs.outputs[:, columns if len(parts) > 1 else first])
    return columns, runs, everywhere


def _usable(has_value: Mask, allowed: Mask, layer: object, notes: list[str]) -> Mask:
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
    data: Observations | None,
    notes: list[str],
) -> tuple[Floats, list[int], Mask]:
    """The places (k, 2) and cells of all stations, and a mask (q, cells) of what they must not add.

    A few observations at points are stations too, which new sites keep clear of. Their values are
    in the background already, so they must not count a second time.
    """
    grid = map_of(outputs[0])
    places = station_places(study, grid, settings, notes)
    cells, is_void = (
        cells_at(grid, places, "existing"),
        np.zeros((len(outputs), len(grid.points)), bool),
    )
    if data is None:
        return places, cells, is_void
    most, indices = (
        min(_MOST_STATIONS, len(grid.points) / 2),
        list(map(study.outputs.index, outputs)),
    )
    rows = is_point(study, data) & (data.group_sizes <= most) & np.isin(data.output, indices)
    rows &= rows.sum() <= most
    if not rows.any():
        return places, cells, is_void
    measured = places_on(study, stations := data.take(rows), grid)
    for quantity, index in zip(is_void, indices, strict=True):
        quantity[grid.nearest(measured[stations.output == index])[0]] = True
    visited = np.setdiff1d(np.flatnonzero(is_void.any(axis=0)), cells)
    is_void[:, visited] = True
    return (
        np.vstack([places, np.unique(measured, axis=0)]),
        cells + visited.tolist(),
        is_void,
    )


def _check_pins(study: Study, grid: Map, settings: DesignSettings, allowed: Mask) -> None:
    for place, cell in zip(settings.pinned, cells_at(grid, settings.pinned, "pinned"), strict=True):
        if not allowed[cell] and (why := why_ruled_out(study, grid, settings, cell)):
            raise KalmanacError(
                f"A pinned site lies where sites are not allowed, at x = {place[0]:g}, y = "
                f"{place[1]:g}. Unpin it, or allow that area. {why}"
            )
