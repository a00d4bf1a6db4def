"""From a study and its settings to exactly what the filter is given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kalmanac.arrays import Progress
from kalmanac.calibration import choose_observations
from kalmanac.calibration.choose_observations import Truth
from kalmanac.calibration.eof_projection import project
from kalmanac.calibration.planned_sites import departures
from kalmanac.calibration.sheet_sites import sheet_designs
from kalmanac.inference.bounds import ParameterSpace
from kalmanac.inference.discrepancy import PRIOR_DECIDES_BELOW, estimate_discrepancy
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.folds import distinct_runs
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.taper import Taper
from kalmanac.inference.update import Update, linearise
from kalmanac.messages import in_words
from kalmanac.study.cache import per_study
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.free_values import free_runs
from kalmanac.study.parameter_free import has_too_many_parameters, without_parameters
from kalmanac.study.settings import CalibrationSettings, DesignSettings
from kalmanac.study.taper_choice import choose_taper, why_no_taper


@dataclass(frozen=True, eq=False)
class FilterInputs:
    """Exactly what the filter is given.

    Attributes:
        space: Converts parameters between the user's units and the filter's free values.
        runs: The ensemble, with its parameters in the user's units.
        free: The same ensemble, with its parameters as free values.
        run_ids: The id of each run.
        truth: The run that stands in for the real world, if the observations are synthetic.
        measured: The observations that the settings chose.
        data: The same observations, after any projection on EOFs.
        error: Σy, which is the stated error of `data` plus any discrepancy.
        discrepancy: The variance added to each group, as a multiple of its mean stated variance.
        taper: The taper, if one is used.
        no_taper: Why these observations cannot be tapered, or None if they can.
        notes: What was left out or assumed.
        localising: A taper for the validated forecasts and maps alone. It is set, in place of
            `taper`, when the runs are too few to regress the outputs on the parameters.
    """

    space: ParameterSpace
    runs: Ensemble
    free: Ensemble
    run_ids: tuple[str, ...]
    truth: Truth | None
    measured: Observations
    data: Observations
    error: ErrorCovariance
    discrepancy: dict[str, float]
    taper: Taper | None
    no_taper: str | None
    notes: tuple[str, ...]
    localising: Taper | None = None

    @cached_property
    def distinct_runs(self) -> int:
        """The number of runs, counting replicates at the same parameters as one."""
        return distinct_runs(self.runs.parameters)

    def update(self, ensemble: Ensemble) -> Update:
        """Update `ensemble`, whose parameters are free values, by these data in one stage."""
        return Update(
            ensemble, self.data.values, self.error, operator=self.data.operator, taper=self.taper
        )

    def with_discrepancy(self, data: Observations) -> ErrorCovariance:
        """The error of other `data` in the same groups, plus the discrepancy found here."""
        if not self.discrepancy:
            return data.error
        added = dict(
            zip(self.data.groups, self.error.variance - self.data.error.variance, strict=True)
        )
        return data.error.plus(np.array([added[group] for group in data.groups]))


def filter_inputs(
    study: Study,
    settings: CalibrationSettings,
    design: DesignSettings,
    progress: Progress,
    *,
    rough: bool = False,
) -> FilterInputs:
    """Choose the observations, project them, and settle the taper and the discrepancy.

    The arguments are those of `compute_posterior`.
    """
    notes = list(study.warnings)
    runs, run_ids, truth = study.ensemble, study.run_ids, None
    if study.observations is None or settings.truth_run is not None:
        truth = choose_observations.choose_truth(study, settings.truth_run)
        notes.append(f"The observations are synthetic: run {truth.run_id} plus random error.")
        if study.held_out is None:
            runs = _without_run(study, truth.run_id)
            run_ids = tuple(run for run in run_ids if run != truth.run_id)
    plan = choose_observations.followed_plan(study, settings, design)
    data = measured = choose_observations.measure(study, truth, settings, design, plan)
    if settings.eofs:
        data, variability = project(study, runs, measured, settings.eofs, notes)
        data = replace(data, error=data.error.plus(variability)) if variability.any() else data

    # Without their parameters, replicates could not be left out together.
    localises = has_too_many_parameters(study) and distinct_runs(runs.parameters) == len(runs)
    tapered = without_parameters(study) if localises else study
    no_taper = why_no_taper(tapered, observed_outputs(study, data))
    if data is not measured:
        no_taper = "A taper needs distances, and EOF weights have no position."
    variances = _typical_variances(study, data)
    if plan and truth and settings.error_scale == 1:
        # An estimated range is then the plan's own, which was judged by the whole map's errors.
        variances = {plan.output: plan.campaign.typical_variance}
    taper = choose_taper(tapered, settings, variances, no_taper, notes)
    if plan or measured.is_planned.any():
        notes += [note for note in plan.notes if note not in notes] if plan else []
        behind_sheets = sheet_designs(measured, design)
        notes += departures(plan, behind_sheets, settings, taper, no_taper, data is not measured)
    taper, localising = (None, taper) if localises else (taper, None)
    if localising:
        notes.append(
            "The taper localises the validated forecasts and maps alone. The parameters do without "
            f"it, as they need at least {len(study.parameters) + 3} runs."
        )
    space = study.space(ignore_bounds=settings.ignore_bounds)
    free = free_runs(study, runs, settings.ignore_bounds)
    error, discrepancy = data.error, dict[str, float]()
    if settings.discrepancy != "none":
        error, discrepancy = _with_discrepancy(free, data, taper, settings, notes, progress, rough)
    return FilterInputs(
        space,
        runs,
        free,
        run_ids,
        truth,
        measured,
        data,
        error,
        discrepancy,
        taper,
        no_taper,
        tuple(dict.fromkeys(notes)),
        localising,
    )


def observed_outputs(study: Study, data: Observations) -> list[Output]:
    """The study's outputs of which `data` has at least one observation."""
    return [study.outputs[index] for index in np.unique(data.output)]


def _with_discrepancy(
    ensemble: Ensemble,
    data: Observations,
    taper: Taper | None,
    settings: CalibrationSettings,
    notes: list[str],
    progress: Progress,
    rough: bool,
) -> tuple[ErrorCovariance, dict[str, float]]:
    assert settings.discrepancy != "none"
    names, groups = data.group_index
    sizes = np.bincount(groups)
    unit = np.bincount(groups, data.error.variance) / sizes
    mean, root, noise, _ = linearise(ensemble, data.operator, data.error, taper)
    added = estimate_discrepancy(
        root,
        data.values - mean,
        noise,
        groups,
        unit,
        estimator=settings.discrepancy,
        rough=rough,
        progress=progress,
    )
    if small := [
        name for name, size in zip(names, sizes, strict=True) if size < PRIOR_DECIDES_BELOW
    ]:
        notes.append(
            f"The discrepancy of {in_words(small)} rests on fewer than {PRIOR_DECIDES_BELOW} "
            "observations, so it is mostly an assumption. Merge groups, or state larger errors."
        )
    return data.error.plus((added * unit)[groups]), dict(zip(names, added.tolist(), strict=True))


def _typical_variances(study: Study, data: Observations) -> dict[Output, float]:
    return {
        study.outputs[index]: float(np.median(data.error.variance[data.output == index]))
        for index in np.unique(data.output)
    }


@per_study(2)
def _without_run(study: Study, run_id: str) -> Ensemble:
    return study.ensemble.take(np.array(study.run_ids) != run_id)
