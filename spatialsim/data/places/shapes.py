"""Polygons from GIS files and tables of corners."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data.places import coordinates
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.corners import polygons_of
from spatialsim.data.places.layers import JSON_SUFFIXES, enclosed, read_layer
from spatialsim.data.places.positions import POSITION_COLUMNS, table_positions
from spatialsim.data.tables.table import column_key, read_table
from spatialsim.errors import InputError, suggest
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
    reading: str = ""

    @property
    def corners(self) -> Array:
        return np.asarray(shapely.get_coordinates(self.polygons))

    def plane(self, wanted: str | None) -> Plane:
        """The plane to work in, for a ground with this outline."""
        corners = self.corners
        # Plain metres start near zero. A ground this small and this far out is something else.
        is_far_out = (corners.min(axis=0) > [100, max(1000, 3 * np.ptp(corners[:, 1]))]).all()
        is_local_file = self.crs == coordinates.LOCAL and isinstance(self.source, Path)
        if is_local_file and is_far_out and coordinates.looks_like_utm_kilometres(corners):
            raise coordinates.kilometres_error(self.source)
        return coordinates.choose_plane(corners, self.crs, wanted)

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
    table = read_table(path, *POSITION_COLUMNS)
    points, crs = table_positions(table, crs)
    polygons, names = polygons_of(table, points, name_field)
    return Shapes(path, polygons, crs, names, table.reading())


def _from_layer(path: Path, crs: str | None, name_field: str | None, wanted: str | None) -> Shapes:
    layer = read_layer(path, wanted)
    corners = shapely.get_coordinates(layer.features)
    declared = layer.crs
    is_json = path.suffix.lower() in JSON_SUFFIXES
    if declared is None or (is_json and crs and np.abs(corners).max() > 360):
        declared = crs  # GeoJSON claims longitude and latitude whatever it holds
    if declared is None:
        raise InputError(f"{path}: does not declare its coordinates; add its .prj, or give the crs")
    coordinates.check_coordinates(corners, declared, path)
    labels = [""] * len(layer.features)
    if name_field:
        if column_key(name_field) not in layer.fields:
            choices = suggest(name_field, layer.fields)
            raise InputError(f'{path}: has no field "{name_field}"; {choices}')
        labels = [str(name).strip() for name in layer.fields[column_key(name_field)]]
    named = []
    lines = dict[str, list[Any]]()
    for label, feature in zip(labels, layer.features, strict=True):
        if shapely.get_dimensions(feature) == 2:
            named.append((label, feature))
        else:
            lines.setdefault(label, []).append(feature)
    named += [
        (label, polygon)
        for label, ring_lines in lines.items()
        for polygon in enclosed(ring_lines, path)
    ]
    reading = (
        f"{path.name}: took {len(named):,} polygon(s) from layer {layer.name}"
        f"{', as its lines enclose them' if lines else ''}; "
        f"their unit is the {coordinates.unit_of(declared)[0]}"
        f"{f', and {name_field} names them' if name_field else ''}."
    )
    names = [label for label, _ in named] if name_field else []
    return Shapes(path, [polygon for _, polygon in named], declared, names, reading)
