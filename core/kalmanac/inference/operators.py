"""Observation operators: sparse linear maps H from a model's p outputs to n observations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kalmanac.arrays import Floats, Indices, Mask, finite
from kalmanac.messages import KalmanacError, in_digits


class Operator:
    """The matrix H that maps outputs to what is observed (Higdon et al., equation 3).

    Args:
        matrix: H (n, p), dense or sparse. It is kept in sparse form as the attribute `matrix`.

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
        """Return the operator that observes the indices `outputs` (n,) among `size` outputs."""
        columns = _indices(outputs, size)
        return cls.weighted(columns[:, None], np.ones((len(columns), 1)), size)

    @classmethod
    def average(cls, groups: Sequence[ArrayLike], size: int) -> "Operator":
        """Return the operator that observes the mean of each group of outputs.

        Args:
            groups: For each observation, the indices of the outputs to average.
            size: The number of outputs p.
        """
        members = [_indices(group, size) for group in groups]
        if not all(len(group) for group in members):
            raise KalmanacError("An average needs at least one output in its region.")
        return cls.stack(
            [cls.weighted(g[None], np.full((1, len(g)), 1 / len(g)), size) for g in members]
        )

    @classmethod
    def interpolate(cls, axis: ArrayLike, points: ArrayLike) -> "Operator":
        """Return the operator that interpolates linearly between outputs along one axis.

        Args:
            axis: Each output's coordinate (p,), in any order and without repeats.
            points: The observations' coordinates (n,), which must lie within the axis.
        """
        axis, points = finite(axis, "The axis"), np.atleast_1d(finite(points, "The points"))
        neighbours, weights, inside = bracket(axis, points)
        if not inside.all():
            raise KalmanacError(
                f"The point {in_digits(points[~inside][0])} is outside the axis, which runs from "
                f"{in_digits(axis.min())} to {in_digits(axis.max())}."
            )
        return cls.weighted(neighbours, weights, len(axis))

    @classmethod
    def weighted(cls, columns: Indices, weights: Floats, size: int) -> "Operator":
        """Return the operator whose observations are weighted sums of k outputs each.

        Args:
            columns: The indices (n, k) of the outputs in each sum.
            weights: Their weights (n, k).
            size: The number of outputs p.
        """
        rows = np.broadcast_to(np.arange(len(columns))[:, None], columns.shape)
        used = weights != 0
        entries = (weights[used], (rows[used], columns[used]))
        return cls(sparse.csr_array(entries, shape=(len(columns), size)))

    @classmethod
    def stack(cls, operators: Sequence["Operator"]) -> "Operator":
        """Return one operator that makes the observations of all these operators, in order."""
        if len({operator.matrix.shape[1] for operator in operators}) != 1:
            raise KalmanacError("Give one or more operators, all for the same number of outputs.")
        return cls(sparse.vstack([operator.matrix for operator in operators]))

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __call__(self, outputs: Floats) -> Floats:
        """Apply H to outputs (p,) or (m, p), giving (n,) or (m, n)."""
        if outputs.shape[-1] != self.matrix.shape[1]:
            raise KalmanacError(
                f"The operator expects {self.matrix.shape[1]} outputs, but the runs have "
                f"{outputs.shape[-1]}."
            )
        seen = outputs if len(self.support) == outputs.shape[-1] else outputs[..., self.support]
        weights = self.on_support
        # Weights on EOFs have no zeros, and a dense product is many times faster.
        is_full = weights.nnz == len(self) * len(self.support)
        return seen @ weights.toarray().T if is_full else (weights @ seen.T).T

    @cached_property
    def support(self) -> Indices:
        """The ascending indices of the outputs that any observation depends on."""
        return np.unique(self.matrix.indices).astype(np.intp)

    @cached_property
    def on_support(self) -> sparse.csr_array:
        """The columns of H that belong to the outputs in `support`."""
        return self.matrix[:, self.support]

    def take(self, rows: Indices | Mask) -> "Operator":
        """Return the operator for the observations chosen by indices or by a mask."""
        return Operator(self.matrix[rows])

    def shifted(self, start: int, size: int) -> "Operator":
        """Return the same observations for outputs that are one block of a longer vector.

        Args:
            start: The index in the longer vector at which this operator's outputs begin.
            size: The length of the longer vector.
        """
        entries = (self.matrix.data, self.matrix.indices + start, self.matrix.indptr)
        return Operator(sparse.csr_array(entries, shape=(len(self), size)))


def bracket(axis: Floats, points: Floats) -> tuple[Indices, Floats, Mask]:
    """Find the two nodes on either side of each point, for linear interpolation.

    Args:
        axis: The nodes' coordinates (p,), in any order and without repeats.
        points: The coordinates (n,) to interpolate at.

    Returns:
        The nodes' indices (n, 2), their weights (n, 2), and whether each point lies within the
        axis (n,). The weights of a point outside it extrapolate.
    """
    order = np.argsort(axis)
    ordered = axis[order]
    if len(axis) == 1:
        only = np.zeros((len(points), 2), dtype=np.intp)
        return only, np.full(only.shape, 0.5), np.isclose(points, axis[0], rtol=1e-6, atol=0)
    if (np.diff(ordered) == 0).any():
        raise KalmanacError("The axis repeats a value, so it cannot be interpolated along.")
    left = np.clip(np.searchsorted(ordered, points) - 1, 0, len(axis) - 2)
    share = (points - ordered[left]) / (ordered[left + 1] - ordered[left])
    # Snap to a node that is missed only by round-off, because the other node may be masked.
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
