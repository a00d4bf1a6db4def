"""Calibrations against fresh truths, and how well their intervals hold, for tests and benchmarks.

Each generator yields a validated calibration and the true values of its parameters and forecast.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from greenland_trials import SD, halves
from kalmanac import Ensemble, ErrorCovariance, study_from_arrays
from kalmanac.arrays import ignore_progress
from kalmanac.calibration.calibrate import compute_posterior
from kalmanac.design.latin_hypercube import latin_hypercube
from kalmanac.examples import ice_sheet
from kalmanac.examples.catalogue import load_example
from kalmanac.inference.gaussian import HALF_WIDTH


class Trial(NamedTuple):
    result: object
    parameters: np.ndarray
    forecast: tuple[str, float] | None = None


class Score(NamedTuple):
    """Errors are in prior sds, and `width` is the stated error over the real one.

    `trials` holds each trial's coverage, squared error and stated variance.
    """

    coverage: float
    error: float
    width: float
    trials: np.ndarray

    @classmethod
    def of(cls, trials):
        inside, error, stated = np.mean(trials, axis=0)
        return cls(inside, error**0.5, (stated / error) ** 0.5, np.asarray(trials))


def validated(study, **keys):
    settings = study.spec.calibration.changed(**keys)
    return compute_posterior(study, settings, study.spec.design, ignore_progress).with_validation()


def linear_trials(runs, observations, count, seed=0, **keys):
    """Three parameters with slopes of 0.2 under noise of 1, measured to 0.1, and a forecast."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        theta = rng.standard_normal((runs + 1, 3))
        slopes = np.c_[0.2 * rng.standard_normal((3, observations)), np.ones(3)]
        outputs = theta @ slopes + rng.standard_normal((runs + 1, observations + 1))
        observed = np.r_[outputs[0, :-1] + 0.1 * rng.standard_normal(observations), np.nan]
        study = study_from_arrays(theta[1:], outputs[1:], observed=observed, sd=0.1)
        forecast = (f"output {observations + 1}", outputs[0, -1])
        yield Trial(validated(study, **keys), theta[0], forecast)


def all_at_once(model):
    """A runner for a `model` that takes all the runs' parameters (m, d) in one call."""
    return lambda request: model(request.parameters)


def staged_linear_trials(runs, observations, count, stages, seed=0):
    """As `linear_trials`, with the model run again at each stage, under new noise."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        theta = rng.standard_normal((runs + 1, 3))
        slopes = np.c_[0.2 * rng.standard_normal((3, observations)), np.ones(3)]

        def model(parameters, slopes=slopes):
            return parameters @ slopes + rng.standard_normal((len(parameters), observations + 1))

        outputs = model(theta)
        observed = np.r_[outputs[0, :-1] + 0.1 * rng.standard_normal(observations), np.nan]
        study = study_from_arrays(theta[1:], outputs[1:], observed=observed, sd=0.1)
        settings = study.spec.calibration.changed(stages=stages)
        result = compute_posterior(
            study, settings, study.spec.design, ignore_progress, all_at_once(model)
        )
        forecast = (f"output {observations + 1}", outputs[0, -1])
        yield Trial(result.with_validation(), theta[0], forecast)


def weather_map_trials(count, seed=0, **keys):
    """20 runs of a 20 × 24 map with smooth responses, under weather with a range of 3 cells."""
    rng, cells = np.random.default_rng(seed), np.indices((20, 24)).reshape(2, -1).T
    weather, smooth = (np.linalg.cholesky(np.exp(-cdist(cells, cells) / r)).T for r in (3, 10))
    for _ in range(count):
        theta, slopes = rng.standard_normal((21, 3)), rng.standard_normal((3, 480)) @ smooth
        maps = (theta @ slopes + rng.standard_normal((21, 480)) @ weather).reshape(21, 20, 24)
        observed = maps[0] + 0.1 * rng.standard_normal((20, 24))
        study = study_from_arrays(theta[1:], maps[1:], observed=observed, sd=0.1)
        yield Trial(validated(study, **keys), theta[0])


@cache
def fresh_ice_sheet(example, seed, is_latin=True):
    study, ranges = load_example(example), ice_sheet.PARAMETER_RANGES
    theta = latin_hypercube(ranges, 20, seed=seed)
    if not is_latin:
        theta = np.random.default_rng(seed).uniform(*ranges.T, theta.shape)
    weather = ice_sheet.WEATHER if example == "ice-sheet" else 0.0
    thickness, volume = ice_sheet.run(theta, weather=weather, seed=seed)
    return replace(study, ensemble=Ensemble(theta, np.c_[thickness.reshape(20, -1), volume]))


def ice_sheet_trials(example, count, ensembles, is_latin=True, **keys):
    """The held-out runs in turn, against several new 20-run ensembles."""
    for index in range(count):
        study = fresh_ice_sheet(example, 100 + index % ensembles, is_latin)
        result = validated(study, truth_run=study.held_out.run_ids[index], seed=index, **keys)
        truth = result.setup.truth
        yield Trial(result, truth.parameters, ("future_volume", truth.outputs[-1]))


def greenland_trials(folder, count):
    """PISM's runs with ids below 250, and later runs observed in every cell."""
    _, study, late = halves(folder)
    rng, data = np.random.default_rng(0), study.observations
    error = ErrorCovariance.from_sd(np.full(len(data), SD))
    for run in np.linspace(0, len(late) - 1, count).astype(int):
        values = data.operator(late.outputs[run]) + SD * rng.standard_normal(len(data))
        twin = replace(study, observations=replace(data, values=values, error=error))
        yield Trial(validated(twin, eofs=0, discrepancy="none"), late.parameters[run])


def scores(trials, others=None):
    """A `Score` for each method, pooled over the parameters, and one for any forecast.

    `others` gives further methods by name, each a function from a result to a mean and sd.
    """
    rows = {}
    for result, theta, forecast in trials:
        found, spread = result.validated, result.prior.sd
        answers = {
            "plain": (result.gaussian.mean, result.gaussian.sd, HALF_WIDTH, theta, spread),
            "validated": (found.mean, found.sd, found.half_width, theta, spread),
        }
        for name, method in (others or {}).items():
            answers[name] = (*method(result), HALF_WIDTH, theta, spread)
        if forecast:
            (name, truth), spread = forecast, result.runs.outputs[:, -1].std(ddof=1)
            answers["plain forecast"] = (*result.predictions[name], HALF_WIDTH, truth, spread)
            answers["forecast"] = (*found.predictions[name], found.half_width, truth, spread)
        for name, (mean, sd, reach, truth, spread) in answers.items():
            row = [
                np.abs(mean - truth) <= reach * sd,
                ((mean - truth) / spread) ** 2,
                (sd / spread) ** 2,
            ]
            rows.setdefault(name, []).append([np.mean(part) for part in row])
    return {name: Score.of(found) for name, found in rows.items()}
