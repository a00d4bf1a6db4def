"""Sites that a team should look at before it sets out, as it may want to rule them out."""

from contextlib import suppress
from pathlib import PurePath

import numpy as np

from kalmanac.messages import KalmanacError, in_words
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.places import map_of, places_on
from kalmanac.study.data import Study
from kalmanac.study.geometry import Grid, goes_round


def given_up_before(study: Study, campaign: PlanInputs, cells: list[int]) -> dict[int, str]:
    """By its index, what a site was on an earlier sheet whose team missed it or moved away."""
    if (data := study.observations) is None:
        return {}
    grid, found = map_of(campaign.outputs[0]), dict[int, str]()
    maps = {one.name: map_of(one) for one in study.maps}
    for sheet in filter(None, dict.fromkeys(data.sheet_plans)):
        # A sheet may be of a map that cannot be placed on this one.
        with suppress(KalmanacError):
            reached = grid.holding(places_on(study, data.take(data.is_on_a_sheet), grid))
            for site, name, *place in (line for line in sheet.planned if line[1] in maps):
                (cell,) = grid.holding(grid.converted(np.array([place]), maps[name], name))
                if cell in cells and cell not in reached:
                    found[cells.index(cell)] = f"site {site} of {PurePath(sheet.file).name}"
    return dict(sorted(found.items()))


def lone_sites(campaign: PlanInputs, cells: list[int]) -> list[int]:
    """The indices of those whose cells are enclosed by masked ones."""
    grid = map_of(campaign.outputs[0])
    if not isinstance(grid, Grid):
        return []
    # Beyond the grid's own edge, nothing is known to be masked.
    has_values = np.pad(grid.with_constants.valid, 1, constant_values=True)
    if goes_round(grid):
        has_values[:, [0, -1]] = has_values[:, [-2, 1]]
    corners = np.argwhere(grid.valid)[cells]
    return [
        site for site, (j, i) in enumerate(corners) if has_values[j : j + 3, i : i + 3].sum() == 1
    ]


def place_notes(given_up: dict[int, str], lone: list[int]) -> list[str]:
    """A warning about each kind that there is."""
    places = [f"site {site + 1} (then {name})" for site, name in given_up.items()]
    numbers = in_words([str(site + 1) for site in lone])
    notes = {
        f"An earlier team did not measure at the place of {in_words(places)}. If that was for a "
        "reason that still holds, rule the place out.": given_up,
        f"At site{'s' * bool(lone[1:])} {numbers}, all the cells around are masked, and a model is "
        "seldom right about so small a patch. Check the place, and rule it out if in doubt.": lone,
    }
    return [note for note, applies in notes.items() if applies]
