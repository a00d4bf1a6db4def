"""Sites that would measure again what the study has observed already.

Sites keep clear of a few observed points, but an observed map leaves no cell free. If that map
counts only by its EOFs, a plan may promise a gain that the map's own values would give.
"""

from collections.abc import Sequence

import numpy as np

from kalmanac.messages import in_words
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.knowledge import is_point
from kalmanac.study.data import Study
from kalmanac.study.quantity import Quantity

# An observation can stand in for a new measurement if its error variance is at most this multiple.
_AS_GOOD = 2


def revisited(study: Study, campaign: PlanInputs, cells: Sequence[int]) -> list[int]:
    """The indices of the sites at which all that is to be measured is known about as well already.

    The errors that are compared include the model's, which a better instrument does not lessen.
    """
    data = campaign.knowledge.in_use
    if data is None or campaign.knowledge.background is None:
        return []
    count = len(campaign.outputs)
    places = np.arange(len(campaign.columns)).reshape(count, -1)[:, cells].ravel()
    weights = data.operator.matrix[:, campaign.columns[places]].tocoo()
    # Of the four cells around a point, the nearest has at least a quarter of the weight.
    is_here = is_point(study, data)[weights.row] & (weights.data >= 0.25)
    best = np.full(len(places), np.inf)
    np.minimum.at(best, weights.col[is_here], data.error.variance[weights.row[is_here]])
    of_the_model = np.ravel([error.sd[cells] for error in campaign.model_errors]) ** 2
    is_known = best + of_the_model <= _AS_GOOD * campaign.problem.noise[places]
    return np.flatnonzero(is_known.reshape(count, -1).all(axis=0)).tolist()


def revisit_notes(campaign: PlanInputs, sites: Sequence[int], count: int) -> list[str]:
    """A warning about any `sites` that are `revisited`, of `count` in all."""
    if not sites:
        return []
    what = " and ".join(Quantity.of(output).label for output in campaign.outputs)
    where = f"site{'s' * (len(sites) > 1)} {in_words([str(site + 1) for site in sites], most=12)}"
    where = f"all {count} sites" if len(sites) == count > 2 else where
    with_the_model = " once the model's own error is added to both" * (
        not campaign.assumes_a_perfect_model
    )
    return [
        f"The study's observations already give the {what} at {where}, about as well "
        f"as the team would measure it{with_the_model}. The plan counts a visit as new, "
        "independent data, so those values may give much of its gain without field work."
    ]
