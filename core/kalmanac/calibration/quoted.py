"""The figures of a calibration that are shown and quoted: validated ones, wherever they exist."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.calibration.calibrate import Calibration
from kalmanac.calibration.diagnostics import is_hardly_narrowed, sd_left
from kalmanac.calibration.fit_checks import lies_beyond
from kalmanac.calibration.validated import forecast_method
from kalmanac.inference.gaussian import HALF_WIDTH, LEVEL, Gaussian, hotelling_bound
from kalmanac.messages import KalmanacError, counted
from kalmanac.planning.outlook import forecast_names, reaches_beyond
from kalmanac.study.data import Output
from kalmanac.study.geometry import Curve
from kalmanac.study.number_text import round_to_error, within_interval
from kalmanac.study.quantity import Quantity
from kalmanac.study.stations import by_station


@dataclass(frozen=True)
class Figure:
    """An estimate of one quantity, with its sd and its 90% interval, all in raw units."""

    quantity: Quantity
    mean: float
    sd: float
    interval: tuple[float, float]
    median: float | None = None
    bounds: tuple[float, ...] = ()

    @property
    def is_log(self) -> bool:
        """Whether it is estimated on a log scale."""
        return self.median is not None or self.quantity.is_log

    @property
    def centre(self) -> float:
        """The estimate to draw: a log-scaled parameter's median, and otherwise the mean."""
        return self.mean if self.median is None else self.median

    @property
    def best(self) -> str:
        """That estimate, rounded as the interval's ends are."""
        return self._rounded(self.centre)

    @property
    def span(self) -> str:
        """The interval, such as "0.65 to 1.07"."""
        return " to ".join(map(self._rounded, self.interval))

    def _rounded(self, value: float) -> str:
        """As in "mean ± sd", so that a figure reads the same wherever it stands."""
        width = self.interval[1] - self.interval[0]
        if self.is_log:
            return within_interval(value, width, is_log=True)
        error = min(self.sd, width)
        # A bound of zero gives the sign, for which a small value would otherwise keep a digit.
        return (
            round_to_error(value, error) if 0 in self.bounds else within_interval(value, 2 * error)
        )

    def reaches_beyond(self, least: float, most: float) -> bool:
        """Whether the interval goes well past either end of a range."""
        return reaches_beyond(*self.interval, least, most)

    def lies_beyond(self, least: float, most: float) -> bool:
        """Whether the estimate is past either end of a range by over a tenth of that range."""
        return lies_beyond(self.centre, least, most, self.is_log)


@dataclass(frozen=True, eq=False)
class Quoted:
    """The validated posterior of a `result` if it has one, and otherwise the Gaussian."""

    result: Calibration

    @property
    def free(self) -> Gaussian:
        """The posterior in free values."""
        return (self.result.validated or self.result).free

    @property
    def parameters(self) -> list[Figure]:
        """Each parameter's figures."""
        result = self.result
        moments, ends = result.validated or result.gaussian, (result.validated or result).intervals
        medians = result.setup.space.from_free(self.free.mean)
        return [
            Figure(
                Quantity(one.label, one.units),
                mean,
                sd,
                (low, high),
                median if one.log else None,
                tuple(one.bounds or ()),
            )
            for one, mean, sd, (low, high), median in zip(
                result.study.parameters, moments.mean, moments.sd, ends, medians, strict=True
            )
        ]

    @property
    def parameter_ranges(self) -> Floats:
        """Each parameter's least and greatest value (d, 2) in the runs."""
        runs = self.result.runs.parameters
        return np.c_[runs.min(axis=0), runs.max(axis=0)]

    @property
    def sd_left(self) -> Floats:
        """The share (d,) of each parameter's prior sd that is left."""
        return sd_left(self.result.setup, self.free)

    @property
    def is_loose(self) -> Mask:
        """Which parameters (d,) the data hardly narrow."""
        return is_hardly_narrowed(self.result.setup, self.free)

    def named(self, *, is_observed: bool) -> dict[str, Figure]:
        """The outputs that have names and are observed, or else those that are forecasts.

        The weight of an EOF that is not in use is no forecast.
        """
        seen = {*self.result.observations.operator.support.tolist()}
        return {
            name: self._figure(output, name, column)
            for name, (output, column) in self._places.items()
            if (column in seen) == is_observed and (is_observed or not output.modes)
        }

    @property
    def planned_for(self) -> tuple[str, ...]:
        """The names of the forecasts that are the goal of the study's own design, if any are."""
        study = self.result.study
        if study.spec.design.goal == "forecast":
            with suppress(KalmanacError):
                return forecast_names(study, study.spec.design)
        return ()

    @cached_property
    def forecasts(self) -> dict[str, Figure]:
        """The unobserved outputs that the design names, those of tables, and the ends of series.

        The rest of a series or a curve is left to its plot, unless there are no parameters.
        """
        found, study = self.named(is_observed=False), self.result.study
        listed = [*self.planned_for, *(name for one in study.outputs for name in _listed(one))]
        return {name: found[name] for name in listed if name in found} | (
            {} if study.parameters else found
        )

    @cached_property
    def varying_forecasts(self) -> dict[str, Figure]:
        """The `forecasts` that differ between runs. The data can say nothing about the others."""
        return {name: one for name, one in self.forecasts.items() if np.ptp(self.range_of(name))}

    @property
    def other_methods(self) -> dict[str, list[Figure]]:
        """The `forecasts` under each way of estimating that won for them but not for the rest."""
        checked, found = self.result.validated, dict[str, list[Figure]]()
        for name, figure in self.varying_forecasts.items():
            if (
                checked
                and (own := forecast_method(checked, self._places[name][0])) != checked.method
            ):
                found.setdefault(own, []).append(figure)
        return found

    def is_loose_forecast(self, name: str) -> bool:
        """Whether its interval keeps over nine tenths of the width of the runs' middle 90%."""
        ends = np.array([self.range_of(name, LEVEL), self.forecasts[name].interval])
        before, after = np.ptp(np.log(ends) if self.forecasts[name].is_log else ends, axis=1)
        return bool(after > 0.9 * before)

    def beyond_the_runs(self, name: str) -> tuple[float, float] | None:
        """The runs' range of a forecast, if over a tenth of its interval lies outside that."""
        least, most = self.range_of(name)
        return (least, most) if self.forecasts[name].reaches_beyond(least, most) else None

    @property
    def data_in_words(self) -> str:
        """What the user gave, such as "4,914 observations", however they were then compared."""
        result, data = self.result, self.result.setup.measured
        kind = "synthetic " * (result.setup.truth is not None or result.true_parameters is not None)
        if maps := [
            one
            for one in map(result.study.outputs.__getitem__, np.unique(data.output))
            if one.modes
        ]:
            return f"{kind or 'observed '}maps of {counted(len(maps), 'field')}"
        are_averages = result.settings.sampling == "regions" and all(
            name.startswith("region ") for name in data.names
        )
        return counted(len(data), kind + ("region average" if are_averages else "observation"))

    def regions(self, pairs: Indices, level: float = LEVEL, points: int = 80) -> Floats:
        """The outlines (k, `points`, 2) that hold this `level` of the `pairs` (k, 2)."""
        setup = self.result.setup
        bound = (
            hotelling_bound(setup.distinct_runs, 2, level)
            if self.result.validated
            else chdtri(2, 1 - level)
        )
        return setup.space.bend(self.free.ellipses(pairs, bound, points), pairs)

    def densities(self, points: int = 81) -> tuple[Floats, Floats]:
        """Values and densities (points, d) of a Gaussian that has the quoted 90% intervals."""
        free, validated = self.free, self.result.validated
        widening = validated.half_width / HALF_WIDTH if validated else 1
        return self.result.setup.space.densities(
            Gaussian(free.mean, free.covariance * widening**2), points
        )

    def range_of(self, name: str, share: float = 1) -> Floats:
        """The ends (2,) of the middle `share` of a named output's runs, in raw units."""
        output, column = self._places[name]
        runs = self.result.runs.outputs[:, column]
        return output.transform.inverse(np.quantile(runs, [0.5 - share / 2, 0.5 + share / 2]))

    @cached_property
    def _places(self) -> dict[str, tuple[Output, int]]:
        return {
            name: (output, column)
            for output in self.result.study.outputs
            for column, name in enumerate(output.names, output.columns.start)
        }

    def _figure(self, output: Output, name: str, column: int) -> Figure:
        result, quantity = self.result, Quantity.of(output, name)
        if checked := result.validated:
            return Figure(quantity, *checked.predictions[name], checked.prediction_intervals[name])
        mean, sd = (moment[column] for moment in result.output_moments)
        low, high = output.transform.inverse(mean + HALF_WIDTH * sd * np.array([-1, 1]))
        return Figure(quantity, *result.predictions[name], (low, high))


def _listed(output: Output) -> Sequence[str]:
    if isinstance(curve := output.geometry, Curve):
        return (
            [output.names[curve.axis.values.argmax()]]
            if curve.axis.is_time and output.names
            else []
        )
    if stations := by_station(output):
        return [output.names[values[-1]] for values, _ in stations.values()]
    return output.names
