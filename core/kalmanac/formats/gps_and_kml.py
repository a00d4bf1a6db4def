"""The features of a KML or GPX document."""

from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import shapely

Feature = tuple[Any, dict[str, Any]]
"""A shapely geometry or None, and its attributes by name."""


def features_of(content: bytes) -> list[Feature]:
    """KML's placemarks, or GPX's waypoints, routes and tracks, in longitude and latitude."""
    root = ElementTree.fromstring(content.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "gpx":
        found = [element for element in root if element.tag in ("wpt", "rte", "trk")]
        return [(_gpx_shape(element), _attributes(element)) for element in found]
    return [
        (shapely.GeometryCollection(list(_kml_shapes(mark))), _attributes(mark))
        for mark in root.iter("Placemark")
    ]


def _gpx_shape(element: Element) -> Any:
    def place(point: Element) -> tuple[float, float]:
        return float(point.attrib["lon"]), float(point.attrib["lat"])

    if element.tag == "wpt":
        return shapely.Point(place(element))
    lines = [element.findall("rtept"), *(s.findall("trkpt") for s in element.findall("trkseg"))]
    return shapely.GeometryCollection([_line([*map(place, line)]) for line in lines if line])


def _kml_shapes(parent: Element) -> Iterator[Any]:
    for element in parent:
        if element.tag == "Polygon":
            (outer,) = element.iterfind("outerBoundaryIs/LinearRing")
            holes = element.iterfind("innerBoundaryIs/LinearRing")
            yield shapely.Polygon(_coordinates(outer), [*map(_coordinates, holes)])
        elif element.tag in ("Point", "LineString", "LinearRing"):
            yield _line(_coordinates(element))
        elif element.tag == "Track":
            points = [(point.text or "").split()[:2] for point in element.iter("coord")]
            yield _line([(float(lon), float(lat)) for lon, lat in points])
        elif element.tag in ("MultiGeometry", "MultiTrack"):
            yield from _kml_shapes(element)


def _coordinates(element: Element) -> list[tuple[float, float]]:
    text = ",".join(part.strip() for part in element.findtext("coordinates", "").split(","))
    return [(float(lon), float(lat)) for lon, lat, *_ in (p.split(",") for p in text.split())]


def _line(points: list[tuple[float, float]]) -> Any:
    return shapely.Point(points[0]) if len(points) == 1 else shapely.LineString(points)


def _attributes(element: Element) -> dict[str, Any]:
    found = {
        "name": element.findtext("name"),
        "time": element.findtext("time") or element.findtext("TimeStamp/when"),
    }
    found |= {one.tag: one.text for one in element.iterfind("extensions//*") if not len(one)}
    found |= {one.get("name", ""): one.findtext("value") for one in element.iter("Data")}
    return found | {one.get("name", ""): one.text for one in element.iter("SimpleData")}
