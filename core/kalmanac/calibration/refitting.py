"""How the observations would have been made if some of the runs had been left out.

EOFs and planned sites are both fitted to the runs. A run that helped to choose them would seem
to be estimated better than a new one, so cross-validation must choose them again without it.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from kalmanac.arrays import Indices, Progress, share_of
from kalmanac.calibration import choose_observations, planned_sites
from kalmanac.calibration.eof_projection import project
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.calibration.sheet_sites import StandIn, chosen_again, stand_ins
from kalmanac.inference.validation.cross_validation import CrossValidation
from kalmanac.inference.validation.curved import Emulation
from kalmanac.inference.validation.estimator import Observing
from kalmanac.messages import KalmanacError
from kalmanac.study.data import Observations, Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings

Measuring = Callable[[Indices], Observations]
"""Gives the observations that would have been made if only the runs with these indices existed."""


def ways_of_observing(
    study: Study, settings: CalibrationSettings, design: DesignSettings, inputs: FilterInputs
) -> list[Callable[[Indices], Observing]]:
    """One or two functions that say how the observations are made, given the runs in a fit.

    There are two for a field sheet. Keeping its sites ignores the luck in their choice, and
    choosing them again ignores where the team moved them, and any constraints that are not known.
    """
    rows = np.flatnonzero(np.isin(study.run_ids, inputs.run_ids))
    ways: list[Measuring] = [lambda kept: inputs.measured]
    plan = choose_observations.followed_plan(study, settings, design)
    if plan and _can_search_again(study, inputs):

        def at_other_sites(kept: Indices) -> Observations:
            other = planned_sites.without_runs(plan, rows[kept])
            return choose_observations.measure(study, inputs.truth, settings, design, other)

        ways = [at_other_sites]
    elif sheets := sheets_to_choose_again(study, settings, design, inputs):
        ways.append(lambda kept: chosen_again(inputs.measured, sheets, rows[kept]))

    def way_of(measure: Measuring) -> Callable[[Indices], Observing]:
        def observing(kept: Indices) -> Observing:
            if len(kept) < len(rows):
                # Without its one odd run, a fold may have no parameter or pattern left to fit.
                with suppress(KalmanacError):
                    return observing_with(study, inputs, settings.eofs, measure(kept), kept)
            return observing_with(study, inputs, settings.eofs, inputs.measured, None)

        return observing

    return [way_of(measure) for measure in ways]


def sheets_to_choose_again(
    study: Study, settings: CalibrationSettings, design: DesignSettings, inputs: FilterInputs
) -> list[StandIn]:
    """The field sheets among the observations whose sites a validation chooses again."""
    can_search = _can_search_again(study, inputs)
    return stand_ins(study, settings, design, inputs.measured) if can_search else []


def _can_search_again(study: Study, inputs: FilterInputs) -> bool:
    """A search needs a regression, which must still be possible with a run left out."""
    return inputs.distinct_runs > len(study.parameters) + 2


def least_hopeful(
    ways: list[Callable[[Indices], Observing]],
    inputs: FilterInputs,
    emulation: Emulation | None,
    progress: Progress,
) -> tuple[int, CrossValidation]:
    """The way of observing that gives the largest errors, and its cross-validation.

    Each of the `ways_of_observing` leaves out one source of error, so all of them understate it.
    The largest errors are therefore the closest to the real ones.
    """
    trials = [
        CrossValidation(
            inputs.free,
            way,
            inputs.taper,
            emulation,
            share_of(progress, index / len(ways), (index + 1) / len(ways)),
        )
        for index, way in enumerate(ways)
    ]
    sizes = [np.log(one.parameters()[0].sd).sum() for one in trials] if len(ways) > 1 else [0]
    return (way := int(np.argmax(sizes))), trials[way]


def observing_with(
    study: Study, inputs: FilterInputs, eofs: int, measured: Observations, kept: Indices | None
) -> Observing:
    """How the filter sees `measured`, with the discrepancy of `inputs`.

    Any EOFs are those of the `kept` runs, or of all the runs if that is None.
    """
    if measured is inputs.data:
        return Observing(measured.operator, measured.values, inputs.error, inputs.error)
    data, variability = measured, np.zeros(1)
    if eofs:
        data, variability = project(study, inputs.runs, measured, eofs, [], kept)
    actual = inputs.with_discrepancy(data)
    # A left-out run brings the model's own variability with it, so that is not added again.
    assumed = actual.plus(variability) if variability.any() else actual
    return Observing(data.operator, data.values, assumed, actual)
