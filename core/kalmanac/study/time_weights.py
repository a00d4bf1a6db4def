"""The weight of each of a model's time steps in an instant, or in the mean over a period."""

import numpy as np
from scipy import sparse

from kalmanac.arrays import Floats, Mask
from kalmanac.inference.operators import bracket
from kalmanac.study.axis import Axis


def is_covered(axis: Axis, periods: Floats) -> Mask:
    """Mark the `periods` (n, 2) that the axis spans. One that ends as it starts is an instant."""
    start, end = periods.T
    inside = axis.covers(start) & axis.covers(end)
    if axis.intervals is None:
        return inside
    first, last = (
        axis.intervals[:, 1:].min() - axis.tolerance,
        axis.intervals[:, 1:].max() + axis.tolerance,
    )
    return np.where(start == end, inside, (start >= first) & (end <= last))


def time_weights(axis: Axis, periods: Floats) -> sparse.csr_array:
    """The weights (n, steps) that give the model over `periods` (n, 2), which it must cover.

    The model is taken to be straight between its steps, or if they are means over intervals, to be
    level within each. The axis's values must not repeat.
    """
    distinct, which = np.unique(periods[:, 0] + 1j * periods[:, 1], return_inverse=True)
    starts, ends = distinct.real, distinct.imag
    exact = axis.index_of(starts)
    at = np.where(exact >= 0, axis.values[exact], starts.clip(axis.values.min(), axis.values.max()))
    steps, shares, _ = bracket(axis.values, at)
    rows = np.arange(len(at)).repeat(2)
    instants = (shares * (starts == ends)[:, None]).ravel()
    weights = sparse.lil_array(
        sparse.coo_array((instants, (rows, steps.ravel())), (len(at), len(axis.values))).tocsr()
    )
    for row in np.flatnonzero(starts < ends):
        weights[row] = _mean_over(axis, starts[row], ends[row])
    found = sparse.csr_array(weights)[which]
    found.eliminate_zeros()
    return found


def _mean_over(axis: Axis, start: float, end: float) -> Floats:
    weights = np.zeros(len(axis.values))
    if axis.intervals is not None:
        stamps, first, last = axis.intervals.T
        steps, overlaps = (
            axis.index_of(stamps),
            (np.minimum(last, end) - np.maximum(first, start)).clip(0),
        )
        weights[steps[steps >= 0]] = overlaps[steps >= 0]
    else:
        # The mean of a straight piece is its value at the middle.
        inner = np.sort(axis.values[(axis.values > start) & (axis.values < end)])
        knots = np.r_[start, inner, end]
        middles = ((knots[1:] + knots[:-1]) / 2).clip(axis.values.min(), axis.values.max())
        steps, shares, _ = bracket(axis.values, middles)
        np.add.at(weights, steps, shares * np.diff(knots)[:, None])
    # Round-off in a date must not bring in a whole further step.
    weights[weights < 1e-6 * weights.max()] = 0
    return weights / (weights.sum() or 1)
