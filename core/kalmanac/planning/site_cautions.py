"""Notes on sites at which the model, or a reading, is less to be trusted than a plan assumes."""

from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist

from kalmanac.messages import KalmanacError, in_words
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.places import beside, map_of, places_on
from kalmanac.study.data import Study, from_field_sheets
from kalmanac.study.geometry import Grid, goes_round
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity

_MOST_PAIRS = 8


def site_cautions(study: Study, campaign: PlanInputs, cells: list[int]) -> list[str]:
    """The notes that apply to sites in these `cells`."""
    return [
        *given_up_before(study, campaign, cells),
        *_close(campaign, cells),
        *lone_sites(campaign, cells),
        *_floored(study, campaign, cells),
    ]


def given_up_before(study: Study, campaign: PlanInputs, cells: list[int]) -> list[str]:
    """A note on any that a field sheet had as a site too, and that its team missed or moved."""
    if (data := study.observations) is None:
        return []
    grid, found = map_of(campaign.outputs[0]), dict[int, str]()
    maps = {one.name: map_of(one) for one in study.maps}
    for sheet in filter(None, dict.fromkeys(data.sheet_plans)):
        # A sheet may be of a map that cannot be placed on this one.
        with suppress(KalmanacError):
            reached = grid.holding(places_on(study, data.take(from_field_sheets(data)), grid))
            for site, name, *place in (line for line in sheet.planned if line[1] in maps):
                (cell,) = grid.holding(grid.converted(np.array([place]), maps[name], name))
                if cell in cells and cell not in reached:
                    found[cells.index(cell)] = f"site {site} of {sheet.file}"
    places = [f"site {site + 1} (then {found[site]})" for site in sorted(found)]
    return [
        f"An earlier team did not measure at the place of {in_words(places)}. If that was for a "
        "reason that still holds, rule the place out."
    ] * bool(places)


def _close(campaign: PlanInputs, cells: list[int]) -> list[str]:
    """On all that are side by side, as a model error that they share counts as independent."""
    if campaign.assumes_a_perfect_model:
        return []
    grid = map_of(campaign.outputs[0])
    at, near = grid.positions[cells], beside(grid)
    pairs = [f"{i + 1} and {j + 1}" for i, j in np.argwhere(np.triu(cdist(at, at) < near, 1))]
    more = f"; and {len(pairs) - _MOST_PAIRS:,} more pairs" * (len(pairs) > _MOST_PAIRS + 1)
    said = [f"sites {'; '.join(pairs[:_MOST_PAIRS] if more else pairs)}{more}"] * bool(pairs)
    is_by_a_station = (cdist(at, grid.embed(campaign.stations)) < near).any(axis=1).tolist()
    said += [f"{_named(is_by_a_station)}, beside what is measured already"] * any(is_by_a_station)
    return [
        "Some sites are so close that the model may err alike at them, and they would then tell "
        f"less than is stated: {'; and '.join(said)}. Set min_spacing to keep them apart."
    ] * bool(said)


def lone_sites(campaign: PlanInputs, cells: list[int]) -> list[str]:
    """A note on any whose cells are enclosed by masked ones."""
    grid = map_of(campaign.outputs[0])
    if not isinstance(grid, Grid):
        return []
    # Beyond the grid's own edge, nothing is known to be masked.
    has_values = np.pad(grid.with_constants.valid, 1, constant_values=True)
    if goes_round(grid):
        has_values[:, [0, -1]] = has_values[:, [-2, 1]]
    corners = np.argwhere(grid.valid)[cells]
    is_lone = [has_values[j : j + 3, i : i + 3].sum() == 1 for j, i in corners]
    return [
        f"At {_named(is_lone)}, all the cells around are masked, and a model is seldom right "
        "about so small a patch. Check the place, and rule it out if in doubt."
    ] * any(is_lone)


def _floored(study: Study, campaign: PlanInputs, cells: list[int]) -> list[str]:
    notes, columns = [], campaign.columns.reshape(len(campaign.outputs), -1)[:, cells]
    for output, own in zip(campaign.outputs, columns, strict=True):
        medians = np.median(study.ensemble.outputs_at(own), axis=0)
        if any(is_floored := [output.transform.is_floored(one) for one in medians]):
            quantity = Quantity.of(output)
            floor = with_units(short(output.transform.floor or 0), quantity.units)
            notes.append(
                f"At {_named(is_floored)}, the {quantity.label} is at its floor of {floor} in at "
                "least half of the runs, so a reading may well show only that it is no higher."
            )
    return notes


def _named(applies: list[bool]) -> str:
    numbers = [str(site + 1) for site in np.flatnonzero(applies)]
    return f"site{'s' * bool(numbers[1:])} {in_words(numbers, most=8)}"
