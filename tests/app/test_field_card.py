import csv
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from markupsafe import Markup
from pyproj import Geod

from kalmanac import load_study, plan_sites
from kalmanac.examples.catalogue import load_example
from kalmanac.export.field_sheet import field_sheet
from kalmanac.planning.alternatives import fallback_distances, site_worth
from kalmanac.planning.route import ways_for
from kalmanac.study.place.degrees import lon_lat_in
from kalmanac_app.cli import main
from kalmanac_app.pages.plan.wording import finding
from kalmanac_app.reports.field_card import field_card
from kalmanac_app.reports.plan import plan_report
from pages import words
from studies import CELLS, plane, study_on_earth, write_map_study

QUICK = {"restarts": 0, "validation": False}


def stops(page):
    return [
        Markup(body.replace("<", " <")).striptags()
        for body in re.findall(r"<tbody>.*?</tbody>", page, re.S)
    ]


def test_each_trip_has_a_page_with_its_stops_in_order_and_the_sheets_figures():
    plan = plan_sites(load_example("greenland"), trips=2, route_length=1200, sites=6, **QUICK)
    *pages, last = field_card(plan).split("<section>")[1:]
    assert "image/svg+xml" in last and "GSHHG" in last
    lines = sorted(csv.DictReader(field_sheet(plan).splitlines()), key=lambda line: line["site"])
    assert len(pages) == len(plan.route.trips) == 2
    for page, trip, legs in zip(pages, plan.route.trips, plan.route.legs, strict=True):
        assert f"Back to the camp: {legs[-1]:.0f} km" in page
        for stop, site, leg in zip(stops(page), trip, legs[:-1], strict=True):
            assert f"KAL{site + 1:02}" in stop and f"{leg:.0f} km" in stop
            spare = plan.grid.lon_lat[site_worth(plan)[site].fallback]
            gap = Geod(ellps="WGS84").inv(*spare, *plan.grid.lon_lat[plan.cells[site]])[2]
            assert f"{float(f'{gap:.3g}') / 1000:g} km at" in stop
            place = re.search(r"N [\d .]+W [\d .]+", stop)[0]
            assert lon_lat_in(place, "") == pytest.approx(
                plan.grid.lon_lat[plan.cells[site]], abs=1e-5
            )
            ends = re.search(r"\(m\) (\S+) to (\S+) \((\S+) to (\S+)\) 20 m", stop).groups()
            expected = [float(lines[2 * site + 1][f"expected_{end}"]) for end in ("low", "high")]
            at_fallback = plan.study.maps[1].columns.start + site_worth(plan)[site].fallback
            expected += [*np.quantile(plan.study.ensemble.outputs[:, at_fallback], [0.05, 0.95])]
            assert [float(one.replace(",", "")) for one in ends] == pytest.approx(expected, abs=5)
            assert "about 5%" in stop


def test_a_flights_bearings_and_distances_lead_to_each_stop_and_its_fallback(blank_figures):
    plan = plan_sites(load_example("greenland"), **QUICK)
    card, here = field_card(plan), (-38.46, 72.58)
    assert "(the limit is 2,000 km)" in card

    def arrives(start, km, degrees, end):
        there = Geod(ellps="WGS84").fwd(*start, float(degrees), 1000 * float(km))[:2]
        # Distances have three figures, and bearings whole degrees.
        return Geod(ellps="WGS84").inv(*there, *end)[2] / 1000 < 0.015 * float(km)

    for stop, site in zip(stops(card), plan.route.order, strict=True):
        place, spare = plan.grid.lon_lat[[plan.cells[site], site_worth(plan)[site].fallback]]
        assert arrives(here, *re.search(r"(\d+) km (\d{3})°", stop).groups(), place)
        assert arrives(place, *re.search(r"([\d.]+) km at (\d{3})°", stop).groups(), spare)
        here = place
    assert arrives(here, *re.search(r"camp: (\d+) km, (\d{3})°", card).groups(), (-38.46, 72.58))


def test_without_a_route_or_a_place_on_earth_it_lists_x_and_y_and_text_stays_text(
    tmp_path, blank_figures
):
    plan = plan_sites(load_study(write_map_study(tmp_path)), sites=3, **QUICK)
    card = field_card(plan, "<b>Mine</b>")
    assert "<b>Mine" not in card and "&lt;b&gt;Mine" in card and "camp" not in card
    found = np.array([stop.split()[:3] for stop in stops(card)], dtype=float)
    np.testing.assert_allclose(found, np.c_[1:4, plan.sites])


def test_a_study_that_was_never_named_gives_the_card_its_subject(tmp_path):
    path = write_map_study(tmp_path)
    path.write_text('title = "My study"\n' + path.read_text())
    plan = plan_sites(load_study(path), sites=1, validation=False)
    assert "<h1>Where to measure h</h1>" in field_card(plan)
    assert "<h1>Spring</h1>" in field_card(plan, "Spring")


def test_a_traverses_card_gives_the_drive_to_each_fallback_and_warns_of_ground_off_the_map(
    blank_figures,
):
    keys = {"base_camp": "66.94 N 53.67 W", "travel": "ground", "route_length": 1200, "sites": 3}
    plan = plan_sites(load_example("greenland"), **keys, **QUICK)
    card, ways = words(field_card(plan)), ways_for(plan.study, plan.grid, plan.settings)
    assert "The model says nothing of that ground" in card and "Bearings" not in card
    for cell, worth in zip(plan.cells, site_worth(plan), strict=True):
        drive = Geod(ellps="WGS84").line_length(*ways.path(cell, worth.fallback)[1].T) / 1000
        assert f"{float(f'{drive:.3g}'):g} km away" in card


def test_the_users_title_names_the_card_and_the_gps_files(tmp_path):
    study_on_earth(tmp_path)
    title, out = "Ice & <snow>", tmp_path / "out"
    with pytest.raises(SystemExit, match="0"):
        main(["design", str(tmp_path / "study.toml"), "--out", str(out), "--title", title])
    assert json.loads((out / "sites.geojson").read_text(encoding="utf-8"))["name"] == title
    for name in ("sites.gpx", "sites.kml"):
        assert ElementTree.parse(out / name).find(".//{*}name").text == title
    assert "<h1>Ice &amp; &lt;snow&gt;" in (out / "field_card.html").read_text(encoding="utf-8")


def test_the_headline_says_when_a_route_has_fewer_sites_than_allowed():
    plan = plan_sites(load_example("greenland"), route_length=700, **QUICK)
    assert len(plan.sites) < 5 and "(of 5 allowed), on a trip" in finding(plan).striptags()
    assert "allowed" not in finding(plan_sites(load_example("greenland"), sites=1, **QUICK))


def test_a_flight_from_the_pole_follows_a_meridian(tmp_path, blank_figures):
    plan = plan_sites(
        study_on_earth(tmp_path), sites=1, base_camp="90 S 20 E", route_length=3000, **QUICK
    )
    ((lon, _),), card = plan.grid.lon_lat[plan.cells], field_card(plan)
    assert f"km along {abs(lon):.0f}° {'W' if lon < 0 else 'E'}" in stops(card)[0]
    assert re.search(r"Back to the camp: [\d,]+ km, 180°", card)


def test_a_traverse_names_a_track_only_if_there_is_one(tmp_path, blank_figures):
    study = study_on_earth(tmp_path)
    keys = {"sites": 1, "base_camp": study.maps[0].geometry.points[44].tolist(), **QUICK}
    far, near = (
        field_card(plan_sites(study, travel="ground", route_length=length, **keys))
        for length in (900, 20)
    )
    assert "WAY01" in far and "and their fallbacks" in far
    assert "WAY" not in words(near) and "and their fallbacks" not in near
    # The camp's own cell is the only one in reach.
    assert words(near).count(" 0 km over the ground") == 1
    keys["base_camp"] = [15, 15]
    assert "GPS" not in field_card(plan_sites(load_example("ice-sheet"), travel="ground", **keys))


def test_a_warning_is_on_the_page_of_its_own_trip(tmp_path, blank_figures):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    maps["h"] = maps.h.where((maps.x < 20) | ((maps.x == 40) & (maps.y == 20)))
    maps.to_netcdf(tmp_path / "maps.nc")
    keys = {"pinned": [[0, 20], [40, 20]], "base_camp": [20, 20], "route_length": 45, "trips": 2}
    plan = plan_sites(load_study(path), sites=2, **keys, **QUICK)
    *pages, _ = field_card(plan).split("<section>")[1:]
    for page, (site,) in zip(pages, plan.route.trips, strict=True):
        assert ("cells around are masked" in page) == (plan.sites[site, 0] == 40)


def test_the_card_gives_what_has_been_seen_at_a_site_and_at_its_fallback(tmp_path, blank_figures):
    keys = QUICK | {"sites": 1, "pinned": [[20, 10]], "model_error": 0}
    assert "een" not in "".join(
        stops(field_card(plan_sites(load_study(write_map_study(tmp_path)), **keys)))
    )
    plan = plan_sites(load_study(write_map_study(tmp_path, observed=CELLS)), **keys)
    here, there = (
        plane([1.4, 1.6], *plan.grid.points[cell])
        for cell in (plan.cells[0], site_worth(plan)[0].fallback)
    )
    (stop,) = stops(field_card(plan))
    seen = [float(one) for one in re.findall(r"seen ([\d.]+)", stop)]
    assert seen == pytest.approx([here, there], rel=0.005)
    assert re.search(f"Observed.*<td>{here:.1f}</td>", plan_report(plan), re.S)


@pytest.mark.parametrize(
    ("sites", "reach", "said"), [(1, 0.1, ""), (1, 30, "if the"), (2, 30, "with two")]
)
def test_advice_on_diverting_suits_the_fallbacks_that_a_trip_has(
    tmp_path, blank_figures, sites, reach, said
):
    keys = {"sites": sites, "base_camp": [0, 0], "route_length": 500, "fallback_distance": reach}
    card = words(field_card(plan_sites(load_study(write_map_study(tmp_path)), **keys | QUICK)))
    assert (f"It may not {said}" in card) == ("at the fallback" in card) == bool(said)


@pytest.mark.parametrize("is_everywhere", [False, True])
def test_a_fallback_avoids_the_floor_or_else_the_card_says_so(
    tmp_path, blank_figures, is_everywhere
):
    path, keys = write_map_study(tmp_path), QUICK | {"sites": 1, "pinned": [[20, 20]]}
    best = site_worth(plan_sites(load_study(path), **keys))[0].fallback
    maps = xr.load_dataset(tmp_path / "maps.nc") + 1000
    is_low = ((CELLS[best] == CELLS).all(axis=1) | is_everywhere).reshape(5, 6)
    # It varies more too, so that it would still tell most.
    maps["h"] = maps.h.where(
        ~is_low, 30 * (maps.h - maps.h.quantile(0.3, "run")).drop_vars("quantile") + 5
    )
    maps.to_netcdf(tmp_path / "maps.nc")
    path.write_text(f"{path.read_text()}floor = 5\n")
    plan = plan_sites(load_study(path), **keys)
    assert is_everywhere or site_worth(plan)[0].fallback != best
    assert ("At the fallback of site 1, at least a quarter" in field_card(plan)) == is_everywhere
    for text in (field_card(plan), plan_report(plan).partition("Figure 1")[0]):
        assert ("At site 1, the h is at its floor" in words(text)) == is_everywhere


def test_a_short_route_has_nearer_fallbacks_by_default():
    study = load_example("greenland")
    short, long = (
        fallback_distances(plan_sites(study, route_length=length, sites=1, **QUICK))[1]
        for length in (900, 3000)
    )
    assert short == pytest.approx(150e3) and long > 200e3


@pytest.mark.parametrize(("model_error", "floor"), [(0.01, 1e-9), (0.6, 1e-9), (1.2, 10)])
def test_a_range_that_spans_orders_of_magnitude_is_said_to_be_no_check(
    tmp_path, model_error, floor
):
    path = write_map_study(tmp_path)
    path.write_text(f'{path.read_text()}transform = "log10"\nfloor = {floor}\n')
    plan = plan_sites(load_study(path), sites=1, validation=False, model_error=model_error)
    assert ("At site 1, “Expect” is too wide" in field_card(plan)) == (model_error > 0.5)
