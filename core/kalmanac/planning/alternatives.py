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
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.places import cells_at, map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study

_RANDOM_DESIGNS, _RANDOM_VALIDATED = 200, 20


@dataclass(frozen=True)
class AlternativeDesign:
    """A design to compare a plan with, and the claimed and validated nats that it adds.

    A gain is one number, or for random designs their 5th, 50th and 95th percentiles. `validated` is
    empty where the runs are too few.
    """

    name: str
    claimed: tuple[float, ...]
    validated: tuple[float, ...]


def claimed_by_size(plan: Plan, largest: int) -> Floats:
    """The claimed gain that 1, 2, … `largest` new sites add, each the best after those before."""
    return _claimed_by_size(plan.study, plan.campaign, largest)


def validated_by_size(plan: Plan, largest: int, progress: Progress) -> list[Validation]:
    """The validated errors of each design of `claimed_by_size`."""
    return _validated_by_size(plan.study, plan.campaign, largest, progress=progress)


def sites_needed(plan: Plan, by_size: list[Validation], share: float) -> int | None:
    """The fewest sites that bring the goal's validated errors to `share` of the prior's.

    `by_size` comes from `validated_by_size`. The result is None if none of its designs is enough.
    """
    goal = plan.campaign.problem.goal
    for count, checked in enumerate(by_size, 1):
        if goal.forecast is not None:
            left = np.sqrt(checked.forecast_variance) / goal.forecast.std(ddof=1)
        else:
            shares = np.sqrt(np.diag(checked.covariance)) / plan.free.prior.sd
            left = shares[list(goal.parameters or range(len(shares)))].max()
        if left <= share:
            return count
    return None


def alternative_designs(plan: Plan, progress: Progress) -> list[AlternativeDesign]:
    """The plan, the user's own sites, and simpler designs that meet the same constraints."""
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
    existing, checked = list(search.constraints.existing), list[float]()
    start = problem.information_gain(existing)
    if can_validate(problem):
        everything = [*designs.values(), *random[:_RANDOM_VALIDATED].tolist(), existing]
        *found, before = validate(problem, lambda fit, step: everything, progress=progress)
        known = before if plan.builds_on_data else plan.free.prior
        checked = [one.information_gain(known.covariance) for one in found]

    def spread(gains: Floats | list[float]) -> tuple[float, ...]:
        return tuple(np.quantile(gains, [0.05, 0.5, 0.95])) if len(gains) else ()

    return [
        AlternativeDesign(
            "This plan",
            (plan.added_gain,),
            () if plan.validated_added_gain is None else (plan.validated_added_gain,),
        ),
        *(
            AlternativeDesign(
                name, (problem.information_gain(sites) - start,), tuple(checked[i : i + 1])
            )
            for i, (name, sites) in enumerate(designs.items())
        ),
        *(
            [
                AlternativeDesign(
                    "Random",
                    spread(problem.information_gains(random) - start),
                    spread(checked[len(designs) :]),
                )
            ]
            if len(random)
            else []
        ),
    ]


def neighbourhood(plan: Plan) -> float:
    """The distance that counts as near a site: a twentieth of the map, or over one cell."""
    return float(f"{max(plan.grid.size / 20, 1.6 * plan.grid.spacing):.2g}")


def site_worth(plan: Plan) -> list[SiteWorth]:
    """For each of the plan's sites, what is lost without it, and its best substitute nearby."""
    return alternatives.site_worth(
        plan.search, plan.cells, plan.grid.positions, 2 * neighbourhood(plan)
    )


def choice_frequency(plan: Plan, progress: Progress) -> Floats:
    """For each cell, the share of plans with a site nearby when the runs are resampled."""
    return _choice_frequency(
        plan.study,
        plan.campaign,
        len(plan.cells),
        neighbourhood(plan),
        plan.settings.seed,
        progress=progress,
    )


def trials(plan: Plan) -> tuple[tuple[str, ...], Floats]:
    """Try the plan on runs that play the truth: their ids, and their estimates' errors (k, d).

    The errors are in free values. The study's held-out runs are used if it has any. Otherwise they
    are the runs that the validation left out in turn. The validated region was fitted to those
    very errors, so it will seem to hold them better than it would hold new ones.
    """
    others, campaign, checked = plan.study.held_out, plan.campaign, plan.free.validated_after
    if others is None:
        nothing = np.empty((0, len(plan.study.parameters)))
        return (plan.study.run_ids, checked.errors) if checked else ((), nothing)
    truths = campaign.knowledge.space.beside(plan.study.ensemble.parameters, others.parameters)
    outputs, seed = others.outputs[:, campaign.columns], plan.settings.seed
    return others.run_ids, trial_errors(
        campaign.problem, plan.measured, truths, outputs, seed, others.outputs
    )


def gain_under_model_error(plan: Plan, sds: Floats) -> Floats:
    """The claimed nats that the plan's sites would add if the model error were each of `sds`.

    That error is the same in every cell, and replaces any that the plan assumed.
    """
    problem, count = plan.campaign.problem, len(plan.campaign.constraints.existing)
    at = problem.outputs_at(plan.measured)
    is_first = at < problem.cells
    variance = problem.noise[at]
    variance[is_first] -= plan.campaign.model_errors[0].sd[at[is_first]] ** 2
    residual, slopes, gains = problem.residual.among(at), problem.slopes[:, at], []

    def gain(covariance: Floats, size: int) -> float:
        part = slopes[:, :size]
        precision = problem.prior_precision + part @ np.linalg.solve(
            covariance[:size, :size], part.T
        )
        return float(np.linalg.slogdet(precision)[1]) / 2

    for sd in sds:
        covariance = residual + np.diag(variance + is_first * sd**2)
        gains.append(gain(covariance, len(at)) - gain(covariance, count * problem.quantities))
    return np.array(gains)


def regions_holding(plan: Plan, errors: Floats) -> dict[str, Mask]:
    """Which of the `errors` (k, d) lie in the "claimed" and in any "validated" 90% region."""
    claimed, checked = plan.free.after, plan.free.validated_after
    inside = {"claimed": claimed.holds(claimed.mean + errors)}
    return inside | ({"validated": checked.holds(errors)} if checked else {})


def _nested_designs(
    problem: SiteProblem, campaign: PlanInputs, largest: int, progress: Progress
) -> list[list[int]]:
    """Designs of 1, 2, … sites: first the pinned ones, then the greedy. No budget applies."""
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
    start = campaign.problem.information_gain(campaign.constraints.existing)
    return np.array([campaign.problem.information_gain(sites) - start for sites in designs])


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
