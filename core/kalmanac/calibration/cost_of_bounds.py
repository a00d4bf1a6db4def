"""Whether keeping to the parameters' bounds has made a one-stage answer needlessly wide."""

import numpy as np

from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.gaussian import Gaussian
from kalmanac.messages import listing
from kalmanac.study.data import Study
from kalmanac.study.free_values import free_runs

_WORTH_SAYING = 2
# The filter's own sds are compared only where validation finds them nearly right.
_MOST_UNDERSTATED = 1.5
# In sds
_CLEAR_OF_BOUNDS = 3


def cost_of_bounds(
    study: Study, setup: FilterInputs, own: Gaussian, checked: Gaussian
) -> list[str]:
    """A note, if any, given the filter's `own` and the validated posterior in free values.

    A model that is straight in a uniform parameter is curved in its probit. The filter takes that
    curve for noise, which can leave a fifth of the prior's sd however precise the data are.
    """
    bounded = np.isfinite(setup.space.bounds).any(axis=1)
    if not bounded.any() or (checked.sd > _MOST_UNDERSTATED * own.sd).any():
        return []
    update = setup.update(free_runs(study, setup.runs, True))
    without = study.space(ignore_bounds=True).moments(update.gaussian)
    low, high = without.mean + _CLEAR_OF_BOUNDS * without.sd * [[-1], [1]]
    is_clear = ~((low < setup.space.bounds[:, 0]) | (high > setup.space.bounds[:, 1]))
    costly = bounded & is_clear & (setup.space.moments(own).sd > _WORTH_SAYING * without.sd)
    if not costly.any():
        return []
    labels = [study.parameters[index].label for index in np.flatnonzero(costly)]
    return [
        f"Keeping to the bounds at least doubles the error of {listing(labels)}, as the model is "
        "straighter without them. Try stages = 2"
        # That key lifts every parameter's bounds.
        + (", or set ignore_bounds = true." if is_clear.all() else ".")
    ]
