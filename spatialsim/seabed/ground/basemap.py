"""A ground's files, read and meshed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data.places import coordinates
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.meshes import read_mesh
from spatialsim.data.places.shapes import Shapes, read_shapes, written_shape
from spatialsim.data.places.surfaces import MappedValues, read_depth, read_surface
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Files, Reading
from spatialsim.scenario.seabed import ground as keys
from spatialsim.scenario.seabed.model import Seabed
from spatialsim_mesh import Mesh, MeshError, triangulate
from spatialsim_mesh.outline import repair


def _shapes(
    shape: str | keys.Shape, crs: str | None, files: Files, key: str, name_field: str | None = None
) -> Shapes:
    shape = keys.Shape(file=shape) if isinstance(shape, str) else shape
    if shape.polygon:
        return written_shape(shape.polygon, crs, key)
    assert shape.file
    shapes = read_shapes(files.find(shape.file, key), crs, name_field, shape.layer)
    files.readings.append(Reading(shapes.reading))
    return shapes


def _polygon(shape: str | keys.Shape, key: str, plane: Plane, files: Files) -> Any:
    return repair(_shapes(shape, plane.given, files, key).on(plane))


def _zones(ground: keys.Ground, plane: Plane, files: Files) -> dict[str, Any]:
    """Polygons in metres; those that share a name are joined."""
    if not ground.zones:
        return {}
    key = "seabed.ground.zones"
    shapes = _shapes(ground.zones, plane.given, files, key, ground.zone_field)
    if not shapes.names:
        raise InputError(f"{key}: needs a file of named polygons")
    named = list(zip(shapes.names, shapes.on(plane), strict=True))
    return {name: repair(p for n, p in named if n == name) for name in sorted(set(shapes.names))}


def mesh_outline(
    shapes: Shapes, plane: Plane, nodes: int, extension: float | None, areas: Iterable[Any] = ()
) -> Mesh:
    """The mesh of some polygons' union, which follows the borders of any areas (m)."""
    try:
        return triangulate(repair(shapes.on(plane)), nodes, extension, areas)
    except MeshError as error:
        raise InputError(f"{shapes.source}: {error}") from None


@dataclass(frozen=True)
class Basemap:
    """A mesh on a plane, its zones' polygons, and the means to lay other files over it."""

    mesh: Mesh
    plane: Plane
    files: Files
    zones: dict[str, Any]

    @classmethod
    def read(cls, seabed: Seabed, files: Files, extension: float | None) -> "Basemap":
        ground = seabed.ground.as_mapped
        key = "seabed.ground.outline"
        if ground.mesh is None:
            assert ground.outline
            shapes = _shapes(ground.outline, ground.crs, files, key)
            plane = shapes.plane(ground.crs)
            zones = _zones(ground, plane, files)
            areas = [
                _polygon(area, f"seabed.{kind}.{name}", plane, files)
                for kind, named in (("areas", seabed.areas), ("regions", seabed.regions))
                for name, area in named.items()
                if isinstance(area, keys.Shape)
            ]
            mesh = mesh_outline(shapes, plane, ground.nodes, extension, [*areas, *zones.values()])
            return cls(mesh, plane, files, zones)
        mesh, plane = read_mesh(files.find(ground.mesh, "seabed.ground.mesh"), ground.crs)
        basemap = cls(mesh, plane, files, _zones(ground, plane, files))
        if ground.outline is None:
            return basemap
        inside = basemap.inside(ground.outline, key) & mesh.on_ground
        if not inside.any():
            raise InputError(f"{key}: holds none of the mesh; check that their coordinates agree")
        return replace(basemap, mesh=Mesh(mesh.nodes, mesh.triangles, inside))

    def inside(self, shape: str | keys.Shape, key: str) -> Array:
        """The mesh triangles whose centres lie in a shape."""
        polygon = _polygon(shape, key, self.plane, self.files)
        return np.asarray(shapely.intersects_xy(polygon, *self.mesh.centroids.T))

    def values_of(self, surface: keys.Surface, key: str, depth: bool = False) -> MappedValues:
        """A file's values at the mesh's nodes; zero off the ground."""
        path = self.files.find(surface.file, f"{key}.file")
        nodes = self.mesh.ground_nodes
        read = read_depth if depth else read_surface
        found = read(path, surface, self.plane, self.mesh.nodes[nodes])
        self.files.readings.append(found.reading)
        values = np.zeros((len(found.values), len(self.mesh.nodes)))
        values[:, nodes] = found.values
        return found._replace(values=values)

    def surface(self, surface: keys.Surface, key: str, depth: bool = False) -> Array:
        """A file's values [mesh node], for values that never change and must not be negative."""
        values = self.values_of(surface, key, depth).values[0]
        if values.min() < -1e-9 * values.max():
            path = self.files.find(surface.file, f"{key}.file")
            raise InputError(
                f"{path}: {surface.value_column or 'it'} is negative on the ground; use 0 or more"
            )
        return np.asarray(np.maximum(values, 0))

    def points(self, points: list[keys.Point], key: str) -> Array:
        """Points written in a scenario, in metres."""
        given = np.array(points)
        if self.plane.given != coordinates.LOCAL:
            coordinates.check_coordinates(given, self.plane.given, key)
        return self.plane.project(given, self.plane.given, key)
