"""Running a study's model again between stages."""

from itertools import count

import numpy as np

from kalmanac.arrays import Floats, Progress, share_of
from kalmanac.inference.stages import Model
from kalmanac.inference.streams import Stream, generator
from kalmanac.study.geometry import Map
from kalmanac.study.model import Output, Study


def study_model(study: Study, reruns: int, seed: int, progress: Progress) -> Model:
    """The model as `run_stages` needs it: fresh noise at each call, in the study's units."""
    assert study.spec.model is not None
    simulator, calls = study.spec.model.simulator, count()

    def run(parameters: Floats) -> Floats:
        call = next(calls)
        step = share_of(progress, call / reruns, (call + 1) / reruns)
        if simulator == "camb":
            from kalmanac.simulators import cosmology

            raw = [cosmology.simulate(parameters, progress=step)]
        else:
            from kalmanac.simulators import ice_sheet

            raw = list(
                ice_sheet.run(
                    parameters,
                    weather=ice_sheet.WEATHER if simulator == "ice-sheet-weather" else 0.0,
                    seed=int(generator(seed, Stream.MODEL, call).integers(np.iinfo(np.int64).max)),
                    progress=step,
                    forecast=len(study.outputs) > 1,
                )
            )
        return np.hstack(
            [_as_stored(output, values) for output, values in zip(study.outputs, raw, strict=False)]
        )

    return run


def _as_stored(output: Output, raw: Floats) -> Floats:
    flat = raw.reshape(len(raw), -1)
    kept = flat[:, output.geometry.valid.ravel()] if isinstance(output.geometry, Map) else flat
    return output.transform.forward(kept * output.scale)
