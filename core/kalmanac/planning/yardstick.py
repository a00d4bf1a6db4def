"""The one figure by which a plan is set beside other designs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.design.validation import Validation
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.planning.outlook import gaussian_prior, quantities_of
from kalmanac.planning.plan import Plan
from kalmanac.study.quantity import Quantity


@dataclass(frozen=True)
class Yardstick:
    """Scores designs for a plan's goal, in terms that its reader knows where there are such.

    For one forecast or a map, a score is half the width of the 90% interval after measuring, as in
    `Outlook.half_widths`. Other goals have no one unit, and their score is the gain in nats.
    """

    plan: Plan

    @property
    def quantity(self) -> Quantity | None:
        """The forecast or map whose half-widths the scores are, or None if they are nats."""
        outlook = self.plan.outlook
        return quantities_of(outlook)[0] if outlook and len(outlook.names) == 1 else None

    @property
    def now(self) -> float:
        """The score without any new site, as the plan quotes it."""
        if self.quantity is None or (outlook := self.plan.outlook) is None:
            return 0.0
        return float(outlook.half_widths[outlook.before_and_after[0]][0])

    def claimed(self, gains: ArrayLike) -> Any:
        """The scores of designs that add these claimed nats."""
        if self.quantity is None:
            return np.asarray(gains, dtype=float)[()]
        known = self.plan.problem.value(self.plan.campaign.constraints.existing)
        return self._prior * np.exp(-known - np.asarray(gains, dtype=float))

    def validated(self, after: Validation, before: Validation | None = None) -> float:
        """The score of a design with these errors; see `Plan.validated_goal_gain`."""
        if self.quantity is None:
            return self.plan.validated_goal_gain(after, before) or 0.0
        if after.goal_half_widths is not None:
            return after.forecast_half_width
        return self._prior / HALF_WIDTH * (after.share_left * after.radius_squared(1)) ** 0.5

    @property
    def own_claimed(self) -> float:
        """The plan's own claimed score."""
        return float(self.claimed(self.plan.goal_gains(self.plan.measured)))

    @property
    def own_validated(self) -> float | None:
        """The plan's own validated score, if it is validated."""
        gain, outlook = self.plan.validated_goal_gain(), self.plan.outlook
        if gain is None or self.quantity is None or outlook is None:
            return gain
        return float(outlook.half_widths["Validated"][0])

    def is_better(self, score: float, other: float) -> bool:
        """Whether the first score is the better by more than half a percent."""
        return (other - score if self.quantity else score - other) > 0.005 * abs(other)

    @property
    def _prior(self) -> float:
        assert self.plan.outlook is not None
        return float(gaussian_prior(self.plan.outlook)[0])
