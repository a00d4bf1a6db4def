"""Running a study's model again between stages."""

from collections import Counter
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np

from kalmanac.arrays import Floats, Progress, share_of
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.inference.stages import Model
from kalmanac.messages import KalmanacError, counted, listing
from kalmanac.running.run_user_model import FUNCTION_OUTPUT, Recipe, run_all
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map


def study_model(
    study: Study, reruns: int, seed: int, progress: Progress, notes: list[str]
) -> Model:
    """The study's [model] as a function from parameters (m, d) to transformed outputs (m, p).

    Args:
        reruns: How many times the function will be called, so that `progress` can be shared out.
        seed: Seeds a simulator's own noise, and keeps cached runs of different seeds apart.
        notes: Is given the reasons for which any runs fail. A failed run's outputs are NaN.
    """
    assert study.spec.model is not None
    simulator, calls = study.spec.model.simulator, count()

    def run(parameters: Floats) -> Floats:
        call = next(calls)
        step = share_of(progress, call / reruns, (call + 1) / reruns)
        if simulator is None:
            return _run_users_model(study, parameters, f"seed {seed} stage {call + 2}", step, notes)
        raw = _simulate(
            simulator,
            parameters,
            int(generator(seed, Stream.MODEL, call).integers(np.iinfo(np.int64).max)),
            step,
        )
        if len(raw) < len(study.spec.outputs) or study.outputs[-1].origin.is_further_step:
            raise KalmanacError(
                f'The simulator "{simulator}" does not make this study\'s outputs. Remove [model].'
            )
        return np.hstack([_as_stored(output, raw[output.origin.entry]) for output in study.outputs])

    return run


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


def _run_users_model(
    study: Study, parameters: Floats, label: str, progress: Progress, notes: list[str]
) -> Floats:
    spec = study.spec.model
    assert spec is not None
    files = tuple(
        f"output{n}{'.nc' if entry.variable or entry.file.endswith('.nc') else '.csv'}"
        for n, entry in enumerate(study.spec.outputs, 1)
    )
    recipe = Recipe(study.folder, spec.function, spec.command, files, spec.timeout)
    names = [parameter.name for parameter in study.parameters]
    runs = [dict(zip(names, row, strict=True)) for row in parameters.tolist()]
    finished = run_all(
        recipe,
        runs,
        label,
        cache=study.folder / spec.cache,
        workers=spec.workers,
        scheduler=spec.scheduler,
        progress=progress,
    )
    outputs, problems = np.full((len(runs), study.ensemble.outputs.shape[1]), np.nan), []
    for row, (folder, problem) in enumerate(finished):
        try:
            if not problem:
                outputs[row] = (
                    _returned(study, folder) if spec.function else _written(study, folder, files)
                )
        except KalmanacError as error:
            problem = str(error)
        problems += [problem] if problem else []
    if problems:
        reasons = listing([reason for reason, _ in Counter(problems).most_common()], 3)
        if len(runs) - len(problems) < 2:
            raise KalmanacError(
                f"{len(problems)} of the model's {len(runs)} runs failed: {reasons}. Check [model]."
            )
        notes.append(f"{counted(len(problems), 'run')} of the model failed: {reasons}.")
    return outputs


def _written(study: Study, folder: Path, files: tuple[str, ...]) -> Floats:
    return np.concatenate(
        [
            output.reader.one_run(folder, files[output.origin.entry])
            for output in study.outputs
            if output.reader
        ]
    )


def _returned(study: Study, folder: Path) -> Floats:
    """The outputs (p,) that a function returned: one array, or values by output or column name."""
    with np.load(folder / FUNCTION_OUTPUT) as file:
        named = {name: file[f"arr_{index}"] for index, name in enumerate(file["names"].tolist())}
    parts = []
    for output in study.outputs:
        is_alone = len(study.spec.outputs) == 1 and not output.origin.is_further_step
        spellings = (output.names, output.origin.former_names)
        if output.name in named or ("" in named and is_alone):
            raw = named.get(output.name, named.get(""))
        elif names := next((one for one in spellings if one and named.keys() >= {*one}), None):
            raw = np.concatenate([named[name].ravel() for name in names])
        else:
            raise KalmanacError(
                f'the function returned no "{listing(output.names or [output.name], 3)}"'
            )
        parts.append(_as_stored(output, np.asarray(raw)[None])[0])
    return np.concatenate(parts)


def _as_stored(output: Output, raw: Floats) -> Floats:
    flat, geometry, origin = raw.reshape(len(raw), -1), output.geometry, output.origin
    kept = geometry.valid.ravel() if isinstance(geometry, Map) else np.ones(output.size, dtype=bool)
    # A model may give all of a table's columns, or only those that the study kept.
    if origin.kept is not None and flat.shape[1] == len(origin.kept):
        kept = origin.kept
    if flat.shape[1] != len(kept) or (
        isinstance(geometry, Map) and raw.ndim == 3 and raw.shape[1:] != geometry.valid.shape
    ):
        wanted = geometry.valid.shape if isinstance(geometry, Map) else kept.shape
        raise KalmanacError(
            f'the model gave "{output.name}" the shape {raw.shape[1:]}, not {wanted}'
        )
    return output.transform.forward(flat[:, kept] * origin.factors + origin.offsets)
