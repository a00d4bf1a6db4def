"""Sites that would measure again what the study has observed already.

Sites keep clear of a few observed points, but an observed map leaves no cell free. If that map
counts only by its EOFs, a plan may promise a gain that the map's own values would give.
"""

from collections.abc import Sequence

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.design.problem import SiteProblem
from kalmanac.messages import numbered_sites
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.knowledge import is_point
from kalmanac.study.data import Study
from kalmanac.study.number_text import percent
from kalmanac.study.quantity import Quantity

# An observation can stand in for a new measurement if its error variance is at most this multiple.
_AS_GOOD = 2


def revisited(study: Study, campaign: PlanInputs, cells: Sequence[int]) -> list[int]:
    """The indices of the sites at which all that is to be measured is known about as well already.

    The errors that are compared include the model's, which a better instrument does not lessen.
    """
    noise = campaign.problem.noise.reshape(len(campaign.outputs), -1)[:, cells]
    is_known = _observed_noise(study, campaign, cells) <= _AS_GOOD * noise
    return np.flatnonzero(is_known.all(axis=0)).tolist()


def share_in_hand(
    study: Study, campaign: PlanInputs, problem: SiteProblem, cells: Sequence[int]
) -> float:
    """The share of the sites' claimed gain that the values observed there would give instead."""
    stations = campaign.constraints.existing
    at = problem.outputs_at(np.array([*stations, *cells], dtype=np.intp))
    quantity, cell = np.divmod(at, problem.cells)
    is_new, residual = ~np.isin(cell, stations), problem.residual.among(at)

    def value(noise_at_sites: Floats | float) -> float:
        noise = np.where(is_new, noise_at_sites, problem.noise[at])
        used = np.flatnonzero(np.isfinite(noise))
        return problem.value_given(at[used], residual[np.ix_(used, used)] + np.diag(noise[used]))

    distinct, place = np.unique(cell, return_inverse=True)
    observed = _observed_noise(study, campaign, distinct.tolist())[quantity, place]
    without, in_hand, planned = value(np.inf), value(observed), value(problem.noise[at])
    return (in_hand - without) / (planned - without) if planned > without else 0


def _observed_noise(study: Study, campaign: PlanInputs, cells: Sequence[int]) -> Floats:
    """The variance (quantities, k) of each cell's best observation, with the model's; or inf."""
    data, count = campaign.knowledge.in_use, len(campaign.outputs)
    best = np.full(count * len(cells), np.inf)
    if data is not None and campaign.knowledge.background is not None:
        columns = campaign.columns.reshape(count, -1)[:, cells].ravel()
        weights = data.operator.matrix[:, columns].tocoo()
        # Of the four cells around a point, the nearest has at least a quarter of the weight.
        is_here = is_point(study, data)[weights.row] & (weights.data >= 0.25)
        np.minimum.at(best, weights.col[is_here], data.error.variance[weights.row[is_here]])
    of_the_model = np.array([error.sd[cells] for error in campaign.model_errors]) ** 2
    return best.reshape(count, -1) + of_the_model


def revisit_notes(
    campaign: PlanInputs, sites: Sequence[int], count: int, share: float
) -> list[str]:
    """A warning about any `revisited` sites, of `count` in all, with the `share_in_hand`."""
    if not sites:
        return []
    what = " and ".join(Quantity.of(output).label for output in campaign.outputs)
    where = numbered_sites(sites, most=12)
    where = f"all {count} sites" if len(sites) == count > 2 else where
    with_the_model = " once the model's own error is added to both" * (
        not campaign.assumes_a_perfect_model
    )
    part = "all" if share > 0.995 else f"about {percent(share)}"
    return [
        f"The study's observations already give the {what} at {where}, about as well "
        f"as the team would measure it{with_the_model}. The plan counts a visit as new, "
        "independent data. Counted in the same way, the values already in hand would give "
        f"{part} of its claimed gain, without field work."
        + " Choose a quantity that is not mapped yet, if the runs have one, or propose the visit "
        "as a check on the map." * (share > 0.5)
    ]
