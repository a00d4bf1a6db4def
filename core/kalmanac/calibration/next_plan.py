"""Planning after a calibration: the planner is handed the observations as the filter sees them."""

import weakref
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Indices, Progress, ignore_progress, share_of
from kalmanac.calibration.fit_checks import (
    far_estimates,
    large_discrepancies,
    lies_beyond,
    misfit_ratio,
    odd_readings,
)
from kalmanac.calibration.inputs import FilterInputs, filter_inputs
from kalmanac.calibration.planned_sites import NO_FAULT, runs_alone
from kalmanac.calibration.refitting import least_hopeful, observing_with, ways_of_observing
from kalmanac.calibration.selection import SELECTION_KEYS
from kalmanac.calibration.sheet_sites import sheets_in
from kalmanac.design.background import Background
from kalmanac.inference.validation.estimator import Observing
from kalmanac.messages import counted, in_digits
from kalmanac.planning.knowledge import Knowledge
from kalmanac.planning.make_plan import search_sites
from kalmanac.planning.plan import Plan
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.number_text import short
from kalmanac.study.parameter_free import as_planned
from kalmanac.study.settings import CalibrationSettings, DesignSettings

PLAN_DEPENDS_ON = SELECTION_KEYS | {
    "discrepancy",
    "ignore_bounds",
    "taper",
    "taper_form",
    "taper_kernel",
}
"""The keys of [calibration] that say how the study's observations are taken."""


def plan_sites(study: Study, *, progress: Progress = ignore_progress, **keys: Any) -> Plan:
    """Choose the sites on a study's map that would tell most, and validate their errors.

    The plan builds on the study's observations, taken as its [calibration] section says.

    Args:
        study: A study with at least one output on a map.
        progress: Is called with the fraction of the work that is done, and may raise to cancel.
        **keys: Any keys of [design], such as `sites=5`. They override the study file's.

    Returns:
        The sites, with the errors that measuring them should leave.

    Raises:
        KalmanacError: If a key is bad, or the constraints cannot be met.
    """
    settings = study.spec.design.changed(**keys)
    knowledge = knowledge_for(study, settings, study.spec.calibration, share_of(progress, 0, 0.05))
    plan = search_sites(study, settings, knowledge, share_of(progress, 0.05, 0.35))
    return plan.validated(share_of(progress, 0.35, 1))


def knowledge_for(
    study: Study, design: DesignSettings, calibration: CalibrationSettings, progress: Progress
) -> Knowledge:
    """What a plan under `design` starts from, with observations taken as `calibration` says."""
    study = as_planned(study, design)
    if study.observations is None or not design.after_observations:
        return runs_alone(study, calibration)
    settings = CalibrationSettings.parse(calibration.model_dump(include=set(PLAN_DEPENDS_ON)))
    # Only a sheet that states no plan depends on the design, and a slider must not start all this
    # again.
    is_needed = None in sheets_in(study.observations)
    behind_sheets = design.changed(sites=1) if is_needed else study.spec.design
    return _after_observations(study, settings, behind_sheets, progress=progress)


def _how_they_are_taken(inputs: FilterInputs, settings: CalibrationSettings, count: int) -> str:
    some = f"{len(inputs.measured):,} of " * (len(inputs.measured) < count)
    words = f"The plan builds on {some}the study's {counted(count, 'observation')}."
    if len(inputs.data) != len(inputs.measured):
        words += (
            f" They are compared with the runs as {len(inputs.data):,} numbers, because a map "
            "counts only by the strength of its main patterns (EOFs)."
        )
    if settings.error_scale != 1:
        words += f" Their errors are multiplied by {short(settings.error_scale)}."
    if share := max(inputs.discrepancy.values(), default=0):
        most = "up to " * (len(inputs.discrepancy) > 1)
        words += (
            f" For the model's misfit, a random error of {most}{short(share**0.5, 2)} times their "
            "stated error is added to them."
        )
    return (
        f"{words} Set the keys under [calibration] to take them otherwise, or "
        "after_observations = false to plan without them."
    )


@per_study(4)
def _after_observations(
    study: Study, settings: CalibrationSettings, design: DesignSettings, *, progress: Progress
) -> Knowledge:
    inputs = filter_inputs(study, settings, design, progress)
    (ratio, is_credible), alive = misfit_ratio(inputs), weakref.ref(study)
    notes = [one for one in inputs.notes[len(study.warnings) :] if not one.endswith(NO_FAULT)]
    notes.append(_how_they_are_taken(inputs, settings, len(study.observations or ())))
    if not is_credible:
        cure = 'discrepancy = "estimate"' + " and eofs = 20" * (len(inputs.data) > len(inputs.runs))
        notes.append(
            f"The runs miss those observations by {in_digits(ratio, 3)} times what their errors "
            "allow, so the plan overrates what is known and underrates new sites. "
            + (f"Set {cure} under [calibration]." if settings.discrepancy == "none" else "")
        )

    chosen: list[int] = []

    def observing(kept: Indices) -> Observing:
        # A cached result must not keep its study alive, and a plan in use holds the study anyway.
        owner = alive()
        assert owner is not None
        if len(kept) == len(inputs.runs):
            return observing_with(owner, inputs, settings.eofs, inputs.measured, None)
        ways = ways_of_observing(owner, settings, design, inputs)
        if not chosen:
            chosen.append(least_hopeful(ways, inputs, None, ignore_progress)[0] if ways[1:] else 0)
        return ways[chosen[0]](kept)

    centre = inputs.update(inputs.free).gaussian.mean if is_credible else inputs.free.parameter_mean
    if odd := odd_readings(inputs, is_credible):
        # The new plan numbers its own sites from 1 too.
        odd += " That is by the earlier field sheet's numbering." * (" at site " in odd)
    return Knowledge(
        inputs.space,
        inputs.free,
        centre,
        inputs.measured,
        Background(study.ensemble.outputs, np.arange(len(study.ensemble)), observing),
        inputs.no_taper,
        tuple(note.strip() for note in notes),
        is_credible,
        f"{odd} {_extrapolation(study, inputs, centre)}".strip(),
        max(large_discrepancies(inputs).values(), default=0),
    )


def _extrapolation(study: Study, inputs: FilterInputs, centre: Floats) -> str:
    runs, estimates = inputs.runs.parameters, inputs.space.from_free(centre)
    return far_estimates(
        [
            one.label
            for one, estimate, tried in zip(study.parameters, estimates, runs.T, strict=True)
            if lies_beyond(estimate, tried.min(), tried.max(), one.log)
        ]
    )
