"""A plan: the chosen sites, and what measuring them should tell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalmanac.arrays import Floats, Mask, Progress, ignore_progress
from kalmanac.design.background import ProblemWithBackground
from kalmanac.design.batch import Batch
from kalmanac.design.problem import SiteProblem
from kalmanac.design.search import Search
from kalmanac.design.tours import Travel
from kalmanac.design.validation import Validation, can_validate, counted_half_widths, validate
from kalmanac.inference.folds import distinct_runs
from kalmanac.inference.gaussian import HALF_WIDTH, Gaussian
from kalmanac.inference.taper import Taper
from kalmanac.messages import listing
from kalmanac.planning.cost_of_bounds import bounds_notes
from kalmanac.planning.doubts import Doubts, doubts_about
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.outlook import Outlook, beyond_the_runs, forecast_names, goal_map
from kalmanac.planning.places import map_of
from kalmanac.planning.route import Route, route_notes
from kalmanac.planning.ruled_out import crossable_cells, unjudged_cells
from kalmanac.planning.search import choose, travel_under
from kalmanac.planning.site_cautions import site_cautions
from kalmanac.planning.unused_keys import unused_design_keys
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.html_text import notebook_summary
from kalmanac.study.settings import DesignSettings

# The validated errors are this many times the claimed ones before the runs count as too few.
_TOO_HOPEFUL = 1.5


@dataclass(frozen=True, eq=False)
class Expected:
    """A plan's errors in free values, the scale on which the filter works; see `Calibration.free`.

    Attributes:
        prior: The mean and covariance of the runs' parameters.
        before: The claimed posterior from what is measured already, without the new sites.
        after: The claimed posterior with the new sites. It is centred where `before` is.
        validated_before: The validated errors without the new sites, if anything is measured.
        validated_after: The validated errors with them.
    """

    prior: Gaussian
    before: Gaussian
    after: Gaussian
    validated_before: Validation | None
    validated_after: Validation | None

    def gain(self, validation: Validation) -> float:
        """The nats by which validated errors are smaller than those without the new sites."""
        return validation.information_gain((self.validated_before or self.prior).covariance)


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
        route: The tours that visit the sites, if `route_length` is set.
        is_direct: Whether the sites were chosen for a forecast or a map directly, because that does
            better on runs left out than choosing them through the parameters.
    """

    study: Study
    settings: DesignSettings
    campaign: PlanInputs
    cells: list[int]
    validation: Validation | None = None
    _validated: tuple[Validation | None, Validation | None] = (None, None)
    route: Route | None = None
    is_direct: bool = False
    # As `_validated`, for the `problem` that was searched
    _for_goal: tuple[Validation | None, Validation | None] = (None, None)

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
    def problem(self) -> SiteProblem:
        """The problem that was searched: the direct one, or that of the parameters."""
        return (self.is_direct and self.campaign.direct) or self.campaign.problem

    @property
    def travel(self) -> Travel | None:
        """How far the team may go, or None if the plan is not a route."""
        return travel_under(self.study, self.campaign, self.settings)

    @property
    def search(self) -> Search:
        """A search under this plan's constraints, for making designs to compare it with."""
        return Search(self.problem, self.campaign.constraints, len(self.cells))

    @property
    def cost(self) -> float:
        """The total cost of the new sites, in the budget's units."""
        return self.campaign.constraints.cost(self.cells)

    @property
    def taper(self) -> Taper | None:
        """The taper under which the parameters are estimated, if any."""
        return self.campaign.problem.taper

    @property
    def taper_range(self) -> float | None:
        """The taper's range in the map's units of distance, or None without a taper."""
        return self.taper.range if self.taper else None

    @property
    def model_error(self) -> Floats | None:
        """The sd of the model's own error in each cell, or None for a perfect model."""
        error = self.campaign.model_errors[0]
        return error.sd if error.sd.any() else None

    @property
    def builds_on_data(self) -> bool:
        """Whether anything is measured without the new sites: stations, or observations."""
        return bool(self.campaign.constraints.existing or self.campaign.knowledge.background)

    @cached_property
    def information_gain(self) -> float:
        """The claimed gain in nats from the new sites and all that is measured already.

        It is ½ log det of the prior covariance minus ½ log det of the posterior's, in free values.
        """
        return self.campaign.problem.information_gain(self.measured)

    @property
    def added_gain(self) -> float:
        """The part of `information_gain` that the new sites add."""
        existing = self.campaign.constraints.existing
        return self.information_gain - self.campaign.problem.information_gain(existing)

    @property
    def volume_left(self) -> float:
        """The volume of the claimed posterior's 90% region, as a share of the prior's."""
        return float(np.exp(-self.information_gain))

    @cached_property
    def free(self) -> Expected:
        """The errors before and after measuring, in free values."""
        problem, centre = self.campaign.problem, self.campaign.knowledge.centre
        prior = Gaussian(problem.ensemble.parameter_mean, problem.ensemble.parameter_covariance)
        before, after = (
            Gaussian(centre, problem.posterior_covariance(sites))
            for sites in (self.campaign.constraints.existing, self.measured)
        )
        return Expected(prior, before, after, *self._validated)

    @property
    def intervals(self) -> dict[str, Floats]:
        """Each parameter's 90% interval (d, 2), placed around the best estimate so far.

        The keys are "Prior"; "Before" if the plan builds on data; "Claimed"; and "Validated" if
        the plan is. "Before" is without the new sites, and is validated if the plan is.
        """
        free, space = self.free, self.campaign.knowledge.space
        reach = {"Prior": HALF_WIDTH * free.prior.sd}
        if self.builds_on_data:
            checked = free.validated_before
            reach["Before"] = checked.half_widths if checked else HALF_WIDTH * free.before.sd
        reach["Claimed"] = HALF_WIDTH * free.after.sd
        if free.validated_after:
            reach["Validated"] = free.validated_after.half_widths
        return {
            name: space.from_free(
                (free.prior if name == "Prior" else free.after).mean + half * [[-1], [1]]
            ).T
            for name, half in reach.items()
        }

    @property
    def half_widths(self) -> dict[str, Floats]:
        """Half the width (d,) of each of the `intervals`."""
        return {name: (ends[:, 1] - ends[:, 0]) / 2 for name, ends in self.intervals.items()}

    @property
    def validated_gain(self) -> float | None:
        """As `information_gain`, but from the validated errors; None if there are none."""
        checked = self.free.validated_after
        return checked.information_gain(self.free.prior.covariance) if checked else None

    @property
    def validated_added_gain(self) -> float | None:
        """The part of `validated_gain` that the new sites add."""
        checked = self.free.validated_after
        return self.free.gain(checked) if checked else None

    @property
    def prior(self) -> Gaussian:
        """The mean (d,) and covariance (d, d) of the runs' parameters."""
        return Gaussian(
            self.study.ensemble.parameter_mean, self.study.ensemble.parameter_covariance
        )

    @cached_property
    def posterior(self) -> Gaussian:
        """The claimed covariance (d, d) of the parameters once the sites are measured.

        It is centred on the best estimate so far, as only the measured values can say where the
        posterior will lie. With bounds or logarithms its size in the user's units depends on that
        place, and only `free` is sure to match the calibration's.
        """
        return self.campaign.knowledge.space.moments(self.free.after)

    @cached_property
    def outlook(self) -> Outlook | None:
        """If the goal is forecasts or a map, their errors before and after measuring."""
        study, goal, (before, after) = self.study, self.problem.goal, self._for_goal
        if goal.forecast is None:
            return None
        if goal.areas is None:
            names = forecast_names(study, self.settings)
            outputs = [next(one for one in study.outputs if name in one.names) for name in names]
        else:
            outputs = [goal_map(study, self.settings)]
            names = (outputs[0].name,)
        sds = {"Prior": self.problem.criterion.prior_sd}
        if self.builds_on_data:
            sds["Before"] = self.problem.goal_sd(self.campaign.constraints.existing)
        sds["Claimed"] = self.problem.goal_sd(self.measured)
        widths = {}
        for key, one in (("Before", before), ("Validated", after)):
            if one and one.goal_variances is not None:
                sds[key], counted = np.sqrt(one.goal_variances), one.goal_half_widths
                widths[key] = (
                    sds[key] * one.radius_squared(1) ** 0.5 if counted is None else counted
                )
        mean = estimate = goal.values.mean(axis=0)
        if after and after.goal_half_widths is not None:
            # Beside a counted interval, a Gaussian prior would credit the sites with its own slack.
            misses = (goal.values - mean) * len(goal.values) / (len(goal.values) - 1)
            counted = counted_half_widths(misses, np.zeros_like(misses))
            widths["Prior"] = np.minimum(counted, HALF_WIDTH * sds["Prior"])
        if isinstance(self.problem, ProblemWithBackground) and self.campaign.knowledge.is_credible:
            estimate = self.problem.goal_so_far()
        return Outlook(
            names, tuple(outputs), mean, estimate, sds, widths, goal.areas, self.is_direct
        )

    @property
    def forecast(self) -> tuple[str, float, float] | None:
        """For a forecast goal: the first one's name, and its prior and claimed 90% half-widths."""
        if self.settings.goal != "forecast" or self.outlook is None:
            return None
        prior, claimed = (HALF_WIDTH * self.outlook.sds[key][0] for key in ("Prior", "Claimed"))
        return self.outlook.names[0], float(prior), float(claimed)

    def goal_gains(self, designs: ArrayLike) -> Floats:
        """The claimed nats that designs (..., n), which include the stations, add for the goal.

        For a forecast or a map that is the logarithm of the factor by which its error falls, and
        by default it is the information about all the parameters. See `Criterion.value`.
        """
        return self.problem.value(designs) - self.problem.value(self.campaign.constraints.existing)

    def validated_goal_gain(
        self, after: Validation | None = None, before: Validation | None = None
    ) -> float | None:
        """As `goal_gains`, from the validated errors of `problem`; by default, the plan's own."""
        after, before = after or self._for_goal[1], before or self._for_goal[0]
        if after is None:
            return None
        if self.problem.goal.forecast is None:
            known = (before or self.free.prior).covariance
            return self.problem.criterion.gain_between(known, after.covariance)
        return float(np.log((before.share_left if before else 1) / after.share_left)) / 2

    @property
    def too_few_runs(self) -> str | None:
        """A sentence on why the ensemble is too small for this design, or None if it is not."""
        m, d = distinct_runs(self.problem.identities), len(self.problem.slopes)
        runs = "runs" if m == len(self.study.ensemble) else "distinct runs"
        if not can_validate(self.problem):
            return (
                f"With {m} {runs} the plan cannot be validated, and its claimed errors are too "
                f"small. Give at least {d + 3}."
            )
        if (checked := self._for_goal[1]) is None:
            return None
        if self.outlook and (self.validated_goal_gain() or 0) <= 0:
            return (
                "On runs left out, these sites do not narrow the goal's typical error. Add runs, "
                "or try another taper or a smaller measurement error."
            )
        if self.outlook:
            factor = checked.share_left**0.5 * np.exp(self.problem.value(self.measured))
        else:
            aimed_at = list(self.problem.goal.parameters or range(d))
            real, claimed = (
                np.linalg.slogdet(one.covariance[np.ix_(aimed_at, aimed_at)])[1]
                for one in (checked, self.free.after)
            )
            factor = np.exp((real - claimed) / (2 * len(aimed_at)))
        if factor < _TOO_HOPEFUL:
            return None
        surplus = "observations or EOFs" if self.campaign.knowledge.background else "sites"
        return (
            f"{m} {runs} are few for this design: its errors are really {factor:.1f} times those "
            f"claimed. Quote the validated ones, and add runs or use fewer {surplus}."
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or assumed, and which settings had no effect."""
        unused = unused_design_keys(self.study, self.settings, self.output, self.taper is not None)
        return (*doubts(self).notes, *assumed(self), *unused)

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
        return Batch(self.problem, np.array([[*given, 0]]), len(given)).gains()[0]

    def validated(self, progress: Progress = ignore_progress) -> "Plan":
        """A copy of the plan with its `validation`, or the plan itself if it cannot have one.

        The search is repeated without each fold of runs, because choosing the sites is itself a way
        of fitting the runs. `progress` is told the fraction done.
        """
        plain, existing = self.campaign.problem, list(self.campaign.constraints.existing)
        if not (self.settings.validation and can_validate(self.problem)):
            return self
        has_parameters = bool(self.study.parameters) and can_validate(plain)

        def designs(fit: SiteProblem, progress: Progress) -> list[list[int]]:
            chosen = existing + search_again(self, fit, progress)
            return [chosen] + [existing] * self.builds_on_data

        common: dict[str, Any] = {"seed": self.settings.seed, "in_detail": self.outlook is not None}
        for_goal = checked = validate(self.problem, designs, **common, progress=progress)
        if self.is_direct:
            # The same sites, fold by fold, are judged for what they tell about the parameters.
            checked = validate(plain, for_goal, **common) if has_parameters else []
        plan = replace(self, _for_goal=_before_and_after(for_goal))
        if not checked:
            return plan
        after = replace(
            checked[0],
            forecast_variance=for_goal[0].forecast_variance,
            goal_half_widths=for_goal[0].goal_half_widths,
        )
        return replace(
            plan, validation=self._in_user_units(after), _validated=_before_and_after(checked)
        )

    def _in_user_units(self, free: Validation) -> Validation:
        space, centre = self.campaign.knowledge.space, self.campaign.knowledge.centre
        if space.is_identity:
            return free
        return replace(
            free,
            covariance=space.moments(Gaussian(centre, free.covariance)).covariance,
            errors=space.from_free(centre + free.errors) - space.from_free(centre),
        )

    def _repr_html_(self) -> str:
        rows = [
            [str(number), f"{x:.8g}", f"{y:.8g}"] for number, (x, y) in enumerate(self.sites, 1)
        ]
        gain = self.validated_goal_gain()
        title = (
            f"Plan: the sites add {self.goal_gains(self.measured):.2f} nats claimed"
            + ("" if gain is None else f", {gain:.2f} validated")
            + (f" about {listing(self.outlook.names)}" if self.outlook else "")
            + (f", on {self.route.in_words()}" if self.route else "")
            + ", assuming a perfect model" * self.campaign.assumes_a_perfect_model
        )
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
            "why_no_lon_lat": None if places is not None else self.grid.why_no_lon_lat,
            "taper_range": self.problem.taper and self.problem.taper.range,
            "information_gain": self.information_gain,
            "posterior_covariance": self.posterior.covariance.tolist(),
            "validated": checked
            and {
                "covariance": checked.covariance.tolist(),
                "radius_squared": checked.radius_squared(),
            },
            "cost": self.cost,
            "added_gain": {"claimed": self.added_gain, "validated": self.validated_added_gain},
            "model_error": None
            if self.model_error is None
            else {
                "source": self.campaign.model_errors[0].source,
                "median": float(np.median(self.model_error)),
                "at_sites": self.model_error[self.cells].tolist(),
            },
        }
        content["route"] = self.route and self.route.to_dict()
        if self.outlook and (errors := self.outlook.to_dicts()):
            is_map = self.settings.goal == "map"
            content |= (
                {"map": errors[0]} if is_map else {"forecast": errors[0], "forecasts": errors}
            )
        return content


def doubts(plan: Plan) -> Doubts:
    """The reasons to doubt that the plan's sites are worth a visit."""
    return doubts_about(
        plan.study, plan.settings, plan.campaign, plan.problem, tuple(plan.cells), plan.route
    )


def assumed(plan: Plan) -> list[str]:
    """The notes on what was left out or assumed, which concern a reader as well as the planner."""
    return [
        *filter(None, [set_aside(plan)]),
        *site_cautions(plan.study, plan.campaign, plan.cells),
        *bounds_notes(plan.study, plan.campaign, plan.measured),
        *past_the_runs(plan),
        *plan.campaign.notes,
        *unjudged_cells(plan.study, plan.grid, plan.settings, plan.campaign.constraints.allowed),
        *route_notes(plan.route, plan.travel, plan.settings, doubts(plan).is_cut_off),
    ]


def past_the_runs(plan: Plan) -> list[str]:
    """The doubt that a calibration has about a forecast, if the plan starts from that forecast."""
    outlook = plan.outlook if plan.campaign.knowledge.background else None
    return beyond_the_runs(plan.study, outlook) if outlook else []


def set_aside(plan: Plan) -> str:
    """A sentence, if the study has observations that the plan does not build on."""
    if plan.campaign.knowledge.in_use is None or plan.settings.after_observations:
        return ""
    is_estimated = any(error.source == "estimate" for error in plan.campaign.model_errors)
    return (
        "The plan sets aside the study's observations, so its gain is over the runs alone, and "
        "may include what is known already."
        + " They serve only to estimate the model error."
        * is_estimated
    )


def is_traverse(plan: Plan) -> bool:
    """Whether it has a route, and that goes over the ground."""
    return bool(plan.route) and plan.settings.travel == "ground"


def crossed_only(plan: Plan) -> Mask:
    """Which cells (p,) a traverse may cross, though no site may lie in them."""
    allowed = plan.campaign.constraints.allowed
    if allowed is None or not is_traverse(plan):
        return np.zeros(len(plan.grid.points), dtype=bool)
    return ~allowed & crossable_cells(plan.study, plan.grid, plan.settings)


def search_again(plan: Plan, fit: SiteProblem, progress: Progress = ignore_progress) -> list[int]:
    """The new sites that the plan's search finds in a refitted problem, with fewer restarts."""
    tours = choose(
        fit, plan.campaign.constraints, plan.travel, plan.settings, progress, is_repeat=True
    )
    return [cell for tour in tours for cell in tour]


def _before_and_after(checked: list[Validation]) -> tuple[Validation | None, Validation]:
    return checked[1] if checked[1:] else None, checked[0]
