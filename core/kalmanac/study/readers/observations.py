"""Observation files, and the operator that each implies: select, interpolate or average."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.inference.errors import ErrorCovariance
from kalmanac.inference.operators import Operator
from kalmanac.problems import counted, left_out, listing, suggest
from kalmanac.study.geometry import Axis, Curve, Map
from kalmanac.study.model import Observations, Output
from kalmanac.study.readers.files import Source
from kalmanac.study.readers.modes import observe_modes
from kalmanac.study.readers.netcdf import read_field, same_axes
from kalmanac.study.readers.sheets import measured_places, without_missed_sites
from kalmanac.study.readers.stated_errors import measurements, read_covariance, stated_sd
from kalmanac.study.readers.tables import Table, folded, read_table
from kalmanac.study.spec import ObservationsSpec
from kalmanac.study.units import conversion

_LAYOUTS = (
    "Beside value and sd give name; or for a map x,y or x0,y0,x1,y1; or for a curve x or x0,x1."
)


@dataclass(frozen=True, eq=False)
class _Located:
    """Where the n rows of a table were measured. `operator` has only the `kept` ones."""

    names: list[str]
    output: Indices
    places: Floats
    operator: Operator
    kept: Mask


def read_observations(
    source: Source,
    spec: ObservationsSpec,
    outputs: Sequence[Output],
    warnings: list[str],
    covariance: Source | None = None,
) -> Observations:
    by_name = {output.name: output for output in outputs}
    if spec.output is not None and spec.output not in by_name:
        raise source.error(
            f'"output" is "{spec.output}", but the study has no such output. '
            + suggest(spec.output, by_name)
        )
    allowed = list(outputs) if spec.output is None else [by_name[spec.output]]
    stored = [out for out in allowed if out.modes and (spec.output or spec.variable) == out.name]
    if source.is_netcdf and stored:
        output = _only(source, stored)
        return observe_modes(source, spec, output, outputs.index(output), outputs[-1].columns.stop)
    if not source.is_netcdf:
        return _from_table(source, spec, outputs, allowed, warnings, covariance)
    if covariance:
        raise source.error('"covariance" is for tables. Give "sd_variable" instead.')
    return _from_netcdf(source, spec, outputs, allowed, warnings)


def _from_table(
    source: Source,
    spec: ObservationsSpec,
    outputs: Sequence[Output],
    allowed: list[Output],
    warnings: list[str],
    covariance: Source | None,
) -> Observations:
    if spec.variable is not None or spec.sd_variable is not None:
        raise source.error('"variable" and "sd_variable" are for NetCDF, not tables. Remove them.')
    table = without_missed_sites(read_table(source).lower_cased(), warnings)
    table = measurements(table, spec, warnings)
    if "output" not in table.header or covariance:
        return _from_rows(
            table,
            spec,
            outputs,
            allowed,
            warnings,
            read_covariance(covariance, table) if covariance else None,
        )
    named, known = np.array(table.text("output")), {output.name: output for output in allowed}
    # A spreadsheet may keep the quote that stopped a name from being run as a formula.
    known |= {f"'{name}": output for name, output in known.items()}
    table.refuse(
        ~np.isin(named, list(known)),
        f"this is none of the outputs. {suggest('', [o.name for o in allowed])}",
        "output",
    )
    return Observations.combine(
        [
            _from_rows(table.take(named == name), spec, outputs, [known[name]], warnings, None)
            for name in dict.fromkeys(named)
        ]
    )


def _from_rows(
    table: Table,
    spec: ObservationsSpec,
    outputs: Sequence[Output],
    allowed: list[Output],
    warnings: list[str],
    full: ErrorCovariance | None,
) -> Observations:
    source = table.source
    raw = table.finite(["value"])[:, 0]
    raw_sd = stated_sd(table, raw) if full is None else full.sd
    found = _locate(table, outputs, allowed, warnings)
    values, variance = np.empty_like(raw), np.empty_like(raw)
    stated_units = np.array(_filled(table, "units", [""] * len(table)))
    for index in np.unique(found.output):
        rows = found.output == index
        for units in np.unique(stated_units[rows]):
            alike = rows & (stated_units == units)
            values[alike], variance[alike] = _transformed(
                outputs[index], raw[alike], raw_sd[alike], units, source
            )
    no_logarithm = 'log10 needs a value above zero. Correct it, or give the output a "floor".'
    table.refuse(np.isnan(values), no_logarithm, "value")
    extreme = "this sd is too small or too large to square. Correct it, or change the units."
    table.refuse(~np.isfinite(variance) | (variance == 0), extreme, "sd")

    names = np.array(_filled(table, "name", found.names))
    groups = _filled(table, "group", [outputs[index].name for index in found.output])
    kept = found.kept
    if not kept.all():
        dropped = [f"{names[row]} (line {table.lines[row]})" for row in np.flatnonzero(~kept)]
        why = "where the model's map is masked or constant"
        warnings.append(left_out(source.name, dropped, why, "observation"))
    return Observations(
        names=tuple(names[kept].tolist()),
        groups=tuple(spec.group or groups[row] for row in np.flatnonzero(kept)),
        values=values[kept],
        error=ErrorCovariance(
            variance if full is None else full.values * np.outer(*[np.sqrt(variance) / raw_sd] * 2)
        ).take(kept),
        operator=found.operator,
        output=found.output[kept],
        places=found.places[kept],
    )


def _locate(
    table: Table, outputs: Sequence[Output], allowed: list[Output], warnings: list[str]
) -> _Located:
    fits = {output: columns for output in allowed if (columns := _place_columns(table, output))}
    if not fits:
        if "name" in table.header and any(output.names for output in allowed):
            return _select(table, outputs, allowed)
        raise table.source.error(
            f"its columns ({listing(table.header)}) do not say where any of the outputs "
            f"({listing([output.name for output in allowed])}) was observed. {_LAYOUTS}"
        )
    output = _only(table.source, list(fits))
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
        else _place_names(output, where, dimensions),
        output=np.full(len(table), outputs.index(output)),
        places=_padded(centres),
        operator=operator.shifted(output.columns.start, outputs[-1].columns.stop),
        kept=kept,
    )


def _place_columns(table: Table, output: Output) -> tuple[str, ...]:
    """The columns of the table that give places on this output, if it has such."""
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
    outside = ~_interpolate(whole, points)[1]
    kind = "grid" if isinstance(geometry, Map) else "axis"
    table.refuse(outside, f"the point is off the model's {kind}. {_extent(geometry)}")
    operator, kept = _interpolate(geometry, points)
    _require_some(table.source, kept, geometry)
    return operator, kept


def _averages(
    table: Table, geometry: Map | Curve, regions: Floats, warnings: list[str]
) -> tuple[Operator, Mask]:
    if isinstance(geometry, Curve):
        windows = [geometry.within(min(window), max(window)) for window in regions]
        empty = np.array([not len(window) for window in windows])
        table.refuse(empty, f"the window holds no output, so widen it. {_extent(geometry)}")
        return Operator.average(windows, len(geometry.positions)), ~empty
    operators, partial = [], []
    for row, region in enumerate(regions):
        whole, operator = geometry.unmasked.average(tuple(region)), geometry.average(tuple(region))
        if whole is None:
            problem = f"the region holds no cell's centre, so widen it. {_extent(geometry)}"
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


def _from_netcdf(
    source: Source,
    spec: ObservationsSpec,
    outputs: Sequence[Output],
    allowed: list[Output],
    warnings: list[str],
) -> Observations:
    if spec.variable is None or spec.sd_variable is None:
        raise source.error('give both "variable" and "sd_variable" in its [[observations]].')
    field, sd = (
        read_field(source, spec.variable, spec.select),
        read_field(source, spec.sd_variable, spec.select),
    )
    warnings.extend(f"{source.name}: {note}" for note in field.notes)
    if sd.values.ndim and (
        sd.values.shape != field.values.shape or not same_axes(field.axes, sd.axes)
    ):
        raise source.error(f'"{sd.name}" is not on the cells of "{field.name}". Put it on them.')
    fits = [output for output in allowed if len(_axes(output.geometry)) == len(field.axes) > 0]
    if not fits:
        raise source.error(
            f'"{field.name}" is not a map or curve like any of the outputs '
            f"({listing([output.name for output in allowed])}). Choose another variable."
        )
    output = _only(source, [output for output in fits if output.name == field.name] or fits)
    assert output.geometry is not None
    own = field.as_map(np.ones(field.values.size, dtype=bool))
    if own is not None and isinstance(output.geometry, Map):
        points = output.geometry.converted(own.points, own, source.name)
    else:
        factor = conversion(field.axes[0].units, _axes(output.geometry)[0].units, source.name)[0]
        points = field.axes[0].values[:, None] * factor
    raw, raw_sd = field.values.ravel(), np.broadcast_to(sd.values, field.values.shape).ravel()
    raw_sd = raw_sd * conversion(sd.units, field.units, source.name)[0]
    values, variance = _transformed(output, raw, raw_sd, field.units, source)
    operator, on_map = _interpolate(output.geometry, points)
    faults = {
        "with no value": ~np.isfinite(raw),
        "too small for log10": np.isnan(values),
        "without an sd above zero": ~((raw_sd > 0) & (variance > 0) & np.isfinite(variance)),
        "outside the model's usable cells": ~on_map,
    }
    kept, counts = np.ones(len(raw), dtype=bool), []
    for why, cells in faults.items():
        if (cells & kept).any():
            counts.append(f"{(cells & kept).sum():,} {why}")
        kept &= ~cells
    if not kept.any():
        raise source.error(
            f'no cell of "{field.name}" can be used: {", ".join(counts)}. '
            + _extent(output.geometry)
        )
    if counts:
        warnings.append(
            f'{source.name}: kept {kept.sum():,} of the {len(kept):,} cells of "{field.name}" as '
            f"observations and left out {', '.join(counts)}."
        )
    count = int(kept.sum())
    return Observations(
        names=tuple(_place_names(output, points[kept], len(field.axes))),
        groups=(spec.group or output.name,) * count,
        values=values[kept],
        error=ErrorCovariance(variance[kept]),
        operator=operator.take(kept[on_map]).shifted(
            output.columns.start, outputs[-1].columns.stop
        ),
        output=np.full(count, outputs.index(output)),
        places=_padded(points[kept]),
    )


def _transformed(
    output: Output, raw: Floats, sd: Floats, units: str, source: Source
) -> tuple[Floats, Floats]:
    """Values and variances in the output's working units. Callers check that they are finite."""
    factor, offset = conversion(units, output.units, source.name)
    raw, sd = raw * factor + offset, sd * factor
    with np.errstate(all="ignore"):
        return output.transform.forward(raw), output.transform.forward_sd(raw, sd) ** 2


def _interpolate(geometry: Map | Curve, points: Floats) -> tuple[Operator, Mask]:
    return geometry.interpolate(points if isinstance(geometry, Map) else points[:, 0])


def _only(source: Source, fits: list[Output]) -> Output:
    if len(fits) > 1:
        raise source.error(
            f"it could observe any of {listing([output.name for output in fits])}. "
            'Say which with "output" in its [[observations]].'
        )
    return fits[0]


def _require_some(source: Source, kept: Mask, geometry: Map | Curve) -> None:
    if not kept.any():
        raise source.error(
            f"every observation lies on masked or constant cells. {_extent(geometry)}"
        )


def _filled(table: Table, column: str, defaults: list[str]) -> list[str]:
    """An optional column, with defaults where it is blank or absent."""
    if column not in table.header:
        return defaults
    return [cell or default for cell, default in zip(table.text(column), defaults, strict=True)]


def _axes(geometry: Map | Curve | None) -> tuple[Axis, ...]:
    if isinstance(geometry, Map):
        return geometry.x, geometry.y
    return () if geometry is None else (geometry.axis,)


def _extent(geometry: Map | Curve) -> str:
    spans = " and ".join(
        f"{axis.label} from {axis.values.min():.7g} to {axis.values.max():.7g}"
        for axis in _axes(geometry)
    )
    return f"Check the coordinates and their units: the model has {spans}."


def _place_names(output: Output, where: Floats, dimensions: int) -> list[str]:
    """Such as "thk[3, 4]" for a point, and "thk[0, 0 to 5, 5]" for a region."""
    corners = where.reshape(len(where), -1, dimensions).tolist()
    places = (
        " to ".join(", ".join(f"{v:.7g}" for v in corner) for corner in row) for row in corners
    )
    return [f"{output.name}[{place}]" for place in places]


def _padded(places: Floats) -> Floats:
    return np.pad(places, ((0, 0), (0, 2 - places.shape[1])), constant_values=np.nan)
