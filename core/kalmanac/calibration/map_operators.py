"""Observation operators on a map: planned sites, cells, points, a transect or regions."""

from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.messages import KalmanacError, in_digits
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.geometry import Map, west_to_east
from kalmanac.study.settings import Box, CalibrationSettings, Sampling


@dataclass(frozen=True, eq=False)
class _Samples:
    """Samples of a map: what one is called, their operator on its cells, and their places."""

    noun: str
    operator: Operator
    places: Floats

    def observing(
        self,
        study: Study,
        output: Output,
        operator: Operator,
        values: Floats,
        error: ErrorCovariance,
    ) -> Observations:
        """The samples as observations of `output`, through an `operator` on all of the study's."""
        n = len(values)
        names = tuple(f"{self.noun} {number + 1}" for number in range(n))
        block = np.full(n, study.outputs.index(output))
        return Observations(names, (output.name,) * n, values, error, operator, block, self.places)


def default_sampling(study: Study) -> Sampling:
    """How a map is observed by default: all of a real one, the planned sites of a synthetic one."""
    return "planned" if study.observations is None else "all"


def default_points(grid: Map, sampling: Sampling) -> Floats:
    """Points (k, 2) to start from: five spread over the map, or the two ends of a transect."""
    points = grid.points
    if sampling == "transect":
        row = points[points[:, 1] == points[len(points) // 2, 1]]
        return row[[len(row) // 20, -1 - len(row) // 20]]
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    spread = low + span * np.array([[0.3, 0.3], [0.7, 0.3], [0.5, 0.5], [0.3, 0.7], [0.7, 0.7]])
    nearest, inside = grid.nearest(spread)
    return np.where(inside[:, None], spread, points[nearest])


def default_regions(grid: Map) -> list[Box]:
    """The quarters of the map that hold any cells."""
    (x0, y0), (x1, y1) = grid.points.min(axis=0).tolist(), grid.points.max(axis=0).tolist()
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    quarters = [(x0, y0, x, y), (x, y0, x1, y), (x0, y, x, y1), (x, y, x1, y1)]
    return [box for box in quarters if grid.average(box) is not None]


def sample(study: Study, grid: Map, settings: CalibrationSettings, plan: Plan | None) -> _Samples:
    """The samples of `grid` that the key `sampling` asks for; if there is a `plan`, its sites."""
    if plan:
        cells = grid.nearest(plan.grid.points[visited_cells(plan)])[0]
        return _Samples("site", Operator.select(cells, len(grid.points)), grid.points[cells])
    sampling, p = settings.sampling or default_sampling(study), len(grid.points)
    if sampling == "all":
        return _Samples("cell", Operator.select(np.arange(p), p), grid.points)
    if sampling == "regions":
        return _sample_regions(grid, list(settings.regions) or default_regions(grid))
    points = np.array(settings.points) if settings.points else default_points(grid, sampling)
    if sampling == "transect":
        return _sample_transect(grid, points, settings.transect_points)
    operator, inside = (grid.with_constants if sampling == "points" else grid).interpolate(points)
    if not inside.all():
        x, y = points[inside.argmin()]
        raise KalmanacError(
            f"The point ({in_digits(x)}, {in_digits(y)}) is off the model's map. Move or remove it."
        )
    if sampling == "points":
        return _Samples("point", _on_outputs(grid, operator), points)
    cells = grid.nearest(points)[0]
    return _Samples("cell", Operator.select(cells, p), grid.points[cells])


def visited_cells(plan: Plan) -> list[int]:
    """The cells of a plan's new sites, in their order, and then those of its stations."""
    return [*plan.cells, *plan.campaign.constraints.existing]


def _sample_regions(grid: Map, boxes: list[Box]) -> _Samples:
    averages = []
    for box in boxes:
        if (average := grid.with_constants.average(box)) is None:
            raise KalmanacError(f"The region {list(box)} holds no cell of the model's map.")
        averages.append(average)
    centres = [
        [np.mean(west_to_east(x0, x1, grid.frame)), (y0 + y1) / 2] for x0, y0, x1, y1 in boxes
    ]
    return _Samples("region", _on_outputs(grid, Operator.stack(averages)), np.array(centres))


def _sample_transect(grid: Map, corners: Floats, count: int) -> _Samples:
    along = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    if along[-1] == 0:
        raise KalmanacError("A transect needs at least two different points.")
    stops = np.linspace(0, along[-1], count)
    points = np.column_stack([np.interp(stops, along, axis) for axis in corners.T])
    operator, inside = grid.with_constants.interpolate(points)
    if not inside.all():
        x, y = points[inside.argmin()]
        raise KalmanacError(
            f"The transect leaves the model's map at ({in_digits(x)}, {in_digits(y)}). Move it."
        )
    return _Samples("point", _on_outputs(grid, operator), points)


def _on_outputs(grid: Map, operator: Operator) -> Operator:
    """Drop the constant cells from an operator on `with_constants`.

    They add the same to a run that plays the truth as to every other, so only their share counts.
    """
    wide = grid.with_constants
    return operator if wide is grid else Operator(operator.matrix[:, grid.valid[wide.valid]])
