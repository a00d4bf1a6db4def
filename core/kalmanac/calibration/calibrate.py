"""Calibrating a study: from its runs and observations to a posterior."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from kalmanac.arrays import Floats, Indices, Progress, ignore_progress, share_of
from kalmanac.calibration.check import Check, has_runs_to_spare
from kalmanac.calibration.cost_of_bounds import cost_of_bounds, cost_of_bounds_in_stages
from kalmanac.calibration.diagnostics import run_checks
from kalmanac.calibration.disagreement import disagreement
from kalmanac.calibration.emulator import emulated_runs, emulator_of, with_emulator_error
from kalmanac.calibration.inputs import FilterInputs, filter_inputs
from kalmanac.calibration.planned_sites import UNLIKE_THE_PROMISE
from kalmanac.calibration.refitting import sheets_to_choose_again
from kalmanac.calibration.rerun_model import Reruns
from kalmanac.calibration.second_opinions import Comparison, compare
from kalmanac.calibration.unused_keys import unused_calibration_keys
from kalmanac.calibration.validated import FEWEST_RUNS, Validated, validate_posterior
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import HALF_WIDTH, Gaussian
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.inference.stages import Model, Stage, affordable_weight, run_stages, stage_weights
from kalmanac.inference.validation.cross_validation import MOST_TAPERED
from kalmanac.inference.validation.curved import Emulation
from kalmanac.messages import KalmanacError, counted, listing
from kalmanac.running.request import Runner
from kalmanac.running.runners import Function, run_callable
from kalmanac.study.data import Observations, Study
from kalmanac.study.html_text import notebook_summary
from kalmanac.study.number_text import estimate, interval_text
from kalmanac.study.settings import CalibrationSettings, DesignSettings


@dataclass(frozen=True, eq=False)
class Calibration:
    """A study's posterior, in the user's units unless it is said otherwise.

    There are m runs, d parameters, p output values and n observations.

    Attributes:
        study: The study that was calibrated.
        settings: The [calibration] keys that were used.
        setup: Exactly what the filter was given: runs, observations, errors and taper.
        notes: What was left out or assumed, and which settings had no effect.
        is_emulated: Whether an emulator stood in for the model between stages.
        checks: Tests of whether the answer can be trusted.
        comparison: The second opinion that the key `compare` asks for, if any.
        validated: The posterior to quote, whose errors are measured on runs left out. It is None
            if the runs are too few. `gaussian`, `members` and `intervals` are the paper's, and are
            too narrow when runs are few and observations many.
    """

    study: Study
    settings: CalibrationSettings
    setup: FilterInputs
    notes: tuple[str, ...]
    is_emulated: bool
    checks: tuple[Check, ...] = ()
    comparison: Comparison | None = None
    validated: Validated | None = field(kw_only=True, default=None)
    _stages: tuple[Stage, ...] = field(kw_only=True)
    _design: DesignSettings = field(kw_only=True)
    _emulation: Emulation | None = field(kw_only=True, default=None)
    _emulator_variance: Floats | float = field(kw_only=True, default=0.0)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `notes`, any doubt about the validation or comparison, and each failed check."""
        doubts = (self.why_not_validated, self.comparison.warning if self.comparison else None)
        failed = (check.warning for check in self.checks if not check.passed)
        return (*self.notes, *filter(None, doubts), *failed)

    @property
    def runs(self) -> Ensemble:
        """The runs that the calibration started from."""
        return self.setup.runs

    @property
    def stage_runs(self) -> tuple[int, ...]:
        """How many runs each stage had. The posterior rests on the last stage's."""
        return tuple(len(stage.runs) for stage in self._stages)

    @property
    def stage_weights(self) -> tuple[float, ...]:
        """Each stage's share of the data's weight. The shares sum to 1."""
        return tuple(stage.weight for stage in self._stages)

    @property
    def _last(self) -> Stage:
        return self._stages[-1]

    @property
    def observations(self) -> Observations:
        """The observations as the filter saw them: as EOF weights, if they were projected."""
        return self.setup.data

    @property
    def true_parameters(self) -> Floats | None:
        """The true values (d,) behind synthetic observations, or None where they are unknown."""
        if not self.study.parameters:
            return None
        if self.setup.truth:
            return self.setup.truth.parameters
        known = self.study.spec.parameters.truth
        names = [parameter.name for parameter in self.study.parameters]
        return np.array([known[name] for name in names]) if known.keys() >= {*names} else None

    @property
    def taper_range(self) -> float | None:
        """The taper's range in the outputs' units of distance, or None without a taper."""
        taper = self.setup.taper or self.setup.localising
        return taper.range if taper else None

    @property
    def prior(self) -> Gaussian:
        """The mean (d,) and covariance (d, d) of the runs' parameters."""
        return Gaussian(self.runs.parameter_mean, self.runs.parameter_covariance)

    @property
    def free(self) -> Gaussian:
        """The Gaussian representation in free values, the scale on which the filter works.

        A parameter's free value is its logarithm if it is log-scaled, and the probit of its place
        between its bounds if it has any. Only on this scale is the posterior exactly Gaussian.
        """
        return self._last.update.gaussian

    @cached_property
    def gaussian(self) -> Gaussian:
        """The Gaussian representation's mean and covariance (Higdon et al., equations 4 to 6)."""
        return self.setup.space.moments(self.free)

    @property
    def intervals(self) -> Floats:
        """The Gaussian representation's central 90% intervals (d, 2), which respect bounds."""
        return self.setup.space.from_free(
            self.free.mean + HALF_WIDTH * self.free.sd * [[-1], [1]]
        ).T

    def outlines(self, pairs: Indices, points: int = 80) -> Floats:
        """The Gaussian representation's 90% regions for `pairs` (k, 2) of parameter indices.

        Each is a closed outline (k, `points`, 2): an ellipse, bent by any bounds or logarithms.
        """
        return self.setup.space.bend(self.free.ellipses(pairs, points=points), pairs)

    def holds(self, parameters: Floats) -> bool:
        """Whether the `parameters` (d,) lie in the Gaussian representation's joint 90% region."""
        return bool(self.free.holds(self.setup.space.beside(self.runs.parameters, parameters)))

    @cached_property
    def members(self) -> Floats:
        """The ensemble representation (m, d): each run's updated parameters (equation 8)."""
        return self.setup.space.from_free(self._last.update.parameters)

    @property
    def member_ids(self) -> tuple[str, ...]:
        """The id of the run from which each row of `members` came."""
        return tuple(self.setup.run_ids[run] for run in self._last.runs)

    @cached_property
    def ensemble(self) -> Gaussian:
        """The sample mean and covariance of `members`."""
        return Gaussian.fit(self.members)

    @cached_property
    def gaussian_draws(self) -> Floats:
        """Random draws (m, d) from the Gaussian representation, as many as there are members."""
        normal = generator(self.settings.seed, Stream.DISPLAY).standard_normal(self.members.shape)
        return self.setup.space.from_free(self.free.colour(normal))

    @cached_property
    def output_moments(self) -> tuple[Floats, Floats]:
        """The posterior mean (p,) and sd (p,) of every output value, after its transform."""
        mean, sd = self._last.update.output_moments
        if (taper := self.setup.taper) and not self.study.parameters:
            # With no parameters between them, a taper cuts unplaced outputs off from the data.
            plain = replace(self.setup, taper=None).update(self.setup.free).output_moments
            mean, sd = np.where(np.isnan(taper.positions).any(axis=1), plain, (mean, sd))
        return mean, np.sqrt(sd**2 + self._emulator_variance)

    @property
    def fitted(self) -> tuple[Floats, Floats]:
        """The posterior mean (n,) and sd (n,) of the model's counterpart of each observation."""
        return self._last.update.observed_moments

    @property
    def misfits(self) -> list[tuple[Floats, Floats]]:
        """Model minus data, over each observation's stated sd, before and after the update.

        Each of the two entries is a mean (n,) and an sd (n,).
        """
        data = self.observations
        predicted, sd = data.operator(self.runs.outputs), data.error.sd
        before = predicted.mean(axis=0), predicted.std(axis=0, ddof=1)
        return [((mean - data.values) / sd, spread / sd) for mean, spread in (before, self.fitted)]

    @cached_property
    def predictions(self) -> dict[str, tuple[float, float]]:
        """The posterior mean and sd of each output value that has a name, in its raw units."""
        found: dict[str, tuple[float, float]] = {}
        for output in self.study.outputs:
            if output.names:
                moments = (moment[output.columns] for moment in self.output_moments)
                mean, sd = output.transform.raw_moments(*moments)
                pairs = zip(mean.tolist(), sd.tolist(), strict=True)
                found |= zip(output.names, pairs, strict=True)
        return found

    def with_validation(self, progress: Progress = ignore_progress) -> "Calibration":
        """A copy with `validated`, if the runs are enough. `progress` is told the fraction done."""
        if self.validated or self.why_not_validated:
            return self
        found, notes = self._cross_validate(progress), self.notes
        if found._drops_taper:
            notes += (
                "The validated posterior does without the taper, which cannot be refitted for over "
                f"{MOST_TAPERED:,} observations, or without a run that alone moves a parameter.",
            )
        if sheets := sheets_to_choose_again(self.study, self.settings, self._design, self.setup):
            notes += (
                *(sheet.note for sheet in sheets if sheet.note),
                UNLIKE_THE_PROMISE,
            )
        if len(self._stages) == 1:
            notes += tuple(cost_of_bounds(self.study, self.setup, self.free, found))
        else:
            notes += tuple(cost_of_bounds_in_stages(self.study, self.setup, found))
        notes += tuple(disagreement(self.study, self.free, found, self.settings.compare != "none"))
        return replace(self, validated=found, notes=notes)

    @property
    def why_not_validated(self) -> str | None:
        """Why there can be no `validated` posterior, or None if there can."""
        if (count := self.setup.distinct_runs) >= FEWEST_RUNS:
            return None
        runs = "runs" if count == len(self.runs) else "distinct runs"
        return (
            f"With {count} {runs} the posterior cannot be validated, and its intervals may "
            f"be far too narrow. Give at least {FEWEST_RUNS}."
        )

    def checked(self, progress: Progress = ignore_progress) -> "Calibration":
        """A copy with `validated`, `checks` and `comparison`. `progress` is told the share done."""
        share = 1 if self.settings.compare == "none" else 0.2
        result = self.with_validation(share_of(progress, 0, share))
        trials = result.validated
        if trials is None and has_runs_to_spare(self.setup):
            # These runs are too few for an answer, but can still show that the filter's is wrong.
            trials = self._cross_validate(ignore_progress)
        later = () if self.is_emulated else self._stages[1:]
        checks = run_checks(
            self.study, self.settings, self.setup, self.free, self.members, trials, later
        )
        comparison = compare(self.study, self.setup, self.settings, share_of(progress, share, 1))
        return replace(result, checks=checks, comparison=comparison)

    def _cross_validate(self, progress: Progress) -> Validated:
        return validate_posterior(
            self.study, self.settings, self._design, self.setup, self._emulation, progress
        )

    def _repr_html_(self) -> str:
        names, quoted = [one.name for one in self.study.parameters], self.validated or self
        moments = self.validated or self.gaussian
        found = dict(zip(names, zip(moments.mean, moments.sd, strict=True), strict=True))
        ends = dict(zip(names, quoted.intervals, strict=True))
        ends |= self.validated.prediction_intervals if self.validated and not names else {}
        logs = {one.name for one in self.study.parameters if one.log}
        logs |= {name for one in self.study.outputs if one.transform.log10 for name in one.names}
        rows = [
            [
                name,
                estimate(mean, sd),
                interval_text(ends[name][0], ends[name][1], name in logs) if name in ends else "",
            ]
            for name, (mean, sd) in (found or quoted.predictions).items()
        ]
        title = "Validated posterior" if self.validated else "Posterior, not validated"
        headings = ["Parameter" if names else "Output", "Mean ± sd", "90% interval"]
        return notebook_summary(title, headings, rows, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data: what `kalmanac calibrate --json` prints."""
        other = self.comparison
        return {
            "parameters": [parameter.name for parameter in self.study.parameters],
            "runs_used": self.stage_runs[-1],
            "stage_runs": list(self.stage_runs),
            "stage_weights": list(self.stage_weights),
            "warnings": list(self.warnings),
            "gaussian": _moments(self.gaussian),
            "ensemble": _moments(self.ensemble),
            "intervals": self.intervals.tolist(),
            "predictions": {
                name: {"mean": mean, "sd": sd} for name, (mean, sd) in self.predictions.items()
            },
            "validated": self.validated and self.validated.to_dict(),
            "why_not_validated": self.why_not_validated,
            "taper_range": self.taper_range,
            "discrepancy": self.setup.discrepancy,
            "checks": {
                check.key: {"passed": check.passed, "finding": check.finding}
                for check in self.checks
            },
            "comparison": other
            and {
                "method": other.method,
                "finding": other.finding,
                "intervals": other.intervals.tolist(),
            }
            | _moments(other.moments),
        }


def calibrate(
    study: Study,
    *,
    model: Function | None = None,
    progress: Progress = ignore_progress,
    **keys: Any,
) -> Calibration:
    """Estimate a study's parameters from its observations, and check the answer.

    Without observations, or with the key `truth_run`, one run stands in for the real world and is
    measured as the study's [design] says.

    Args:
        study: The runs and observations, from `load_study` or `study_from_arrays`.
        model: Runs the model between stages, in place of the study's [model]. It is given a dict of
            one run's parameters by name, and returns what a `function` there would. It is called
            in this process, one run at a time, and a run that raises an error is left out.
        progress: Is called with the fraction of the work that is done, and may raise to cancel.
        **keys: Any keys of [calibration], such as `stages=2`. They override the study file's.

    Returns:
        The posterior of the parameters and outputs, with its checks. Quote its `validated` part.

    Raises:
        KalmanacError: If a key is bad, or the study cannot give a sound answer.
    """
    settings = study.spec.calibration.changed(**keys)
    if model is not None and not callable(model):
        raise KalmanacError(f"model must be a function of one run's parameters, not {model!r}.")
    if settings.rerun == "hand" and settings.stages != 1:
        raise KalmanacError('With rerun = "hand" you run the model, so use "kalmanac stage".')
    share, runner = 0.3 if settings.stages == 1 else 0.9, model and partial(run_callable, model)
    result = compute_posterior(
        study, settings, study.spec.design, share_of(progress, 0, share), runner
    )
    if model and (settings.stages == 1 or result.is_emulated):
        why = 'rerun = "model"' if result.is_emulated else 'stages to 2 or more, or to "auto"'
        result = replace(result, notes=(*result.notes, f"The model was not run. Set {why}."))
    return result.checked(share_of(progress, share, 1))


def compute_posterior(
    study: Study,
    settings: CalibrationSettings,
    design: DesignSettings,
    progress: Progress,
    runner: Runner | None = None,
    *,
    rough: bool = False,
) -> Calibration:
    """The posterior without validation or checks, which is quick enough to follow a slider.

    Args:
        design: Says how a map is measured, where the observations are samples of one.
        runner: Replaces the study's model between stages.
        rough: Whether to save time by estimating discrepancies from a few Gibbs sweeps only.
    """
    for key, plain in (("stages", 1), ("compare", "none")):
        if not study.parameters and getattr(settings, key) != plain:
            raise KalmanacError(f'"{key}" needs parameters, and this study has none. Remove it.')
    setup = filter_inputs(study, settings, design, share_of(progress, 0, 0.05), rough=rough)
    runs_model = settings.rerun != "emulator" and bool(runner or study.spec.model)
    notes = [*setup.notes, *unused_calibration_keys(study, settings, setup, runs_model)]
    ensemble, error, space = setup.free, setup.error, setup.space
    model: Model | None = None
    model_noise, emulator_variance = None, np.zeros(1)
    weights = _weights(settings, setup)
    most = settings.max_stages if weights == "auto" else len(weights)
    is_emulated = most > 1 and not runs_model
    if is_emulated:
        emulator = emulator_of(study, setup.runs, progress=progress)

        def model(free: Floats) -> Floats:
            progress(1)
            return emulator(space.scaled_from_free(free))

        # It stands in from the first stage, or the runs' own noise would count twice.
        ensemble = emulated_runs(study, emulator, ensemble, settings.ignore_bounds)
        error, emulator_variance = with_emulator_error(setup, emulator), emulator.error_variance
        notes.append(
            "An emulator stood in for the model between stages; its error is added to the data's."
        )
    elif most > 1:
        model = Reruns(study, settings, setup, runner, most - 1, progress, notes)
        if study.pilot is not None:
            model_noise = np.atleast_2d(np.cov(setup.data.operator(study.pilot), rowvar=False))
    stages = run_stages(
        ensemble,
        setup.data.values,
        error,
        model=model,
        stages=weights,
        max_stages=most,
        operator=setup.data.operator,
        taper=setup.taper,
        method=settings.update,
        model_noise=model_noise,
        seed=settings.seed,
    )
    *earlier, last = stages
    if settings.stages == "auto" and len(stages) == settings.max_stages:
        notes.append(
            f"The stages reached max_stages = {len(stages)}, and so may have taken more weight "
            "than their misfits allow. If the model is far from linear, raise it."
        )
    if failed := np.delete(setup.run_ids, last.runs).tolist():
        notes.append(
            f"Left out {counted(len(failed), 'run')} that failed between stages: {listing(failed)}."
        )
    emulation = None
    if earlier:
        later = (
            [] if is_emulated else [(one.update.prior, one.runs) for one in (*earlier[1:], last)]
        )
        emulation = Emulation(space.scaled_from_free, later)
    return Calibration(
        study,
        settings,
        setup,
        tuple(dict.fromkeys(notes)),
        is_emulated,
        _stages=tuple(stages),
        _design=design,
        _emulation=emulation,
        _emulator_variance=emulator_variance,
    )


def stages_in_words(result: Calibration) -> str:
    """A sentence that gives each stage's runs and weight."""
    runs = listing([f"{count:,}" for count in result.stage_runs], 12)
    weights = listing([f"{weight:.2g}" for weight in result.stage_weights], 12)
    kind = "Emulated runs" if result.is_emulated else "Runs"
    return f"{counted(len(result.stage_runs), 'stage')}. {kind}: {runs}. Weights: {weights}."


def _weights(settings: CalibrationSettings, setup: FilterInputs) -> list[float] | Literal["auto"]:
    if settings.stages != "auto":
        return stage_weights(settings.stages, settings.split).tolist()
    # If one stage will do, no emulator need be fitted.
    predicted = setup.data.operator(setup.free.outputs)
    return [1.0] if affordable_weight(predicted, setup.data.values, setup.error) >= 1 else "auto"


def _moments(gaussian: Gaussian) -> dict[str, Any]:
    return {"mean": gaussian.mean.tolist(), "covariance": gaussian.covariance.tolist()}
