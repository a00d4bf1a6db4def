"""Which observations a calibration uses: the study's own, or samples of a map."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from kalmanac.arrays import Floats, Mask
from kalmanac.calibration.map_operators import default_sampling, sample, visited_cells
from kalmanac.calibration.planned_sites import plan_for
from kalmanac.calibration.selection import in_use
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.messages import KalmanacError, listing
from kalmanac.planning.errors import measurement_errors, model_error
from kalmanac.planning.places import map_of, planned_output
from kalmanac.planning.plan import Plan
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings


@dataclass(frozen=True, eq=False)
class Truth:
    """A run that stands in for the real world: its id, `parameters` (d,) and `outputs` (p,)."""

    run_id: str
    parameters: Floats
    outputs: Floats


def truth_choices(study: Study) -> tuple[str, ...]:
    """The ids of the runs that can play the truth: the held-out ones, if there are any."""
    return study.held_out.run_ids if study.held_out else study.run_ids


def choose_truth(study: Study, run: str | int | None) -> Truth:
    """The run with the id `run`, or by default the first of `truth_choices`.

    If it is one of the ensemble's own runs, the caller must leave it out of the fit.
    """
    ids = truth_choices(study)
    run_id = ids[0] if run is None else str(run)
    if run_id not in ids:
        raise KalmanacError(f'"truth_run" is {run_id}, and no such run exists: {listing(ids)}.')
    source = study.held_out or study.ensemble
    row = ids.index(run_id)
    return Truth(run_id, source.parameters[row], source.outputs[row])


def can_sample_map(study: Study) -> bool:
    """Whether the key `sampling` applies: the data are a whole map, synthetic or observed."""
    if not study.maps or study.observations is None:
        return bool(study.maps)
    operator, output = study.observations.operator, study.maps[0]
    on_the_map = (study.observations.output == study.outputs.index(output)).all()
    one_per_cell = operator.matrix.nnz == len(operator) == len(operator.support)
    return bool(on_the_map and one_per_cell and len(operator) >= output.size / 2)


def is_synthetic_map(study: Study, settings: CalibrationSettings) -> bool:
    """Whether the data are made by sampling a run's map, not from the study's observations."""
    is_synthetic = study.observations is None or settings.truth_run is not None
    return is_synthetic and can_sample_map(study)


def followed_plan(
    study: Study, settings: CalibrationSettings, design: DesignSettings
) -> Plan | None:
    """The plan at whose sites the observations are made, or None if they are made elsewhere."""
    if (settings.sampling or default_sampling(study)) != "planned" or not can_sample_map(study):
        return None
    return plan_for(study, design, settings)


def measure(
    study: Study,
    truth: Truth | None,
    settings: CalibrationSettings,
    design: DesignSettings,
    plan: Plan | None,
) -> Observations:
    """The observations to calibrate on: the study's own, or measurements of the run `truth`.

    A true run's map is measured where `sampling` says, with the errors that `design` gives, or
    just as the `plan` assumes. Otherwise it is measured as the study's own observations were.
    """
    if truth is None:
        return _real_observations(study, settings, plan)
    if study.observations is not None and not can_sample_map(study):
        data = _real_observations(study, settings, plan)
    elif study.maps:
        data = _as_planned(study, settings, plan) if plan else _on_the_map(study, settings, design)
        data = replace(data, error=data.error.scaled(settings.error_scale**2))
    else:
        raise KalmanacError(
            "There is nothing to calibrate on. Add [[observations]] with a file of name,value,sd."
        )
    normal = generator(settings.seed, Stream.MEASUREMENT).standard_normal(len(data))
    return replace(data, values=data.operator(truth.outputs) + data.error.colour(normal), maps={})


def _on_the_map(
    study: Study, settings: CalibrationSettings, design: DesignSettings
) -> Observations:
    """Samples of the planned output that have their places and errors, but no values yet."""
    output = planned_output(study, design)
    samples = sample(study, map_of(output), settings, None)
    model = model_error(
        study, output, map_of(output), design.model_error or 0.0, study.observations
    )
    by_cell = np.hypot(measurement_errors(study, output, design)[0], model.sd)
    # The weights of a point on a mesh can be negative, and must not extrapolate its error.
    shares = samples.operator.matrix.sum(axis=1).clip(1e-12)
    sd = (samples.operator(by_cell) / shares).clip(by_cell.min(), by_cell.max())
    operator = samples.operator.shifted(output.columns.start, study.ensemble.outputs.shape[1])
    return samples.observing(
        study, output, operator, np.zeros(len(sd)), ErrorCovariance.from_sd(sd)
    )


def _as_planned(study: Study, settings: CalibrationSettings, plan: Plan) -> Observations:
    """Every quantity at every site and station of a plan, with its errors but no values yet."""
    campaign, cells, parts = plan.campaign, visited_cells(plan), list[Observations]()
    samples, size = sample(study, plan.grid, settings, plan), study.ensemble.outputs.shape[1]
    quantities = campaign.problem.outputs_at(cells).reshape(len(cells), -1).T
    for output, at in zip(campaign.outputs, quantities, strict=True):
        operator = Operator.select(campaign.columns[at], size)
        error = ErrorCovariance.from_sd(campaign.problem.sd[at])
        named = replace(samples, noun=f"{output.name} at site") if parts else samples
        parts.append(named.observing(study, output, operator, np.zeros(len(cells)), error))
    return Observations.combine(parts)


def _real_observations(
    study: Study, settings: CalibrationSettings, plan: Plan | None
) -> Observations:
    """The study's observations, as chosen by `use` and `sampling` and scaled by `error_scale`."""
    data = in_use(study, settings)
    if settings.sampling in (None, "all"):
        return data
    if not can_sample_map(study):
        raise KalmanacError(
            f'sampling = "{settings.sampling}" needs a field observed on the model\'s own grid, '
            'with no other observations beside it. Choose among these with "use" instead.'
        )
    return _resample(study, data, settings, plan)


def on_cells(data: Observations, rows: Mask, output: Output) -> Floats:
    """The `rows` of `data` as a map of `output`, with NaN in the cells that were not observed.

    An observation that is interpolated or averaged goes in the cell that has most weight in it.
    """
    values = np.full(output.size, np.nan)
    if rows.any():
        matrix = data.operator.matrix[rows]
        cells = matrix.indices if matrix.nnz == rows.sum() else matrix.argmax(axis=1)
        values[cells - output.columns.start] = data.values[rows]
    return values


def _resample(
    study: Study, field: Observations, settings: CalibrationSettings, plan: Plan | None
) -> Observations:
    """Sample an observed field and its errors. At planned sites, the model error is added."""
    output = study.maps[0]
    grid = map_of(output)
    cells = field.operator.matrix.indices - output.columns.start
    valid = np.zeros_like(grid.valid)
    valid[tuple(index[cells] for index in np.nonzero(grid.valid))] = True
    samples = sample(study, replace(grid, valid=valid, constant=None), settings, plan)
    # The observed grid numbers its cells in map order, which need not be the file's.
    mixing = sparse.csr_array(samples.operator.matrix[:, np.argsort(np.argsort(cells))])
    operator = Operator(mixing @ field.operator.matrix)
    error = field.error.mixed(mixing)
    if plan and plan.output is output and plan.model_error is not None:
        error = error.plus(plan.model_error[visited_cells(plan)] ** 2)
    return samples.observing(study, output, operator, mixing @ field.values, error)
