"""Which of a study's maps are speeds, and the speed that two components of a velocity make."""

import re

import numpy as np

from kalmanac.arrays import Floats, Indices, blocks
from kalmanac.planning.places import cells_under
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.quantity import Quantity
from kalmanac.study.units import conversion, is_convertible

_SPEED = re.compile(r"speed|velocity|velsurf|\b(v[xy]|[uvxy]?vel)\b", re.IGNORECASE)
# The last letter of "max" is no direction.
_DIRECTIONS = {"u": "v", "(?<!ma)x": "y", "east": "north", "zonal": "meridional"}


def speed_maps(study: Study) -> list[Output]:
    """The maps that are named as speeds, and then one for each pair of a velocity's components."""
    pairs = _pairs(study)
    paired = {*pairs, *pairs.values()}
    return [
        *(one for one in study.maps if is_speed(one) and one.name not in paired),
        *map(study.output, pairs),
    ]


def is_speed(output: Output) -> bool:
    """Whether it is named as a speed, or as a component of a velocity."""
    return bool(_SPEED.search(f"{output.name} {output.label}"))


def components(study: Study, output: Output) -> list[Output]:
    """The output, and then the other component of the same velocity if the study has that."""
    pairs = _pairs(study)
    other = (pairs | {second: first for first, second in pairs.items()}).get(output.name)
    return [output] if other is None else [output, study.output(other)]


def limited_label(study: Study, output: Output) -> str:
    """What a limit on the output applies to; see `quantile_of_runs`."""
    label, *other = (Quantity.of(one).label for one in components(study, output))
    return f"speed from {label} and {other[0]}" if other else label


def quantile_of_runs(
    study: Study, output: Output, grid: Map, cells: Indices, share: float
) -> Floats:
    """That quantile (k,) of a map in raw units at `cells` of `grid`, or NaN where it has no value.

    For a component of a velocity it is that of the speed. A component is negative in half of all
    directions, so a limit on it would leave those open.
    """
    runs, found = study.ensemble, np.full(len(cells), np.nan)
    for block in blocks(len(cells), len(runs)):
        parts, has_value = [], np.zeros(len(cells[block]), dtype=bool)
        for one in components(study, output):
            under, is_on_map = cells_under(grid, one, cells[block])
            factor = 1 if one is output else conversion(one.units, output.units, one.name)[0]
            parts.append(runs.outputs_at(one.columns.start + under) * (factor * is_on_map))
            has_value |= is_on_map
        is_signed = is_speed(output) and not output.transform.log10
        values = np.linalg.norm(parts, axis=0) if is_signed else parts[0]
        found[block] = np.where(has_value, np.quantile(values, share, axis=0), np.nan)
    return output.transform.inverse(found)


@per_study(1)
def _pairs(study: Study) -> dict[str, str]:
    """The names of the components of each velocity, such as "uvelsurf" and "vvelsurf"."""
    signed = [one for one in study.maps if is_speed(one) and not one.transform.log10]
    names = {one.name.lower(): one for one in signed}
    return {
        first.name: second.name
        for name, first in names.items()
        for pattern, across in _DIRECTIONS.items()
        for at in re.finditer(pattern, name)
        if (second := names.get(f"{name[: at.start()]}{across}{name[at.end() :]}"))
        and is_convertible(second.units, first.units)
    }
