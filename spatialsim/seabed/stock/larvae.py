"""Which spawners supply each node with larvae."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialsim.arrays import Array, ratio
from spatialsim.scenario.seabed.species import Recruitment
from spatialsim.seabed.ground.ground import MeshedGround

BINS_PER_DISTANCE = 8  # pooling sources this finely bounds memory on any mesh


@dataclass(frozen=True)
class LarvalSupply:
    """Spawners are summed into sources, and each node draws on some of the sources."""

    source: Array
    draws: sparse.csr_array

    def __call__(self, spawning_biomass: Array) -> Array:
        """The density (kg/m²) of the spawners that supply each node, from kg [node]."""
        return np.asarray(
            self.draws @ np.bincount(self.source, spawning_biomass, self.draws.shape[1])
        )

    def weights_for(self, node: int) -> Array:
        """What a kg of spawners at each node adds to the supply of this one."""
        return np.asarray(self.draws[[node]].toarray()[0, self.source])


def larval_supply(ground: MeshedGround, recruitment: Recruitment) -> LarvalSupply:
    nodes = len(ground.node_area)
    if recruitment.connectivity is not None:
        shares = np.array(
            [
                [recruitment.connectivity.get(origin, {}).get(to, 0) for origin in ground.regions]
                for to in ground.regions
            ]
        )
        draws = shares / ground.by_region(ground.node_area)[:, None]
        return LarvalSupply(ground.node_region, sparse.csr_array(draws[ground.node_region]))
    if recruitment.dispersal_km is None:
        draws = np.full((nodes, 1), 1 / ground.node_area.sum())
        return LarvalSupply(np.zeros(nodes, int), sparse.csr_array(draws))

    from scipy.spatial import KDTree

    distance = 1000 * recruitment.dispersal_km
    places = ground.mesh.nodes[ground.mesh_node]
    bins = np.floor(places / (distance / BINS_PER_DISTANCE))
    source = np.unique(bins, axis=0, return_inverse=True)[1].ravel()
    area = np.bincount(source, ground.node_area)
    centres = np.column_stack([np.bincount(source, ground.node_area * x) / area for x in places.T])
    pairs = KDTree(places).sparse_distance_matrix(KDTree(centres), distance, output_type="ndarray")
    node = pairs["i"]
    near = pairs["j"]
    weights = ratio(1.0, np.bincount(node, area[near], nodes), 0)[node]
    return LarvalSupply(source, sparse.csr_array((weights, (node, near)), (nodes, len(area))))
