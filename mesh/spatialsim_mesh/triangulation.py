"""Quality triangulation of an outline and its extension, through MeshPy's Triangle."""

from collections.abc import Iterable

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon
from shapely.geometry.base import BaseGeometry

from spatialsim_mesh.mesh import Mesh, MeshError
from spatialsim_mesh.outline import cleaned, edges, repair, smooth
from spatialsim_mesh.triangle_process import Request, TriangleError, run_triangle

# Each attempt's grid for the lines, in node spacings, and its smallest angle. Triangle is known to
# finish up to about 33 degrees.
ATTEMPTS = ((1e-4, 28.0), (1e-3, 28.0), (1e-2, 20.0), (1e-3, 0.0))
AREA_ERROR = 0.005  # the most by which a mesh may miss its outline's area
COLLAR_SPACINGS = 2.0  # a fine collar keeps the field accurate up to the ground's edge
MOST_EDGE_NODES = 2_000_000

Bands = list[tuple[MultiPolygon, float]]


def triangulate(
    outline: BaseGeometry,
    nodes: int,
    extension: float | None = None,
    areas: Iterable[BaseGeometry] = (),
) -> Mesh:
    """Mesh an outline (m) with about this many nodes on the ground.

    The mesh goes on for `extension` metres beyond the ground, and across its holes. That should
    be the longest range of any field; the default is a fifth of the ground's diagonal.
    Triangles follow the borders of any `areas`.
    """
    ground = repair([outline])
    if ground.is_empty:
        raise MeshError("the outline encloses no area; give a polygon with three or more corners")
    if ground.length**2 / (2 * ground.area) > MOST_EDGE_NODES:
        raise MeshError(
            f"the outline is {ground.length / 1000:,.0f} km around but only "
            f"{2 * ground.area / ground.length:.2g} m wide on average; simplify or widen it"
        )
    west, south, east, north = ground.bounds
    if extension is None:
        extension = float(np.hypot(east - west, north - south)) / 5
    spacing = float(np.sqrt(ground.area / nodes / 0.866))
    area = ground.area
    ground = smooth(ground, spacing)
    bands = _extension_bands(ground, spacing, extension)
    lines = [edges(ground, areas, spacing), *(shape.boundary for shape, _ in bands)]
    for grid, angle in ATTEMPTS:
        try:
            mesh = _near_count(cleaned(lines, grid * spacing), ground, bands, nodes, angle)
        except TriangleError as error:
            failure = str(error)
        except (MeshError, shapely.errors.GEOSException):
            failure = "made flat triangles"
        else:
            if abs(mesh.ground_area / area - 1) < AREA_ERROR:
                return mesh
            failure = f"covered {mesh.ground_area / area:.1%} of its area"
    raise MeshError(
        f"the outline could not be meshed with nodes {spacing:,.3g} m apart, since Triangle "
        f"{failure}; ask for more nodes, or simplify the outline"
    )


def _near_count(
    lines: list[BaseGeometry], ground: MultiPolygon, bands: Bands, nodes: int, angle: float
) -> Mesh:
    """The largest triangle allowed is adjusted, until the ground has about this many nodes."""
    largest_area = 0.8 * ground.area / nodes
    meshes = []
    for _ in range(8):
        meshes.append(_build(lines, [(ground, largest_area), *bands], angle))
        excess = len(meshes[-1].ground_nodes) / nodes
        if abs(excess - 1) < 0.02:
            break
        largest_area *= min(excess, 2.0)
    return min(meshes, key=lambda mesh: abs(len(mesh.ground_nodes) - nodes))


def _extension_bands(ground: MultiPolygon, spacing: float, extension: float) -> Bands:
    """Nested shapes around the ground, each with the largest triangle (m²) allowed inside it."""
    if extension <= 0:
        return []
    width = COLLAR_SPACINGS * spacing
    collar = repair([ground.buffer(width, quad_segs=3).simplify(spacing / 3)])
    outer_spacing = max(2 * spacing, extension / 4)
    # The simplified hull may cut in by a quarter of a spacing, so it is set out by half.
    reach = max(extension, width + spacing) + outer_spacing / 2
    outer = repair([ground.convex_hull.buffer(reach, quad_segs=3).simplify(outer_spacing / 4)])
    return [(collar, 1.2 * spacing**2), (outer, 0.7 * outer_spacing**2)]


def _build(lines: list[BaseGeometry], shapes: Bands, angle: float) -> Mesh:
    """`shapes` are the ground and then its bands, each with its largest triangle (m²)."""
    coordinates, line = shapely.get_coordinates(lines, return_index=True)
    points, point = np.unique(coordinates, axis=0, return_inverse=True)
    segments = np.column_stack([point[:-1], point[1:]])[line[:-1] == line[1:]]
    origin = points.mean(axis=0)

    faces: list[Polygon] = list(shapely.get_parts(shapely.polygonize(lines)))
    seeds = []
    holes = []
    fewest_triangles = 0.0
    for face in faces:
        inside = face.point_on_surface()
        x = inside.x - origin[0]
        y = inside.y - origin[1]
        level = next((i for i, (shape, _) in enumerate(shapes) if shape.contains(inside)), None)
        if level is None:
            holes.append((x, y))
        else:
            seeds.append((x, y, level + 1, shapes[level][1]))
            fewest_triangles += face.area / shapes[level][1]

    request = Request(
        points=(points - origin).tolist(),
        segments=segments[segments[:, 0] != segments[:, 1]].tolist(),
        holes=holes,
        regions=seeds,
        smallest_angle=angle,
        most_nodes=int(100_000 + 4 * fewest_triangles + 50 * len(points)),
    )
    nodes, corners, labels = run_triangle(request)
    used, triangles = np.unique(corners, return_inverse=True)
    return Mesh(nodes[used] + origin, triangles.reshape(-1, 3), on_ground=labels == 1)
