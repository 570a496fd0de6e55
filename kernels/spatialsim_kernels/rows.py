"""The kernel contract, and the paged state that the kernels work on.

A row is one place: a density for each species and size. Rows come in pages of 32, stored as
[page, species, size, lane], so that a CPU vector or a GPU warp reads 32 rows of one size at once.

The first pages hold the nodes, in layers. Layer 0 is the stock. Further layers are copies that are
advanced at the same rates and have no area; of those, only layer 1 gets recruits. Every later page
holds cells of a single triangle, so its 32 rows interpolate between the same three nodes.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LANES = 32
AREA = 3  # geometry holds three barycentric weights, then the row's area
BAND = 3  # links hold three nodes, then the index of the page's growth matrix
RECRUITED_LAYERS = 2
NEGLIGIBLE = 1e-30  # densities below this become zero, for subnormal numbers are slow


def to_pages(values: Array) -> Array:
    """[..., node] to [page, ..., lane]. The nodes must fill whole pages."""
    pages = values.reshape(-1, values.shape[-1] // LANES, LANES).swapaxes(0, 1)
    return np.ascontiguousarray(pages).reshape(-1, *values.shape[:-1], LANES)


def from_pages(pages: Array) -> Array:
    """[page, ..., lane] to [..., node]."""
    return np.moveaxis(pages, 0, -2).reshape(*pages.shape[1:-1], -1)


def banded(growth: Array) -> tuple[Array, Array]:
    """Matrices [..., to, from] as coefficients [..., to, width] and spans [..., to, 2].

    A span is the first source size of a destination, and the number of sources.
    """
    sizes = growth.shape[-1]
    used = growth != 0
    first = used.argmax(axis=-1)
    count = np.where(used.any(axis=-1), sizes - used[..., ::-1].argmax(axis=-1) - first, 0)
    offsets = np.arange(max(count.max(), 1))
    sources = np.minimum(first[..., None] + offsets, sizes - 1)
    coefficients = np.take_along_axis(growth, sources, -1) * (offsets < count[..., None])
    return coefficients, np.stack([first, count], axis=-1).astype(np.int32)


class Rows(ABC):
    """Densities on one device. Arguments and results are NumPy arrays; the state stays put.

    growth: [band, species, to size, from size], for one step.
    recruit_sizes: [species, size], the share of recruits entering each size.
    node_bands: [node page], the growth band of each page of nodes.
    most_pages: the most pages of cells that there can ever be.
    """

    xp: Any = np

    def __init__(
        self,
        growth: Array,
        recruit_sizes: Array,
        node_bands: Array,
        layers: int,
        most_pages: int,
        dtype: str,
    ) -> None:
        self.dtype = np.dtype(dtype)
        self.species, self.sizes = recruit_sizes.shape
        self.node_pages = len(node_bands)
        self.nodes = self.node_pages * LANES
        self.fixed_pages = self.pages = layers * self.node_pages
        self._most_pages = self.fixed_pages + most_pages
        coefficients, spans = banded(growth)
        self.growth = self.to_device(coefficients, self.dtype)
        self.spans = self.to_device(spans, np.int32)
        self.recruit_sizes = self.to_device(recruit_sizes, self.dtype)
        self.density = self.xp.zeros((self.pages, self.species, self.sizes, LANES), self.dtype)
        self.geometry = self.xp.zeros((self.pages, 4, LANES), self.dtype)
        self.host_links = np.zeros((self.pages, 4), np.int32)
        self.host_links[:, BAND] = np.tile(node_bands, layers)
        self.links = self.to_device(self.host_links.copy(), np.int32)

    def to_device(self, values: Array, dtype: Any) -> Any:
        return self.xp.asarray(np.ascontiguousarray(values, dtype))

    def to_host(self, values: Any) -> Array:
        return np.asarray(values)

    def copy(self) -> Self:
        """An independent state on the same device."""
        twin = copy.copy(self)
        for name in ("density", "geometry", "links", "host_links"):
            setattr(twin, name, getattr(self, name)[: self.pages].copy())
        return twin

    def add_pages(self, links: Array) -> None:
        """Append empty pages of cells, given their three nodes and band: [page, 4]."""
        used, needed = self.pages, self.pages + len(links)
        if needed > len(self.host_links):
            room = min(needed + needed // 2, self._most_pages)
            for name in ("density", "geometry", "links", "host_links"):
                old = getattr(self, name)
                new = (np if name == "host_links" else self.xp).zeros(
                    (room, *old.shape[1:]), old.dtype
                )
                new[:used] = old[:used]
                setattr(self, name, new)
        self.host_links[used:needed] = links
        self.links[used:needed] = self.to_device(links, np.int32)
        self.pages = needed

    def _layers(self, first: int, count: int) -> Any:
        pages = self.density[first * self.node_pages : (first + count) * self.node_pages]
        return pages.reshape(count, self.node_pages, self.species, self.sizes, LANES)

    def read_nodes(self, first: int, count: int) -> Array:
        """Layers of nodes, in float64: [layer, species, size, node]."""
        pages = self.to_host(self._layers(first, count)).transpose(0, 2, 3, 1, 4)
        return np.array(pages, np.float64, order="C").reshape(*pages.shape[:3], -1)

    def write_nodes(self, first: int, values: Array) -> None:
        """Replace layers of nodes with values [layer, species, size, node]."""
        pages = values.reshape(*values.shape[:3], -1, LANES).transpose(0, 3, 1, 2, 4)
        self._layers(first, len(values))[...] = self.to_device(pages, self.dtype)

    def scale_nodes(self, first: int, count: int, factor: Array) -> None:
        """Multiply layers of nodes by a factor [species, size, node]."""
        layers = self._layers(first, count)
        layers *= self.to_device(to_pages(factor), self.dtype)

    def set_node_areas(self, areas: Array) -> None:
        """Give the nodes of layer 0 their areas [node]."""
        self.geometry[: self.node_pages, AREA] = self.to_device(to_pages(areas), self.dtype)

    def read_rows(self, rows: Array) -> Array:
        """Numbers (density times area) in some rows: [row, species, size]."""
        page, lane = (self.to_device(part, np.int64) for part in np.divmod(rows, LANES))
        area = self.to_host(self.geometry[page, AREA, lane]).astype(np.float64)
        return np.asarray(self.to_host(self.density[page, :, :, lane]) * area[:, None, None])

    @abstractmethod
    def advance(self, survival: Array, recruits: Array) -> None:
        """Survive, grow, then recruit, in every row.

        survival: [node page, species, size, lane]. recruits: [node page, species, lane], a density.
        Cells interpolate both.
        """

    @abstractmethod
    def deaths(self) -> Array:
        """The numbers that died in the last advance: [species]."""

    @abstractmethod
    def interpolate(self, rows: Array, geometry: Array) -> None:
        """Fill new cell rows from their nodes, given their weights and area: [row, 4]."""

    @abstractmethod
    def row_sums(self, weights: Array) -> Array:
        """Σ weight × density × area in each cell row, for weights [sum, species, size].

        The result is [sum, row], counting rows from the first page of cells.
        """

    @abstractmethod
    def node_sums(self) -> Array:
        """The numbers in all cell rows, shared among their nodes: [node, species, size]."""

    @abstractmethod
    def tow(self, rows: Array, escape: Array, weights: Array) -> tuple[Array, Array]:
        """Multiply distinct cell rows by the share that escapes [species, size].

        Returns the numbers that were there, shared among nodes [node, species, size], and the
        rows' new sums [sum, row]. A species that wholly escapes is left out of the numbers.
        """
