"""Many designs side by side, each with every cell conditioned on its sites."""

from functools import cached_property

import numpy as np

from kalmanac.arrays import Floats, Indices, blocks, cache_blocks
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.taper import IndefiniteTaperError


class Batch:
    """Designs `sites` (r, n), of which the first `filled` places are in use.

    It holds the variance (r, p) and slopes (r, d, p) of one more measurement given a design's
    others, so that all cells are scored at once. Taking a site out or putting one in changes
    them by rank one. The small systems are solved afresh each time, which keeps them accurate.
    """

    def __init__(self, problem: SiteProblem, sites: Indices, filled: int) -> None:
        self.problem, self.sites = problem, sites.copy()
        self.is_filled = np.arange(sites.shape[1]) < filled
        self._outputs = problem.outputs_at(sites)
        (r, slots), used = self._outputs.shape, filled * problem.quantities
        self._each = np.arange(r)
        self._in_use = np.arange(slots) < used
        outputs = self._outputs[:, :used]
        self._rows = np.zeros((r, slots, len(problem.noise)))
        self._rows[:, :used] = problem.rows(outputs.ravel()).reshape(r, used, len(problem.noise))
        self._outputs[:, used:] = -1
        # C + Σy among the sites. A slot that is not in use holds a row of the identity.
        self._among = np.tile(np.eye(slots), (r, 1, 1))
        self._among[:, :used, :used] = np.take_along_axis(self._rows[:, :used], outputs[:, None], 2)
        self._among[:, range(used), range(used)] += problem.noise[outputs]
        whitener = problem.whitener(outputs)
        white_slopes = (whitener @ problem.slopes.T[outputs]).mT
        self._variance = np.tile(problem.residual.variance + problem.noise, (r, 1))
        self._slopes = np.tile(problem.slopes, (r, 1, 1))
        for part in blocks(len(problem.noise), r * used):
            white = whitener @ self._rows[:, :used, part]
            self._variance[:, part] -= np.einsum("rnp,rnp->rp", white, white)
            self._slopes[..., part] -= white_slopes @ white

    def take_out(self, place: int) -> None:
        self.is_filled[place] = False
        for slot in self._slots(place):
            self._in_use[slot] = False
            self._among[:, slot] = self._among[:, :, slot] = 0
            self._among[:, slot, slot] = 1
            self._condition(slot, +1)

    def put_in(self, place: int, cells: Indices) -> None:
        self.sites[:, place], self.is_filled[place] = cells, True
        for slot, outputs in zip(
            self._slots(place), self.problem.outputs_at(cells[:, None]).T, strict=True
        ):
            if (moved := outputs != self._outputs[:, slot]).any():
                self._rows[moved, slot] = self.problem.rows(outputs[moved])
            self._outputs[:, slot] = outputs
            self._among[:, slot] = self._among[:, :, slot] = self._condition(slot, -1)
            self._among[:, slot, slot] = (
                self.problem.residual.variance[outputs] + self.problem.noise[outputs]
            )
            self._in_use[slot] = True

    def ratios(self) -> Floats:
        """exp(2 × gain) − 1 of one more site, for each design and cell."""
        problem, (r, d, _) = self.problem, self._slopes.shape
        variance = self._variance
        if not problem.may_be_indefinite:
            variance = np.maximum(variance, problem.noise)
        elif (variance <= 0).any():
            raise IndefiniteTaperError
        at_sites = problem.slopes.T[self._outputs] * self._in_use[:, None]
        precision = np.eye(d) + at_sites.mT @ np.linalg.solve(self._among, at_sites)
        slopes = self._slopes.reshape(r, d, problem.quantities, -1)
        noise, ratios = self._within_cells(variance), np.empty((r, problem.cells))
        for part in cache_blocks(problem.cells, r * d):
            ratios[:, part] = problem.criterion.ratios(
                precision, slopes[..., part], noise[..., part]
            )
        return ratios

    def gains(self) -> Floats:
        """The nats that one more site would add, for each design and cell."""
        return np.log1p(self.ratios()) / 2

    def _slots(self, place: int) -> range:
        return range(place * self.problem.quantities, (place + 1) * self.problem.quantities)

    def _condition(self, slot: int, sign: int) -> Floats:
        """Add or remove what `slot` tells beyond those in use; return its covariance with them."""
        problem, outputs, row = self.problem, self._outputs[:, slot], self._rows[:, slot]
        shared = row[self._each[:, None], self._outputs] * self._in_use
        weights = -np.linalg.solve(self._among, shared[..., None])[..., 0]
        weights[:, slot] = 1
        link = (weights[:, None] @ self._rows)[:, 0]
        own = link[self._each, outputs]
        own = problem.noise[outputs] + (own if problem.may_be_indefinite else np.maximum(own, 0))
        if (own <= 0).any():
            raise IndefiniteTaperError
        scaled = link * (sign / own)[:, None]
        own_slopes = (weights[:, None] @ problem.slopes.T[self._outputs]).mT
        for part in cache_blocks(len(problem.noise), own_slopes.size):
            self._slopes[..., part] += own_slopes * scaled[:, None, part]
        link *= scaled
        self._variance += link
        return shared

    def _within_cells(self, variance: Floats) -> Floats:
        """The conditioned covariance (r, q, q, cells) between the quantities of one visit."""
        r, q = len(variance), self.problem.quantities
        if q == 1:
            return variance[:, None, None]
        white = np.linalg.solve(np.linalg.cholesky(self._among), self._rows * self._in_use[:, None])
        white = white.reshape(r, -1, q, self.problem.cells)
        covariance = self._unconditioned - np.einsum("rnap,rnbp->rabp", white, white)
        covariance[:, range(q), range(q)] = variance.reshape(r, q, -1)
        return covariance

    @cached_property
    def _unconditioned(self) -> Floats:
        every_cell = self.problem.outputs_at(np.arange(self.problem.cells)[:, None])
        return np.moveaxis(self.problem.residual.among(every_cell), 0, -1)
