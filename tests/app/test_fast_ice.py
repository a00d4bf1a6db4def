"""How a team is kept off ice that is likely to be crevassed, or else told of it."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kalmanac import load_study, plan_sites
from kalmanac.export.field_sheet import field_sheet
from kalmanac.export.gis import geojson, gpx, kml
from kalmanac.planning.alternatives import fallbacks
from kalmanac.planning.fast_ice import is_on_fast_ice
from kalmanac.planning.speeds import limited_label, speed_maps
from kalmanac_app import PlanExplorer
from kalmanac_app.pages.plan.steering import without_doubtful_places
from kalmanac_app.pages.plan.travel import speed_limit
from kalmanac_app.pages.plan.wording import headline
from kalmanac_app.plots.planning import mean_map, with_fallbacks
from kalmanac_app.reports.field_card import field_card
from kalmanac_app.reports.plan import plan_report
from pages import frame_of, layer_of, words
from studies import study_on_earth, write_map_study


def add_speed(path, maps, speed):
    speeds = maps.depth.dims, np.asarray(speed), {"units": "m/yr"}
    maps.assign(speed=speeds).to_netcdf(path.parent / "depth.nc")
    more = '[[outputs]]\nfile = "depth.nc"\nvariable = "speed"\nlabel = "ice speed"\n'
    path.write_text(path.read_text() + more)


@pytest.mark.parametrize("is_all_fast", [False, True])
def test_a_fallback_is_on_fast_ice_only_if_it_must_be_and_then_the_team_is_told(
    tmp_path, blank_figures, is_all_fast
):
    study_on_earth(tmp_path)
    path, maps = tmp_path / "study.toml", xr.load_dataset(tmp_path / "depth.nc")
    keys = {"sites": 1, "pinned": [[20e3, -1.01e6]], "validation": False}
    keys |= {"base_camp": [-100e3, -1.01e6], "route_length": 1000}
    plain = plan_sites(load_study(path), **keys)
    best, speed = fallbacks(plain)[0], np.full(100, 900.0 if is_all_fast else 100)
    speed[best], speed[plain.cells] = 900, 100
    runs = speed.reshape(10, 10) + np.arange(25.0)[:, None, None]
    add_speed(path, maps, runs)
    plan = plan_sites(load_study(path), **keys)
    assert (fallbacks(plan)[0] == best) == is_all_fast
    for text in (field_card(plan), plan_report(plan)):
        assert (
            "fallback of site 1, the ice flows at over 500 m/yr in most runs, and" in words(text)
        ) == is_all_fast
    assert ("Take care\nALT01" in field_card(plan)) == is_all_fast
    assert ("Fallback for KAL01. Fast-flowing ice" in gpx(plan)) == is_all_fast
    assert "trip 1. Fast-flowing ice" not in gpx(plan) and "crevassed" not in headline(plan, False)

    plan = plan_sites(plan.study, **keys | {"pinned": [plan.grid.points[best].tolist()]})
    assert "KAL01\nTake care" in field_card(plan) and "trip 1. Fast-flowing ice" in gpx(plan)
    assert "the ice may be crevassed at site 1" in headline(plan, False)
    rims = next(one for one in mean_map(plan).on_paper(500, 500) if one.key == "rims")
    assert [*rims.data["x"], *rims.data["y"]] == pytest.approx(plan.sites[0])


def test_removing_the_doubtful_sites_keeps_off_all_fast_ice_in_the_maps_own_units(tmp_path):
    path = write_map_study(tmp_path)
    path.write_text(f'{path.read_text()}label = "ice speed"\nunits = "km/yr"\nscale = 0.01\n')
    page = PlanExplorer(study := load_study(path), validation=False, detail="notes")
    frame = frame_of(page)
    assert "the ice may be crevassed at site" in frame.headline
    page.act(frame.cards["detail"].tools[0].action)
    assert dict(page.exclude_above) == {"h": pytest.approx(0.5)}
    assert np.median(study.ensemble.outputs[:, page.result.cells], axis=0).max() < 0.5
    assert "crevassed" not in frame_of(page).headline


@pytest.mark.parametrize(("observed", "is_said"), [(600, True), (400, False)])
def test_ice_that_is_observed_to_be_fast_counts_though_the_runs_are_slow(
    tmp_path, observed, is_said
):
    path = write_map_study(tmp_path)
    (tmp_path / "seen.csv").write_text(f"x,y,value,sd\n21,19,{observed},300\n")
    more = 'label = "ice speed"\nunits = "m/yr"\ntransform = "log10"\n'
    path.write_text(f'{path.read_text()}{more}[[observations]]\nfile = "seen.csv"\n')
    study = load_study(path)
    fast = is_on_fast_ice(study, study.maps[0].geometry, range(30))
    assert study.maps[0].geometry.points[fast].tolist() == [[20, 20]] * is_said
    plan = plan_sites(study, pinned=[[20, 20]], after_observations=False, validation=False)
    assert any("over 500 m/yr as observed, and" in note for note in plan.notes) == is_said


def ice_through_time(folder, then, observations):
    """Its maps are of 2020, and of 2000, when the ice was `then` times as fast."""
    path = write_map_study(folder)
    maps, times = xr.load_dataset(folder / "maps.nc"), pd.to_datetime(["2000", "2020"])
    xr.concat([then * maps, maps], pd.Index(times, name="time")).to_netcdf(folder / "maps.nc")
    (folder / "seen.csv").write_text(observations)
    more = 'label = "ice speed"\nunits = "m/yr"\n[[observations]]\nfile = "seen.csv"\n'
    path.write_text(path.read_text() + more)
    return load_study(path)


@pytest.mark.parametrize(
    ("then", "observations", "fast"),
    [
        (1, "x,y,time,value,sd\n21,19,2019-06-01,900,300\n", [[20, 20]]),
        (1, "x,y,time,value,sd\n21,19,2001-06-01,900,300\n", [[20, 20]]),
        (10, "x,y,time,value,sd\n21,19,2000-01-01,60,300\n", []),
        (1, "x0,y0,x1,y1,value,sd\n-1,9,51,11,900,300\n", []),
    ],
)
def test_a_point_of_any_date_counts_but_not_a_region_or_the_runs_of_another_time(
    tmp_path, then, observations, fast
):
    study = ice_through_time(tmp_path, then, observations)
    grid = study.maps[0].geometry
    assert grid.points[is_on_fast_ice(study, grid, range(30))].tolist() == fast


def test_readings_between_time_steps_are_stations_and_on_the_card(tmp_path, blank_figures):
    lines = "x,y,time,value,sd\n21,19,2019-06-01,70,30\n19,21,2018-06-01,60,30\n"
    study = ice_through_time(tmp_path, 1.1, lines)
    assert plan_sites(study, validation=False).campaign.stations.tolist() == [[19, 21], [21, 19]]
    plan = plan_sites(study, sites=1, pinned=[[20, 20]], after_observations=False, validation=False)
    assert "seen 60.0 to 70.0" in field_card(plan)


@pytest.mark.parametrize(("scale", "pinned"), [(10, [[20, 10]]), (1000, [])])
def test_removing_them_sets_no_limit_that_would_fail(tmp_path, scale, pinned):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    (scale * maps).to_netcdf(tmp_path / "maps.nc")
    path.write_text(f'{path.read_text()}label = "ice velocity"\nunits = "m/yr"\n')
    page = PlanExplorer(load_study(path), pinned=pinned, validation=False, detail="notes")
    page.act(frame_of(page).cards["detail"].tools[0].action)
    assert page.banned and not page.exclude_above and len(page.result.cells) == 3


@pytest.mark.parametrize(("travel", "x"), [("air", 30), ("ground", 30), ("ground", 50)])
def test_a_traverse_is_warned_of_fast_ice_on_its_legs(tmp_path, blank_figures, travel, x):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    (maps + 900 * (maps.x == x)).to_netcdf(tmp_path / "maps.nc")
    path.write_text(f'{path.read_text()}label = "ice speed"\nunits = "m/yr"\n')
    keys = {"base_camp": [0, 0], "route_length": 110, "trips": 2, "validation": False}
    plan = plan_sites(load_study(path), sites=2, pinned=[[50, 10], [0, 40]], travel=travel, **keys)
    far = plan.sites[:, 0].argmax() + 1
    said = f"on its way from the camp to site {far} and from site {far} to the camp."
    pages = field_card(plan).split("<section>")[1:3]
    assert [said in page for page in pages] == [
        travel == "ground" and far - 1 in trip for trip in plan.route.trips
    ]
    warning = "and on the route" if x == 50 else "the route crosses ice"
    assert (warning in headline(plan, False)) == (travel == "ground")
    marked = [one.data["x"] for one in mean_map(plan).layers if one.key == "fast ice"]
    assert len(marked) == (travel == "ground")
    for xs in marked:
        # The fast cells are 10 wide, and a step of up to 20 is sampled at every quarter.
        assert np.nanmin(xs) == pytest.approx(x - 5, abs=2.5)
        assert np.nanmax(xs) == pytest.approx(min(x + 5, 50), abs=2.5)


def test_the_tracks_that_cross_fast_ice_say_so(tmp_path, blank_figures):
    study_on_earth(tmp_path)
    path, maps = tmp_path / "study.toml", xr.load_dataset(tmp_path / "depth.nc")
    speed = maps.depth / 10 + 900 * (abs(maps.x + 20e3) < 1)
    add_speed(path, maps, speed)
    keys = {"base_camp": [-100e3, -1.01e6], "route_length": 1000, "travel": "ground", "sites": 1}
    for x, crossing in ((140e3, ["TRIP1", "VIA01"]), (-180e3, [])):
        plan = plan_sites(load_study(path), pinned=[[x, -1.01e6]], validation=False, **keys)
        assert re.findall(r"<trk><name>(\w+)</name><desc>Fast-flowing ice", gpx(plan)) == crossing
        assert ("fast-flowing ice lies along VIA01." in field_card(plan)) == bool(crossing)
        assert ("the fallback crosses fast-flowing ice" in plan_report(plan)) == bool(crossing)


@pytest.mark.parametrize("travel", ["air", "ground"])
def test_removing_the_doubtful_sites_sets_no_limit_that_would_cut_the_camp_off(tmp_path, travel):
    study_on_earth(tmp_path)
    path, maps = tmp_path / "study.toml", xr.load_dataset(tmp_path / "depth.nc")
    # An ice stream runs right across the map, two cells from the camp.
    speed = np.where(np.arange(10) == 2, 900, 100) + maps.depth.to_numpy() - 500
    add_speed(path, maps, speed)
    keys = {"sites": 2, "pinned": [[-100e3, -1.01e6]], "validation": False, "travel": travel}
    keys |= {"base_camp": [-180e3, -1.01e6], "route_length": 1000}
    changes = without_doubtful_places(plan := plan_sites(load_study(path), **keys))
    assert bool(changes["exclude_above"]) == (travel == "air") and changes["banned"]
    on_the_stream = [place for place in changes["banned"] if place[0] == -100e3]
    assert len(on_the_stream) == (10 if travel == "ground" else 1)
    assert ("would cut this camp off" in " ".join(plan.notes)) == (travel == "ground")
    limited = plan_sites(plan.study, **keys | {"pinned": [], "exclude_above": [["speed", 500]]})
    assert ("such as a highest speed" in " ".join(limited.notes)) == (travel == "ground")


@pytest.mark.parametrize("route", [{}, {"base_camp": [-100e3, -1.01e6], "route_length": 1000}])
def test_every_file_warns_of_the_one_site_on_fast_ice_and_that_is_no_teams_remark(tmp_path, route):
    study_on_earth(tmp_path)
    path, maps = tmp_path / "study.toml", xr.load_dataset(tmp_path / "depth.nc")
    speed = maps.depth / 10 + 900 * ((abs(maps.x - 20e3) < 1) & (abs(maps.y + 1.01e6) < 1))
    add_speed(path, maps, speed)
    pins = [[20e3, -1.01e6], [140e3, -1.01e6]]
    plan = plan_sites(load_study(path), sites=2, pinned=pins, validation=False, **route)
    number = plan.sites.tolist().index(pins[0]) + 1
    for text in (gpx(plan), kml(plan)):
        (name,) = re.findall(r"<name>([^<]+)</name><desc\w*>[^<]*crevasses", text)
        assert name.endswith(str(number))
    features = (one["properties"] for one in json.loads(geojson(plan))["features"])
    assert [one["site"] for one in features if "crevasses" in one.get("caution", "")] == [number]
    sheet = pd.read_csv(io.StringIO(field_sheet(plan))).fillna({"remark": ""})
    assert sheet.site[sheet.remark.str.contains("crevasses")].tolist() == [number]
    sheet.assign(value=sheet.expected, sd=1).to_csv(tmp_path / "back.csv", index=False)
    path.write_text(path.read_text() + '[[observations]]\nfile = "back.csv"\n')
    assert "remarks" not in " ".join(load_study(path).warnings)


def test_a_limit_on_speed_is_not_blamed_where_a_wall_cuts_the_camp_off_already(tmp_path):
    study_on_earth(tmp_path)
    path, maps = tmp_path / "study.toml", xr.load_dataset(tmp_path / "depth.nc")
    speed = maps.depth / 10 + 900 * ((maps.x < -170e3) & (maps.y < -1.2e6))
    add_speed(path, maps, speed)
    wall = [[(-70e3, -2e6), (-50e3, -2e6), (-50e3, 0), (-70e3, 0)]]
    keys = {
        "base_camp": [-140e3, -1.01e6],
        "route_length": 1000,
        "travel": "ground",
        "exclude": wall,
    }
    plan = plan_sites(
        load_study(path), sites=2, pinned=[[-180e3, -1.21e6]], validation=False, **keys
    )
    notes = " ".join(plan.notes)
    assert "cut the camp off" in notes and "would cut this camp off" not in notes
    assert without_doubtful_places(plan)["exclude_above"] == [("speed", pytest.approx(500))]


@pytest.mark.parametrize("fast_runs", [0, 8])
def test_a_fallback_avoids_a_cell_that_is_fast_in_a_minority_of_the_runs(tmp_path, fast_runs):
    study = study_on_earth(tmp_path)
    path, maps = tmp_path / "study.toml", xr.load_dataset(tmp_path / "depth.nc")
    keys = {"sites": 1, "pinned": [[20e3, -1.01e6]], "validation": False}
    best, speed = fallbacks(plan_sites(study, **keys))[0], maps.depth.to_numpy() / 10
    speed.reshape(25, 100)[:fast_runs, best] = 900
    add_speed(path, maps, speed)
    assert (fallbacks(plan_sites(load_study(path), **keys))[0] == best) == (not fast_runs)


def study_of_a_velocity(folder, names, observed=""):
    """The ice flows south-west, and over 500 m/yr only in the row at y = 0 and the cell at 20, 20.

    In that row, the first component is zero in every run. The second is given in km/yr.
    """
    path = write_map_study(folder)
    maps = xr.load_dataset(folder / "maps.nc")
    wobble = maps.h / maps.h.mean("run") / 100 + 1
    is_fast = (maps.x == 20) & (maps.y == 20)
    first = xr.where(maps.y == 0, 0, xr.where(is_fast, -400, -300)) * wobble
    second = xr.where(maps.y == 0, -0.9, xr.where(is_fast, -0.4, -0.3)) * wobble
    text = path.read_text().replace("format = 1", 'format = 1\ntitle = "A glacier"')
    for name, values, units in zip(names, (first, second), ("m/yr", "km/yr"), strict=True):
        maps[name] = values.transpose(*maps.h.dims).assign_attrs(units=units)
        text += f'[[outputs]]\nfile = "flow.nc"\nvariable = "{name}"\n'
    maps.to_netcdf(folder / "flow.nc")
    for name, value in zip(names, observed, strict=False):
        (folder / f"{name}.csv").write_text(f"x,y,value,sd\n40,30,{value},{abs(value)}\n")
        text += f'[[observations]]\nfile = "{name}.csv"\noutput = "{name}"\n'
    path.write_text(text)
    return load_study(path)


@pytest.mark.parametrize(
    "names",
    [
        ("uvelsurf", "vvelsurf"),
        ("xvelsurf", "yvelsurf"),
        ("Vx", "Vy"),
        ("vel_x", "vel_y"),
        ("xvelmean", "yvelmean"),
        ("velocity_east", "velocity_north"),
    ],
)
def test_the_components_of_a_velocity_make_one_speed(tmp_path, blank_figures, names):
    study = study_of_a_velocity(tmp_path, names)
    grid = study.maps[0].geometry
    x, y = grid.points.T
    is_fast = (y == 0) | ((x == 20) & (y == 20))
    assert is_on_fast_ice(study, grid, range(30)).tolist() == is_fast.tolist()
    for name, limit in zip(names, (500, 0.5), strict=True):
        plan = plan_sites(study, exclude_above=[[name, limit]], validation=False)
        assert plan.campaign.constraints.allowed.tolist() == (~is_fast).tolist()
    notes = plan_sites(study, exclude_above=[[names[1], 1]], validation=False).notes
    assert any(f"In 6 cells of the whole map, the {names[0]} is" in one for one in notes)
    assert f"where the speed from {names[1]} and {names[0]} is above 0.5" in words(
        plan_report(plan)
    )


@pytest.mark.parametrize(("observed", "is_fast"), [((-400, 0.4), True), ((-400, 0.2), False)])
def test_observed_components_make_one_speed(tmp_path, observed, is_fast):
    study = study_of_a_velocity(tmp_path, ("vx", "vy"), observed)
    grid = study.maps[0].geometry
    assert is_on_fast_ice(study, grid, grid.nearest(np.array([[40, 30]]))[0]).tolist() == [is_fast]


def test_the_highest_speed_and_that_in_may_are_not_components(tmp_path):
    study = study_of_a_velocity(tmp_path, ("speed_max", "speed_may"))
    grid = study.maps[0].geometry
    assert is_on_fast_ice(study, grid, range(30)).tolist() == (grid.points[:, 1] == 0).tolist()


def test_a_lone_component_is_limited_by_its_size(tmp_path):
    path = write_map_study(tmp_path)
    (-10 * xr.load_dataset(tmp_path / "maps.nc")).to_netcdf(tmp_path / "maps.nc")
    path.write_text(f'{path.read_text()}label = "ice velocity"\nunits = "m/yr"\n')
    page = PlanExplorer(study := load_study(path), validation=False, detail="notes")
    page.act(frame_of(page).cards["detail"].tools[0].action)
    assert page.exclude_above == (("h", 500),) and "crevassed" not in frame_of(page).headline
    assert np.median(study.ensemble.outputs[:, page.result.cells], axis=0).min() > -500
    assert limited_label(study, study.maps[0]) == "size of the ice velocity"


def study_of_maps(folder, **factors):
    """Each map is the usual one times its factor, in m/yr."""
    path = write_map_study(folder)
    usual = xr.load_dataset(folder / "maps.nc").h
    xr.Dataset({name: usual * factor for name, factor in factors.items()}).to_netcdf(
        folder / "v.nc"
    )
    entry = '[[outputs]]\nfile = "v.nc"\nvariable = "{}"\nunits = "m/yr"\n'
    path.write_text(path.read_text() + "".join(map(entry.format, factors)))
    return load_study(path)


@pytest.mark.parametrize(
    "other", ["wvelsurf", "zvelsurf", "vel_z", "speed_change", "velocity_error"]
)
def test_the_slider_spans_the_horizontal_speed(tmp_path, other):
    study = study_of_maps(tmp_path, **{other: -0.05}, uvelsurf=0.1, vvelsurf=-10)
    (slider,) = speed_limit(study, study.spec.design)
    limits = [limit for ((name, limit),) in slider.values[:-1] if name == "uvelsurf"]
    top = 10 * study.ensemble.output_mean[study.maps[0].columns].max()
    assert len(limits) == len(slider.values) - 1 and top / 2 < max(limits) <= 1.01 * top
    plan = plan_sites(study, exclude_above=[[other, 0]], validation=False)
    assert plan.campaign.constraints.allowed.all()


def test_the_way_to_a_fallback_is_marked_where_it_crosses_fast_ice(tmp_path):
    path = write_map_study(tmp_path)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    (maps + 900 * (maps.x == 10)).to_netcdf(tmp_path / "maps.nc")
    path.write_text(f'{path.read_text()}label = "ice speed"\nunits = "m/yr"\n')
    keys = {"base_camp": [0, 0], "route_length": 200, "travel": "ground", "validation": False}
    keys |= {"candidates": [[0, 20], [20, 20]], "fallback_distance": 25}
    plan = plan_sites(load_study(path), sites=1, pinned=[[0, 20]], **keys)
    band = layer_of(with_fallbacks(mean_map(plan), plan), "fast ways")
    assert (np.nanmin(band.data["x"]), np.nanmax(band.data["x"])) == pytest.approx((5, 15), abs=2)
    assert band.style.label == "On fast-flowing ice"


def test_a_component_of_another_time_is_not_taken_for_the_speed(tmp_path):
    path = write_map_study(tmp_path)
    usual, times = xr.load_dataset(tmp_path / "maps.nc").h, pd.to_datetime(["2000", "2020"])
    both = xr.concat([usual, 2 * usual], pd.Index(times, name="time"))
    xr.Dataset({"vx": both, "vy": -both}).to_netcdf(tmp_path / "v.nc")
    (tmp_path / "seen.csv").write_text("x,y,time,value,sd\n21,19,2000-01-01,60,30\n")
    more = "".join(f'[[outputs]]\nfile = "v.nc"\nvariable = "{one}"\n' for one in ("vx", "vy"))
    path.write_text(f'{path.read_text()}{more}[[observations]]\nfile = "seen.csv"\noutput = "vx"\n')
    assert [one.name for one in speed_maps(load_study(path))] == ["vx", "vx at 2000-01-01"]
