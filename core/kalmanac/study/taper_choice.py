"""From a study's taper setting to a taper."""

from collections.abc import Sequence

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map


def why_no_taper(study: Study, outputs: Sequence[Output]) -> str | None:
    """Why measurements of these outputs cannot be tapered, or None if they can."""
    m, d = study.ensemble.parameters.shape
    if unplaced := [output for output in outputs if output.geometry is None]:
        return f'A taper needs distances, and the outputs in "{unplaced[0].name}" have no position.'
    if len({_space(output) for output in outputs}) > 1:
        return "A taper needs distances, and these outputs do not lie on the same map or axis."
    if m <= d + 2:
        return f"A taper needs at least {d + 3} runs for {d} parameters, and there are {m}."
    return None


def positions_beside(study: Study, reference: Output) -> Floats:
    """Positions (p, k) of the outputs in the same space as `reference`; NaN for the others."""
    assert reference.geometry is not None
    shape = (study.ensemble.outputs.shape[1], reference.geometry.positions.shape[1])
    positions = np.full(shape, np.nan)
    for output in study.outputs:
        if output.geometry is not None and _space(output) == _space(reference):
            positions[output.columns] = output.geometry.positions
    return positions


def _space(output: Output) -> tuple[object, ...]:
    geometry = output.geometry
    assert geometry is not None
    return isinstance(geometry, Map), geometry.positions.shape[1], geometry.distance_units
