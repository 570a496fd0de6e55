"""Polygons from GeoJSON, shapefiles, GeoPackages and tables of corners."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data import coordinates
from spatialsim.data.coordinates import Plane
from spatialsim.data.tables import column_key, read_table
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.text import read_text
from spatialsim_mesh.outline import repair

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
LONGEST_EDGE_DEG = 0.05  # an edge along a parallel curves when projected, so it is cut up first


@dataclass(frozen=True)
class Shapes:
    """Polygons in their own coordinates, with their names if those were asked for."""

    source: Path | str
    polygons: list[Any]
    crs: str
    names: list[str]

    @property
    def corners(self) -> Array:
        return np.asarray(shapely.get_coordinates(self.polygons))

    def plane(self, wanted: str | None) -> Plane:
        """The plane to work in, for a ground with this outline."""
        return coordinates.choose_plane(self.corners, self.crs, wanted)

    def on(self, plane: Plane) -> list[Any]:
        """The polygons in metres, each repaired."""
        polygons = self.polygons
        if coordinates.is_geographic(self.crs):
            longitudes = self.corners[:, 0]
            if np.ptp(longitudes % 360) < np.ptp(longitudes) - 180:  # it crosses the date line
                polygons = shapely.transform(polygons, lambda p: np.c_[p[:, 0] % 360, p[:, 1]])
            elif np.ptp(longitudes) > 180:  # it crosses Greenwich, with longitudes 0-360
                polygons = shapely.transform(
                    polygons, lambda p: np.c_[(p[:, 0] + 180) % 360 - 180, p[:, 1]]
                )
            polygons = shapely.segmentize([repair([p]) for p in polygons], LONGEST_EDGE_DEG)
        projected = shapely.transform(polygons, lambda p: plane.project(p, self.crs, self.source))
        return [repair([polygon]) for polygon in projected]


def written_shape(corners: list[tuple[float, float]], crs: str | None, key: str) -> Shapes:
    """A polygon written out in a scenario."""
    if crs is None:
        raise InputError(
            f'{key}: its corners have no declared units; set crs, to "local" for metres'
        )
    coordinates.check_coordinates(np.array(corners), crs, key)
    return Shapes(key, [shapely.Polygon(corners)], crs, [])


def read_shapes(
    path: Path, crs: str | None, name_field: str | None = None, layer: str | None = None
) -> Shapes:
    """Read polygons. `crs` applies if the file declares none."""
    if path.suffix.lower() in TABLE_SUFFIXES:
        shapes = _from_table(path, crs, name_field)
    else:
        shapes = _from_layer(path, crs, name_field, layer)
    if repair(shapes.polygons).is_empty:
        raise InputError(f"{path}: encloses no area; give at least one polygon")
    return shapes


def _from_table(path: Path, crs: str | None, name_field: str | None) -> Shapes:
    """Corners in order. `part` separates rings, and `hole` marks those to cut out."""
    table = read_table(path, *coordinates.POSITION_COLUMNS)
    points, crs = coordinates.table_positions(table, crs)
    part, hole = table.first_of("part", "ring", "polygon", "id"), table.first_of("hole")
    name = name_field or table.first_of("zone", "name")
    names = table.text(name) if name else [""] * len(table)
    parts = table.text(part) if part else [""] * len(table)
    holes = [False] * len(table)
    if hole:
        words = np.char.lower(table.text(hole))
        holes = np.isin(words, ["1", "true", "yes"]).tolist()
        table.require(holes | np.isin(words, ["0", "false", "no"]), hole, "should be 1 or 0")
    rings: dict[tuple[str, str, bool], list[int]] = {}
    for row, ring in enumerate(zip(names, parts, holes, strict=True)):
        rings.setdefault(ring, []).append(row)
    for rows in rings.values():
        if len(rows) < 3:
            table.fail(
                rows[0], part or name or "x", "starts a ring of under three corners; add more"
            )
    polygons, owners = [], []
    for (owner, _, is_hole), rows in rings.items():
        if not is_hole:
            shell = shapely.Polygon(points[rows])
            inner = [points[r] for (o, _, h), r in rings.items() if h and o == owner]
            inside = [
                ring for ring in inner if repair([shell]).intersects(shapely.multipoints(ring))
            ]
            polygons.append(shapely.Polygon(points[rows], inside))
            owners.append(owner)
    return Shapes(path, polygons, crs, owners)


def _from_layer(path: Path, crs: str | None, name_field: str | None, layer: str | None) -> Shapes:
    import pyogrio

    is_json = path.suffix.lower() in (".json", ".geojson")
    source = read_text(path).strip().encode() if is_json else path
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL remarks on code pages and unclosed rings
            layers = [str(name) for name, _ in pyogrio.list_layers(source)]
            if (layer is None and len(layers) > 1) or (layer and layer not in layers):
                raise InputError(f"{path}: say which layer to read; {suggest(layer or '', layers)}")
            meta, _, geometry, values = pyogrio.raw.read(source, layer=layer, force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = str(error).split(";")[0].rpartition("' ")[2].rstrip(".")
        raise InputError(
            f"{path}: cannot be read as polygons ({cause}); "
            "give GeoJSON, a GeoPackage, a CSV, or a shapefile with its .shx, .dbf and .prj"
        ) from None
    with np.errstate(invalid="ignore"):
        polygons = [] if geometry is None else list(shapely.from_wkb(geometry, on_invalid="fix"))
    for number, polygon in enumerate(polygons, start=1):
        if polygon is None or shapely.get_dimensions(polygon) != 2:
            raise InputError(f"{path}, feature {number}: is not a polygon; remove it")
        if not np.isfinite(shapely.get_coordinates(polygon)).all():
            raise InputError(f"{path}, feature {number}: a corner has no value; correct it")
    if not polygons:
        raise InputError(f"{path}: holds no polygons; check the file")
    corners, declared = shapely.get_coordinates(polygons), meta["crs"]
    if declared is None or (is_json and crs and np.abs(corners).max() > 360):
        declared = crs  # GeoJSON claims longitude and latitude whatever it holds
    if declared is None:
        raise InputError(f"{path}: does not declare its coordinates; add its .prj, or give the crs")
    coordinates.check_coordinates(corners, declared, path)
    names = []
    if name_field:
        fields = {
            column_key(field): column for field, column in zip(meta["fields"], values, strict=True)
        }
        if column_key(name_field) not in fields:
            raise InputError(f'{path}: has no field "{name_field}"; {suggest(name_field, fields)}')
        names = [str(name).strip() for name in fields[column_key(name_field)]]
    return Shapes(path, polygons, declared, names)
