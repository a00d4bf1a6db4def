"""Which of a study's maps are speeds, and the speed that two components of a velocity make."""

import re
from collections.abc import Callable

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, blocks
from kalmanac.planning.places import cells_under, map_of
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.quantity import Quantity
from kalmanac.study.units import conversion, is_convertible

_SPEED = re.compile(
    r"speed|velocity|velsurf|(?<![a-z])(v[xy]|[uvxy]?vel(mean|bar|[xy])?)(?![a-z])", re.IGNORECASE
)
_NO_HORIZONTAL_SPEED = re.compile(
    r"vertical[ _](ice[ _])?(velocity|speed)|upward|(?<![a-z])([wz]_?vel|vz|vel(ocity)?_?[wz]\b)"
    r"|change|anomal|trend|difference|error|uncertain",
    re.IGNORECASE,
)
# The last letter of "max" is no direction.
_DIRECTIONS = {"u": "v", "(?<!ma)x": "y", "east": "north", "zonal": "meridional"}


def speed_maps(study: Study) -> list[Output]:
    """The maps that are named as speeds, and then one for each pair of a velocity's components.

    Those of other times than the study selects come last.
    """
    pairs = _pairs(study)
    paired = {*pairs, *pairs.values()}
    alone = (one for one in study.maps if is_speed(one) and one.name not in paired)
    return sorted([*alone, *map(study.output, pairs)], key=lambda one: one.origin.is_further_step)


def is_speed(output: Output) -> bool:
    """Whether it is named as a speed, or as a horizontal component of a velocity."""
    words = f"{output.name} {output.label}"
    return bool(_SPEED.search(words) and not _NO_HORIZONTAL_SPEED.search(words))


def components(study: Study, output: Output) -> list[Output]:
    """The output, and then the other component of the same velocity if the study has that."""
    pairs = _pairs(study)
    other = (pairs | {second: first for first, second in pairs.items()}).get(output.name)
    return [output] if other is None else [output, study.output(other)]


def limited_label(study: Study, output: Output) -> str:
    """What a limit on the output applies to; see `quantile_of_runs`."""
    label, *other = (Quantity.of(one).label for one in components(study, output))
    if other:
        return f"speed from {label} and {other[0]}"
    is_negative = _is_signed(output) and study.ensemble.outputs[:, output.columns].min() < 0
    return "size of the " * bool(is_negative) + label


def mean_of_runs(study: Study, output: Output) -> Floats:
    """What a limit on the output applies to (p,), in raw units, for the mean of the runs."""
    if not components(study, output)[1:]:
        # A page asks as it opens, and one map needs no search for its own cells.
        own = study.ensemble.output_mean[output.columns]
        return output.transform.inverse(np.abs(own) if _is_signed(output) else own)
    mean, cells = study.ensemble.output_mean[None], np.arange(output.size)
    values, _ = _limited(study, output, map_of(output), cells, lambda columns: mean[:, columns])
    return output.transform.inverse(values[0])


def quantile_of_runs(
    study: Study, output: Output, grid: Map, cells: Indices, share: float
) -> Floats:
    """That quantile (k,) of a map in raw units at `cells` of `grid`, or NaN where it has no value.

    For a component of a velocity it is that of the speed. A component is negative in half of all
    directions, so a limit on it would leave those open.
    """
    runs, found = study.ensemble, np.full(len(cells), np.nan)
    for block in blocks(len(cells), len(runs)):
        values, has_value = _limited(study, output, grid, cells[block], runs.outputs_at)
        found[block] = np.where(has_value, np.quantile(values, share, axis=0), np.nan)
    return output.transform.inverse(found)


def _limited(
    study: Study, output: Output, grid: Map, cells: Indices, values_at: Callable[[Indices], Floats]
) -> tuple[Floats, Mask]:
    """The values (m, k) that a limit applies to, and in which cells any component has one."""
    parts, has_value = [], np.zeros(len(cells), dtype=bool)
    for one in components(study, output):
        under, is_on_map = cells_under(grid, one, cells)
        factor = 1 if one is output else conversion(one.units, output.units, one.name)[0]
        parts.append(values_at(one.columns.start + under) * (factor * is_on_map))
        has_value |= is_on_map
    return np.linalg.norm(parts, axis=0) if _is_signed(output) else parts[0], has_value


def _is_signed(output: Output) -> bool:
    return is_speed(output) and not output.transform.log10


@per_study(1)
def _pairs(study: Study) -> dict[str, str]:
    """The names of the components of each velocity, such as "uvelsurf" and "vvelsurf"."""
    signed = [one for one in study.maps if _is_signed(one)]
    names = {one.name.lower(): one for one in signed}
    return {
        first.name: second.name
        for name, first in names.items()
        for pattern, across in _DIRECTIONS.items()
        for at in re.finditer(pattern, name)
        if (second := names.get(f"{name[: at.start()]}{across}{name[at.end() :]}"))
        and is_convertible(second.units, first.units)
    }
