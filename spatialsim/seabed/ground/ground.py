"""The ground as the model holds it: triangles of cells, and the nodes that carry the stock."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError
from spatialsim.scenario.root import Years
from spatialsim.scenario.seabed.ground import MOST_CELLS
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.scenario.seabed.places import DEPTH
from spatialsim.seabed.ground.areas import Areas
from spatialsim.seabed.ground.bands import Bands
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.covariates import Covariates
from spatialsim_kernels import LANES
from spatialsim_mesh import CellGrid, MeshError

DEFAULT_BLOCKS = 100
FEWEST_CELLS_PER_TRIANGLE = 30


class MeshedGround:
    """Arrays by ground triangle, and by node. Areas are in m².

    A mesh node on the border of a region, zone, named area or band has a separate node on
    each side, so that each node lies in just one of each, and fishing cannot leak across a closure.
    The ground that is alike in all four is a tract. Each band's nodes fill whole pages; the
    spare nodes have no area. A cell stands for `tows_per_cell` real tows, each of `tow_area`.
    """

    def __init__(self, basemap: Basemap, seabed: Seabed, years: Years) -> None:
        self.mesh = basemap.mesh
        self.plane = basemap.plane
        self.tows_per_cell = seabed.ground.tows_per_cell
        cell_area = self.cell_area = seabed.ground.cell_area_m2 * self.tows_per_cell
        cells = self.mesh.ground_area / cell_area
        if cells > MOST_CELLS:
            raise InputError(
                f"seabed.ground.cell_area_m2: gives {cells:.3g} cells and the limit is "
                f"{MOST_CELLS:.0e}; raise tows_per_cell"
            )
        try:
            self.grid = CellGrid(self.mesh, cell_area)
        except MeshError as error:
            raise InputError(f"seabed.ground.cell_area_m2: {error}") from None
        self.tow_area = self.grid.areas / self.tows_per_cell
        self.areas = Areas(basemap, seabed)
        self.triangle_area = self.mesh.areas[self.mesh.on_ground]
        self.centres = self.mesh.centroids[self.mesh.on_ground]
        self.regions = self.areas.regions
        self.region = self.areas.region
        self.covariates = Covariates(basemap, seabed, self.grid.triangles, years)
        self.bands = Bands(seabed, self.areas, self.covariates)
        self.band = self.bands.of_triangle
        self._place_nodes()
        self._lay_blocks(seabed.block_km)

    @property
    def cells_per_triangle(self) -> float:
        """The number of cells in the triangle of a place that is picked at random. Slivers then
        count for little."""
        return float(np.average(self.triangle_area / self.cell_area, weights=self.triangle_area))

    @property
    def suggested_tows_per_cell(self) -> int:
        most = self.cells_per_triangle * self.tows_per_cell / FEWEST_CELLS_PER_TRIANGLE
        return max(int(most), 1)

    @property
    def warnings(self) -> list[str]:
        found = [*self.areas.warnings, *self.covariates.warnings]
        if self.tows_per_cell <= self.suggested_tows_per_cell:
            return found
        return [
            *found,
            f"seabed.ground.tows_per_cell: leaves about {self.cells_per_triangle:.2g} cells in a "
            f"triangle, and under {FEWEST_CELLS_PER_TRIANGLE} make the fishing coarse; use "
            f"{self.suggested_tows_per_cell}, or fewer nodes",
        ]

    @property
    def has_depth(self) -> bool:
        return DEPTH in self.covariates

    def depth(self, needed_by: str) -> Array:
        """Metres: [mesh node]."""
        return self.covariates.at_nodes(DEPTH, needed_by)

    def triangle_depth(self, needed_by: str) -> Array:
        return self.covariates.by_triangle(DEPTH, needed_by)

    def by_region(self, values: Array) -> Array:
        """Sums of [..., node] as [..., region]."""
        if len(self.regions) == 1:
            return np.asarray(values.sum(axis=-1, keepdims=True))
        sums = values.reshape(-1, values.shape[-1]) @ self._region_nodes
        return np.asarray(sums.reshape(*values.shape[:-1], -1))

    def tracts_by_region(self, values: Array) -> Array:
        """Sums of [..., tract] as [..., region]."""
        return np.asarray(values @ self._region_tracts)

    def by_node(self, values: Array) -> Array:
        """Values [..., triangle] shared equally among their corners: [..., node]."""
        rows = values.reshape(-1, values.shape[-1])
        corners = self.corners.ravel()
        nodes = len(self.node_area)
        sums = [np.bincount(corners, np.repeat(row / 3, 3), nodes) for row in rows]
        return np.reshape(sums, (*values.shape[:-1], nodes))

    def nodes_in(self, triangles: Array) -> Array:
        """A mask [triangle] as a mask [node]."""
        inside = np.zeros(len(self.node_area), bool)
        inside[self.corners[triangles]] = True
        return inside

    def _place_nodes(self) -> None:
        labels = [self.band, self.region, self.areas.zone, *self.areas.named.values()]
        side = np.unique(np.column_stack(labels), axis=0, return_inverse=True)[1].ravel()
        # Nodes in strips across the ground keep a triangle's three close together in memory.
        x, y = (self.mesh.nodes / (5 * self.mesh.spacing)).T
        rank = np.argsort(np.lexsort([y, np.floor(x)]))
        names = side[:, None] * len(rank) + rank[self.grid.triangles]
        _, first, corners = np.unique(names, return_index=True, return_inverse=True)
        triangle = first // 3
        counts = np.bincount(self.band[triangle], minlength=len(self.bands))
        pages = -(-counts // LANES)
        spare = np.cumsum(pages * LANES - counts) - (pages * LANES - counts)
        place = np.arange(len(first)) + spare[self.band[triangle]]

        self.page_bands = np.repeat(np.arange(len(pages)), pages)
        count = LANES * pages.sum()
        self.corners = place[corners.reshape(-1, 3)].astype(np.int32)
        self.node_area = np.bincount(
            self.corners.ravel(), np.repeat(self.triangle_area / 3, 3), count
        )
        self.mesh_node = np.full(count, self.grid.triangles[0, 0])
        self.mesh_node[self.corners] = self.grid.triangles
        self.node_region = np.zeros(count, int)
        self.node_region[place] = self.region[triangle]
        self._region_nodes = np.eye(len(self.regions))[self.node_region]
        self.tract = side
        self.node_tract = np.zeros(count, int)
        self.node_tract[place] = side[triangle]
        self.tract_area = np.bincount(side, self.triangle_area)
        self.tract_triangle = np.unique(side, return_index=True)[1]  # one in each
        self._region_tracts = np.eye(len(self.regions))[self.region[self.tract_triangle]]
        self.region_tracts = self._region_tracts.T > 0  # [region, tract]

    def _lay_blocks(self, block_km: float | None) -> None:
        side = 1000 * block_km if block_km else np.sqrt(self.mesh.ground_area / DEFAULT_BLOCKS)
        squares = np.floor((self.centres - self.centres.min(axis=0)) / side).astype(int)
        names, block = np.unique(
            np.column_stack([self.region, squares]), axis=0, return_inverse=True
        )
        self.block = block.ravel()
        self.block_region = names[:, 0]
        self.block_regions = tuple(self.regions[region] for region in self.block_region)
        self.block_area = np.bincount(self.block, self.triangle_area)
