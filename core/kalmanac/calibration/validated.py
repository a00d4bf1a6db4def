"""A calibration's validated posterior: an answer whose 90% intervals hold 90% of the time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, Progress, ignore_progress
from kalmanac.calibration.inputs import FilterInputs
from kalmanac.calibration.refitting import least_hopeful, ways_of_observing
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import Gaussian, hotelling_bound
from kalmanac.inference.random_streams import Stream, generator
from kalmanac.inference.validation.cross_validation import Coverage, CrossValidation
from kalmanac.inference.validation.curved import Emulation
from kalmanac.study.data import Output, Study
from kalmanac.study.settings import CalibrationSettings, DesignSettings

FEWEST_RUNS = 8
"""With fewer runs, the left-out errors say too little about the error of a new estimate."""
_DRAWS = 2000


class _Estimate(NamedTuple):
    """Of one output. `method` is the winner for its values that are not observed."""

    mean: Floats
    sd: Floats
    method: str


@dataclass(frozen=True, eq=False)
class Validated:
    """The estimate that does best on runs left out, with the error that it makes on them.

    The error is an average over the prior, so it is too wide where the model is steep and too
    narrow where it is flat. A fault that all the runs share shows in it only through the
    discrepancy or a field sheet's model error.

    Attributes:
        free: The estimate and its mean squared error V, in free values; see `Calibration.free`.
        method: The way of estimating that did best for the parameters, in words. The forecasts of
            each output choose theirs together, so they may have another.
        coverage: Stated against achieved coverage, for this posterior and the plain filter's.
    """

    free: Gaussian
    method: str
    coverage: Coverage
    _study: Study = field(kw_only=True)
    _inputs: FilterInputs = field(kw_only=True)
    _seed: int = field(kw_only=True)
    _outputs: dict[Output, _Estimate] = field(kw_only=True)
    _refit: Callable[[Progress], CrossValidation] = field(kw_only=True)
    _drops_taper: bool = field(kw_only=True)

    @property
    def mean(self) -> Floats:
        """The parameters' estimate (d,), in the user's units."""
        return self._moments.mean

    @property
    def covariance(self) -> Floats:
        """The covariance (d, d) of the estimate's error, in the user's units."""
        return self._moments.covariance

    @property
    def sd(self) -> Floats:
        """The root mean squared error (d,) of each parameter's estimate."""
        return self._moments.sd

    @property
    def intervals(self) -> Floats:
        """Each parameter's central 90% Student-t interval (d, 2), which respects its bounds."""
        reach = self.half_width * self.free.sd
        return self._inputs.space.from_free(self.free.mean + reach * [[-1], [1]]).T

    @property
    def half_width(self) -> float:
        """Half the width of a 90% interval in sds: a little over 1.645, as runs are few."""
        return hotelling_bound(self._inputs.distinct_runs, 1) ** 0.5

    @cached_property
    def predictions(self) -> dict[str, tuple[float, float]]:
        """The estimate and sd of each output value that has a name, in its raw units."""
        return self._by_name(lambda output, mean, sd: output.transform.raw_moments(mean, sd))

    @cached_property
    def prediction_intervals(self) -> dict[str, tuple[float, float]]:
        """The central 90% interval of each of the `predictions`."""
        return self._by_name(
            lambda output, mean, sd: output.transform.inverse(
                mean + self.half_width * sd * [[-1], [1]]
            )
        )

    def output(self, name: str, progress: Progress = ignore_progress) -> tuple[Floats, Floats]:
        """The estimate and sd of every value of one output, such as a map, after its transform.

        A map is validated when it is first asked for, and `progress` is told the fraction done.
        """
        output = self._study.output(name)
        if output not in self._outputs:
            self._outputs[output] = _estimate(self._refit(progress), output, self._inputs)
        return self._outputs[output][:2]

    @cached_property
    def sample(self) -> Floats:
        """Draws (2000, d) in the user's units, from the Student-t behind the `intervals`."""
        draws, m = generator(self._seed, Stream.DISPLAY, 1), self._inputs.distinct_runs
        normal = draws.standard_normal((_DRAWS, len(self.free.mean)))
        student = normal / np.sqrt(draws.chisquare(m, (_DRAWS, 1)) / m)
        return self._inputs.space.from_free(self.free.colour(student))

    def outlines(self, pairs: Indices, points: int = 80) -> Floats:
        """The closed outlines (k, `points`, 2) of the 90% regions of `pairs` (k, 2) of indices."""
        bound = hotelling_bound(self._inputs.distinct_runs, 2)
        return self._inputs.space.bend(self.free.ellipses(pairs, bound, points), pairs)

    def holds(self, parameters: Floats) -> bool | None:
        """Whether `parameters` (d,) lie in the joint 90% region; None if there is none."""
        runs, count = self._inputs.runs.parameters, self._inputs.distinct_runs
        if not 0 < len(parameters) < count:
            return None
        free = self._inputs.space.beside(runs, parameters)
        return bool(self.free.distances(free) <= hotelling_bound(count, len(parameters)))

    def to_dict(self) -> dict[str, Any]:
        """The posterior as plain data: the key "validated" of a calibration's JSON."""
        return {
            "mean": self.mean.tolist(),
            "covariance": self.covariance.tolist(),
            "intervals": self.intervals.tolist(),
            "predictions": {
                name: {"mean": mean, "sd": sd, "interval": list(self.prediction_intervals[name])}
                for name, (mean, sd) in self.predictions.items()
            },
            "method": self.method,
        }

    @cached_property
    def _moments(self) -> Gaussian:
        return self._inputs.space.moments(self.free)

    def _by_name(
        self, summarise: Callable[[Output, Floats, Floats], Any]
    ) -> dict[str, tuple[float, float]]:
        return {
            name: (float(first), float(second))
            for output in self._study.outputs
            if output.names
            for name, first, second in zip(
                output.names, *summarise(output, *self._outputs[output][:2]), strict=True
            )
        }


def validate_posterior(
    study: Study,
    settings: CalibrationSettings,
    design: DesignSettings,
    inputs: FilterInputs,
    emulation: Emulation | None,
    progress: Progress,
) -> Validated:
    """Cross-validate the estimates of the parameters, and of every output that has names.

    Args:
        design: The settings under which any planned sites were chosen.
        inputs: What the filter was given. Any EOFs and planned sites are found again in each fold.
            The taper's range and the discrepancy are kept as they are.
        emulation: Given if the calibration has stages, so that curvature can be followed.
    """
    ways = ways_of_observing(study, settings, design, inputs)
    way, trials = least_hopeful(ways, inputs, emulation, progress)
    refit = partial(CrossValidation, inputs.free, ways[way], inputs.taper, emulation)
    free, coverage, method = trials.parameters()
    if inputs.localising:
        runs = Ensemble(inputs.free.parameters[:, :0], inputs.free.outputs)
        refit = partial(CrossValidation, runs, ways[way], inputs.localising, None)
        trials = refit(lambda _: progress(1))
    named = {output: _estimate(trials, output, inputs) for output in study.outputs if output.names}
    # The fits are dropped and made again for a map, as they can be far larger than the result.
    return Validated(
        free,
        method,
        coverage,
        _study=study,
        _inputs=inputs,
        _seed=settings.seed,
        _outputs=named,
        _refit=refit,
        _drops_taper=trials.drops_taper,
    )


def forecast_method(validated: Validated, output: Output) -> str:
    """The way of estimating that did best for the forecasts of an output that has names."""
    return validated._outputs[output].method


def _estimate(trials: CrossValidation, output: Output, inputs: FilterInputs) -> _Estimate:
    """Estimate one output. Its forecasts and its observed values each choose their own method."""
    columns = np.arange(output.columns.start, output.columns.stop)
    is_observed: Mask = np.isin(columns, inputs.data.operator.support) & bool(output.names)
    if output.geometry is not None and is_observed.any():
        # The observed stretch of a curve stays in one piece, so that its band is smooth.
        first, last = np.flatnonzero(is_observed)[[0, -1]]
        is_observed[first:last] = True
    mean, sd = np.empty((2, output.size))
    for part in (is_observed, ~is_observed):
        mean[part], sd[part], method = trials.outputs(columns[part])
    return _Estimate(mean, sd, method)
