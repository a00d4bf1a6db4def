"""What a taper does to the correlations that a small ensemble sees."""

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.taper import ResidualCovariance, Taper

_ROWS_CHECKED = 80


def noise_correlation(ensemble: Ensemble, rows: Indices, taper: Taper | None) -> Floats:
    """Return correlations between the residuals of the outputs' regression on the parameters.

    Args:
        ensemble: The runs.
        rows: The indices (k,) of the outputs to correlate with all the outputs.
        taper: The taper to apply, or None for the sample correlations.

    Returns:
        The correlations (k, p).
    """
    residual = ResidualCovariance(ensemble.regression, taper)
    sd = np.sqrt(residual.variance)
    return residual.between(rows) / sd / sd[rows, None]


def correlation_errors(few: Ensemble, many: Ensemble, taper: Taper | None) -> list[float]:
    """Measure how far a small ensemble's residual correlations are from a large ensemble's.

    Args:
        few: The small ensemble.
        many: A large ensemble of the same outputs, whose untapered correlations are the reference.
        taper: The taper to try on the small ensemble.

    Returns:
        The rms error over 80 evenly spaced rows of the matrix, without and then with the taper.
    """
    rows = np.linspace(0, few.outputs.shape[1] - 1, _ROWS_CHECKED).astype(np.intp)
    reference = noise_correlation(many, rows, None)
    gaps = (noise_correlation(few, rows, choice) - reference for choice in (None, taper))
    return [float(np.sqrt(np.mean(gap**2))) for gap in gaps]
