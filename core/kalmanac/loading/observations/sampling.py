"""Interpolating an output at points: on a map, or along a curve or flowline."""

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.inference.operators import Operator
from kalmanac.loading.observations.steps import Sampler
from kalmanac.study.axis import Axis
from kalmanac.study.data import Output
from kalmanac.study.geometry import Curve, Map, Mesh
from kalmanac.study.time_weights import is_covered, time_weights


def line_of(geometry: Map | Curve) -> Axis | None:
    """The axis of a curve, or the distance along a mesh that is a flowline."""
    if isinstance(geometry, Curve):
        return geometry.axis
    return geometry.along if isinstance(geometry, Mesh) else None


def on_line(geometry: Map | Curve, distances: Floats) -> Floats:
    """The places of points along a line: (n, 1) on a curve, and x and y (n, 2) on a flowline."""
    if not isinstance(geometry, Mesh) or geometry.along is None:
        return distances[:, None]
    order = np.argsort(geometry.along.values)
    known, x, y = (axis.values[order] for axis in (geometry.along, geometry.x, geometry.y))
    x = np.unwrap(x, period=360) if geometry.geographic else x
    return np.c_[np.interp(distances, known, x), np.interp(distances, known, y)]


def sample_points(points: Floats) -> Sampler:
    """The sampler for points that are given as x and y (n, 2), or along a line (n, 1)."""

    def sample(step: Output, rows: Indices) -> tuple[Operator, Mask]:
        geometry = step.geometry
        if isinstance(geometry, Curve):
            return geometry.interpolate(points[rows, 0])
        assert geometry is not None
        wide = geometry.with_constants
        if points.shape[1] == 2:
            return wide.interpolate(points[rows])
        axis = line_of(wide)
        assert axis is not None
        # A point between a valid node and a masked one is off the line.
        whole, found = Curve(axis).interpolate(points[rows, 0])
        is_whole = whole.matrix @ ~wide.valid == 0
        found[found] = is_whole
        return Operator(whole.matrix[is_whole][:, wide.valid]), found

    return sample


def sample_periods(axis: Axis, periods: Floats) -> Sampler:
    """The sampler for `periods` (n, 2) of a curve whose `axis` is time."""

    def sample(step: Output, rows: Indices) -> tuple[Operator, Mask]:
        found = is_covered(axis, periods[rows])
        return Operator(time_weights(axis, periods[rows][found])), found

    return sample
