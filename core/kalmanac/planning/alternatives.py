"""What a plan would be worth at other sizes or limits, without a site, or on other runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, pairwise
from weakref import WeakKeyDictionary

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, Progress, ignore_progress, share_of
from kalmanac.design import alternatives
from kalmanac.design.alternatives import SiteWorth
from kalmanac.design.constraints import Constraints
from kalmanac.design.problem import SiteProblem
from kalmanac.design.tours import CAMP
from kalmanac.design.validation import Validation, trial_errors
from kalmanac.inference.ensemble import Ensemble
from kalmanac.messages import KalmanacError
from kalmanac.planning import search
from kalmanac.planning.doubtful_places import given_up_cells, lone_cells
from kalmanac.planning.fast_ice import is_on_fast_ice, may_be_on_fast_ice
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.outlook import forecasts
from kalmanac.planning.places import map_of, neighbourhood
from kalmanac.planning.plan import Plan
from kalmanac.planning.route import ways_for
from kalmanac.planning.site_cautions import is_floored
from kalmanac.planning.ways import ByAir
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.settings import DesignSettings
from kalmanac.study.units import conversion

# The field sheet and the report both need these, which take a pass over the map for each site.
_WORTHS: WeakKeyDictionary[Plan, list[SiteWorth]] = WeakKeyDictionary()
# Gain and the report both need these, which take a search each.
_OTHER_GAINS: WeakKeyDictionary[Plan, dict[tuple[str, float], float | None]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OtherLimits:
    """The claimed nats of the best plans found if the team could spend more, or less.

    Attributes:
        limits: Ascending values of `limit_of`, with the plan's own. Those that allow no plan are
            left out.
        gains: The gain that the search found at each.
        with_a_trip_fewer: The gain at the plan's own limit, if it makes several trips and can do
            without one.
    """

    limits: Floats
    gains: Floats
    with_a_trip_fewer: float | None = None

    @property
    def best(self) -> Floats:
        """The most known at each limit, since a plan that spends less is still allowed."""
        return np.maximum.accumulate(self.gains)


def claimed_by_size(plan: Plan, largest: int) -> Floats:
    """The claimed gain that 1, 2, … `largest` new sites add, each the best after those before."""
    designs = _nested_designs(plan.study, plan.problem, plan.campaign.constraints, largest)
    return np.array([plan.goal_gains(sites) for sites in designs])


def validated_by_size(plan: Plan, largest: int, progress: Progress) -> list[Validation]:
    """The validated errors of each design of `claimed_by_size`."""
    constraints = plan.campaign.constraints
    return search.validated_by_size(
        plan.study, plan.problem, constraints, None, largest, progress=progress
    )


def limit_of(plan: Plan) -> tuple[str, float] | None:
    """The key and value of what the plan spends: a route's length, or else a budget.

    A budget counts only where sites differ in cost. Otherwise it just caps their number.
    """
    settings, costs = plan.settings, plan.campaign.constraints.costs
    if settings.route_length is not None:
        return "route_length", settings.route_length
    if settings.budget is not None and costs is not None and np.ptp(costs) != 0:
        return "budget", settings.budget
    return None


def other_limits(
    plan: Plan, progress: Progress, steps: Sequence[float] = (-1.5, -1, -0.5, 0.5, 1, 2, 3)
) -> OtherLimits:
    """Search again at so many `limit_step`s from the plan's limit, and with one trip fewer."""
    key, limit = limit_of(plan) or ("", 0)
    found = {limit: float(plan.goal_gains(plan.measured))}
    parts = np.linspace(0, 1, len(steps) + 2)
    *for_limits, for_trips = (share_of(progress, *part) for part in pairwise(parts))
    for step, part in zip(steps, for_limits, strict=True):
        value = limit + step * limit_step(limit)
        if (gain := _gain_with(plan, part, key, value)) is not None:
            found[value] = gain
    limits, trips = np.array(sorted(found)), len(plan.route.trips) if plan.route else 1
    fewer = _gain_with(plan, for_trips, "trips", trips - 1) if trips > 1 else None
    return OtherLimits(limits, np.array([found[value] for value in limits]), fewer)


def _gain_with(plan: Plan, progress: Progress, key: str, limit: float) -> float | None:
    """The claimed gain of the best plan found under another limit, or None if it allows none."""
    known = _OTHER_GAINS.setdefault(plan, {})
    if (key, limit) not in known:
        known[key, limit] = _search_with(plan, progress, key, limit)
    return known[key, limit]


def _search_with(plan: Plan, progress: Progress, key: str, limit: float) -> float | None:
    try:
        settings = plan.settings.changed(**{key: limit})
        constraints = replace(plan.campaign.constraints, budget=settings.budget)
        travel = search.travel_under(plan.study, plan.campaign, settings)
        tours = search.choose(plan.problem, constraints, travel, settings, progress, is_repeat=True)
    except KalmanacError:
        return None
    return float(plan.goal_gains(np.concatenate([constraints.existing, *tours])))


def limit_step(limit: float) -> float:
    """A round amount of up to half the limit, such as the 500 km that might be added."""
    decade = 10 ** np.floor(np.log10(limit / 2))
    return float(
        max(size * decade for size in (1, 2, 5) if size * decade <= limit / 2 * (1 + 1e-9))
    )


def fallback_distances(plan: Plan) -> tuple[float, float]:
    """The least and the most. What keeps a team from a site may well keep it from the next cell."""
    most = 2 * neighbourhood(plan.grid)
    if plan.route and (length := plan.settings.route_length):
        if plan.route.units != (units := plan.grid.distance_units):
            length *= conversion(plan.route.units, units, "route_length")[0]
        # On a short trip, a place further off would be another site altogether.
        most = min(most, max(most / 2, float(f"{length / 6:.2g}")))
    most = plan.settings.fallback_distance or most
    return most / 4, most


def site_worth(plan: Plan) -> list[SiteWorth]:
    """For each of the plan's sites, what is lost without it, and its best substitute nearby."""
    if plan not in _WORTHS:
        clearance, reach = fallback_distances(plan)
        # A team diverts to a fallback without a second look, so none is a place that is in doubt.
        is_sound = ~lone_cells(plan.study, plan.grid, plan.settings)
        is_sound[[*given_up_cells(plan.study, plan.grid)]] = False

        def fits_instead(site: int) -> Mask:
            return is_sound & plan.route.fits_instead(site) if plan.route else is_sound

        avoided = [partial(is_on_fast_ice, plan.study, plan.grid), partial(_is_floored, plan)]
        avoided.append(partial(may_be_on_fast_ice, plan.study, plan.grid))
        _WORTHS[plan] = alternatives.site_worth(
            plan.search, plan.cells, plan.grid.positions, reach, fits_instead, clearance, avoided
        )
    return _WORTHS[plan]


def fallbacks(plan: Plan) -> dict[int, int]:
    """By each site's index, the cell of its fallback if it has one."""
    spares = enumerate(worth.fallback for worth in site_worth(plan))
    return {site: cell for site, cell in spares if cell is not None}


def fast_fallbacks(plan: Plan) -> list[int]:
    """The indices of the sites whose fallback is on fast ice, as all that is allowed nearby is."""
    spares = fallbacks(plan)
    return [*compress(spares, is_on_fast_ice(plan.study, plan.grid, spares.values()))]


def poor_fallbacks(plan: Plan) -> list[int]:
    """The indices of the sites whose fallback wins back under a quarter of their worth."""
    worths = site_worth(plan)
    return [
        site for site in fallbacks(plan) if worths[site].fallback_loss > 0.75 * worths[site].loss
    ]


def floored_fallbacks(plan: Plan) -> list[int]:
    """The indices of the sites whose fallback is where many runs are at an output's floor."""
    spares = fallbacks(plan)
    return [*compress(spares, _is_floored(plan, np.array([*spares.values()], dtype=np.intp)))]


def _is_floored(plan: Plan, cells: Indices) -> Mask:
    return is_floored(plan.study, plan.campaign, cells).sum(axis=0) > 0


def fallback_gaps(plan: Plan) -> tuple[dict[int, float], str]:
    """By each site's index, how far the team would go to its fallback; and in what units."""
    ways = _ways_between_cells(plan)
    gaps = {
        site: float(f"{ways.distances(plan.cells[site], np.array([cell]))[0]:.3g}")
        for site, cell in fallbacks(plan).items()
    }
    return gaps, ways.units


def fallback_paths(plan: Plan) -> dict[int, tuple[Floats, Floats | None]]:
    """By each site's index, the way to its fallback, as `ByAir.path` gives it."""
    ways = _ways_between_cells(plan)
    return {site: ways.path(plan.cells[site], cell) for site, cell in fallbacks(plan).items()}


def _ways_between_cells(plan: Plan) -> ByAir:
    grid = plan.grid
    if plan.route:
        return ways_for(plan.study, grid, plan.settings)
    # The camp plays no part in them.
    return ByAir(grid, grid.points[0], None if grid.lon_lat is None else grid.lon_lat[0])


def added_in_turn(plan: Plan) -> Floats:
    """The claimed nats (n,) that each site adds to the goal, given the sites before it."""
    stations = len(plan.measured) - len(plan.cells)
    sizes = range(stations, len(plan.measured) + 1)
    return np.diff([float(plan.problem.value(plan.measured[:size])) for size in sizes])


def choice_frequency(plan: Plan, progress: Progress) -> Floats:
    """For each cell, the share of plans with a site nearby when the runs are resampled."""
    settings = plan.settings.model_copy(
        update={"own_sites": (), "restarts": 0 if plan.route else 1}
    )
    return _choice_frequency(
        plan.study,
        plan.campaign,
        plan.problem,
        settings,
        neighbourhood(plan.grid),
        progress=progress,
    )


def trials(plan: Plan) -> tuple[tuple[str, ...], Floats]:
    """Try the plan on runs that play the truth: their ids, and their estimates' errors (k, d).

    The errors are in free values. The study's held-out runs are used if it has any. Otherwise they
    are the runs that the validation left out in turn. The validated region was fitted to those
    very errors, so it will seem to hold them better than it would hold new ones.
    """
    others, campaign, checked = plan.study.held_out, plan.campaign, plan.free.validated_after
    if others is None:
        nothing = np.empty((0, len(plan.study.parameters)))
        return (plan.study.run_ids, checked.errors) if checked else ((), nothing)
    truths = campaign.knowledge.space.beside(plan.study.ensemble.parameters, others.parameters)
    outputs, seed = others.outputs[:, campaign.columns], plan.settings.seed
    return others.run_ids, trial_errors(
        campaign.problem, plan.measured, truths, outputs, seed, others.outputs
    )


def forecast_trials(plan: Plan, name: str) -> tuple[Floats, Floats]:
    """A forecast in each held-out run (k,), and its estimate (k,) from the plan's sites."""
    others, runs, column = plan.study.held_out, plan.problem.ensemble, forecasts(plan.study)[name]
    assert others is not None
    centres = np.tile(runs.parameter_mean, (len(others.outputs), 1))
    outputs, seed = others.outputs[:, plan.campaign.columns], plan.settings.seed
    shifts = trial_errors(plan.problem, plan.measured, centres, outputs, seed, others.outputs)
    line = Ensemble(runs.parameters, plan.study.ensemble.outputs_at(np.array([column])))
    return others.outputs[:, column], (line.output_mean + shifts @ line.slopes)[:, 0]


def gain_under_model_error(plan: Plan, sds: Floats, *, counts_stations: bool = False) -> Floats:
    """The claimed nats that the plan's sites would add if the model error were each of `sds`.

    That error is the same in every cell, and replaces any that the plan assumed. `sds` is (k,) for
    a plan of one quantity, or (k, quantities). The stations tell less too, and with
    `counts_stations` their loss against the plan's own error is taken off the gain.
    """
    problem, count = plan.problem, len(plan.campaign.constraints.existing)
    at = problem.outputs_at(plan.measured)
    quantity, cells = np.divmod(at, problem.cells)
    assumed = np.array([error.sd for error in plan.campaign.model_errors])[quantity, cells]
    variance = problem.noise[at] - assumed**2
    residual, gains = problem.residual.among(at), []

    def gain(errors: Floats, size: int) -> float:
        covariance = residual + np.diag(variance + errors**2)
        return problem.value_given(at[:size], covariance[:size, :size])

    for errors in np.reshape(sds, (len(sds), problem.quantities))[:, quantity]:
        before = gain(assumed if counts_stations else errors, count * problem.quantities)
        gains.append(gain(errors, len(at)) - before)
    return np.array(gains)


def regions_holding(plan: Plan, errors: Floats) -> dict[str, Mask]:
    """Which of the `errors` (k, d) lie in the "claimed" and in any "validated" 90% region."""
    claimed, checked = plan.free.after, plan.free.validated_after
    inside = {"claimed": claimed.holds(claimed.mean + errors)}
    return inside | ({"validated": checked.holds(errors)} if checked else {})


@per_study(4)
def _nested_designs(
    study: Study, problem: SiteProblem, constraints: Constraints, largest: int
) -> list[list[int]]:
    return search.nested_designs(problem, constraints, None, largest, ignore_progress)


@per_study(4)
def _choice_frequency(
    study: Study,
    campaign: PlanInputs,
    problem: SiteProblem,
    settings: DesignSettings,
    reach: float,
    *,
    progress: Progress,
) -> Floats:
    travel, positions = (
        search.travel_under(study, campaign, settings),
        map_of(campaign.outputs[0]).positions,
    )

    def choose(fit: SiteProblem, step: Progress) -> list[int]:
        tours = search.choose(fit, campaign.constraints, travel, settings, step)
        return [cell for tour in tours for cell in tour]

    return alternatives.choice_frequency(
        problem, choose, positions, reach, seed=settings.seed, progress=progress
    )


def paths_by_fallbacks(plan: Plan) -> dict[int, Floats]:
    """By each site's index, the longitudes and latitudes of its route by way of its fallback.

    That goes from the stop before the site to the stop after it.
    """
    ways, spares, found = _ways_between_cells(plan), fallbacks(plan), {}
    for trip in plan.route.trips if plan.route else ():
        stops = [CAMP, *(plan.cells[site] for site in trip), CAMP]
        for site, before, after in zip(trip, stops, stops[2:], strict=False):
            if site in spares:
                there, on = ways.path(before, spares[site])[1], ways.path(spares[site], after)[1]
                if there is not None and on is not None:
                    found[site] = np.vstack([there, on[1:]])
    return dict(sorted(found.items()))
