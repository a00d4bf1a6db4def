"""Running the search that a plan's settings ask for: for sites alone, or for tours of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from kalmanac.arrays import Progress
from kalmanac.design.constraints import Constraints
from kalmanac.design.exchange import default_restarts, exchanged
from kalmanac.design.large_maps import greedy_on_a_large_map, is_large
from kalmanac.design.problem import SiteProblem
from kalmanac.design.routes import DEFAULT_RESTARTS, best_tours
from kalmanac.design.search import Search
from kalmanac.design.tours import Tours, Travel
from kalmanac.design.validation import Validation, can_validate, validate
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.places import map_of
from kalmanac.planning.route import travel_for, ways_for
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.settings import DesignSettings

# The ways to a goal are tried from the plainest, which stays unless another leaves less than this
# share of its squared error.
_CLEARLY_BETTER = 0.95


def travel_under(study: Study, campaign: PlanInputs, settings: DesignSettings) -> Travel | None:
    """How far the team may go, or None if the plan is not a route."""
    if settings.route_length is None:
        return None
    ways = ways_for(study, map_of(campaign.outputs[0]), settings)
    return _travel(study, ways, campaign.constraints, settings.route_length, settings.trips)


def choose(
    problem: SiteProblem,
    constraints: Constraints,
    travel: Travel | None,
    settings: DesignSettings,
    progress: Progress,
    *,
    is_repeat: bool = False,
) -> Tours:
    """The cells of each tour, or without `travel` one list of the sites, the most useful first.

    A search that `is_repeat` for a fold of the runs has a tenth of the restarts.
    """
    search, restarts = Search(problem, constraints, settings.sites), settings.restarts
    if restarts is None:
        restarts = DEFAULT_RESTARTS if travel else default_restarts(search.open_cells.sum())
    restarts //= 10 if is_repeat else 1
    if travel is None:
        return [exchanged(search, restarts, settings.seed, progress, may_stop_early=is_repeat)]
    return best_tours(
        problem,
        settings.sites,
        travel,
        constraints=constraints,
        restarts=restarts,
        seed=settings.seed,
        progress=progress,
    )


def best_problem(
    study: Study,
    campaign: PlanInputs,
    travel: Travel | None,
    count: int,
    rough: bool,
    progress: Progress,
) -> SiteProblem:
    """The one of the campaign's problems under which `count` sites narrow the goal most.

    Each way chooses greedily, within any route's reach, and is judged on runs left out. If `rough`,
    or if the runs are too few for that, the parameters are kept if they explain most of the goal.
    """
    if campaign.direct is None:
        return campaign.problem
    ways = [campaign.problem] * bool(study.parameters)
    ways += filter(None, (campaign.direct, campaign.untapered))
    if rough or len(ways) == 1 or not all(map(can_validate, ways)):
        return campaign.direct if ways[0].criterion.unexplained > 0.5 else ways[0]
    largest, best, least = -(-count // 10) * 10, ways[0], np.inf
    for problem in ways:
        by_size = validated_by_size(
            study, problem, campaign.constraints, travel, largest, progress=progress
        )
        if (left := by_size[:count][-1].share_left) < _CLEARLY_BETTER * least:
            best, least = problem, left
    return best


def nested_designs(
    problem: SiteProblem,
    constraints: Constraints,
    travel: Travel | None,
    largest: int,
    progress: Progress,
) -> list[list[int]]:
    """Designs of 1, 2, … sites: first the pinned ones, then the greedy. No budget applies."""
    constraints = replace(constraints, budget=None)
    if travel and constraints.allowed is not None:
        in_reach = np.isin(np.arange(problem.cells), travel.cells)
        constraints = replace(constraints, allowed=constraints.allowed & in_reach)
    pinned = list(constraints.pinned)
    room = int(constraints.open_cells(problem.candidates, max(1, len(pinned))).sum())
    search = Search(problem, constraints, max(len(pinned), min(largest, room + len(pinned))))
    greedy = greedy_on_a_large_map if is_large(search) and search.wanted else Search.greedy
    order = pinned + greedy(search, progress)
    return [[*constraints.existing, *order[: count + 1]] for count in range(len(order))]


@per_study(6)
def validated_by_size(
    study: Study,
    problem: SiteProblem,
    constraints: Constraints,
    travel: Travel | None,
    largest: int,
    *,
    progress: Progress,
) -> list[Validation]:
    """The validated errors of each of the `nested_designs`."""
    return validate(
        problem,
        lambda fit, step: nested_designs(fit, constraints, travel, largest, step),
        in_detail=problem.goal.is_one_forecast,
        progress=progress,
    )


@per_study(2)
def _travel(study: Study, *arguments: Any) -> Travel:
    """Cached, as a `Travel` keeps the distances that it has measured."""
    return travel_for(*arguments)
