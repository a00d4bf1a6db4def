"""Finding the one observation that is at odds with all the others, as a slip of the pen is.

Such a value need not lie outside the runs, and an estimated discrepancy hides it by distrusting its
whole group. So each is tested with its stated error, against what the others lead one to expect.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtrc, fdtrc

from kalmanac.arrays import Floats, Indices
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.gain import Gain
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.update import linearise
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
    data = setup.data
    is_tested = data.group_sizes <= _MOST_TESTED
    if data is not setup.measured:
        # The weight of an EOF is nobody's reading.
        is_tested &= np.isin(data.names, setup.measured.names)
    count = int(is_tested.sum())
    is_too_costly = setup.taper and len(data) > MOST_TAPERED
    if setup.truth or is_too_costly or not 2 < count <= _MOST_TESTED:
        return []
    error = data.error.plus((setup.error.variance - data.error.variance) * ~is_tested)
    whole, each = _surprises(setup, error, np.flatnonzero(is_tested))
    rest, spare = whole - each, max(len(setup.runs) - setup.runs.parameters.shape[1] - 1, 1)
    # The runs give the scale only roughly. If the rest misfit too, it is they that give it.
    freedom = np.where(chdtrc(count - 1, rest.clip(0)) > _PLAUSIBLE, spare, min(spare, count - 1))
    chances = fdtrc(1, freedom, each / np.maximum(rest / (count - 1), 1))
    names = [data.names[row] for row in np.flatnonzero(is_tested)[chances * count < _FALSE_ALARMS]]
    return names * (len(names) <= _MOST_NAMED)


def _surprises(setup: FilterInputs, error: ErrorCovariance, rows: Indices) -> tuple[float, Floats]:
    """By how much `Update.surprise` would fall without all these rows, and without each (k,).

    To leave an observation out is to let its value be whatever fits best. So each fall is a sum
    of squares in a regression of the standardised misfit on shifts of those values.
    """
    data = setup.data
    mean, root, noise, _ = linearise(setup.free, data.operator, error, setup.taper)
    vectors = np.zeros((len(rows) + 1, len(data)))
    vectors[0], vectors[1 + np.arange(len(rows)), rows] = data.values - mean, 1
    standardised = Gain(noise.whiten(root, overwrite=True)).standardised(noise.whiten(vectors))
    misfit, shifts = standardised[0], standardised[1:]
    shifts /= np.linalg.norm(shifts, axis=1, keepdims=True)
    return float(((misfit @ np.linalg.qr(shifts.T)[0]) ** 2).sum()), (shifts @ misfit) ** 2
