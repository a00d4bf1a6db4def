"""What is known about the parameters before a plan's sites are measured."""

from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.design.background import Background
from kalmanac.inference.bounds import ParameterSpace
from kalmanac.inference.ensemble import Ensemble
from kalmanac.study.cache import per_study
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.free_values import free_runs


@dataclass(frozen=True, eq=False)
class Knowledge:
    """A plan's starting point. A calibration hands it in, so that the two agree.

    Attributes:
        space: Converts parameters between the user's units and the filter's free values.
        runs: The study's ensemble, with its parameters as free values.
        centre: The best estimate (d,) so far, in free values.
        in_use: The study's observations that are in use, from which model error is estimated.
        background: The same as the filter sees them, if the plan builds on them.
        no_taper: Why those observations rule out a taper, if they do.
        notes: What the user should know about them.
        is_credible: Whether the runs match them within their errors and any discrepancy.
        doubts: Sentences on any odd reading among them, or estimate beyond the runs.
        discrepancy: The sd of the model's misfit to them in stated errors, if large, or else 0.
    """

    space: ParameterSpace
    runs: Ensemble
    centre: Floats
    in_use: Observations | None = None
    background: Background | None = None
    no_taper: str | None = None
    notes: tuple[str, ...] = ()
    is_credible: bool = True
    doubts: str = ""
    discrepancy: float = 0


@per_study(2)
def prior_knowledge(study: Study, ignore_bounds: bool) -> Knowledge:
    """What the runs say without any observation."""
    runs = free_runs(study, study.ensemble, ignore_bounds)
    return Knowledge(study.space(ignore_bounds=ignore_bounds), runs, runs.parameter_mean)


def is_point(data: Observations) -> np.ndarray:
    """Which observations (n,) were made at a point, and so lean on a few cells at most."""
    return np.diff(data.operator.matrix.indptr) <= 6


@per_study(4)
def point_observations(study: Study, output: Output) -> tuple[Indices, Floats]:
    """The columns (k,) of the cells that a map's observed points lie in, and the values (k,)."""
    if (data := study.observations) is None:
        return np.empty(0, np.intp), np.empty(0)
    rows = np.flatnonzero((data.output == study.outputs.index(output)) & is_point(data))
    weights = data.operator.matrix[rows].tocoo()
    most = np.zeros(len(rows))
    np.maximum.at(most, weights.row, weights.data)
    is_nearest = weights.data == most[weights.row]
    return weights.col[is_nearest].astype(np.intp), data.values[rows[weights.row[is_nearest]]]
