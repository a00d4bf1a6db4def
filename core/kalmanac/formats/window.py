"""Keeping only part of a map while it is read: a box of it, or every few cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kalmanac.arrays import Floats, Indices
from kalmanac.messages import KalmanacError, in_digits
from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Grid, Map, Mesh, west_to_east


@dataclass(frozen=True)
class Window:
    """Which cells to keep.

    Cells are skipped and not averaged, because a measurement is made at a point, and averages would
    vary less between runs than what is measured.

    Attributes:
        crop: Two opposite corners (x0, y0, x1, y1) in the map's own x and y, or None for all.
        coarsen: One cell in this many is kept along each axis, or one in its square on a mesh.
    """

    crop: tuple[float, float, float, float] | None = None
    coarsen: int = 1

    def __bool__(self) -> bool:
        return self.crop is not None or self.coarsen > 1

    def cut(
        self, grid: Map, shape: Sequence[int], where: str, notes: list[str]
    ) -> tuple[Map, Indices]:
        """The map that is left, and which of the places of `grid` it has.

        The file's own `shape` has two sizes for a mesh that is a bent or turned grid.

        Raises:
            KalmanacError: If too little is left. The message starts with `where`.
        """
        (x, columns), (y, rows) = (self._along(grid, side) for side in (0, 1))
        if isinstance(grid, Grid):
            columns = columns[np.argsort(x.values[columns], kind="stable")]
            columns, rows = (self._every(self.coarsen, one) for one in (columns, rows))
            places = (rows[:, None] * len(x.values) + columns).ravel()
            left: Map = replace(grid, valid=grid.valid[np.ix_(rows, columns)])
        else:
            assert isinstance(grid, Mesh)
            inside = np.intersect1d(columns, rows)
            places = columns = rows = self._thinned(replace(grid, x=x), shape, inside)
            labels = tuple(np.array(grid.labels)[places].tolist()) if grid.labels else ()
            along = grid.along and grid.along.take(places)
            left = replace(grid, valid=grid.valid[places], along=along, labels=labels)
        if min(len(rows), len(columns)) < 2:
            spans = (
                f"{one.name} from {in_digits(one.values.min())} to {in_digits(one.values.max())}"
                for one in (grid.x, grid.y)
            )
            raise KalmanacError(
                f'{where}: "crop" and "coarsen" leave {len(places):,} cells, which make no map. '
                f"The file has {' and '.join(spans)}."
            )
        keys = ['"crop"'] * (self.crop is not None) + ['"coarsen"'] * (self.coarsen > 1)
        left = replace(left, cut_by=" and ".join(keys))
        notes.append(
            f"{len(places):,} of its {grid.valid.size:,} cells are read, because of {left.cut_by}."
        )

        def kept(values: Floats | None) -> Floats | None:
            return None if values is None else values[places]

        x, y = x.take(columns), y.take(rows)
        return replace(
            left, x=x, y=y, earth=kept(grid.earth), stated_areas=kept(grid.stated_areas)
        ), places

    def _along(self, grid: Map, side: int) -> tuple[Axis, Indices]:
        """An axis, whose longitudes run on across the box, and the indices within the box."""
        axis = (grid.x, grid.y)[side]
        if self.crop is None:
            return axis, np.arange(len(axis.values))
        low, high = sorted(self.crop[side::2])
        if side == 0 and grid.geographic:
            low, high = west_to_east(*self.crop[::2], grid.frame)
            axis = replace(axis, values=axis.values - 360 * np.floor((axis.values - low) / 360))
        return axis, np.flatnonzero((axis.values >= low) & (axis.values <= high))

    def _thinned(self, mesh: Mesh, shape: Sequence[int], nodes: Indices) -> Indices:
        """Those of a mesh's `nodes` that `coarsen` keeps, in the file's order."""
        if self.coarsen == 1 or not len(nodes):
            return nodes
        if len(shape) == 2:
            is_kept = [
                np.isin(at, self._every(self.coarsen, np.arange(at.min(), at.max() + 1)))
                for at in np.divmod(nodes, shape[1])
            ]
            return nodes[is_kept[0] & is_kept[1]]
        if mesh.along is not None and not mesh.along.is_time:
            return self._every(self.coarsen**2, nodes)
        points = mesh.points_at(nodes)
        if mesh.geographic:
            points[:, 0] *= np.cos(np.radians(points[:, 1])).mean()
        return nodes[_spread(points, math.ceil(len(nodes) / self.coarsen**2))]

    @staticmethod
    def _every(step: int, indices: Indices) -> Indices:
        return indices[max(len(indices) - 1, 0) % step // 2 :: step]


def _spread(points: Floats, count: int) -> Indices:
    """The ascending indices of `count` of the `points` (n, 2), chosen by place and not by order.

    The points are cut into strips, and the strips into tiles that each hold as many. The point
    nearest each tile's middle is kept, so a mesh stays finer where it was finer.
    """
    # Whole numbers break ties alike in files that differ in their units or their rounding.
    x, y = np.round((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1) * 2**16).T
    strips = int(np.clip(round(math.sqrt(count * (x.max() + 1) / (y.max() + 1))), 1, count))
    tile = np.arange(len(points)) * count // len(points)
    order = np.lexsort((y, x))
    order = order[np.lexsort((x[order], y[order], tile * strips // count))]
    sizes = np.bincount(tile)
    across, up = (at - (np.bincount(tile, at) / sizes)[tile] for at in (x[order], y[order]))
    gaps = across**2 + up**2
    return np.sort(order[np.lexsort((gaps, tile))[sizes.cumsum() - sizes]])
