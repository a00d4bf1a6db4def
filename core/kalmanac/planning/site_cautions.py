"""Notes on sites at which the model, or a reading, is less to be trusted than a plan assumes."""

import numpy as np
from scipy.spatial.distance import pdist

from kalmanac.messages import in_words
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.places import beside, map_of
from kalmanac.study.data import Study
from kalmanac.study.geometry import Grid, goes_round
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity


def site_cautions(study: Study, campaign: PlanInputs, cells: list[int]) -> list[str]:
    """The notes that apply to sites in these `cells`."""
    return [
        *_close(campaign, cells),
        *lone_sites(campaign, cells),
        *_floored(study, campaign, cells),
    ]


def _close(campaign: PlanInputs, cells: list[int]) -> list[str]:
    """On the closest two, if a model error that they would share counts as independent."""
    grid = map_of(campaign.outputs[0])
    gaps = pdist(grid.positions[cells])
    if campaign.assumes_a_perfect_model or not (gaps < beside(grid)).any():
        return []
    first, second = np.transpose(np.triu_indices(len(cells), 1))[gaps.argmin()] + 1
    return [
        f"Sites {first} and {second} are so close that the model may err alike at both, and they "
        "would then tell less than is stated. Set min_spacing to keep them apart."
    ]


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
