"""Whether keeping to the parameters' bounds makes a plan promise much less than it could."""

from dataclasses import replace

import numpy as np

from kalmanac.design.background import ProblemWithBackground
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.messages import KalmanacError, in_words
from kalmanac.planning.inputs import PlanInputs
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study

_WORTH_SAYING = 1.5
"""How many times wider bounds must make an error before a plan says so."""


def bounds_notes(study: Study, campaign: PlanInputs, measured: list[int]) -> list[str]:
    """A note on any parameters that are `widened_by_bounds`."""
    labels = widened_by_bounds(study, campaign, tuple(measured))
    return [
        "Keeping the estimates within the parameters' bounds costs precision: the interval of "
        f"{in_words(labels)} is at least 50% wider than it would be without them. That is "
        "because the method bends a bounded parameter's scale, and counts the bend as noise. "
        "To win some of that back, calibrate in stages. To plan without the bounds, set "
        "ignore_bounds = true under [calibration]."
    ] * bool(labels)


@per_study(4)
def widened_by_bounds(study: Study, campaign: PlanInputs, cells: tuple[int, ...]) -> list[str]:
    """The labels of those whose claimed error, once the `cells` are measured, bounds raise by half.

    A model that is straight in a uniform parameter is curved in its probit, and the filter takes
    that curve for noise.
    """
    measured = list(cells)
    space, problem = campaign.knowledge.space, campaign.problem
    is_bounded = np.isfinite(space.bounds).any(axis=1)
    if not is_bounded.any():
        return []
    columns = problem.outputs_at(measured)
    runs = Ensemble(space.scaled(study.ensemble.parameters), problem.ensemble.outputs_at(columns))
    taper = problem.taper and replace(problem.taper, positions=problem.taper.positions[columns])
    try:
        unbounded = SiteProblem(runs, np.sqrt(problem.noise[columns]), taper=taper)
        if isinstance(problem, ProblemWithBackground):
            unbounded = ProblemWithBackground(unbounded, problem.background)
        without = unbounded.posterior_covariance(list(range(len(columns))))
    except KalmanacError:
        # The published taper, for one, may give no covariance to compare with.
        return []
    reach = HALF_WIDTH * np.sqrt(np.diag(problem.posterior_covariance(measured)))
    width = np.ptp(space.scaled_from_free(campaign.knowledge.centre + reach * [[-1], [1]]), axis=0)
    is_costly = is_bounded & (width > _WORTH_SAYING * 2 * HALF_WIDTH * np.sqrt(np.diag(without)))
    return [study.parameters[index].label for index in np.flatnonzero(is_costly)]
