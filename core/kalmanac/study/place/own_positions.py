"""A map's tie to the Earth where only its own longitudes and latitudes are known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from kalmanac.arrays import Floats, Indices, blocks
from kalmanac.study.place.frames import EARTH_RADIUS_KM, NOWHERE, on_sphere

_MESH_NEIGHBOURS = 14


@dataclass(frozen=True, eq=False)
class OwnPositions:
    """Converts by a quadratic that passes through the nearest known place and fits those around it.

    Attributes:
        points: The x and y (places, 2) of every place.
        places: Their longitudes and latitudes (places, 2), which may be NaN where unknown.
        shape: A grid's rows and columns, or None for a mesh.
    """

    points: Floats
    places: Floats
    shape: tuple[int, ...] | None
    name = "the file's own longitudes and latitudes"

    def to_lon_lat(self, points: Floats) -> Floats:
        """See `OnEarth.to_lon_lat`."""
        found, nearest = np.empty((len(points), 3)), self._nearest(self._by_point, points)
        for part in blocks(len(points), 100):
            at, inverse = np.unique(nearest[part], return_inverse=True)
            around = self._around(at)
            found[part] = self._vectors[nearest[part]] + _fitted(
                self.points[around] - self.points[at, None],
                self._vectors[around] - self._vectors[at, None],
                points[part] - self.points[nearest[part]],
                inverse,
            )
        x, y, z = found.T
        return np.degrees(np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])

    def from_lon_lat(self, places: Floats) -> Floats:
        """See `OnEarth.from_lon_lat`."""
        is_known = np.isfinite(places.sum(axis=1))
        wanted = on_sphere(np.nan_to_num(places)) / EARTH_RADIUS_KM
        found, nearest = np.empty_like(places), self._nearest(self._by_vector, wanted)
        for part in blocks(len(places), 100):
            at, inverse = np.unique(nearest[part], return_inverse=True)
            around = self._around(at)
            found[part] = self.points[nearest[part]] + _fitted(
                _flattened(self._vectors[around], self._vectors[at]),
                self.points[around] - self.points[at, None],
                _flattened(wanted[part, None], self._vectors[nearest[part]])[:, 0],
                inverse,
            )
        return np.where(is_known[:, None], found, NOWHERE)

    @cached_property
    def _vectors(self) -> Floats:
        return on_sphere(self.places) / EARTH_RADIUS_KM

    @cached_property
    def _known(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.places).all(axis=1))

    @cached_property
    def _by_point(self) -> KDTree:
        return KDTree(self.points[self._known], balanced_tree=False)

    @cached_property
    def _by_vector(self) -> KDTree:
        return KDTree(self._vectors[self._known], balanced_tree=False)

    def _nearest(self, tree: KDTree, wanted: Floats) -> Indices:
        return self._known[tree.query(wanted)[1]]

    def _around(self, at: Indices) -> Indices:
        """The places (n, k) near each of these. One without a position is replaced by `at`."""
        if self.shape is None:
            ranks = list(range(1, min(_MESH_NEIGHBOURS, len(self._known)) + 1))
            return self._known[self._by_point.query(self.points[at], k=ranks)[1]]
        # The nearest cells would all lie in one row where cells are long and thin.
        rows, columns = (
            (index.clip(1, max(size - 2, 1))[:, None] + [-1, 0, 1]).clip(0, size - 1)
            for index, size in zip(np.divmod(at, self.shape[1]), self.shape, strict=True)
        )
        around = (rows[:, :, None] * self.shape[1] + columns[:, None, :]).reshape(len(at), -1)
        return np.where(np.isfinite(self._vectors[around, 0]), around, at[:, None])


def _flattened(vectors: Floats, centres: Floats) -> Floats:
    """Project unit vectors (n, k, 3) stereographically on the planes at `centres` (n, 3)."""
    first = np.cross(centres, np.eye(3)[np.abs(centres).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    tangents = np.stack([first, np.cross(centres, first)], axis=-1)
    return vectors @ tangents / (1 + 1e-12 + vectors @ centres[..., None])


def _fitted(offsets: Floats, changes: Floats, wanted: Floats, which: Indices) -> Floats:
    """Fit `changes` (n, k, c) to `offsets` (n, k, 2), and evaluate fit `which` (q,) at `wanted`."""
    variances, axes = np.linalg.eigh(offsets.mT @ offsets / offsets.shape[1])
    # Places in a line say nothing of the direction across it, in which a point must then be off.
    is_spanned = variances > 1e-6 * variances[:, 1:]
    whitening = axes / np.sqrt(np.where(is_spanned, variances, np.inf))[:, None]

    def terms(u: Floats) -> Floats:
        return np.concatenate([u, u**2, u[..., :1] * u[..., 1:]], axis=-1)

    design, at = terms(offsets @ whitening), (wanted[:, None] @ whitening[which])[:, 0]
    ridge = np.diag([1e-12, 1e-12, 1e-6, 1e-6, 1e-6])
    slopes = np.linalg.solve(design.mT @ design + ridge, design.mT @ changes)
    # Far from the known places, a parabola would turn back onto the map.
    reach = np.maximum(np.linalg.norm(at, axis=1, keepdims=True) / 3, 1)
    return (terms(at / reach)[:, None] @ slopes[which])[:, 0] * reach
