"""Choosing the parameter settings of an ensemble."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import pdist


def latin_hypercube(
    ranges: ArrayLike, runs: int, *, seed: int | np.random.SeedSequence = 0, tries: int = 1000
) -> NDArray[np.float64]:
    """Return a maximin Latin hypercube, with one run in each equal slice of every range.

    Args:
        ranges: Each parameter's low and high end (d, 2).
        runs: The number of runs, at least 2.
        seed: The seed of the random permutations.
        tries: How many random hypercubes to compare; large designs use fewer. The one whose two
            closest points lie farthest apart is kept, so that the design fills the space.

    Returns:
        The parameter settings (runs, d), at the centres of their slices.

    >>> np.sort(latin_hypercube([[0, 8]], 4).ravel())
    array([1., 3., 5., 7.])
    """
    low, high = _ends(ranges)
    if runs < 2 or tries < 1:
        raise ValueError(f"need at least 2 runs and 1 try, not {runs} and {tries}")

    rng = np.random.default_rng(seed)
    centres = np.tile((np.arange(runs) + 0.5)[:, None] / runs, len(low))
    tries = max(1, min(tries, 50_000_000 // runs**2))
    if tries == 1:
        return low + (high - low) * rng.permuted(centres, axis=0)
    candidates = (rng.permuted(centres, axis=0) for _ in range(tries))
    return low + (high - low) * max(candidates, key=lambda points: pdist(points).min())


def orthogonal_hypercube(ranges: ArrayLike, copies: int, *, seed: int = 0) -> NDArray[np.float64]:
    """Return a Latin hypercube based on an orthogonal array (as in Higdon et al., section 2.1).

    If the plane of any two parameters is cut into 8 × 8 cells, each cell holds `copies` runs.

    Args:
        ranges: Each parameter's low and high end (d, 2), for at most 8 parameters.
        copies: How many copies of the 64-run array to use.
        seed: The seed of the random permutations.

    Returns:
        The parameter settings (64 × copies, d).
    """
    low, high = _ends(ranges)
    # Each column uses one element of the finite field GF(8) as its slope, and there are only 8.
    if len(low) > 8 or copies < 1:
        raise ValueError(
            f"need at most 8 parameters and 1 copy or more, not {len(low)} and {copies}"
        )

    rng = np.random.default_rng(seed)
    x, y = np.divmod(np.arange(64), 8)
    # Two lines of different slope over a finite field meet in exactly one point.
    array = np.column_stack([_times_in_gf8(x, slope) ^ y for slope in range(len(low))])
    levels = np.vstack(
        [np.column_stack([rng.permutation(8)[column] for column in array.T]) for _ in range(copies)]
    )
    ranks = (levels + rng.random(levels.shape)).argsort(axis=0).argsort(axis=0)
    return low + (high - low) * (rng.permutation(ranks) + 0.5) / len(ranks)


def _ends(ranges: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    limits = np.asarray(ranges, dtype=float)
    if limits.ndim != 2 or limits.shape[1] != 2:
        raise ValueError(f"ranges must have shape (d, 2), not {limits.shape}")
    low, high = limits.T
    if not (np.isfinite(limits).all() and (low < high).all()):
        raise ValueError("each range must be finite, with its low end below its high end")
    return low, high


def _times_in_gf8(values: NDArray[np.intp], factor: int) -> NDArray[np.intp]:
    """Multiply in the finite field GF(8), as polynomials modulo x³ + x + 1."""
    product = np.zeros_like(values)
    for bit in range(3):
        product ^= values * (factor >> bit & 1)
        values = (values << 1) ^ (0b1011 * (values >> 2))
    return product
