"""Observations that name what they measure: a column, or a station of a time series or mesh."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.formats.table import Table, as_number, folded, run_id, without_units
from kalmanac.inference.operators import Operator
from kalmanac.messages import suggest
from kalmanac.study.data import Output
from kalmanac.study.geometry import Map, Mesh
from kalmanac.study.time_weights import time_weights


class Named(NamedTuple):
    """What a name stands for.

    Attributes:
        name: Its usual spelling.
        output: The output that has it.
        position: Which of the model's values it is, kept or not; or which station of a series.
        is_series: Whether it is a station of a series, and so needs a time.
    """

    name: str
    output: Output
    position: int
    is_series: bool = False


def name_column(table: Table) -> str | None:
    """The column that may name outputs or stations."""
    return next((name for name in ("name", "station", "site") if name in table.header), None)


def look_up(names: Sequence[str], allowed: Sequence[Output]) -> list[Named | None]:
    """What each name stands for among the `allowed` outputs, or None if nothing does."""
    known = _known(allowed)

    def loosely(name: str) -> str:
        number = as_number(name)
        return folded(name) if number is None else repr(number)

    alike = Counter(map(loosely, known))
    spelt = {loosely(name): found for name, found in known.items() if alike[loosely(name)] == 1}
    found = [known.get(name) or spelt.get(loosely(name.removeprefix("'"))) for name in names]
    if None in found:
        bare = Counter(loosely(without_units(name)) for name in known)
        spelt = {
            key: one
            for name, one in known.items()
            if bare[key := loosely(without_units(name))] == 1
        }
        found = [one or spelt.get(loosely(name)) for one, name in zip(found, names, strict=True)]
    return found


def require_known(table: Table, column: str, allowed: Sequence[Output]) -> list[Named]:
    """What each row's name stands for, or an error at the first that stands for nothing."""
    names = table.text(column)
    found = look_up(names, allowed)
    if None in found:
        row, why = found.index(None), dict[str, str]()
        for output in allowed:
            for name, reason in output.origin.left_out.items():
                why |= dict.fromkeys((folded(name), folded(f"{output.name}.{name}")), reason)
        problem = f'no output is called "{names[row]}". {suggest(names[row], _known(allowed))}'
        if reason := why.get(folded(names[row]), ""):
            problem = f'the output "{names[row]}" was left out: {reason}.'
            problem += " Write plain numbers there, without units." * ("text" in reason)
        raise table.error(problem, row, column)
    return [one for one in found if one]


def select(output: Output, indices: Indices) -> tuple[Operator, Mask]:
    """A `Sampler`'s answer for the model's values with these `indices`, kept or not."""
    kept = output.origin.kept
    if isinstance(output.geometry, Map):
        kept = output.geometry.with_constants.valid
    kept = np.ones(output.size, dtype=bool) if kept is None else kept
    return Operator.select((kept.cumsum() - 1)[indices[kept[indices]]], int(kept.sum())), kept[
        indices
    ]


def along_series(output: Output, stations: Indices, times: Floats) -> tuple[Operator, Mask]:
    """A `Sampler`'s answer for these stations of a series, over periods (n, 2) that it covers."""
    series, kept = output.origin.series, output.origin.kept
    assert series is not None and kept is not None
    entries = time_weights(series.axis, times).tocoo()
    indices = stations[entries.row] * len(series.axis.values) + entries.col
    found = np.bincount(entries.row, ~kept[indices], len(times)) == 0
    matrix = type(entries)(
        (entries.data, (entries.row, (kept.cumsum() - 1).clip(0)[indices])),
        (len(times), output.size),
    )
    return Operator(matrix).take(found), found


def _known(allowed: Sequence[Output]) -> dict[str, Named]:
    known: dict[str, Named] = {}
    stations: dict[str, list[Named]] = {}
    for output in allowed:
        origin, geometry = output.origin, output.geometry
        indices = np.arange(output.size) if origin.kept is None else np.flatnonzero(origin.kept)
        values = [
            Named(name, output, at)
            for name, at in zip(output.names, indices.tolist(), strict=False)
        ]
        known |= dict(zip(origin.former_names, values, strict=False))
        known |= {one.name: one for one in values}
        labels = geometry.labels if isinstance(geometry, Mesh) else ()
        for at, label in enumerate(origin.series.stations if origin.series else labels):
            one = Named(label, output, at, origin.series is not None)
            known[f"{output.name}.{label}"] = one._replace(name=f"{output.name}.{label}")
            stations.setdefault(run_id(label), []).append(one)
    if len(allowed) == 1:
        # With only one output in question, its prefix may be left off.
        prefix = f"{allowed[0].name}."
        known = {
            name.removeprefix(prefix): one._replace(name=one.name.removeprefix(prefix))
            for name, one in known.items()
        } | known
    return {name: found[0] for name, found in stations.items() if len(found) == 1} | known
