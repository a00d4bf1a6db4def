"""Empirical orthogonal functions: the few patterns that carry most of a field's variation."""

import numpy as np

from kalmanac.arrays import Floats, is_constant
from kalmanac.messages import KalmanacError


def leading_modes(sample: Floats, count: int) -> Floats:
    """Up to `count` orthonormal patterns (k, n) of a sample (m, n); fewer if it spans fewer."""
    anomalies = sample - sample.mean(axis=0)
    anomalies[:, is_constant(sample)] = 0
    is_wide = anomalies.shape[1] > len(anomalies)
    variances, vectors = np.linalg.eigh(
        anomalies @ anomalies.T if is_wide else anomalies.T @ anomalies
    )
    spanned = int((variances > 1e-12 * variances[-1]).sum())
    if not spanned:
        raise KalmanacError("EOFs need outputs that vary between runs, and these do not.")
    modes = vectors.T[::-1][: min(count, spanned)]
    if is_wide:
        modes = np.linalg.qr((modes @ anomalies).T)[0].T
    # A mode's sign is arbitrary; fixing it keeps results the same on every machine.
    largest = np.take_along_axis(modes, np.abs(modes).argmax(axis=1, keepdims=True), axis=1)
    return modes * np.sign(largest)


def pilot_modes(pilot: Floats, count: int) -> Floats:
    """The leading modes of pilot runs (k, n), scaled so that each weight's variance is 1."""
    modes = leading_modes(pilot, count)
    return modes / (pilot @ modes.T).std(axis=0, ddof=1)[:, None]
