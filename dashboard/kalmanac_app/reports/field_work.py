"""What a calibration's report says of the readings that a team brought home."""

import numpy as np

from kalmanac.arrays import ignore_progress
from kalmanac.calibration.calibrate import Calibration, compute_posterior
from kalmanac.calibration.quoted import Figure, Quoted
from kalmanac.messages import KalmanacError, in_words
from kalmanac.study.geometry import Map
from kalmanac.study.html_text import table
from kalmanac.study.number_text import estimate, short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac_app.pages.calibrate.wording import planned_for
from kalmanac_app.plots.places import place_name, site_numbers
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
    which = Quoted(result).data_in_words if is_at_a_site.all() else "readings at sites"
    rows = []
    errors = {"Error (sd)": data.error.sd}
    if parts := [
        *["the model error that the plan assumed"] * bool(data.model_variance.any()),
        *["the estimated discrepancy"] * bool(result.setup.discrepancy),
    ]:
        own = np.sqrt((data.error.sd**2 - data.model_variance).clip(0))
        errors = {"Own error (sd)": own, "With the model's": result.setup.with_discrepancy(data).sd}
    for site, index, place, value, *sds in zip(
        sites, data.output, data.places, data.values, *errors.values(), strict=True
    ):
        output = study.outputs[index]
        if not isinstance(grid := output.geometry, Map):
            return
        quantity, raw = Quantity.of(output), float(output.transform.inverse(value))
        shown = "≤ " * output.transform.is_floored(value)
        shown += with_units(short(raw, 4), quantity.units)
        # As the team wrote it
        own_sd = sds[0] / float(output.transform.forward_sd(np.array(raw), np.array(1.0)))
        sizes = [with_units(short(own_sd, 3), quantity.units), *map(quantity.error, sds[1:])]
        rows.append([quantity.label, site, place_name(grid, place), shown, *sizes])
    report.table(
        table(["Quantity", "Site", "Place", "Value", *errors], rows),
        f"The {which}."
        + " “≤” marks a reading at or below the floor, which counts as that floor."
        * any(row[3].startswith("≤") for row in rows)
        + f" The errors that count include {in_words(parts)}." * bool(parts),
    )


def add_what_the_sites_added(report: Document, result: Calibration) -> None:
    """The estimates with and without the field sheets, if there are other observations too."""
    if (earlier := _without_the_sheets(result)) is None:
        return
    pairs = [*zip(*(_figures(Quoted(one)) for one in (earlier, result)), strict=True)]
    rows = [
        [
            new.quantity.title,
            *(estimate(one.mean, one.sd) for one in (old, new)),
            old.span,
            new.span,
        ]
        for old, new in pairs
    ]
    report.table(
        table(
            ["", "Mean ± sd without", "With the sites", "90% interval without", "With the sites"],
            rows,
        ),
        "What the field work added: the same calibration without the sites, and with them."
        + " An interval can widen by the luck of the check, or as its estimate leaves a bound."
        * any(new.sd > old.sd or np.ptp(new.interval) > np.ptp(old.interval) for old, new in pairs),
    )


def _figures(quoted: Quoted) -> list[Figure]:
    return [*planned_for(quoted).values(), *quoted.parameters]


def _without_the_sheets(result: Calibration) -> Calibration | None:
    """None if that cannot be compared, or would run the model again."""
    data, study = result.setup.measured, result.study
    is_new = data.is_on_a_sheet
    has_both = is_new.any() and not is_new.all()
    if not (has_both and study.parameters and result.validated) or result.stage_runs[1:]:
        return None
    keys = {"use": data.take(~is_new).names, "stages": 1, "compare": "none"}
    try:
        quick = compute_posterior(
            study, result.settings.changed(**keys), study.spec.design, ignore_progress
        )
        earlier = quick.checked(ignore_progress)
    except KalmanacError:
        return None
    return earlier if earlier.validated else None
