"""Running a study's model again between stages."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from kalmanac.arrays import Floats, Progress, share_of
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.messages import KalmanacError
from kalmanac.running.read_outputs import kept_values
from kalmanac.running.request import Request, Runner
from kalmanac.running.runners import run_stated_model
from kalmanac.study.data import Study
from kalmanac.study.settings import CalibrationSettings


class Reruns:
    """The filter's `Model`: it asks a `Runner` for each stage's runs in turn.

    Args:
        runner: Makes the runs. Without one, the study's [model] does.
        most: How many times it may be called, so that `progress` can be shared out.
        notes: Is given the reasons for which any runs fail.
    """

    def __init__(
        self,
        study: Study,
        settings: CalibrationSettings,
        setup: FilterInputs,
        runner: Runner | None,
        most: int,
        progress: Progress,
        notes: list[str],
    ) -> None:
        spec = study.spec.model
        run = _run_simulator if spec and spec.simulator else run_stated_model
        self._runner = runner or partial(run, settings.seed)
        self._study, self._setup, self._notes = study, setup, notes
        self._min_runs = settings.min_runs or (spec.min_runs if spec else None)
        self._ids, self._calls, self._most, self._progress = setup.run_ids, 0, most, progress

    def __call__(self, free: Floats) -> Floats:
        """The outputs (k, p) at these free values (k, d) of the parameters."""
        self._calls += 1
        request = Request(
            self._study,
            self._calls + 1,
            self._ids,
            self._setup.space.from_free(free),
            self._setup.data.operator.support,
            self._min_runs,
            share_of(self._progress, (self._calls - 1) / self._most, self._calls / self._most),
            self._notes,
        )
        outputs = self._runner(request)
        self._ids = tuple(np.array(self._ids)[np.isfinite(outputs).all(axis=1)].tolist())
        return outputs


def _run_simulator(seed: int, request: Request) -> Floats:
    study = request.study
    assert study.spec.model and study.spec.model.simulator
    simulator = study.spec.model.simulator
    noise = generator(seed, Stream.MODEL, request.stage - 2).integers(np.iinfo(np.int64).max)
    raw, parts = _simulate(simulator, request.parameters, int(noise), request.progress), []
    for output in study.outputs:
        is_made = output.origin.entry < len(raw) and not output.origin.is_further_step
        values = raw[output.origin.entry].reshape(len(request.ids), -1) if is_made else None
        if values is None or (values := kept_values(output, values)) is None:
            raise KalmanacError(
                f'The simulator "{simulator}" does not make this study\'s outputs. Remove [model].'
            )
        parts.append(request.in_working_units(output, values, request.notes))
    outputs = np.hstack(parts)
    request.report(request.take_in(outputs, request.notes))
    return outputs


def _simulate(
    simulator: str, parameters: Floats, seed: int, progress: Progress
) -> Sequence[Floats]:
    from kalmanac.examples import cosmology, ice_sheet

    if parameters.shape[1] != len(
        (cosmology if simulator == "camb" else ice_sheet).PARAMETER_RANGES
    ):
        raise KalmanacError(
            f'The simulator "{simulator}" does not take this study\'s parameters. Remove [model].'
        )
    if simulator == "camb":
        return [cosmology.simulate(parameters, progress=progress)]
    weather = ice_sheet.WEATHER if simulator == "ice-sheet-weather" else 0.0
    return ice_sheet.run(parameters, weather=weather, seed=seed, progress=progress)
