"""Choosing measurement sites for a study."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress
from kalmanac.design.exchange import best_sites, greedy
from kalmanac.design.problem import SiteProblem
from kalmanac.inference.ensemble import Ensemble
from kalmanac.inference.gaussian import Gaussian
from kalmanac.inference.taper import Form, Kernel, Taper
from kalmanac.inference.taper_range import RangeScores, published_likelihood, score_ranges
from kalmanac.problems import KalmanacError
from kalmanac.study.geometry import Grid
from kalmanac.study.memo import per_study
from kalmanac.study.model import Output, Study
from kalmanac.study.spec import DesignSettings
from kalmanac.study.tapering import why_no_taper


@dataclass(frozen=True, eq=False)
class Plan:
    """Where to measure, and what the measurements should tell."""

    study: Study
    settings: DesignSettings
    output: Output
    sd: float
    warnings: tuple[str, ...]
    _problem: SiteProblem
    _cells: list[int]

    @property
    def grid(self) -> Grid:
        return grid_of(self.output)

    @property
    def sites(self) -> Floats:
        """x and y (n, 2), the most useful site first."""
        return self.grid.points[self._cells]

    @property
    def taper(self) -> Taper | None:
        return self._problem.taper

    @property
    def taper_range(self) -> float | None:
        return self.taper.range if self.taper else None

    @cached_property
    def information_gain(self) -> float:
        """In nats."""
        return self._problem.information_gain(self._cells)

    @property
    def prior(self) -> Gaussian:
        return Gaussian(
            self.study.ensemble.parameter_mean, self.study.ensemble.parameter_covariance
        )

    @cached_property
    def posterior(self) -> Gaussian:
        """Centred on the prior mean: only measured values can say where it will really lie."""
        return Gaussian(self.prior.mean, self._problem.posterior_covariance(self._cells))

    def gain_of_one_more(self, after: int | None = None) -> Floats:
        """The nats that a site in each cell would add to the plan, or to its first few sites."""
        return self._problem.given(self._cells[:after]).gains()

    def gain_by_size(self, largest: int) -> Floats:
        """The nats from 1, 2, … sites, each the best addition to those before."""
        return _greedy_gains(self.study, self._problem, largest)

    def to_dict(self) -> dict[str, Any]:
        """What `kalmanac design --json` prints."""
        return {
            "parameters": [parameter.name for parameter in self.study.parameters],
            "runs_used": len(self.study.ensemble),
            "warnings": list(self.warnings),
            "sites": [{"x": x, "y": y} for x, y in self.sites.tolist()],
            "taper_range": self.taper_range,
            "information_gain": self.information_gain,
            "posterior_covariance": self.posterior.covariance.tolist(),
        }


def plan_sites(study: Study, *, progress: Progress = ignore_progress, **keys: Any) -> Plan:
    """The best sites on a study's map. Keywords override the keys of its [design] section."""
    settings = study.spec.design.changed(**keys)
    output = planned_output(study, settings)
    warnings = list(study.warnings)
    sd = measurement_sd(study, output, settings)
    if settings.sd is None:
        warnings.append(
            f"No measurement error is given, so {sd:g} is assumed: a tenth of the typical spread "
            "between runs. Set sd under [design]."
        )
    taper_range = None if settings.taper == "none" else settings.taper
    if taper_range and (reason := why_no_taper(study, [output])):
        warnings.append(f"No taper is used. {reason}")
        taper_range = None
    if taper_range == "auto":
        taper_range = range_scores(study, output, sd, settings.taper_kernel).best
    problem = _problem(study, output, sd, taper_range, settings.taper_kernel, settings.taper_form)
    cells = best_sites(
        problem, settings.sites, restarts=settings.restarts, seed=settings.seed, progress=progress
    )
    return Plan(study, settings, output, sd, tuple(warnings), problem, cells)


def planned_output(study: Study, settings: DesignSettings) -> Output:
    """The map on which sites are chosen."""
    if settings.output is not None:
        output = study.output(settings.output)
        grid_of(output)
        return output
    if not study.maps:
        raise KalmanacError(
            "Choosing sites needs an output on a map, and this study has none. Add a NetCDF "
            "variable with x and y dimensions under [[outputs]]."
        )
    return study.maps[0]


def grid_of(output: Output) -> Grid:
    if not isinstance(output.geometry, Grid):
        raise KalmanacError(f'The output "{output.name}" is not a map, so it has no sites.')
    return output.geometry


def measurement_sd(study: Study, output: Output, settings: DesignSettings) -> float:
    if settings.sd is not None:
        return settings.sd
    spread = np.sqrt(np.median(study.ensemble.output_variance[output.columns]))
    return float(f"{spread / 10:.1g}")


@per_study(32)
def range_scores(study: Study, output: Output, sd: float, kernel: Kernel) -> RangeScores:
    """How well each taper range predicts runs that were left out."""
    positions = grid_of(output).positions
    return score_ranges(_ensemble_of(study, output), positions, sd**2, kernel=kernel)


@per_study(4)
def published_scores(study: Study, output: Output, kernel: Kernel) -> Floats:
    """The paper's likelihood, at the finite ranges of `range_scores`."""
    positions = grid_of(output).positions
    ranges = range_scores(study, output, 1.0, kernel).ranges[:-1]
    return published_likelihood(_ensemble_of(study, output), positions, ranges, kernel=kernel)


@per_study(4)
def _ensemble_of(study: Study, output: Output) -> Ensemble:
    if len(study.outputs) == 1:
        return study.ensemble
    return Ensemble(study.ensemble.parameters, study.ensemble.outputs[:, output.columns])


@per_study(3)
def _problem(
    study: Study, output: Output, sd: float, taper_range: float | None, kernel: Kernel, form: Form
) -> SiteProblem:
    taper = Taper(grid_of(output).positions, taper_range, kernel, form) if taper_range else None
    return SiteProblem(_ensemble_of(study, output), sd, taper=taper)


@per_study(3)
def _greedy_gains(study: Study, problem: SiteProblem, largest: int) -> Floats:
    sites = greedy(problem, min(largest, int(problem.candidates.sum())))
    return np.array([problem.information_gain(sites[: n + 1]) for n in range(len(sites))])
