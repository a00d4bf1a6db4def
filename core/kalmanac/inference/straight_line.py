"""A straight line through an ensemble's runs, to say what further runs should roughly give."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.ensemble import Ensemble


class StraightLine:
    """The least-squares line of the outputs of `runs` on their parameters.

    Unlike `Regression`, it accepts tied parameters and too few runs, and then takes the flattest
    line that fits.
    """

    def __init__(self, runs: Ensemble) -> None:
        self._runs, self._scale = runs, runs.parameters.std(axis=0) + np.finfo(float).tiny
        self._inverse = np.linalg.pinv(self._standardised(runs.parameters), 1e-8)

    def at(self, parameters: Floats, columns: slice = slice(None)) -> Floats:
        """The line's outputs (k, columns) at these `parameters` (k, d)."""
        mean = self._runs.output_mean[columns]
        slopes = self._inverse @ (self._runs.outputs[:, columns] - mean)
        return mean + self._standardised(parameters) @ slopes

    def leverage(self, parameters: Floats) -> Floats:
        """How far (k,) each of the `parameters` (k, d) lies from the middle of the runs."""
        standardised = self._standardised(parameters)
        return ((standardised @ (self._inverse @ self._inverse.T)) * standardised).sum(axis=1)

    def _standardised(self, parameters: Floats) -> Floats:
        return (parameters - self._runs.parameter_mean) / self._scale
