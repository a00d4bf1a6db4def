"""Choosing how to estimate, and measuring the error of that choice, on runs left out.

With few runs and many observations the filter fits the runs' own noise, and the posterior that it
claims is far too narrow. Here each candidate is refitted without each fold of runs, and estimates
those runs from their outputs. With errors e and a fit's gain G, its mean squared error is

    V = mean(e eᵀ + G Σy Gᵀ).

The candidate with the smallest V estimates from the real observations. Its own V would be too
small, as it may have won by luck, so each fold's errors are taken from the candidate that wins on
the other folds.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from kalmanac.arrays import Floats, Indices, Progress, blocks, evenly_spaced
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.folds import distinct_runs, folds_with_replicates
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.taper import Taper
from kalmanac.inference.validation.curved import CurvedFilter, Emulation
from kalmanac.inference.validation.estimator import (
    Estimates,
    Estimator,
    Observing,
    Split,
    Targets,
    values_of,
)
from kalmanac.inference.validation.inflated import InflatedFilters
from kalmanac.inference.validation.pool import LaterRuns
from kalmanac.inference.validation.tapered import TaperedFilter
from kalmanac.messages import KalmanacError

MOST_TAPERED = 1500
"""The tapered filter is a candidate up to this many observations, as each fold costs n³."""
LEVELS = np.arange(100) / 100
"""The stated probabilities at which coverage is measured."""
_UPPER = (1 + LEVELS) / 2
_RUNS_PER_PARAMETER, _OUTPUTS_JUDGED, _MOST_TRACED = 4, 24, 60
# Over m, the favourite's lead in the score of one target. With 2, as in Akaike's criterion, rivals
# that won by luck made the ice sheet's estimates 1 to 3% worse than the plain filter's.
_HEAD_START = 5


class _Choice(NamedTuple):
    """The winning candidate on all the folds, and for each fold, the winner on the others."""

    best: int
    by_fold: list[int]


@dataclass(frozen=True, eq=False)
class Coverage:
    """How often intervals hold the parameters of left-out runs, pooled over the parameters.

    Runs without parameters are judged by a sample of their outputs.

    Attributes:
        stated: The probabilities that central intervals state, from 0 to 0.99.
        plain: The share that the one-stage filter's intervals hold at each. It is None if a taper
            made the filter too costly to refit, or if there are no parameters.
        validated: The share that the validated intervals hold at each.
    """

    stated: Floats
    plain: Floats | None
    validated: Floats


class CrossValidation:
    """Every candidate, fitted to all the runs and again without each fold.

    Args:
        runs: The ensemble, with its parameters as free values.
        observing: Says how the observations are made, given the indices of the runs in a fit.
        taper: The plain filter's taper, if it has one.
        emulation: If given, an estimator that follows the model's curvature is a candidate too,
            and so is a regression on any real runs of later stages.
        progress: Called with the fraction done.

    Attributes:
        drops_taper: Whether there is a taper, but it cannot be refitted and so is no candidate.
    """

    def __init__(
        self,
        runs: Ensemble,
        observing: Callable[[Indices], Observing],
        taper: Taper | None,
        emulation: Emulation | None,
        progress: Progress,
    ) -> None:
        self._runs, self._distinct, self._splits = runs, distinct_runs(runs.parameters), []
        folds = [*folds_with_replicates(runs.parameters), (np.arange(len(runs)), np.arange(0))]
        for index, (kept, left_out) in enumerate(folds):
            progress(0.2 * index / len(folds))
            self._splits.append(Split(runs, kept, left_out, observing(kept)))
        whole = self._splits.pop()
        self._fits: list[tuple[Estimator, list[Estimator]]] = []
        pools: list[LaterRuns] = [(), emulation.later] if emulation and emulation.later else [()]
        families = len(pools) * (2 + (taper is not None)) + (emulation is not None)

        def add(fit: Estimator, refit: Callable[[Split], Estimator]) -> None:
            refits = []
            for index, split in enumerate(self._splits):
                progress(0.2 + 0.8 * (len(self._fits) + index / len(folds)) / families)
                refits.append(refit(split))
            self._fits.append((fit, refits))

        # For each pool of runs, the family whose first candidate is the plain filter.
        plain: list[int] = []
        for later in pools:
            plain += [] if taper else [len(self._fits)]
            for by_spread in (False, True):
                fit = partial(InflatedFilters, by_spread=by_spread, later=later)
                inflated = fit(whole)
                add(inflated, partial(fit, factors=inflated.factors))
            # This and the emulator regress on the parameters, which a fold may leave tied.
            if taper and len(whole.observing.values) <= MOST_TAPERED:
                with suppress(KalmanacError):
                    tapered = partial(TaperedFilter, taper=taper, later=later)
                    add(tapered(whole), tapered)
                    plain.append(len(self._fits) - 1)
        self._plain = plain[0] if plain else None
        self.drops_taper = not plain
        # The plain filter on every run there is, and the curved one, stand for the stages.
        self._favoured = plain[-1:]
        if emulation:
            with suppress(np.linalg.LinAlgError):
                curved = CurvedFilter(whole, emulation)
                add(curved, partial(CurvedFilter, emulation=emulation, lengths=curved.lengths))
                # It has no taper, so it cannot stand for the stages of a tapered filter.
                self._favoured += [] if taper and plain else [len(self._fits) - 1]
        self._candidates = [
            (family, index)
            for family, (fit, _) in enumerate(self._fits)
            for index in range(len(fit.names))
        ]

    def parameters(self) -> tuple[Gaussian, Coverage, str]:
        """Return the parameters' estimate with its V, the intervals' coverage, and the winner.

        If there are no parameters, the coverage and the winner are those of a sample of outputs.
        """
        (m, d), (best, by_fold) = self._runs.parameters.shape, self._for_parameters
        found = list(self._left_out(self._main_targets, by_fold))
        square = sum(errors.T @ errors + len(errors) * noise.T @ noise for errors, noise in found)
        return (
            Gaussian(self._estimate(best, None, None).values[0, 0], np.asarray(square / m)[:d, :d]),
            Coverage(LEVELS, self._plain_coverage(), _validated_coverage(found, self._distinct)),
            self._name_of(best),
        )

    def outputs(self, columns: Indices) -> tuple[Floats, Floats, str]:
        """Return some outputs' estimates (k,), their root mean squared errors (k,) and the winner.

        One candidate serves for all these outputs: the parameters' winner, unless another does
        clearly better.
        """
        m, best = len(self._runs), self._for_parameters.best
        mean, variance = self._runs.output_mean[columns], np.zeros(len(columns))
        varying = np.flatnonzero(self._runs.varies[columns])
        if len(varying):
            judged = evenly_spaced(len(varying), _OUTPUTS_JUDGED)
            favourites = [
                [one] for one in (self._for_parameters.best, *self._for_parameters.by_fold)
            ]
            best, by_fold = self._choose(columns[varying[judged]], False, favourites)
            for part in blocks(len(varying), max(m, MOST_TAPERED)):
                at = varying[part]
                mean[at] = self._estimate(best, None, columns[at]).values[0, 0]
                variance[at] = sum(_squares(*fold) for fold in self._left_out(columns[at], by_fold))
        return mean, np.sqrt(variance / m), self._name_of(best)

    @cached_property
    def _main_targets(self) -> Targets:
        if self._runs.parameters.shape[1]:
            return None
        varying = np.flatnonzero(self._runs.varies)
        return varying[evenly_spaced(len(varying), _OUTPUTS_JUDGED)]

    @cached_property
    def _for_parameters(self) -> _Choice:
        m, d = self._distinct, self._runs.parameters.shape[1]
        # A determinant needs several runs for each parameter, and parameters that are not tied.
        is_joint = m >= _RUNS_PER_PARAMETER * d > 0 and d == np.linalg.matrix_rank(
            Gaussian.fit(self._runs.parameters).correlation, rtol=1e-10
        )
        favoured = [self._candidates.index((family, 0)) for family in self._favoured]
        return self._choose(self._main_targets, is_joint, [favoured] * (len(self._splits) + 1))

    def _name_of(self, candidate: int) -> str:
        family, index = self._candidates[candidate]
        return self._fits[family][0].names[index]

    def _estimate(self, candidate: int, fold: int | None, targets: Targets) -> Estimates:
        family, index = self._candidates[candidate]
        fit, refits = self._fits[family]
        return (fit if fold is None else refits[fold]).estimate(targets, slice(index, index + 1))

    def _left_out(self, targets: Targets, by_fold: list[int]) -> Iterator[tuple[Floats, Floats]]:
        """Yield each fold's errors (f, k) and noise rows (r, k), under its own candidate."""
        truths = values_of(self._runs, targets)
        for fold, (split, candidate) in enumerate(zip(self._splits, by_fold, strict=True)):
            values, noise = self._estimate(candidate, fold, targets)
            yield values[0] - truths[split.left_out], noise[0]

    def _choose(self, targets: Targets, is_joint: bool, favourites: Sequence[list[int]]) -> _Choice:
        """Return the best candidate on all the folds, and for each fold the best on the others.

        The score is log det V, or if not `is_joint`, the sum of the log variances. One standard
        error is added to it, so that a candidate whose V is poorly known must win clearly. Each of
        these choices has favourites, which are kept unless they are beaten by more than luck
        explains.
        """
        truths = values_of(self._runs, targets)
        spread, folds, from_runs = truths.std(axis=0), [], np.zeros(1)
        for fold, split in enumerate(self._splits):
            found = [refits[fold].estimate(targets, slice(None)) for _, refits in self._fits]
            errors = np.concatenate([values for values, _ in found]) - truths[split.left_out]
            noise = np.concatenate([_gram(rows / spread, is_joint) for _, rows in found])
            folds.append(_gram(errors / spread, is_joint) + len(split.left_out) * noise)
            from_runs = from_runs + _gram(errors / spread, False)
        total = np.sum(folds, axis=0)
        variances = np.diagonal(total, axis1=1, axis2=2) if is_joint else total
        # Measurement error's part of a variance is known exactly, and only the rest is in doubt.
        tiny = np.finfo(float).tiny
        doubt = np.sqrt(2 / self._freedom) * (from_runs / (variances + tiny)).sum(axis=1)

        # An error below a hundredth of the hardest target's counts no further, or knowing one
        # target almost exactly would excuse ruining another.
        floor = 1e-4 * variances.max(axis=1).min() + tiny

        def best(squares: Floats, favoured: list[int]) -> int:
            if is_joint:
                size = np.linalg.slogdet(squares + floor * np.eye(len(spread)))[1]
            else:
                size = np.log(squares + floor).sum(axis=1)
            size[favoured] -= _HEAD_START * len(spread) ** 0.5 / self._distinct
            return int((size + doubt).argmin())

        others = (np.sum(folds[:fold] + folds[fold + 1 :], axis=0) for fold in range(len(folds)))
        first, *by_fold = map(best, [total, *others], favourites)
        return _Choice(first, by_fold)

    @cached_property
    def _freedom(self) -> Floats:
        """How many independent errors each candidate's m left-out errors are worth.

        A fit with about as many observations as runs has errors that all follow one random
        direction, and can be small together by luck. With the matrix W that maps the runs' values
        to their errors, Satterthwaite's count is (tr WᵀW)² / tr (WᵀW)².
        """
        (m, d), counts = self._runs.parameters.shape, []
        truths = np.eye(m if m <= _MOST_TRACED else 0)
        for fit, refits in self._fits:
            if not (len(truths) and isinstance(fit, InflatedFilters)):
                counts.append(np.full(len(fit.names), max(self._distinct - d - 1, 1)))
                continue
            rows = [
                refit.regress(truths, slice(None)).values - truths[split.left_out]
                for refit, split in zip(refits, self._splits, strict=True)
                if isinstance(refit, InflatedFilters)
            ]
            square = _gram(np.concatenate(rows, axis=1), True)
            counts.append(np.trace(square, axis1=1, axis2=2) ** 2 / (square**2).sum(axis=(1, 2)))
        return np.concatenate(counts)

    def _plain_coverage(self) -> Floats | None:
        if self._plain is None or self._main_targets is not None:
            return None
        hits = []
        for split, fit in zip(self._splits, self._fits[self._plain][1], strict=True):
            assert isinstance(fit, InflatedFilters | TaperedFilter)
            values, noise = fit.estimate(None, slice(1))
            errors = values[0] - self._runs.parameters[split.left_out]
            hits.append(_chance_inside(errors, noise[0], ndtri(_UPPER), fit.claimed_sd()))
        return np.concatenate(hits).mean(axis=(0, 1))


def _gram(rows: Floats, is_joint: bool) -> Floats:
    """Return rowsᵀ rows for each stack of rows (c, r, k), or only its diagonal."""
    return rows.mT @ rows if is_joint else np.einsum("crk,crk->ck", rows, rows)


def _squares(errors: Floats, noise: Floats) -> Floats:
    """Return the sum (k,) of one fold's squared errors, measurement error included."""
    return (errors**2).sum(axis=0) + len(errors) * (noise**2).sum(axis=0)


def _validated_coverage(folds: list[tuple[Floats, Floats]], distinct: int) -> Floats:
    """Judge each fold's errors by the intervals that the other folds would give."""
    squares, m = [_squares(*fold) for fold in folds], sum(len(errors) for errors, _ in folds)
    hits = []
    for index, (errors, noise) in enumerate(folds):
        others = m - len(errors)
        sd = np.sqrt(np.delete(squares, index, axis=0).sum(axis=0) / others)
        hits.append(_chance_inside(errors, noise, stdtrit(others * distinct / m, _UPPER), sd))
    return np.concatenate(hits).mean(axis=(0, 1))


def _chance_inside(errors: Floats, noise: Floats, quantiles: Floats, sd: Floats) -> Floats:
    """Return the chance (f, k, levels) that an error plus its noise is within ± quantile × sd."""
    reach, errors = sd[:, None] * quantiles, errors[..., None]
    noise_sd = np.linalg.norm(noise, axis=0)[:, None] + 1e-9 * (sd[:, None] + np.abs(errors))
    noise_sd[noise_sd == 0] = 1
    return ndtr((reach - errors) / noise_sd) - ndtr((-reach - errors) / noise_sd)
