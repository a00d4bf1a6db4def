"""Trials on the real PISM ensemble of Greenland, for tests and benchmarks."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kalmanac import load_study, plan_sites

SITES, SD = 10, 0.02
_NEARBY, _DRAWS = 12, 20


class Delivered(NamedTuple):
    claimed: float
    validated: float
    delivered: float
    coverage: float


@cache
def halves(folder, is_swapped=False):
    """The whole study; the same with ids below 250 and no bounds; and the other runs."""
    study = load_study(folder / "pism-greenland" / "calibrate.toml")
    is_early = (np.array(study.run_ids, dtype=int) < 250) != is_swapped
    early = replace(
        study,
        parameters=tuple(replace(parameter, bounds=None) for parameter in study.parameters),
        ensemble=study.ensemble.take(is_early),
        run_ids=tuple(np.array(study.run_ids)[is_early].tolist()),
    )
    return study, early, study.ensemble.take(~is_early)


def checkerboard_trial(folder, colour, is_swapped=False, **keys):
    """Plan from the cells of one colour, and measure with the real misfit of the other's."""
    study, early, late = halves(folder, is_swapped)
    data, grid = study.observations, study.maps[0].geometry
    misfits = data.values - data.operator(study.ensemble.outputs)
    misfit = misfits[(misfits**2).sum(axis=1).argmin()]
    cells = data.operator.matrix.indices
    is_seen = (np.sum(np.nonzero(grid.valid), axis=0) % 2 == colour)[cells]
    half = replace(early, observations=data.take(is_seen))
    plan = plan_sites(half, sites=SITES, sd=SD, after_observations=False, **keys)

    rng, runs, problem = np.random.default_rng(0), early.ensemble, plan.campaign.problem
    nearby = KDTree(data.places[~is_seen]).query(plan.sites, k=_NEARBY)[1]
    shape = (_DRAWS, len(late), SITES)
    wrong = misfit[~is_seen][nearby[np.arange(SITES), rng.integers(_NEARBY, size=shape)]]
    measured = late.outputs[:, plan.cells] + wrong + SD * rng.standard_normal(shape)
    gain = problem.estimator(plan.cells).T @ runs.regression.scale
    estimates = runs.parameter_mean + (measured - runs.output_mean[plan.cells]) @ gain
    errors = (estimates - late.parameters).reshape(-1, len(study.parameters))
    sizes = [
        np.linalg.slogdet(late.parameter_covariance),
        np.linalg.slogdet(errors.T @ errors / len(errors)),
    ]
    return Delivered(
        plan.information_gain,
        plan.validated_gain,
        (sizes[0][1] - sizes[1][1]) / 2,
        (np.abs(errors) <= plan.half_widths["Validated"]).mean(),
    )
