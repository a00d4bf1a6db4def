"""Choosing measurement sites for a study (Higdon et al., section 2.2)."""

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
from kalmanac.planning.unused_keys import unused_design_keys
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.html_text import notebook_summary
from kalmanac.study.settings import DesignSettings

# The validated errors are this many times the claimed ones before the runs count as too few.
_TOO_HOPEFUL = 1.5


@dataclass(frozen=True, eq=False)
class Plan:
    """Where to measure, and what the measurements should tell.

    Figures that are *claimed* come from the fit to all the runs, and are too hopeful when runs are
    few. Those that are *validated* come from runs that neither the fit nor the search has seen.

    Attributes:
        study: The study that was planned for.
        settings: The [design] keys that were used.
        campaign: The arrays and constraints that the search was given.
        cells: The n new sites, as indices into `grid.points`, the most useful first.
        validation: The validated errors, or None if they were not asked for or runs are too few.
    """

    study: Study
    settings: DesignSettings
    campaign: PlanInputs
    cells: list[int]
    validation: Validation | None = None

    @property
    def output(self) -> Output:
        """The output on whose map the sites were chosen."""
        return self.campaign.outputs[0]

    @property
    def grid(self) -> Map:
        """The grid or mesh on which the sites were chosen."""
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
        """A search under this plan's constraints, for making designs to compare it with."""
        return Search(self.campaign.problem, self.campaign.constraints, len(self.cells))

    @property
    def cost(self) -> float:
        """The total cost of the new sites, in the budget's units."""
        return self.campaign.constraints.cost(self.cells)

    @property
    def taper(self) -> Taper | None:
        """The taper that the search used, if any."""
        return self.campaign.problem.taper

    @property
    def taper_range(self) -> float | None:
        """The taper's range in the map's units of distance, or None without a taper."""
        return self.taper.range if self.taper else None

    @cached_property
    def information_gain(self) -> float:
        """The claimed gain in nats from the new sites and the existing stations together.

        It is ½ log det of the prior covariance minus ½ log det of the posterior covariance.
        """
        return self.campaign.problem.information_gain(self.measured)

    @property
    def volume_left(self) -> float:
        """The volume of the claimed posterior's 90% region, as a share of the prior's."""
        return float(np.exp(-self.information_gain))

    @property
    def half_widths(self) -> dict[str, Floats]:
        """Half the width (d,) of each parameter's 90% interval.

        The keys are "Prior", "Claimed" and, if the plan is validated, "Validated".
        """
        widths = {"Prior": HALF_WIDTH * self.prior.sd, "Claimed": HALF_WIDTH * self.posterior.sd}
        return widths | ({"Validated": self.validation.half_widths} if self.validation else {})

    @property
    def validated_gain(self) -> float | None:
        """As `information_gain`, but from the validated errors; None if there are none."""
        return self.validation.information_gain(self.prior.covariance) if self.validation else None

    @property
    def prior(self) -> Gaussian:
        """The mean (d,) and covariance (d, d) of the runs' parameters."""
        return Gaussian(
            self.study.ensemble.parameter_mean, self.study.ensemble.parameter_covariance
        )

    @cached_property
    def posterior(self) -> Gaussian:
        """The claimed covariance (d, d) of the parameters once the sites are measured.

        Its mean is the prior's, as only the measured values can say where the posterior will lie.
        """
        return Gaussian(self.prior.mean, self.campaign.problem.posterior_covariance(self.measured))

    @property
    def forecast(self) -> tuple[str, float, float] | None:
        """If the goal is a forecast: its name, and its prior and claimed 90% half-widths."""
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
        """A sentence on why the ensemble is too small for this design, or None if it is not."""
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
    def notes(self) -> tuple[str, ...]:
        """What was left out or assumed, and which settings had no effect."""
        unused = unused_design_keys(self.study, self.settings, self.output, self.taper is not None)
        return (*self.campaign.notes, *unused)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `notes`, and `too_few_runs` where it applies."""
        return self.notes + ((self.too_few_runs,) if self.too_few_runs else ())

    def gain_of_one_more(self, after: int | None = None) -> Floats:
        """For each cell of the map, the nats that one more site there would add to the goal.

        The site is added to the whole plan or, if `after` is given, to that many of its sites.
        """
        given = (
            self.measured
            if after is None
            else self.measured[: len(self.measured) - len(self.cells) + after]
        )
        return Batch(self.campaign.problem, np.array([[*given, 0]]), len(given)).gains()[0]

    def validated(self, progress: Progress = ignore_progress) -> "Plan":
        """A copy of the plan with its `validation`, or the plan itself if it cannot have one.

        The search is repeated without each fold of runs, because choosing the sites is itself a way
        of fitting the runs. `progress` is told the fraction done.
        """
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
        """The plan as plain data: what `kalmanac design --json` prints."""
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
    """Choose the sites on a study's map that would tell most, and validate their errors.

    Args:
        study: A study with at least one output on a map.
        progress: Is called with the fraction of the work that is done, and may raise to cancel.
        **keys: Any keys of [design], such as `sites=5`. They override the study file's.

    Returns:
        The sites, with the errors that measuring them should leave.

    Raises:
        KalmanacError: If a key is bad, or the constraints cannot be met.
    """
    plan = search_sites(study, study.spec.design.changed(**keys), share_of(progress, 0, 0.35))
    return plan.validated(share_of(progress, 0.35, 1))


def search_sites(
    study: Study, settings: DesignSettings, progress: Progress = ignore_progress
) -> Plan:
    """The best sites under these `settings`, as a plan that is not yet validated."""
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
    """The settings without the keys that only steer the search, so cached inputs can be shared."""
    return settings.model_copy(update={"sites": 1, "restarts": None, "seed": 0, "own_sites": ()})
