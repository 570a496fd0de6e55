"""The animals on the ground: nodes, towed cells, and the table of ages at the nodes."""

import copy
from typing import Self

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.seabed import cells as register
from spatialsim.seabed.cells import CELL, NO_ROW, ROW, TRIANGLE, Cells
from spatialsim.seabed.ground import Ground
from spatialsim.seabed.traits import Traits
from spatialsim_kernels import LANES, Backend
from spatialsim_kernels.rows import to_pages


class Population:
    """Densities per m², held by a back end.

    With `remembers`, a cell's first tow promotes it to a row of its own, which takes its share of
    area and animals from the three nodes. Otherwise every tow is spread over the nodes.

    The age table [age, species, size, node] covers each node's whole area, its promoted cells
    included. It runs from age 0, and serves as an exact age-length key for the node as a whole.
    """

    def __init__(
        self,
        ground: Ground,
        traits: list[Traits],
        cells: Cells,
        backend: Backend,
        precision: str,
        remembers: bool,
    ) -> None:
        self.ground, self.cells, self.remembers = ground, cells, remembers
        self._oldest = [species.ages for species in traits]
        self.ages = max(self._oldest) + 1
        self.rows = backend.rows(
            growth=np.stack([species.growth for species in traits], axis=1),
            recruit_sizes=np.array([species.recruit_sizes for species in traits]),
            node_bands=ground.page_bands,
            layers=1 + self.ages,
            most_pages=len(cells.pages),
            dtype=precision,
        )
        self.free_area = ground.node_area.copy()  # m² that no cell has taken
        self.rows.set_node_areas(self.free_area)
        self._density: Array | None = None  # a copy of layer 0, until that changes

    def fill(self, tables: list[Array]) -> None:
        """Start from each species' density [age, size, node]."""
        table = np.stack([np.pad(t, [(0, self.ages - len(t)), (0, 0), (0, 0)]) for t in tables], 1)
        self.rows.write_nodes(0, np.concatenate([table.sum(axis=0, keepdims=True), table]))
        self._density = None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.rows, twin.cells, twin.free_area = (
            self.rows.copy(),
            self.cells.copy(),
            self.free_area.copy(),
        )
        return twin

    @property
    def cell_rows(self) -> int:
        return (self.rows.pages - self.rows.fixed_pages) * LANES

    def node_density(self) -> Array:
        """On ground that has no row of its own: [species, size, node]."""
        if self._density is None:
            self._density = self.rows.read_nodes(0, 1)[0]
        return self._density

    def numbers(self) -> Array:
        """All animals, with each cell's shared among its nodes: [species, size, node]."""
        numbers = self.node_density() * self.free_area
        return numbers + self.rows.node_sums().transpose(1, 2, 0) if self.cell_rows else numbers

    def numbers_at_age(self) -> Array:
        """The age table as numbers: [age, species, size, node]."""
        table = self.rows.read_nodes(1, self.ages)
        table *= self.ground.node_area
        return table

    def in_cells(self, picks: Array) -> Array:
        """Numbers in some cells: [pick, species, size]."""
        corners = self.node_density()[..., self.ground.corners[picks[:, TRIANGLE]]]
        numbers = np.einsum("skpc,pc->psk", corners, register.shares(self.cells, picks))
        own = picks[:, ROW] != NO_ROW
        if own.any():
            numbers[own] = self.rows.read_rows(picks[own, ROW] + self.rows.fixed_pages * LANES)
        return np.asarray(numbers)

    def advance(self, survival: Array, recruits: Array) -> None:
        """One step, given survival [species, size, node] and recruits per m² [species, node]."""
        self.rows.advance(to_pages(survival), to_pages(recruits))
        self._density = None

    def tow(self, picks: Array, killed: Array, weights: Array) -> tuple[Array, Array | None]:
        """Kill a share [species, size] in distinct cells. New rows are written into the picks.

        Returns the numbers that were in the dredge's path [node, species, size] and, if cells are
        remembered, their new weighted sums [sum, pick]. Follow it with `remove_from_ages`.
        """
        if not self.remembers:
            swept = self._by_node(picks, register.shares(self.cells, picks))
            present = self.node_density() * swept
            share = np.minimum(ratio(swept, self.free_area, 0), 1)
            self.rows.scale_nodes(0, 1, 1 - killed[..., None] * share)
            self._density = None
            return present.transpose(2, 0, 1), None
        new = np.flatnonzero(picks[:, ROW] == NO_ROW)
        if len(new):
            picks[new, ROW] = self._promote(picks[new])
        rows = picks[:, ROW] + self.rows.fixed_pages * LANES
        return self.rows.tow(rows, 1 - killed, weights)

    def remove_from_ages(self, share: Array) -> None:
        """Take a share [species, size, node] from every age alike."""
        self.rows.scale_nodes(1, self.ages, 1 - np.minimum(share, 1))

    def new_year(self, numbers: Array) -> None:
        """Every animal has a birthday, and the table is set to the counted `numbers`.

        The two drift a little apart in a year, since cells die at interpolated rates.
        """
        table = self.rows.read_nodes(1, self.ages)
        scale = ratio(numbers, table.sum(axis=0) * self.ground.node_area, 1)
        older = np.zeros(table.shape, self.rows.dtype)
        for species, oldest in enumerate(self._oldest):
            table[oldest - 1, species] += table[oldest, species]
            np.multiply(table[:oldest, species], scale[species], older[1 : oldest + 1, species])
        self.rows.write_nodes(1, older)

    def _by_node(self, picks: Array, shares: Array) -> Array:
        nodes = self.ground.corners[picks[:, TRIANGLE]]
        return np.bincount(nodes.ravel(), shares.ravel(), len(self.free_area))

    def _promote(self, picks: Array) -> Array:
        added = register.promote(self.cells, picks, self.cell_rows // LANES)
        self.rows.add_pages(np.column_stack([self.ground.corners[added], self.ground.band[added]]))
        self.cells = self.cells._replace(
            cell_of_row=with_room(self.cells.cell_of_row, self.cell_rows)
        )
        self.cells.cell_of_row[picks[:, ROW]] = picks[:, CELL]
        shares = register.shares(self.cells, picks)
        area = (shares[:, 0] + shares[:, 1] + shares[:, 2])[:, None]
        rows = picks[:, ROW] + self.rows.fixed_pages * LANES
        self.rows.interpolate(rows, np.concatenate([shares / area, area], axis=1))
        self.free_area = np.maximum(self.free_area - self._by_node(picks, shares), 0)
        self.rows.set_node_areas(self.free_area)
        return picks[:, ROW]


def with_room(values: Array, rows: int) -> Array:
    """An array [..., row] with at least this many rows; any new ones are zero."""
    if values.shape[-1] >= rows:
        return values
    larger = np.zeros((*values.shape[:-1], rows + rows // 4), values.dtype)
    larger[..., : values.shape[-1]] = values
    return larger
