"""Routes, against brute force, independent distances and the geometry of their legs."""

from itertools import combinations, pairwise, permutations, product

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod

from greenland_trials import from_summit
from kalmanac import KalmanacError, load_study, plan_sites, study_from_arrays
from kalmanac.design.tours import CAMP
from kalmanac.examples.catalogue import load_example
from kalmanac.formats.source import locate
from kalmanac.loading.build_study import with_layer
from kalmanac.planning.alternatives import fallback_gaps
from kalmanac.planning.crossings import crosses
from kalmanac.planning.route import ways_for
from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Grid, Mesh
from kalmanac.study.settings import DesignSettings
from studies import study_on_earth

QUICK = {"sd": 0.3, "taper": "none", "validation": False}


def random_study(seed, across=4, up=3):
    rng = np.random.default_rng(seed)
    theta, cells = rng.standard_normal((30, 3)), across * up
    outputs = theta @ rng.standard_normal((3, cells)) + 0.3 * rng.standard_normal((30, cells))
    axes = {"x": np.arange(across) * 10.0, "y": np.arange(up) * 10.0}
    return study_from_arrays(theta, outputs.reshape(30, up, across), **axes), rng


def length_of(camp, stops):
    return np.linalg.norm(np.diff([camp, *stops, camp], axis=0), axis=1).sum()


@pytest.mark.parametrize("seed", range(12))
def test_small_cases_equal_brute_force(seed):
    study, rng = random_study(seed)
    camp, limit, trips = rng.uniform(0, 20, 2), rng.uniform(30, 70), 1 + seed % 2
    plan = plan_sites(study, sites=4, base_camp=camp, route_length=limit, trips=trips, **QUICK)

    designs = [cells for count in range(5) for cells in combinations(range(12), count)]
    fits = {
        cells
        for cells in designs
        if any(length_of(camp, way) <= limit for way in permutations(plan.grid.points[[*cells]]))
    }

    def can_be_shared(cells):
        return any(
            all(tuple(np.compress(np.equal(own, trip), cells)) in fits for trip in range(trips))
            for own in product(range(trips), repeat=len(cells))
        )

    best = max(plan.problem.information_gain([*one]) for one in designs[1:] if can_be_shared(one))
    assert plan.information_gain == pytest.approx(best)


@pytest.mark.parametrize("seed", range(12))
def test_no_tour_is_too_long_and_no_ground_leg_enters_a_forbidden_cell(seed):
    study, rng = random_study(seed, 12, 10)
    corners = rng.uniform([15, 15], [95, 75], (3, 2))
    boxes = [shapely.box(*corner, *(corner + rng.uniform(5, 35, 2))) for corner in corners]
    camp, limit, sites = rng.uniform(0, 8, 2), rng.uniform(120, 400), int(rng.integers(2, 11))
    travel, trips = ("ground", "ground", "air")[seed % 3], int(rng.integers(1, 4))
    keys = {"exclude": [box.exterior.coords[:-1] for box in boxes], "min_spacing": 12}
    keys |= {"base_camp": camp, "route_length": limit, "travel": travel, "trips": trips}
    plan = plan_sites(study, sites=sites, restarts=3, pinned=[[0, 20]], **keys, **QUICK)

    route, points = plan.route, plan.grid.points
    assert sorted(route.order) == [*range(len(plan.sites))] and len(plan.sites) <= sites
    assert all(trip[0] <= trip[-1] for trip in route.trips)
    assert len(route.trips) <= trips and [0, 20] in plan.sites.tolist()
    closed = points[~plan.campaign.constraints.allowed & (points[:, 0] > 10) & (points[:, 1] > 10)]
    forbidden = shapely.union_all(shapely.box(*(closed - 4.999).T, *(closed + 4.999).T))
    assert forbidden.area > 0
    for trip, legs, paths in zip(route.trips, route.legs, route.paths, strict=True):
        lines = [shapely.LineString(path) for path, _ in paths]
        assert_allclose(legs, [line.length for line in lines])
        assert legs.sum() <= limit * (1 + 1e-9)
        assert_allclose([path[-1] for path, _ in paths], [*plan.sites[trip], camp])
        if travel == "air":
            assert legs.sum() == pytest.approx(length_of(camp, plan.sites[trip]))
        else:
            assert not any(line.intersects(area) for line in lines for area in [forbidden, *boxes])
            assert all(shapely.box(-5, -5, 115, 95).covers(line) for line in lines)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_layer", [False, True])
def test_no_ground_leg_cuts_the_corner_of_a_ruled_out_shape(tmp_path, seed, is_layer):
    study, rng = study_on_earth(tmp_path), np.random.default_rng(seed)
    grid = study.maps[0].geometry
    middle, size = grid.points.mean(axis=0), np.ptp(grid.points, axis=0).min()
    turns = rng.uniform(0, 7) + np.arange(3) * 2 * np.pi / 3
    corners = middle + 0.35 * size * np.c_[np.cos(turns), np.sin(turns)]
    keys = {"exclude": [corners.tolist()]}
    if is_layer:
        ring = shapely.get_coordinates(shapely.Polygon(corners).segmentize(size / 200))
        shape = shapely.Polygon(grid.frame.earth.to_lon_lat(ring))
        (tmp_path / "bad.geojson").write_text(shapely.to_geojson(shape))
        study = with_layer(study, locate(tmp_path, "bad.geojson"))
        keys = {"exclude_layers": ["bad.geojson"]}
    design = DesignSettings(base_camp=tuple(grid.points[0]), travel="ground").changed(**keys)
    ways = ways_for(study, grid, design)
    reached = np.flatnonzero(np.isfinite(ways.distances(0, np.arange(len(grid.points)))))
    assert len(reached) == (~shapely.contains_xy(shapely.Polygon(corners), *grid.points.T)).sum()
    for start, end in rng.choice(reached, (60, 2)):
        path = shapely.LineString(np.tile(ways.path(start, end)[0], (1 + (start == end), 1)))
        assert path.intersection(shapely.Polygon(corners)).length < 1e-4 * size


def test_a_traverse_keeps_off_fast_ice_whose_limit_is_in_raw_units():
    study, keys = (
        load_example("greenland"),
        {"travel": "ground", "restarts": 0, "validation": False},
    )
    speed = 10 ** np.percentile(study.ensemble.outputs[:, study.maps[0].columns], 95, axis=0)

    def fastest(**limit):
        plan = plan_sites(study, **keys, **limit)
        return speed[plan.grid.nearest(np.vstack([leg for leg, _ in plan.route.paths[0]]))[0]].max()

    assert 15 < fastest(exclude_above=[("invented_speed", 30)]) <= 30 < fastest()


def test_a_traverse_says_that_it_may_cross_constant_cells_whatever_their_speed():
    rng = np.random.default_rng(0)
    speed = rng.standard_normal((30, 3, 5))
    speed[..., 2] = 1000
    study = study_from_arrays(rng.standard_normal((30, 2)), speed)
    keys = {
        "base_camp": [0, 0],
        "route_length": 20,
        "exclude_above": [("output", 300)],
        "restarts": 0,
    }
    for travel in ("ground", "air"):
        notes = plan_sites(study, sites=2, travel=travel, **keys, **QUICK).warnings
        assert any(
            one.startswith("In 3 cells") and "may travel" in one and "missing" not in one
            for one in notes
        ) == (travel == "ground")


def test_a_fallback_on_a_traverse_is_not_behind_a_wall():
    study, wall = random_study(0, 21, 21)[0], [[[104, -9], [106, -9], [106, 150], [104, 150]]]
    keys = {
        "base_camp": [100, 200],
        "route_length": 900,
        "sites": 1,
        "pinned": [[90, 50]],
        "exclude": wall,
    }

    def gaps(travel, *others):
        plan = plan_sites(study, travel=travel, candidates=[[90, 50], *others], **keys, **QUICK)
        return fallback_gaps(plan)[0]

    assert gaps("air", [120, 50]) == {0: 30} and gaps("ground", [120, 50]) == {}
    assert gaps("ground", [70, 50]) == {0: 20}


def test_edges_through_cell_centres_neither_close_a_gap_nor_let_a_step_in():
    study, cells = random_study(0, 10, 10)[0], np.arange(100)

    def ways_round(*shapes):
        design = DesignSettings(base_camp=(0, 0), travel="ground").changed(exclude=shapes)
        return ways_for(study, study.maps[0].geometry, design)

    walls = ([[30, low], [60, low], [60, high], [30, high]] for low, high in ((-10, 40), (50, 100)))
    assert ways_round(*walls).distances(40, cells)[49] == pytest.approx(90)
    for corners in np.random.default_rng(0).integers(1, 9, (60, 3, 2)) * 10:
        ways, inside = ways_round(corners.tolist()), shapely.Polygon(corners).buffer(-1e-3)
        reached = cells[np.isfinite(ways.distances(0, cells))]
        steps = np.transpose(ways._graph[reached][:, reached].nonzero())
        assert not shapely.intersects(
            inside, shapely.linestrings(ways.grid.points[reached[steps]])
        ).any()


def test_a_step_over_the_antimeridian_meets_an_edge_on_either_side():
    x, y = Axis("lon", np.arange(-175.0, 180, 10)), Axis("lat", np.arange(-20.0, 30, 10))
    grid = Grid(x, y, np.ones((5, 36), bool), geographic=True)
    points, links = np.array([[175.0, 0], [-175, 0], [165, 0]]), np.array([[0, 1], [1, 0], [0, 2]])
    for lon in (178, -178, 182):
        edge = np.c_[np.full(9, lon), np.linspace(-4, 4, 9)]
        assert crosses(grid, points, links, [edge]).tolist() == [True, True, False]


def test_restarts_never_spoil_a_route_and_the_seed_chooses_them():
    # With errors this small, sites work in pairs, and the first route is often not the best.
    keys = QUICK | {"sd": 0.03, "sites": 10, "base_camp": [90, 70], "route_length": 150}
    searches = [{"restarts": 0}, {"restarts": 3}, {"restarts": 3, "seed": 1}]
    studies = (random_study(seed, 20, 16)[0] for seed in range(8))
    none, some, others = np.transpose(
        [
            [plan_sites(study, **keys, **one).information_gain for one in searches]
            for study in studies
        ]
    )
    assert (np.minimum(some, others) > none - 1e-9).all() and (some > none + 1e-3).any()
    assert not np.allclose(some, others)


def test_a_wall_is_flown_over_but_walked_round():
    wall = [[(36, -9), (44, -9), (44, 74), (36, 74)]]
    keys = {"base_camp": [0, 0], "route_length": 400, "pinned": [[80, 0]], "exclude": wall}
    air, ground = (
        plan_sites(random_study(0, 12, 10)[0], sites=1, travel=way, **keys, **QUICK).route.length
        for way in ("air", "ground")
    )
    # Through the centres of the cells beside the wall's end. Sixteen directions add up to 2.8%.
    shortest = 2 * (2 * np.hypot(30, 80) + 20)
    assert air == pytest.approx(160) and shortest <= ground < 1.028 * shortest


@pytest.mark.parametrize("travel", ["air", "ground"])
def test_lengths_on_earth_are_km_on_the_ellipsoid(tmp_path, travel):
    keys = {"base_camp": "S 80 30.0 E 179 00.0", "route_length": 600, "travel": travel}
    plan = plan_sites(study_on_earth(tmp_path), **keys, **QUICK)
    route, camp = plan.to_dict()["route"], [179, -80.5]
    stops = [camp, *plan.grid.lon_lat[plan.cells][route["order"]], camp]
    flown = sum(Geod(ellps="WGS84").inv(*a, *b)[2] for a, b in pairwise(stops)) / 1000
    assert route["units"] == "km" and route["length"] <= 600
    assert (
        flown * (1 - 1e-9) <= route["length"] <= flown * (1.1 if travel == "ground" else 1 + 1e-9)
    )


@pytest.mark.parametrize("is_mesh", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_from_a_camp_beside_the_map_a_traverse_goes_straight_to_the_nearest_cell(seed, is_mesh):
    study, rng = random_study(seed, 16, 3)
    grid, camp = study.maps[0].geometry, np.array([rng.uniform(0, 150), rng.uniform(45, 55)])
    if is_mesh:
        x, y = map(Axis, "xy", grid.points.T)
        grid = Mesh(x, y, np.ones(len(grid.points), dtype=bool), False)
    gaps = np.linalg.norm(grid.points - camp, axis=1)
    design = DesignSettings(base_camp=tuple(camp), travel="ground")
    ways, cells = ways_for(study, grid, design), np.arange(len(gaps))
    assert_allclose(ways.distances(CAMP, cells), gaps.min() + ways.distances(gaps.argmin(), cells))
    assert_allclose(ways.path(CAMP, 0)[0][:2], [camp, grid.points[gaps.argmin()]])
    # A river that touches no cell, and is farther from the map than the map is wide
    river = [[(-99, 42), (299, 42), (299, 43), (-99, 43)]]
    with pytest.raises(KalmanacError, match="meets a ruled-out area"):
        ways_for(study, grid, design.changed(exclude=river))


@pytest.mark.parametrize("is_barred", [False, True])
def test_a_traverse_joins_the_map_past_a_dead_end_unless_that_way_is_ruled_out(is_barred):
    rng = np.random.default_rng(0)
    theta, maps = rng.standard_normal((30, 2)), rng.standard_normal((30, 9, 12))
    # The left column has one cell, at (0, 40), and the cell to its right is ruled out.
    maps[:, [0, 1, 2, 3, 5, 6, 7, 8], 0] = np.nan
    study = study_from_arrays(
        theta, np.ma.masked_invalid(maps), x=np.arange(12) * 10.0, y=np.arange(9) * 10.0
    )
    shapes = [[(6, 36), (14, 36), (14, 44), (6, 44)]]
    shapes += [[(1, a), (2, a), (2, b), (1, b)] for a, b in ((-99, 34), (46, 199))] * is_barred
    keys = {"base_camp": [-20, 39], "route_length": 300, "travel": "ground", "exclude": shapes}
    plan = plan_sites(study, sites=3, **keys, **QUICK)
    assert len(plan.cells) == (1 if is_barred else 3)
    assert any("begins and ends with up to" in note for note in plan.notes) != is_barred
    cells = plan.grid.holding(np.array([[0.0, 40], [10, 30], [40, 30]]))
    entry = np.inf if is_barred else np.hypot(30, 9)
    assert_allclose(plan.route._ways.distances(CAMP, cells), [np.hypot(20, 1), entry, entry + 30])


WALL = [[(16, -999), (24, -999), (24, 999), (16, 999)]]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"base_camp": None}, "needs a camp"),
        ({"base_camp": [500, 0]}, "the nearest is 940"),
        ({"base_camp": [-50, 0], "travel": "ground"}, "is 50 from the model's nearest cell"),
        ({"base_camp": [20, 0], "exclude": WALL, "travel": "ground"}, "is in a ruled-out area"),
        ({"base_camp": [20, -7], "exclude": WALL, "travel": "ground"}, "meets a ruled-out area"),
        ({"pinned": [[30, 20]]}, "the farthest is 72.1.* Lengthen it, or unpin"),
        ({"pinned": [[20, 0], [0, 20]]}, "one trip of them takes 68.2.*add trips"),
        ({"pinned": [[30, 0]], "exclude": WALL, "travel": "ground"}, "No way over the ground"),
        ({"base_camp": "72 N 38 W"}, "base_camp"),
    ],
)
def test_a_route_that_cannot_be_made_says_why(keys, cause):
    with pytest.raises(KalmanacError, match=cause):
        plan_sites(random_study(0)[0], **{"base_camp": [0, 0], "route_length": 50} | keys, **QUICK)


def test_a_camp_whose_numbers_look_like_degrees_is_queried(tmp_path):
    plan = plan_sites(study_on_earth(tmp_path), base_camp=[179, -80], route_length=3000, **QUICK)
    assert "If those are degrees" in " ".join(plan.warnings)


@pytest.mark.parametrize(("length", "gain"), [(1000, 6.5), (2000, 7.6)])
def test_eight_sites_from_summit(reference_data, length, gain):
    plan = from_summit(load_study(reference_data / "pism-greenland" / "design.toml"), length)
    assert plan.information_gain >= gain and plan.route.length <= length
