"""A plan's sites and route for a GIS or a GPS unit. Its map must have a place on Earth."""

import re
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.formats.csv_and_json import json_text
from kalmanac.loading.guess.guess_study import PLACEHOLDER_TITLE
from kalmanac.messages import KalmanacError
from kalmanac.planning.alternatives import (
    fallback_paths,
    fallbacks,
    fast_fallbacks,
    paths_by_fallbacks,
)
from kalmanac.planning.fast_ice import crosses_fast_ice, ice_speeds
from kalmanac.planning.plan import Plan, doubts, is_traverse
from kalmanac.study.quantity import Quantity

CAMP_NAME = "CAMP"
_FAST = "Fast-flowing ice: crevasses are likely"
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


def waypoint_name(site: int) -> str:
    """The name of the site with this index, in the six capitals and digits of an aviation unit."""
    return f"KAL{site + 1:02}" if site < 999 else f"K{site + 1}"


def way_name(site: int) -> str:
    """The name of a traverse's track from the site with this index to its fallback."""
    return f"WAY{site + 1:02}"


def bypass_name(site: int) -> str:
    """The name of a traverse's track that takes in this site's fallback in its place."""
    return f"VIA{site + 1:02}"


def fallback_name(site: int) -> str:
    """As `waypoint_name`, for the site's fallback."""
    return f"ALT{site + 1:02}"


def plan_name(plan: Plan, title: str) -> str:
    """The user's `title` for the plan, or else the study's, or else what it measures."""
    if plan.study.spec.title == PLACEHOLDER_TITLE and not title.strip():
        return f"Where to measure {Quantity.of(plan.output).label}"
    return title.strip() or plan.study.title


def gis_files(plan: Plan, title: str = "") -> dict[str, str]:
    """Every format by its file's name, or none if the map has no place on Earth."""
    if plan.grid.lon_lat is None:
        return {}
    formats = {"sites.geojson": geojson, "sites.gpx": gpx, "sites.kml": kml}
    return {name: write(plan, title) for name, write in formats.items()}


def fast_tracks(plan: Plan) -> set[str]:
    """The names of a traverse's tracks that cross fast ice."""
    study, grid = plan.study, plan.grid
    if not (is_traverse(plan) and ice_speeds(study)) or grid.lon_lat is None:
        return set()
    ways = {name: grid.from_lon_lat(track, name) for name, track in _tracks(plan).items()}
    return {name for name, way in ways.items() if crosses_fast_ice(study, grid, way)}


def cautions_by_site(plan: Plan) -> dict[int, list[str]]:
    """By the index of each site whose place is in doubt, the reasons, short enough for a GPS."""
    found = doubts(plan)
    reasons = {
        _FAST: found.fast,
        "An earlier team gave it up": found.given_up,
        "A small patch: check the place": found.lone,
    }
    return {site: [why for why, sites in reasons.items() if site in sites] for site in found.places}


def geojson(plan: Plan, title: str = "") -> str:
    """The sites as points. A route adds its camp, its fallbacks and a line for each trip."""

    def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    def line(track: Floats) -> tuple[str, Any]:
        parts = [part.tolist() for part in _cut_at_the_antimeridian(track)]
        return ("MultiLineString", parts) if parts[1:] else ("LineString", parts[0])

    features = [
        feature("Point", place, site=site + 1, x=x, y=y)
        for site, (place, (x, y)) in enumerate(zip(_sites(plan), plan.sites.tolist(), strict=True))
    ]
    if route := plan.route:
        for site, (trip, visit) in route.visits.items():
            features[site]["properties"] |= {
                "name": waypoint_name(site),
                "trip": trip,
                "visit": visit,
            }
        others = _waypoints(plan)[len(plan.cells) :]
        features += [feature("Point", place, name=name) for name, place in others]
        for (name, _, track), legs in zip(_trips(plan), route.legs, strict=True):
            features.append(feature(*line(track), name=name, length_km=float(legs.sum())))
        features += [feature(*line(track), name=name) for name, track in _detours(plan).items()]
    cautions = _cautions(plan)
    for one in (each["properties"] for each in features):
        if caution := cautions.get(one.get("name") or f"Site {one['site']}"):
            one["caution"] = caution
    name = plan_name(plan, title)
    return json_text({"type": "FeatureCollection", "name": name, "features": features})


def gpx(plan: Plan, title: str = "") -> str:
    """The sites as waypoints, and each trip as a route of them, or over the ground as a track.

    A GPS unit steers straight between a route's stops, and so through any ruled-out area.
    """

    def point(tag: str, place: Any, name: str = "", about: str = "") -> str:
        # GPX allows −180 but not 180.
        where = f'lat="{place[1]:.6f}" lon="{-180 if place[0] == 180 else place[0]:.6f}"'
        inside = f"<name>{name}</name>" * bool(name) + f"<desc>{about}</desc>" * bool(about)
        return f"  <{tag} {where}>{inside}</{tag}>\n"

    trips, about = "", _descriptions(plan)
    if is_traverse(plan):
        for name, track in _tracks(plan).items():
            head = f"<name>{name}</name>" + f"<desc>{about.get(name)}</desc>" * (name in about)
            steps = "".join(point("trkpt", place) for place in track)
            trips += f"  <trk>{head}<trkseg>\n{steps}  </trkseg></trk>\n"
    else:
        for name, stops, _ in _trips(plan):
            turns = "".join(point("rtept", place, stop) for stop, place in stops)
            trips += f"  <rte><name>{name}</name>\n{turns}  </rte>\n"
    waypoints = "".join(
        point("wpt", place, name, about.get(name, "")) for name, place in _waypoints(plan)
    )
    name = _as_xml(plan_name(plan, title))
    return (
        f'{_XML}<gpx version="1.1" creator="Kalmanac" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f"  <metadata><name>{name}</name></metadata>\n{waypoints}{trips}</gpx>\n"
    )


def kml(plan: Plan, title: str = "") -> str:
    """The sites and any camp as placemarks, and a line for each trip."""
    about = _descriptions(plan)

    def placemark(name: str, shape: str, places: Any, options: str = "") -> str:
        text = " ".join(f"{lon:.6f},{lat:.6f}" for lon, lat in places)
        inside = f"<{shape}>{options}<coordinates>{text}</coordinates></{shape}>"
        described = f"<description>{about.get(name)}</description>" * (name in about)
        return f"  <Placemark><name>{name}</name>{described}{inside}</Placemark>\n"

    marks = [placemark(name, "Point", [place]) for name, place in _waypoints(plan)]
    on_the_ground = "<tessellate>1</tessellate>"
    marks += [
        placemark(name, "LineString", track, on_the_ground) for name, track in _tracks(plan).items()
    ]
    name = _as_xml(plan_name(plan, title))
    return (
        f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'
        f"  <name>{name}</name>\n{''.join(marks)}</Document></kml>\n"
    )


def _as_xml(text: str) -> str:
    return escape(re.sub(r"[\x00-\x1f]", " ", text))


def _sites(plan: Plan) -> list[list[float]]:
    if plan.grid.lon_lat is None:
        raise KalmanacError(plan.grid.why_no_lon_lat)
    return plan.grid.lon_lat[plan.cells].round(6).tolist()


def _camp(plan: Plan) -> list[float]:
    return next(_trips(plan))[2][0].tolist()


def _waypoints(plan: Plan) -> list[tuple[str, list[float]]]:
    """Without a route they keep their released names, which are "Site 1" and so on."""
    if plan.route is None:
        return [(f"Site {number}", place) for number, place in enumerate(_sites(plan), 1)]
    named = [(waypoint_name(site), place) for site, place in enumerate(_sites(plan))]
    assert plan.grid.lon_lat is not None
    spares = [
        (fallback_name(site), plan.grid.lon_lat[cell].round(6).tolist())
        for site, cell in fallbacks(plan).items()
    ]
    return [*named, (CAMP_NAME, _camp(plan)), *spares]


def _descriptions(plan: Plan) -> dict[str, str]:
    """What a route's short names stand for, and any `_cautions`.

    Sites are not numbered in the order of their visit.
    """
    about = {}
    for site, (trip, visit) in plan.route.visits.items() if plan.route else ():
        about[waypoint_name(site)] = f"Site {site + 1}: stop {visit} of trip {trip}"
        about[fallback_name(site)] = f"Fallback for {waypoint_name(site)}"
    for name, caution in _cautions(plan).items():
        about[name] = f"{about[name]}. {caution}" if name in about else caution
    return about


def _cautions(plan: Plan) -> dict[str, str]:
    """By the name of a waypoint or a track, why a team should take care there."""
    names = [name for name, _ in _waypoints(plan)]
    found = {names[site]: ". ".join(words) for site, words in cautions_by_site(plan).items()}
    spares = map(fallback_name, fast_fallbacks(plan) if plan.route else ())
    found |= (
        {CAMP_NAME: "The straight way to the map crosses water"}
        if doubts(plan).crosses_water
        else {}
    )
    return found | dict.fromkeys([*spares, *fast_tracks(plan)], _FAST)


def _trips(plan: Plan) -> Iterator[tuple[str, list[tuple[str, list[float]]], Floats]]:
    """Each trip's name, its named stops from camp to camp, and its whole track (n, 2)."""
    sites, route = _sites(plan), plan.route
    for number, (trip, paths) in enumerate(
        zip(route.trips, route.paths, strict=True) if route else ()
    ):
        legs = [on_earth for _, on_earth in paths if on_earth is not None]
        track = np.vstack([legs[0][:1], *(leg[1:] for leg in legs)]).round(6)
        camp = CAMP_NAME, track[0].tolist()
        stops = [(waypoint_name(site), sites[site]) for site in trip]
        yield f"TRIP{number + 1}" if number < 99 else f"T{number + 1}", [camp, *stops, camp], track


def _tracks(plan: Plan) -> dict[str, Floats]:
    return {name: track for name, _, track in _trips(plan)} | _detours(plan)


def _detours(plan: Plan) -> dict[str, Floats]:
    """On a traverse, the tracks (n, 2) to each fallback from its site, and in that site's place."""
    if not is_traverse(plan):
        return {}
    return {
        way_name(site): track.round(6)
        for site, (_, track) in fallback_paths(plan).items()
        if track is not None
    } | {bypass_name(site): track.round(6) for site, track in paths_by_fallbacks(plan).items()}


def _cut_at_the_antimeridian(track: Floats) -> list[Floats]:
    """As RFC 7946 asks, or a GIS would draw the crossing the long way round."""
    parts = np.split(track, np.flatnonzero(np.abs(np.diff(track[:, 0])) > 180) + 1)
    for index in range(len(parts) - 1):
        last, first = parts[index][-1], parts[index + 1][0]
        edge = np.copysign(180, last[0])
        share = (edge - last[0]) / (first[0] + 2 * edge - last[0] or 1)
        lat = round(last[1] + share * (first[1] - last[1]), 6)
        parts[index] = np.vstack([parts[index], [edge, lat]])
        parts[index + 1] = np.vstack([[-edge, lat], parts[index + 1]])
    return parts
