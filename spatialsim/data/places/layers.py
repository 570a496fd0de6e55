"""Features from GIS files: GeoJSON, shapefiles and GeoPackages, and zips of those."""

import warnings
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import shapely

from spatialsim.data.places import drivers
from spatialsim.data.store.unzipping import refuse_oversized
from spatialsim.data.tables.table import column_key
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.files.text import read_bytes, read_text

JSON_SUFFIXES = (".json", ".geojson")
NEARLY_CLOSED = 1e-3  # a gap between a line's ends that is ignored, as a share of its length


class Layer(NamedTuple):
    """`fields` are by their keys. `crs` is None if the file declares none."""

    name: str
    features: list[Any]
    fields: dict[str, Any]
    crs: str | None


def _choose(path: Path, wanted: str | None, names: list[str]) -> str:
    matches = [name for name in names if wanted in (None, name)] or [
        name for name in names if column_key(PurePosixPath(name).name) == column_key(wanted or "")
    ]
    if len(matches) == 1:
        return matches[0]
    raise InputError(
        f"{path}: say which layer to read with --layer (in a scenario, `layer`); "
        f"{suggest(wanted or '', names)}"
    )


def _in_zip(path: Path, layer: str | None) -> tuple[str | bytes, str | None]:
    """What GDAL is to open, and the layer that is still to be chosen within it."""
    try:
        with zipfile.ZipFile(path) as archive:
            found = {
                str(member.with_suffix("")): name
                for name in archive.namelist()
                if (member := PurePosixPath(name)).suffix.lower() in (".shp", ".gpkg", ".geojson")
                if member.name[0] != "."
            }
            if not found:
                raise InputError(
                    f"{path}: holds no shapefile, GeoPackage or GeoJSON; check the file"
                )
            if len(found) == 1 and next(iter(found.values())).lower().endswith(".gpkg"):
                (name,) = found.values()
            else:
                wanted = layer and layer.removesuffix(".shp")
                name = found[_choose(path, wanted, list(found))]
                layer = None
            refuse_oversized(path, archive)
            if len(set(archive.namelist())) < len(archive.namelist()):
                raise zipfile.BadZipFile  # GDAL might open another member than the one checked
            content = archive.read(name)
    except (zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: is not a whole zip file; fetch it again") from None
    if name.lower().endswith(".geojson"):
        return drivers.plain_geojson(path, content.decode("utf-8-sig", "replace")), None
    drivers.check_content(path, content)
    return f"/vsizip/{{{path.resolve().as_posix()}}}/{name}", layer


def read_layer(path: Path, layer: str | None) -> Layer:
    import pyogrio

    source: Any = path
    if path.suffix.lower() in JSON_SUFFIXES:
        source = drivers.plain_geojson(path, read_text(path))
    elif path.suffix.lower() == ".zip":
        source, layer = _in_zip(path, layer)
    else:
        if path.suffix.lower() in (".shx", ".dbf"):
            source = path.with_suffix(".SHP" if path.suffix.isupper() else ".shp")
        drivers.check_content(path, read_bytes(source))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL remarks on code pages and unclosed rings
            name = _choose(path, layer, [str(name) for name, _ in pyogrio.list_layers(source)])
            chosen = None if isinstance(source, bytes) else name
            meta, _, geometry, values = pyogrio.raw.read(source, layer=chosen, force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = str(error).split(";")[0].rpartition("' ")[2].rstrip(".")
        raise InputError(
            f"{path}: cannot be read as polygons ({cause}); "
            "give GeoJSON, a GeoPackage, a CSV, or a shapefile with its .shx, .dbf and .prj"
        ) from None
    with np.errstate(invalid="ignore"):
        features = [] if geometry is None else list(shapely.from_wkb(geometry, on_invalid="fix"))
    for number, feature in enumerate(features, start=1):
        if feature is None or shapely.get_dimensions(feature) < 1:
            raise InputError(f"{path}, feature {number}: is not a polygon or a line; remove it")
        if not np.isfinite(shapely.get_coordinates(feature)).all():
            raise InputError(f"{path}, feature {number}: a corner has no value; correct it")
    if not features:
        raise InputError(f"{path}: holds no polygons; check the file")
    fields = dict(zip(map(column_key, meta["fields"]), values, strict=True))
    return Layer(path.stem if chosen is None else name, features, fields, meta["crs"])


def enclosed(lines: list[Any], path: Path) -> list[Any]:
    """The polygons that some lines enclose. A ring inside another is a hole in it."""
    rings = []
    loose = []
    parts = shapely.get_parts(lines)
    closed = shapely.is_closed(parts)
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(list(parts[~closed]))))
    for line in (*parts[closed], *merged):
        corners = shapely.get_coordinates(line)
        if len(corners) > 3 and np.hypot(*corners[0] - corners[-1]) <= NEARLY_CLOSED * line.length:
            rings.append(shapely.make_valid(shapely.Polygon(corners), method="structure"))
        else:
            loose.append(line)
    if loose:  # they may still cross or meet, as the borders of neighbours do
        faces, cuts, ends, _ = shapely.polygonize_full(shapely.get_parts(shapely.union_all(loose)))
        if (stray := shapely.union(cuts, ends)).length > NEARLY_CLOSED * faces.length:
            x, y = shapely.get_coordinates(stray)[0]
            raise InputError(
                f"{path}: the line at ({x:.7g}, {y:.7g}) is not closed, so it encloses nothing; "
                "join its ends, or remove it"
            )
        rings += list(faces.geoms)
    inside = np.array([[outer.contains_properly(inner) for inner in rings] for outer in rings])
    depth = inside.sum(axis=0)
    return [
        ring.difference(shapely.union_all(np.array(rings)[inside[n] & (depth == depth[n] + 1)]))
        for n, ring in enumerate(rings)
        if depth[n] % 2 == 0
    ]
