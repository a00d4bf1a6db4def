"""Interpolating between scattered points, and the area that each one stands for."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from kalmanac.arrays import Floats, Indices, Mask

NEIGHBOURS = 6
NEAR = 0.75
"""A position within this many times the spacing of its nearest point is on the mesh."""
_AROUND = 20


def plane_weights(tree: KDTree, at: Floats) -> tuple[Indices, Floats, Mask]:
    """Interpolate at the positions `at` by a plane through the nearest of the tree's points.

    Closer points have more weight. A position is on the mesh if its distance to the nearest point
    is small compared with the spacing of the mesh there.

    Returns:
        The points' indices (n, k), their weights (n, k), and which positions (n,) are on the mesh.
    """
    k = min(NEIGHBOURS, tree.n)
    gaps, near = tree.query(at, k=list(range(1, k + 1)))
    reach = spacing_at(tree, near[:, 0])
    closeness = 1 / (gaps + 1e-4 * reach[:, None])
    offsets = (tree.data[near] - at[:, None]) / reach[:, None, None]
    # The fit is centred on the neighbours, so it falls back to their weighted mean in any
    # direction where they cannot determine a slope.
    shares = closeness**2 / (closeness**2).sum(axis=1)[:, None]
    centre = np.einsum("nk,nkd->nd", shares, offsets)
    slopes = (
        np.linalg.pinv((offsets - centre[:, None]) * closeness[..., None], rtol=0.02)
        * closeness[:, None]
    )
    weights = shares - np.einsum("nd,ndk->nk", centre, slopes)
    weights[gaps[:, 0] <= 1e-4 * reach] = np.eye(1, k)
    return near, weights, gaps[:, 0] <= NEAR * reach


def in_a_gap(tree: KDTree, at: Floats) -> Mask:
    """Which positions (n,) have the tree's points all round them, and no farther than is usual.

    Unevenly spaced points leave such gaps by chance, so they are not holes in the mesh.
    """
    found = np.zeros(len(at), dtype=bool)
    if tree.n < _AROUND or not len(at):
        return found
    gaps, near = tree.query(at, k=_AROUND)
    nodes, index = np.unique(near, return_inverse=True)
    is_close = gaps[:, 0] <= spacing_at(tree, nodes)[index.reshape(near.shape)].max(axis=1)
    offsets = tree.data[near[is_close]] - at[is_close, None]
    # On a sphere, the two leading directions span the ground.
    x, y = (np.linalg.svd(offsets, full_matrices=False)[2][:, :2] @ offsets.mT).swapaxes(0, 1)
    turns = np.sort(np.arctan2(y, x), axis=1)
    widest = np.diff(turns, append=turns[:, :1] + 2 * np.pi).max(axis=1, initial=0)
    # A position on the mesh's very edge sees half a turn without points, give or take round-off.
    found[is_close] = widest < 0.99 * np.pi
    return found


def spacing_at(tree: KDTree, points: Indices) -> Floats:
    """The distance from each of these points of the tree to its third neighbour."""
    return tree.query(tree.data[points], k=[min(4, tree.n)])[0][:, 0]


def node_areas(positions: Floats) -> Floats:
    """A third of the triangles' area at each of the `positions` (p, 2), or (p, 3) on a sphere.

    Triangles that span a bay or a hole are left out. Points in a line get equal areas.
    """
    plane = positions
    if positions.shape[1] == 3:
        # A stereographic projection keeps circles, and so keeps the Delaunay triangles.
        unit = positions / np.linalg.norm(positions, axis=1, keepdims=True)
        axes = np.linalg.svd(unit.mean(axis=0)[None] + [1e-9, 2e-9, 3e-9])[2]
        along = unit @ axes.T * np.sign(unit.mean(axis=0) @ axes[0] or 1)
        plane = along[:, 1:] / (1 + 1e-9 + along[:, :1])
    try:
        corners = Delaunay(plane - plane.mean(axis=0)).simplices
    except (QhullError, ValueError):
        return np.ones(len(positions))
    edges = positions[corners] - positions[np.roll(corners, 1, axis=1)]
    a, b, c = np.sort(np.linalg.norm(edges, axis=2)).T
    area = np.sqrt(((a + b + c) * (a + b - c) * (a - b + c) * (b + c - a)).clip(0)) / 4
    shortest = np.full(len(positions), np.inf)
    np.minimum.at(shortest, corners, c[:, None])
    is_inside = c <= 3 * shortest[corners].max(axis=1)
    areas: Floats = np.zeros(len(positions))
    areas += np.bincount(corners[is_inside].ravel(), area[is_inside].repeat(3) / 3, len(positions))
    return (
        np.where(areas > 0, areas, areas[areas > 0].min(initial=np.inf))
        if areas.any()
        else areas + 1
    )
