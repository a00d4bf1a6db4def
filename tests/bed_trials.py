"""Ensembles that differ by a random bed, whose exact covariance is known."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from kalmanac import calibrate, load_study, plan_sites

SIDE = np.arange(30.0)
CELLS = np.stack(np.meshgrid(SIDE, SIDE), axis=-1).reshape(-1, 2)
BED = np.exp(-((cdist(CELLS, CELLS) / 4) ** 2) / 2) + 0.01 * np.eye(900)
# The forecast is a weighted mean of the bed round an outlet, and has a variance of one.
OUTLET = np.exp(-((CELLS - [9, 18]) ** 2).sum(axis=1) / 2 / 7**2)
OUTLET /= np.sqrt(OUTLET @ BED @ OUTLET)
_ROOT = np.linalg.cholesky(BED)


def beds(count, seed):
    return np.random.default_rng(seed).standard_normal((count, 900)) @ _ROOT.T


def write_bed_study(folder, runs, *, parameters=None, keys="", observed=None):
    """`runs` (m, 900) and their forecast "loss". `observed` is cells, their values and an sd."""
    maps = (("run", "y", "x"), runs.reshape(-1, 30, 30), {"units": "m"})
    xr.Dataset({"bed": maps}, {"x": SIDE, "y": SIDE}).to_netcdf(folder / "beds.nc")
    pd.DataFrame({"loss": runs @ OUTLET, "mean": runs.mean(axis=1)}).to_csv(
        folder / "loss.csv", index=False
    )
    text = 'format = 1\n[[outputs]]\nfile = "beds.nc"\nvariable = "bed"\n'
    text += '[[outputs]]\nfile = "loss.csv"\n'
    if parameters is not None:
        pd.DataFrame(parameters).add_prefix("p").to_csv(folder / "runs.csv", index=False)
        text += '[parameters]\nfile = "runs.csv"\n'
    if observed is not None:
        cells, values, sd = observed
        table = {"x": CELLS[cells, 0], "y": CELLS[cells, 1], "value": values, "sd": sd}
        pd.DataFrame(table).to_csv(folder / "seen.csv", index=False)
        text += '[[observations]]\nfile = "seen.csv"\noutput = "bed"\n'
    (folder / "study.toml").write_text(text + keys)
    return load_study(folder / "study.toml")


def least_error(cells, sd):
    """The forecast's sd after measuring these cells, for one who knows the true covariance."""
    link = BED[cells] @ OUTLET
    return np.sqrt(
        1 - link @ np.linalg.solve(BED[np.ix_(cells, cells)] + sd**2 * np.eye(len(cells)), link)
    )


def forecast_errors(plan, outputs, forecast, seed=0):
    """The errors of the plan's own estimate of its first forecast, on other runs' `outputs`."""
    problem = plan.problem
    noise = np.random.default_rng(seed).standard_normal((len(outputs), len(plan.cells)))
    measured = outputs[:, plan.cells] + problem.sd[plan.cells] * noise
    scores = (measured - problem.ensemble.output_mean[plan.cells]) @ problem.estimator(plan.cells).T
    own = problem.goal.values[:, 0]
    slopes = problem.ensemble.regression.basis.T @ (own - own.mean()) / np.sqrt(len(own) - 1)
    return own.mean() + scores @ slopes - forecast


def forecast_trial(folder, seed, parameters=None):
    """Five sites from 100 runs: the plan, and its error and coverage on 2,000 fresh beds."""
    study = write_bed_study(folder, beds(100, seed), parameters=parameters)
    plan = plan_sites(study, sd=0.1, goal="forecast", forecast="loss")
    fresh = beds(2000, 1000 + seed)
    errors = forecast_errors(plan, fresh, fresh @ OUTLET)
    return plan, rms(errors), (np.abs(errors) < plan.outlook.half_widths["Validated"][0]).mean()


def field_trial(folder, seed, *, by_cell=False, keys=""):
    """A bed from 40 runs and 150 observations: the calibration, its error and its coverage.

    `by_cell` gives each cell's bed as a parameter too.
    """
    rng, runs, (truth,) = np.random.default_rng([seed, 1]), beds(40, seed), beds(1, 1000 + seed)
    cells = rng.choice(900, 150, replace=False)
    observed = cells, truth[cells] + 0.2 * rng.standard_normal(150), 0.2
    parameters = runs if by_cell else None
    study = write_bed_study(folder, runs, parameters=parameters, keys=keys, observed=observed)
    result = calibrate(study)
    mean, sd = result.validated.output("bed")
    is_held = np.abs(mean - truth) < result.validated.half_width * sd
    return result, rms(mean - truth), is_held.mean()


def rms(errors):
    return np.sqrt(np.mean(errors**2))
