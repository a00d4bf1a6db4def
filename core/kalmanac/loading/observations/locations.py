"""Locating observations, and building the operator that selects, interpolates or averages there."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.formats.source import Source
from kalmanac.formats.table import Table, folded
from kalmanac.inference.operators import Operator
from kalmanac.loading.observations.field_sheet import measured_places
from kalmanac.messages import counted, listing, suggest
from kalmanac.study.data import Output
from kalmanac.study.geometry import Axis, Curve, Map

_LAYOUTS = (
    "Beside value and sd give name; or for a map x,y or x0,y0,x1,y1; or for a curve x or x0,x1."
)


@dataclass(frozen=True, eq=False)
class _Located:
    """Where the n rows of an observation table were measured.

    Attributes:
        names: A default name for each row.
        output: The index (n,) of the output that each row observes.
        places: The place (n, 2) of each row, as in `Observations.places`.
        operator: The observation operator, with rows only for the `kept` observations.
        kept: A mask (n,) that is false for rows on masked or constant cells.
    """

    names: list[str]
    output: Indices
    places: Floats
    operator: Operator
    kept: Mask


def locate_rows(
    table: Table, outputs: Sequence[Output], allowed: list[Output], warnings: list[str]
) -> _Located:
    """Work out what each row of an observation table measures.

    The table's columns decide how. Coordinates give points to interpolate at, pairs of corners give
    regions to average over, and names alone select outputs directly.

    Args:
        table: The observations, with standard column names.
        outputs: All the study's outputs.
        allowed: The outputs that this table may observe.
        warnings: A list to which cautions about averages are appended.

    Returns:
        The rows' names, outputs and places, and an operator on the ensemble's p columns.
    """
    fits = {output: columns for output in allowed if (columns := _place_columns(table, output))}
    if not fits:
        if "name" in table.header and any(output.names for output in allowed):
            return _select(table, outputs, allowed)
        raise table.source.error(
            f"its columns ({listing(table.header)}) do not say where any of the outputs "
            f"({listing([output.name for output in allowed])}) was observed. {_LAYOUTS}"
        )
    output = only_output(table.source, list(fits))
    geometry = output.geometry
    assert geometry is not None
    if isinstance(geometry, Map) and fits[output] in (("x", "y"), ("lon", "lat")):
        where = measured_places(table, geometry)
    else:
        where = table.finite(fits[output])
    dimensions = 2 if isinstance(geometry, Map) else 1
    if where.shape[1] == dimensions:
        operator, kept = _points(table, geometry, where)
    else:
        operator, kept = _averages(table, geometry, where, warnings)
        if output.transform.log10:
            warnings.append(
                f'{table.source.name}: "{output.name}" is averaged after log10, so each value is '
                "compared with the mean of the logarithm: a geometric mean, not an arithmetic one."
            )
    centres = where.reshape(len(where), -1, dimensions).mean(axis=1)
    return _Located(
        names=[f"{output.name} at site {site}" for site in table.text("site")]
        if "site" in table.header
        else place_names(output, where, dimensions),
        output=np.full(len(table), outputs.index(output)),
        places=padded(centres),
        operator=operator.shifted(output.columns.start, outputs[-1].columns.stop),
        kept=kept,
    )


def _place_columns(table: Table, output: Output) -> tuple[str, ...]:
    """Return the table's columns that give places on this output, or () if it has none."""
    geometry, header = output.geometry, set(table.header)
    layouts: list[tuple[str, ...]] = []
    if isinstance(geometry, Map):
        own = (geometry.x.name.lower(), geometry.y.name.lower())
        layouts = [("x0", "y0", "x1", "y1"), ("x", "y"), own, ("lon", "lat")]
    elif isinstance(geometry, Curve):
        layouts = [(geometry.axis.name.lower(),)]
        if header.isdisjoint({"y", "y0", "y1"}):
            layouts = [("x0", "x1"), *layouts, ("x",)]
    return next((layout for layout in layouts if header.issuperset(layout)), ())


def _select(table: Table, outputs: Sequence[Output], allowed: list[Output]) -> _Located:
    known = {name: (out, at) for out in allowed for at, name in enumerate(out.names)}
    if len(allowed) == 1:
        # With only one output in question, its prefix may be left off.
        prefix = f"{allowed[0].name}."
        known = {name.removeprefix(prefix): place for name, place in known.items()} | known
    alike = Counter(map(folded, known))
    spelt = {folded(name): name for name in known if alike[folded(name)] == 1}
    names = [
        name if name in known else spelt.get(folded(name), name) for name in table.text("name")
    ]
    places = np.full((len(table), 2), np.nan)
    for row, name in enumerate(names):
        if name not in known:
            raise table.error(f'no output is called "{name}". {suggest(name, known)}', row, "name")
        output, at = known[name]
        if isinstance(output.geometry, Curve):
            places[row, 0] = output.geometry.axis.values[at]
    chosen = [known[name] for name in names]
    columns = [output.columns.start + at for output, at in chosen]
    return _Located(
        names=names,
        output=np.array([outputs.index(output) for output, _ in chosen]),
        places=places,
        operator=Operator.select(columns, outputs[-1].columns.stop),
        kept=np.ones(len(table), dtype=bool),
    )


def _points(table: Table, geometry: Map | Curve, points: Floats) -> tuple[Operator, Mask]:
    whole = geometry.unmasked if isinstance(geometry, Map) else geometry
    outside = ~interpolate_on(whole, points)[1]
    kind = "grid" if isinstance(geometry, Map) else "axis"
    table.refuse(outside, f"the point is off the model's {kind}. {extent_of(geometry)}")
    operator, kept = interpolate_on(geometry, points)
    _require_some(table.source, kept, geometry)
    return operator, kept


def _averages(
    table: Table, geometry: Map | Curve, regions: Floats, warnings: list[str]
) -> tuple[Operator, Mask]:
    if isinstance(geometry, Curve):
        windows = [geometry.within(min(window), max(window)) for window in regions]
        empty = np.array([not len(window) for window in windows])
        table.refuse(empty, f"the window holds no output, so widen it. {extent_of(geometry)}")
        return Operator.average(windows, len(geometry.positions)), ~empty
    operators, partial = [], []
    for row, region in enumerate(regions):
        whole, operator = geometry.unmasked.average(tuple(region)), geometry.average(tuple(region))
        if whole is None:
            problem = f"the region holds no cell's centre, so widen it. {extent_of(geometry)}"
            raise table.error(problem, row)
        if operator is not None and len(operator.support) < len(whole.support):
            partial.append(table.lines[row])
        operators.append(operator)
    kept = np.array([operator is not None for operator in operators])
    _require_some(table.source, kept, geometry)
    if partial:
        warnings.append(
            f"{table.source.name}: the model's average leaves out the masked and constant cells "
            f"in {counted(len(partial), 'region')} (line {listing(partial)}), so the observed "
            "value should too."
        )
    return Operator.stack([operator for operator in operators if operator is not None]), kept


def interpolate_on(geometry: Map | Curve, points: Floats) -> tuple[Operator, Mask]:
    """Call the `interpolate` of a map at `points` (n, 2), or of a curve at `points` (n, 1)."""
    return geometry.interpolate(points if isinstance(geometry, Map) else points[:, 0])


def only_output(source: Source, fits: list[Output]) -> Output:
    """Return the one output in `fits`, or raise an error about `source` if there are several."""
    if len(fits) > 1:
        raise source.error(
            f"it could observe any of {listing([output.name for output in fits])}. "
            'Say which with "output" in its [[observations]].'
        )
    return fits[0]


def _require_some(source: Source, kept: Mask, geometry: Map | Curve) -> None:
    if not kept.any():
        raise source.error(
            f"every observation lies on masked or constant cells. {extent_of(geometry)}"
        )


def axes_of(geometry: Map | Curve | None) -> tuple[Axis, ...]:
    """Return a map's x and y axes, a curve's one axis, or () for a table."""
    if isinstance(geometry, Map):
        return geometry.x, geometry.y
    return () if geometry is None else (geometry.axis,)


def extent_of(geometry: Map | Curve) -> str:
    """Return a sentence for error messages that gives the range of the model's coordinates."""
    spans = " and ".join(
        f"{axis.label} from {axis.values.min():.7g} to {axis.values.max():.7g}"
        for axis in axes_of(geometry)
    )
    return f"Check the coordinates and their units: the model has {spans}."


def place_names(output: Output, where: Floats, dimensions: int) -> list[str]:
    """Name observations by place: "thk[3, 4]" for a point, or "thk[0, 0 to 5, 5]" for a region.

    Args:
        output: The output that is observed.
        where: The points (n, dimensions), or the regions' corners (n, 2 · dimensions).
        dimensions: 1 for a curve, or 2 for a map.
    """
    corners = where.reshape(len(where), -1, dimensions).tolist()
    places = (
        " to ".join(", ".join(f"{v:.7g}" for v in corner) for corner in row) for row in corners
    )
    return [f"{output.name}[{place}]" for place in places]


def padded(places: Floats) -> Floats:
    """Pad a curve's places (n, 1) with NaN to (n, 2). A map's places are unchanged."""
    return np.pad(places, ((0, 0), (0, 2 - places.shape[1])), constant_values=np.nan)
