"""What the Plan page, its report and its field card say of each site, fallback and leg."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

import numpy as np
from markupsafe import Markup
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from kalmanac.messages import in_words, numbered_sites
from kalmanac.planning import alternatives
from kalmanac.planning.fast_ice import about_fast_ice, ice_speeds
from kalmanac.planning.knowledge import observed_at
from kalmanac.planning.plan import Plan, doubts, is_traverse
from kalmanac.planning.route import Route
from kalmanac.planning.yardstick import Yardstick
from kalmanac.study.data import Output
from kalmanac.study.html_text import html, table
from kalmanac.study.number_text import fixed, number
from kalmanac.study.place.frames import EARTH_RADIUS_KM
from kalmanac.study.unit_text import distance_name
from kalmanac_app.plots.places import is_projected, place_columns
from kalmanac_app.plots.plan_captions import (
    claimed_width_text,
    what_a_nat_is,
)
from kalmanac_app.plots.routes import leg_decimals, leg_length
from kalmanac_app.text import paragraphs

_MOST_SAID = 6


def about_fallbacks(plan: Plan, how_far: str = "") -> str:
    """How they are chosen, with any sentence on `how_far` off they are."""
    least, most = (
        distance_name(distance, plan.grid.distance_units)
        for distance in alternatives.fallback_distances(plan)
    )
    others = "every site and from the other fallbacks" if plan.cells[1:] else "the site"
    slow = ", and off fast-flowing ice" * bool(ice_speeds(plan.study))
    sentences = [
        f"A fallback is for a site that cannot be reached. It is the best place within {most} of "
        f"that site{' on the map' * is_projected(plan.grid)}. Where the plan's limits allow, it is "
        f"at least {least} from {others}{slow}.",
        how_far,
        f"“None” means that those limits allow no place nearby{_why_no_fallback(plan)}."
        * (len(alternatives.fallbacks(plan)) < len(plan.cells)),
        about_diverting(plan),
    ]
    return " ".join(filter(None, sentences))


def doubts_about_fallbacks(plan: Plan) -> str:
    fast = about_fast_ice(plan.study, plan.grid, {}, alternatives.fallbacks(plan))
    return f"{fast} {about_weak_fallbacks(plan, range(len(plan.cells)))}".strip()


def _why_no_fallback(plan: Plan) -> str:
    if not (route := plan.route):
        return ""
    if doubts(plan).is_cut_off:
        return ", as few cells can be reached from the camp"
    spares, limit = alternatives.fallbacks(plan).keys(), plan.settings.route_length or 0
    lengths = [
        legs.sum() for trip, legs in zip(route.trips, route.legs, strict=True) if {*trip} - spares
    ]
    return ", as when a trip has little length to spare" * bool(
        max(lengths, default=0) > 0.9 * limit
    )


def about_weak_fallbacks(plan: Plan, among: Collection[int]) -> str:
    """Of the sites with the indices `among`, any whose fallback may give a reading of no use."""
    floored = {*alternatives.floored_fallbacks(plan)} & {*among}
    endings = {
        "at least a quarter of the runs are at the floor, so a reading there may tell little": (
            floored
        ),
        "a reading would win back under a quarter of what is lost with the site, and so is not "
        "worth much risk or detour": ({*alternatives.poor_fallbacks(plan)} & {*among} - floored),
    }
    return " ".join(
        f"At the fallback{'s' * (len(sites) > 1)} of {numbered_sites(sites)}, {ending}."
        for ending, sites in endings.items()
        if sites
    )


def about_diverting(plan: Plan) -> str:
    """What going to a fallback does to the length of a trip, if the plan has both."""
    spares = alternatives.fallbacks(plan).keys()
    if not (plan.route and spares):
        return ""
    has_two = any(len(spares & {*trip}) > 1 for trip in plan.route.trips)
    return (
        "A trip stays within its limit if one fallback replaces its site. It may not "
        f"{'with two, or ' * has_two}if the team goes to the site first."
    )


def observed_in(plan: Plan, output: Output, cell: int) -> str:
    """The range of any values that the study has observed in a cell."""
    if not (found := observed_at(plan.study, plan.grid, output, cell)).size:
        return ""
    transform = output.transform
    ends = (
        "≤ " * transform.is_floored(end) + number(float(transform.inverse(end)), 3)
        for end in (found.min(), found.max())
    )
    return " to ".join(dict.fromkeys(ends))


def about_cells(plan: Plan) -> str:
    grid = plan.grid
    sides = grid.cell_size(np.array(plan.cells))
    if grid.geographic:
        # A cell at a pole is a wedge, whose middle is a quarter of its height away.
        ring = np.median(np.cos(np.radians(np.minimum(abs(plan.sites[:, 1]), 90 - sides[1] / 4))))
        sides = EARTH_RADIUS_KM * np.radians(sides) * [ring, 1]
    x, y = (distance_name(float(f"{side:.2g}"), grid.distance_units) for side in sides)
    size = f"{x} across" if np.ptp(sides) < 0.2 * sides.max() else f"{x} by {y}"
    return f"A reading is taken to stand for a whole cell of the model, typically {size}."


def about_hazards(plan: Plan) -> str:
    """What a route leaves to the team."""
    if is_traverse(plan):
        return "The route takes no account of slopes or crevasses."
    return "The route takes no account of where it is safe to land." * bool(plan.route)


def crowded_fallbacks(plan: Plan, among: Collection[int] | None = None) -> str:
    """Sentences, after a space, on any fallbacks that are shared, or beside another or a site.

    It keeps to what concerns the sites with the indices `among`, if those are given.
    """
    is_asked = plan.settings.fallback_distance is not None
    near = max(alternatives.fallback_distances(plan)[0], 1.5 * plan.grid.spacing * (not is_asked))
    cases = [one for one in _crowds(plan, near) if among is None or one[0] & {*among}]
    said, more = [words for _, words in cases], ""
    if len(said) > _MOST_SAID + 1:
        rest = {site for sites, _ in cases[_MOST_SAID:] for site in sites}
        more = f" Fallbacks are also crowded around {numbered_sites(rest, most=len(rest))}."
    reach = distance_name(float(f"{near:.2g}"), plan.grid.distance_units)
    return (
        f" {' '.join(said[:_MOST_SAID] if more else said)}{more} Bad weather or bad ground at "
        f"one place may also block another within about {reach} of it."
    ) * bool(said)


def _crowds(plan: Plan, near: float) -> Iterator[tuple[set[int], str]]:
    """The indices of the sites that each case concerns, and a sentence on it."""
    spares, at = alternatives.fallbacks(plan), plan.grid.positions
    sites, places = np.array([*spares], dtype=int), at[[*spares.values()]]

    def numbers(indices: Iterable[int]) -> str:
        return in_words([str(index + 1) for index in indices])

    count, crowd_of = connected_components(cdist(places, places) < near)
    for crowd in (sites[crowd_of == index].tolist() for index in range(count)):
        if len({spares[site] for site in crowd}) > 1:
            yield {*crowd}, f"The fallbacks of sites {numbers(crowd)} are close together."
        elif crowd[1:]:
            yield {*crowd}, f"Sites {numbers(crowd)} share a fallback."
    gaps = dict(zip(spares, cdist(places, at[plan.cells]), strict=True))
    # No nearer than the search allows is as it should be.
    least = alternatives.fallback_distances(plan)[0]
    if close := [site for site in spares if gaps[site][site] < least]:
        own = "are near their own fallbacks" if close[1:] else "is near its own fallback"
        yield {*close}, f"{numbered_sites(close, most=len(close)).capitalize()} {own}."
    for cell in dict.fromkeys(spares.values()):
        owners = [site for site in spares if spares[site] == cell]
        if others := sorted({*np.flatnonzero(gaps[owners[0]] < near).tolist()} - {*owners}):
            whose = f"The fallback of {numbered_sites(owners)}"
            yield {*owners, *others}, f"{whose} is near {numbered_sites(others)}."


def sites_sheet(plan: Plan) -> Markup:
    worths, stick = alternatives.site_worth(plan), Yardstick(plan)
    added = alternatives.added_in_turn(plan)
    if quantity := stick.quantity:
        headings = "With those above", "Without it", "Best fallback (with it)"
        after_losing: Callable[[float], str] = partial(claimed_width_text, plan, has_units=False)
        in_turn = [after_losing(added.sum() - so_far) for so_far in added.cumsum()]
        name = quantity.label if quantity.is_log else quantity.title
        meaning = f"These are claimed 90% intervals of {name}"
    else:
        headings = "Adds (nats)", "Lost without", "Best fallback (lost)"
        in_turn, after_losing = [*map(fixed, added)], fixed
        meaning = "These are claimed gains"
    fallbacks = [
        "none"
        if worth.fallback is None
        else f"{place_of(plan, worth.fallback)} ({after_losing(worth.fallback_loss)})"
        for worth in worths
    ]
    figures = in_turn, [after_losing(worth.loss) for worth in worths], fallbacks
    columns = {"Site": site_names(plan), **place_columns(plan.grid, plan.cells)}
    columns |= zip(headings, figures, strict=True)
    about = (
        "Each site is the one that adds most to those above it. Less may be lost without it, if "
        "later sites cover for it, or more, if they build on it."
        + f" {what_a_nat_is(plan)}."
        * (quantity is None)
    )
    in_doubt = doubts_about_fallbacks(plan) + crowded_fallbacks(plan)
    meaning += ", unlike the validated headline" * (plan.validated_goal_gain() is not None)
    return html(
        '<div class="compact">{}{}{}</div>',
        paragraphs([f"{meaning}."]),
        table(list(columns), zip(*columns.values(), strict=True)),
        paragraphs(filter(None, [about, about_fallbacks(plan), in_doubt.strip()]), "muted"),
    )


def site_names(plan: Plan) -> list[str]:
    pinned = plan.campaign.constraints.pinned
    return [f"{site}{' (pinned)' * (cell in pinned)}" for site, cell in enumerate(plan.cells, 1)]


def place_of(plan: Plan, cell: int) -> str:
    return ", ".join(column[0] for column in place_columns(plan.grid, [cell]).values())


def about_rounding(route: Route, shows_running_sums: bool = False) -> str:
    """A sentence, if the legs or the trips as they are shown do not add up to their sums."""
    parts = [*route.legs, np.array([legs.sum() for legs in route.legs])]
    rounded = partial(np.round, decimals=leg_decimals(route))
    sums = np.cumsum if shows_running_sums else np.sum
    add_up = all(np.allclose(sums(rounded(one)), rounded(sums(one)), 0) for one in parts)
    return "" if add_up else "Lengths are rounded, so they do not add up exactly."


def route_table(plan: Plan) -> Markup:
    """Each leg of each trip."""
    route = plan.route
    assert route is not None
    rows = [
        [f"{trip}: {stop}" if route.trips[1:] else stop, *map(partial(leg_length, route), lengths)]
        for trip, (sites, legs) in enumerate(zip(route.trips, route.legs, strict=True), 1)
        for stop, *lengths in zip(
            [*(f"site {site + 1}" for site in sites), "camp"], legs, legs.cumsum(), strict=True
        )
    ]
    header = ["Trip: stop" if route.trips[1:] else "Stop", "Leg", "From the start"]
    remark = paragraphs(filter(None, [about_rounding(route, shows_running_sums=True)]), "muted")
    return html('<div class="compact">{}{}</div>', table(header, rows), remark)
