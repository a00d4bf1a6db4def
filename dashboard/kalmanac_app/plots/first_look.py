"""A glance at a study's runs and observations, to show that they were read aright."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.calibration.choose_observations import on_cells
from kalmanac.planning.places import map_of
from kalmanac.study.data import Output, Study
from kalmanac.study.quantity import Quantity
from kalmanac.study.stations import by_station
from kalmanac_app.plots import maps, scales
from kalmanac_app.plots.curves import traces
from kalmanac_app.plots.dates import along
from kalmanac_app.plots.drawing import AxisSpec, Drawing, Style, band, lines, points, spanning

_MOST_RUNS, _MOST_NAMES = 60, 20
# Columns that vary by under this share of the axis could not be seen on it.
_LEAST_SEEN = 0.02


def first_look(study: Study) -> Drawing:
    output = (study.maps or study.outputs)[0]
    if study.maps:
        mean = study.ensemble.output_mean[output.columns]
        bar = scales.level_bar(Quantity.of(output), mean)
        caption = f"{maps.mean_of(output).capitalize()} of the runs"
        return maps.field_map(map_of(output), mean, bar, caption=caption)
    if trace := next(iter(traces(output)), None):
        x, (runs, seen) = (
            trace.axis.values,
            (one[..., trace.values] for one in _values(study, [output])),
        )
        y = scales.value_axis(trace.quantity, spanning(runs, seen))
        remarks = [f"The first of {len(by_station(output)):,} series"] * (
            len(by_station(output)) > 1
        )
        return _drawing(along(trace.axis, spanning(x)), y, x, runs, seen, remarks)
    return _tables(
        study, [one for one in study.outputs if one.names and not one.geometry] or [output]
    )


def _tables(study: Study, outputs: list[Output]) -> Drawing:
    """Of many columns, the observed ones. Unlike columns are each put on their own range."""
    runs, seen = _values(study, outputs)
    names = np.array([name for one in outputs for name in one.names or [""] * one.size])
    remarks = []
    if len(names) > _MOST_NAMES and 0 < (is_seen := np.isfinite(seen)).sum() < len(names):
        remarks = [f"The observed columns, of {len(names):,}"]
        runs, seen, names = runs[:, is_seen], seen[is_seen], names[is_seen]
    low, spread = runs.min(axis=0), np.ptp(runs, axis=0)
    if outputs[1:] or np.median(spread) < _LEAST_SEEN * np.ptp(runs):
        runs, seen = (100 * (one - low) / np.where(spread > 0, spread, 1) for one in (runs, seen))
        y = AxisSpec("place in the runs' range (%)", spanning(runs, seen))
    else:
        (output,), quantity = outputs, Quantity.of(outputs[0])
        # Columns that have no label are called after their file, which may well be "runs".
        if output.label == output.name and output.names[1:]:
            quantity = replace(quantity, label="value")
        y = scales.value_axis(quantity, spanning(runs, seen))
    x = np.arange(1.0, len(names) + 1)
    ticks = (
        tuple(zip(x, names.tolist(), strict=True)) if len(x) <= _MOST_NAMES and all(names) else None
    )
    across = AxisSpec("" if ticks else "column", (0.5, len(x) + 0.5), ticks=ticks, letters=50)
    return _drawing(across, y, x, runs, seen, remarks)


def _values(study: Study, outputs: list[Output]) -> tuple[Floats, Floats]:
    """The runs (m, k), and the observed values (k,) or NaN."""
    data, seen = study.observations, []
    for one in outputs:
        seen.append(
            np.full(one.size, np.nan)
            if data is None
            else on_cells(data, data.output == study.outputs.index(one), one)
        )
    return np.hstack([study.ensemble.outputs[:, one.columns] for one in outputs]), np.hstack(seen)


def _drawing(
    across: AxisSpec,
    up: AxisSpec,
    x: Floats,
    runs: Floats,
    seen: Floats,
    remarks: Sequence[str] = (),
) -> Drawing:
    order, is_seen = np.argsort(x), np.isfinite(seen)
    layers = [points("runs", Style("prior", "Runs", 5), x[0], runs[:, 0])]
    if len(x) > 1:
        layers = [
            lines("runs", Style("prior", "Runs", 1, alpha=0.5), x[order], runs[:_MOST_RUNS, order])
        ]
    if len(x) > 1 and len(runs) > _MOST_RUNS:
        remarks = [*remarks, f"Lines are the first {_MOST_RUNS} of {len(runs):,} runs"]
        style = Style("prior", "Range of all", alpha=0.15)
        layers.insert(
            0, band("range", style, x[order], runs.min(axis=0)[order], runs.max(axis=0)[order])
        )
    layers.append(
        points(
            "data", Style("observation", "Observed", 9, outlined=True), x[is_seen], seen[is_seen]
        )
    )
    return Drawing("first look", across, up, layers, caption=". ".join(remarks))
