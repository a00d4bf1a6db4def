"""What a calibration's report says of the readings that a team brought home."""

import numpy as np

from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.quoted import Quoted
from kalmanac.inference.gaussian import LEVEL
from kalmanac.messages import in_words
from kalmanac.planning.places import map_of
from kalmanac.study.data import Output
from kalmanac.study.geometry import Map
from kalmanac.study.html_text import table
from kalmanac.study.number_text import (
    estimate,
    interval_text,
    round_to_error,
    short,
    with_units,
    within_interval,
)
from kalmanac.study.quantity import Quantity
from kalmanac_app.pages.calibrate.field_gain import FieldGain
from kalmanac_app.plots.drawing import Drawing
from kalmanac_app.plots.maps import close_up
from kalmanac_app.plots.places import in_site_order, place_name, site_numbers
from kalmanac_app.reports.document import Document

_MOST_MEASUREMENTS = 60


def add_measurements(report: Document, result: Calibration) -> None:
    """A table of the values at numbered sites on a map, if they are few."""
    every, study = result.setup.measured, result.study
    is_at_a_site = np.array([bool(site_numbers([name])) for name in every.names])
    if not 0 < is_at_a_site.sum() <= _MOST_MEASUREMENTS:
        return
    data = every.take(is_at_a_site)
    sites = site_numbers(data.names) or []
    which = Quoted(result).data_in_words if is_at_a_site.all() else "readings"
    rows = []
    errors = {"Error (sd)": data.error.sd}
    if parts := [
        *["the model error that the plan assumed"] * bool(data.model_variance.any()),
        *["the estimated discrepancy"] * bool(result.setup.discrepancy),
    ]:
        own = np.sqrt((data.error.sd**2 - data.model_variance).clip(0))
        errors = {"Own error (sd)": own, "Total error": result.setup.with_discrepancy(data).sd}
    usual = np.quantile(data.operator(result.runs.outputs), [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], 0)
    for site, index, place, value, ends, *sds in zip(
        sites, data.output, data.places, data.values, usual.T, *errors.values(), strict=True
    ):
        output = study.outputs[index]
        if not isinstance(grid := output.geometry, Map):
            return
        quantity, raw = Quantity.of(output), float(output.transform.inverse(value))
        # As the team wrote it
        own_sd = sds[0] / float(output.transform.forward_sd(np.array(raw), np.array(1.0)))
        # To the precision of its error, so that a column of like errors has like decimals
        shown = "≤ " * output.transform.is_floored(value)
        shown += with_units(round_to_error(raw, own_sd), quantity.units)
        totals = [
            quantity.errors([sd, column[data.output == index].max()])[0]
            for sd, column in [*zip(sds, errors.values(), strict=True)][1:]
        ]
        sizes = [with_units(short(own_sd, 3), quantity.units), *totals]
        low, high = output.transform.inverse(ends)
        span = interval_text(low, high, is_log=True) if low < high else short(low, 3)
        if low < high and not quantity.is_log:
            widths = np.ptp(usual[:, data.output == index], axis=0)
            span = " to ".join(within_interval(end, widths[widths > 0].min()) for end in ends)
        rows.append(
            [
                quantity.label,
                site,
                place_name(grid, place),
                with_units(span, quantity.units),
                shown,
                *sizes,
            ]
        )
    # A route's sheet is in the order of the visits.
    rows.sort(key=lambda row: in_site_order(row[1]))
    header = ["Quantity", "Site", "Place", "90% of the runs", "Reading", *errors]
    first = int(len({row[0] for row in rows}) == 1)
    report.table(
        table(header[first:], [row[first:] for row in rows]),
        f"The {which}{f' of {rows[0][0]}' * first}{' at sites' * (not is_at_a_site.all())}."
        + " “≤” marks a reading at or below the floor, which counts as that floor."
        * any(row[4].startswith("≤") for row in rows)
        + f" The total error is the one that counts, and includes {in_words(parts)}." * bool(parts),
    )


def add_gain(report: Document, gain: FieldGain) -> None:
    header = ["", "Mean ± sd without", "Mean ± sd with"]
    header += ["90% interval without", "90% interval with"]
    rows = [
        [
            new.quantity.title,
            *(estimate(one.mean, one.sd) for one in (old, new)),
            old.span,
            new.span,
        ]
        for old, new in gain.pairs
    ]
    report.table(table(header, rows), f"What the field work added. {gain.caption}")


def around_the_sites(result: Calibration, output: Output, whole: Drawing) -> Drawing | None:
    """The part of the `whole` map of an output that the team went to, if that is small."""
    data, grid = result.setup.measured, map_of(output)
    places = data.places[data.is_on_a_sheet & (data.output == result.study.outputs.index(output))]
    return close_up(whole, grid, places, grid.nearest(places)[0]) if len(places) > 1 else None
