"""Empirical orthogonal functions: the few patterns that carry most of a field's variation."""

import numpy as np

from kalmanac.arrays import Floats, is_constant
from kalmanac.messages import KalmanacError


def leading_modes(sample: Floats, count: int) -> Floats:
    """Return the leading EOFs (principal components) of a sample.

    Args:
        sample: The fields (m, n), one per row.
        count: How many EOFs to keep. Fewer are returned if the anomalies have a lower rank.

    Returns:
        Orthonormal patterns (k, n), in order of decreasing variance.

    Raises:
        KalmanacError: If every column is constant.
    """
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
    """Return up to `count` EOFs (k, n) of a pilot sample (runs, n), scaled by its variability.

    The pilot's weight on each EOF has variance 1, as in Higdon et al., section 2.3.
    """
    modes = leading_modes(pilot, count)
    return modes / (pilot @ modes.T).std(axis=0, ddof=1)[:, None]
