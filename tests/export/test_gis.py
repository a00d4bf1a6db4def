"""A route's files, as GDAL reads them."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyogrio.raw import read
from pyproj import Geod

from kalmanac import plan_sites, write_result
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_observations
from kalmanac.planning.alternatives import fallbacks, site_worth
from kalmanac.study.place.degrees import lon_lat_in
from studies import study_on_earth


@pytest.fixture(scope="module", params=["air", "ground"])
def exported(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("route")
    keys = {"base_camp": "80.5 S 179 E", "route_length": 500, "trips": 2, "travel": request.param}
    keys |= {"pinned": [[-140e3, -1.05e6], [180e3, -1.09e6]], "sd": 0.5, "validation": False}
    plan = plan_sites(study_on_earth(folder), **keys)
    write_result(plan, folder / "out")
    return plan, folder / "out"


def features(path, layer=None):
    meta, _, shapes, columns = read(path, layer=layer, force_2d=True)
    (names,) = (
        one for key, one in zip(meta["fields"], columns, strict=True) if key.lower() == "name"
    )
    return dict(zip(names, shapely.from_wkb(shapes), strict=True))


@pytest.mark.parametrize("kind", ["gpx", "kml", "geojson"])
def test_gdal_finds_the_waypoints_and_each_trip_at_its_length(exported, kind):
    plan, folder = exported
    lines = "tracks" if plan.settings.travel == "ground" else "routes"
    layers, found = ["waypoints", lines] if kind == "gpx" else [None], {}
    for layer in layers:
        found |= features(folder / f"sites.{kind}", layer)

    assert all(re.fullmatch("[A-Z0-9]{1,6}", name) for name in found)
    places = [found[f"KAL0{number}"].coords[0] for number in range(1, len(plan.cells) + 1)]
    assert_allclose(places, plan.grid.lon_lat[plan.cells], atol=1e-6)
    assert found["CAMP"].coords[0] == (179, -80.5)
    for site, worth in enumerate(site_worth(plan), 1):
        if worth.fallback is not None:
            assert_allclose(
                found[f"ALT0{site}"].coords[0], plan.grid.lon_lat[worth.fallback], atol=1e-6
            )
    trips = [found["TRIP1"], found["TRIP2"]]
    lengths = [Geod(ellps="WGS84").geometry_length(trip) / 1000 for trip in trips]
    assert_allclose(lengths, [legs.sum() for legs in plan.route.legs], rtol=1e-4)
    if kind == "geojson":
        assert all(part.length < 90 for part in shapely.get_parts(trips))


@pytest.mark.parametrize("kind", ["gpx", "kml", "geojson"])
def test_a_traverse_has_a_track_to_each_fallback(exported, kind):
    plan, folder = exported
    found = features(folder / f"sites.{kind}", "tracks" if kind == "gpx" else None)
    spares = fallbacks(plan) if plan.settings.travel == "ground" else {}
    assert {name for name in found if "WAY" in name} == {f"WAY0{site + 1}" for site in spares}
    for site, cell in spares.items():
        ends = shapely.get_coordinates(found[f"WAY0{site + 1}"])[[0, -1]]
        assert_allclose(ends, plan.grid.lon_lat[[plan.cells[site], cell]], atol=1e-6)


def test_a_bypass_joins_the_stops_around_its_site_and_keeps_the_trip_within_its_limit(exported):
    plan, folder = exported
    found = features(folder / "sites.gpx", "tracks")
    spares = fallbacks(plan) if plan.settings.travel == "ground" else {}
    assert {name for name in found if "VIA" in name} == {f"VIA0{site + 1}" for site in spares}
    for site, cell in spares.items():
        track, (trip, visit) = found[f"VIA0{site + 1}"], plan.route.visits[site]
        places, legs = shapely.get_coordinates(track), plan.route.legs[trip - 1]
        (_, before), (_, after) = plan.route.paths[trip - 1][visit - 1 : visit + 1]
        assert_allclose(places[[0, -1]], [before[0], after[-1]], atol=1e-6)
        assert np.abs(places - plan.grid.lon_lat[cell]).sum(axis=1).min() < 1e-5
        length = Geod(ellps="WGS84").line_length(*places.T) / 1000
        assert legs.sum() - legs[visit - 1 : visit + 1].sum() + length <= plan.settings.route_length


def test_a_traverse_has_no_route_that_a_gps_would_steer_straight_along(exported):
    plan, folder = exported
    assert ("<rte>" in (folder / "sites.gpx").read_text()) == (plan.settings.travel == "air")


def test_the_sheet_guides_the_team_and_still_loads(exported):
    plan, folder = exported
    sheet = pd.read_csv(folder / "sites.csv")
    assert (sheet.site - 1).tolist() == plan.route.order
    assert sheet.sort_values(["trip", "visit"]).index.is_monotonic_increasing
    sheet = sheet.sort_values("site")
    typed = [lon_lat_in(text, "") for text in sheet.planned_lat + " " + sheet.planned_lon]
    assert_allclose(typed, plan.grid.lon_lat[plan.cells], atol=1e-5)
    runs = plan.study.ensemble.outputs[:, plan.cells]
    expected = sheet[["expected_low", "expected", "expected_high"]].T
    assert_allclose(expected, np.quantile(runs, [0.05, 0.5, 0.95], axis=0), atol=1e-3)
    assert (sheet.sd_needed == 0.5).all()
    spare = sheet.dropna(subset="fallback_x")
    cells = plan.grid.nearest(spare[["fallback_x", "fallback_y"]].to_numpy())[0]
    typed = [lon_lat_in(text, "") for text in spare.fallback_lat + " " + spare.fallback_lon]
    assert len(cells) and not {*cells} & {*plan.cells}
    assert_allclose(typed, plan.grid.lon_lat[cells], atol=1e-5)

    sheet.assign(value=sheet.expected, sd=0.5).to_csv(folder / "filled.csv", index=False)
    after = with_observations(plan.study, locate(folder, "filled.csv"))
    assert_allclose(after.observations.values, sheet.expected)
    assert after.warnings == plan.study.warnings

    sheet.loc[0, "planned_lat"] = "S 80 00.000"
    sheet.assign(value=500, sd=0.5).to_csv(folder / "edited.csv", index=False)
    (warning,) = with_observations(plan.study, locate(folder, "edited.csv")).warnings
    assert "on 1 line, and is not used" in warning


def test_a_waypoints_description_gives_its_place_in_the_order_of_visits(exported):
    plan, folder = exported
    meta, _, _, columns = read(folder / "sites.gpx", layer="waypoints")
    about = dict(
        zip(*(columns[[*meta["fields"]].index(key)] for key in ("name", "desc")), strict=True)
    )
    for trip, sites in enumerate(plan.route.trips, 1):
        for stop, site in enumerate(sites, 1):
            assert about[f"KAL0{site + 1}"] == f"Site {site + 1}: stop {stop} of trip {trip}"
    assert all(about[name] == f"Fallback for KAL{name[3:]}" for name in about if "ALT" in name)
