"""Finding the one observation that is at odds with all the others, as a slip of the pen is.

Such a value need not lie outside the runs, and an estimated discrepancy hides it by distrusting its
whole group. So each is tested with its stated error, against what the others lead one to expect.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtrc, fdtrc

from kalmanac.arrays import Mask
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.validation.cross_validation import MOST_TAPERED
from kalmanac.messages import KalmanacError

_MOST_TESTED, _MOST_NAMED = 60, 2
_FALSE_ALARMS, _PLAUSIBLE = 1e-4, 0.01
# The headline and the checks both need them.
_FOUND: WeakKeyDictionary[FilterInputs, list[str]] = WeakKeyDictionary()


def suspects(setup: FilterInputs) -> list[str]:
    """The name of that observation; or two, if the misfit would go with either; or none."""
    if setup not in _FOUND:
        try:
            _FOUND[setup] = _suspects(setup)
        except KalmanacError:
            # The published taper, for one, may give no covariance without a discrepancy.
            _FOUND[setup] = []
    return _FOUND[setup]


def _suspects(setup: FilterInputs) -> list[str]:
    data, measured = setup.data, {*setup.measured.names}
    is_tested = (data.group_sizes <= _MOST_TESTED) & [name in measured for name in data.names]
    count = int(is_tested.sum())
    is_too_costly = setup.taper and len(data) > MOST_TAPERED
    if setup.truth or is_too_costly or not 2 < count <= _MOST_TESTED:
        return []
    error = data.error.plus((setup.error.variance - data.error.variance) * ~is_tested)

    def surprise(is_kept: Mask) -> float:
        if not is_kept.any():
            return 0
        some = replace(setup, data=data.take(is_kept), error=error.take(np.flatnonzero(is_kept)))
        return some.update(setup.free).surprise

    # Each difference of surprises is a chi-square, of those left out given those kept.
    others = surprise(~is_tested)
    whole = surprise(np.ones(len(data), dtype=bool)) - others
    if chdtrc(1, whole) * count > _FALSE_ALARMS:
        return []
    names, spare = [], max(len(setup.runs) - setup.runs.parameters.shape[1] - 1, 1)
    for row in np.flatnonzero(is_tested):
        rest = surprise(np.arange(len(data)) != row) - others
        own = (whole - rest) / max(rest / (count - 1), 1)
        # The runs give the scale only roughly. If the rest misfit too, it is they that give it.
        freedom = spare if chdtrc(count - 1, rest) > _PLAUSIBLE else min(spare, count - 1)
        if fdtrc(1, freedom, own) * count < _FALSE_ALARMS:
            names.append(data.names[row])
    return names * (len(names) <= _MOST_NAMED)
