"""From a study's taper settings to a taper, for calibrations and plans alike."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.inference.taper import Kernel, Taper
from kalmanac.inference.taper_range import RangeScores, RangeTrials, published_likelihood
from kalmanac.messages import KalmanacError
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Curve, Map
from kalmanac.study.settings import TaperSettings


def choose_taper(
    study: Study,
    settings: TaperSettings,
    error_variances: Mapping[Output, float],
    obstacle: str | None,
    notes: list[str],
) -> Taper | None:
    """The taper that the settings ask for, with a position for each of the study's outputs.

    Args:
        error_variances: The typical error variance of each output that is measured. An "auto"
            range is the one that best predicts these outputs in runs that were left out.
        obstacle: Why there can be no taper, if there cannot; see `why_no_taper`.
        notes: Is given the obstacle, if the settings ask for a taper in spite of it.

    Returns:
        None if no taper is wanted, none is possible, or the runs are best predicted without one.
    """
    if settings.taper == "none":
        return None
    if obstacle:
        notes.append(f"No taper is used. {obstacle}")
        return None
    taper_range = (
        range_scores(study, error_variances, settings.taper_kernel).best
        if settings.taper == "auto"
        else settings.taper
    )
    if taper_range is None:
        return None
    positions = positions_beside(study, next(iter(error_variances)))
    return Taper(positions, taper_range, settings.taper_kernel, settings.taper_form)


def range_scores(
    study: Study, error_variances: Mapping[Output, float], kernel: Kernel
) -> RangeScores:
    """How well each taper range predicts left-out runs of outputs with these error variances."""
    return _range_scores(study, tuple(error_variances.items()), kernel)


@per_study(4)
def published_scores(study: Study, output: Output, kernel: Kernel) -> Floats:
    """The paper's likelihood of one output's runs, at each finite range of `range_scores`."""
    ranges = _range_trials(study, (output,), kernel).ranges[:-1]
    return published_likelihood(
        study.ensemble, _positions_of(study, (output,)), ranges, kernel=kernel
    )


def why_no_taper(study: Study, outputs: Sequence[Output]) -> str | None:
    """A sentence on why measurements of these outputs cannot be tapered, or None if they can."""
    m, d = study.ensemble.parameters.shape
    if unplaced := [output for output in outputs if output.geometry is None]:
        return f'A taper needs distances, and the outputs in "{unplaced[0].name}" have no position.'
    if any(_positions_in(outputs[0], output) is None for output in outputs[1:]):
        return "A taper needs distances, and these outputs do not lie on the same map or axis."
    if m <= d + 2:
        return f"A taper needs at least {d + 3} runs for {d} parameters, and there are {m}."
    return None


def positions_beside(study: Study, reference: Output) -> Floats:
    """A position (p, k) for each of the study's output values, in the space of `reference`.

    Outputs that have no position, or lie on another kind of map or axis, get NaN.
    """
    assert reference.geometry is not None
    shape = (study.ensemble.outputs.shape[1], reference.geometry.positions.shape[1])
    positions = np.full(shape, np.nan)
    for output in study.outputs:
        if (found := _positions_in(reference, output)) is not None:
            positions[output.columns] = found
    return positions


@per_study(32)
def _range_scores(
    study: Study, error_variances: tuple[tuple[Output, float], ...], kernel: Kernel
) -> RangeScores:
    by_column = np.zeros(study.ensemble.outputs.shape[1])
    for output, variance in error_variances:
        by_column[output.columns] = variance
    return _range_trials(study, tuple(dict(error_variances)), kernel).scores(by_column)


@per_study(4)
def _range_trials(study: Study, outputs: tuple[Output, ...], kernel: Kernel) -> RangeTrials:
    return RangeTrials(study.ensemble, _positions_of(study, outputs), kernel)


def _positions_of(study: Study, outputs: tuple[Output, ...]) -> Floats:
    positions = positions_beside(study, outputs[0])
    for other in {*study.outputs} - {*outputs}:
        positions[other.columns] = np.nan
    return positions


def _positions_in(reference: Output, output: Output) -> Floats | None:
    """The positions of `output` in the space of `reference`, or None if they have none there."""
    own, other = reference.geometry, output.geometry
    with suppress(KalmanacError):
        if isinstance(own, Map) and isinstance(other, Map):
            points = own.converted(other.points, other, "")
            return other.positions if own is other else own.embed(points)
        if isinstance(own, Curve) and isinstance(other, Curve):
            are_alike = bool(own.axis.units) == bool(other.axis.units)
            return own.axis.placed(other.axis, "")[:, None] if are_alike else None
    return None
