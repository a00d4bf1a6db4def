"""Where sites may be, and what they may cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist, pdist

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.messages import KalmanacError, counted, in_digits

# A spacing or a total that meets its limit exactly must not fail by round-off.
_SLACK = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Constraints:
    """Limits on a design. Cells are given by their indices.

    Attributes:
        allowed: A mask (cells,) of where new sites may be, or None for anywhere.
        existing: The cells of stations that are measured anyway. They cost nothing, and do not
            count among the sites asked for.
        pinned: The cells that must be among the sites asked for.
        spacing: The least distance from a new site to another or to a station.
        positions: The cells' coordinates (cells, k), which `spacing` needs.
        station_positions: The stations' own coordinates, if they are not at their cells' centres.
        costs: The cost (cells,) of a site in each cell. Without it, each site costs 1.
        budget: The most that the new sites, pinned ones included, may cost together.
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
        """The cells that are in every design: the existing stations, then the pinned sites."""
        return [*self.existing, *self.pinned]

    def with_stations(self, cells: Sequence[int]) -> "Constraints":
        """Return the constraints with stations at the centres of any `cells` that are not fixed."""
        new = np.setdiff1d(cells, self.fixed).astype(int).tolist()
        places = self.station_positions
        if places is not None and self.positions is not None:
            places = np.vstack([places, self.positions[new]])
        return replace(self, existing=[*self.existing, *new], station_positions=places)

    def among(self, cells: Indices) -> "Constraints":
        """Return the constraints renumbered for ascending `cells`, which include the fixed ones."""
        return replace(
            self,
            allowed=None if self.allowed is None else self.allowed[cells],
            existing=np.searchsorted(cells, self.existing).tolist(),
            pinned=np.searchsorted(cells, self.pinned).tolist(),
            positions=None if self.positions is None else self.positions[cells],
            costs=None if self.costs is None else self.costs[cells],
        )

    def open_cells(self, candidates: Mask, count: int) -> Mask:
        """Find where the sites that are not pinned may go.

        Args:
            candidates: A mask (cells,) of the cells worth measuring.
            count: The number of new sites, pinned ones included.

        Returns:
            A mask (cells,) of the allowed candidates that are clear of the fixed cells.

        Raises:
            KalmanacError: If a constraint plainly cannot be met. The message names it.
        """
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
                f"The budget of {in_digits(self.budget)} is too small: {counted(count, 'site')} "
                f"would cost at least {in_digits(least, 4)}"
                + f", of which the pinned cost {in_digits(self.cost(pinned), 4)}" * bool(pinned)
                + ". Raise it, or ask for fewer sites"
                + (" or pins." if pinned else ".")
            )
        return allowed

    def options(self, open_cells: Mask, others: Indices, still_to_place: int) -> Mask:
        """Find where the next site of each of r designs may go.

        Args:
            open_cells: The mask (cells,) from the method `open_cells`.
            others: The cells (r, k) already chosen, without the fixed ones.
            still_to_place: How many sites will follow this one. The cost of that many of the
                cheapest open cells is held back from the budget.

        Returns:
            A mask (r, cells) of the unused cells that meet the spacing and the budget.
        """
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

    def swaps(self, design: Indices, part: slice, wanted: int) -> Mask:
        """Find which of some cells could take each place of a design, as far as limits go.

        Args:
            design: The movable sites (k,). With none, the one place is that of the first site.
            part: The cells to consider.
            wanted: How many movable sites there will be.

        Returns:
            A mask (k or 1, cells in `part`) of where the spacing and the budget would hold.
        """
        fits = np.ones((max(len(design), 1), part.stop - part.start), dtype=bool)
        if self.spacing and self.positions is not None and len(design):
            is_close = cdist(self.positions[design], self.positions[part]) * _SLACK < self.spacing
            fits &= is_close.sum(axis=0) == is_close
        if self.budget is not None and self.costs is not None and len(design) == wanted:
            left = self.budget * _SLACK - self.cost([*self.pinned, *design]) + self.costs[design]
            fits &= self.costs[part] <= left[:, None]
        return fits

    def cost(self, sites: Sequence[int]) -> float:
        """Return the total cost of these sites, or their number if there are no `costs`."""
        return float(len(sites) if self.costs is None else self.costs[list(sites)].sum())

    def too_crowded(self, count: int) -> KalmanacError:
        """Return the error to raise when `count` sites do not fit the spacing or the budget."""
        limits = [f"the minimum spacing of {in_digits(self.spacing)}"] * bool(self.spacing)
        limits += [f"the budget of {in_digits(self.budget)}"] if self.budget is not None else []
        return KalmanacError(
            f"No way was found to place {counted(count, 'site')} within {' and '.join(limits)}. "
            "Ease that, allow more area, or ask for fewer sites."
        )

    def _cheapest(self, cells: Mask, count: int) -> float:
        """Return the total cost of the `count` cheapest cells in the mask."""
        if self.costs is None or not count:
            return count
        return float(np.partition(self.costs[cells], count - 1)[:count].sum())

    def _clear_of_fixed(self) -> Mask:
        """Return a mask of the cells at least `spacing` from every pinned site and station."""
        if self.positions is None:
            raise KalmanacError("A minimum spacing needs the cells' positions.")
        pins, stations = self.positions[list(self.pinned)], self.station_positions
        stations = self.positions[list(self.existing)] if stations is None else stations
        if (np.r_[pdist(pins), cdist(pins, stations).ravel()] * _SLACK < self.spacing).any():
            raise KalmanacError(
                f"A pinned site is within the minimum spacing of {in_digits(self.spacing)} of "
                "another or of a station. Unpin it, or reduce the spacing."
            )
        return np.all(
            cdist(np.vstack([pins, stations]), self.positions) * _SLACK >= self.spacing, axis=0
        )
