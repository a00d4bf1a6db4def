"""Choosing measurement sites for a study (Higdon et al., section 2.2)."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Progress, ignore_progress, share_of
from kalmanac.design.regrouping import shortest_tours
from kalmanac.planning.inputs import plan_inputs
from kalmanac.planning.knowledge import Knowledge
from kalmanac.planning.plan import Plan
from kalmanac.planning.route import Route, ways_for
from kalmanac.planning.search import best_problem, choose, travel_under
from kalmanac.study.data import Study
from kalmanac.study.parameter_free import as_planned
from kalmanac.study.settings import DesignSettings


def search_sites(
    study: Study,
    settings: DesignSettings,
    knowledge: Knowledge,
    progress: Progress = ignore_progress,
    *,
    rough: bool = False,
) -> Plan:
    """The best sites under these `settings`, given `knowledge`, as a plan not yet validated.

    A `rough` plan guesses, instead of trying, whether to narrow a forecast or a map directly.
    """
    study = as_planned(study, settings)
    campaign = plan_inputs(study, _search_free(settings), knowledge)
    travel, share = travel_under(study, campaign, settings), 0.5 * (campaign.direct is not None)
    trial = share_of(progress, 0, share)
    problem = best_problem(study, campaign, travel, settings.sites, rough, trial)
    if problem is campaign.untapered:
        note = "The forecast is estimated without the taper, as that does better on runs left out."
        campaign = replace(campaign, direct=problem, notes=(*campaign.notes, note))
    plan = Plan(study, settings, campaign, [], is_direct=problem is not campaign.problem)
    tours = choose(
        plan.problem, campaign.constraints, travel, settings, share_of(progress, share, 1)
    )
    if travel is None:
        return replace(plan, cells=tours[0])
    cells = plan.search.most_useful_first([cell for tour in tours for cell in tour])
    stops = shortest_tours(travel, [np.searchsorted(travel.cells, one).tolist() for one in tours])
    trips = [[cells.index(cell) for cell in travel.cells[tour]] for tour in stops]
    # Either way round is as long, and the same sites should always be visited in the same order.
    trips = sorted(min(trip, trip[::-1]) for trip in trips)
    return replace(
        plan, cells=cells, route=Route(trips, cells, ways_for(study, plan.grid, settings), travel)
    )


def _search_free(settings: DesignSettings) -> DesignSettings:
    """The settings without the keys that only steer the search, so cached inputs can be shared."""
    keys = (
        "sites",
        "restarts",
        "seed",
        "own_sites",
        "route_length",
        "trips",
        "travel",
        "fallback_distance",
    )
    return settings.model_copy(
        update={key: DesignSettings.model_fields[key].default for key in keys}
    )
