"""A study in words: what was understood of its files, and its study file as text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from kalmanac.problems import counted, listing
from kalmanac.study.geometry import Curve, Grid, Mesh
from kalmanac.study.model import Output, Study

_HINTS = """
# Other keys that are often wanted:
#   under [parameters]   bounds = { name = [0, 1] }   log = ["name"]
#   under [[outputs]]    transform = "log10"   floor = 1.0   scale = 1000.0   units = "m"
#   under [calibration]  eofs = 20   discrepancy = "estimate"   stages = 2   taper = "auto"
#   under [design]       sd = 1.0   min_spacing = 5.0   existing = [[3.0, 4.0]]
"""


def facts(study: Study) -> list[tuple[str, str]]:
    """Headings, each with a line of what was read."""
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


def study_text(keys: Mapping[str, Any], comments: Sequence[str] = ()) -> str:
    import tomli_w

    lines = [
        line
        for comment in comments
        for line in textwrap.wrap("".join(filter(str.isprintable, comment)), 96)
    ]
    sections = [
        tomli_w.dumps(
            {key: value for key, value in keys.items() if not isinstance(value, list | dict)}
        )
    ]
    for key, value in keys.items():
        if isinstance(value, dict):
            sections.append(tomli_w.dumps({key: value}))
        elif isinstance(value, list):
            # One [[section]] each, rather than the inline list that short entries would get
            sections += [
                tomli_w.dumps({key: entry}).replace(f"[{key}]", f"[[{key}]]", 1) for entry in value
            ]
    return "".join(f"# {line}\n" for line in lines) + "\n".join(sections) + _HINTS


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
