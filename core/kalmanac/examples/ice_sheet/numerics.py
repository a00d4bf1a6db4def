"""The array type and the linear solver that ice flow and heat flow share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, right: Array) -> Array:
    """Solve many diagonally dominant systems at once, each running along the first axis.

    Row i reads `diagonal[i] x[i] - lower[i] x[i-1] - upper[i] x[i+1] = right[i]`.
    """
    ratio, x = np.empty(right.shape), np.empty(right.shape)
    ratio[0], x[0] = upper[0] / diagonal[0], right[0] / diagonal[0]
    for i in range(1, len(x)):
        pivot = diagonal[i] - lower[i] * ratio[i - 1]
        ratio[i] = upper[i] / pivot
        x[i] = (right[i] + lower[i] * x[i - 1]) / pivot
    for i in range(len(x) - 2, -1, -1):
        x[i] += ratio[i] * x[i + 1]
    return x
