"""Observation operators: sparse linear maps H from a model's p outputs to n observations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kalmanac.arrays import Floats, Indices, Mask, finite
from kalmanac.messages import KalmanacError


class Operator:
    """What is observed, as a matrix H (n, p) applied to the outputs.

    >>> both = Operator.stack([Operator.select([2], 3), Operator.average([[0, 1]], 3)])
    >>> both(np.array([10.0, 20.0, 60.0]))
    array([60., 15.])
    """

    def __init__(self, matrix: ArrayLike | sparse.sparray) -> None:
        if not sparse.issparse(matrix):
            matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        self.matrix = sparse.csr_array(matrix, dtype=float)
        finite(self.matrix.data, "The observation operator")

    @classmethod
    def select(cls, outputs: ArrayLike, size: int) -> "Operator":
        """Observe the outputs with these indices, out of `size`."""
        columns = _indices(outputs, size)
        return cls.weighted(columns[:, None], np.ones((len(columns), 1)), size)

    @classmethod
    def average(cls, groups: Sequence[ArrayLike], size: int) -> "Operator":
        """Observe the mean of each group of output indices."""
        members = [_indices(group, size) for group in groups]
        if not all(len(group) for group in members):
            raise KalmanacError("An average needs at least one output in its region.")
        return cls.stack(
            [cls.weighted(g[None], np.full((1, len(g)), 1 / len(g)), size) for g in members]
        )

    @classmethod
    def interpolate(cls, axis: ArrayLike, points: ArrayLike) -> "Operator":
        """Observe, by linear interpolation at `points`, outputs that lie along `axis`."""
        axis, points = finite(axis, "The axis"), np.atleast_1d(finite(points, "The points"))
        neighbours, weights, inside = bracket(axis, points)
        if not inside.all():
            raise KalmanacError(
                f"The point {points[~inside][0]:g} is outside the axis, which runs from "
                f"{axis.min():g} to {axis.max():g}."
            )
        return cls.weighted(neighbours, weights, len(axis))

    @classmethod
    def weighted(cls, columns: Indices, weights: Floats, size: int) -> "Operator":
        """Row i sums the outputs `columns[i]` with `weights[i]`; both are (n, k)."""
        rows = np.broadcast_to(np.arange(len(columns))[:, None], columns.shape)
        used = weights != 0
        entries = (weights[used], (rows[used], columns[used]))
        return cls(sparse.csr_array(entries, shape=(len(columns), size)))

    @classmethod
    def stack(cls, operators: Sequence["Operator"]) -> "Operator":
        """Observe all that these do, in order."""
        if len({operator.matrix.shape[1] for operator in operators}) != 1:
            raise KalmanacError("Give one or more operators, all for the same number of outputs.")
        return cls(sparse.vstack([operator.matrix for operator in operators]))

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __call__(self, outputs: Floats) -> Floats:
        """H applied to outputs (p,) or (m, p)."""
        if outputs.shape[-1] != self.matrix.shape[1]:
            raise KalmanacError(
                f"The operator expects {self.matrix.shape[1]} outputs, but the runs have "
                f"{outputs.shape[-1]}."
            )
        return (self.on_support @ outputs[..., self.support].T).T

    @cached_property
    def support(self) -> Indices:
        """The outputs that any observation depends on."""
        return np.unique(self.matrix.indices).astype(np.intp)

    @cached_property
    def on_support(self) -> sparse.csr_array:
        """H without its empty columns."""
        return self.matrix[:, self.support]

    def take(self, rows: Indices | Mask) -> "Operator":
        return Operator(self.matrix[rows])

    def shifted(self, start: int, size: int) -> "Operator":
        """The same observations, where these outputs begin at `start` among `size` in all."""
        entries = (self.matrix.data, self.matrix.indices + start, self.matrix.indptr)
        return Operator(sparse.csr_array(entries, shape=(len(self), size)))


def bracket(axis: Floats, points: Floats) -> tuple[Indices, Floats, Mask]:
    """Each point's two neighbours (n, 2) on an axis, their weights, and whether it is inside."""
    order = np.argsort(axis)
    ordered = axis[order]
    if len(axis) == 1:
        only = np.zeros((len(points), 2), dtype=np.intp)
        return only, np.full(only.shape, 0.5), np.isclose(points, axis[0], rtol=1e-6, atol=0)
    if (np.diff(ordered) == 0).any():
        raise KalmanacError("The axis repeats a value, so it cannot be interpolated along.")
    left = np.clip(np.searchsorted(ordered, points) - 1, 0, len(axis) - 2)
    share = (points - ordered[left]) / (ordered[left + 1] - ordered[left])
    # A point that misses a node by a file's round-off must not lean on a masked neighbour.
    share = np.where(np.abs(share - share.round()) < 1e-4, share.round(), share)
    inside = (share >= 0) & (share <= 1)
    return order[np.c_[left, left + 1]], np.c_[1 - share, share], inside


def _indices(values: ArrayLike, size: int) -> Indices:
    indices = np.atleast_1d(np.asarray(values))
    if indices.size and not np.issubdtype(indices.dtype, np.integer):
        raise KalmanacError("Outputs are chosen by whole-number index.")
    if (outside := (indices < 0) | (indices >= size)).any():
        raise KalmanacError(f"There is no output {indices[outside][0]}: use 0 to {size - 1}.")
    return indices.astype(np.intp)
