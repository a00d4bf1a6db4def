"""Whether keeping to the parameters' bounds has made an answer needlessly wide."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.calibration.diagnostics import is_plain_filter_honest
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.calibration.validated import Validated
from kalmanac.inference.gaussian import Gaussian
from kalmanac.messages import in_words
from kalmanac.study.data import Study
from kalmanac.study.free_values import free_runs

# The filter's own sds are compared only where validation finds them nearly right.
_MOST_UNDERSTATED = 1.5
# Less than a plan's, so that a cost which the plan warned of does not seem to have gone
_WORTH_SAYING = 4 / 3
# In sds
_CLEAR_OF_BOUNDS = 3


def cost_of_bounds(
    study: Study, setup: FilterInputs, own: Gaussian, checked: Validated
) -> list[str]:
    """A note, if any, on one stage, given the filter's `own` posterior in free values.

    A model that is straight in a uniform parameter is curved in its probit. The filter takes that
    curve for noise, which can leave a fifth of the prior's sd however precise the data are.
    """
    if (checked.free.sd > _MOST_UNDERSTATED * own.sd).any():
        return []
    labels, can_ignore = _widened(study, setup, setup.space.moments(own).sd)
    return [
        f"Keeping to the bounds costs precision: the error of {in_words(labels)} is at least a "
        "third larger than it would be without them. Try stages = 2 to win back part of that"
        + (", or set ignore_bounds = true." if can_ignore else ".")
    ] * bool(labels)


def cost_of_bounds_in_stages(study: Study, setup: FilterInputs, checked: Validated) -> list[str]:
    """A note, if any, on a validated posterior after several stages.

    Stages follow the probit's curve, but the validated error is one average over the prior in free
    values. Runs near a bound, where the probit stretches, raise it for an answer far from them.
    """
    if not is_plain_filter_honest(checked.coverage):
        return []
    labels, can_ignore = _widened(study, setup, checked.sd)
    return [
        f"Keeping to the bounds raises the validated error of {in_words(labels)} by a third or "
        "more. That error can be quoted, but is probably on the wide side: it is an average over "
        "all the runs, and those near a bound inflate it for an answer that is far from one."
        + " For a narrower one, set ignore_bounds = true."
        * can_ignore
    ] * bool(labels)


def _widened(study: Study, setup: FilterInputs, sd: Floats) -> tuple[list[str], bool]:
    """The parameters whose `sd` one update without bounds would cut, and if none needs bounds."""
    bounded = np.isfinite(setup.space.bounds).any(axis=1)
    if not bounded.any():
        return [], False
    update = setup.update(free_runs(study, setup.runs, True))
    without = study.space(ignore_bounds=True).moments(update.gaussian)
    low, high = without.mean + _CLEAR_OF_BOUNDS * without.sd * [[-1], [1]]
    is_clear = ~((low < setup.space.bounds[:, 0]) | (high > setup.space.bounds[:, 1]))
    costly = bounded & is_clear & (sd > _WORTH_SAYING * without.sd)
    return [study.parameters[index].label for index in np.flatnonzero(costly)], bool(is_clear.all())
