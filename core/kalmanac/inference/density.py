"""Smooth densities of a sample, and the outlines of their highest-density regions."""

from collections.abc import Iterable

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.inference.gaussian import LEVEL

_BINS, _REACH = 28, 4.2


def normal_density(at: Floats, mean: Floats | float, sd: Floats | float) -> Floats:
    """Return the density of N(mean, sd²) at the values `at`. The arguments are broadcast."""
    return np.exp(-0.5 * ((at - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def smooth_density(sample: Floats, at: Floats, bounds: Iterable[float] = ()) -> Floats:
    """Return a Gaussian kernel estimate (k,) of the density of a sample (m,), at values (k,).

    The sample is first shrunk towards its mean, so that smoothing does not inflate its variance.
    If it comes near any of the `bounds`, the kernels are reflected there instead, or the density
    would sag. A constant sample gives zeros.
    """
    mean, sd = sample.mean(), sample.std(ddof=1)
    if sd == 0:
        return np.zeros_like(at)
    width = min(0.9 * len(sample) ** -0.2, 0.7)
    near = [bound for bound in bounds if np.abs(sample - bound).min() < width * sd]
    drawn_in = sample if near else mean + (sample - mean) * np.sqrt(1 - width**2)
    low, step = drawn_in.min(), np.ptp(drawn_in) / 95
    counts = np.bincount(((drawn_in - low) / step + 0.5).astype(np.intp))
    centres = low + step * np.arange(len(counts))
    mirrored = np.array([at, *(2 * bound - at for bound in near)])
    return (
        normal_density(mirrored[..., None], centres, width * sd).sum(axis=0) @ counts / len(sample)
    )


def density_outlines(sample: Floats, pairs: Indices) -> tuple[Floats, Indices]:
    """Trace the 90% highest-density contours of two-dimensional marginals of a sample.

    Every pair is decorrelated before smoothing, so that narrow ridges stay narrow.

    Args:
        sample: The draws (m, d).
        pairs: The two column indices (k, 2) of each marginal.

    Returns:
        The vertices (v, 2), with a row of NaN after each contour, and the index (v,) in `pairs`
        of the marginal that each vertex belongs to. The index of a NaN row has no meaning.
    """
    from contourpy import contour_generator

    m, k = len(sample), len(pairs)
    mean, sd = sample.mean(axis=0), sample.std(axis=0, ddof=1)
    scores = (sample - mean) / np.where(sd > 0, sd, 1)
    first, second = scores.T[pairs[:, 0]], scores.T[pairs[:, 1]]
    slope = np.einsum("ij,ij->i", first, second) / (m - 1)
    rest = np.sqrt(np.maximum(1 - slope**2, 1e-12))
    second = (second - slope[:, None] * first) / rest[:, None]

    step = 2 * _REACH / (_BINS - 1)
    width = min(1.2 * m ** (-1 / 6), 0.8)
    # Shrinking towards the mean cancels the variance that smoothing and binning add.
    shrink = np.sqrt(1 - width**2 - step**2 / 12)
    across, up = (
        ((shrink * axis + _REACH) / step).round().clip(0, _BINS - 1).astype(np.intp)
        for axis in (first, second)
    )
    cells = (np.arange(k)[:, None] * _BINS + up) * _BINS + across
    counts = np.bincount(cells.ravel(), minlength=k * _BINS**2).reshape(k, _BINS, _BINS)
    centres = np.linspace(-_REACH, _REACH, _BINS)
    kernel = normal_density(centres[:, None], centres, width)
    density = kernel @ counts @ kernel

    ranked = -np.sort(-density.reshape(k, -1))
    enough = ranked.cumsum(axis=1) >= LEVEL * ranked.sum(axis=1, keepdims=True)
    relative = density / ranked[np.arange(k), enough.argmax(axis=1)][:, None, None]
    # All pairs are stacked into one image, with an empty border that closes every contour.
    stacked = np.pad(relative, ((0, 0), (1, 1), (1, 1))).reshape(-1, _BINS + 2)
    (found,) = contour_generator(z=stacked, line_type="ChunkCombinedNan").lines(1.0)[0]
    vertices = np.vstack([np.asarray(found), [np.nan, np.nan]])
    pair = (np.nan_to_num(vertices[:, 1]) // (_BINS + 2)).astype(np.intp)
    x = (vertices[:, 0] - 1) * step - _REACH
    y = (vertices[:, 1] - pair * (_BINS + 2) - 1) * step - _REACH
    return np.c_[x, slope[pair] * x + rest[pair] * y] * sd[pairs[pair]] + mean[pairs[pair]], pair
