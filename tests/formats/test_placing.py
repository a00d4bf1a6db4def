"""Where on Earth a NetCDF map lies, however its file says so."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pyproj import CRS

from gis_files import moved
from kalmanac import plan_sites
from kalmanac.study.summary import facts
from study_files import A, refused, reported

X, Y = np.array([1e5, 2e5, 3e5]), np.array([-2e6, -1.9e6])
CELLS = np.stack(np.meshgrid(X, Y), axis=-1)
NORTH = {
    "grid_mapping_name": "polar_stereographic",
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
    "straight_vertical_longitude_from_pole": -45.0,
}
SOUTH = NORTH | {"latitude_of_projection_origin": -90.0, "straight_vertical_longitude_from_pole": 0}


def dataset(mapping=None, named="mapping", units="m", **attributes):
    factor = {"km": 1e-3}.get(units, 1)
    axes = {name: (name, v * factor, {"units": units}) for name, v in [("x", X), ("y", Y)]}
    data = xr.Dataset(
        {"h": (("run", "y", "x"), A[:, None, None] * (1 + CELLS[..., 0]))}, axes, attributes
    )
    if mapping is not None:
        data["mapping"] = (), 0, mapping
        data.h.attrs |= {"grid_mapping": named} if named else {}
    return data


def with_own(data, crs=3413, names=("lon", "lat"), spare=False):
    places = moved(CELLS, crs, 4326).T.reshape(2, 2, 3)
    for name, values in zip(names, places, strict=True):
        data[name] = (("time", "y", "x"), values[None]) if spare else (("y", "x"), values)
    return data


def load(files, data, **keys):
    files.write("map.nc", data)
    return files.load({"file": "map.nc", "variable": "h"} | keys, id=None, columns=["a"])


def assert_lies_in(study, crs):
    assert_allclose(
        moved(study.maps[0].geometry.lon_lat, 4326, crs), CELLS.reshape(-1, 2), atol=0.1
    )


WAYS = {
    "CF": lambda: dataset(NORTH),
    "CF's long form": lambda: dataset(NORTH, "earth: lat lon mapping: x y"),
    "a mapping that is not named": lambda: dataset(NORTH, ""),
    "numbers as text": lambda: dataset({key: str(value) for key, value in NORTH.items()}),
    "stereographic at the pole": lambda: dataset(
        {"grid_mapping_name": "stereographic", "longitude_of_projection_origin": -45.0}
        | {key: NORTH[key] for key in ("latitude_of_projection_origin", "standard_parallel")}
    ),
    "WKT": lambda: dataset({"spatial_ref": CRS(3413).to_wkt("WKT1_GDAL")}, units="km"),
    "a code as the mapping's name": lambda: dataset().assign(
        h=lambda d: d.h.assign_attrs(grid_mapping="EPSG:3413")
    ),
    "BedMachine": lambda: dataset(
        NORTH, proj4="+init=epsg:3413", Projection="Polar Stereographic North"
    ),
    "a code on the file": lambda: dataset(EPSG=3413),
    "CF on the file": lambda: dataset(**NORTH),
    "CISM": lambda: with_own(dataset(), spare=True).rename(x="x1", y="y1"),
    "Yelmo": lambda: with_own(dataset(), names=("lon2D", "lat2D")).rename(x="xc", y="yc"),
    "WRF": lambda: with_own(dataset(), names=("XLONG", "XLAT")).drop_vars(["x", "y"]),
    "both": lambda: with_own(dataset(NORTH)),
    "x(nx)": lambda: dataset(NORTH).rename_dims(x="nx", y="ny").transpose("nx", "run", "ny"),
    "x and y in every cell": lambda: (
        dataset(NORTH)
        .drop_vars(["x", "y"])
        .rename_dims(x="i", y="j")
        .assign({name: (("j", "i"), CELLS[..., k], {"units": "m"}) for k, name in enumerate("xy")})
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_the_system_is_found_however_it_is_written(files, way):
    study = load(files, WAYS[way]())
    assert_lies_in(study, 3413)
    assert not study.warnings


@pytest.mark.parametrize("offset", [500, 500e3])
def test_offsets_are_in_the_axes_units_unless_they_cannot_be(files, offset):
    keys = {key: value for key, value in CRS(32624).to_cf().items() if key != "crs_wkt"}
    study = load(files, dataset(keys | {"false_easting": offset}, units="km"))
    assert_lies_in(study, 32624)
    assert reported(study, "too large for km") == (offset > 500)


@pytest.mark.parametrize(
    "data",
    [
        lambda: dataset(SOUTH | {"standard_parallel": 71.0}),
        lambda: dataset(proj="+proj=stere +lat_0=-90 +lat_ts=71 +lon_0=0 +datum=WGS84"),
    ],
)
def test_the_origin_and_not_the_parallel_chooses_the_pole(files, data):
    assert_lies_in(load(files, data()), 3031)


def test_an_oblique_tangent_sets_the_scale(files):
    keys = {"grid_mapping_name": "stereographic", "angle_of_oblique_tangent": 8.0}
    keys |= {"latitude_of_projection_origin": 72.0, "longitude_of_projection_origin": -40.0}
    scale = np.cos(np.radians(4)) ** 2
    assert_lies_in(
        load(files, dataset(keys)), f"+proj=stere +lat_0=72 +lon_0=-40 +k={scale} +datum=WGS84"
    )


def test_a_rotated_pole_is_turned_back(files):
    keys = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    data = dataset({"grid_mapping_name": "rotated_latitude_longitude"} | keys).rename(
        x="rlon", y="rlat"
    )
    data = data.assign_coords(
        {n: (n, v, {"units": "degrees"}) for n, v in [("rlon", [0, 1, 2]), ("rlat", [0, 5])]}
    )
    assert_allclose(load(files, data).maps[0].geometry.lon_lat[[0, 3]], [[10, 50], [10, 55]])


def test_axes_in_radians_or_under_a_geographic_system_are_longitude_and_latitude(files):
    degrees = dataset(crs="EPSG:4326").assign_coords(x=[10, 20, 30], y=[60, 70])
    radians = dataset().rename(x="lon", y="lat")
    radians = radians.assign_coords(
        {
            n: (n, np.radians(v), {"units": "rad"})
            for n, v in [("lon", [10, 20, 30]), ("lat", [60, 70])]
        }
    )
    for data in (degrees, radians):
        grid = load(files, data).maps[0].geometry
        assert grid.geographic
        assert_allclose(grid.lon_lat[[0, -1]], [[10, 60], [30, 70]])


def test_a_region_that_is_stored_across_the_antimeridian_stays_in_one_piece(files):
    data = dataset().assign_coords(x=[-175.0, 165, 175], y=[-80, -70]).rename(x="lon", y="lat")
    study = load(files, data)
    assert study.maps[0].geometry.x.values.tolist() == [165, 175, 185]
    assert_allclose(study.ensemble.outputs[0, :3], 1 + X[[1, 2, 0]])


def test_the_file_s_own_positions_outrank_a_projection_or_key_that_disagrees(files):
    for study in (
        load(files, with_own(dataset(NORTH), 3995)),
        load(files, with_own(dataset(), 3995), crs=3413),
    ):
        assert_lies_in(study, 3995)
        assert reported(study, "disagree", "km apart", "own are used")
        grid = study.maps[0].geometry
        assert_allclose(
            grid.from_lon_lat(moved([1.5e5, -1.95e6], 3995, 4326), ""), [[1.5e5, -1.95e6]], atol=500
        )


def test_positions_that_were_never_filled_in_are_not_used(files):
    data = with_own(dataset(NORTH))
    data.lon[:] = data.lat[:] = 0
    assert_lies_in(study := load(files, data), 3413)
    assert reported(study, "never filled in")


def test_positions_with_gaps_are_completed(files):
    data = with_own(dataset(NORTH))
    data.lon[0, 1] = np.nan
    assert_lies_in(load(files, data), 3413)


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (lambda: dataset(), "states no coordinate system"),
        (lambda: dataset(NORTH, proj="EPSG:3995"), "km apart"),
        (lambda: dataset({"grid_mapping_name": "cubed_sphere"}), "is not understood"),
        (lambda: dataset({"grid_mapping_name": "polar_stereographic"}), "lacks"),
        (lambda: dataset(NORTH).drop_vars("mapping"), "does not hold it"),
        (lambda: dataset(NORTH).drop_vars(["x", "y"]), "no x and y"),
        (lambda: dataset(NORTH).assign_coords(x=X / 1e3, y=Y / 1e3), "could be in m or in km"),
        (lambda: dataset(NORTH, units="cells"), "not a known length"),
        (
            lambda: dataset(proj="+proj=stere +lat_0=90 +nadgrids=secret.gsb"),
            "refers to another file",
        ),
    ],
)
def test_a_map_that_cannot_be_placed_says_why_until_the_key_places_it(files, data, why):
    study = load(files, data())
    found = plan_sites(study, sites=1, validation=False).to_dict()
    assert (
        found["lon_lat"] is None
        and why in found["why_no_lon_lat"]
        and why in dict(facts(study))["System"]
    )
    if "x" in data().coords and data().x.attrs.get("units") == "m":
        assert_lies_in(load(files, data(), crs="EPSG:3413"), 3413)


def test_a_key_that_names_no_system_is_refused(files):
    with refused("map.nc", '"crs"', "no known system"):
        load(files, dataset(), crs="Greenland")


def test_check_gives_the_system_and_the_corners_in_degrees(files):
    told = dict(facts(load(files, dataset(proj="EPSG:3413"))))
    lon, lat = moved(CELLS[0, 0], 3413, 4326)[0]
    assert "EPSG:3413" in told["System"] and told["Corners"].startswith(
        f"{lat:.3f}°N {-lon:.3f}°W; "
    )
    assert (
        "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45"
        in dict(facts(load(files, dataset(NORTH))))["System"]
    )


def test_a_ugrid_variable_lies_on_the_places_that_its_mesh_gives_its_location(files):
    points = CELLS.reshape(-1, 2)
    data = xr.Dataset(
        {"h": (("run", "n"), np.outer(A, range(1, 7)), {"mesh": "m", "location": "face"})}
    )
    data["m"] = (
        (),
        0,
        {"cf_role": "mesh_topology", "node_coordinates": "a b", "face_coordinates": "c d"},
    )
    for name, values, axis in zip("abcd", [*(points + 9e4).T, *points.T], "xyxy", strict=True):
        data[name] = "n", values, {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
    assert_lies_in(load(files, data, crs=3413), 3413)


def test_a_variable_in_a_group_uses_the_coordinates_and_mapping_above_it(files):
    path = files.write("map.nc", dataset(NORTH).drop_vars("h"))
    with netCDF4.Dataset(path, "a") as file:
        (group := file.createGroup("model")).createDimension("run", 4)
        group.createVariable("h", "f8", ("run", "y", "x"))[:] = dataset().h.values
    for name in ("model/h", "/model/h", "h"):
        assert_lies_in(files.load({"file": "map.nc", "variable": name}, id=None), 3413)
