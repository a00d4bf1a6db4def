from itertools import combinations

import numpy as np
import pyproj
import pytest
import shapely

from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Grid
from kalmanac.study.place.frames import Projection
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots import maps, markers, scales
from kalmanac_app.plots.drawing import Style, points
from kalmanac_app.plots.earth import surroundings
from kalmanac_app.plots.palette import colour, ramp
from kalmanac_app.plots.places import place_columns, place_name
from kalmanac_app.plots.room import Room, View
from pages import layer_of

GEOD = pyproj.Geod(ellps="WGS84")


def grid_in(crs, x, y, has_only_positions=False):
    x, y, valid = np.linspace(*x, 30), np.linspace(*y, 30), np.ones((30, 30), bool)
    if crs is None:
        return Grid(Axis("lon", x, "degrees_east"), Axis("lat", y, "degrees_north"), valid, True)
    axes, system = (Axis("x", x, "m"), Axis("y", y, "m")), Projection(pyproj.CRS(crs))
    grid = Grid(*axes, valid, system=system)
    return Grid(*axes, valid, earth=grid.lon_lat) if has_only_positions else grid


GREENLAND = "EPSG:3413", (-7e5, 9e5), (-3.4e6, -6e5)
# Each map, with places (lon, lat) that are on land and others that are at sea
WORLDS = {
    "Greenland": (grid_in(*GREENLAND), [(-38.5, 72.6), (-46, 63)], [(-58, 68), (-30, 64)]),
    "own positions": (grid_in(*GREENLAND, True), [(-38.5, 72.6)], [(-58, 68), (-32, 64)]),
    "Antarctica": (
        grid_in("EPSG:3031", (-3e6, 3e6), (-3e6, 3e6)),
        [(10, -89), (106.8, -78.5), (179, -82), (-179, -82)],
        [(-40, -68), (180, -72)],
    ),
    "Arctic": (grid_in("EPSG:3995", (-3e6, 3e6), (-3e6, 3e6)), [(-175, 67), (100, 70)], [(0, 89)]),
    "date line": (grid_in(None, (160, 200), (50, 72)), [(175, 67), (199, 67)], [(185, 57)]),
    "globe": (grid_in(None, (6, 354), (-87, 87)), [(20, 5), (260, 40)], [(200, 0), (330, 30)]),
    "UTM": (grid_in("EPSG:32633", (4e5, 7e5), (8.5e6, 8.9e6)), [(17.5, 78.8)], [(11.5, 77.5)]),
}


def parts(vertices):
    pieces = np.split(vertices, np.flatnonzero(np.isnan(vertices[:, 0])))
    return [piece[np.isfinite(piece[:, 0])] for piece in pieces]


def drawn(grid, **keys):
    values = np.arange(len(grid.points), dtype=float)
    return maps.field_map(grid, values, scales.level_bar(Quantity("h"), values), **keys)


@pytest.mark.parametrize(("grid", "land", "sea"), WORLDS.values(), ids=WORLDS)
def test_land_is_drawn_where_it_is(grid, land, sea):
    islands = [shapely.Polygon(one) for one in parts(surroundings(grid).land) if len(one) > 3]
    for places, is_land in ((land, True), (sea, False)):
        for point in grid.from_lon_lat(np.array(places, dtype=float), ""):
            assert any(shapely.contains_xy(one, *point) for one in islands) == is_land, point


def test_no_coast_runs_along_the_cuts_in_antarctica():
    grid = WORLDS["Antarctica"][0]
    coast = shapely.MultiLineString(
        [one for one in parts(surroundings(grid).coast) if len(one) > 1]
    )
    assert coast.distance(shapely.Point(0, 0)) > 1.2e6


@pytest.mark.parametrize("name", WORLDS)
def test_each_line_of_the_graticule_lies_at_its_name(name):
    grid = WORLDS[name][0]
    around = surroundings(grid)
    for side, named in enumerate((around.meridians, around.parallels)):
        assert sum(len(vertices) > 0 for vertices in named.values()) >= 2
        for label, vertices in named.items():
            angle = float(label.partition("°")[0]) * (-1 if label[-1] in "SW" else 1)
            found = grid.frame.earth.to_lon_lat(vertices[np.isfinite(vertices[:, 0])])[:, side]
            np.testing.assert_allclose((found - angle + 180) % 360, 180, atol=0.3)


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.parametrize("zoom", [1, 20])
def test_the_scale_bar_is_true_on_the_ground_at_any_zoom(name, zoom):
    grid = WORLDS[name][0]
    whole = (drawing := drawn(grid)).view(500, 500)
    middle = whole.corners.mean(axis=0)
    view = View(middle + (whole.corners - middle) / zoom, whole.size)
    layers = {layer.key: layer.data for layer in drawing.fitted(Room(view))}
    stated = float(layers["scale"]["text"][0].split()[0].replace(",", ""))
    half = [np.ptp(layers["scale bar"]["x"]) / 2, 0]
    west, east = grid.frame.earth.to_lon_lat(np.array([middle - half, middle + half]))
    assert GEOD.inv(*west, *east)[2] / 1000 == pytest.approx(stated, rel=0.01)
    assert (" at " in layers["scale"]["text"][0]) == (grid.geographic and zoom == 1)


def test_a_map_that_is_not_on_earth_gets_no_coast_or_scale():
    grid = Grid(Axis("x", np.arange(4.0), "km"), Axis("y", np.arange(3.0)), np.ones((3, 4), bool))
    assert [layer.key for layer in drawn(grid).on_paper(400, 400)] == ["field"]
    assert place_columns(grid, [5]) == {"x (km)": ["1"], "y": ["1"]}


def test_tables_and_tips_give_latitude_and_longitude():
    grid = WORLDS["Antarctica"][0]
    lon, lat = pyproj.Transformer.from_crs(3031, 4326, always_xy=True).transform(-3e6, -3e6)
    assert place_columns(grid, [0]) == {
        "Latitude": [f"{-lat:.2f}° S"],
        "Longitude": [f"{-lon:.2f}° W"],
    }
    assert place_name(grid, grid.points[0]) == f"{-lat:.3f}° S, {-lon:.3f}° W"
    assert layer_of(drawn(grid), "field").data["lat"][0][0, 0] == pytest.approx(lat)


@pytest.mark.parametrize("seed", range(12))
def test_numbers_cover_neither_each_other_nor_a_site_nor_the_camp(seed):
    rng, grid = np.random.default_rng(seed), WORLDS["Greenland"][0]
    centre, count = grid.points[rng.integers(900)], rng.integers(2, 31)
    spread = rng.choice([1e4, 1e5, 5e5], (count, 1))
    sites = (centre + spread * rng.standard_normal((count, 2))).clip(*grid.points[[0, -1]])
    dots, numbers = maps.numbered_sites(sites, "Sites", [""] * count, [0])
    camp = points("camp", Style("reference", size=22), *centre)
    drawing = drawn(grid, marks=[dots, camp], fittings=numbers)
    room = Room(view := drawing.view(*rng.integers(250, 700, 2)))
    discs = next(layer for layer in drawing.fitted(room) if layer.key == "discs")
    at, size = view.to_pixels(np.c_[discs.data["x"], discs.data["y"]]), discs.style.size
    assert all(np.linalg.norm(a - b) >= size for a, b in combinations(at, 2))
    assert np.linalg.norm(at - view.to_pixels(centre), axis=1).min() >= size / 2 + 11
    gaps = np.linalg.norm(at[:, None] - view.to_pixels(sites), axis=2)
    assert gaps[~np.eye(count, dtype=bool)].min() >= size / 2 + 3
    assert len(room.moved) == (np.diag(gaps) > 0.01).sum()


@pytest.mark.parametrize(
    ("limits", "names"),
    [
        ((0.2, 3.4), ["10", "100", "1,000"]),
        ((0.9, 2.6), ["10", "30", "100", "300"]),
        ((2.0, 2.2), ["100", "110", "120", "130", "140", "150"]),
        ((-12, 12), ["1×10⁻¹⁰", "1×10⁻⁵", "1", "100,000", "1×10¹⁰"]),
    ],
)
def test_a_log_scale_reads_in_raw_units(limits, names):
    ticks = scales.ticks_within(limits, is_log=True)
    assert [name for _, name in ticks] == names
    assert ticks[2][0] == pytest.approx(np.log10(float(names[2].replace(",", ""))))


def test_a_thickness_has_contours_at_round_heights_and_a_speed_has_none():
    grid = WORLDS["Greenland"][0]
    heights = 3000 - np.linalg.norm(grid.points - [1e5, -2e6], axis=1) / 600
    bar = scales.level_bar(Quantity("ice thickness", "m"), heights)
    drawing = maps.field_map(grid, heights, bar)
    assert layer_of(drawing, "contours").style.label == "Contours every 500 m"
    for key, role, is_high in (("contours", "ink", False), ("high contours", "card", True)):
        contours = layer_of(drawing, key)
        x, y = (contours.data[side][np.isfinite(contours.data["x"])] for side in "xy")
        at = 3000 - np.hypot(x - 1e5, y + 2e6) / 600
        np.testing.assert_allclose((at + 250) % 500, 250, atol=5)
        assert contours.style.role == role and {*(at > np.mean(bar.limits))} == {is_high}
    speed = maps.field_map(grid, heights, scales.level_bar(Quantity("speed", "m/yr"), heights))
    assert "contours" not in [layer.key for layer in speed.layers]


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("scale", ["level", "spread", "gain"])
def test_high_values_stand_out_from_the_page_and_low_ones_do_not_vanish(scale, dark):
    def luminance(code):
        return (np.array([*bytes.fromhex(code[1:])]) / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722] + 0.05

    low, *_, high = (luminance(one) / luminance(colour("card", dark)) for one in ramp(scale, dark))
    assert max(high, 1 / high) > 7 and max(low, 1 / low) > 1.25


def test_an_arrowhead_points_along_each_leg_that_has_room_for_one():
    stops = np.array([[20.0, 20], [380, 180], [380, 20], [379, 20]])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([800.0, 400])))
    room.take(room.view.to_pixels(stops), 10)
    legs = np.stack([stops[:-1], stops[1:]], axis=1)
    (layer,) = markers.arrowheads(list(legs), Style("ink"), room)
    heads = np.c_[layer.data["x"], layer.data["y"]].reshape(-1, 5, 2)
    for (tip, _, notch, *_), (start, end) in zip(heads, legs[:2], strict=True):
        way = (end - start) / np.linalg.norm(end - start)
        np.testing.assert_allclose((tip - notch) / np.linalg.norm(tip - notch), way, atol=1e-4)


def test_a_legs_length_never_lies_on_another_leg():
    legs = [np.array([[20.0, 100], [380, 104]]), np.array([[380.0, 104], [20, 110]])]
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    markers.keep_in_sight(legs, room)
    _, _, layer = markers.LegLabels(["825 km", "590 km"])(room)
    assert layer.data["text"] == ["825 km", "590 km"]
    assert layer.data["y"][0] < 100 and layer.data["y"][1] > 107


def test_only_a_number_that_has_moved_off_its_site_is_white():
    sites = np.array([[100.0, 100], [104, 100], [300, 100]])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    room.take(sites, markers.DOT.size / 2)
    layers = {one.key: one.data for one in markers.numbers(sites, [*"123"], [*"abc"], [], room)}
    np.testing.assert_array_equal(layers["tags"]["x"], layers["numbers"]["x"][:2])


@pytest.mark.parametrize("end", [[160, 100], [140, 140], [100, 160]])
def test_a_length_stands_beside_a_leg_that_it_would_hide(end):
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    markers.keep_in_sight([np.array([[100.0, 100], end])], room)
    _, _, layer = markers.LegLabels(["209 km"])(room)
    assert layer.data["text"] == ["209 km"] and not room.collisions(room.tracks[0], 0).any()


def test_a_trip_out_and_back_has_one_length():
    out = np.array([[20.0, 100], [380, 104]])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    markers.keep_in_sight([out, out[::-1]], room)
    _, _, layer = markers.LegLabels(["825 km"] * 2)(room)
    assert layer.data["text"] == ["825 km each way"]


def test_a_colour_bar_that_is_exceeded_says_so_at_that_end():
    grid, speed = WORLDS["Greenland"][0], Quantity("speed", "m/yr", is_log=True)
    values = np.linspace(0, 3, len(grid.points))
    bar = scales.level_bar(speed, values)

    def names(values):
        return [name for _, name in maps.field_map(grid, values, bar).colour_bar.ticks]

    assert names(values) == [name for _, name in bar.ticks]
    assert names(np.r_[4, np.nan, values[2:]]) == [*names(values), "≥990"]
    assert names(np.r_[-1, values[1:]]) == ["≤1.0", *names(values)]


def test_a_number_that_the_frame_would_cut_moves_inside():
    sites = np.array([[200.0, 3], [100, 100]])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    room.take(sites, markers.DOT.size / 2)
    discs = next(
        one for one in markers.numbers(sites, ["1", "2"], ["", ""], (), room) if one.key == "discs"
    )
    assert discs.data["y"][0] >= discs.style.size / 2 and discs.data["y"][1] == 100


def test_numbers_that_stand_aside_keep_off_the_route():
    sites, leg = np.array([[200.0, 100], [203, 100]]), np.array([[20.0, 100], [380, 100]])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    room.take(sites, markers.DOT.size / 2)
    markers.keep_in_sight([leg], room)
    layers = {one.key: one for one in markers.numbers(sites, ["1", "2"], ["", ""], (), room)}
    assert (np.abs(layers["discs"].data["y"] - 100) > layers["discs"].style.size / 2).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_legs_length_is_tied_to_that_leg_without_crossing_another(seed):
    stops = np.random.default_rng(seed).uniform(100, 300, (7, 2))
    legs = np.stack([stops, np.roll(stops, -1, axis=0)], axis=1)
    room = Room(View(np.array([[0.0, 0], [400, 400]]), np.array([400.0, 400])))
    markers.keep_in_sight(list(legs), room)
    _, ties, names = markers.LegLabels([f"{leg}00 km" for leg in range(7)])(room)
    ends = np.c_[ties.data["x"], ties.data["y"]].reshape(-1, 3, 2)[:, :2]
    assert names.data["text"]
    for word, tie in zip(names.data["text"], shapely.linestrings(ends), strict=True):
        gaps = shapely.distance(tie, shapely.linestrings(legs))
        assert gaps[int(word[0])] < 1e-3 and (np.delete(gaps, int(word[0])) > 0).all()


@pytest.mark.parametrize("step", [(10, 0), (0, 10), (0, -10)])
def test_a_names_tie_does_not_run_across_another_marker(step):
    mark, room = (
        np.array([200.0, 100]),
        Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200]))),
    )
    room.take(mark, 4)
    room.take(mark + step, 4)
    # The other three sides are walled off, so that the only room is beyond that marker.
    for side in ((-1, 0), (1, 0), (0, 1), (0, -1)):
        if np.dot(side, step) <= 0:
            room.take(mark + 70 * np.array(side), 64 - 44 * np.abs(side)[::-1])
    _, ties, _ = markers.names_beside(mark[None], ["alt 5"], room)
    ends = np.c_[ties.data["x"], ties.data["y"]][:2]
    assert not len(ends) or not shapely.LineString(ends).intersects(
        shapely.box(*mark + step - 4, *mark + step + 4)
    )


@pytest.mark.parametrize("step", [(7, 0), (-7, 0), (0, 7)])
def test_a_number_moves_away_from_a_fallback_beside_its_site(step):
    site = np.array([[200.0, 100]])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    room.take(np.vstack([site, site + step]), 4)
    markers.numbers(site, ["2"], [""], [], room)
    ((place, _),) = room.moved
    assert (place - site[0]) @ step < 0


@pytest.mark.parametrize("seed", range(20))
def test_the_line_to_a_number_does_not_run_through_the_camp(seed):
    rng, site = np.random.default_rng(seed), np.array([200.0, 100])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    towards = np.array([np.cos(turn := rng.uniform(0, 7)), np.sin(turn)])
    room.take(camp := site + 8 * towards, 8)
    # These crowd the other side, so that the most room is beyond the camp.
    room.take(np.vstack([site, site - 22 * towards + rng.normal(0, 5, (4, 2))]), 4)
    room.tracks = np.linspace(
        site + 60 * towards[::-1] * [1, -1], site - 60 * towards[::-1] * [1, -1], 101
    )[None]
    markers.numbers(site[None], ["7"], [""], [], room)
    ((place, _),) = room.moved
    assert np.linalg.norm(np.linspace(site, place, 200) - camp, axis=1).min() > 7


def test_a_name_keeps_off_the_line_to_another_mark():
    def place(leads):
        room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
        markers.keep_detours_in_sight(np.array(leads), room)
        _, _, names = markers.names_beside(np.array([[200.0, 100]]), ["alt 1"], room)
        return names.data["y"][0]

    usual = place(())
    assert abs(place([[[100, usual], [300, usual]]]) - usual) > 7


@pytest.mark.parametrize("step", [(10, 0), (-10, 0), (0, 10), (7, -7)])
def test_two_marks_side_by_side_each_have_their_name_nearer_to_them(step):
    marks = np.array([[200.0, 100], np.add([200, 100], step)])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    room.take(marks, 4)
    _, ties, names = markers.names_beside(marks, ["alt 2", "alt 6"], room)
    assert names.data["text"] == ["alt 2", "alt 6"]
    at_names = np.c_[ties.data["x"], ties.data["y"]][::3]
    assert np.linalg.norm(at_names[:, None] - marks, axis=2).argmin(axis=1).tolist() == [0, 1]


def test_a_name_that_is_hemmed_in_finds_room_further_off():
    mark = np.array([200.0, 100])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    # A crowd with one narrow way out, to the right
    crowd = np.mgrid[-40:41:10, -40:41:10].reshape(2, -1).T
    room.take(mark + crowd[(crowd[:, 1] != 0) | (crowd[:, 0] <= 0)], 4)
    _, ties, names = markers.names_beside(mark[None], ["alt 5"], room)
    assert names.data["text"] == ["alt 5"] and names.data["x"][0] > 244
    assert np.abs(ties.data["y"][:2] - 100).max() < 6


def test_a_number_that_stands_aside_stays_nearest_its_own_site():
    sites = np.array([[200.0, 100], [200, 97], [206, 122], [206, 125]])
    room = Room(View(np.array([[0.0, 0], [400, 200]]), np.array([400.0, 200])))
    room.take(sites, 3)
    markers.numbers(sites, [*"1234"], [""] * 4, [], room)
    for place, site in room.moved:
        assert (sites[np.linalg.norm(sites - place, axis=1).argmin()] == site).all()
    assert len(room.moved) == 4


def test_a_red_rim_stays_at_its_site_when_the_number_moves_aside():
    sites, room = (
        np.array([[50.0, 50], [52, 50], [150, 150]]),
        Room(View(np.array([[0.0, 0], [200, 200]]), np.array([200.0, 200]))),
    )
    room.take(room.view.to_pixels(sites), markers.DOT.size / 2)
    found = markers.numbers(sites, [*"123"], [""] * 3, [], room, unsafe=[1, 2])
    layers = {one.key: np.c_[one.data["x"], one.data["y"]].tolist() for one in found}
    assert layers["small rims"] == [[52, 50]] and layers["rims"] == [[150, 150]]
    assert [52, 50] not in layers["discs"]


def test_a_number_that_moves_aside_keeps_off_the_way_to_a_fallback():
    sites = np.array([[100.0, 100], [103, 100]])

    def places(steps):
        room = Room(View(np.array([[0.0, 0], [200, 200]]), np.array([200.0, 200])))
        room.take(sites, markers.DOT.size / 2)
        markers.keep_detours_in_sight(steps, room)
        markers.numbers(sites, [*"12"], ["", ""], [], room)
        return np.array([place for place, _ in room.moved]), room.detours

    (usual, *_), _ = places(np.empty((0, 2, 2)))
    moved, way = places(np.array([[sites[0], sites[0] + 3 * (usual - sites[0])]]))
    assert len(moved) == 2 and np.linalg.norm(moved[:, None] - way, axis=2).min() > 10
