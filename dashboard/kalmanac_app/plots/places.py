"""Places and distances, as text and as axes."""

import re
from collections.abc import Sequence
from string import digits

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short
from kalmanac.study.quantity import Quantity
from kalmanac.study.unit_text import abbreviated, distance_name
from kalmanac_app.plots.dates import along
from kalmanac_app.plots.drawing import AxisSpec, spanning
from kalmanac_app.plots.rasters import frame_of


def degrees(angle: float, sides: str, decimals: int | None = None) -> str:
    """Such as "72° N", where `sides` is "NS" or "EW"."""
    angle = (angle + 180) % 360 - 180 if abs(angle) > 180 else angle
    if decimals is not None:
        return f"{abs(angle):.{decimals}f}° {sides[int(round(angle, decimals) < 0)]}"
    text = short(round(abs(angle), 7), 9)
    return f"{text}°" + f" {sides[int(angle < 0)]}" * (text not in ("0", "180"))


def place_name(grid: Map, point: Floats) -> str:
    """In degrees if the map is on Earth, and otherwise along its own axes."""
    if grid.lon_lat is not None and grid.frame.earth:
        lon, lat = grid.frame.earth.to_lon_lat(point[None])[0]
        decimals = _decimals(grid, 3)
        return f"{degrees(lat, 'NS', decimals)}, {degrees(lon, 'EW', decimals)}"
    return ", ".join(
        f"{axis.name} {distance_name(value, axis.units)}"
        for axis, value in zip((grid.x, grid.y), point, strict=True)
    )


def place_columns(grid: Map, cells: Sequence[int], decimals: int = 2) -> dict[str, list[str]]:
    """For a table, by heading: latitude and longitude, or else x and y as on the map's axes."""
    if grid.lon_lat is not None:
        decimals = _decimals(grid, decimals)
        lon, lat = grid.lon_lat[list(cells)].T
        return {
            "Latitude": [degrees(angle, "NS", decimals) for angle in lat],
            "Longitude": [degrees(angle, "EW", decimals) for angle in lon],
        }
    rulers = map_axes(grid, frame_of(grid))
    return {
        ruler.label: [short(value / ruler.unit, 7) for value in values]
        for ruler, values in zip(rulers, grid.points[list(cells)].T, strict=True)
    }


def _decimals(grid: Map, fewest: int) -> int:
    """Enough decimals of a degree to tell neighbouring cells apart."""
    assert grid.lon_lat is not None
    step = np.ptp(grid.lon_lat[:, 1]) / np.sqrt(len(grid.points))
    return int(np.clip(1 - np.floor(np.log10(step or 1)), fewest, 6))


def distance_axis(
    label: str, limits: tuple[float, float], units: str, log: bool = False, beside: float = 0
) -> AxisSpec:
    """Metres are shown as km if this axis is long, or the one `beside` it is."""
    if (units := abbreviated(units)) == "m" and max(limits[1] - limits[0], beside) > 5000:
        return AxisSpec(f"{label} (km)", limits, log, unit=1000)
    return AxisSpec(Quantity(label, units.replace("degrees_", "° ")).title, limits, log)


def map_axes(grid: Map, held: Floats) -> tuple[AxisSpec, AxisSpec]:
    """Axes that hold the points `held` (k, 2). Two that are in one unit are shown in one."""
    # With a margin, so that a marker in an edge cell is not cut off
    extents = [spanning(ends, margin=0.025) for ends in held.T]
    is_alike = abbreviated(grid.x.units) == abbreviated(grid.y.units)
    longest = np.ptp(extents, axis=1).max() * is_alike
    x, y = (
        along(axis, extent)
        if axis.is_dated
        else distance_axis(axis.name, extent, axis.units, beside=longest)
        for axis, extent in zip((grid.x, grid.y), extents, strict=True)
    )
    return x, y


def site_numbers(names: Sequence[str]) -> list[str] | None:
    """The numbers that a plan or a field sheet gave these observations' sites, if all have one."""
    matches = (re.search(r"(?:^| at )site (\w{1,3})$", name) for name in names)
    found = [match[1] for match in matches if match]
    return found if len(found) == len(names) else None


def is_projected(grid: Map) -> bool:
    """Whether distances in the map's x and y differ from those on Earth."""
    return grid.lon_lat is not None and not grid.geographic


def in_site_order(number: str) -> tuple[str, int, str]:
    """A key that sorts `site_numbers`. Any letter after a number is a season's."""
    return number.lstrip(digits), len(number), number
