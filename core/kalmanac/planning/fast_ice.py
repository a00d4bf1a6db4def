"""Where ice flows so fast that it is usually crevassed."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import compress, pairwise

import numpy as np

from kalmanac.arrays import Floats, Indices, Mask
from kalmanac.design.constraints import Constraints
from kalmanac.messages import KalmanacError, in_words, numbered_sites
from kalmanac.planning.knowledge import point_observations
from kalmanac.planning.places import cells_under
from kalmanac.planning.route import Route, limits_cut_off
from kalmanac.planning.ruled_out import upper_values
from kalmanac.planning.speeds import components, quantile_of_runs, speed_maps
from kalmanac.study.cache import per_study
from kalmanac.study.data import Output, Study
from kalmanac.study.geometry import Map
from kalmanac.study.settings import DesignSettings
from kalmanac.study.units import conversion

_ICE = re.compile(r"(?<![a-z])ice(?![a-z])|glaci|velsurf|greenland|antarc", re.IGNORECASE)
_BY_THE_YEAR = re.compile(r"\b(yr|year|a)\b")
_FAST_M_PER_YEAR = 500
_SAMPLES_PER_STEP = 5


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
        for name, limit in _limits(study, grid).items()
        if _is_fast(
            study, grid, study.output(name), at[upper_values(study, grid, name)[at] > limit]
        ).any()
    }


def is_on_fast_ice(study: Study, grid: Map, cells: Collection[int]) -> Mask:
    """In which of the `cells` most runs are fast, or an observation is."""
    at = np.fromiter(cells, np.intp)
    found = (_is_fast(study, grid, speed, at) for speed in _speeds_on(study, grid))
    return np.any([np.zeros(len(cells), dtype=bool), *found], axis=0)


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
    return bool(len(fast_stretches(study, grid, way)))


def fast_stretches(study: Study, grid: Map, way: Floats) -> Floats:
    """The ends (k, 2, 2) of the short pieces of such a line that are on fast ice."""
    shares = np.linspace(0, 1, _SAMPLES_PER_STEP)

    def along(at: Floats) -> Floats:
        return (way[:-1] + at[:, None, None] * np.diff(way, axis=0)).reshape(-1, 2)

    cells = grid.holding(along(shares))
    met = np.setdiff1d(cells, [-1])
    is_fast = np.isin(cells, met[is_on_fast_ice(study, grid, met)])
    ends = [along(np.clip(shares + side * shares[1] / 2, 0, 1)) for side in (-1, 1)]
    return np.stack(ends, axis=1)[is_fast]


def about_fast_legs(legs: list[str]) -> str:
    """A warning about any of the `fast_legs`."""
    return (
        f"The route crosses ice that flows at over {_FAST_M_PER_YEAR} m/yr, and is likely to be "
        f"crevassed, on its way {in_words(legs, most=len(legs))}."
    ) * bool(legs)


def about_fast_ice(
    study: Study, grid: Map, sites: Mapping[int, int], fallbacks: Mapping[int, int]
) -> str:
    """A warning about any of the `sites` and `fallbacks` that are on it.

    Both give a cell by its site's index.
    """
    fast, fast_spares = (
        dict(compress(cells.items(), is_on_fast_ice(study, grid, cells.values())))
        for cells in (sites, fallbacks)
    )
    spares = f"the fallback{'s' * (len(fast_spares) > 1)} of {numbered_sites(fast_spares)}"
    if not (places := [numbered_sites(fast)] * bool(fast) + [spares] * bool(fast_spares)):
        return ""
    cells = np.array([*fast.values(), *fast_spares.values()])
    by_runs = np.any([_is_usual(study, grid, one, cells) for one in _speeds_on(study, grid)], 0)
    evidence = ["in most runs"] * bool(by_runs.any()) + ["as observed"] * (not by_runs.all())
    return (
        f"At {', and at '.join(places)}, the ice flows at over {_FAST_M_PER_YEAR} m/yr "
        f"{' or '.join(evidence)}, and ice that fast is usually crevassed."
    )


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
    speeds = _speeds_on(study, grid)
    return {one.name: _limit(one) for one in speeds if not one.origin.is_further_step}


def _limit(speed: Output) -> float:
    return _FAST_M_PER_YEAR / conversion(speed.units, "m/year", speed.name)[0]


@per_study(4)
def _speeds_on(study: Study, grid: Map) -> list[Output]:
    """The `ice_speeds` whose units are understood, and whose maps can be placed on `grid`."""
    found = []
    for speed in ice_speeds(study):
        with suppress(KalmanacError):
            _limit(speed)
            for part in components(study, speed):
                cells_under(grid, part, slice(1))
            found.append(speed)
    return found


def _is_fast(study: Study, grid: Map, speed: Output, cells: Indices) -> Mask:
    if not len(cells):
        return np.zeros(0, dtype=bool)
    # A model can miss an ice stream, so an observation counts whatever its date.
    seen = [
        _highest_seen(study, grid, one, cells) / _limit(one) for one in components(study, speed)
    ]
    return (np.linalg.norm(seen, axis=0) > 1) | _is_usual(study, grid, speed, cells)


def _is_usual(study: Study, grid: Map, speed: Output, cells: Indices) -> Mask:
    """In which of the `cells` most runs are fast, unless the map is of another time."""
    is_fast = quantile_of_runs(study, speed, grid, cells, 0.5) > _limit(speed)
    return is_fast & (not speed.origin.is_further_step)


def _highest_seen(study: Study, grid: Map, output: Output, cells: Indices) -> Floats:
    """The largest size (k,) of the values observed at each of the `cells`, or else zero."""
    seen, values = point_observations(study, output)
    highest = np.zeros(output.size)
    np.maximum.at(highest, seen, np.abs(output.transform.inverse(values)))
    under, is_on_map = cells_under(grid, output, cells)
    return highest[under] * is_on_map
