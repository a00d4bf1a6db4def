"""Which steps between a map's places cross the edge of a ruled-out area."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.study.geometry import Map
from kalmanac.study.place.frames import NOWHERE

# A step that only starts or ends on an edge does not cross it.
_ENDS = np.array([1e-6, 1 - 1e-6])


def crosses(grid: Map, points: Floats, links: Indices, edges: Sequence[Floats]) -> Mask:
    """Which straight `links` (k, 2) between `points` (n, 2) meet one of the `edges`.

    Each edge is a line of points (v, 2) that are much closer together than the map's cells.
    """
    found = np.zeros(len(links), dtype=bool)
    if not (lines := [line for edge in edges for line in _on_the_map(grid, edge)]):
        return found
    import shapely

    places = grid.embed(points)
    lengths = np.linalg.norm(places[links[:, 0]] - places[links[:, 1]], axis=1)
    to_an_edge = KDTree(grid.embed(np.vstack(lines))).query(
        places, distance_upper_bound=2 * lengths.max() + grid.spacing
    )[0]
    is_near = to_an_edge[links[:, 0]] <= 1.5 * lengths + grid.spacing
    start, end = points[links[is_near].T]
    step = end - start
    if grid.geographic:
        step[:, 0] = (step[:, 0] + 180) % 360 - 180
    turns = (-720, -360, 0, 360, 720) if grid.geographic else (0,)
    fence = shapely.MultiLineString([line + [turn, 0] for line in lines for turn in turns])
    shapely.prepare(fence)
    steps = shapely.linestrings(start[:, None] + _ENDS[:, None] * step[:, None])
    found[is_near] = shapely.intersects(fence, steps)
    return found


def _on_the_map(grid: Map, edge: Floats) -> Iterator[Floats]:
    """The parts of an edge that the map's projection can show, with no jump in longitude."""
    is_lost = ~(np.abs(edge) < NOWHERE).all(axis=1)
    for part in np.split(edge, np.flatnonzero(np.diff(is_lost)) + 1):
        if len(part) > 1 and (np.abs(part) < NOWHERE).all():
            yield np.c_[np.unwrap(part[:, 0], period=360), part[:, 1]] if grid.geographic else part
