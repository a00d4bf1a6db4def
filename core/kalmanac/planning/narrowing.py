"""By how much a plan narrows its goal's 90% intervals. Every sentence about that starts here."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.design.validation import Validation
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.planning.outlook import gaussian_prior
from kalmanac.planning.plan import Plan
from kalmanac.planning.yardstick import Yardstick

HARDLY = 0.9
"""An interval that keeps more than this share of its width is hardly narrowed."""


def widths_left(plan: Plan, other: Validation | None = None) -> Floats:
    """Each parameter's interval (d,) as a share of that without the new sites.

    The interval is the plan's own, validated if it is, or that of an `other` design. A log-scaled
    parameter's is measured in its logarithm.
    """
    space, ends = plan.campaign.knowledge.space, plan.intervals
    after = ends.get("Validated", ends["Claimed"]).T
    if other:
        after = space.from_free(plan.free.after.mean + other.half_widths * [[-1], [1]])
    old, new = (
        np.ptp(space.scaled(one), axis=0) for one in (ends.get("Before", ends["Prior"]).T, after)
    )
    return np.divide(new, old, out=np.ones_like(new), where=old > 0)


def goal_parameters(plan: Plan) -> list[int]:
    """The indices of the parameters that the plan aims at."""
    return list(plan.campaign.problem.goal.parameters or range(len(plan.study.parameters)))


def goal_left(plan: Plan, other: Validation | None = None) -> float:
    """As `widths_left`: for the goal's worst-served parameter, or its forecasts or map together."""
    if (outlook := plan.outlook) is None:
        return float(widths_left(plan, other)[goal_parameters(plan)].max())
    if other and (stick := Yardstick(plan)).quantity:
        return stick.validated(other) / stick.now if stick.now else 1.0
    before, after = (outlook.half_widths[key] for key in outlook.before_and_after)
    prior = gaussian_prior(outlook)
    shares = (np.divide(one, prior, out=prior * 0, where=prior > 0) for one in (before, after))
    old, new = (float(np.mean(share**2)) for share in shares)
    if other:
        new = other.share_left * other.radius_squared(1) / HALF_WIDTH**2
    return (new / old) ** 0.5 if old else 1.0


def sites_needed(plan: Plan, by_size: list[Validation], share: float) -> tuple[int, int] | None:
    """How many sites shrink the goal's intervals to this `share` of their width, as a range.

    `by_size` validates designs of 1, 2, … sites, made one site at a time. Their errors do not fall
    steadily, as few runs measure them. So the range runs from the smallest design that reaches the
    share to the size from which every design does, the plan included. It is None if none does.
    """
    left = [(count, goal_left(plan, one)) for count, one in enumerate(by_size, 1)]
    left.append((len(plan.cells), goal_left(plan)))
    enough = [count for count, one in left if round(one, 2) <= share]
    short = [count for count, one in left if round(one, 2) > share]
    return (min(enough), max(short, default=0) + 1) if enough else None


def half_widths_as_shown(plan: Plan) -> dict[str, Floats]:
    """As `Plan.half_widths`, but of log₁₀ for a log-scaled parameter.

    In its own units, that one's width would hold only if the truth lay at the present estimate.
    """
    space = plan.campaign.knowledge.space
    return {
        name: np.ptp(space.scaled(ends.T), axis=0) / np.where(space.log, 2 * np.log(10), 2)
        for name, ends in plan.intervals.items()
    }
