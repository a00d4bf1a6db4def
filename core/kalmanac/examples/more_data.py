"""How the plain filter's confidence outruns its accuracy as more of the ice sheet is measured."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.design.problem import SiteProblem
from kalmanac.design.validation import Validation, trial_errors, validate
from kalmanac.examples.catalogue import load_example
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import Gaussian

COUNTS = (2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 200)
_SD = 1.0  # m


@dataclass(frozen=True, eq=False)
class Trial:
    """The untapered filter on some cells, tried with each held-out run as the truth.

    Attributes:
        count: How many cells are measured.
        claimed: The error that the filter states, centred on zero.
        validated: Its error on the study's own runs, each left out in turn.
        errors: Its error (k, 2) on each held-out run.
    """

    count: int
    claimed: Gaussian
    validated: Validation
    errors: Floats

    @property
    def outlines(self) -> tuple[Floats, Floats]:
        """The validated and the claimed 90% ellipses (points, 2) of the error."""
        checked = Gaussian(np.zeros(2), self.validated.covariance)
        return checked.ellipse(self.validated.radius_squared()), self.claimed.ellipse()

    @property
    def shares_held(self) -> tuple[float, float]:
        """The share of the held-out truths within the claimed and the validated 90% regions."""
        return float(self.claimed.holds(self.errors).mean()), float(
            self.validated.holds(self.errors).mean()
        )


@lru_cache(8)
def trials(seed: int) -> dict[int, Trial]:
    """A trial for each of the `COUNTS`. The cells are random, and each set holds the one before."""
    study = load_example("ice-sheet")
    others, columns = study.held_out, study.maps[0].columns
    assert others is not None
    problem = SiteProblem(
        Ensemble(study.ensemble.parameters, study.ensemble.outputs[:, columns]), _SD
    )
    cells = np.random.default_rng(seed).permutation(problem.cells).tolist()
    designs = [cells[:count] for count in COUNTS]
    return {
        len(sites): Trial(
            len(sites),
            Gaussian(np.zeros(2), problem.posterior_covariance(sites)),
            checked,
            trial_errors(problem, sites, others.parameters, others.outputs[:, columns], seed),
        )
        for sites, checked in zip(designs, validate(problem, lambda *_: designs), strict=True)
    }
