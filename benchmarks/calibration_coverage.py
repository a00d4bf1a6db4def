"""How often validated 90% intervals hold fresh truths, beside the plain filter and two peers.

Any arguments choose the rows whose names contain one of them.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from iterative_ensemble_smoother import ESMDA, AdaptiveESMDA

import coverage_trials as trials
from timing import report

SHEETS = {"smooth": "ice-sheet-smooth", "weather": "ice-sheet"}
OPERATORS = {name: {"sampling": name} for name in ("planned", "cells", "points", "transect")}
OPERATORS |= {"regions": {"sampling": "regions"}, "all": {"sampling": "all"}}
OPERATORS |= {"5 EOFs": {"sampling": "all", "eofs": 5}}
TRUTHS, REAL_TRUTHS, ENSEMBLES = 200, 80, 20


def rows():
    """Each row's trials, and whether the peers can be given the same runs."""
    for runs, observations in [(20, 200), (30, 25), (100, 90), (1000, 12)]:
        yield (
            f"linear ({runs}, {observations})",
            partial(trials.linear_trials, runs, observations, 1000),
            True,
        )
    for stages in (2, 4):
        staged = partial(trials.staged_linear_trials, 20, 200, 300, stages)
        yield f"linear (20, 200), {stages} real stages", staged, False
    yield "map with weather (20, 480)", partial(trials.weather_map_trials, 500), True
    if folder := os.environ.get("KALMANAC_REFERENCE_DATA"):
        yield "PISM", partial(trials.greenland_trials, Path(folder), 120), True
    for sheet, example in SHEETS.items():
        on_sheet = partial(trials.ice_sheet_trials, example, TRUTHS, ENSEMBLES)
        for operator, keys in OPERATORS.items():
            yield f"{sheet}, {operator}, 1 stage", partial(on_sheet, **keys), True
            for stages in (2, 4):
                emulated = partial(on_sheet, **keys, stages=stages, rerun="emulator")
                yield f"{sheet}, {operator}, {stages} emulated stages", emulated, False
                real = partial(trials.ice_sheet_trials, example, REAL_TRUTHS, ENSEMBLES, **keys)
                yield (
                    f"{sheet}, {operator}, {stages} real stages",
                    partial(real, stages=stages),
                    False,
                )
    at_random = partial(trials.ice_sheet_trials, SHEETS["smooth"], TRUTHS, TRUTHS, is_latin=False)
    for operator in ("all", "5 EOFs"):
        yield (
            f"smooth, {operator}, 1 stage, random runs",
            partial(at_random, **OPERATORS[operator]),
            False,
        )
    untapered = partial(trials.ice_sheet_trials, "ice-sheet", sampling="all", taper="none")
    yield "weather, all untapered, 1 stage", partial(untapered, TRUTHS, ENSEMBLES), True
    for stages in (2, 4):
        real = partial(untapered, REAL_TRUTHS, ENSEMBLES, stages=stages)
        yield f"weather, all untapered, {stages} real stages", real, False


def peer(kind, result):
    """The mean and sd of the peer's ensemble after one update, at its default settings."""
    data, runs = result.observations, result.runs
    smoother = kind(result.setup.error.values, data.values, alpha=1, seed=result.settings.seed)
    smoother.prepare_assimilation(Y=data.operator(runs.outputs).T.copy())
    options = {"n_jobs": 1} if kind is AdaptiveESMDA else {}
    members = smoother.assimilate_batch(X=runs.parameters.T.copy(), **options)
    return members.mean(axis=1), members.std(axis=1, ddof=1)


def measure(row):
    _, make, has_peers = row
    peers = {kind.__name__: partial(peer, kind) for kind in (ESMDA, AdaptiveESMDA)}
    return trials.scores(make(), peers if has_peers else None)


def figures(ours, plain):
    """Coverage, width, and error over the plain filter's."""
    return np.array([ours.coverage, ours.width, ours.error / plain.error])


def standard_errors(ours, plain):
    """The `figures`' sampling errors, by a bootstrap that keeps each trial's two answers paired."""
    draws = np.random.default_rng(0).integers(len(ours.trials), size=(1000, len(ours.trials)))
    again = (
        figures(*(trials.Score.of(one.trials[rows]) for one in (ours, plain))) for rows in draws
    )
    return np.std(list(again), axis=0)


def judge(name, ours, plain, rivals):
    (holds, width, ratio), errors = figures(ours, plain), standard_errors(ours, plain)
    figure = (
        f"holds {holds:.0%} ± {errors[0]:.0%}, width {width:.2f} ± {errors[1]:.2f}, "
        f"error {ours.error:.3f}, which is {ratio:.2f} ± {errors[2]:.2f} of the plain filter's"
    )
    for rival, score in {"plain": plain, **rivals}.items():
        figure += f"; {rival} {score.coverage:.0%}, {score.error:.3f}"
    is_met = 0.85 <= round(holds, 2) <= 0.95 and abs(width - 1) <= 0.2 and round(ratio, 2) <= 1
    report(name, figure, is_met)


if __name__ == "__main__":
    chosen = [row for row in rows() if any(word in row[0] for word in sys.argv[1:] or [""])]
    with ProcessPoolExecutor(2) as pool:
        for (name, *_), found in zip(chosen, pool.map(measure, chosen), strict=True):
            if "forecast" in found:
                forecasts = found.pop("forecast"), found.pop("plain forecast")
            else:
                forecasts = None
            judge(name, found.pop("validated"), found.pop("plain"), found)
            if forecasts:
                judge(f"{name}, forecast", *forecasts, {})
