"""Settling where on Earth a map lies, from all that its file and the study file say."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kalmanac.arrays import Floats, evenly_spaced
from kalmanac.formats.projections import Unreadable, frame_of, system_from_key
from kalmanac.messages import KalmanacError
from kalmanac.study.geometry import Map
from kalmanac.study.place.frames import Frame, Projection, kilometres_apart

if TYPE_CHECKING:
    from pyproj import CRS

_MOST_KILOMETRES = 10_000


class Statement(NamedTuple):
    """One place where a file states its coordinate system.

    Attributes:
        where: The place in words, such as 'the attribute "proj"'.
        system: Reads the system, given the units of x and y and a list for notes.
    """

    where: str
    system: Callable[[str, list[str]], "CRS"]


class _Candidate(NamedTuple):
    where: str
    frame: Frame
    places: Floats
    notes: list[str]


def placed(
    grid: Map, statements: Sequence[Statement], key: str | None, where: str, notes: list[str]
) -> Map:
    """The map with its coordinate system, if one can be trusted.

    A file's own longitudes and latitudes outrank every system. The key outranks the file's
    statements, which must agree with each other.

    Args:
        grid: The map, with every place valid and any longitudes and latitudes of its own.
        statements: What the file states, with the most specific first.
        key: The "crs" key of the study file, if it has one.
        where: The file's name, for an error in that key.
        notes: Is told of anything that is not used, or is in doubt.
    """
    if key is not None:
        system = system_from_key(key, where)
        statements = [Statement('the key "crs"', lambda units, notes: system)]
    if grid.geographic or not statements:
        if key is not None and not system.is_geographic:
            notes.append('"crs" is not used, as the axes are longitude and latitude.')
        return grid
    sample = evenly_spaced(grid.valid.size, 199)
    if grid.earth is not None:
        known = np.flatnonzero(np.isfinite(grid.earth[:, 0] + grid.earth[:, 1]))
        sample = known[evenly_spaced(len(known), 199)]
    candidates, problems = _candidates(grid, statements, grid.points_at(sample))
    if key is not None and problems and grid.earth is None:
        raise KalmanacError(f"{where}: {problems[0]}. Correct or remove it.")
    if grid.earth is not None:
        return _beside_own(grid, candidates, grid.earth[sample], problems, notes)
    if not candidates:
        return _unplaced(grid, problems[0], notes)
    first, *others = candidates
    for other in others:
        gap = kilometres_apart(first.places, other.places).max()
        if gap > max(1.0, 0.1 * _cell_km(grid, first.places)):
            return _unplaced(grid, f"{first.where} and {other.where} are {_apart(gap)}", notes)
    is_small = np.abs(grid.points_at(grid.corners)).max() < _MOST_KILOMETRES
    if (
        key is None
        and is_small
        and not grid.x.units
        and not first.frame.is_lon_lat
        and first.frame.units != "degrees"
    ):
        return _unplaced(grid, "x and y have no units, and could be in m or in km", notes)
    notes += [*first.notes, *(f"{problem}." for problem in problems)]
    if not grid.x.units and not first.frame.is_lon_lat:
        notes.append(f"x and y have no units, so are taken to be in those of {first.where}.")
    return _in_frame(grid, first.frame)


def _candidates(
    grid: Map, statements: Sequence[Statement], points: Floats
) -> tuple[list[_Candidate], list[str]]:
    """The statements that can be used, each with where it puts `points`; and why others cannot."""
    from pyproj.exceptions import ProjError

    candidates, problems = [], []
    for where, read in statements:
        try:
            if grid.x.is_count or grid.y.is_count:
                raise Unreadable("the file has no x and y coordinates")
            notes: list[str] = []
            frame = frame_of(read(grid.x.units, notes), grid.x.units)
            assert frame.earth is not None
            places = frame.earth.to_lon_lat(points)
            if not (np.abs(places[:, 1]) <= 90.001).any():
                raise Unreadable("it puts the map off the Earth")
            candidates.append(_Candidate(where, frame, places, notes))
        except (Unreadable, ProjError) as problem:
            reason = problem if isinstance(problem, Unreadable) else "it is not of this Earth"
            problems.append(f"{where} cannot be used, as {reason}")
    return candidates, problems


def _beside_own(
    grid: Map, candidates: list[_Candidate], own: Floats, problems: list[str], notes: list[str]
) -> Map:
    """Use a system between a file's own positions only if it agrees with them."""
    close_enough = np.clip(0.02 * _cell_km(grid, own), 0.005, 0.1)
    gaps = [float(kilometres_apart(one.places, own).max()) for one in candidates]
    for candidate, gap in zip(candidates, gaps, strict=True):
        if gap > close_enough:
            notes.append(
                f"{candidate.where} and the file's own longitudes and latitudes disagree, being "
                f"{_apart(gap)}. The file's own are used."
            )
    if gaps and min(gaps) <= close_enough:
        return _in_frame(grid, candidates[int(np.argmin(gaps))].frame)
    if not (candidates or grid.x.is_count):
        notes.append(f"{problems[0]}. The file's own longitudes and latitudes are used.")
    return grid


def _in_frame(grid: Map, frame: Frame) -> Map:
    if isinstance(frame.earth, Projection):
        return replace(grid, system=frame.earth)
    return replace(grid, geographic=True)


def _unplaced(grid: Map, why: str, notes: list[str]) -> Map:
    notes.append(f'the map is not placed on Earth: {why}. Give its system with the key "crs".')
    return replace(grid, why_not_on_earth=why)


def _cell_km(grid: Map, places: Floats) -> float:
    """Roughly the size of a cell, from `places` that are spread over the map."""
    gaps = kilometres_apart(places, places[::-1])
    return float(gaps[np.isfinite(gaps)].max(initial=0)) / grid.valid.size**0.5


def _apart(km: float) -> str:
    if np.isinf(km):
        return "far apart"
    return f"up to {km:,.0f} km apart" if km >= 2 else f"up to {1000 * km:,.0f} m apart"
