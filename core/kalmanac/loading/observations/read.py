"""Reading observation files, and converting their values and errors to working units."""

from collections.abc import Sequence

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.netcdf import read_variable
from kalmanac.formats.source import Source
from kalmanac.formats.table import Table, read_table
from kalmanac.formats.variable import same_axes
from kalmanac.inference.observation_errors import ErrorCovariance
from kalmanac.loading.observations.field_sheet import (
    model_variances,
    planned_lines,
    require_known_sheet,
    without_missed_sites,
)
from kalmanac.loading.observations.locations import (
    axes_of,
    extent_of,
    interpolate_on,
    locate_rows,
    only_output,
    padded,
    place_names,
)
from kalmanac.loading.observations.uncertainties import measurements, read_covariance, stated_sd
from kalmanac.loading.outputs.eof_weights import observe_modes
from kalmanac.messages import left_out, listing, suggest
from kalmanac.study.data import Observations, Output
from kalmanac.study.geometry import Map
from kalmanac.study.settings import ObservationsSpec
from kalmanac.study.units import conversion


def read_observations(
    source: Source,
    spec: ObservationsSpec,
    outputs: Sequence[Output],
    warnings: list[str],
    covariance: Source | None = None,
) -> Observations:
    """Read the observations of one [[observations]] entry.

    Args:
        source: A table or NetCDF file of observations.
        spec: Its [[observations]] entry.
        outputs: All the study's outputs.
        warnings: A list to which reports of anything left out or assumed are appended.
        covariance: A file with the error covariance of a table's rows, if there is one.

    Returns:
        The usable observations in working units, with an operator on the ensemble's p columns.
    """
    by_name = {output.name: output for output in outputs}
    if spec.output is not None and spec.output not in by_name:
        raise source.error(
            f'"output" is "{spec.output}", but the study has no such output. '
            + suggest(spec.output, by_name)
        )
    allowed = list(outputs) if spec.output is None else [by_name[spec.output]]
    stored = [out for out in allowed if out.modes and (spec.output or spec.variable) == out.name]
    if source.is_netcdf and stored:
        output = only_output(source, stored)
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
    table = read_table(source).lower_cased()
    require_known_sheet(table)
    table = measurements(without_missed_sites(table, warnings), spec, warnings)
    full = read_covariance(covariance, table) if covariance else None
    if "output" not in table.header:
        return _from_rows(table, spec, outputs, allowed, warnings, full)
    named, known = np.array(table.text("output")), {output.name: output for output in allowed}
    # A spreadsheet may keep the quote that stopped a name from being run as a formula.
    known |= {f"'{name}": output for name, output in known.items()}
    table.refuse(
        ~np.isin(named, list(known)),
        f"this is none of the outputs. {suggest('', [o.name for o in allowed])}",
        "output",
    )
    if full is not None:
        # Correlated errors cannot be split by output, so the lines are located together.
        stated = list(dict.fromkeys(known[name] for name in named))
        return _from_rows(table, spec, outputs, stated, warnings, full)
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
    """Make observations of a table's rows. `full` is their error covariance, if a file gave one."""
    source = table.source
    raw = table.finite(["value"])[:, 0]
    raw_sd = stated_sd(table, raw) if full is None else full.sd
    found = locate_rows(table, outputs, allowed, warnings)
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
    # A field sheet gets its own group, or its few sites would be lost in an observed map's EOFs.
    suffix = " at sites" * ("site" in table.header)
    groups = _filled(table, "group", [outputs[index].name + suffix for index in found.output])
    kept, model_variance = found.kept, model_variances(table, warnings)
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
        )
        .plus(model_variance)
        .take(kept),
        operator=found.operator,
        output=found.output[kept],
        places=found.places[kept],
        model_variance=model_variance[kept],
        is_planned=planned_lines(table)[kept],
    )


def _from_netcdf(
    source: Source,
    spec: ObservationsSpec,
    outputs: Sequence[Output],
    allowed: list[Output],
    warnings: list[str],
) -> Observations:
    if spec.variable is None or spec.sd_variable is None:
        raise source.error('give both "variable" and "sd_variable" in its [[observations]].')
    observed, sd = (
        read_variable(source, spec.variable, spec.select),
        read_variable(source, spec.sd_variable, spec.select),
    )
    warnings.extend(f"{source.name}: {note}" for note in observed.notes)
    if sd.values.ndim and (
        sd.values.shape != observed.values.shape or not same_axes(observed.axes, sd.axes)
    ):
        raise source.error(f'"{sd.name}" is not on the cells of "{observed.name}". Put it on them.')
    fits = [output for output in allowed if len(axes_of(output.geometry)) == len(observed.axes) > 0]
    if not fits:
        raise source.error(
            f'"{observed.name}" is not a map or curve like any of the outputs '
            f"({listing([output.name for output in allowed])}). Choose another variable."
        )
    output = only_output(
        source, [output for output in fits if output.name == observed.name] or fits
    )
    assert output.geometry is not None
    own = observed.as_map(np.ones(observed.values.size, dtype=bool))
    if own is not None and isinstance(output.geometry, Map):
        points = output.geometry.converted(own.points, own, source.name)
    else:
        factor = conversion(observed.axes[0].units, axes_of(output.geometry)[0].units, source.name)[
            0
        ]
        points = observed.axes[0].values[:, None] * factor
    raw, raw_sd = observed.values.ravel(), np.broadcast_to(sd.values, observed.values.shape).ravel()
    raw_sd = raw_sd * conversion(sd.units, observed.units, source.name)[0]
    values, variance = _transformed(output, raw, raw_sd, observed.units, source)
    operator, on_map = interpolate_on(output.geometry, points)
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
            f'no cell of "{observed.name}" can be used: {", ".join(counts)}. '
            + extent_of(output.geometry)
        )
    if counts:
        warnings.append(
            f'{source.name}: kept {kept.sum():,} of the {len(kept):,} cells of "{observed.name}" '
            f"as observations and left out {', '.join(counts)}."
        )
    count = int(kept.sum())
    return Observations(
        names=tuple(place_names(output, points[kept], len(observed.axes))),
        groups=(spec.group or output.name,) * count,
        values=values[kept],
        error=ErrorCovariance(variance[kept]),
        operator=operator.take(kept[on_map]).shifted(
            output.columns.start, outputs[-1].columns.stop
        ),
        output=np.full(count, outputs.index(output)),
        places=padded(points[kept]),
    )


def _transformed(
    output: Output, raw: Floats, sd: Floats, units: str, source: Source
) -> tuple[Floats, Floats]:
    """Return values and variances in working units. The caller must check that they are finite."""
    factor, offset = conversion(units, output.units, source.name)
    raw, sd = raw * factor + offset, sd * factor
    with np.errstate(all="ignore"):
        return output.transform.forward(raw), output.transform.forward_sd(raw, sd) ** 2


def _filled(table: Table, column: str, defaults: list[str]) -> list[str]:
    """Return the cells of an optional column, using `defaults` where it is blank or absent."""
    if column not in table.header:
        return defaults
    return [cell or default for cell, default in zip(table.text(column), defaults, strict=True)]
