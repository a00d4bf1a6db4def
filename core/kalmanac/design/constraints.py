"""Where sites may be, and what they may cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist, pdist

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.messages import KalmanacError, counted

# A spacing or a total that meets its limit exactly must not fail by round-off.
_SLACK = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Constraints:
    """Cells are given by index. `allowed` and `costs` have one entry per cell.

    `existing` stations are measured anyway and cost nothing; `pinned` sites are among those
    asked for. New sites keep `spacing` from each other and from the stations, by the cells'
    `positions`; `station_positions` gives the stations' own, where they are off a cell's centre.
    """

    allowed: Mask | None = None
    existing: Sequence[int] = ()
    pinned: Sequence[int] = ()
    spacing: float = 0.0
    positions: Floats | None = None
    station_positions: Floats | None = None
    costs: Floats | None = None
    budget: float | None = None

    @property
    def fixed(self) -> list[int]:
        return [*self.existing, *self.pinned]

    def among(self, cells: Indices) -> "Constraints":
        """Renumbered for these ascending cells, which must include the fixed ones."""
        return replace(
            self,
            allowed=None if self.allowed is None else self.allowed[cells],
            existing=np.searchsorted(cells, self.existing).tolist(),
            pinned=np.searchsorted(cells, self.pinned).tolist(),
            positions=None if self.positions is None else self.positions[cells],
            costs=None if self.costs is None else self.costs[cells],
        )

    def open_cells(self, candidates: Mask, count: int) -> Mask:
        """Where the sites that are not pinned may go, or an error that names what cannot be met."""
        allowed = np.ones_like(candidates) if self.allowed is None else self.allowed.copy()
        pinned = list(self.pinned)
        if len(pinned) > count:
            raise KalmanacError(
                f"{len(pinned)} sites are pinned, but the design has {count}. Unpin some, or add "
                "sites."
            )
        if not allowed[pinned].all():
            raise KalmanacError(
                "A pinned site lies where sites are not allowed. Unpin it, or allow that area."
            )
        if len({*pinned, *self.existing}) < len(pinned) + len({*self.existing}):
            raise KalmanacError(
                "A pinned site shares its cell with another, or with a station. Unpin it."
            )
        allowed &= candidates
        allowed[self.fixed] = False
        wanted = count - len(pinned)
        if count < 1 or allowed.sum() < wanted:
            raise KalmanacError(
                f"A design of {count} sites is not possible: ask for 1 to "
                f"{allowed.sum() + len(pinned):,}, "
                "the number of allowed cells that vary between runs."
            )
        if self.spacing:
            allowed &= self._clear_of_fixed()
            if allowed.sum() < wanted:
                raise self.too_crowded(count)
        if (
            self.budget is not None
            and (least := self.cost(pinned) + self._cheapest(allowed, wanted))
            > self.budget * _SLACK
        ):
            raise KalmanacError(
                f"The budget of {self.budget:g} is too small: {counted(count, 'site')} would cost "
                "at "
                f"least {least:.4g}. Raise it, or ask for fewer sites."
            )
        return allowed

    def options(self, open_cells: Mask, others: Indices, still_to_place: int) -> Mask:
        """The cells (r, cells) where each design's next site may go, given its `others` (r, k)."""
        options = np.tile(open_cells, (len(others), 1))
        np.put_along_axis(options, others, False, axis=1)
        if self.spacing and self.positions is not None:
            for cells in others.T:
                options &= cdist(self.positions[cells], self.positions) * _SLACK >= self.spacing
        if self.budget is not None and self.costs is not None:
            spent = self.cost(self.pinned) + self.costs[others].sum(axis=1, keepdims=True)
            options &= (
                spent + self.costs + self._cheapest(open_cells, still_to_place)
                <= self.budget * _SLACK
            )
        return options

    def cost(self, sites: Sequence[int]) -> float:
        return float(len(sites) if self.costs is None else self.costs[list(sites)].sum())

    def too_crowded(self, count: int) -> KalmanacError:
        limits = [f"the minimum spacing of {self.spacing:g}"] * bool(self.spacing)
        limits += [f"the budget of {self.budget:g}"] if self.budget is not None else []
        return KalmanacError(
            f"No way was found to place {counted(count, 'site')} within {' and '.join(limits)}. "
            "Ease that, allow more area, or ask for fewer sites."
        )

    def _cheapest(self, cells: Mask, count: int) -> float:
        if self.costs is None or not count:
            return count
        return float(np.partition(self.costs[cells], count - 1)[:count].sum())

    def _clear_of_fixed(self) -> Mask:
        if self.positions is None:
            raise KalmanacError("A minimum spacing needs the cells' positions.")
        pins, stations = self.positions[list(self.pinned)], self.station_positions
        stations = self.positions[list(self.existing)] if stations is None else stations
        if (np.r_[pdist(pins), cdist(pins, stations).ravel()] * _SLACK < self.spacing).any():
            raise KalmanacError(
                f"A pinned site is within the minimum spacing of {self.spacing:g} of another or of "
                "a station. Unpin it, or reduce the spacing."
            )
        return np.all(
            cdist(np.vstack([pins, stations]), self.positions) * _SLACK >= self.spacing, axis=0
        )
