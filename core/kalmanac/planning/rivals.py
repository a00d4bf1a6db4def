"""How a plan stands beside simpler designs and the user's own."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from kalmanac.arrays import Floats, Progress
from kalmanac.design import alternatives
from kalmanac.design.search import Search
from kalmanac.design.validation import can_validate, validate
from kalmanac.inference.folds import contiguous_folds
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.messages import KalmanacError
from kalmanac.planning.places import cells_at
from kalmanac.planning.plan import Plan
from kalmanac.planning.yardstick import Yardstick

EVEN, MOST_VARIED, RANDOM = "Evenly spread", "Highest variance", "Random"
"""The names of the simpler designs."""
_RANDOM_DESIGNS, _RANDOM_VALIDATED = 200, 20
# Ten blocks give a standard error only to about a quarter of itself.
_CLEARLY_MORE = 1.5
Standing = Literal["beaten", "level", "ahead"]


@dataclass(frozen=True)
class AlternativeDesign:
    """A design to compare a plan with, and its claimed and validated scores on the `Yardstick`.

    A score is one number, or for random designs their 5th, 50th and 95th percentiles. `validated`
    is empty where the runs are too few. `cells` are its new sites, if it is one other design.
    """

    name: str
    claimed: tuple[float, ...]
    validated: tuple[float, ...]
    cells: tuple[int, ...] = ()


# The headline, Compare and the report all need these, which take a validation.
_COMPARED: WeakKeyDictionary[Plan, list[AlternativeDesign]] = WeakKeyDictionary()


def own_design(plan: Plan) -> AlternativeDesign:
    """The plan itself, in the form of its alternatives."""
    stick = Yardstick(plan)
    checked = () if stick.own_validated is None else (stick.own_validated,)
    return AlternativeDesign("This plan", (stick.own_claimed,), checked)


def alternative_designs(plan: Plan, progress: Progress) -> list[AlternativeDesign]:
    """The plan, the user's own sites, and simpler designs under the plan's limits."""
    if plan not in _COMPARED:
        _COMPARED[plan] = _score_alternatives(plan, progress)
    return _COMPARED[plan]


def compared_so_far(plan: Plan) -> list[AlternativeDesign]:
    """The `alternative_designs` if they have been worked out, and otherwise none."""
    return _COMPARED.get(plan, [])


def _score_alternatives(plan: Plan, progress: Progress) -> list[AlternativeDesign]:
    finder, problem, travel, stick = plan.search, plan.problem, plan.travel, Yardstick(plan)
    if not finder.wanted:
        finder = _without_pins(finder)
    own = cells_at(plan.grid, plan.settings.own_sites, "own_sites")
    draws = generator(plan.settings.seed, Stream.SEARCH, 1)
    if travel is None or plan.route is None:
        even = alternatives.regular_design(finder, plan.grid.points)
        varied = alternatives.highest_variance_design(finder)
        random = finder.with_fixed(finder.random(_RANDOM_DESIGNS, draws)).tolist()
    else:
        trips = [[plan.cells[site] for site in trip] for trip in plan.route.trips]
        tours = alternatives.OnRoute(finder, travel, trips)
        even, varied = (
            tours.regular(plan.grid.points),
            tours.preferring(alternatives.variances(problem)),
        )
        random = [tours.preferring(draws.random(problem.cells)) for _ in range(_RANDOM_VALIDATED)]
    named = {
        f"Your sites ({len(own)})": [*finder.constraints.existing, *own] if own else None,
        EVEN: even,
        MOST_VARIED: varied,
    }
    designs = {name: sites for name, sites in named.items() if sites}
    existing, checked = list(finder.constraints.existing), list[float]()
    if can_validate(problem):
        everything = [*designs.values(), *random[:_RANDOM_VALIDATED], existing]
        if not plan.is_direct:
            # Only these cells need refitting. A direct problem's part would keep the whole's EOFs.
            cells = np.unique([cell for sites in everything for cell in sites])
            problem = problem.among(cells)
            everything = [np.searchsorted(cells, sites).tolist() for sites in everything]
        *found, before = validate(
            problem,
            lambda fit, step: everything,
            in_detail=problem.goal.is_one_forecast,
            progress=progress,
        )
        known = before if plan.builds_on_data else None
        checked = [stick.validated(one, known) for one in found]

    def claimed(sites: list[int]) -> float:
        return float(stick.claimed(plan.goal_gains(sites)))

    def spread(scores: list[float]) -> tuple[float, ...]:
        return tuple(np.quantile(scores, [0.05, 0.5, 0.95])) if scores else ()

    rivals = [
        AlternativeDesign(
            name,
            (claimed(sites),),
            tuple(checked[index : index + 1]),
            tuple(sites[len(existing) :]),
        )
        for index, (name, sites) in enumerate(designs.items())
    ]
    if random:
        scores = [claimed(sites) for sites in random]
        rivals.append(AlternativeDesign(RANDOM, spread(scores), spread(checked[len(designs) :])))
    return [own_design(plan), *rivals]


def _without_pins(finder: Search) -> Search:
    """If every site is pinned, designs that kept the pins would all be the plan itself."""
    free = replace(finder, constraints=replace(finder.constraints, pinned=()))
    with suppress(KalmanacError):
        if len(free.greedy()) == free.wanted:
            return free
    return finder


def luck(plan: Plan) -> float | None:
    """A validated width's standard error as a share of it, or None for a map or without a check."""
    checked = plan.free.validated_after
    if checked is None or (plan.outlook and plan.outlook.areas is not None):
        return None
    # For normal errors: that of their 90th percentile where they are counted, or else of their sd
    is_counted = plan.outlook is not None and checked.goal_half_widths is not None
    if_independent = 0.71 / (checked.distinct or len(checked.errors)) ** 0.5
    measured = _luck_between_blocks(checked.errors)
    share = measured if measured > _CLEARLY_MORE * if_independent else if_independent
    return share * (0.88 / 0.71 if is_counted else 1)


def _luck_between_blocks(errors: Floats) -> float:
    """The typical parameter's `luck`, from how its `errors` (m, d) differ between the folds.

    It is larger than for independent runs where neighbours share some of their values.
    """
    folds = [left_out for _, left_out in contiguous_folds(*errors.shape)]
    if not errors.size or len(folds) == len(errors):
        return 0.0
    squares = np.array([np.mean(errors[fold] ** 2, axis=0) for fold in folds])
    shares = squares.std(axis=0, ddof=1) / squares.mean(axis=0) / len(folds) ** 0.5
    return float(np.median(shares)) / 2


def is_evenly_spread(plan: Plan, designs: list[AlternativeDesign]) -> bool:
    """Whether the plan's sites are the evenly spread ones."""
    return has_the_sites_of(EVEN, plan, designs)


def has_the_sites_of(name: str, plan: Plan, designs: list[AlternativeDesign]) -> bool:
    """Whether the plan's sites are those of the design with this `name`."""
    return any(one.name == name and {*one.cells} == {*plan.cells} for one in designs)


def simpler_than(plan: Plan, designs: list[AlternativeDesign]) -> list[AlternativeDesign]:
    """The designs made by a simple rule, less any whose sites are the plan's own."""
    names = EVEN, MOST_VARIED, RANDOM
    return [one for one in designs if one.name in names and {*one.cells} != {*plan.cells}]


def best_simpler(plan: Plan, designs: list[AlternativeDesign]) -> AlternativeDesign | None:
    """The simpler design that does best on runs left out, if any has been validated."""
    checked = [one for one in simpler_than(plan, designs) if one.validated]
    best = min if Yardstick(plan).quantity else max
    return best(checked, key=lambda one: float(np.median(one.validated)), default=None)


def standing(plan: Plan, designs: list[AlternativeDesign]) -> Standing | None:
    """The plan, which comes first, against the best simpler design on runs left out, if known."""
    if not ((rival := best_simpler(plan, designs)) and designs[0].validated):
        return None
    return standing_against(plan, designs[0].validated[0], float(np.median(rival.validated)))


def standing_against(plan: Plan, own: float, score: float) -> Standing:
    """The plan's `own` score against another. They are level within the `luck` of the check."""
    # A nat is a factor of e in one interval's width, so small shares and nats are alike.
    lead = score / (own or 1) - 1 if Yardstick(plan).quantity else own - score
    chance = luck(plan) or 0
    return "beaten" if lead < -chance else "level" if lead < chance else "ahead"


def is_beaten(plan: Plan) -> bool:
    """Whether simpler sites have been `compared_so_far`, and do clearly better."""
    return standing(plan, compared_so_far(plan)) == "beaten"
