"""Comparisons for a plan: simpler designs, fallback sites, and plans from resampled runs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from kalmanac.arrays import Floats, Indices, Mask, Progress, share_of
from kalmanac.design.batch import Batch
from kalmanac.design.problem import SiteProblem
from kalmanac.design.search import Search
from kalmanac.design.tours import CAMP, Tours, Travel
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.messages import KalmanacError

RESAMPLES = 40


@dataclass(frozen=True)
class SiteWorth:
    """How much the goal's score depends on one site of a design.

    Attributes:
        loss: The nats lost if the site is dropped.
        fallback: The best nearby cell to measure instead, or None if there is none.
        fallback_loss: The nats lost if the fallback replaces the site. It has no meaning when
            there is no fallback.
    """

    loss: float
    fallback: int | None
    fallback_loss: float


def regular_design(search: Search, points: Floats) -> list[int] | None:
    """Spread the sites as evenly over the open cells as the constraints allow.

    Args:
        search: The search, which gives the number of sites and the constraints.
        points: The cells' coordinates (cells, k).

    Returns:
        The design with its fixed cells first, or None if the sites do not fit.
    """
    cells = points[search.open_cells]
    cells = cells[:: max(1, len(cells) // 5000)]
    parts = [cells]
    shares = [search.wanted]
    # Halving the area again and again, across its longer side, gives a grid of equal blocks.
    while max(shares, default=0) > 1:
        index = int(np.argmax(shares))
        part, share = parts.pop(index), shares.pop(index)
        ordered = part[np.argsort(part[:, np.ptp(part, axis=0).argmax()], kind="stable")]
        parts += np.split(ordered, [len(part) * (share // 2) // share])
        shares += [share // 2, share - share // 2]
    chosen = np.empty((1, 0), dtype=np.intp)
    for part in parts[: search.wanted]:
        if not (options := search.options(chosen)).any():
            return None
        gaps = np.linalg.norm(points - part.mean(axis=0), axis=1)
        chosen = np.c_[chosen, [np.where(options[0], gaps, np.inf).argmin()]]
    return search.with_fixed(chosen)[0].tolist()


def highest_variance_design(search: Search) -> list[int] | None:
    """Choose the cells whose variance between runs is largest relative to the error variance.

    Returns:
        The design with its fixed cells first, or None if the sites do not fit.
    """
    designs = search.with_fixed(search.by_preference(variances(search.problem)[None]))
    return designs[0].tolist() if len(designs) else None


def variances(problem: SiteProblem) -> Floats:
    """Return each cell's variance between runs over its error variance, summed over quantities."""
    ratio = problem.ensemble.output_variance / problem.noise
    return ratio.reshape(problem.quantities, -1).sum(axis=0)


@dataclass(frozen=True)
class OnRoute:
    """Makes simpler designs that a team could tour. Each has its fixed cells first.

    Attributes:
        search: The search, which gives the number of sites and the constraints.
        travel: The distances and their limit.
        trips: The cells of the plan's own tours, which show how its pinned sites can be reached.
    """

    search: Search
    travel: Travel
    trips: Tours

    def preferring(self, preference: Floats) -> list[int]:
        """Add the cell with the highest `preference` (cells,) that still fits, while one does."""
        travel, tours, chosen = self.travel, self._pinned_tours(), list[int]()
        while len(chosen) < self.search.wanted:
            options = self.search.options(np.array([chosen], dtype=np.intp))[0][travel.cells]
            options &= np.isfinite(travel.detours(tours)) & (preference[travel.cells] > -np.inf)
            if not options.any():
                break
            stop = int(np.where(options, preference[travel.cells], -np.inf).argmax())
            tours = travel.with_stop(tours, stop)
            chosen.append(int(travel.cells[stop]))
        return [*self.search.constraints.fixed, *chosen]

    def regular(self, points: Floats) -> list[int] | None:
        """The `regular_design` in the widest circle around the camp that can be toured.

        If no circle's design can be toured whole, this is the largest part of one that can.
        """
        search, from_camp = self.search, np.full(self.search.problem.cells, np.inf)
        fullest = [*search.constraints.fixed]
        from_camp[self.travel.cells] = self.travel.row(CAMP)[:-1]
        for radius in self.travel.limit / 2 * 0.9 ** np.arange(40):
            within = search.open_cells & (from_camp <= radius)
            within[list(search.constraints.pinned)] = True
            with suppress(KalmanacError):
                inner = replace(search, constraints=replace(search.constraints, allowed=within))
                sites = regular_design(inner, points) or []
                wanted = np.where(np.isin(np.arange(len(points)), sites), from_camp, -np.inf)
                toured = self.preferring(wanted)
                if sites and len(toured) == len(sites):
                    return sites
                fullest = max(fullest, toured, key=len)
        return fullest if len(fullest) > len(search.constraints.fixed) else None

    def _pinned_tours(self) -> Tours:
        pins = self.search.constraints.pinned
        kept = ([cell for cell in trip if cell in pins] for trip in self.trips)
        return [np.searchsorted(self.travel.cells, trip).tolist() for trip in kept if trip]


def site_worth(
    search: Search,
    sites: list[int],
    positions: Floats,
    reach: float,
    fits_instead: Callable[[int], Mask] | None = None,
    clearance: float = 0,
    avoided: Sequence[Callable[[Indices], Mask]] = (),
) -> list[SiteWorth]:
    """Find what each site contributes to a design, and its best replacement nearby.

    Args:
        search: The search, whose constraints a replacement must meet.
        sites: The design's cells, without the existing stations.
        positions: The cells' coordinates (cells, k).
        reach: The greatest distance from a site to its replacement.
        fits_instead: Given a site's place in `sites`, says which cells may take its place.
        clearance: The least distance from a replacement to its site, then to the other sites, and
            then to earlier replacements. Each gives way if nothing would be left, as does the rule
            that sites share none.
        avoided: Functions that mark which of some cells make poor replacements. Each is applied
            in turn, and gives way if it would leave no cell.

    Returns:
        One result for each site, in order.
    """
    problem, constraints = search.problem, search.constraints
    everything = [*constraints.existing, *sites]
    batch, worths = Batch(problem, np.array([everything]), len(everything)), list[SiteWorth]()
    unpinned = replace(search, constraints=replace(constraints, pinned=()))
    crowding = sum(cdist(positions[[site]], positions)[0] < clearance for site in sites)
    for place, site in enumerate(sites):
        batch.take_out(len(constraints.existing) + place)
        gains = batch.gains()[0]
        batch.put_in(len(constraints.existing) + place, np.array([site]))
        options = unpinned.options(np.delete(sites, place)[None])[0]
        distances = cdist(positions[[site]], positions)[0]
        options &= distances <= reach
        options &= fits_instead(place) if fits_instead else True
        options[site] = False
        for marks in avoided:
            near = np.flatnonzero(options)
            if near.size and not (is_avoided := marks(near)).all():
                options[near[is_avoided]] = False
        taken = [one.fallback for one in worths if one.fallback is not None]
        from_taken = cdist(positions[taken], positions).min(axis=0, initial=np.inf)
        is_near = distances < clearance
        # Where this site is all that crowds a cell, the cell is clear of the others.
        for wanted in (~is_near, crowding == is_near, from_taken >= clearance, from_taken > 0):
            options = options & wanted if (options & wanted).any() else options
        best = int(np.where(options, gains, -1).argmax())
        worths.append(
            SiteWorth(gains[site], best if options.any() else None, gains[site] - gains[best])
        )
    return worths


def choice_frequency(
    problem: SiteProblem,
    choose: Callable[[SiteProblem, Progress], list[int]],
    positions: Floats,
    reach: float,
    *,
    seed: int,
    progress: Progress,
) -> Floats:
    """Bootstrap the runs and search again, to show how stable the choice of sites is.

    Args:
        problem: The problem to fit again to each resample.
        choose: The search to repeat.
        positions: The cells' coordinates (cells, k).
        reach: The distance within which a chosen site counts for a cell.
        seed: The seed of the resampling.
        progress: Called with the fraction done.

    Returns:
        For each cell, the share (cells,) of resamples whose design has a site within `reach`.
    """
    m, d = problem.ensemble.parameters.shape
    draws, tree, counts = (
        generator(seed, Stream.RESAMPLING),
        KDTree(positions),
        np.zeros(len(positions)),
    )
    for resample in range(RESAMPLES):
        runs = np.asarray(draws.integers(m, size=m))
        while len(set(runs)) < d + 2:
            runs[draws.integers(m)] = draws.integers(m)
        step = share_of(progress, resample / RESAMPLES, (resample + 1) / RESAMPLES)
        sites = choose(problem.refit(runs), step)
        counts[np.unique(np.concatenate(tree.query_ball_point(positions[sites], reach)))] += 1
    return counts / RESAMPLES
