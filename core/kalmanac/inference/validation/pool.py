"""The runs of every stage that a fit may use, once some of the first runs are left out."""

from collections.abc import Callable, Sequence

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.validation.estimator import Split

LaterRuns = Sequence[tuple[Ensemble, Indices]]
"""The model's real runs from each later stage, with the indices of the first runs that they
descend from."""
ON_EVERY_STAGE = ", on the runs of every stage"


class Pool:
    """A split's kept runs, followed by their descendants in the later stages.

    A left-out run's descendants are left out with it, as their parameters derive from its own.

    Attributes:
        ancestors: For each run in the pool, the index of the first run that it descends from.
        is_first: Whether each run in the pool is a first run.
    """

    def __init__(self, split: Split, later: LaterRuns) -> None:
        self._first, self._parts, ancestors = split.runs, [(split.runs, split.kept)], [split.kept]
        for runs, origins in later:
            rows = np.flatnonzero(np.isin(origins, split.kept))
            self._parts.append((runs, rows))
            ancestors.append(origins[rows])
        self.ancestors = np.concatenate(ancestors)
        self.is_first = np.arange(len(self.ancestors)) < len(split.kept)

    def values(self, values_of: Callable[[Ensemble], Floats]) -> Floats:
        """Return the values (runs in the pool, k) that `values_of` takes from each stage."""
        parts = [values_of(runs)[rows] for runs, rows in self._parts]
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def at_ancestors(self, values_of: Callable[[Ensemble], Floats]) -> Floats:
        """As `values`, with each run moved to its ancestor's parameters along a fitted line.

        Later runs crowd round the answer, and a regression on them would take that crowd for the
        prior. Once moved, they span the prior again, and each adds a draw of the model's noise.
        """
        values = self.values(values_of)
        if self.is_first.all():
            return values
        parameters = self.values(lambda runs: runs.parameters)
        mean, sd = parameters.mean(axis=0), self._first.parameters.std(axis=0)
        slopes = np.linalg.pinv((parameters - mean) / sd) @ (values - values.mean(axis=0))
        return values + (self._first.parameters[self.ancestors] - parameters) / sd @ slopes
