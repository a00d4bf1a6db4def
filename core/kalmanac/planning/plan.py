"""Choosing measurement sites for a study."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kalmanac.arrays import Floats, Progress, ignore_progress, share_of
from kalmanac.design.batch import Batch
from kalmanac.design.exchange import best_sites, default_restarts
from kalmanac.design.problem import SiteProblem
from kalmanac.design.search import Search
from kalmanac.design.validation import Validation, can_validate, validate
from kalmanac.inference.gaussian import HALF_WIDTH, Gaussian
from kalmanac.inference.taper import Taper
from kalmanac.planning.inputs import PlanInputs, forecasts, map_of, plan_inputs
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.html_text import notebook_summary
from kalmanac.study.settings import DesignSettings

# The validated errors are this many times the claimed ones before the runs count as too few.
_TOO_HOPEFUL = 1.5


@dataclass(frozen=True, eq=False)
class Plan:
    """Where to measure, and what the measurements should tell.

    `posterior` is what the fitted model claims, and `validation` what holds up on other runs.
    """

    study: Study
    settings: DesignSettings
    campaign: PlanInputs
    cells: list[int]
    validation: Validation | None = None

    @property
    def output(self) -> Output:
        return self.campaign.outputs[0]

    @property
    def grid(self) -> Map:
        return map_of(self.output)

    @property
    def sites(self) -> Floats:
        """x and y (n, 2) of the new sites, the most useful first."""
        return self.grid.points[self.cells]

    @property
    def measured(self) -> list[int]:
        """The cells of the existing stations, and then of the new sites."""
        return [*self.campaign.constraints.existing, *self.cells]

    @property
    def search(self) -> Search:
        return Search(self.campaign.problem, self.campaign.constraints, len(self.cells))

    @property
    def cost(self) -> float:
        return self.campaign.constraints.cost(self.cells)

    @property
    def taper(self) -> Taper | None:
        return self.campaign.problem.taper

    @property
    def taper_range(self) -> float | None:
        return self.taper.range if self.taper else None

    @cached_property
    def information_gain(self) -> float:
        """In nats, existing stations included."""
        return self.campaign.problem.information_gain(self.measured)

    @property
    def volume_left(self) -> float:
        """The claimed region's volume over the prior's."""
        return float(np.exp(-self.information_gain))

    @property
    def half_widths(self) -> dict[str, Floats]:
        """Of each parameter's 90% interval: "Prior", "Claimed" and, once known, "Validated"."""
        widths = {"Prior": HALF_WIDTH * self.prior.sd, "Claimed": HALF_WIDTH * self.posterior.sd}
        return widths | ({"Validated": self.validation.half_widths} if self.validation else {})

    @property
    def validated_gain(self) -> float | None:
        return self.validation.information_gain(self.prior.covariance) if self.validation else None

    @property
    def prior(self) -> Gaussian:
        return Gaussian(
            self.study.ensemble.parameter_mean, self.study.ensemble.parameter_covariance
        )

    @cached_property
    def posterior(self) -> Gaussian:
        """Centred on the prior mean: only measured values can say where it will really lie."""
        return Gaussian(self.prior.mean, self.campaign.problem.posterior_covariance(self.measured))

    @property
    def forecast(self) -> tuple[str, float, float] | None:
        """The goal's forecast, if any: its name, and its prior and claimed 90% half-widths."""
        if self.settings.goal != "forecast":
            return None
        problem = self.campaign.problem
        before = HALF_WIDTH * float(problem.criterion.prior_sd[0])
        after = (
            before
            * float(problem.criterion.covariance(problem.precision(self.measured))[0, 0]) ** 0.5
        )
        return self.settings.forecast or next(iter(forecasts(self.study))), before, after

    @property
    def too_few_runs(self) -> str | None:
        """Why the ensemble is too small for this design, if it is."""
        m, d = self.study.ensemble.parameters.shape
        if not can_validate(self.campaign.problem):
            return (
                f"With {m} runs the plan cannot be validated, and its claimed errors are too "
                f"small. Give at least {d + 3}."
            )
        if self.validated_gain is None:
            return None
        factor = np.exp((self.information_gain - self.validated_gain) / d)
        if factor < _TOO_HOPEFUL:
            return None
        return (
            f"{m} runs are few for this design: its errors are really {factor:.1f} times those "
            "claimed. Quote the validated ones, and add runs or use fewer sites."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.campaign.notes + ((self.too_few_runs,) if self.too_few_runs else ())

    def gain_of_one_more(self, after: int | None = None) -> Floats:
        """The nats that a site in each cell would add to the plan, or to its first few sites."""
        given = (
            self.measured
            if after is None
            else self.measured[: len(self.measured) - len(self.cells) + after]
        )
        return Batch(self.campaign.problem, np.array([[*given, 0]]), len(given)).gains()[0]

    def validated(self, progress: Progress = ignore_progress) -> "Plan":
        """With its `validation`, where there are runs enough."""
        problem, constraints = self.campaign.problem, self.campaign.constraints
        settings = self.settings
        if not (settings.validation and can_validate(problem)):
            return self
        full = default_restarts(problem.cells) if settings.restarts is None else settings.restarts

        def search_again(fit: SiteProblem, progress: Progress) -> list[list[int]]:
            sites = best_sites(
                fit,
                settings.sites,
                constraints=constraints,
                restarts=full // 10,
                seed=settings.seed,
                progress=progress,
            )
            return [[*constraints.existing, *sites]]

        return replace(
            self,
            validation=validate(problem, search_again, seed=settings.seed, progress=progress)[0],
        )

    def _repr_html_(self) -> str:
        rows = [
            [str(number), f"{x:.8g}", f"{y:.8g}"] for number, (x, y) in enumerate(self.sites, 1)
        ]
        validated = "" if self.validated_gain is None else f", {self.validated_gain:.2f} validated"
        title = f"Plan: {self.information_gain:.2f} nats claimed{validated}"
        return notebook_summary(
            title, ["Site", self.grid.x.label, self.grid.y.label], rows, self.warnings
        )

    def to_dict(self) -> dict[str, Any]:
        """What `kalmanac design --json` prints."""
        checked, places = self.validation, self.grid.lon_lat
        sites = [{"x": x, "y": y} for x, y in self.sites.tolist()]
        content = {
            "parameters": [parameter.name for parameter in self.study.parameters],
            "runs_used": len(self.study.ensemble),
            "warnings": list(self.warnings),
            "sites": sites,
            "lon_lat": None if places is None else places[self.cells].tolist(),
            "taper_range": self.taper_range,
            "information_gain": self.information_gain,
            "posterior_covariance": self.posterior.covariance.tolist(),
            "validated": checked
            and {
                "covariance": checked.covariance.tolist(),
                "radius_squared": checked.radius_squared(),
            },
            "cost": self.cost,
        }
        if self.forecast:
            name, before, after = self.forecast
            content["forecast"] = {
                "name": name,
                "prior": before,
                "claimed": after,
                "validated": checked and checked.forecast_half_width,
            }
        return content


def plan_sites(study: Study, *, progress: Progress = ignore_progress, **keys: Any) -> Plan:
    """The best sites on a study's map, validated. Keywords override the keys of its [design]."""
    plan = search_sites(study, study.spec.design.changed(**keys), share_of(progress, 0, 0.35))
    return plan.validated(share_of(progress, 0.35, 1))


def search_sites(
    study: Study, settings: DesignSettings, progress: Progress = ignore_progress
) -> Plan:
    campaign = plan_inputs(study, _search_free(settings))
    cells = best_sites(
        campaign.problem,
        settings.sites,
        constraints=campaign.constraints,
        restarts=settings.restarts,
        seed=settings.seed,
        progress=progress,
    )
    return Plan(study, settings, campaign, cells)


def _search_free(settings: DesignSettings) -> DesignSettings:
    """Without the keys that only steer the search, so that one campaign serves for all of them."""
    return settings.model_copy(update={"sites": 1, "restarts": None, "seed": 0, "own_sites": ()})
