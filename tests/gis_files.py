"""Writing the files that a GIS or a GPS receiver would, for the readers' tests."""

import json
import warnings
import zipfile

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from pyproj import Transformer

VECTOR_KINDS = ["geojson", "shp", "zip", "gpkg", "kml", "kmz"]


def moved(points, source, target):
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*np.reshape(points, (-1, 2)).T.tolist()))


def reprojected(shape, source, target):
    return shapely.transform(shape, lambda points: moved(points, source, target))


def write_features(path, shapes, crs=4326, layer=None, **attributes):
    """Write shapes that are given in `crs`. GDAL writes all but GeoJSON."""
    kind = path.suffix[1:]
    if kind == "geojson":
        rows = [
            dict(zip(attributes, row, strict=True))
            for row in zip(*attributes.values(), strict=True)
        ]
        features = [
            {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": row}
            for shape, row in zip(shapes, rows or [{}] * len(shapes), strict=True)
        ]
        stated = {"crs": {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{crs}"}}}
        document = {"type": "FeatureCollection", "features": features}
        path.write_text(json.dumps(document | (stated if crs not in (4326, None) else {})))
    elif kind in ("zip", "kmz"):
        inner = path.with_name("packed.shp" if kind == "zip" else "packed.kml")
        write_features(inner, shapes, crs, **attributes)
        with zipfile.ZipFile(path, "w") as archive:
            for part in list(path.parent.glob("packed.*")):
                archive.write(part, f"export/{part.name}")
                part.unlink()
    else:
        if kind in ("kml", "gpx"):
            shapes, crs = [reprojected(shape, crs, 4326) for shape in shapes], 4326
        with warnings.catch_warnings(action="ignore"):
            pyogrio.raw.write(
                path,
                shapely.to_wkb(shapes),
                [
                    np.array(c, dtype=object if isinstance(c[0], str) else float)
                    for c in attributes.values()
                ],
                list(attributes),
                geometry_type=shapes[0].geom_type,
                crs=crs and f"EPSG:{crs}",
                layer=layer,
                driver={"kml": "KML"}.get(kind),
                dataset_options={"GPX_USE_EXTENSIONS": "YES"} if kind == "gpx" else None,
            )
    return path


def write_geotiff(path, x, y, bands, crs, nodata=None, units=None, names=None):
    """Bands (y, x) on ascending, even axes, stored north up as is usual."""
    dx, dy, bands = x[1] - x[0], y[1] - y[0], np.array(bands)
    corner = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    layout = {"width": len(x), "height": len(y), "count": len(bands), "dtype": bands.dtype}
    system = crs and rasterio.crs.CRS.from_user_input(crs)
    with rasterio.open(
        path, "w", "GTiff", crs=system, transform=corner, nodata=nodata, **layout
    ) as file:
        file.write(bands[:, ::-1])
        file.units = [units or ""] * len(bands)
        file.descriptions = names or [""] * len(bands)
    return path
