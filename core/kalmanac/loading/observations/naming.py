"""Words for where and when observations were made."""

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.loading.observations.sampling import line_of
from kalmanac.study.axis import Axis
from kalmanac.study.data import Output
from kalmanac.study.geometry import Curve, Map


def axes_of(geometry: Map | Curve | None) -> tuple[Axis, ...]:
    """Return a map's x and y axes, a curve's one axis, or () for a table."""
    if isinstance(geometry, Map):
        return geometry.x, geometry.y
    return () if geometry is None else (geometry.axis,)


def extent_of(geometry: Map | Curve) -> str:
    """Return a sentence for error messages that gives the range of the model's coordinates."""
    spans = " and ".join(
        f"{axis.label} {axis.span}" + f" (in {axis.units})" * axis.is_dated
        for axis in axes_of(geometry)
    )
    return f"Check the coordinates and their units: the model has {spans}."


def place_names(output: Output, where: Floats, is_line: bool) -> tuple[list[str], list[str]]:
    """Name observations by place: "thk[3, 4]" for a point, or "thk[0, 0 to 5, 5]" for a region.

    Args:
        output: The output that is observed.
        where: The points, or the regions' two corners, along one axis if `is_line` or else two.

    Returns:
        The names, which have dates where an axis has; and the same with the axis's own numbers.
    """
    assert output.geometry is not None
    axes = [line_of(output.geometry)] if is_line else axes_of(output.geometry)
    corners = [", ".join(["{}"] * len(axes))] * (where.shape[1] // len(axes))
    pattern = "{}[" + " to ".join(corners) + "]"

    def names(has_dates: bool) -> list[str]:
        columns = []
        for axis, values in zip([*axes] * len(corners), where.T, strict=True):
            distinct, at = np.unique(values, return_inverse=True)
            is_dated = has_dates and axis is not None and axis.is_dated
            texts = (
                axis.labels(distinct)
                if axis and is_dated
                else [f"{v:.7g}" for v in distinct.tolist()]
            )
            columns.append(np.array(texts, dtype=object)[at])
        return [pattern.format(output.name, *row) for row in zip(*columns, strict=True)]

    former = names(False)
    return names(True) if any(axis and axis.is_dated for axis in axes) else former, former


def with_times(names: list[str], periods: Floats, output: Output) -> list[str]:
    """The names, followed by any of their `periods` (n, 2) that is not the output's own time."""
    axis, own = output.origin.times, output.origin.time
    if axis is None or own is None:
        return names
    rows = np.flatnonzero((np.abs(periods - own.values) > axis.tolerance).any(axis=1))
    if not len(rows):
        return names
    named = list(names)
    for row, when in zip(rows, period_labels(axis, periods[rows]), strict=True):
        named[row] += f" at {when}"
    return named


def period_labels(axis: Axis, periods: Floats) -> list[str]:
    """Each of the `periods` (n, 2) as one time, or as "start to end"."""
    distinct, at = np.unique(periods, return_inverse=True)
    labels = axis.labels(distinct, 7)
    return [
        " to ".join(labels[end] for end in dict.fromkeys(pair))
        for pair in at.reshape(-1, 2).tolist()
    ]


def padded(places: Floats) -> Floats:
    """Pad a curve's places (n, 1) with NaN to (n, 2). A map's places are unchanged."""
    return np.pad(places, ((0, 0), (0, 2 - places.shape[1])), constant_values=np.nan)
