"""A ground's files, read and meshed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data import coordinates
from spatialsim.data.coordinates import Plane
from spatialsim.data.meshes import read_mesh
from spatialsim.data.shapes import Shapes, read_shapes, written_shape
from spatialsim.data.surfaces import read_depth, read_surface
from spatialsim.errors import InputError
from spatialsim.scenario import ground as keys
from spatialsim.scenario.files import Files
from spatialsim_mesh import Mesh, MeshError, triangulate
from spatialsim_mesh.outline import repair


def _shapes(
    shape: str | keys.Shape, crs: str | None, files: Files, key: str, name_field: str | None = None
) -> Shapes:
    shape = keys.Shape(file=shape) if isinstance(shape, str) else shape
    if shape.polygon:
        return written_shape(shape.polygon, crs, key)
    assert shape.file
    return read_shapes(files.find(shape.file, key), crs, name_field, shape.layer)


def mesh_outline(
    shapes: Shapes, crs: str | None, nodes: int, extension: float | None
) -> tuple[Mesh, Plane, Any]:
    """The mesh of some polygons, its plane, and their union in metres."""
    plane = coordinates.choose_plane(shapes.corners, shapes.crs, crs)
    outline = repair(shapes.on(plane))
    try:
        return triangulate(outline, nodes, extension), plane, outline
    except MeshError as error:
        raise InputError(f"{shapes.source}: {error}") from None


@dataclass(frozen=True)
class Chart:
    """A mesh on a plane, and the means to lay other files over it."""

    mesh: Mesh
    plane: Plane
    files: Files

    @classmethod
    def read(cls, ground: keys.Ground, files: Files, extension: float) -> "Chart":
        key = "seabed.ground.outline"
        if ground.mesh is None:
            assert ground.outline
            shapes = _shapes(ground.outline, ground.crs, files, key)
            return cls(*mesh_outline(shapes, ground.crs, ground.nodes, extension)[:2], files)
        chart = cls(*read_mesh(files.find(ground.mesh, "seabed.ground.mesh"), ground.crs), files)
        if ground.outline is None:
            return chart
        inside = chart.inside(ground.outline, key) & chart.mesh.on_ground
        if not inside.any():
            raise InputError(f"{key}: holds none of the mesh; check that their coordinates agree")
        return cls(Mesh(chart.mesh.nodes, chart.mesh.triangles, inside), chart.plane, files)

    def named_polygons(self, shape: str | keys.Shape, key: str, field: str) -> dict[str, Any]:
        """Polygons in metres; those that share a name are joined."""
        shapes = _shapes(shape, self.plane.given, self.files, key, field)
        if not shapes.names:
            raise InputError(f"{key}: needs a file of named polygons")
        named = list(zip(shapes.names, shapes.on(self.plane), strict=True))
        return {
            name: repair(p for n, p in named if n == name) for name in sorted(set(shapes.names))
        }

    def inside(self, shape: str | keys.Shape, key: str) -> Array:
        """The mesh triangles whose centres lie in a shape."""
        polygon = repair(_shapes(shape, self.plane.given, self.files, key).on(self.plane))
        return np.asarray(shapely.intersects_xy(polygon, *self.mesh.centroids.T))

    def surface(self, surface: keys.Surface, key: str, depth: bool = False) -> Array:
        """Values that are not negative, at the mesh's nodes; zero off the ground."""
        path, nodes = self.files.find(surface.file, f"{key}.file"), self.mesh.ground_nodes
        read = read_depth if depth else read_surface
        values = np.zeros(len(self.mesh.nodes))
        values[nodes] = read(path, surface.column, self.plane, self.mesh.nodes[nodes])
        if values.min() < -1e-9 * values.max():
            raise InputError(f"{path}: {surface.column} is negative on the ground; use 0 or more")
        return np.maximum(values, 0)

    def points(self, points: list[keys.Point], key: str) -> Array:
        """Points written in a scenario, in metres."""
        given = np.array(points)
        if self.plane.given != coordinates.LOCAL:
            coordinates.check_coordinates(given, self.plane.given, key)
        return self.plane.project(given, self.plane.given, key)
