"""Notes on sites at which the model, or a reading, is less to be trusted than a plan assumes."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist

from kalmanac.messages import KalmanacError, in_words
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.places import beside, cells_under, map_of
from kalmanac.study.data import Output, Study
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac.study.units import conversion

_MOST_PAIRS = 8
_SPEED = re.compile("speed|velocity|velsurf", re.IGNORECASE)
_ICE = re.compile(r"(?<![a-z])ice(?![a-z])|glaci|velsurf|greenland|antarc", re.IGNORECASE)
_BY_THE_YEAR = re.compile(r"\b(yr|year|a)\b")
_FAST_M_PER_YEAR = 500


def site_cautions(study: Study, campaign: PlanInputs, cells: list[int]) -> list[str]:
    """The notes that apply to sites in these `cells`."""
    fast = filter(None, [about_fast_ice(study, campaign, cells)])
    return [*fast, *_close(campaign, cells), *_floored(study, campaign, cells)]


def speed_maps(study: Study) -> list[Output]:
    """The maps that are named as speeds."""
    return [one for one in study.maps if _SPEED.search(f"{one.name} {one.label}")]


def about_fast_ice(
    study: Study, campaign: PlanInputs, cells: list[int], among: Collection[int] | None = None
) -> str:
    """A note on any sites, or any of those with the indices `among`, where ice flows fast."""
    grid, is_fast = map_of(campaign.outputs[0]), np.zeros(len(cells), dtype=bool)
    for speed in (one for one in speed_maps(study) if _is_of_ice(study, one)):
        # It may lie on a map that cannot be placed on this one.
        with suppress(KalmanacError):
            under, is_on_map = cells_under(grid, speed)
            runs = study.ensemble.outputs_at(speed.columns.start + under[cells])
            usual = np.abs(speed.transform.inverse(np.median(runs, axis=0)))
            factor, _ = conversion(speed.units, "m/year", speed.name)
            is_fast |= (factor * usual > _FAST_M_PER_YEAR) & is_on_map[cells]
    if among is not None:
        is_fast &= np.isin(np.arange(len(cells)), [*among])
    return (
        f"At {_named(is_fast.tolist())}, most runs flow at over {_FAST_M_PER_YEAR} m/yr, and ice "
        "that fast is usually crevassed. Set exclude_above to keep off it."
    ) * bool(is_fast.any())


def _is_of_ice(study: Study, speed: Output) -> bool:
    """Winds and currents over ice are not given by the year, and groundwater is not called ice."""
    words = f"{speed.name} {speed.label} {study.spec.title} {study.spec.description}"
    return bool(_BY_THE_YEAR.search(speed.units) and _ICE.search(words))


def _close(campaign: PlanInputs, cells: list[int]) -> list[str]:
    """On all that are side by side, as a model error that they share counts as independent."""
    if campaign.assumes_a_perfect_model:
        return []
    grid = map_of(campaign.outputs[0])
    at, near = grid.positions[cells], beside(grid)
    pairs = [f"{i + 1} and {j + 1}" for i, j in np.argwhere(np.triu(cdist(at, at) < near, 1))]
    more = f"; and {len(pairs) - _MOST_PAIRS:,} more pairs" * (len(pairs) > _MOST_PAIRS + 1)
    is_by_a_station = (cdist(at, grid.embed(campaign.stations)) < near).any(axis=1).tolist()
    sentences = {
        f" Such pairs of sites are {'; '.join(pairs[:_MOST_PAIRS] if more else pairs)}{more}."
        if pairs[1:]
        else f" Sites {''.join(pairs)} are such a pair.": pairs,
        f" An earlier measurement lies next to {_named(is_by_a_station)}.": any(is_by_a_station),
    }
    said = "".join(sentence for sentence, applies in sentences.items() if applies)
    return [
        "Where sites are side by side, the model may err alike at them, and they then tell less "
        f"than is stated.{said} Set min_spacing over "
        f"{with_units(short(near, 3), grid.distance_units)} to keep them apart."
    ] * bool(said)


def _floored(study: Study, campaign: PlanInputs, cells: list[int]) -> list[str]:
    notes, columns = [], campaign.columns.reshape(len(campaign.outputs), -1)[:, cells]
    for output, own in zip(campaign.outputs, columns, strict=True):
        quartiles = np.quantile(study.ensemble.outputs_at(own), 0.25, axis=0)
        if any(is_floored := [output.transform.is_floored(one) for one in quartiles]):
            quantity = Quantity.of(output)
            floor = with_units(short(output.transform.floor or 0), quantity.units)
            notes.append(
                f"At {_named(is_floored)}, the {quantity.label} is at its floor of {floor} in at "
                "least a quarter of the runs, so a reading may well show only that it is no higher."
            )
    return notes


def _named(applies: list[bool]) -> str:
    numbers = [str(site + 1) for site in np.flatnonzero(applies)]
    return f"site{'s' * bool(numbers[1:])} {in_words(numbers, most=8)}"
