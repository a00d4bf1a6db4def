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
        self.slopes = ensemble.regression.slopes
        self.residual = residual = ResidualCovariance(ensemble.regression, taper)
        p = self.slopes.shape[1]
        variance = ErrorCovariance.from_sd(sd).variance
        if len(variance) not in (1, p):
            raise KalmanacError(f"Give one measurement sd, or {p}: one per output.")
        # Below this share of an output's variance, an error is lost in round-off.
        self.noise = np.maximum(variance, 1e-13 * ensemble.output_variance)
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
            root.T @ root,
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

    `rows` (n, p) are the sites' rows of C and `inverse` is (C + Σy)⁻¹ among them. `variance` (p,)
    and `slopes` (d, p) are those of one more measurement, given these. Adding or removing
    a site changes them by rank one.
    """

    problem: SiteProblem
    sites: list[int]
    rows: Floats
    inverse: Floats
    variance: Floats
    slopes: Floats

    @cached_property
    def precision(self) -> Floats:
        at_sites = self.problem.slopes[:, self.sites]
        return np.eye(len(at_sites)) + at_sites @ self.inverse @ at_sites.T

    def gains(self) -> Floats:
        """The nats that one more measurement would add, at each output."""
        problem = self.problem
        if problem.taper and problem.taper.form == "published":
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
        weights = self.inverse @ self.rows[:, site]
        link = row - weights @ self.rows
        own = max(link[site], 0) if self.variance[site] <= 0 else link[site]
        own += problem.noise[site]
        inverse = np.zeros((n + 1, n + 1))
        inverse[:n, :n] = self.inverse
        border = np.append(weights, -1)
        return Measured(
            problem,
            [*self.sites, site],
            np.concatenate([self.rows, row[None]]),
            inverse + border[:, None] * (border / own),
            self.variance - link * link / own,
            self.slopes - (self.slopes[:, site, None] / own) * link,
        )

    def without_first(self) -> "Measured":
        column = self.inverse[0]
        link = column @ self.rows
        return Measured(
            self.problem,
            self.sites[1:],
            self.rows[1:],
            self.inverse[1:, 1:] - column[1:, None] * (column[1:] / column[0]),
            self.variance + link * link / column[0],
            self.slopes + (self.problem.slopes[:, self.sites] @ column / column[0])[:, None] * link,
        )


def inverse_root(matrix: Floats) -> Floats:
    """L⁻¹ for matrix = L Lᵀ. LAPACK is called directly, as this is the search's inner loop."""
    if not len(matrix):
        return matrix
    lower, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise IndefiniteTaperError
    return lapack.dtrtri(lower, lower=True)[0]
