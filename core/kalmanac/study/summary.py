"""A summary in words of what was read from a study's files."""

import numpy as np

from kalmanac.messages import counted, in_digits, listing
from kalmanac.study.data import Observations, Output, Study
from kalmanac.study.geometry import Curve, Grid, Map, Mesh
from kalmanac.study.number_text import with_units
from kalmanac.study.quantity import Quantity


def facts(study: Study) -> list[tuple[str, str]]:
    """Return (heading, description) pairs for the runs, parameters, outputs and observations."""
    runs, data = study.ensemble, study.observations
    ranges = [
        f"{p.name} {in_digits(low, 4)} to {in_digits(high, 4)} {p.units}".strip()
        + " (bounded)" * bool(p.bounds)
        + " (log scale)" * p.log
        for p, low, high in zip(
            study.parameters, runs.parameters.min(axis=0), runs.parameters.max(axis=0), strict=True
        )
    ]
    observed = "none"
    if data is not None:
        observed = f"{len(data):,} ({listing(data.names, 3)})"
        observed += f", with a median sd of {size}" if (size := median_sd(study, data)) else ""
    return [
        ("Runs", f"{len(runs):,} ({listing(study.run_ids, 4)})"),
        ("Parameters", f"{len(ranges)}: {listing(ranges, 20)}" if ranges else "none"),
        *(
            line
            for output in study.outputs
            if not output.origin.is_further_step
            for line in _described(output, study)
        ),
        ("Observations", observed),
    ]


def _described(output: Output, study: Study) -> list[tuple[str, str]]:
    lines, origin = [("Output", _output(output))], output.origin
    if origin.times is not None and origin.time is not None:
        others = [one.name for one in study.outputs if one.origin.entry == origin.entry][1:]
        told = f"{origin.time.labels(digits=7)[0]}" + f", of steps {origin.times.span}" * (
            len(origin.times.values) > 1
        )
        lines.append(("Time", told + f"; also {listing(others, 4)}, as observed" * bool(others)))
    return lines + (_place(output.geometry) if isinstance(output.geometry, Map) else [])


def _place(grid: Map) -> list[tuple[str, str]]:
    earth, corners = grid.frame.earth, grid.lon_lat_at(grid.corners)
    if earth is None or corners is None:
        return [("System", f"not placed on Earth, as {grid.why_not_on_earth}")]
    degrees = [
        f"{abs(lat):.3f}°{'NS'[lat < 0]} {abs(lon):.3f}°{'EW'[lon < 0]}"
        if np.isfinite(lat)
        else "off the Earth"
        for lon, lat in corners.tolist()
    ]
    units = f", with x and y in {grid.x.units}" * (bool(grid.x.units) and not grid.geographic)
    return [("System", earth.name + units), ("Corners", "; ".join(degrees))]


def _output(output: Output) -> str:
    geometry = output.geometry
    if isinstance(geometry, Grid):
        kind = (
            f"a map of {len(geometry.x.values)} × {len(geometry.y.values)} cells, {output.size:,} "
            "in use"
        )
    elif isinstance(geometry, Mesh):
        kind = f"a map of {counted(output.size, 'point')}"
    elif isinstance(geometry, Curve):
        kind = f"a curve of {counted(output.size, 'value')} along {geometry.axis.label}"
        kind += f", {geometry.axis.span}" * geometry.axis.is_time
    else:
        kind = f"{counted(output.size, 'column')} ({listing(output.names, 6)})"
    if units := [*filter(None, dict.fromkeys(output.origin.column_units))]:
        return f"{output.name}: {kind}, in {listing(units)}" + ", as log₁₀" * output.transform.log10
    return f"{output.name}: {kind}, " + (
        f"in {output.working_units}"
        if output.units
        else "with no stated unit" + ", as log₁₀" * output.transform.log10
    )


def median_sd(study: Study, data: Observations) -> str:
    """The observations' median error in words, or "" if they are of unlike quantities."""
    first, *others = (study.outputs[index] for index in np.unique(data.output))
    if others or len({*first.origin.column_units}) > 1:
        return ""
    sd, quantity = np.sort(data.error.sd)[len(data) // 2], Quantity.of(first)
    return quantity.error(sd) if quantity.is_log else with_units(in_digits(sd, 3), quantity.units)
