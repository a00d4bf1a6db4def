"""Slow, dense, obvious formulas to hold the fast ones against, and small problems to try."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from kalmanac import Ensemble, ErrorCovariance, Operator, Update


class Problem(NamedTuple):
    theta: np.ndarray
    eta: np.ndarray
    h: np.ndarray
    y: np.ndarray
    noise: np.ndarray
    positions: np.ndarray
    slopes: np.ndarray

    def arguments(self):
        diagonal = not np.triu(self.noise, 1).any()
        error = ErrorCovariance(np.diag(self.noise) if diagonal else self.noise)
        return Ensemble(self.theta, self.eta), self.y, error

    def update(self, **options):
        return Update(*self.arguments(), operator=Operator(self.h), **options)


def random_covariance(rng, n):
    root = rng.normal(size=(n, n)) * rng.uniform(0.3, 1.5, (n, 1))
    return root @ root.T / n + 0.1 * np.eye(n)


def problem(m=30, d=3, p=12, n=5, *, scatter=0.7, full=False, seed=0):
    """η = θ B + scatter, with correlated parameters and a sparse H."""
    rng = np.random.default_rng(seed)
    theta = rng.multivariate_normal(rng.normal(size=d), random_covariance(rng, d), m)
    slopes = rng.normal(size=(d, p))
    eta = theta @ slopes + scatter * rng.normal(size=(m, p)) @ random_covariance(rng, p)
    h = np.eye(n, p) + rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.2)
    noise = random_covariance(rng, n) if full else np.diag(rng.uniform(0.2, 2, n))
    y = h @ eta[0] + rng.normal(size=n)
    return Problem(theta, eta, h, y, noise, rng.uniform(0, 10, (p, 2)), slopes)


def gaspari_cohn(z):
    """Equation 4.10 of Gaspari and Cohn (1999)."""
    if z <= 1:
        return -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    if z <= 2:
        return z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return 0.0


def damping(taper):
    distance = np.linalg.norm(taper.positions[:, None] - taper.positions, axis=-1) / taper.range
    if taper.kernel == "exponential":
        return np.exp(-distance)
    e_folding = brentq(lambda z: gaspari_cohn(z) - 1 / np.e, 0, 2, xtol=1e-15)
    return np.vectorize(gaspari_cohn)(distance * e_folding)


def joint(theta, eta, taper=None):
    """The mean and covariance of (θ, η)."""
    d, both = theta.shape[1], np.c_[theta, eta]
    covariance = np.cov(both, rowvar=False)
    if taper:
        explained = covariance[d:, :d] @ np.linalg.solve(covariance[:d, :d], covariance[:d, d:])
        spared = explained if taper.form == "residual" else 0
        covariance[d:, d:] = spared + (covariance[d:, d:] - spared) * damping(taper)
    return both.mean(axis=0), covariance


def gain_form(case, taper=None):
    """The posterior mean and covariance of (θ, η)."""
    mean, covariance = joint(case.theta, case.eta, taper)
    h = np.c_[np.zeros((len(case.h), case.theta.shape[1])), case.h]
    gain = np.linalg.solve(h @ covariance @ h.T + case.noise, h @ covariance).T
    return mean + gain @ (case.y - h @ mean), covariance - gain @ h @ covariance


def precision_form(mean, covariance, h, y, noise):
    prior, data = np.linalg.inv(covariance), h.T @ np.linalg.inv(noise)
    posterior = np.linalg.inv(prior + data @ h)
    return posterior @ (prior @ mean + data @ y), posterior


def moments(sample):
    return sample.mean(axis=0), np.atleast_2d(np.cov(sample, rowvar=False))


def assert_same_moments(found, mean, covariance, tolerance=1e-10):
    """In units of the expected sd, so that small entries count as much as large ones."""
    found = moments(found) if isinstance(found, np.ndarray) else (found.mean, found.covariance)
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((found[0] - mean) / sd, 0, atol=tolerance)
    np.testing.assert_allclose((found[1] - covariance) / np.outer(sd, sd), 0, atol=tolerance)


def assert_drawn_from(sample, mean, covariance, *, rounds=1):
    """Within 4.5 standard errors, for a sample that took `rounds` sets of random draws."""
    found_mean, found_covariance = moments(sample)
    variance, limit = np.diag(covariance), 4.5 * np.sqrt(rounds / len(sample))
    np.testing.assert_array_less(np.abs(found_mean - mean), limit * np.sqrt(variance))
    spread = np.sqrt(np.outer(variance, variance) + covariance**2)
    np.testing.assert_array_less(np.abs(found_covariance - covariance), limit * spread)
