"""Estimates that rest on one unusual reading from the field."""

from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.gaussian import HALF_WIDTH, LEVEL
from kalmanac.inference.validation.cross_validation import MOST_TAPERED
from kalmanac.messages import KalmanacError

_MOST_TRIED = 8
# An error variance this many times the runs' own takes a reading out of an update.
_IGNORED = 1e10
# A page asks at each drawing of its summary.
_FOUND: WeakKeyDictionary[FilterInputs, dict[str, list[int]]] = WeakKeyDictionary()


def resting_on_one(setup: FilterInputs) -> dict[str, list[int]]:
    """By a reading's name, the parameters that would leave their 90% intervals without it.

    Only a field sheet's readings are tried, and of those only any that lie outside the middle 90%
    of the runs by more than their error. There the runs say least about how the model behaves.
    """
    if setup not in _FOUND:
        _FOUND[setup] = _resting_on_one(setup)
    return _FOUND[setup]


def _resting_on_one(setup: FilterInputs) -> dict[str, list[int]]:
    data, measured, runs = setup.data, setup.measured, setup.free
    rows = np.flatnonzero(np.isin(data.names, np.array(measured.names)[measured.is_on_a_sheet]))
    if not (rows.size and runs.parameters.size) or (setup.taper and len(data) > MOST_TAPERED):
        return {}
    predicted = data.operator(runs.outputs)[:, rows]
    low, high = np.quantile(predicted, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=0)
    beyond = np.maximum(low - data.values[rows], data.values[rows] - high) / setup.error.sd[rows]
    found: dict[str, list[int]] = {}
    if not (beyond > 1).any():
        return found
    with suppress(KalmanacError):
        whole = setup.update(runs).gaussian
        for index in np.argsort(-beyond)[: min(_MOST_TRIED, (beyond > 1).sum())]:
            added = np.zeros(len(data))
            added[rows[index]] = _IGNORED * predicted[:, index].var()
            rest = replace(setup, error=setup.error.plus(added)).update(runs).gaussian
            if (moved := np.flatnonzero(abs(rest.mean - whole.mean) > HALF_WIDTH * whole.sd)).size:
                found[data.names[rows[index]]] = moved.tolist()
    return found
