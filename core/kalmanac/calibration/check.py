"""One check of a calibration, and what several of them need."""

from dataclasses import dataclass

import numpy as np

from kalmanac.calibration.inputs import FilterInputs
from kalmanac.study.data import Observations
from kalmanac.study.settings import CalibrationSettings


@dataclass(frozen=True)
class Check:
    """One test of whether a calibration can be trusted.

    Attributes:
        key: Its name in the JSON.
        question: What it asks, in the user's words.
        passed: Whether the answer is reassuring.
        finding: What it found, whether it passed or not.
        advice: What to do if it failed.
    """

    key: str
    question: str
    passed: bool
    finding: str
    advice: str

    @property
    def warning(self) -> str:
        """The finding and the advice together."""
        return f"{self.finding} {self.advice}"


def has_runs_to_spare(setup: FilterInputs) -> bool:
    """Whether the runs exceed the parameters by enough for the fit to be checked."""
    m, d = setup.runs.parameters.shape
    return m > d + 3 and setup.distinct_runs > 2


def name_of(data: Observations, row: int, settings: CalibrationSettings) -> str:
    """No map numbers all of its cells, so such an observation is named by its place."""
    if settings.sampling in (None, "all") and data.names[row].startswith("cell "):
        x, y = data.places[row]
        return data.names[row] if np.isnan(y) else f"the cell at x {x:.7g} and y {y:.7g}"
    return data.names[row]
