"""What a team's readings added to the other observations, for the page, report and terminal."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from kalmanac.arrays import Progress, ignore_progress, share_of
from kalmanac.calibration.calibrate import Calibration, compute_posterior
from kalmanac.calibration.quoted import Figure, Quoted
from kalmanac.messages import KalmanacError, counted, in_words
from kalmanac.study.number_text import percent
from kalmanac_app.plots.fit import is_observed_widely, projected

_MOST_FORECASTS = 12


@dataclass(frozen=True)
class FieldGain:
    """A calibration beside the same one without its field sheets.

    Attributes:
        pairs: The first few forecasts and then the parameters, each without the sheets and with.
        readings: How many values the sheets hold.
        is_mapped: Whether the other observations include a whole map of what the team measured.
        has_patterns: Whether any map among them counts only by its EOFs.
    """

    pairs: list[tuple[Figure, Figure]]
    readings: int
    is_mapped: bool
    has_patterns: bool

    @property
    def in_words(self) -> str:
        """A sentence on the intervals that narrow by over a tenth."""
        falls = {
            new.quantity.label: 1 - _width(new) / (_width(old) or 1) for old, new in self.pairs
        }
        most = [label for label in sorted(falls, key=lambda one: -falls[one]) if falls[label] > 0.1]
        effect = in_words([f"{label} by {percent(falls[label])}" for label in most], most=3)
        said = f"the interval of {effect}" if most else "none of the compared intervals by a tenth"
        overlap = (
            " An observed map gives the same quantity, but counts only by its main patterns, so "
            "its own values at those sites might have done much of that."
        ) * bool(most and self.is_mapped and self.has_patterns)
        return (
            f"Beyond the other observations, the field work's {counted(self.readings, 'reading')} "
            f"narrow{'s' * (self.readings == 1)} {said}.{overlap}"
        )

    @property
    def caption(self) -> str:
        """For a table of the `pairs`."""
        is_wider = any(
            new.sd > old.sd or np.ptp(new.interval) > np.ptp(old.interval)
            for old, new in self.pairs
        )
        return (
            "The same calibration, without the field work's readings and with them."
            + " They count as independent of the observed map of the same quantity."
            * self.is_mapped
            + " An interval can widen by the luck of the check, or as its estimate leaves a bound."
            * is_wider
        )


# Each takes a whole calibration, which the page and its report should share.
_GAINS: WeakKeyDictionary[Calibration, FieldGain | None] = WeakKeyDictionary()


def can_compare(result: Calibration) -> bool:
    """Whether it has field sheets and other observations, and no stages to run again."""
    is_new = result.setup.measured.is_on_a_sheet
    is_simple = result.study.parameters and not (result.stage_runs[1:] or result.why_not_validated)
    return bool(is_new.any() and not is_new.all() and is_simple)


def is_worked_out(result: Calibration) -> bool:
    return result in _GAINS


def field_gain(result: Calibration, progress: Progress = ignore_progress) -> FieldGain | None:
    """None unless the calibration is validated both with its sheets and without them."""
    if not (can_compare(result) and result.validated):
        return None
    if result not in _GAINS:
        earlier = _without_the_sheets(result, progress)
        _GAINS[result] = _compared(earlier, result) if earlier and earlier.validated else None
    return _GAINS[result]


def _without_the_sheets(result: Calibration, progress: Progress) -> Calibration | None:
    data, study = result.setup.measured, result.study
    keys = {"use": data.take(~data.is_on_a_sheet).names, "stages": 1, "compare": "none"}
    try:
        quick = compute_posterior(
            study, result.settings.changed(**keys), study.spec.design, share_of(progress, 0, 0.2)
        )
        return quick.checked(share_of(progress, 0.2, 1))
    except KalmanacError:
        return None


def _compared(earlier: Calibration, result: Calibration) -> FieldGain:
    old, new, data = Quoted(earlier), Quoted(result), result.setup.measured
    names = [name for name in new.varying_forecasts if name in old.forecasts][:_MOST_FORECASTS]
    pairs = [(old.forecasts[name], new.forecasts[name]) for name in names]
    measured = (result.study.outputs[index] for index in {*data.output[data.is_on_a_sheet]})
    return FieldGain(
        [*pairs, *zip(old.parameters, new.parameters, strict=True)],
        int(data.is_on_a_sheet.sum()),
        any(is_observed_widely(earlier, output) for output in measured),
        bool(projected(earlier).any()),
    )


def _width(figure: Figure) -> float:
    return float(np.ptp(np.log(figure.interval) if figure.is_log else figure.interval))
