"""What a pair of coordinates means, and the one function that carries points between two such."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, Protocol

import numpy as np

from kalmanac.arrays import Floats, evenly_spaced
from kalmanac.messages import KalmanacError
from kalmanac.study.units import conversion

if TYPE_CHECKING:
    from pyproj import CRS, Geod, Transformer

EARTH_RADIUS_KM = 6371.0
NOWHERE = 1e30
"""The coordinate of a place that a projection cannot show. It is finite, and off every map."""


class OnEarth(Protocol):
    """Ties x and y to the Earth. All points are arrays (n, 2), and angles are in degrees."""

    @property
    def name(self) -> str:
        """What the tie is, for a reader."""

    def to_lon_lat(self, points: Floats) -> Floats:
        """The longitude and latitude of points given as x and y; NaN where there is none."""

    def from_lon_lat(self, places: Floats) -> Floats:
        """The x and y of places given as longitude and latitude; `NOWHERE` where there is none."""


@dataclass(frozen=True, eq=False)
class Projection:
    """A coordinate system that pyproj knows.

    Attributes:
        crs: The system.
        scale: How many of the system's own units make one unit of x and y.
    """

    crs: "CRS"
    scale: float = 1.0

    @cached_property
    def name(self) -> str:
        """The system's name and code, or else its PROJ string."""
        code = self.crs.to_json_dict().get("id")
        if code and self.crs.name not in ("unknown", "undefined"):
            return f"{self.crs.name} ({code['authority']}:{code['code']})"
        terms = _transformer(4326, self.crs).definition.rpartition(" step ")[2].split()
        return " ".join(f"+{term}" for term in terms) if "=" in terms[0] else self.crs.name

    def to_lon_lat(self, points: Floats) -> Floats:
        """See `OnEarth.to_lon_lat`."""
        places = _through(_transformer(self.crs, 4326), points * self.scale)
        return np.where(np.isfinite(places), places, np.nan)

    def from_lon_lat(self, places: Floats) -> Floats:
        """See `OnEarth.from_lon_lat`."""
        points = _through(_transformer(4326, self.crs), places) / self.scale
        return np.where(np.abs(points) < NOWHERE, points, NOWHERE)


# Each takes 30 ms to make, and the files of an ensemble all have the same system.
@lru_cache(64)
def _transformer(source: "CRS | int", target: "CRS | int") -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


class _LonLat:
    """The tie of coordinates that are longitude and latitude already."""

    name = "longitude and latitude"

    def to_lon_lat(self, points: Floats) -> Floats:
        return points

    def from_lon_lat(self, places: Floats) -> Floats:
        return np.where(np.isfinite(places), places, NOWHERE)


@dataclass(frozen=True, eq=False)
class Frame:
    """What a pair of coordinates means.

    Attributes:
        units: The units of both coordinates, or "" if none are stated.
        earth: Their tie to the Earth, or None if they have none.
    """

    units: str = ""
    earth: OnEarth | None = None

    @property
    def is_lon_lat(self) -> bool:
        """Whether the coordinates are longitude and latitude, in degrees."""
        return isinstance(self.earth, _LonLat)


LON_LAT = Frame("degrees", _LonLat())


def transform(points: Floats, source: Frame, target: Frame, where: str) -> Floats:
    """Carry points (n, 2) from one frame to another.

    Frames that are both on Earth meet there. Otherwise they are taken to differ only in units.

    Raises:
        KalmanacError: If the units cannot be converted, or one frame is longitude and latitude and
            the other is not on Earth. The message starts with `where`.
    """
    if source is target or not len(points):
        return points
    if source.earth is None or target.earth is None:
        if source.is_lon_lat or target.is_lon_lat:
            raise KalmanacError(
                f"{where}: it is in longitude and latitude, or the model's map is, and the other "
                'is not placed on Earth. Give that one a "crs" key, or use x and y in both.'
            )
        return points * conversion(source.units, target.units, where)[0]
    ends = source.earth, target.earth

    def by_earth(some: Floats) -> Floats:
        return ends[1].from_lon_lat(ends[0].to_lon_lat(some))

    # Two files on one grid must meet cell for cell, which a round trip by the Earth would blur.
    sample = points[evenly_spaced(len(points), 47)]
    moved = by_earth(sample)
    # A few points span too little to tell a grid by, so they must agree to round-off.
    blur = 1e-5 * np.ptp(sample, axis=0).max() if len(points) > 3 else 1e-12 * np.abs(sample).max()
    for factor in (1, 1e3, 1e-3):
        if np.abs(moved / factor - sample).max() <= blur:
            return points * factor
    return by_earth(points)


def on_sphere(places: Floats) -> Floats:
    """Convert longitudes and latitudes (n, 2) in degrees to Cartesian positions (n, 3) in km."""
    longitude, latitude = np.radians(places).T
    ring = np.cos(latitude)
    return (
        EARTH_RADIUS_KM
        * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )


@cache
def ellipsoid() -> "Geod":
    """WGS84, on which all true distances are measured."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


def geodesic_km(these: Floats, those: Floats) -> Floats:
    """The true distances (n,) between longitudes and latitudes (n, 2), or (1, 2) for all."""
    ends = np.column_stack(np.broadcast_arrays(*these.T, *those.T))
    # Lists keep pyproj from taking an array of one point for a number, which NumPy warns of.
    return np.array(ellipsoid().inv(*(ends.T.tolist() if len(ends) == 1 else ends.T))[2]) / 1000


def bearing(start: Floats, end: Floats) -> float:
    """The degrees east of true north in which the shortest way sets out, between places (2,)."""
    return float(ellipsoid().inv(*start.tolist(), *end.tolist())[0] % 360)


def kilometres_apart(these: Floats, those: Floats) -> Floats:
    """The chords (n,) between two sets of longitudes and latitudes; infinite where one is NaN."""
    return np.nan_to_num(np.linalg.norm(on_sphere(these) - on_sphere(those), axis=1), nan=np.inf)


def _through(transformer: "Transformer", points: Floats) -> Floats:
    # A list keeps pyproj from taking an array of one point for a number, which NumPy warns of.
    columns = points.T.tolist() if len(points) == 1 else points.T
    return np.column_stack(transformer.transform(*columns))
