"""Masks, candidates and stations from every kind of file, anywhere on Earth."""

import sys

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gis_files import VECTOR_KINDS, moved, reprojected, write_features, write_geotiff
from kalmanac import calibrate, plan_sites
from kalmanac.export.field_sheet import field_sheet
from kalmanac.planning.ruled_out import allowed_cells
from keyed_studies import study_of
from study_files import maps, refused, reported

AXIS = 100e3 * np.arange(-8, 9)
CELLS = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)
THETA = np.random.default_rng(0).uniform(1, 2, (10, 2))


def field(points, theta=THETA):
    return theta @ (3 + points.T / 1e6)


@pytest.fixture
def load(tmp_path):
    """A map round the South Pole, with the layer "area"."""
    axes = {name: (name, AXIS, {"units": "m"}) for name in "xy"}
    maps = xr.Dataset(
        {"h": (("run", "y", "x"), field(CELLS).reshape(10, 17, 17))}, axes, {"proj": "EPSG:3031"}
    )
    maps.to_netcdf(tmp_path / "runs.nc")
    np.savetxt(tmp_path / "p.csv", THETA, delimiter=",", header="a,b", comments="")

    def load(path=None, more=(), **keys):
        layers = {"layers": {"area": {"file": path.name} | keys}} if path else {}
        return study_of(
            tmp_path,
            **{"parameters": {"file": "p.csv"}, "outputs": [{"file": "runs.nc"}]}
            | layers
            | dict(more),
        )

    return load


def cells(study, **keys):
    """The places that are ruled out, in cells from the pole."""
    design = study.spec.design.changed(**keys or {"exclude_layers": ["area"]})
    closed = ~allowed_cells(study, study.maps[0].geometry, design)
    return {(round(x / 1e5), round(y / 1e5)) for x, y in CELLS[closed]}


def inside(shape):
    return {
        (round(x / 1e5), round(y / 1e5)) for x, y in CELLS[shapely.contains_xy(shape, *CELLS.T)]
    }


def in_degrees(shape):
    return reprojected(shapely.segmentize(shape, 10e3), 3031, 4326)


SHAPES = {
    "across the antimeridian": shapely.box(-250e3, -750e3, 150e3, -350e3),
    "round the pole": shapely.Point(40e3, 20e3).buffer(340e3),
    "a ring round the pole": shapely.Point(0, 0).buffer(640e3) - shapely.Point(0, 0).buffer(250e3),
    "with a hole across the antimeridian": shapely.box(-450e3, -950e3, 450e3, -150e3)
    - shapely.box(-150e3, -650e3, 150e3, -450e3),
    "partly off the map": shapely.box(550e3, 550e3, 3000e3, 3000e3),
}


@pytest.mark.parametrize("kind", VECTOR_KINDS)
@pytest.mark.parametrize("name", SHAPES)
def test_a_polygon_in_degrees_rules_out_the_cells_that_it_holds_on_the_map(
    load, tmp_path, name, kind
):
    path, shape = tmp_path / f"area.{kind}", SHAPES[name]
    # A shapefile tells a hole by the way its ring turns, which the antimeridian scrambles.
    is_projected = kind in ("shp", "zip") and len(shape.interiors)
    write_features(path, *([shape], 3031) if is_projected else ([in_degrees(shape)], 4326))
    assert cells(load(path)) == inside(SHAPES[name])


@pytest.mark.parametrize(
    ("shape", "holds"),
    [
        (shapely.box(-180, -90, 180, -85), lambda lon, lat: lat < -85),
        (shapely.box(-180, -87, 180, -84), lambda lon, lat: (lat > -87) & (lat < -84)),
        (
            shapely.box(-100, -87, 100, -84),
            lambda lon, lat: (lat > -87) & (lat < -84) & (abs(lon) < 100),
        ),
        (
            shapely.box(150, -87, 210, -84),
            lambda lon, lat: (lat > -87) & (lat < -84) & (abs(lon) > 150),
        ),
        (
            shapely.Polygon([(150, -87), (-150, -87), (-150, -84), (150, -84)]),
            lambda lon, lat: (lat > -87) & (lat < -84) & (abs(lon) > 150),
        ),
        (
            shapely.box(150, -87, 180, -84) | shapely.box(-180, -87, -150, -84),
            lambda lon, lat: (lat > -87) & (lat < -84) & (abs(lon) > 150),
        ),
    ],
)
def test_boxes_and_caps_have_straight_edges_in_degrees(load, tmp_path, shape, holds):
    expected = {
        (round(x / 1e5), round(y / 1e5)) for x, y in CELLS[holds(*moved(CELLS, 3031, 4326).T)]
    }
    assert cells(load(write_features(tmp_path / "area.geojson", [shape]))) == expected


SMALL = [
    (shapely.Point(320e3, 430e3), {(3, 4)}),
    (shapely.box(320e3, 420e3, 330e3, 430e3), {(3, 4)}),
    (shapely.LineString([(-180e3, -520e3), (120e3, -520e3)]), {(x, -5) for x in range(-2, 2)}),
    (
        shapely.LineString([(-10e3, 500e3), (10e3, 500e3), (310e3, 540e3)]).buffer(4e3),
        {(x, 5) for x in range(4)},
    ),
]


@pytest.mark.parametrize("kind", [*VECTOR_KINDS, "gpx"])
@pytest.mark.parametrize(("shape", "touched"), SMALL)
def test_a_feature_smaller_than_a_cell_still_rules_it_out(load, tmp_path, kind, shape, touched):
    shape = shape.exterior if kind == "gpx" and shape.area else shape
    shape = shapely.LineString(shape) if isinstance(shape, shapely.LinearRing) else shape
    assert (
        cells(load(write_features(tmp_path / f"area.{kind}", [shape.segmentize(20e3)], 3031)))
        == touched
    )


@pytest.mark.parametrize("crs", [3031, 3976])
def test_a_small_patch_of_a_finer_raster_rules_out_its_cell_and_a_large_one_no_more_than_it_holds(
    load, tmp_path, crs
):
    axis, large = 10e3 * np.arange(-100, 101), shapely.box(-560e3, -560e3, -140e3, -240e3)
    pixels = moved(np.stack(np.meshgrid(axis, axis), axis=-1), crs, 3031)
    mask = shapely.contains_xy(large | shapely.box(315e3, 415e3, 340e3, 440e3), *pixels.T)
    study = load(
        write_geotiff(tmp_path / "area.tif", axis, axis, [mask.reshape(201, 201).astype("u1")], crs)
    )
    assert cells(study) == inside(large) | {(3, 4)}
    assert len(cells(study, include_layers=["area"])) == len(CELLS) - len(inside(large))


def test_a_drawn_polygon_smaller_than_a_cell_rules_it_out(load):
    assert cells(load(), exclude=[[(320e3, 420e3), (330e3, 420e3), (330e3, 430e3)]]) == {(3, 4)}


@pytest.mark.parametrize("kind", [*VECTOR_KINDS, "gpx", "csv"])
def test_points_are_candidates_or_stations(load, tmp_path, kind):
    points, path = np.array([[310e3, 420e3], [-505e3, 90e3]]), tmp_path / f"area.{kind}"
    if kind == "csv":
        np.savetxt(
            path,
            moved(points, 3031, 3976) / 1000,
            delimiter=",",
            header="x (km),y (km)",
            comments="",
        )
    else:
        write_features(path, shapely.points(points), 3031, name=["A", "B"])
    study, keys = (
        load(path, **{"crs": 3976} if kind == "csv" else {}),
        {"sites": 2, "validation": False},
    )
    assert sorted(plan_sites(study, include_layers=["area"], **keys).sites.tolist()) == [
        [-5e5, 1e5],
        [3e5, 4e5],
    ]
    found, typed = (
        plan_sites(study, existing_layers=["area"], **keys),
        plan_sites(study, existing=points, **keys),
    )
    assert found.cells == typed.cells and found.added_gain == pytest.approx(typed.added_gain)
    assert_allclose(found.campaign.stations, points, atol=0.01)


def test_stations_must_be_points(load, tmp_path):
    study = load(write_features(tmp_path / "area.gpkg", [SHAPES["round the pole"]], 3031))
    with refused("existing_layers", "not a layer of points"):
        plan_sites(study, existing_layers=["area"])


def test_a_geopackage_s_layer_and_attribute_are_chosen_by_key(load, tmp_path):
    boxes = [shapely.box(-9e5, -9e5, 50e3, 9e5), shapely.box(50e3, -9e5, 9e5, 9e5)]
    write_features(path := tmp_path / "area.gpkg", boxes[:1], 3031, "west")
    write_features(path, boxes, 3031, "costs", price=[2, 5])
    with refused("area.gpkg", '"layer"', "west, costs"):
        load(path)
    study = load(path, layer="costs", variable="Price")
    assert_array_equal(
        study.layers["area"](study.maps[0].geometry), np.where(CELLS[:, 0] > 0, 5, 2)
    )


def test_features_that_are_not_used_are_reported(load, tmp_path):
    shapes = [in_degrees(SHAPES["across the antimeridian"]), None, shapely.Point(0, 45)]
    plan = plan_sites(
        load(write_features(tmp_path / "area.geojson", shapes)),
        exclude_layers=["area"],
        validation=False,
    )
    for told in (
        ["1 feature with no shape", ": 2."],
        ["off the model's usable cells", ": 3."],
        ["the short way"],
    ):
        assert reported(plan, *told)


def test_a_file_without_a_system_is_taken_in_the_model_s_or_the_key_s(load, tmp_path):
    shape = SHAPES["across the antimeridian"]
    path = write_features(tmp_path / "area.shp", [shape], None)
    assert cells(load(path)) == inside(shape)
    assert reported(
        plan_sites(load(path), exclude_layers=["area"], validation=False),
        "states no coordinate system",
    )
    write_features(path, [reprojected(shape, 3031, 32761)], None)
    assert cells(load(path, crs=32761)) == inside(shape)


@pytest.mark.parametrize("kind", ["geojson", "shp", "gpkg", "kml", "kmz", "gpx", "tif"])
def test_a_damaged_file_or_one_that_points_elsewhere_is_refused(load, tmp_path, kind):
    path = tmp_path / f"area.{kind}"
    path.write_text('<OGRVRTDataSource><OGRVRTLayer name="p"><SrcDataSource>p.csv</SrcDataSource>')
    with refused(path.name, "cannot be read as"):
        load(path)


@pytest.mark.parametrize(("name", "package"), [("area.gpkg", "pyogrio"), ("area.tif", "rasterio")])
def test_a_reader_that_is_not_installed_is_named(load, tmp_path, monkeypatch, name, package):
    (tmp_path / name).write_bytes(b"unread")
    monkeypatch.setitem(sys.modules, package, None)
    with refused(name, '"gis" extra'):
        load(tmp_path / name)


def test_an_observed_geotiff_has_its_gaps_and_takes_its_errors_from_a_key_or_a_file(load, tmp_path):
    axis = 150e3 * np.arange(-2, 3)
    points = moved(np.stack(np.meshgrid(axis, axis), axis=-1), 3976, 3031)
    values = field(points, THETA[3]).reshape(5, 5)
    values[0, 0] = -1
    write_geotiff(tmp_path / "seen.tif", axis, axis, [values], 3976, nodata=-1)
    write_geotiff(tmp_path / "errors.tif", axis, axis, [np.full((5, 5), 0.5)], 3976)
    for keys in ({"sd": 0.5}, {"sd_file": "errors.tif"}):
        study = load(more={"observations": [{"file": "seen.tif"} | keys]})
        assert_allclose(study.observations.operator(study.ensemble.outputs[3]), values.ravel()[1:])
        assert_allclose(study.observations.error.sd, 0.5)
    with refused("seen.tif", '"sd_file"'):
        load(more={"observations": [{"file": "seen.tif"}]})


def test_an_observed_map_without_a_system_takes_it_from_the_key(load, tmp_path):
    axis = 2e6 + 150e3 * np.arange(-1, 2)
    points = moved(np.stack(np.meshgrid(axis, axis), axis=-1), 32761, 3031)
    write_geotiff(tmp_path / "seen.tif", axis, axis, [np.ones((3, 3))], None)
    study = load(more={"observations": [{"file": "seen.tif", "sd": 1, "crs": 32761}]})
    assert_allclose(study.observations.operator(study.ensemble.outputs), field(points))


def test_a_second_quantity_in_another_projection_is_planned_and_read_back_at_the_same_places(
    load, tmp_path
):
    axis = 2000 + 150 * np.arange(-7, 8.0)
    points = moved(np.stack(np.meshgrid(axis, axis), axis=-1) * 1000, 32761, 3031)
    axes = {name: (name, axis, {"units": "km"}) for name in "xy"}
    second = field(points * [-1, 2]).reshape(10, 15, 15)
    xr.Dataset({"g": (("run", "y", "x"), second)}, axes, {"proj": "EPSG:32761"}).to_netcdf(
        tmp_path / "g.nc"
    )
    keys = {"outputs": [{"file": "runs.nc"}, {"file": "g.nc"}]}
    study = load(more=keys)
    plan = plan_sites(
        study, sites=2, sd=0.1, also_measure=[["g", 0.1]], taper=3e5, validation=False
    )
    taken = plan.campaign.columns[len(CELLS) :] - len(CELLS)
    assert np.linalg.norm(points[taken] - CELLS, axis=1).max() < 150e3 / 2**0.5 * 1.03
    assert_allclose(plan.taper.positions[len(CELLS) :], points[taken], atol=1)
    (tmp_path / "sheet.csv").write_text(field_sheet(plan).replace(",,,", ",5,0.1,"))
    back = load(more=keys | {"observations": [{"file": "sheet.csv"}]})
    expected = np.c_[field(plan.sites), field(plan.sites * [-1, 2])]
    assert_allclose(back.observations.operator(back.ensemble.outputs), expected, rtol=1e-4)
    assert calibrate(back).validated is not None


def test_a_whole_raster_that_is_smaller_than_a_cell_rules_it_out(load, tmp_path):
    x = 320e3 + 1e3 * np.arange(5)
    assert cells(
        load(write_geotiff(tmp_path / "area.tif", x, x + 1e5, [np.ones((5, 5))], 3031))
    ) == {(3, 4)}


def test_a_band_that_a_geotiff_lacks_is_not_taken_for_its_only_one(load, tmp_path):
    write_geotiff(tmp_path / "seen.tif", AXIS, AXIS, [field(CELLS, THETA[0]).reshape(17, 17)], 3031)
    for band in (2, "error"):
        with refused("seen.tif", f'"{band}"'):
            load(more={"observations": [{"file": "seen.tif", "variable": 1, "sd_variable": band}]})


def test_the_attributes_of_observed_points_are_chosen_by_key(load, tmp_path):
    write_features(
        tmp_path / "seen.gpkg", [shapely.Point(1e5, 0)], 3031, Thick=[7], err_m=[2], value=[9]
    )
    data = load(
        more={"observations": [{"file": "seen.gpkg", "variable": "thick", "sd_variable": "err_m"}]}
    ).observations
    assert (data.values, data.error.sd) == (7, 2)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [2, np.nan]),
        ({"guess_missing": False}, [2, -9999]),
        ({"missing": 2}, [np.nan] * 2),
        ({"select": {"time": 0}}, [1, 1]),
    ],
)
def test_a_raster_layer_is_read_as_its_keys_say(load, tmp_path, keys, expected):
    steps = np.ones((2, 17, 17)) * [[[1]], [[2]]]
    steps[1, 0, 1] = -9999
    axes = {"x": AXIS + 2e6, "y": AXIS + 2e6}
    xr.DataArray(steps, axes, ("time", "y", "x"), "cost").to_netcdf(tmp_path / "area.nc")
    study = load(tmp_path / "area.nc", crs=32761, **keys)
    own = load(
        more={
            "outputs": [{"file": "runs.nc", "crs": "+proj=stere +lat_0=-90 +k=0.994 +datum=WGS84"}]
        }
    )
    assert_array_equal(study.layers["area"](own.maps[0].geometry)[:2], expected)


def test_an_output_s_points_and_observed_points_take_their_system_and_layer_from_keys(
    load, tmp_path
):
    points = np.array([[0, 1e5], [2e5, 0], [0, -3e5]])
    np.savetxt(tmp_path / "out.csv", field(points), delimiter=",", header="A,B,C", comments="")
    (tmp_path / "at.csv").write_text(
        "name,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in zip("abc", points, strict=True))
    )
    for name, point in zip("ABC", points, strict=True):
        write_features(
            tmp_path / "seen.gpkg",
            [shapely.Point(moved(point, 3031, 4326))],
            4326,
            name,
            value=[1],
            sd=[1],
        )
    outputs = [{"file": "out.csv", "points": "at.csv", "crs": 3031}]
    study = load(more={"outputs": outputs, "observations": [{"file": "seen.gpkg", "layer": "B"}]})
    assert_allclose(study.observations.operator(study.ensemble.outputs), field(points[1:2]))


@pytest.mark.parametrize("name", ["seen.shp", "seen.geojson"])
@pytest.mark.parametrize("crs", ["EPSG:3413", None])
def test_points_with_no_system_lie_alike_as_a_layer_and_as_observations(files, name, crs):
    runs, place = maps(), np.array([10.0, 1.0])
    if crs:
        runs, place = runs.assign_coords(x=[0, 1e4, 2e4], y=[-2e6, -1.99e6]), np.array([1e4, -2e6])
    files.write("map.nc", runs)
    written = moved(place, 3413, 4326)[0] if crs else place
    write_features(files.folder / name, [shapely.Point(written)], None, value=[1], sd=[1])
    study = study_of(
        files.folder,
        parameters={"file": "p.csv", "id": "id"},
        outputs=[{"file": "map.nc"} | ({"crs": crs} if crs else {})],
        observations=[{"file": name}],
        layers={"seen": {"file": name}},
    )
    assert_allclose(study.observations.places, [place], atol=1e-3)
    assert_allclose(study.layers["seen"].lay(study.maps[0].geometry).points, [place], atol=1e-3)
