"""Do the observations agree with the runs, together and one by one?"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import chdtrc, chdtri

from kalmanac.arrays import Floats
from kalmanac.calibration.check import Check, has_runs_to_spare, name_of
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.calibration.suspects import suspects
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.folds import folds_with_replicates
from kalmanac.inference.validation.cross_validation import MOST_TAPERED
from kalmanac.messages import KalmanacError, counted, in_digits, in_words, listing
from kalmanac.study.data import Observations
from kalmanac.study.number_text import percent, short
from kalmanac.study.settings import CalibrationSettings

_STAND_INS = 5
_ALWAYS_CREDIBLE, _LEAST_CHANCE = 1.5, 1e-4
NOT_CREDIBLE = "not credible"
LARGE_DISCREPANCY = 2.0
"""A discrepancy whose sd is over this many stated errors is worth saying up front."""


def large_discrepancies(setup: FilterInputs) -> dict[str, float]:
    """The sd in stated errors of each group's discrepancy that is large, from the largest."""
    shares = sorted(setup.discrepancy.items(), key=lambda one: -one[1])
    return {group: share**0.5 for group, share in shares if share**0.5 > LARGE_DISCREPANCY}


def misfit_ratio(setup: FilterInputs) -> tuple[float, bool]:
    """The data's rms misfit over what errors and the runs' spread allow, and if that is credible.

    A few runs cannot span many observations, so even a perfect model can give a large ratio. It is
    then divided by the ratio that runs usually show when they are left out and play the truth.
    """
    runs, n = setup.free, len(setup.data)

    def judged(surprise: float) -> tuple[float, bool]:
        ratio = float(np.sqrt(surprise / n))
        return ratio, bool(ratio < _ALWAYS_CREDIBLE or chdtrc(n, surprise) > _LEAST_CHANCE)

    surprise = setup.update(runs).surprise
    if judged(surprise)[1] or not has_runs_to_spare(setup) or (setup.taper and n > MOST_TAPERED):
        return judged(surprise)
    folds, draws, usual = (
        folds_with_replicates(runs.parameters),
        np.random.default_rng(0),
        [],
    )
    for kept, left_out in folds[:: -(-len(folds) // _STAND_INS)]:
        values = setup.data.operator(runs.outputs[left_out[0]])
        data = replace(setup.data, values=values + setup.error.colour(draws.standard_normal(n)))
        with suppress(KalmanacError):
            usual.append(replace(setup, data=data).update(runs.take(kept)).surprise / n)
    return judged(surprise / max(float(np.median(usual or 1)), 1))


def credible(setup: FilterInputs, settings: CalibrationSettings) -> Check:
    """Whether the observations fit the runs together, with no one at odds with the rest."""
    check, names = _together(setup, settings), suspects(setup)
    if not names:
        return check
    finding = (
        f"The value of {in_words(names, 'or')} is far from what the runs and the other "
        "observations imply."
    )
    if setup.discrepancy:
        finding += " It inflates its group's discrepancy, so that the others count for less."
    advice = (
        "Check that value and its units. If they are right, the model may be wrong or strongly "
        "curved there."
    )
    if not check.passed:
        finding, advice = f"{check.finding} {finding}", f"{advice} {check.advice}"
    return replace(check, passed=False, finding=finding, advice=advice)


def _together(setup: FilterInputs, settings: CalibrationSettings) -> Check:
    question, n = "Do model and data agree within their errors?", len(setup.data)
    ratio, passed = misfit_ratio(setup)
    if passed and (large := [*large_discrepancies(setup).items()]):
        (group, times), others = large[0], [f'{short(n, 2)} times to "{g}"' for g, n in large[1:]]
        finding = (
            f"Model and data agree only once a discrepancy of {short(times, 2)} times the stated "
            f'error is added to "{group}"{", and of " * bool(others)}{in_words(others, most=3)}.'
        )
        advice = (
            "The intervals allow for it as random error, but a fault that mimics a parameter "
            "still shifts the answer."
        )
        return Check("fit", question, False, finding, advice)
    finding = (
        f"The result is {'plausible' if passed else NOT_CREDIBLE}: the data miss the runs by "
        f"{in_digits(ratio, 2 + (ratio >= 1))} times what their errors and the runs' spread "
        + ("would usually give." if passed else "allow.")
    )
    if passed and ratio > 1.2:
        most = max(_ALWAYS_CREDIBLE, np.sqrt(chdtri(n, _LEAST_CHANCE) / n))
        finding += f" The check allows for chance, and here accepts up to {in_digits(most, 3)}."
    if ratio < 0.6:
        finding += (
            " So close a fit can come by chance from few observations, or from overstated errors."
        )
    cures = ['discrepancy = "estimate"'] * (settings.discrepancy == "none")
    advice = "Check the observations' units and errors."
    if n > len(setup.free) and setup.error.is_diagonal:
        cures = ["eofs = 20"] * (not settings.eofs) + cures
        advice = (
            f"All {n:,} observations count as independent, so the filter fits the model's flaws."
        )
    if cures:
        advice += f" Set {' and '.join(cures)} to allow for model error."
    return Check("fit", question, passed, finding, advice)


def stray_readings(setup: FilterInputs) -> list[str]:
    """The names of a field sheet's readings that miss all the runs by over twice their error."""
    if not setup.measured.is_on_a_sheet.any():
        return []
    data = setup.measured.take(setup.measured.is_on_a_sheet)
    return [*compress(data.names, _beyond_the_runs(data, setup.runs) > 2)]


def odd_readings(setup: FilterInputs, is_credible: bool) -> str:
    """A sentence on any readings that look like slips of the pen, which move an answer unseen."""
    strays, names = stray_readings(setup), suspects(setup)
    count = setup.measured.is_on_a_sheet.sum()
    if len(strays) > max(2, count / 2):
        some = "All" if len(strays) == count else f"{len(strays)} of the"
        return (
            f"{some} {count} readings from the field lie well outside all the runs, as they "
            "would in the wrong units."
        )
    # Where the model misses the data as a whole, it tells more that one is at odds with the rest.
    if names and (not strays or not is_credible or large_discrepancies(setup)):
        return f"The value of {in_words(names, 'or')} is at odds with the rest."
    words = "The readings of {} lie" if strays[1:] else "The reading of {} lies"
    return f"{words.format(_at_sites(strays))} well outside all the runs." * bool(strays)


def _at_sites(names: list[str]) -> str:
    """Such as "h at site 3 and site 5", which gives a quantity that they share only once."""
    quantity, at, _ = "".join(names[:1]).rpartition(" at site ")
    if not (at and all(name.startswith(quantity + at) for name in names)):
        return in_words(names, most=2)
    sites = [name.removeprefix(f"{quantity} at ") for name in names]
    return f"{quantity} at {in_words(sites, most=4)}"


def lies_beyond(estimate: float, least: float, most: float, is_log: bool) -> bool:
    """Whether an estimate is past either end of a range by over a tenth of that range."""
    ends = np.array([least, most, estimate])
    low, high, centre = np.log(ends.clip(1e-300)) if is_log else ends
    return bool(low < high and max(low - centre, centre - high) > 0.1 * (high - low))


def far_estimates(labels: Sequence[str]) -> str:
    """A sentence on those of which `lies_beyond` holds, if there are any."""
    words = "The estimates of {} lie" if labels[1:] else "The estimate of {} lies"
    return f"{words.format(in_words(labels, most=3))} well beyond all the runs." * bool(labels)


def _beyond_the_runs(data: Observations, runs: Ensemble) -> Floats:
    """How far (n,) each observation lies outside the runs' range, in its own errors."""
    predicted = data.operator(runs.outputs)
    gap = np.maximum(predicted.min(axis=0) - data.values, data.values - predicted.max(axis=0))
    return gap / data.error.sd


def within_reach(setup: FilterInputs, settings: CalibrationSettings) -> Check:
    """Whether each observation, taken alone, lies within the runs' range."""
    data, m = setup.measured, len(setup.runs)
    gap = _beyond_the_runs(data, setup.runs)
    outside, far = gap > 0, gap > 2
    # Even a perfect model leaves a value outside its m runs' range 2 times in m + 1.
    allowed = 2 / (m + 1) + 0.02 * (len(data) > 50)
    passed = bool(far.mean() <= allowed)
    finding = (
        f"{outside.sum():,} of the {counted(len(data), 'observation')} ({outside.mean():.0%}) "
        f"lie{'s' * int(outside.sum() == 1)} outside the range of all the runs"
    )
    if len(data) == 1 or not outside.any():
        subject = (
            "The observation lies" if len(data) == 1 else f"All {len(data):,} observations lie"
        )
        finding = f"{subject} {'outside' if outside.any() else 'within'} the range of the runs"
    if far.any():
        worst = np.argsort(-gap)[: far.sum()]
        names = [name_of(data, row, settings) for row in worst]
        finding += (
            ", by over twice its error"
            if outside.sum() == 1
            else f", {far.sum():,} of them by over twice the error"
        )
        finding += f": {listing(names, 3)}"
    if passed and outside.any():
        finding += (
            f". With {m:,} runs, chance alone puts about {percent(2 / (m + 1))} outside"
            if outside.mean() <= 2 / (m + 1)
            else f". Measurement error puts some outside, so the check allows {percent(allowed)} "
            "to miss by over twice that error"
        )
    advice = "Check those observations' units, or widen the parameter ranges."
    if settings.discrepancy == "none":
        advice += ' If the model is at fault, set discrepancy = "estimate".'
    return Check(
        "reach", "Do the runs cover the observations well enough?", passed, f"{finding}.", advice
    )
