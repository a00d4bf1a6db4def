"""Which of a study's own observations are in use, and how large their errors are taken to be."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Mask
from kalmanac.inference.operators import Operator
from kalmanac.loading.observations.seasons import lettered_forms
from kalmanac.messages import KalmanacError, suggest
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.geometry import Curve
from kalmanac.study.settings import CalibrationSettings

SELECTION_KEYS = frozenset({"use", "seasons", "axis_min", "axis_max", "eofs", "error_scale"})
"""The keys of [calibration] on which `in_use` depends."""


def in_use(study: Study, settings: CalibrationSettings) -> Observations:
    """The study's observations that are `chosen`, with their errors times `error_scale`."""
    assert study.observations is not None
    data, factor = study.observations, settings.error_scale**2
    data = data.take(chosen(study, data, settings))
    return replace(
        data, error=data.error.scaled(factor), model_variance=data.model_variance * factor
    )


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


def _named(data: Observations, names: tuple[str, ...]) -> Mask:
    known = dict.fromkeys(data.groups + data.names)
    names = tuple(
        one for name in names for one in ([name] if name in known else _now_called(data, name))
    )
    if not names:
        raise KalmanacError('No observation is chosen. Choose at least one under "use".')
    for name in names:
        if name not in known:
            raise KalmanacError(
                f'"use" names "{name}", which is no observation or group. {suggest(name, known)}'
            )
    return np.isin(data.names, names) | np.isin(data.groups, names)


def _now_called(data: Observations, name: str) -> list[str]:
    """A name may have gained a date, or the letter of each field sheet that has such a site."""
    name = data.renamed.get(name, name)
    return lettered_forms(name, data.names) or [name]
