"""The reasons to doubt that a plan's sites are worth a visit at all."""

from dataclasses import dataclass
from itertools import chain

from kalmanac.design.problem import SiteProblem
from kalmanac.planning.doubtful_places import given_up_cells, lone_cells, place_notes
from kalmanac.planning.fast_ice import (
    about_fast_ice,
    about_fast_legs,
    advice_on_fast_ice,
    fast_legs,
    ice_speeds,
    is_on_fast_ice,
)
from kalmanac.planning.inputs import PlanInputs
from kalmanac.planning.knowledge import Knowledge
from kalmanac.planning.pairing import WRONG_PAIRING, seems_wrongly_paired
from kalmanac.planning.places import map_of
from kalmanac.planning.revisits import revisit_notes, revisited, share_in_hand
from kalmanac.planning.route import Route, about_water, cut_off, ways_for
from kalmanac.study.cache import per_study
from kalmanac.study.data import Study
from kalmanac.study.number_text import short
from kalmanac.study.settings import DesignSettings


@dataclass(frozen=True)
class Doubts:
    """What a headline, a report and the notes all warn of.

    Attributes:
        is_wrongly_paired: Whether the parameters seem to belong to other runs.
        revisited: The indices of the sites whose values the study has observed already.
        notes: A warning about each of these that applies.
        is_cut_off: Whether a traverse can get to few of the cells within its range.
        given_up: By its index, the earlier name of a site that a team missed or moved from.
        lone: The indices of the sites whose cells are enclosed by masked or ruled-out ones.
        overlooks_misfit: Whether the plan takes as perfect a model that misses earlier data by far.
        fast: The indices of the sites on ice that flows fast enough to be crevassed.
        fast_legs: For each trip of a traverse, the legs that cross such ice.
        crosses_water: Whether a traverse must, to get from its camp to the map.
    """

    is_wrongly_paired: bool
    revisited: list[int]
    notes: list[str]
    is_cut_off: bool
    given_up: dict[int, str]
    lone: list[int]
    overlooks_misfit: bool
    fast: list[int]
    fast_legs: list[list[str]]
    crosses_water: bool

    @property
    def places(self) -> list[int]:
        """The indices of the sites whose places a team should look at before it sets out."""
        return sorted({*self.given_up, *self.lone, *self.fast})


@per_study(4)
def doubts_about(
    study: Study,
    settings: DesignSettings,
    campaign: PlanInputs,
    problem: SiteProblem,
    cells: tuple[int, ...],
    route: Route | None,
) -> Doubts:
    """The doubts about sites in these `cells`, and any `route` that visits them."""
    is_wrong = seems_wrongly_paired(study, campaign, list(cells))
    again = revisited(study, campaign, list(cells))
    grid = map_of(campaign.outputs[0])
    cut = route and cut_off(ways_for(study, grid, settings), settings, campaign.constraints)
    water = route and about_water(route)
    earlier, is_lone = given_up_cells(study, grid), lone_cells(study, grid, settings)
    given_up = {site: earlier[cell] for site, cell in enumerate(cells) if cell in earlier}
    lone = [site for site, cell in enumerate(cells) if is_lone[cell]]
    fast = [site for site, is_fast in enumerate(is_on_fast_ice(study, grid, cells)) if is_fast]
    is_over_ice = settings.travel == "ground" and ice_speeds(study)
    legs = fast_legs(study, grid, route) if route and is_over_ice else []
    at_sites = about_fast_ice(study, grid, {site: cells[site] for site in fast}, {})
    crevassed = f"{at_sites} {about_fast_legs([*chain(*legs)])}".strip()
    advice = crevassed and advice_on_fast_ice(study, grid, settings, campaign.constraints)
    about_places = [f"{crevassed} {advice}"] * bool(crevassed)
    about_places += place_notes(given_up, lone)
    overlooks = bool(campaign.knowledge.discrepancy and campaign.assumes_a_perfect_model)
    notes = [one for one in (cut, water) if one]
    notes += [WRONG_PAIRING] * is_wrong + _about_the_data(campaign.knowledge, overlooks)
    share = share_in_hand(study, campaign, problem, cells) if again else 0
    notes += about_places + revisit_notes(campaign, again, len(cells), share)
    return Doubts(
        is_wrong, again, notes, bool(cut), given_up, lone, overlooks, fast, legs, bool(water)
    )


def _about_the_data(knowledge: Knowledge, overlooks_misfit: bool) -> list[str]:
    notes = {
        f"The calibration that this plan builds on is in doubt. {knowledge.doubts} Check the "
        "observations before you rely on the plan.": knowledge.doubts,
        f"The model misses observations so far by up to {short(knowledge.discrepancy, 2)} times "
        "their stated error. The plan allows for no such error at the new sites, and so overrates "
        "them. Set model_error under [design] to allow for it.": overlooks_misfit,
    }
    return [note for note, applies in notes.items() if applies]
