"""What is known about the parameters before a plan's sites are measured."""

from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.design.background import Background
from kalmanac.inference.bounds import ParameterSpace
from kalmanac.inference.ensemble import Ensemble
from kalmanac.planning.places import cells_under, map_of
from kalmanac.study.cache import per_study
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.free_values import free_runs
from kalmanac.study.geometry import Map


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


def is_point(study: Study, data: Observations) -> Mask:
    """Which observations (n,) were made at a point, and so lean on four cells at most.

    One that falls between time steps leans on those cells at each step, so only one step counts.
    """
    weights = data.operator.matrix.tocoo()
    ends = np.array([[one.columns.start, one.columns.stop] for one in study.outputs])
    start, stop = ends[data.output[weights.row]].T
    rows = weights.row[(start <= weights.col) & (weights.col < stop)]
    return np.bincount(rows, minlength=len(data)) <= 4


@per_study(4)
def point_observations(study: Study, output: Output) -> tuple[Indices, Floats]:
    """The cells (k,) of a map that its observed points lie in, and the values (k,)."""
    if (data := study.observations) is not None:
        rows = (data.output == study.outputs.index(output)) & is_point(study, data)
        if rows.any():
            return map_of(output).nearest(data.places[rows])[0], data.values[rows]
    return np.empty(0, np.intp), np.empty(0)


def observed_at(study: Study, grid: Map, output: Output, cell: int) -> Floats:
    """The values (k,) of an output that are observed at a cell of `grid`."""
    (under,), (is_on_map,) = cells_under(grid, output, np.array([cell]))
    cells, values = point_observations(study, output)
    return values[(cells == under) & is_on_map]
