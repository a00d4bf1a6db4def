"""Model discrepancy: how much more error than was stated each group of observations shows."""

from functools import partial
from typing import Literal

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kalmanac.arrays import Floats, Indices, Progress, ignore_progress
from kalmanac.inference.observation_errors import ErrorCovariance

Estimator = Literal["estimate", "paper"]

_PRIOR_RATE = 0.001
_LOG_PRECISIONS = (-45.0, 11.0)
# Each pair is the total number of Gibbs sweeps and the number discarded as burn-in.
_SWEEPS, _ROUGH_SWEEPS = (24, 4), (4, 2)
_DENSE_UP_TO, _SMALL_GROUP = 1000, 100
PRIOR_DECIDES_BELOW = 5
"""With fewer observations than this in a group, its discrepancy is mostly the prior's."""


def estimate_discrepancy(
    root: Floats,
    misfit: Floats,
    noise: ErrorCovariance,
    groups: Indices,
    unit: Floats,
    *,
    estimator: Estimator = "estimate",
    rough: bool = False,
    progress: Progress = ignore_progress,
) -> Floats:
    """Estimate the discrepancy variance 1/λ of each group of observations.

    As in Higdon et al., section 2.3, each precision has the prior Gamma(1, rate 0.001), and

        misfit ~ N(0, V(λ)),    V(λ) = rootᵀ root + noise + diag(unit[g] / λ_g),

    where g is each observation's group. There are two departures. The paper's data are free of
    units, so it needs no `unit`. It also plugs in 1 / E[λ | y], which the prior's long tail can
    drive almost to zero, so the default here is E[1/λ | y].

    Beyond 1,000 observations, groups of more than 100 take the posterior mode of log λ, and the
    smaller groups are integrated with the others held at their modes.

    Args:
        root: The scaled anomalies (m, n) of the predicted observations, not whitened.
        misfit: The observations minus their prior mean (n,), not whitened.
        noise: The error covariance without any discrepancy.
        groups: Each observation's group (n,), numbered from zero.
        unit: For each group, the variance that 1/λ multiplies.
        estimator: "estimate" gives E[1/λ | y], or the median for a group of one or two, whose
            posterior is too heavy-tailed for a mean. "paper" gives 1 / E[λ | y].
        rough: Whether to make fewer Gibbs sweeps, for a quicker and less precise answer.
        progress: Called with the fraction done.

    Returns:
        1/λ for each group. Multiply it by `unit` for the variance to add.
    """
    members = [np.flatnonzero(groups == group) for group in range(len(unit))]
    if len(misfit) <= _DENSE_UP_TO:
        scale = np.sqrt(unit[groups])
        covariance = (root.T @ root + noise.dense()) / scale / scale[:, None]
        sweeps = _ROUGH_SWEEPS if rough else _SWEEPS
        return _integrated(covariance, misfit / scale, members, estimator, progress, sweeps)
    modes = _most_probable(root, misfit, noise, groups, unit, progress)
    added = modes.copy()
    for group, rows in enumerate(members):
        # A small group's posterior stays wide, however many observations the others have.
        if len(rows) <= _SMALL_GROUP:
            progress(1)
            others = noise.plus(np.where(groups == group, 0, (modes * unit)[groups]))
            covariance, rest = _given_the_others(root, misfit, others, rows)
            covariance, rest = covariance / unit[group], rest / np.sqrt(unit[group])
            alone = [np.arange(len(rows))]
            added[group] = _integrated(covariance, rest, alone, estimator, ignore_progress)[0]
    return added


def _given_the_others(
    root: Floats, misfit: Floats, noise: ErrorCovariance, rows: Indices
) -> tuple[Floats, Floats]:
    """Return the covariance and misfit of the observations `rows`, given all the others."""
    white = noise.whiten(root)
    picked = noise.whiten((rows[:, None] == np.arange(len(misfit))).astype(float))
    along = np.linalg.solve(np.eye(len(white)) + white @ white.T, white @ picked.T)
    rest = picked - along.T @ white
    # The precision is a sum of squares, as Woodbury's difference could round to below zero.
    covariance = np.linalg.inv(rest @ rest.T + along.T @ along).astype(float)
    return covariance, covariance @ (rest @ noise.whiten(misfit))


def _integrated(
    covariance: Floats,
    misfit: Floats,
    members: list[Indices],
    estimator: Estimator,
    progress: Progress,
    sweeps: tuple[int, int] = _SWEEPS,
) -> Floats:
    """Return each group's estimate of 1/λ by integration, for data scaled so that `unit` is 1."""
    covariance[np.diag_indices_from(covariance)] *= 1 + 1e-12
    # A step of about the posterior sd of log λ makes the sum over the grid accurate to 1e-7.
    step = min(0.25, 1.2 / np.sqrt(max(map(len, members))))
    log_precision = np.arange(*_LOG_PRECISIONS, step)
    posteriors = _gibbs(covariance, misfit, members, log_precision, sweeps, progress)
    if estimator == "paper":
        return 1 / (posteriors @ np.exp(log_precision))
    medians = [np.interp(0.5, mass.cumsum() - mass / 2, log_precision) for mass in posteriors]
    is_tiny = np.array([len(rows) <= 2 for rows in members])
    return np.where(is_tiny, np.exp(-np.array(medians)), posteriors @ np.exp(-log_precision))


def _log_prior(log_precision: Floats | float) -> Floats:
    """Return the log prior density of log λ, up to a constant. The first term is the Jacobian."""
    return log_precision - _PRIOR_RATE * np.exp(log_precision)


def _gibbs(
    covariance: Floats,
    misfit: Floats,
    members: list[Indices],
    grid: Floats,
    lengths: tuple[int, int],
    progress: Progress,
) -> Floats:
    """Return each group's posterior mass (groups, grid points) on the grid of log λ.

    Each Gibbs step evaluates one group's whole conditional posterior on the grid before drawing
    from it. Averaging those conditionals, rather than the draws (Rao–Blackwellisation), is exact
    for a single group and needs few sweeps for several.
    """
    # The seed is fixed so that the estimate does not depend on the user's seed.
    draws = np.random.default_rng(0)
    variances, log_prior = np.exp(-grid), _log_prior(grid)
    added = np.zeros(len(misfit))
    total = np.zeros((len(members), len(grid)))
    sweeps, discarded = lengths if len(members) > 1 else (1, 0)
    for sweep in range(sweeps):
        progress(sweep / sweeps)
        # Refactorise to clear round-off, most often in the first sweeps, whose steps are large.
        if sweep <= 2 or sweep % 8 == 0:
            precision = cho_solve(cho_factor(covariance + np.diag(added)), np.eye(len(misfit)))
        for group, rows in enumerate(members):
            across = precision[rows]
            inverse, turn = np.linalg.eigh(across[:, rows])
            # The group's covariance and misfit given the others, along its principal axes
            with_own = 1 / inverse.clip(inverse[-1] * 1e-16)
            without = (with_own - added[rows[0]]).clip(1e-12 * with_own)
            across = turn.T @ across
            scores = with_own * (across @ misfit)
            spread = without + variances[:, None]
            log_mass = log_prior - (np.log(spread) + scores**2 / spread).sum(axis=1) / 2
            mass = np.exp(log_mass - log_mass.max())
            mass /= mass.sum()
            total[group] += mass * (sweep >= discarded)
            new = variances[np.searchsorted(mass.cumsum()[:-1], draws.random())]
            change = new - added[rows[0]]
            # Woodbury's identity updates V(λ)⁻¹ for the change in this group's variance.
            precision -= across.T * (change * with_own / (without + new)) @ across
            added[rows] = new
    return total / (sweeps - discarded)


def _most_probable(
    root: Floats,
    misfit: Floats,
    noise: ErrorCovariance,
    groups: Indices,
    unit: Floats,
    progress: Progress,
) -> Floats:
    """Return each group's 1/λ at the posterior mode of log λ, optimising one group at a time."""
    from scipy.optimize import minimize_scalar

    log_precision = np.zeros(len(unit))

    def cost(value: float, group: int, done: float) -> float:
        progress(done)
        log_precision[group] = value
        total = noise.plus((unit * np.exp(-log_precision))[groups])
        white, scores = total.whiten(root), total.whiten(misfit)
        inner, along = np.eye(len(white)) + white @ white.T, white @ scores
        size = total.log_determinant + np.linalg.slogdet(inner)[1]
        distance = scores @ scores - along @ np.linalg.solve(inner, along)
        return float((size + distance) / 2 - _log_prior(value))

    order = list(range(len(unit))) * min(len(unit), 2)
    for turn, group in enumerate(order):
        search = partial(
            minimize_scalar, cost, args=(group, turn / len(order)), options={"xatol": 0.01}
        )
        found = search(bounds=_LOG_PRECISIONS)
        # With a small discrepancy there is a second mode near the prior's, which may be higher.
        peak = -np.log(_PRIOR_RATE)
        if found.x < peak - 1 and cost(peak, group, turn / len(order)) < found.fun + 1:
            found = min(found, search(bounds=(peak - 1, peak + 1)), key=lambda end: end.fun)
        log_precision[group] = found.x
    return np.exp(-log_precision)
