"""Calibrating a study."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.stages import Stage, run_stages, stage_weights
from kalmanac.inference.streams import Stream, generator
from kalmanac.inference.taper import Kernel, Taper
from kalmanac.inference.taper_range import RangeScores, score_ranges
from kalmanac.problems import KalmanacError, counted, listing
from kalmanac.study import sampling
from kalmanac.study.memo import per_study
from kalmanac.study.model import Observations, Output, Study
from kalmanac.study.rerun import study_model
from kalmanac.study.sampling import Truth
from kalmanac.study.spec import CalibrationSettings, DesignSettings
from kalmanac.study.tapering import positions_beside, why_no_taper


@dataclass(frozen=True, eq=False)
class Calibration:
    """A study's posterior. `truth` is set when the observations are synthetic.

    `member_ids` names the run that each row of `members` began as.
    """

    study: Study
    settings: CalibrationSettings
    observations: Observations
    truth: Truth | None
    taper_range: float | None
    warnings: tuple[str, ...]
    member_ids: tuple[str, ...]
    _stages: list[Stage]

    @property
    def runs(self) -> Ensemble:
        """The runs that the calibration started from."""
        return self._stages[0].update.prior

    @property
    def prior(self) -> Gaussian:
        return Gaussian(self.runs.parameter_mean, self.runs.parameter_covariance)

    @property
    def gaussian(self) -> Gaussian:
        """The Gaussian representation of the parameters' posterior."""
        return self._stages[-1].update.gaussian

    @property
    def members(self) -> Floats:
        """The ensemble representation: the moved parameters (m, d)."""
        return self._stages[-1].update.parameters

    @cached_property
    def ensemble(self) -> Gaussian:
        """The moments of `members`."""
        return Gaussian.fit(self.members)

    @cached_property
    def gaussian_draws(self) -> Floats:
        """As many draws from the Gaussian representation as there are members."""
        draws = generator(self.settings.seed, Stream.DISPLAY)
        return self.gaussian.colour(draws.standard_normal(self.members.shape))

    @property
    def output_moments(self) -> tuple[Floats, Floats]:
        """The posterior mean and sd (p,) of every output, after its transform."""
        return self._stages[-1].update.output_moments

    @cached_property
    def fitted(self) -> tuple[Floats, Floats]:
        """The posterior mean and sd (n,) of what was observed."""
        return self._stages[-1].update.observed_moments

    @cached_property
    def predictions(self) -> dict[str, tuple[float, float]]:
        """The posterior mean and sd of each named output, in raw units."""
        found: dict[str, tuple[float, float]] = {}
        for output in self.study.outputs:
            if output.names:
                moments = (moment[output.columns] for moment in self.output_moments)
                mean, sd = output.transform.raw_moments(*moments)
                found |= zip(
                    output.names, zip(mean.tolist(), sd.tolist(), strict=True), strict=True
                )
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `kalmanac calibrate --json` prints."""
        return {
            "parameters": [parameter.name for parameter in self.study.parameters],
            "runs_used": len(self.runs),
            "warnings": list(self.warnings),
            "gaussian": _moments(self.gaussian),
            "ensemble": _moments(self.ensemble),
            "predictions": {
                name: {"mean": mean, "sd": sd} for name, (mean, sd) in self.predictions.items()
            },
            "taper_range": self.taper_range,
        }


def calibrate(
    study: Study,
    *,
    design: DesignSettings | None = None,
    progress: Progress = ignore_progress,
    **keys: Any,
) -> Calibration:
    """A study's posterior. Keywords override the keys of its [calibration] section.

    Without observations, or with `truth_run`, one run stands in for the real world and is
    measured as `design` says, by default the study's own [design].
    """
    settings, design = study.spec.calibration.changed(**keys), design or study.spec.design
    warnings = list(study.warnings)
    ensemble, run_ids, truth = study.ensemble, study.run_ids, None
    if study.observations is not None and settings.truth_run is None:
        data = sampling.real_observations(study, settings, design)
    elif not study.maps:
        raise KalmanacError(
            "There is nothing to calibrate on. Add [[observations]] with a file of name,value,sd"
            + (', and remove "truth_run", which needs a map.' if study.observations else ".")
        )
    else:
        truth = sampling.choose_truth(study, settings.truth_run)
        data = sampling.synthetic_observations(study, truth, settings, design)
        warnings.append(f"The observations are synthetic: run {truth.run_id} plus random error.")
        if study.held_out is None:
            ensemble = _without_run(study, truth.run_id)
            run_ids = tuple(run for run in run_ids if run != truth.run_id)

    taper = _taper(study, data, settings, warnings)
    weights = stage_weights(settings.stages, settings.split)
    stages = run_stages(
        ensemble,
        data.values,
        data.error,
        model=study_model(study, len(weights) - 1, settings.seed, progress),
        stages=weights.tolist(),
        operator=data.operator,
        taper=taper,
        method=settings.update,
        model_noise=_model_noise(study, data) if len(weights) > 1 else None,
        seed=settings.seed,
    )
    if failed := np.delete(run_ids, stages[-1].runs).tolist():
        warnings.append(
            f"Left out {counted(len(failed), 'run')} that failed between stages: {listing(failed)}."
        )
    warnings += _beyond_the_runs(study, ensemble, stages[-1].update.gaussian)
    taper_range = taper.range if taper else None
    survivors = tuple(run_ids[run] for run in stages[-1].runs)
    return Calibration(
        study, settings, data, truth, taper_range, tuple(warnings), survivors, stages
    )


def observed_outputs(study: Study, data: Observations) -> list[Output]:
    return [study.outputs[index] for index in np.unique(data.output)]


def _taper(
    study: Study, data: Observations, settings: CalibrationSettings, warnings: list[str]
) -> Taper | None:
    if settings.taper == "none":
        return None
    outputs = observed_outputs(study, data)
    if reason := why_no_taper(study, outputs):
        warnings.append(f"No taper is used. {reason}")
        return None
    taper_range: float | None
    if settings.taper == "auto":
        variances = tuple(
            (output, float(np.median(data.error.variance[data.output == index])))
            for index, output in zip(np.unique(data.output), outputs, strict=True)
        )
        taper_range = _range_scores(study, variances, settings.taper_kernel).best
    else:
        taper_range = settings.taper
    if taper_range is None:
        return None
    positions = positions_beside(study, outputs[0])
    return Taper(positions, taper_range, settings.taper_kernel, settings.taper_form)


@per_study(32)
def _range_scores(
    study: Study, variances: tuple[tuple[Output, float], ...], kernel: Kernel
) -> RangeScores:
    """Scored on the observed outputs, each with its observations' typical error variance."""
    positions = positions_beside(study, variances[0][0])
    variance = np.full(len(positions), np.nan)
    for output, typical in variances:
        variance[output.columns] = typical
    positions[np.isnan(variance)] = np.nan
    return score_ranges(study.ensemble, positions, variance, kernel=kernel)


def _model_noise(study: Study, data: Observations) -> Floats | None:
    """H N Hᵀ, from the runs that differ only by the model's own noise."""
    if study.pilot is None:
        return None
    return np.atleast_2d(np.cov(data.operator(study.pilot), rowvar=False))


@per_study(2)
def _without_run(study: Study, run_id: str) -> Ensemble:
    return study.ensemble.take(np.array(study.run_ids) != run_id)


def _beyond_the_runs(study: Study, runs: Ensemble, posterior: Gaussian) -> list[str]:
    low, high = runs.parameters.min(axis=0), runs.parameters.max(axis=0)
    outside = np.flatnonzero((posterior.mean < low) | (posterior.mean > high))
    if not len(outside):
        return []
    names = listing([study.parameters[index].name for index in outside])
    return [
        f"The posterior mean of {names} lies outside the range that the runs cover, so it is an "
        "extrapolation. Check the observations' errors, or add runs there."
    ]


def _moments(gaussian: Gaussian) -> dict[str, Any]:
    return {"mean": gaussian.mean.tolist(), "covariance": gaussian.covariance.tolist()}
