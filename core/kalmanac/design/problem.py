"""What a set of measurement sites would tell about the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from kalmanac.arrays import Floats, Mask, is_constant
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.errors import ErrorCovariance
from kalmanac.inference.taper import IndefiniteTaperError, ResidualCovariance, Taper
from kalmanac.problems import KalmanacError

_CACHED_ELEMENTS = 4_000_000


class SiteProblem:
    """An ensemble whose outputs could each be measured, with error `sd` (one, or one per output).

    Everything is in standardised parameters, whose prior precision is the identity.
    """

    def __init__(self, ensemble: Ensemble, sd: ArrayLike, *, taper: Taper | None = None) -> None:
        self.ensemble, self.taper = ensemble, taper
        self.may_be_indefinite = taper is not None and taper.form == "published"
        self.slopes = ensemble.regression.slopes
        self.residual = residual = ResidualCovariance(ensemble.regression, taper)
        p = self.slopes.shape[1]
        variance = ErrorCovariance.from_sd(sd).variance
        if len(variance) not in (1, p):
            raise KalmanacError(f"Give one measurement sd, or {p}: one per output.")
        # Below these shares of an output's variance, an error is lost in round-off.
        floor = np.maximum(1e-13 * ensemble.output_variance, 1e-10 * residual.variance)
        self.noise = np.maximum(variance, floor)
        self.candidates: Mask = ~is_constant(ensemble.outputs)
        self.row = lru_cache(max(1, _CACHED_ELEMENTS // p))(
            lambda site: residual.between(np.array([site]))[0]
        )

    def given(self, sites: Sequence[int]) -> "Measured":
        """The state of knowledge after measuring these outputs."""
        chosen = list(sites)
        rows = np.array([self.row(site) for site in chosen]).reshape(len(chosen), len(self.noise))
        root = self._inverse_root(rows[:, chosen], chosen)
        white = root @ rows
        return Measured(
            self,
            chosen,
            rows,
            root,
            self.residual.variance + self.noise - np.einsum("ij,ij->j", white, white),
            self.slopes - (self.slopes[:, chosen] @ root.T) @ white,
        )

    def precision(self, sites: Sequence[int]) -> Floats:
        """The posterior precision (d, d), from the sites alone: nothing of size p is touched."""
        chosen = np.array(sites, dtype=np.intp)
        root = self._inverse_root(self.residual.between(chosen, chosen), list(sites))
        white = self.slopes[:, chosen] @ root.T
        return np.eye(len(white)) + white @ white.T

    def information_gain(self, sites: Sequence[int]) -> float:
        """½ log det of the prior covariance minus that of the posterior, in nats."""
        return float(np.linalg.slogdet(self.precision(sites))[1] / 2)

    def posterior_covariance(self, sites: Sequence[int]) -> Floats:
        """In the parameters' own units (d, d)."""
        root = inverse_root(self.precision(sites)) @ self.ensemble.regression.scale
        return root.T @ root

    def _inverse_root(self, residual: Floats, sites: list[int]) -> Floats:
        return inverse_root(residual + np.diag(self.noise[sites]))


@dataclass(frozen=True, eq=False)
class Measured:
    """Every output conditioned on the measured `sites`, so that all can be scored at once.

    `rows` (n, p) are the sites' rows of C, and rootᵀ `root` is (C + Σy)⁻¹ among them: the inverse
    itself would be lost to round-off when errors are small and sites outnumber runs.
    `variance` (p,) and `slopes` (d, p) are those of one more measurement, given these. Adding or
    removing a site changes them by rank one.
    """

    problem: SiteProblem
    sites: list[int]
    rows: Floats
    root: Floats
    variance: Floats
    slopes: Floats

    @cached_property
    def precision(self) -> Floats:
        white = self.problem.slopes[:, self.sites] @ self.root.T
        return np.eye(len(white)) + white @ white.T

    def gains(self) -> Floats:
        """The nats that one more measurement would add, at each output."""
        problem = self.problem
        if problem.may_be_indefinite:
            if (self.variance[problem.candidates] <= 0).any():
                raise IndefiniteTaperError
            variance = self.variance
        else:
            variance = np.maximum(self.variance, problem.noise)
        white = inverse_root(self.precision) @ self.slopes
        return np.log1p(np.einsum("ij,ij->j", white, white) / variance) / 2

    def plus(self, site: int) -> "Measured":
        problem, n = self.problem, len(self.sites)
        row = problem.row(site)
        weights = self.root @ self.rows[:, site] @ self.root
        # Refined once, or each site would inherit and magnify the round-off of those before it.
        miss = row[self.sites] - weights @ self.rows[:, self.sites]
        weights += self.root @ (miss - weights * problem.noise[self.sites]) @ self.root
        link = row - weights @ self.rows
        own = problem.noise[site] + (
            link[site] if problem.may_be_indefinite else max(link[site], 0)
        )
        if own <= 0:
            raise IndefiniteTaperError
        root = np.zeros((n + 1, n + 1))
        root[:n, :n] = self.root
        root[n] = np.append(-weights, 1) / np.sqrt(own)
        return Measured(
            problem,
            [*self.sites, site],
            np.concatenate([self.rows, row[None]]),
            root,
            self.variance - link * link / own,
            self.slopes - (self.slopes[:, site, None] / own) * link,
        )

    def without_first(self) -> "Measured":
        # A reflection gathers all that the first site tells into the first row of the root.
        mirror = self.root[:, 0].copy()
        mirror[0] += np.copysign(np.sqrt(mirror @ mirror), mirror[0])
        root = self.root - mirror[:, None] * (mirror @ self.root * (2 / (mirror @ mirror)))
        link = root[0] @ self.rows
        return Measured(
            self.problem,
            self.sites[1:],
            self.rows[1:],
            root[1:, 1:],
            self.variance + link * link,
            self.slopes + (self.problem.slopes[:, self.sites] @ root[0])[:, None] * link,
        )


def inverse_root(matrix: Floats) -> Floats:
    """L⁻¹ for matrix = L Lᵀ. LAPACK is called directly, as this is the search's inner loop."""
    if not len(matrix):
        return matrix
    lower, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise IndefiniteTaperError
    return lapack.dtrtri(lower, lower=True)[0]
