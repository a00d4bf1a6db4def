"""Which steps between a map's places cross the edge of a ruled-out area."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.study.geometry import Map

# A place on an edge belongs to the shape on its upper right, as a cell's centre does. The shift, in
# cells, is uneven so that it also leaves a diagonal edge.
_SHIFT = np.array([1e-6, 0.7e-6])


def crosses(grid: Map, points: Floats, links: Indices, edges: Sequence[Floats]) -> Mask:
    """Which straight `links` (k, 2) between `points` (n, 2) meet one of the `edges`.

    Each edge is a line of points (v, 2) that are much closer together than the map's cells.
    """
    found = np.zeros(len(links), dtype=bool)
    if not edges:
        return found
    import shapely

    places = grid.embed(points)
    lengths = np.linalg.norm(places[links[:, 0]] - places[links[:, 1]], axis=1)
    to_an_edge = KDTree(grid.embed(np.vstack(edges))).query(
        places, distance_upper_bound=2 * lengths.max() + grid.spacing
    )[0]
    is_near = to_an_edge[links[:, 0]] <= 1.5 * lengths + grid.spacing
    start, end = points[links[is_near].T] + _SHIFT * grid.cell_size(np.arange(1))
    if grid.geographic:
        end[:, 0] -= 360 * np.round((end[:, 0] - start[:, 0]) / 360)
        whole = (np.c_[np.unwrap(edge[:, 0], period=360), edge[:, 1]] for edge in edges)
        edges = [edge + [turn, 0] for edge in whole for turn in range(-720, 721, 360)]
    fence = shapely.MultiLineString(edges)
    shapely.prepare(fence)
    found[is_near] = shapely.intersects(fence, shapely.linestrings(np.stack([start, end], axis=1)))
    return found
