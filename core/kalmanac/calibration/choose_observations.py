"""Which observations a calibration uses: the study's own, or samples of a map."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from kalmanac.arrays import Floats, Mask
from kalmanac.calibration.map_operators import sample
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.messages import KalmanacError, listing, suggest
from kalmanac.planning.inputs import map_of, measurement_sd, planned_output
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.geometry import Curve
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


def synthetic_observations(
    study: Study, truth: Truth, settings: CalibrationSettings, design: DesignSettings
) -> Observations:
    """Measurements of the run `truth`, with random error added.

    On a map they are taken where `sampling` says, with the error that `design` gives. Otherwise
    they have the places and errors of the study's own observations.
    """
    draws = generator(settings.seed, Stream.MEASUREMENT)
    if study.observations is not None and not can_sample_map(study):
        data = real_observations(study, settings, design)
        noise = data.error.colour(draws.standard_normal(len(data)))
        return replace(data, values=data.operator(truth.outputs) + noise, maps={})
    if not study.maps:
        raise KalmanacError(
            "There is nothing to calibrate on. Add [[observations]] with a file of name,value,sd."
        )
    output = planned_output(study, design)
    samples = sample(study, map_of(output), settings, design)
    operator = samples.operator.shifted(output.columns.start, len(truth.outputs))
    sd = np.full(len(operator), measurement_sd(study, output, design) * settings.error_scale)
    values = operator(truth.outputs) + sd * draws.standard_normal(len(operator))
    return samples.observing(study, output, operator, values, ErrorCovariance.from_sd(sd))


def real_observations(
    study: Study, settings: CalibrationSettings, design: DesignSettings
) -> Observations:
    """The study's observations, as chosen by `use` and `sampling` and scaled by `error_scale`."""
    assert study.observations is not None
    data = study.observations.take(chosen(study, study.observations, settings))
    if settings.sampling not in (None, "all"):
        if not can_sample_map(study):
            raise KalmanacError(
                f'sampling = "{settings.sampling}" needs a field observed on the model\'s own '
                'grid. Choose among these observations with "use" instead.'
            )
        data = _resample(study, data, settings, design)
    return replace(data, error=data.error.scaled(settings.error_scale**2))


def chosen(study: Study, data: Observations, settings: CalibrationSettings) -> Mask:
    """Which of `data` (n,) pass the keys `use`, `axis_min`, `axis_max`, `seasons` and `eofs`."""
    kept = np.ones(len(data), dtype=bool) if settings.use is None else _named(data, settings.use)
    for index, output in enumerate(study.outputs):
        rows = data.output == index
        if isinstance(output.geometry, Curve):
            kept &= ~rows | (
                data.places[:, 0] >= (-np.inf if settings.axis_min is None else settings.axis_min)
            )
            kept &= ~rows | (
                data.places[:, 0] <= (np.inf if settings.axis_max is None else settings.axis_max)
            )
        elif output.modes and rows.any():
            kept[rows] &= _chosen_modes(output, data.operator.take(rows), settings)
    if not kept.any():
        raise KalmanacError("These settings leave no observation. Choose at least one.")
    return kept


def _chosen_modes(output: Output, operator: Operator, settings: CalibrationSettings) -> Mask:
    assert output.modes is not None
    known, stored = output.modes.seasons, output.modes.patterns.shape[1]
    for name in settings.seasons or ():
        if name not in known:
            raise KalmanacError(f'"seasons" names "{name}". {suggest(name, known)}')
    if settings.eofs > stored:
        raise KalmanacError(
            f'"eofs" is {settings.eofs}, but only {stored} of "{output.name}" are stored.'
        )
    season, mode = np.divmod(operator.matrix.indices - output.columns.start, stored)
    wanted = np.isin(known, known if settings.seasons is None else settings.seasons)
    return wanted[season] & (mode < (settings.eofs or stored))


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
    study: Study, field: Observations, settings: CalibrationSettings, design: DesignSettings
) -> Observations:
    """Apply the chosen operator to an observed field, and to its errors."""
    output = study.maps[0]
    grid = map_of(output)
    cells = field.operator.matrix.indices - output.columns.start
    valid = np.zeros_like(grid.valid)
    valid[tuple(index[cells] for index in np.nonzero(grid.valid))] = True
    samples = sample(study, replace(grid, valid=valid), settings, design)
    # The observed grid numbers its cells in map order, which need not be the file's.
    mixing = sparse.csr_array(samples.operator.matrix[:, np.argsort(np.argsort(cells))])
    operator = Operator(mixing @ field.operator.matrix)
    return samples.observing(
        study, output, operator, mixing @ field.values, field.error.mixed(mixing)
    )


def _named(data: Observations, names: tuple[str, ...]) -> Mask:
    known = dict.fromkeys(data.groups + data.names)
    if not names:
        raise KalmanacError('No observation is chosen. Choose at least one under "use".')
    for name in names:
        if name not in known:
            raise KalmanacError(
                f'"use" names "{name}", which is no observation or group. {suggest(name, known)}'
            )
    return np.isin(data.names, names) | np.isin(data.groups, names)
