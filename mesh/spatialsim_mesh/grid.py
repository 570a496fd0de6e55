"""The implicit grid: each ground triangle cut into equal cells that are computed, never stored."""

import numpy as np

from spatialsim_mesh.mesh import Array, Mesh, MeshError

MOST_CELLS_IN_A_TRIANGLE = 2**31 - 1


def cell_weights(cell: Array, cells: Array) -> Array:
    """Barycentric weights [cell, corner] of the centres of some of triangles' equal cells.

    Strips parallel to the far edge hold 1, 3, 5... cells, and the last strip holds the rest. Each
    centre is a true centroid, so a corner's weights sum to exactly a third of the cells.
    """
    side = np.sqrt(cells)
    last = np.rint(side) - 1
    strip = np.minimum(np.floor(np.sqrt(cell)), last)
    across = np.where(strip == last, cells - strip**2, 2 * strip + 1)
    outer = np.where(strip == last, side, strip + 1)
    distance = 2 * (outer**3 - strip**3) / (3 * across * side)
    sideways = (cell - strip**2 + 0.5) / across
    return np.column_stack([1 - distance, distance * (1 - sideways), distance * sideways])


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
                "use larger cells or more nodes"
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
