"""How the observations would have been made if some of the runs had been left out.

EOFs and planned sites are both fitted to the runs. A run that helped to choose them would seem
to be estimated better than a new one, so cross-validation must choose them again without it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kalmanac.arrays import Indices
from kalmanac.calibration import choose_observations, planned_sites
from kalmanac.calibration.eof_projection import project
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.operators import Operator
from kalmanac.inference.validation.estimator import Observing
from kalmanac.messages import KalmanacError
from kalmanac.planning.places import map_of
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Observations, Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings

Measuring = Callable[[Indices], Observations]
"""Gives the observations that would have been made if only the runs with these indices existed."""


def ways_of_observing(
    study: Study, settings: CalibrationSettings, design: DesignSettings, inputs: FilterInputs
) -> list[Callable[[Indices], Observing]]:
    """One or two functions that say how the observations are made, given the runs in a fit.

    There are two for a field sheet, whose plan's constraints are not known. Keeping its sites
    ignores the luck in their choice, and choosing them again may ignore those constraints.
    """
    rows = np.flatnonzero(np.isin(study.run_ids, inputs.run_ids))
    ways: list[Measuring] = [lambda kept: inputs.measured]
    if plan := choose_observations.followed_plan(study, settings, design):

        def at_other_sites(kept: Indices) -> Observations:
            other = planned_sites.without_runs(plan, rows[kept])
            return choose_observations.measure(study, inputs.truth, settings, design, other)

        ways = [at_other_sites]
    elif inputs.measured.is_planned.any():
        with suppress(KalmanacError):
            alike = _plan_like_the_sheets(study, settings, design, inputs.measured)
            ways.append(
                lambda kept: _moved(inputs.measured, planned_sites.without_runs(alike, rows[kept]))
            )

    def way_of(measure: Measuring) -> Callable[[Indices], Observing]:
        def observing(kept: Indices) -> Observing:
            measured = inputs.measured if len(kept) == len(rows) else measure(kept)
            return observing_with(study, inputs, settings.eofs, measured, kept)

        return observing

    return [way_of(measure) for measure in ways]


def observing_with(
    study: Study, inputs: FilterInputs, eofs: int, measured: Observations, kept: Indices
) -> Observing:
    """How the filter sees `measured` from the `kept` runs, with the discrepancy of `inputs`."""
    if measured is inputs.data:
        return Observing(measured.operator, measured.values, inputs.error, inputs.error)
    data, variability = measured, np.zeros(1)
    if eofs:
        data, variability = project(study, inputs.runs, measured, eofs, [], kept)
    actual = inputs.with_discrepancy(data)
    # A left-out run brings the model's own variability with it, so that is not added again.
    assumed = actual.plus(variability) if variability.any() else actual
    return Observing(data.operator, data.values, assumed, actual)


def _plan_like_the_sheets(
    study: Study, settings: CalibrationSettings, design: DesignSettings, data: Observations
) -> Plan:
    """A plan with as many sites as the field sheets have, and with their typical errors."""
    planned = data.take(data.is_planned)
    (output, sd), *others = (
        (study.outputs[index].name, float(np.median(planned.error.sd[planned.output == index])))
        for index in dict.fromkeys(planned.output.tolist())
    )
    alike = design.changed(
        sites=len(np.unique(planned.places, axis=0)),
        output=output,
        sd=sd,
        also_measure=others,
        sd_map=None,
        model_error=0,
        existing=(),
    )
    return planned_sites.plan_for(study, alike, settings.ignore_bounds)


def _moved(data: Observations, plan: Plan) -> Observations:
    """The observations with those from field sheets moved to the plan's sites."""
    rows, matrix = np.flatnonzero(data.is_planned), data.operator.matrix
    sites = plan.sites[np.unique(data.places[rows], axis=0, return_inverse=True)[1].ravel()]
    outputs = (plan.study.outputs[index] for index in data.output[rows])
    columns = [
        output.columns.start + map_of(output).nearest(site[None])[0][0]
        for output, site in zip(outputs, sites, strict=True)
    ]
    order = np.arange(len(data))
    order[rows] = len(data) + np.arange(len(rows))
    both = Operator.stack([data.operator, Operator.select(columns, matrix.shape[1])])
    return replace(data, operator=both.take(order))
