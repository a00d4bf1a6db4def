"""What a calibration's report says of the readings that a team brought home."""

from string import digits

import numpy as np

from kalmanac.arrays import ignore_progress
from kalmanac.calibration.calibrate import Calibration, compute_posterior
from kalmanac.calibration.quoted import Figure, Quoted
from kalmanac.inference.gaussian import LEVEL
from kalmanac.messages import KalmanacError, counted, in_words
from kalmanac.study.geometry import Map
from kalmanac.study.html_text import table
from kalmanac.study.number_text import estimate, interval_text, percent, short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots.fields import is_observed_widely
from kalmanac_app.plots.fit import projected
from kalmanac_app.plots.places import place_name, site_numbers
from kalmanac_app.reports.document import Document

_MOST_MEASUREMENTS, _MOST_FORECASTS = 60, 12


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
        shown = "≤ " * output.transform.is_floored(value)
        shown += with_units(short(raw, 4), quantity.units)
        # As the team wrote it
        own_sd = sds[0] / float(output.transform.forward_sd(np.array(raw), np.array(1.0)))
        totals = [
            quantity.errors([sd, column[data.output == index].max()])[0]
            for sd, column in [*zip(sds, errors.values(), strict=True)][1:]
        ]
        sizes = [with_units(short(own_sd, 3), quantity.units), *totals]
        low, high = output.transform.inverse(ends)
        span = interval_text(low, high, quantity.is_log) if low < high else short(low, 3)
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
    # A route's sheet is in the order of the visits. Any letter after a number is a season's.
    rows.sort(key=lambda row: (row[1].lstrip(digits), len(row[1]), row[1]))
    header = ["Quantity", "Site", "Place", "90% of the runs", "Reading", *errors]
    first = int(len({row[0] for row in rows}) == 1)
    report.table(
        table(header[first:], [row[first:] for row in rows]),
        f"The {which}{f' of {rows[0][0]}' * first}{' at sites' * (not is_at_a_site.all())}."
        + " “≤” marks a reading at or below the floor, which counts as that floor."
        * any(row[4].startswith("≤") for row in rows)
        + f" The total error is the one that counts, and includes {in_words(parts)}." * bool(parts),
    )


def what_the_sites_added(result: Calibration, earlier: Calibration) -> str:
    """A sentence for the summary, on the intervals that narrow by over a tenth since `earlier`."""
    falls = {
        new.quantity.label: 1 - _width(new) / (_width(old) or 1)
        for old, new in _pairs(earlier, result)
    }
    most = [label for label in sorted(falls, key=lambda one: -falls[one]) if falls[label] > 0.1]
    count = int(result.setup.measured.is_on_a_sheet.sum())
    effect = in_words([f"{label} by {percent(falls[label])}" for label in most], most=3)
    said = (
        f"the interval of {effect}" if most else "none of the intervals compared below by a tenth"
    )
    overlap = (
        " An observed map gives the same quantity, but counts only by its main patterns, so its "
        "own values at those sites might have done much of that."
    ) * bool(most and _is_mapped_already(result, earlier) and projected(earlier).any())
    return (
        f"Beyond the other observations, the field work's {counted(count, 'reading')} "
        f"narrow{'s' * (count == 1)} {said}.{overlap}"
    )


def _is_mapped_already(result: Calibration, earlier: Calibration) -> bool:
    """Whether the other observations include a whole map of something that the team measured."""
    data, outputs = result.setup.measured, result.study.outputs
    return any(is_observed_widely(earlier, outputs[i]) for i in {*data.output[data.is_on_a_sheet]})


def add_what_the_sites_added(report: Document, result: Calibration, earlier: Calibration) -> None:
    """The estimates with the field sheets, and `earlier` ones without them."""
    pairs = _pairs(earlier, result)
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
            [
                "",
                "Mean ± sd without",
                "Mean ± sd with",
                "90% interval without",
                "90% interval with",
            ],
            rows,
        ),
        "What the field work added: the same calibration without the sites, and with them."
        + " The readings count as independent of the observed map of the same quantity."
        * _is_mapped_already(result, earlier)
        + " An interval can widen by the luck of the check, or as its estimate leaves a bound."
        * any(new.sd > old.sd or np.ptp(new.interval) > np.ptp(old.interval) for old, new in pairs),
    )


def _pairs(*results: Calibration) -> list[tuple[Figure, ...]]:
    """The first few forecasts that they all have, and then the parameters."""
    quoted = [*map(Quoted, results)]
    names = [name for name in quoted[-1].varying_forecasts if name in quoted[0].forecasts]
    figures = (
        [*(one.forecasts[name] for name in names[:_MOST_FORECASTS]), *one.parameters]
        for one in quoted
    )
    return [*zip(*figures, strict=True)]


def _width(figure: Figure) -> float:
    return float(np.ptp(np.log(figure.interval) if figure.is_log else figure.interval))


def without_the_sheets(result: Calibration) -> Calibration | None:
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
