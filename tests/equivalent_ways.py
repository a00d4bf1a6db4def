"""One ensemble, its observations and a no-go area, written in many ways that all say the same.

The world is defined in a home projection, in metres, years and m/year. A `Way` picks how each file
is written. Nothing here uses Kalmanac's own conversions.
"""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS

from gis_files import VECTOR_KINDS, moved, reprojected, write_features, write_geotiff

YEARS, SEEN_IN, RUNS, CELL = [2000, 2004, 2012], 2008, 14, 40e3
SPEEDS = {"m year-1": 1, "km/yr": 1e-3, "m s^{-1}": 1 / 31557600, "Meters per day": 1 / 365.25}
AXIS_NAMES = [("x", "y"), ("x1", "y1"), ("xc", "yc"), ("easting", "northing")]
MESH_NAMES = [("x", "y"), ("xCell", "yCell"), ("mesh2d_node_x", "mesh2d_node_y")]
TIMES = {
    "year": lambda year: float(year),
    "days since 1990-01-01": lambda year: (date(year, 1, 1) - date(1990, 1, 1)).days,
    "seconds since 2010-1-1 0:0:0|365_day": lambda year: (year - 2010) * 365 * 86400.0,
    "hours since 0001-01-01|360_day": lambda year: (year - 1) * 360 * 24.0,
    "months since 2001-01-01": lambda year: (year - 2001) * 12.0,
}
CHOICES = {
    "layout": ["grid", "grid", "only lon and lat", "mesh", "reprojected mesh"],
    "statement": ["cf", "wkt", "epsg", "proj", "file", "key", "radians"],
    "files": ["one", "one for each run", "a folder for each run"],
    "kilometres": [False, True],
    "longitudes": [-180, 0],
    "time": list(TIMES),
    "speed": list(SPEEDS),
    "observations": [
        "lon and lat",
        "x and y",
        "netcdf",
        "curvilinear",
        "geotiff",
        *VECTOR_KINDS,
        "gpx",
    ],
    "observed_time": list(TIMES),
    "observed_speed": list(SPEEDS),
    "area": ["netcdf", "geotiff", *VECTOR_KINDS],
}
PLAIN = {key: options[0] for key, options in CHOICES.items()}


class Place(NamedTuple):
    home: int
    other: int
    centre: tuple[float, float]


PLACES = {
    "Greenland": Place(3413, 32624, (100e3, -2100e3)),
    "across the antimeridian": Place(3031, 3976, (10e3, -1000e3)),
    "round the pole": Place(3031, 32761, (30e3, 50e3)),
    "in UTM": Place(32633, 3035, (500e3, 5200e3)),
}


@dataclass
class World:
    place: Place
    seed: int

    def __post_init__(self):
        rng, (x, y) = np.random.default_rng(self.seed), self.place.centre
        self.theta = rng.uniform(0.5, 1.5, (RUNS, 2))
        self.x, self.y = x + CELL * np.arange(-6, 7), y + CELL * np.arange(-5, 6)
        self.cells = np.stack(np.meshgrid(self.x, self.y), axis=-1)
        self.phases = rng.uniform(0, 6, 2)
        middle = moved([x, y], self.place.home, self.place.other)[0]
        self.seen_x, self.seen_y = (
            middle[0] + 55e3 * np.arange(-1.5, 2),
            middle[1] + 65e3 * np.arange(-1, 2),
        )
        self.seen = np.stack(np.meshgrid(self.seen_x, self.seen_y), axis=-1).reshape(-1, 2)
        self.values = self.speed(
            [1.2, 0.8], moved(self.seen, self.place.other, self.place.home), SEEN_IN
        )
        self.area = None

    def speed(self, theta, points, year):
        u, v = np.moveaxis((points - self.place.centre) / 400e3, -1, 0)
        first, second = (
            2 + np.sin(u + 0.4 * v + self.phases[0]),
            2 + np.cos(v - 0.3 * u + self.phases[1]),
        )
        return 100 * (theta[0] * first + theta[1] * second) * (1 + (year - 2000) / 20)

    def rule_out(self, site):
        """A square of three by three cells around a site."""
        self.area = shapely.segmentize(shapely.box(*site - 1.5 * CELL, *site + 1.5 * CELL), 5e3)


def random_way(rng):
    return {key: options[rng.integers(len(options))] for key, options in CHOICES.items()}


def write_world(world, way, folder, rng):
    """Write the files, and return the study file's keys."""
    pd.DataFrame(world.theta, columns=["a", "b"]).rename_axis("id").to_csv(folder / "p.csv")
    keys = {
        "parameters": {"file": "p.csv", "id": "id"},
        "outputs": [_write_runs(world, way, folder, rng)],
        "observations": [_write_observations(world, way, folder)],
    }
    return keys | ({"layers": {"area": _write_area(world, way, folder)}} if world.area else {})


def _time_axis(spelling, years):
    units, _, calendar = spelling.partition("|")
    attributes = {"units": units} | ({"calendar": calendar} if calendar else {})
    return "time", [TIMES[spelling](year) for year in years], attributes


def _lon_lat(points, crs, way, dimensions, radians=False):
    lon, lat = moved(points, crs, 4326).T.reshape(2, *points.shape[:-1])
    lon = (lon - way["longitudes"]) % 360 + way["longitudes"]
    if radians:
        return {
            n: (dimensions, np.radians(v), {"units": "radians"})
            for n, v in [("lonCell", lon), ("latCell", lat)]
        }
    return {"lon": (dimensions, lon, {"units": "degrees_east"}), "lat": (dimensions, lat)}


def _write_runs(world, way, folder, rng):
    speeds = np.array(
        [[world.speed(theta, world.cells, year) for year in YEARS] for theta in world.theta]
    )
    crs = world.place.other if way["layout"] == "reprojected mesh" else world.place.home
    units, metres = ("km", 1000) if way["kilometres"] else ("m", 1)
    if way["layout"].endswith("mesh"):
        order, names = rng.permutation(world.x.size * world.y.size), MESH_NAMES[rng.integers(3)]
        points, space = moved(world.cells, world.place.home, crs)[order], ["node"]
        speeds = speeds.reshape(RUNS, len(YEARS), -1)[..., order]
        coordinates = {
            n: ("node", v / metres, {"units": units}) for n, v in zip(names, points.T, strict=True)
        }
    else:
        names, points = AXIS_NAMES[rng.integers(4)], world.cells
        space = list(names[::-1]) if way["layout"] == "grid" else ["j", "i"]
        axes = zip(names, (world.x, world.y), strict=True) if way["layout"] == "grid" else ()
        coordinates = {name: (name, values / metres, {"units": units}) for name, values in axes}
    coordinates |= {"run": np.arange(RUNS), "time": _time_axis(way["time"], YEARS)}
    speed = ["run", "time", *space], speeds * SPEEDS[way["speed"]], {"units": way["speed"]}
    data, entry = (
        xr.Dataset({"speed": speed}, coordinates),
        {"variable": "speed", "units": "m/year"},
    )
    if way["layout"] == "only lon and lat" or way["statement"] == "radians":
        data = data.assign_coords(_lon_lat(points, crs, way, space, way["statement"] == "radians"))
    else:
        entry |= _state(data, way["statement"], CRS(crs), metres)
    data = data.isel({name: slice(None, None, rng.choice([1, -1])) for name in space})
    data = data.transpose(*rng.permutation(list(data.speed.dims)))
    if way["files"] == "one":
        data.to_netcdf(folder / "runs.nc", format=rng.choice(["NETCDF4", "NETCDF3_CLASSIC"]))
        return entry | {"file": "runs.nc"}
    pattern = "run_{id}.nc" if way["files"] == "one for each run" else "run{id}/out.nc"
    for run in range(RUNS):
        (path := folder / pattern.format(id=run)).parent.mkdir(exist_ok=True)
        # Runs that were started on other days count their time from other origins.
        spelling = way["time"] if run % 3 else rng.choice(list(TIMES))
        data.sel(run=run, drop=True).assign_coords(time=_time_axis(spelling, YEARS)).to_netcdf(path)
    return entry | {"file": pattern}


def _state(data, statement, system, metres):
    """State the system in the data set, or return the key that does."""
    if statement == "key":
        return {"crs": system.to_epsg()}
    if statement == "file":
        data.attrs["proj4"] = f"+init=epsg:{system.to_epsg()}"
        return {}
    keys = {key: value for key, value in system.to_cf().items() if key != "crs_wkt"}
    keys |= {key: keys[key] / metres for key in ("false_easting", "false_northing")}
    if keys["grid_mapping_name"] == "polar_stereographic":
        keys.setdefault(
            "latitude_of_projection_origin", 90 * np.sign(keys.get("standard_parallel", 0))
        )
    written = {"cf": keys, "wkt": system.to_cf(), "epsg": {"epsg_code": system.to_epsg()}}
    if statement == "proj":
        data.speed.attrs["proj_params"] = system.to_proj4()
    else:
        data["mapping"] = (), 0, written[statement]
        data.speed.attrs["grid_mapping"] = "mapping"
    return {}


def _write_observations(world, way, folder):
    kind, units, other = way["observations"], way["observed_speed"], world.place.other
    values, sd = world.values * SPEEDS[units], np.full(len(world.values), 20 * SPEEDS[units])
    when = str(SEEN_IN) if way["observed_time"] == "year" else f"{SEEN_IN}-01-01"
    shape, dimensions = (len(world.seen_y), len(world.seen_x)), ("time", "y", "x")
    if kind == "geotiff":
        write_geotiff(
            folder / "seen.tif",
            world.seen_x,
            world.seen_y,
            np.reshape([values, sd], (2, *shape)),
            other,
            units=units,
        )
        return {"file": "seen.tif", "time": float(when) if when.isdigit() else when}
    if kind in ("netcdf", "curvilinear"):
        fields = {
            name: (dimensions, one.reshape(1, *shape), {"units": units})
            for name, one in [("v", values), ("e", sd)]
        }
        data = xr.Dataset(fields, {"time": _time_axis(way["observed_time"], [SEEN_IN])})
        if kind == "netcdf":
            data = data.assign_coords(
                x=("x", world.seen_x / 1000, {"units": "km"}), y=("y", world.seen_y, {"units": "m"})
            )
            data.attrs["crs"] = f"EPSG:{other}"
        else:
            data = data.assign_coords(
                _lon_lat(world.seen.reshape(*shape, 2), other, way, ("y", "x"))
            )
        data.to_netcdf(folder / "seen.nc")
        return {"file": "seen.nc", "variable": "v", "sd_variable": "e"}
    columns = {"value": values, "sd": sd, "units": [units] * len(sd), "date": [when] * len(sd)}
    if kind == "lon and lat":
        places = {name: one[1] for name, one in _lon_lat(world.seen, other, way, ()).items()}
    elif kind == "x and y":
        places = {"x (km)": world.seen[:, 0] / 1000, "Y [m]": world.seen[:, 1]}
    else:
        write_features(folder / f"seen.{kind}", shapely.points(world.seen), other, **columns)
        return {"file": f"seen.{kind}"}
    pd.DataFrame(places | columns).to_csv(folder / "seen.csv", index=False)
    return {"file": "seen.csv"} | ({"crs": f"EPSG:{other}"} if kind == "x and y" else {})


def _write_area(world, way, folder):
    kind, other = way["area"], world.place.other
    area = reprojected(world.area, world.place.home, other)
    if kind in VECTOR_KINDS:
        # A GeoJSON file is left uncut at the antimeridian, as ogr2ogr leaves it.
        shape, crs = (reprojected(area, other, 4326), 4326) if kind == "geojson" else (area, other)
        return {"file": write_features(folder / f"area.{kind}", [shape], crs).name}
    x, y = (middle + 8e3 * np.arange(-60, 61) for middle in area.centroid.coords[0])
    mask = shapely.contains_xy(area, *np.meshgrid(x, y)).astype(np.uint8)
    if kind == "geotiff":
        return {"file": write_geotiff(folder / "area.tif", x, y, [mask], other).name}
    axes = {name: (name, values, {"units": "m"}) for name, values in [("x", x), ("y", y)]}
    xr.Dataset({"mask": (("y", "x"), mask)}, axes, {"epsg": other}).to_netcdf(folder / "area.nc")
    return {"file": "area.nc"}
