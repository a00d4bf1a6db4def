"""Running a study's model again between stages."""

from itertools import count

import numpy as np

from kalmanac.arrays import Floats, Progress, share_of
from kalmanac.inference.stages import Model
from kalmanac.inference.streams import Stream, generator
from kalmanac.problems import KalmanacError
from kalmanac.simulators import ice_sheet
from kalmanac.study.model import Study
from kalmanac.study.planning import grid_of


def study_model(study: Study, reruns: int, seed: int, progress: Progress) -> Model | None:
    """The model as `run_stages` needs it: fresh noise at each call, in the study's units."""
    if not reruns:
        return None
    if study.spec.model is None:
        raise KalmanacError(
            "More than one stage needs a model to run between them, and this study has no "
            "[model]. Use one stage."
        )
    weather = ice_sheet.WEATHER if study.spec.model.simulator == "ice-sheet-weather" else 0.0
    output, calls = study.outputs[0], count()

    def run(parameters: Floats) -> Floats:
        call = next(calls)
        thickness = ice_sheet.simulate(
            parameters,
            weather=weather,
            seed=int(generator(seed, Stream.MODEL, call).integers(np.iinfo(np.int64).max)),
            progress=share_of(progress, call / reruns, (call + 1) / reruns),
        )
        return output.transform.forward(thickness[:, grid_of(output).valid] * output.scale)

    return run
