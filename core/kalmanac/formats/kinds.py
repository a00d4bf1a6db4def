"""Telling what kind of file a source is, and naming the kinds that are not read."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from kalmanac.formats.source import Source

Kind = Literal["netcdf", "geotiff", "features", "table"]

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_FEATURE_SUFFIXES = (".geojson", ".shp", ".gpkg", ".kml", ".kmz", ".gpx")
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GRIDS, _TABLES, _SHAPES = "NetCDF or GeoTIFF", "CSV or NetCDF", "GeoPackage or GeoJSON"
# A name, its first bytes or suffixes, and what to convert it to
_NOT_READ: list[tuple[str, tuple[bytes, ...], tuple[str, ...], str]] = [
    ("GRIB", (b"GRIB",), (".grib", ".grb", ".grib2", ".grb2"), "NetCDF"),
    ("HDF4", (b"\x0e\x03\x13\x01",), (), "NetCDF"),
    ("a MATLAB file", (b"MATLAB ",), (".mat",), _TABLES),
    ("Parquet", (b"PAR1",), (".parquet",), "CSV"),
    ("Feather", (b"ARROW1",), (".feather",), "CSV"),
    ("an R data file", (), (".rds", ".rdata", ".rda"), _TABLES),
    ("a Python pickle", (), (".pkl", ".pickle"), _TABLES),
    ("an old Excel workbook", (b"\xd0\xcf\x11\xe0",), (), "xlsx or CSV"),
    ("an OpenDocument spreadsheet", (), (".ods",), "xlsx or CSV"),
    ("a VTK file", (b"# vtk DataFile",), (".vtu", ".pvtu", ".vtk", ".vts", ".vti"), "NetCDF"),
    ("an ESRI ASCII grid", (b"ncols ", b"NCOLS ", b"ncols\t"), (), _GRIDS),
    ("a raster of another kind", (), (".img", ".jp2", ".bil", ".hgt", ".vrt", ".adf"), _GRIDS),
    ("a picture", (b"\x89PNG", b"\xff\xd8\xff", b"%PDF"), (), _GRIDS),
    ("a GIS file of another kind", (), (".gml", ".dxf", ".dwg", ".fgb", ".mif"), _SHAPES),
    ("a point cloud", (b"LASF",), (), "CSV"),
    ("a binary PEST matrix", (), (".jcb", ".jco"), "CSV"),
    ("a compressed file", (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf"), (), "what it holds"),
]


def kind_of(source: Source) -> Kind:
    """The kind of a file, from its first bytes or else its suffix.

    Raises:
        KalmanacError: If it is of a known kind that Kalmanac does not read.
    """
    start, suffix = source.read(64), source.path.suffix.lower()
    for name, starts, _, instead in _NOT_READ:
        if start.startswith(starts):
            raise source.error(_refusal(name, instead))
    if source.is_netcdf:
        return "netcdf"
    if start.startswith(_TIFF_STARTS) or suffix in (".tif", ".tiff"):
        return "geotiff"
    if suffix in SHAPEFILE_PARTS:
        raise source.error(f"this is one part of a shapefile. Give {source.path.stem}.shp instead.")
    if suffix in _FEATURE_SUFFIXES or (suffix == ".json" and _is_geojson(source)):
        return "features"
    if suffix == ".zip" and zipped_shapefiles(source):
        return "features"
    for name, _, suffixes, instead in _NOT_READ:
        if suffix in suffixes:
            raise source.error(_refusal(name, instead))
    return "table"


def zipped_shapefiles(source: Source) -> list[str]:
    """The names of the .shp files in a zip archive."""
    with suppress(zipfile.BadZipFile), source.archive() as archive:
        return [n for n in archive.namelist() if re.fullmatch(r"(?i)(?!__MACOSX).*\.shp", n)]
    return []


def companions(path: Path) -> list[Path]:
    """The other files that belong to this one, as a shapefile's parts do."""
    if path.suffix.lower() != ".shp":
        return []
    beside = (other for other in sorted(path.parent.iterdir()) if other.stem == path.stem)
    return [other for other in beside if other.suffix.lower() in SHAPEFILE_PARTS]


def needs_gis_extra(source: Source, what: str) -> Exception:
    """The error for a file whose reader is not installed."""
    return source.error(
        f'reading {what} needs the "gis" extra. Install it with: pip install ".[gis]" in '
        "Kalmanac's folder."
    )


def _is_geojson(source: Source) -> bool:
    return bool(
        re.search(
            rb'"(features|geometry|geometries|coordinates)"\s*:',
            source.read(20_000).replace(b"\0", b""),
        )
    )


def _refusal(name: str, instead: str) -> str:
    return f"this is {name}, which Kalmanac does not read. Convert it to {instead}."
