"""A summary in words of what was read from a study's files."""

from kalmanac.messages import counted, listing
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Curve, Grid, Mesh


def facts(study: Study) -> list[tuple[str, str]]:
    """Return (heading, description) pairs for the runs, parameters, outputs and observations."""
    runs, data = study.ensemble, study.observations
    ranges = [
        f"{p.name} {low:.4g} to {high:.4g} {p.units}".strip() + " (bounded)" * bool(p.bounds)
        for p, low, high in zip(
            study.parameters, runs.parameters.min(axis=0), runs.parameters.max(axis=0), strict=True
        )
    ]
    observed = "none"
    if data is not None:
        observed = (
            f"{len(data):,} ({listing(data.names, 3)}), with a median sd of "
            f"{sorted(data.error.sd)[len(data) // 2]:.3g}"
        )
    return [
        ("Runs", f"{len(runs):,} ({listing(study.run_ids, 4)})"),
        ("Parameters", f"{len(ranges)}: {listing(ranges, 20)}"),
        *(("Output", _output(output)) for output in study.outputs),
        ("Observations", observed),
    ]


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
    else:
        kind = f"{counted(output.size, 'column')} ({listing(output.names, 6)})"
    return f"{output.name}: {kind}, " + (
        f"in {output.working_units}"
        if output.units
        else "with no stated unit" + ", as log₁₀" * output.transform.log10
    )
