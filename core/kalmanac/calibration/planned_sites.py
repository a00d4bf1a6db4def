"""The plan that a calibration follows when its observations are made at planned sites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kalmanac.arrays import Indices
from kalmanac.calibration.selection import SELECTION_KEYS, in_use
from kalmanac.inference.taper import Taper
from kalmanac.messages import in_digits
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.knowledge import Knowledge, prior_knowledge
from kalmanac.planning.make_plan import search_sites
from kalmanac.planning.plan import Plan, search_again
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.parameter_free import as_planned
from kalmanac.study.settings import CalibrationSettings, DesignSettings

NO_FAULT = "That is no fault of the calibration."
"""The end of a note that concerns a calibration alone, and not the plans that build on it."""
UNLIKE_THE_PROMISE = (
    "An interval can end narrower or wider than the plan promised. It depends on which sites were "
    "measured, on how near the estimate is to a bound, and on the estimator that does best."
)


def runs_alone(study: Study, settings: CalibrationSettings) -> Knowledge:
    """What a plan starts from if it builds on no observations. They still show the model error."""
    keys = {"ignore_bounds", *(SELECTION_KEYS if study.observations else ())}
    return _runs_alone(study, CalibrationSettings.parse(settings.model_dump(include=keys)))


def plan_for(study: Study, design: DesignSettings, settings: CalibrationSettings) -> Plan:
    """The plan under `design` that builds on no observations, as its sites are the only ones."""
    study = as_planned(study, design)
    return Plan(study, design, **_search(study, design, runs_alone(study, settings)))


def without_runs(plan: Plan, kept: Indices, stations: Sequence[int] = ()) -> Plan:
    """The same plan with the sites that its search would choose from only the `kept` runs.

    The search takes the cells `stations` to be measured already.
    """
    keys = plan.campaign, plan.settings, plan.is_direct, tuple(kept.tolist()), tuple(stations)
    return replace(plan, cells=_search_again(plan.study, *keys), route=None)


def departures(
    plan: Plan | None,
    behind_sheets: Sequence[DesignSettings],
    settings: CalibrationSettings,
    taper: Taper | None,
    no_taper: str | None,
    is_projected: bool,
) -> list[str]:
    """A note on any settings that depart from the `plan`, or if None from those `behind_sheets`."""
    causes = ["error_scale"] * (settings.error_scale != 1) + ["eofs"] * bool(plan and is_projected)
    is_on = taper is not None
    if plan and _described(plan.taper) != _described(taper):
        causes.append(f"the taper, as the sites were planned with {_described(plan.taper)}")
    elif not (plan or no_taper) and any(
        one.taper != settings.taper and (one.taper != "none") != is_on for one in behind_sheets
    ):
        has, lacks = ("a plan", "this calibration")[:: -1 if is_on else 1]
        causes.append(f"the taper, which is switched on for {has} and off for {lacks}")
    told = f"The errors may differ from the plan's, because of {' and '.join(causes)}."
    return [f"{told} {NO_FAULT}"] if causes else []


def _described(taper: Taper | None) -> str:
    if taper is None:
        return "no taper"
    return f"a taper of range {in_digits(taper.range)} ({taper.kernel}, {taper.form})"


@per_study(4)
def _runs_alone(study: Study, settings: CalibrationSettings) -> Knowledge:
    known = prior_knowledge(study, settings.ignore_bounds)
    return replace(known, in_use=in_use(study, settings)) if study.observations else known


@per_study(8)
def _search(study: Study, design: DesignSettings, knowledge: Knowledge) -> dict[str, Any]:
    plan = search_sites(study, design, knowledge)
    return {name: getattr(plan, name) for name in ("campaign", "cells", "route", "is_direct")}


@per_study(160)
def _search_again(
    study: Study,
    campaign: PlanInputs,
    design: DesignSettings,
    is_direct: bool,
    kept: tuple[int, ...],
    stations: tuple[int, ...],
) -> list[int]:
    if stations:
        campaign = replace(campaign, constraints=campaign.constraints.with_stations(stations))
    plan = Plan(study, design, campaign, [], is_direct=is_direct)
    return search_again(plan, plan.problem.refit(np.array(kept)))
