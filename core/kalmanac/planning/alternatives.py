"""What a plan is worth beside its alternatives."""

from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Mask, Progress, ignore_progress
from kalmanac.design import alternatives
from kalmanac.design.alternatives import SiteWorth
from kalmanac.design.problem import SiteProblem
from kalmanac.design.search import Search
from kalmanac.design.validation import Validation, can_validate, trial_errors, validate
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.planning.inputs import PlanInputs, cells_at, map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study

_RANDOM_DESIGNS, _RANDOM_VALIDATED = 200, 20


@dataclass(frozen=True)
class AlternativeDesign:
    """Information gains in nats; for random designs, their 5th, 50th and 95th percentiles."""

    name: str
    claimed: tuple[float, ...]
    validated: tuple[float, ...]


def claimed_by_size(plan: Plan, largest: int) -> Floats:
    """The information gain of 1, 2, … sites, each the best addition to those before."""
    return _claimed_by_size(plan.study, plan.campaign, largest)


def validated_by_size(plan: Plan, largest: int, progress: Progress) -> list[Validation]:
    return _validated_by_size(plan.study, plan.campaign, largest, progress=progress)


def sites_needed(plan: Plan, by_size: list[Validation], share: float) -> int | None:
    """The fewest sites whose validated errors, for the goal, are at most `share` of the prior's."""
    goal = plan.campaign.problem.goal
    for count, checked in enumerate(by_size, 1):
        if goal.forecast is not None:
            left = np.sqrt(checked.forecast_variance) / goal.forecast.std(ddof=1)
        else:
            shares = np.sqrt(np.diag(checked.covariance)) / plan.prior.sd
            left = shares[list(goal.parameters or range(len(shares)))].max()
        if left <= share:
            return count
    return None


def alternative_designs(plan: Plan, progress: Progress) -> list[AlternativeDesign]:
    """The plan, and designs of its size that meet the same constraints or that the user placed."""
    search, problem = plan.search, plan.campaign.problem
    own = cells_at(plan.grid, plan.settings.own_sites, "own_sites")
    named = {
        "Your sites": [*search.constraints.existing, *own] if own else None,
        "Regular grid": alternatives.regular_design(search, plan.grid.points),
        "Highest variance": alternatives.highest_variance_design(search),
    }
    designs = {name: sites for name, sites in named.items() if sites}
    random = search.with_fixed(
        search.random(_RANDOM_DESIGNS, generator(plan.settings.seed, Stream.SEARCH, 1))
    )
    checked: list[float] = []
    if can_validate(problem):
        everything = [*designs.values(), *random[:_RANDOM_VALIDATED].tolist()]
        found = validate(problem, lambda fit, step: everything, progress=progress)
        checked = [one.information_gain(plan.prior.covariance) for one in found]

    def spread(gains: Floats | list[float]) -> tuple[float, ...]:
        return tuple(np.quantile(gains, [0.05, 0.5, 0.95])) if len(gains) else ()

    return [
        AlternativeDesign(
            "This plan",
            (plan.information_gain,),
            () if plan.validated_gain is None else (plan.validated_gain,),
        ),
        *(
            AlternativeDesign(name, (problem.information_gain(sites),), tuple(checked[i : i + 1]))
            for i, (name, sites) in enumerate(designs.items())
        ),
        *(
            [
                AlternativeDesign(
                    "Random",
                    spread(problem.information_gains(random)),
                    spread(checked[len(designs) :]),
                )
            ]
            if len(random)
            else []
        ),
    ]


def neighbourhood(plan: Plan) -> float:
    """What counts as near a site: a twentieth of the map, and at least the next cells."""
    return float(f"{max(plan.grid.size / 20, 1.6 * plan.grid.spacing):.2g}")


def site_worth(plan: Plan) -> list[SiteWorth]:
    return alternatives.site_worth(
        plan.search, plan.cells, plan.grid.positions, 2 * neighbourhood(plan)
    )


def choice_frequency(plan: Plan, progress: Progress) -> Floats:
    return _choice_frequency(
        plan.study,
        plan.campaign,
        len(plan.cells),
        neighbourhood(plan),
        plan.settings.seed,
        progress=progress,
    )


def trials(plan: Plan) -> tuple[tuple[str, ...], Floats]:
    """Runs that play the truth, and the error (k, d) of each one's estimate.

    They are the held-out runs or, without any, those that the validation left out in turn.
    """
    others, campaign = plan.study.held_out, plan.campaign
    if others is None:
        return (
            (plan.study.run_ids, plan.validation.errors)
            if plan.validation
            else ((), np.empty((0, len(plan.prior.mean))))
        )
    outputs = others.outputs[:, campaign.columns]
    return others.run_ids, trial_errors(
        campaign.problem, plan.measured, others.parameters, outputs, plan.settings.seed
    )


def regions_holding(plan: Plan, errors: Floats) -> dict[str, Mask]:
    """For the "claimed" and any "validated" region, which trials' errors lie inside it."""
    inside = {"claimed": plan.posterior.holds(plan.prior.mean + errors)}
    return inside | ({"validated": plan.validation.holds(errors)} if plan.validation else {})


def _nested_designs(
    problem: SiteProblem, campaign: PlanInputs, largest: int, progress: Progress
) -> list[list[int]]:
    """The pinned sites and then the greedy ones, one more each time. The budget is set aside."""
    constraints = replace(campaign.constraints, budget=None)
    room = int(constraints.open_cells(problem.candidates, max(1, len(constraints.pinned))).sum())
    pinned = list(constraints.pinned)
    order = pinned + Search(
        problem, constraints, max(len(pinned), min(largest, room + len(pinned)))
    ).greedy(progress)
    return [[*constraints.existing, *order[: count + 1]] for count in range(len(order))]


@per_study(4)
def _claimed_by_size(study: Study, campaign: PlanInputs, largest: int) -> Floats:
    designs = _nested_designs(campaign.problem, campaign, largest, ignore_progress)
    return np.array([campaign.problem.information_gain(sites) for sites in designs])


@per_study(4)
def _validated_by_size(
    study: Study, campaign: PlanInputs, largest: int, *, progress: Progress
) -> list[Validation]:
    return validate(
        campaign.problem,
        lambda fit, step: _nested_designs(fit, campaign, largest, step),
        progress=progress,
    )


@per_study(4)
def _choice_frequency(
    study: Study, campaign: PlanInputs, count: int, reach: float, seed: int, *, progress: Progress
) -> Floats:
    search = Search(campaign.problem, campaign.constraints, count)
    positions = map_of(campaign.outputs[0]).positions
    return alternatives.choice_frequency(search, positions, reach, seed=seed, progress=progress)
