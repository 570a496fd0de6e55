"""What a tow with some dredge would land in any cell, kept up to date as cells are towed."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.cells import CELL, NO_ROW, ROW, TRIANGLE, Cells, compiled, patchy_weights
from spatialsim.seabed.choice import View
from spatialsim.seabed.fleet import Dredge, Fleet
from spatialsim.seabed.population import Population, with_room


@compiled
def _sums_of(cells: Cells, nodes: Array, rows: Array, picks: Array) -> Array:
    sums = np.empty((len(nodes), len(picks)))
    for n in range(len(picks)):
        t, cell, row = picks[n, TRIANGLE], picks[n, CELL], picks[n, ROW]
        if row != NO_ROW:
            for w in range(len(nodes)):
                sums[w, n] = rows[w, row]
            continue
        weights = patchy_weights(
            cell, cells.counts[t], cells.first_cell[t] + cell, cells.patch_exponent, cells.patch_key
        )
        for w in range(len(nodes)):
            sums[w, n] = 0
            for corner in range(3):
                area = weights[corner] * cells.corner_areas[t, corner]
                sums[w, n] += area * nodes[w, cells.corners[t, corner]]
    return sums


class Prospects:
    """Sums over sizes: the kg landed of each of the fleet's species, and last the tow's value.

    With one species at one price, the one sum serves as both, and `price` converts it.
    """

    def __init__(self, population: Population, fleet: Fleet, dredge: Dredge) -> None:
        self._population, self.dredge, self.species = population, dredge, len(fleet.species)
        kg = dredge.landed * fleet.weight
        self._weights = np.eye(len(kg))[fleet.species][..., None] * kg
        prices = np.unique(fleet.price[fleet.species])
        self.price = float(prices[0])
        if self.species > 1 or len(prices) > 1:
            self._weights, self.price = np.concatenate([self._weights, [kg * fleet.price]]), 1.0
        self._rows = population.rows.row_sums(self._weights)
        self._odds = np.zeros(self._rows.shape[1], self._rows.dtype)
        self._present = np.zeros((len(population.free_area), *kg.shape))
        self._read_nodes()

    def _read_nodes(self) -> None:
        self.nodes = np.tensordot(self._weights, self._population.node_density(), 2)

    def view(self, error: Array, cost: Array, site: Array) -> View:
        return View(self.nodes[-1], self._rows[-1], self._odds, error * self.price, cost, site)

    def of(self, picks: Array) -> Array:
        """The sums of some cells: [sum, pick]."""
        return np.asarray(_sums_of(self._population.cells, self.nodes, self._rows, picks))

    def take_present(self) -> Array:
        """The numbers that were in the dredge's path since the last call: [species, size, node]."""
        present, self._present = self._present, np.zeros_like(self._present)
        return np.ascontiguousarray(present.transpose(1, 2, 0))

    def tow(self, picks: Array) -> None:
        present, sums = self._population.tow(picks, self.dredge.killed, self._weights)
        self._present += present
        if sums is None:
            self._read_nodes()
        else:
            rows = self._population.cell_rows
            self._rows, self._odds = with_room(self._rows, rows), with_room(self._odds, rows)
            self._rows[:, picks[:, ROW]] = sums
