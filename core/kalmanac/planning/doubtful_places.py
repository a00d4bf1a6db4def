"""Sites that a team should look at before it sets out, as it may want to rule them out."""

from contextlib import suppress
from pathlib import PurePath

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalmanac.arrays import Mask
from kalmanac.messages import KalmanacError, in_words, numbered_sites
from kalmanac.planning.places import map_of, places_on
from kalmanac.planning.ruled_out import crossable_cells
from kalmanac.study.data import Study
from kalmanac.study.geometry import Grid, Map, goes_round
from kalmanac.study.settings import DesignSettings


def given_up_cells(study: Study, grid: Map) -> dict[int, str]:
    """By its cell, the site and any remark on an earlier sheet whose team missed or left it."""
    if (data := study.observations) is None:
        return {}
    maps, found = {one.name: map_of(one) for one in study.maps}, dict[int, str]()
    for sheet in filter(None, dict.fromkeys(data.sheet_plans)):
        # A sheet may be of a map that cannot be placed on this one.
        with suppress(KalmanacError):
            reached = grid.holding(places_on(study, data.take(data.is_on_a_sheet), grid))
            for site, name, *place in (line for line in sheet.planned if line[1] in maps):
                (cell,) = grid.holding(grid.converted(np.array([place]), maps[name], name))
                if cell >= 0 and cell not in reached:
                    remarks = "".join(f', "{text}"' for at, text in sheet.remarks if at == site)
                    found[int(cell)] = f"site {site} of {PurePath(sheet.file).name}{remarks}"
    return found


def lone_cells(study: Study, grid: Map, settings: DesignSettings) -> Mask:
    """Which cells (p,) are enclosed by masked or ruled-out ones."""
    if not isinstance(grid, Grid):
        return np.zeros(len(grid.points), dtype=bool)
    is_open = grid.with_constants.valid.copy()
    is_open[grid.valid] = crossable_cells(study, grid, settings)
    # Beyond the grid's own edge, nothing is known to be closed.
    padded = np.pad(is_open, 1, constant_values=True)
    if goes_round(grid):
        padded[:, [0, -1]] = padded[:, [-2, 1]]
    around = sliding_window_view(padded, (3, 3)).sum(axis=(2, 3))
    return ((around == 1) & is_open)[grid.valid]


def place_notes(given_up: dict[int, str], lone: list[int]) -> list[str]:
    """A warning about each kind that there is."""
    places = [f"site {site + 1} (then {name})" for site, name in given_up.items()]
    enclosed = numbered_sites(lone)
    notes = {
        f"An earlier team did not measure at the place of this plan's {in_words(places)}. If that "
        "was for a reason that still holds, rule the place out.": given_up,
        f"At {enclosed}, all the cells around are masked or ruled out, "
        "and a model is seldom right about so small a patch. Check the place, and rule it out if "
        "in doubt.": lone,
    }
    return [note for note, applies in notes.items() if applies]
