"""Choosing sites for a forecast or a map directly, with it in the parameters' place."""

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Indices
from kalmanac.design.goals import Goal
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.taper import Taper

_MOST_PATTERNS, _RUNS_PER_PATTERN = 20, 4


class DirectProblem(SiteProblem):
    """A `SiteProblem` whose "parameters" are the leading EOF weights of the goal's own values.

    Through the real parameters, sites narrow only the part of a forecast that those explain. Here
    they narrow it whatever drives it, at the cost of more being fitted to the same runs.

    Args:
        outputs: What can be measured (m, p). See `SiteProblem` for the other arguments.
    """

    def __init__(
        self, outputs: Floats, sd: ArrayLike, *, taper: Taper | None, goal: Goal, quantities: int
    ) -> None:
        most = max(1, min(_MOST_PATTERNS, len(outputs) // _RUNS_PER_PATTERN))
        runs = Ensemble(goal.patterns[:, :most], outputs)
        super().__init__(runs, sd, taper=taper, goal=goal, quantities=quantities)

    @property
    def identities(self) -> Floats:
        """Runs with the same forecast are replicates only if their outputs are the same too."""
        return np.c_[self.ensemble.parameters, self.ensemble.outputs.sum(axis=1)]

    def refit(self, runs: Indices) -> "DirectProblem":
        """Return the same problem, with its EOFs too, from only the runs with these indices."""
        return DirectProblem(
            self.ensemble.outputs[runs],
            self.sd,
            taper=self.taper,
            goal=self.goal.of_runs(runs),
            quantities=self.quantities,
        )
