"""Where ice flows so fast that it is usually crevassed."""

import re
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask, blocks
from kalmanac.design.constraints import Constraints
from kalmanac.messages import KalmanacError, in_words, numbered_sites
from kalmanac.planning.knowledge import point_observations
from kalmanac.planning.places import cells_under, upper_values
from kalmanac.planning.route import Route, limits_cut_off
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.settings import DesignSettings
from kalmanac.study.units import conversion

_SPEED = re.compile("speed|velocity|velsurf", re.IGNORECASE)
_ICE = re.compile(r"(?<![a-z])ice(?![a-z])|glaci|velsurf|greenland|antarc", re.IGNORECASE)
_BY_THE_YEAR = re.compile(r"\b(yr|year|a)\b")
_FAST_M_PER_YEAR = 500


def speed_maps(study: Study) -> list[Output]:
    """The maps that are named as speeds."""
    return [one for one in study.maps if _SPEED.search(f"{one.name} {one.label}")]


def ice_speeds(study: Study) -> list[Output]:
    """The maps of speed that are given by the year, where the map or the study is named as ice.

    That leaves out winds and currents over ice, and groundwater.
    """
    about = f"{study.spec.title} {study.spec.description}"
    return [
        one
        for one in speed_maps(study)
        if _BY_THE_YEAR.search(one.units) and _ICE.search(f"{one.name} {one.label} {about}")
    ]


def fast_limits(study: Study, grid: Map, cells: Collection[int]) -> dict[str, float]:
    """The entries of `exclude_above` that would rule out any fast ones of the `cells`."""
    at = np.fromiter(cells, np.intp)
    return {
        name: limit
        for name, (limit, is_fast) in _fast_by_map(study, grid, at).items()
        if not study.output(name).origin.is_further_step
        and (upper_values(study, grid, name)[at[is_fast]] > limit).any()
    }


def is_on_fast_ice(study: Study, grid: Map, cells: Collection[int]) -> Mask:
    """In which of the `cells` most runs are fast, or an observation is."""
    found = _fast_by_map(study, grid, np.fromiter(cells, np.intp)).values()
    return np.any([np.zeros(len(cells), dtype=bool), *(is_fast for _, is_fast in found)], axis=0)


def may_be_on_fast_ice(study: Study, grid: Map, cells: Indices) -> Mask:
    """In which of the `cells` over 5% of the runs are fast, as `exclude_above` would judge."""
    found = (
        upper_values(study, grid, name)[cells] > limit
        for name, limit in _limits(study, grid).items()
    )
    return np.any([np.zeros(len(cells), dtype=bool), *found], axis=0)


def fast_legs(study: Study, grid: Map, route: Route) -> list[list[str]]:
    """For each trip, the legs that cross fast ice, such as "from site 1 to site 2"."""
    found = []
    for trip, paths in zip(route.trips, route.paths, strict=True):
        stops = ["the camp", *(f"site {site + 1}" for site in trip), "the camp"]
        legs = zip(pairwise(stops), paths, strict=True)
        found.append(
            [f"from {a} to {b}" for (a, b), (way, _) in legs if crosses_fast_ice(study, grid, way)]
        )
    return found


def crosses_fast_ice(study: Study, grid: Map, way: Floats) -> bool:
    """Whether a line through these x and y (n, 2) meets any, at its ends or between."""
    cells = grid.holding(np.linspace(way[:-1], way[1:], 5).reshape(-1, 2))
    return bool(is_on_fast_ice(study, grid, np.setdiff1d(cells, [-1])).any())


def about_fast_legs(legs: list[str]) -> str:
    """A warning about any of the `fast_legs`."""
    return (
        f"The route crosses ice that flows at over {_FAST_M_PER_YEAR} m/yr, and is likely to be "
        f"crevassed, on its way {in_words(legs, most=len(legs))}."
    ) * bool(legs)


def about_fast_ice(sites: Collection[int], fallbacks_of: Collection[int] = ()) -> str:
    """A warning about any `sites` and any sites' fallbacks, both given by the sites' indices."""
    spares = f"the fallback{'s' * (len(fallbacks_of) > 1)} of {numbered_sites(fallbacks_of)}"
    places = [numbered_sites(sites)] * bool(sites) + [spares] * bool(fallbacks_of)
    return (
        f"At {', and at '.join(places)}, the ice flows at over {_FAST_M_PER_YEAR} m/yr in most "
        "runs or as observed, and ice that fast is usually crevassed."
    ) * bool(places)


def advice_on_fast_ice(
    study: Study, grid: Map, settings: DesignSettings, constraints: Constraints
) -> str:
    """How to keep off it, which for some traverses is not by a limit on the speed."""
    if limits_cut_off(study, grid, settings, constraints, _limits(study, grid)):
        return (
            f"Keep off the worst by ruling it out, move the camp, or travel by air: a limit of "
            f"{_FAST_M_PER_YEAR} m/yr would cut this camp off."
        )
    return "Set exclude_above to keep off ice that flows fast in the runs, or rule the place out."


def _limits(study: Study, grid: Map) -> dict[str, float]:
    """The speed that counts as fast, in the units of each map that `exclude_above` could name."""
    return {
        name: limit
        for name, (limit, _) in _fast_by_map(study, grid, np.arange(1)).items()
        if not study.output(name).origin.is_further_step
    }


def _fast_by_map(study: Study, grid: Map, cells: Indices) -> dict[str, tuple[float, Mask]]:
    found = {}
    for speed in ice_speeds(study) if len(cells) else ():
        # It may lie on a map that cannot be placed on this one.
        with suppress(KalmanacError):
            under, is_on_map = cells_under(grid, speed, cells)
            limit = _FAST_M_PER_YEAR / conversion(speed.units, "m/year", speed.name)[0]
            columns, runs = speed.columns.start + under, study.ensemble
            parts = (columns[part] for part in blocks(len(columns), len(runs)))
            usual = np.concatenate([np.median(runs.outputs_at(part), axis=0) for part in parts])
            is_fast = np.abs(speed.transform.inverse(usual)) > limit
            is_fast &= not speed.origin.is_further_step
            # A model can miss an ice stream, so an observation counts whatever its date.
            seen, values = point_observations(study, speed)
            is_fast |= np.isin(under, seen[np.abs(speed.transform.inverse(values)) > limit])
            found[speed.name] = limit, is_fast & is_on_map
    return found
