"""The implicit grid: each ground triangle cut into equal cells that are computed, never stored."""

import numpy as np

from spatialsim_mesh.mesh import Array, Mesh, MeshError

MOST_CELLS_IN_A_TRIANGLE = 2**31 - 1


def _strips(strip: Array, cells: Array) -> tuple[Array, Array, Array, Array]:
    """A triangle's side in strips; and a strip's number, its count of cells and its outer edge."""
    side = np.sqrt(cells)
    last = np.rint(side) - 1
    strip = np.minimum(np.floor(strip), last)
    across = np.where(strip == last, cells - strip**2, 2 * strip + 1)
    return side, strip, across, np.where(strip == last, side, strip + 1)


def _weights(distance: Array, sideways: Array) -> Array:
    return np.column_stack([1 - distance, distance * (1 - sideways), distance * sideways])


def cell_weights(cell: Array, cells: Array) -> Array:
    """Barycentric weights [cell, corner] of the centres of some of triangles' equal cells.

    Strips parallel to the far edge hold 1, 3, 5... cells, and the last strip holds the rest. Each
    centre is a true centroid, so a corner's weights sum to exactly a third of the cells.
    """
    side, strip, across, outer = _strips(np.sqrt(cell), cells)
    distance = 2 * (outer**3 - strip**3) / (3 * across * side)
    return _weights(distance, sideways=(cell - strip**2 + 0.5) / across)


class CellGrid:
    """Cells of about `cell_area` m². A cell is named by its ground triangle and its index there.

    `triangles` [ground triangle, 3] are mesh nodes; `counts` and `areas` (m², of one cell) are by
    ground triangle.
    """

    def __init__(self, mesh: Mesh, cell_area: float) -> None:
        areas = mesh.areas[mesh.on_ground]
        if areas.max() / cell_area > MOST_CELLS_IN_A_TRIANGLE:
            raise MeshError(
                f"a triangle would hold {areas.max() / cell_area:.3g} cells; "
                "use more nodes, or more tows for each cell"
            )
        self.mesh = mesh
        self.triangles = mesh.triangles[mesh.on_ground]
        self.counts = np.maximum(np.rint(areas / cell_area), 1).astype(np.int64)
        self.areas = areas / self.counts

    def __len__(self) -> int:
        return int(self.counts.sum())

    def weights(self, triangle: Array, cell: Array) -> Array:
        """Barycentric weights of cell centres: [cell, corner]."""
        return cell_weights(cell, self.counts[triangle])

    def interpolate(self, values: Array, triangle: Array, cell: Array) -> Array:
        """Values [mesh node, ...] at cell centres: [cell, ...]."""
        corners = values[self.triangles[triangle]]
        return np.asarray(np.einsum("ck,ck...->c...", self.weights(triangle, cell), corners))

    def centres(self, triangle: Array, cell: Array) -> Array:
        """Metres: [cell, xy]."""
        return self.interpolate(self.mesh.nodes, triangle, cell)

    def outlines(self, triangle: Array, cell: Array) -> Array:
        """Metres: [cell, four corners, xy]."""
        side, strip, across, outer = _strips(np.sqrt(cell), self.counts[triangle])
        left = (cell - strip**2) / across
        right = (cell - strip**2 + 1) / across
        corners = (strip, left), (outer, left), (outer, right), (strip, right)
        weights = np.stack([_weights(edge / side, way) for edge, way in corners], axis=1)
        return np.asarray(weights @ self.mesh.nodes[self.triangles[triangle]])

    def cells_at(self, points: Array) -> tuple[Array, Array]:
        """The distinct cells under some points [point, xy], as triangles and places there."""
        located = np.column_stack(self.locate(points))
        named = np.unique(located[located[:, 0] >= 0], axis=0)
        return named[:, 0], named[:, 1]

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Each point's triangle and cell, which are −1 off the ground."""
        found = self.mesh.locate(points)
        is_on_ground = (found >= 0) & self.mesh.on_ground[found]
        triangle = np.cumsum(self.mesh.on_ground)[found[is_on_ground]] - 1
        corners = self.mesh.nodes[self.triangles[triangle]]
        edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        offsets = points[is_on_ground] - corners[:, 0]
        weights = np.maximum(np.linalg.solve(edges, offsets[..., None])[..., 0], 1e-12)
        distance = weights.sum(axis=1)
        cells = self.counts[triangle]
        _, strip, across, _ = _strips(distance * np.sqrt(cells), cells)
        cell = strip**2 + np.minimum(np.floor(weights[:, 1] / distance * across), across - 1)
        named = np.full((2, len(points)), -1, np.int64)
        named[:, is_on_ground] = triangle, cell
        return named[0], named[1]
