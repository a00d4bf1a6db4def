"""Notes on sites at which the model, or a reading, is less to be trusted than a plan assumes."""

from collections.abc import Collection

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from kalmanac.arrays import Indices, Mask
from kalmanac.messages import numbered_sites
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.knowledge import observed_at
from kalmanac.planning.places import beside, map_of
from kalmanac.study.data import Study
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac.study.unit_text import distance_name

_MOST_CROWDS = 8


def site_cautions(study: Study, campaign: PlanInputs, cells: list[int]) -> list[str]:
    """The notes that apply to sites in these `cells`."""
    return [*_close(campaign, cells), *floor_notes(study, campaign, cells)]


def _close(campaign: PlanInputs, cells: list[int]) -> list[str]:
    """On all that are side by side, as a model error that they share counts as independent."""
    if campaign.assumes_a_perfect_model:
        return []
    grid = map_of(campaign.outputs[0])
    at, near = grid.positions[cells], beside(grid)
    count, crowd_of = connected_components(cdist(at, at) < near)
    crowds = (np.flatnonzero(crowd_of == index).tolist() for index in range(count))
    named = [f"of {numbered_sites(crowd)}" for crowd in crowds if crowd[1:]]
    more = f", and of {len(named) - _MOST_CROWDS:,} more groups" * (len(named) > _MOST_CROWDS + 1)
    is_by_a_station = (cdist(at, grid.embed(campaign.stations)) < near).any(axis=1)
    by_a_station = np.flatnonzero(is_by_a_station).tolist()
    sentences = {
        f" That is true {', and '.join(named[:_MOST_CROWDS] if more else named)}{more}.": named,
        f" An earlier measurement lies next to {numbered_sites(by_a_station)}.": by_a_station,
    }
    said = "".join(sentence for sentence, applies in sentences.items() if applies)
    return [
        f"Where a site is within {distance_name(float(f'{near:.3g}'), grid.distance_units)} of "
        "another, the model may err alike at both, and they then tell less than is stated."
        f"{said} Set min_spacing over {with_units(short(near, 3), grid.distance_units)} to keep "
        "them apart."
    ] * bool(said)


def is_floored(study: Study, campaign: PlanInputs, cells: Indices) -> Mask:
    """For each quantity, in which of the `cells` a quarter of the runs are at its floor."""
    columns = campaign.columns.reshape(len(campaign.outputs), -1)[:, cells]
    found = np.zeros(columns.shape, dtype=bool)
    for row, output, own in zip(found, campaign.outputs, columns, strict=True):
        if output.transform.floor is not None and own.size:
            quartiles = np.quantile(study.ensemble.outputs_at(own), 0.25, axis=0)
            row[:] = [*map(output.transform.is_floored, quartiles)]
    return found


def floor_notes(
    study: Study, campaign: PlanInputs, cells: list[int], among: Collection[int] | None = None
) -> list[str]:
    """On any sites that are `is_floored`, or any of those with the indices `among`."""
    grid = map_of(campaign.outputs[0])
    notes, floored = list[str](), is_floored(study, campaign, np.array(cells, dtype=np.intp))
    for output, own in zip(campaign.outputs, floored, strict=True):
        sites = [one for one in np.flatnonzero(own).tolist() if among is None or one in among]
        seen = [
            site
            for site in sites
            if not all(
                map(output.transform.is_floored, observed_at(study, grid, output, cells[site]))
            )
        ]
        quantity = Quantity.of(output)
        floor = with_units(short(output.transform.floor or 0), quantity.units)
        endings = {
            "so a reading may well show only that it is no higher": sorted({*sites} - {*seen}),
            "but it is observed to be higher, so the model may be wrong about the place": seen,
        }
        notes += [
            f"At {numbered_sites(which)}, the {quantity.label} is at its floor of {floor} in at "
            f"least a quarter of the runs, {ending}."
            for ending, which in endings.items()
            if which
        ]
    return notes
