"""What a taper does to the correlations that a small ensemble sees."""

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.taper import ResidualCovariance, Taper

_ROWS_CHECKED = 80


def noise_correlation(ensemble: Ensemble, rows: Indices, taper: Taper | None) -> Floats:
    """The correlation (rows, p) of what the parameters leave unexplained."""
    residual = ResidualCovariance(ensemble.regression, taper)
    sd = np.sqrt(residual.variance)
    return residual.between(rows) / sd / sd[rows, None]


def correlation_errors(few: Ensemble, many: Ensemble, taper: Taper | None) -> list[float]:
    """The rms gap between the correlations of few runs and of many: untapered, then tapered."""
    rows = np.linspace(0, few.outputs.shape[1] - 1, _ROWS_CHECKED).astype(np.intp)
    reference = noise_correlation(many, rows, None)
    gaps = (noise_correlation(few, rows, choice) - reference for choice in (None, taper))
    return [float(np.sqrt(np.mean(gap**2))) for gap in gaps]
