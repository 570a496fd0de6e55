"""The host side of the GPU kernels: launch sizes and arguments for kernels.cu, through CuPy."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from spatialsim_kernels import rows as layout
from spatialsim_kernels.rows import LANES, Array, Rows

THREADS = 128  # in a block of the one-dimensional kernels
SIZE_THREADS = 4  # warps in a block of `advance`; with LANES, a power of two for its sum
BLOCKS_TO_FILL = 4096  # a block takes several pages only once there are this many blocks
MOST_PAGES_PER_BLOCK = 16


def source(dtype: str) -> str:
    """The CUDA source for one precision."""
    constants = {"REAL": {"float32": "float", "float64": "double"}[dtype]} | {
        name: getattr(layout, name)
        for name in ("LANES", "AREA", "BAND", "RECRUITED_LAYERS", "NEGLIGIBLE")
    }
    header = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return header + files(__package__).joinpath("kernels.cu").read_text(encoding="ascii")


def shared_bytes(sizes: int, width: int, dtype: str) -> int:
    """Shared memory for a block of `advance`, given the width of the growth band."""
    return 8 * LANES * SIZE_THREADS + np.dtype(dtype).itemsize * sizes * (LANES + width)


@cache
def _kernel(cupy: Any, name: str, dtype: str) -> Any:
    return cupy.RawKernel(source(dtype), name)


class GpuRows(Rows):
    @property
    def xp(self) -> Any:
        import cupy

        return cupy

    def to_host(self, values: Any) -> Array:
        return np.asarray(self.xp.asnumpy(values))

    def _launch(self, name: str, threads: int, *arguments: Any) -> None:
        if threads:  # CUDA refuses an empty grid
            grid = (-(-threads // THREADS),)
            _kernel(self.xp, name, self.dtype.name)(grid, (THREADS,), arguments)

    @property
    def _shape(self) -> tuple[np.int32, np.int32]:
        return np.int32(self.species), np.int32(self.sizes)

    def advance(self, survival: Array, recruits: Array) -> None:
        # Species and layers share one launch, so that a small mesh still gives many blocks.
        run = min(max(self.pages * self.species // BLOCKS_TO_FILL, 1), MOST_PAGES_PER_BLOCK)
        blocks, width = -(-self.pages // run), self.growth.shape[-1]
        self._deaths = self.xp.empty((blocks, self.species), np.float64)
        counts = self.pages, self.node_pages, self.fixed_pages, run, self.sizes, width
        _kernel(self.xp, "advance", self.dtype.name)(
            (blocks, self.species),
            (LANES, SIZE_THREADS),
            (
                *(self.density, self.geometry, self.links),
                *(self.growth, self.spans, self.recruit_sizes),
                *(self.to_device(survival, self.dtype), self.to_device(recruits, self.dtype)),
                *(self._deaths, *map(np.int32, counts)),
            ),
            shared_mem=shared_bytes(self.sizes, width, self.dtype.name),
        )

    def deaths(self) -> Array:
        return np.asarray(self.to_host(self._deaths).sum(axis=0))

    def interpolate(self, rows: Array, geometry: Array) -> None:
        self._launch(
            "interpolate",
            len(rows),
            *(self.density, self.geometry, self.links),
            *(self.to_device(rows, np.int64), self.to_device(geometry, self.dtype)),
            *(np.int64(len(rows)), *self._shape),
        )

    def row_sums(self, weights: Array) -> Array:
        count = (self.pages - self.fixed_pages) * LANES
        out = self.xp.empty((len(weights), count), self.dtype)
        self._launch(
            "row_sums",
            count,
            *(self.density, self.geometry, self.to_device(weights, self.dtype), out),
            *(np.int64(self.fixed_pages * LANES), np.int64(count), np.int32(len(weights))),
            *self._shape,
        )
        return self.to_host(out)

    def _at_nodes(self, items: Array, span: int) -> Array:
        """Numbers in `span` rows from each item, shared among nodes: [node, species, size]."""
        if not len(items):
            return np.zeros((self.nodes, self.species, self.sizes))
        links = self.host_links[items // LANES, :3]
        starts = np.flatnonzero(np.r_[True, (links[1:] != links[:-1]).any(axis=1), True])
        runs, values = len(starts) - 1, self.species * self.sizes
        corners = self.xp.empty((runs, 3, values), np.float64)
        self._launch(
            "corner_sums",
            runs * values,
            *(self.density, self.geometry),
            *(self.to_device(items, np.int64), self.to_device(starts, np.int64), corners),
            *(np.int64(runs), np.int32(span), *self._shape),
        )
        nodes = links[starts[:-1]].ravel()
        order = np.argsort(nodes, kind="stable")
        node_starts = np.searchsorted(nodes[order], np.arange(self.nodes + 1))
        out = self.xp.empty((self.nodes, self.species, self.sizes), np.float64)
        self._launch(
            "gather_corners",
            self.nodes * values,
            *(corners, self.to_device(order, np.int64), self.to_device(node_starts, np.int64), out),
            *(np.int64(self.nodes), np.int32(values)),
        )
        return self.to_host(out)

    def node_sums(self) -> Array:
        by_triangle = np.lexsort(self.host_links[self.fixed_pages : self.pages, :3].T)
        return self._at_nodes((self.fixed_pages + by_triangle) * LANES, LANES)

    def tow(self, rows: Array, escape: Array, weights: Array) -> tuple[Array, Array]:
        present = self._at_nodes(rows, 1) * (escape < 1).any(axis=1, keepdims=True)
        out = self.xp.empty((len(weights), len(rows)), self.dtype)
        self._launch(
            "tow",
            len(rows),
            *(self.density, self.geometry, self.to_device(rows, np.int64)),
            *(self.to_device(escape, self.dtype), self.to_device(weights, self.dtype), out),
            *(np.int64(len(rows)), np.int32(len(weights)), *self._shape),
        )
        return present, self.to_host(out)
