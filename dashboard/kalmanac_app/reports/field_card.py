"""The field sheet as a form to print and write on, in the order of the visits."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Any

import jinja2

from kalmanac.arrays import Floats
from kalmanac.export.field_sheet import expectation, sheet_lines
from kalmanac.export.gis import bypass_name, fallback_name, fast_tracks, plan_name, way_name
from kalmanac.formats.coastlines import CREDIT
from kalmanac.messages import in_words, numbered_sites
from kalmanac.planning.alternatives import fallback_gaps, fallback_paths, fallbacks, fast_fallbacks
from kalmanac.planning.doubtful_places import place_notes
from kalmanac.planning.fast_ice import about_fast_ice, about_fast_legs
from kalmanac.planning.places import camp_on
from kalmanac.planning.plan import Plan, doubts, is_traverse
from kalmanac.planning.route import about_the_approach, about_water
from kalmanac.planning.site_cautions import floor_notes
from kalmanac.study.data import Output
from kalmanac.study.number_text import interval_text, number, short
from kalmanac.study.place.degrees import degrees_and_minutes
from kalmanac.study.place.frames import bearing, geodesic_km
from kalmanac.study.quantity import Quantity
from kalmanac.study.unit_text import distance_name
from kalmanac_app.files import asset_text
from kalmanac_app.pages.plan import site_wording
from kalmanac_app.plots.earth import surroundings
from kalmanac_app.plots.maps import mean_of
from kalmanac_app.plots.places import place_name
from kalmanac_app.plots.planning import around_the_route, mean_map, with_fallbacks
from kalmanac_app.plots.routes import leg_length
from kalmanac_app.reports.document import about_blank_cells, about_crowding, image, without_advice

Line = dict[str, Any]
_MAP_INCHES = 9.5, 5.9
# Within about a kilometre of a pole, a few steps change which way north is.
_AT_A_POLE = 89.99
# The ratio of an expected range's ends
_TOO_WIDE = 50


@dataclass(frozen=True)
class _Stop:
    name: str
    place: str
    fallback: str
    leg: str
    readings: list[list[str]]


@dataclass(frozen=True)
class _Trip:
    heading: str
    stops: list[_Stop]
    hazards: str
    remarks: str
    way_home: str = ""

    @property
    def row_mm(self) -> int:
        """A few readings have the page's spare room to be written in."""
        return min(max(80 // sum(len(stop.readings) for stop in self.stops), 9), 26)


def field_card(plan: Plan, title: str = "") -> str:
    """A page of HTML for each trip, whose figures are those of the field sheet, and a map."""
    today, lines, count = date.today(), sheet_lines(plan), len(plan.campaign.outputs)
    by_site = [lines[start : start + count] for start in range(0, len(lines), count)]
    byline = [f"Field card of {today.day} {today:%B %Y}.", plan.study.spec.description]
    axes = f"{plan.grid.x.label}, {plan.grid.y.label}"
    drawing = around_the_route(plan) or with_fallbacks(mean_map(plan), plan)
    has_coast = (around := surroundings(plan.grid)) and around.coast.size
    return jinja2.Template(asset_text("field_card.html"), autoescape=True).render(
        title=plan_name(plan, title),
        byline=" ".join(byline).strip(),
        place_heading=axes if plan.grid.lon_lat is None else "Place (WGS\N{NO-BREAK SPACE}84)",
        quantity=Quantity.of(plan.output).title * (count == 1),
        trips=_trips(plan, by_site),
        advice=_advice(plan),
        has_fallbacks=bool(fallbacks(plan)),
        map=image(drawing, _MAP_INCHES),
        afterwards=_afterwards(plan),
        about_the_map=f"Colours give the {mean_of(plan.output)} of the runs."
        + about_blank_cells(plan.output)
        + about_crowding(drawing, _MAP_INCHES)
        + f" {CREDIT}" * bool(has_coast),
    )


def _trips(plan: Plan, by_site: list[list[Line]]) -> list[_Trip]:
    away, tracks = _ways_to_fallbacks(plan), fast_tracks(plan)
    if (route := plan.route) is None:
        stops = [_stop(plan, one, away) for one in by_site]
        every = range(len(stops))
        notes = _hazards(plan, every, tracks), _remarks(plan, every, by_site)
        return [_Trip("The sites, the most useful first", stops, *notes)]
    on_map, on_earth = camp_on(plan.grid, plan.settings)
    camp = (
        place_name(plan.grid, on_map)
        if on_earth is None
        else ", ".join(degrees_and_minutes(*on_earth))
    )
    way = "by air" if plan.settings.travel == "air" else "over the ground"
    limit, trips = route.with_units(plan.settings.route_length or 0), list[_Trip]()
    for sites, lengths, paths in zip(route.trips, route.legs, route.paths, strict=True):
        *legs, home = (
            [leg_length(route, length), *_heading(plan, path)]
            for length, (_, path) in zip(lengths, paths, strict=True)
        )
        heading = f"Trip {len(trips) + 1} of {len(route.trips)}: " * bool(route.trips[1:]) + (
            f"{route.with_units(lengths.sum())} {way} (the limit is {limit}) from the camp at "
            f"{camp}, in this order"
        )
        stops = [
            _stop(plan, by_site[site], away, "\n".join(leg))
            for site, leg in zip(sites, legs, strict=True)
        ]
        notes = _hazards(plan, sites, tracks, len(trips)), _remarks(plan, sites, by_site)
        trips.append(_Trip(heading, stops, *notes, ", ".join(home)))
    return trips


def _hazards(plan: Plan, sites: Collection[int], on_fast_ice: set[str], trip: int = 0) -> str:
    found = doubts(plan)
    given_up = {site: name for site, name in found.given_up.items() if site in sites}
    spares = {site: cell for site, cell in fallbacks(plan).items() if site in sites}
    notes = [about_fast_ice(plan.study, plan.grid, {one: plan.cells[one] for one in sites}, spares)]
    if route := plan.route:
        notes += [about_the_approach(route), without_advice(about_water(route))]
    notes += [about_fast_legs(found.fast_legs[trip])] if found.fast_legs else []
    detours = {name(site) for site in sites for name in (way_name, bypass_name)}
    if crossing := sorted(detours & on_fast_ice):
        notes.append(
            f"On the way to a fallback, fast-flowing ice lies along {in_words(crossing, most=24)}."
        )
    notes += map(without_advice, place_notes(given_up, [one for one in found.lone if one in sites]))
    return " ".join(filter(None, notes))


def _remarks(plan: Plan, sites: Collection[int], by_site: list[list[Line]]) -> str:
    """On what the readings and the fallbacks are worth."""
    notes = [
        *floor_notes(plan.study, plan.campaign, plan.cells, sites),
        site_wording.about_weak_fallbacks(plan, sites),
        _too_wide_to_check(plan, sites, by_site),
    ]
    return (" ".join(filter(None, notes)) + site_wording.crowded_fallbacks(plan, sites)).strip()


def _too_wide_to_check(plan: Plan, sites: Collection[int], by_site: list[list[Line]]) -> str:
    def is_too_wide(output: Output, line: Line) -> bool:
        least = max(line["expected_low"], output.transform.floor or 0)
        return output.transform.log10 and line["expected_high"] > _TOO_WIDE * least

    found = [site for site in sites if any(map(is_too_wide, plan.campaign.outputs, by_site[site]))]
    return f"At {numbered_sites(found)}, “Expect” is too wide to check a reading by." * bool(found)


def _ways_to_fallbacks(plan: Plan) -> dict[int, str]:
    """By each site's index, its fallback's name, how far that is, and which way."""
    (gaps, units), ways = fallback_gaps(plan), {}
    for site, (_, path) in fallback_paths(plan).items():
        which_way = "".join(_heading(plan, path, "at ")) or "away"
        ways[site] = f"{distance_name(gaps[site], units)} {which_way}"
        if plan.route and plan.grid.lon_lat is not None:
            ways[site] = f"{fallback_name(site)}, {ways[site]}"
    for site in fast_fallbacks(plan):
        ways[site] = f"Take care\n{ways[site]}"
    return ways


def _heading(plan: Plan, path: Floats | None, before: str = "") -> list[str]:
    """Such as "047°", for a straight way through these longitudes and latitudes (n, 2)."""
    if path is None or is_traverse(plan) or geodesic_km(path[:1], path[-1:])[0] < 1e-5:
        return []
    if abs(path[0, 1]) > _AT_A_POLE:
        lon = round((path[-1, 0] + 180) % 360 - 180)
        return [f"along {abs(lon)}°\N{NO-BREAK SPACE}{'W' if lon < 0 else 'E'}"]
    return [f"{before}{round(bearing(path[0], path[-1])) % 360:03}°"]


def _stop(plan: Plan, lines: list[Line], away: dict[int, str], leg: str = "") -> _Stop:
    first, name = lines[0], str(lines[0]["site"])
    if plan.grid.lon_lat is None:
        place, fallback = (
            [short(first[kind + axis], 7) for axis in "xy" if first[kind + axis] != ""]
            for kind in ("", "fallback_")
        )
    else:
        place, fallback = (
            [first[kind + axis] for axis in ("lat", "lon") if first[kind + axis]]
            for kind in ("planned_", "fallback_")
        )
        if plan.route:
            name += f"\n{first['waypoint']}"
    site, readings = first["site"] - 1, []
    name += "\nTake care" * (site in doubts(plan).places)
    if (spare := fallbacks(plan).get(site)) is not None:
        fallback.insert(0, away[site])
    for quantity, (output, line) in enumerate(zip(plan.campaign.outputs, lines, strict=True)):
        expected = _expected(output, line) + _seen(plan, output, plan.cells[site])
        if spare is not None:
            there = _expected(output, expectation(plan, quantity, spare))
            expected += f"\n({there}{_seen(plan, output, spare)})"
        readings.append([Quantity.of(output).title, expected, _sd_needed(output, line)])
    return _Stop(name, "\n".join(place), "\n".join(fallback) or "none", leg, readings)


def _expected(output: Output, line: Line) -> str:
    low, high, floor = line["expected_low"], line["expected_high"], output.transform.floor
    if floor and low <= floor:
        return f"up to {number(high, 2)}"
    return interval_text(low, high, output.transform.log10)


def _seen(plan: Plan, output: Output, cell: int) -> str:
    return f"; seen {words}" if (words := site_wording.observed_in(plan, output, cell)) else ""


def _sd_needed(output: Output, line: Line) -> str:
    quantity, sd = Quantity.of(output), line["sd_needed"]
    if quantity.is_log:
        sd /= max(line["expected"], 1e-300) * math.log(10)
    return quantity.error(sd)


def _advice(plan: Plan) -> str:
    is_overland, is_on_earth = is_traverse(plan), plan.grid.lon_lat is not None
    site = min(fallbacks(plan), default=None)
    has_been_seen = any(
        _seen(plan, one, cell)
        for one in plan.campaign.outputs
        for cell in [*plan.cells, *fallbacks(plan).values()]
    )
    cautions = [
        "Lengths include no reserve." * bool(plan.route),
        site_wording.about_diverting(plan),
        "“Expect” is the middle 90% of the model's runs, widened by any model error"
        + ", and in brackets the same at the fallback" * (site is not None)
        + ". Record a reading outside it as it is, and give its sd in the same units, or with a % "
        "sign.",
        "“Seen” is what the study's observations give there." * has_been_seen,
        site_wording.about_cells(plan),
        site_wording.about_hazards(plan),
        "Distances are over the ground, and so may include a detour." * is_overland,
        f"In the GPS files, a track such as {bypass_name(site)} takes in a fallback in its site's "
        f"place, and one such as {way_name(site)} leads there from the site."
        if is_overland and is_on_earth and site is not None
        else "",
        "Bearings are from true north, as each way sets out." * (is_on_earth and not is_overland),
    ]
    return " ".join(filter(None, cautions))


def _afterwards(plan: Plan) -> str:
    has_several = len(plan.campaign.outputs) > 1
    return (
        "Afterwards, copy each value and sd to the line of sites.csv that has its site's number"
        + " and quantity" * has_several
        + ". Leave a missed site blank. For a site that moved, change "
        + ("x and y" if plan.grid.lon_lat is None else "lon and lat (in degrees, or with minutes)")
        + " on each of its lines" * has_several
        + "."
    )
