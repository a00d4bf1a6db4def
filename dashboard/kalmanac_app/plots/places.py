"""Places and distances, as text and as axes."""

import re
from collections.abc import Sequence

import numpy as np

from kalmanac.arrays import Floats
from kalmanac.study.axis import Axis
from kalmanac.study.geometry import Map
from kalmanac.study.number_text import short, with_units
from kalmanac.study.quantity import Quantity
from kalmanac.study.unit_text import abbreviated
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
        return f"{degrees(lat, 'NS', 3)}, {degrees(lon, 'EW', 3)}"
    return ", ".join(
        f"{axis.name} {distance_name(value, axis.units)}"
        for axis, value in zip((grid.x, grid.y), point, strict=True)
    )


def place_columns(grid: Map, cells: Sequence[int], decimals: int = 2) -> dict[str, list[str]]:
    """For a table, by heading: latitude and longitude, or else x and y as on the map's axes."""
    if grid.lon_lat is not None:
        # Enough digits to tell neighbouring cells apart
        step = np.ptp(grid.lon_lat[:, 1]) / np.sqrt(len(grid.points))
        decimals = int(np.clip(1 - np.floor(np.log10(step or 1)), decimals, 6))
        lon, lat = grid.lon_lat[list(cells)].T
        return {
            "Latitude": [degrees(angle, "NS", decimals) for angle in lat],
            "Longitude": [degrees(angle, "EW", decimals) for angle in lon],
        }
    rulers = map(map_axis, (grid.x, grid.y), frame_of(grid).T)
    return {
        ruler.label: [short(value / ruler.unit, 7) for value in values]
        for ruler, values in zip(rulers, grid.points[list(cells)].T, strict=True)
    }


def distance_name(distance: float, units: str) -> str:
    if (units := abbreviated(units)) == "m" and abs(distance) >= 1000:
        return f"{short(distance / 1000)} km"
    if units == "days" and abs(distance) >= 1000:
        return f"{short(distance / 365.25, 2)} years"
    return with_units(short(distance), "°" if units.startswith("degree") else units)


def distance_axis(
    label: str, limits: tuple[float, float], units: str, log: bool = False
) -> AxisSpec:
    """Long distances in metres are shown in km."""
    if (units := abbreviated(units)) == "m" and limits[1] - limits[0] > 5000:
        return AxisSpec(f"{label} (km)", limits, log, unit=1000)
    return AxisSpec(Quantity(label, units.replace("degrees_", "° ")).title, limits, log)


def map_axis(axis: Axis, ends: Floats) -> AxisSpec:
    # With a margin, so that a marker in an edge cell is not cut off
    extent = spanning(ends, margin=0.025)
    return along(axis, extent) if axis.is_dated else distance_axis(axis.name, extent, axis.units)


def site_numbers(names: Sequence[str]) -> list[str] | None:
    """The numbers that a plan or a field sheet gave these observations' sites, if all have one."""
    matches = (re.search(r"(?:^| at )site (\w{1,3})$", name) for name in names)
    found = [match[1] for match in matches if match]
    return found if len(found) == len(names) else None
