"""The plan that a calibration follows when its observations are made at planned sites."""

from dataclasses import replace

import numpy as np

from kalmanac.arrays import Indices
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.knowledge import prior_knowledge
from kalmanac.planning.plan import Plan, search_again, search_sites
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.settings import DesignSettings


def plan_for(study: Study, design: DesignSettings, ignore_bounds: bool) -> Plan:
    """The plan under `design` that builds on no observations, as its sites are the only ones."""
    return Plan(study, design, *_search(study, design, ignore_bounds))


def without_runs(plan: Plan, kept: Indices) -> Plan:
    """The same plan with the sites that its search would choose from only the `kept` runs."""
    cells = _search_again(plan.study, plan.campaign, plan.settings, tuple(kept.tolist()))
    return replace(plan, cells=cells)


@per_study(8)
def _search(
    study: Study, design: DesignSettings, ignore_bounds: bool
) -> tuple[PlanInputs, list[int]]:
    plan = search_sites(study, design, prior_knowledge(study, ignore_bounds))
    return plan.campaign, plan.cells


@per_study(160)
def _search_again(
    study: Study, campaign: PlanInputs, design: DesignSettings, kept: tuple[int, ...]
) -> list[int]:
    return search_again(Plan(study, design, campaign, []), campaign.problem.refit(np.array(kept)))
