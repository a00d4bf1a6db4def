"""Whether MCMC on an emulator would be too sure, judged on runs left out."""

import numpy as np
from scipy.special import chdtri

from kalmanac.arrays import Floats, Progress, share_of
from kalmanac.calibration.emulator import with_emulator_error
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.emulator import Emulator
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.folds import folds_that_fit
from kalmanac.inference.gaussian import LEVEL
from kalmanac.messages import KalmanacError
from kalmanac.study.data import Study

# With this many distinct runs for each observation, the errors' covariance is known well enough.
_AMPLE_RUNS = 10
_NOISE_DRAWS, _WITHIN_CHANCE = 40, 1.5
# Parameters are stepped by this share of their sd, to find the emulator's slopes.
_STEP = 0.01


def overconfidence(study: Study, setup: FilterInputs, progress: Progress) -> float | None:
    """The factor on the errors' variance with which its 90% regions would hold 90% of the runs.

    A few runs show only a few of the patterns in which an emulator errs, and many observations
    then seem to average the others away. So the emulator and its error are fitted again without
    each fold. The factor is 1 if it is not clearly more, and None if no run can be spared.
    """
    if setup.distinct_runs >= _AMPLE_RUNS * len(setup.data):
        return 1.0
    runs = Ensemble(study.space().scaled(setup.runs.parameters), setup.runs.outputs)
    folds = folds_that_fit(runs.parameters)
    # The draws belong to the method, not to the user's seed: one study has one answer.
    draws, ratios = np.random.default_rng(0), []
    steps = _STEP * np.diag(runs.parameters.std(axis=0))
    for done, (kept, left_out) in enumerate(folds):
        step = share_of(progress, done / len(folds), (done + 1) / len(folds))
        try:
            fit = Emulator(runs.take(kept), progress=step)
        except KalmanacError:
            # The rest are too few, or some parameter varies only in this fold.
            continue
        error = with_emulator_error(setup, fit)
        mixing = error.whiten(fit.mixing(setup.data.operator))
        noise = error.whiten(setup.error.colour(draws.standard_normal((_NOISE_DRAWS, len(error)))))
        observed = error.whiten(setup.data.operator(runs.outputs[left_out]))
        for truth, values in zip(runs.parameters[left_out], observed, strict=True):
            slopes = (fit.features(truth + steps) - fit.features(truth - steps)) @ mixing
            misfits = values - fit.features(truth[None]) @ mixing + noise
            ratios.append(_over_the_limit(slopes, misfits))
    if not ratios:
        return None
    factor = float(np.quantile(ratios, LEVEL))
    return factor if factor > _WITHIN_CHANCE else 1.0


def _over_the_limit(slopes: Floats, misfits: Floats) -> Floats:
    """How far (k,) whitened `misfits` (k, n) would move a least-squares fit along `slopes` (d, n).

    That is the squared distance in the fit's own errors, as a multiple of its 90% region's.
    """
    _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
    seen = directions[sizes > 1e-8 * sizes[0]]
    return ((misfits @ seen.T) ** 2).sum(axis=1) / chdtri(max(len(seen), 1), 1 - LEVEL)
