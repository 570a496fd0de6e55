"""The kernels in plain NumPy: slow, and the standard that the others are checked against."""

import numpy as np

from spatialsim_kernels.rows import (
    AREA,
    BAND,
    LANES,
    NEGLIGIBLE,
    RECRUITED_LAYERS,
    Array,
    Rows,
    from_pages,
)


class ReferenceRows(Rows):
    def _in_every_row(self, rates: Array) -> Array:
        """Rates [node page, ..., lane] for all pages: repeated for layers, else interpolated."""
        cells = slice(self.fixed_pages, self.pages)
        corners = from_pages(rates)[..., self.links[cells, :3]]
        between = np.einsum("...pc,pcl->p...l", corners, self.geometry[cells, :3])
        return np.concatenate([rates] * (self.fixed_pages // self.node_pages) + [between])

    def advance(self, survival: Array, recruits: Array) -> None:
        density = self.density[: self.pages]
        alive = density * self._in_every_row(survival.astype(np.float64))
        self._deaths = np.einsum("pskl,pl->s", density - alive, self.geometry[: self.pages, AREA])
        growth = np.zeros((*self.growth.shape[:3], self.sizes))
        for index in np.ndindex(growth.shape[:3]):
            first, count = self.spans[index]
            growth[index][first : first + count] = self.growth[index][:count]
        arriving = self._in_every_row(recruits.astype(np.float64))
        arriving[RECRUITED_LAYERS * self.node_pages : self.fixed_pages] = 0
        grown = growth[self.links[: self.pages, BAND]] @ alive
        grown += arriving[:, :, None] * self.recruit_sizes[..., None]
        density[...] = np.where(grown < NEGLIGIBLE, 0, grown)

    def deaths(self) -> Array:
        return np.asarray(self._deaths)

    def interpolate(self, rows: Array, geometry: Array) -> None:
        page, lane = np.divmod(rows, LANES)
        corners = self.read_nodes(0, 1)[0][..., self.links[page, :3]]
        self.geometry[page, :, lane] = geometry
        self.density[page, :, :, lane] = np.einsum("skrc,rc->rsk", corners, geometry[:, :3])

    def _cell_rows(self) -> Array:
        return np.arange(self.fixed_pages * LANES, self.pages * LANES)

    def _sums(self, rows: Array, weights: Array) -> Array:
        return np.asarray(np.einsum("rsk,wsk->wr", self.read_rows(rows), weights), self.dtype)

    def _at_nodes(self, rows: Array) -> Array:
        page, lane = np.divmod(rows, LANES)
        shares = self.geometry[page, :3, lane][..., None, None] * self.read_rows(rows)[:, None]
        numbers = np.zeros((self.nodes, self.species, self.sizes))
        np.add.at(numbers, self.links[page, :3], shares)
        return numbers

    def row_sums(self, weights: Array) -> Array:
        return self._sums(self._cell_rows(), weights)

    def node_sums(self) -> Array:
        return self._at_nodes(self._cell_rows())

    def tow(self, rows: Array, escape: Array, weights: Array) -> tuple[Array, Array]:
        present = self._at_nodes(rows) * (escape < 1).any(axis=1, keepdims=True)
        self.density[rows // LANES, :, :, rows % LANES] *= escape
        return present, self._sums(rows, weights)
