"""The kernels for the CPU. Threads take runs of pages, and never change the result."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np

from spatialsim_kernels.lanes import load, prefetch, store, total, widen, zero_below, zeros
from spatialsim_kernels.rows import AREA, BAND, LANES, NEGLIGIBLE, RECRUITED_LAYERS, Array, Rows

VALUES_FOR_A_THREAD = 400_000  # below this, waking a thread costs more than it saves

kernel = numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")


@kernel
def advance_pages(
    start: int,
    stop: int,
    density: Array,
    geometry: Array,
    links: Array,
    growth: Array,
    spans: Array,
    recruit_sizes: Array,
    survival: Array,
    recruits: Array,
    fixed_pages: int,
    deaths: Array,
) -> None:
    node_pages, species, sizes, _ = survival.shape
    alive = np.empty((sizes, LANES), density.dtype)
    for page in range(start, stop):
        band, following = np.uint32(links[page, BAND]), min(page + 1, stop - 1)
        a, i = divmod(np.uint32(links[page, 0]), np.uint32(LANES))
        b, j = divmod(np.uint32(links[page, 1]), np.uint32(LANES))
        c, k = divmod(np.uint32(links[page, 2]), np.uint32(LANES))
        for s in range(species):
            dead = arriving = zeros(density)
            if page < fixed_pages:
                layer, source = divmod(page, node_pages)
                if layer < RECRUITED_LAYERS:
                    arriving = load(recruits, (source, s))
                for size in range(sizes):
                    before = load(density, (page, s, size))
                    after = before * load(survival, (source, s, size))
                    dead = dead + (before - after)
                    store(alive, (size,), after)
            else:
                u, v, w = (
                    load(geometry, (page, 0)),
                    load(geometry, (page, 1)),
                    load(geometry, (page, 2)),
                )
                arriving = u * recruits[a, s, i] + v * recruits[b, s, j] + w * recruits[c, s, k]
                for size in range(sizes):
                    before = load(density, (page, s, size))
                    after = before * (
                        u * survival[a, s, size, i]
                        + v * survival[b, s, size, j]
                        + w * survival[c, s, size, k]
                    )
                    dead = dead + (before - after)
                    store(alive, (size,), after)
            deaths[page, s] = total(widen(dead * load(geometry, (page, AREA))))
            for size in range(sizes):
                # Growth reads only the cache, so memory is free to fetch the next page.
                prefetch(density, (following, s, size), 0)
                prefetch(density, (following, s, size), LANES // 2)
                grown = arriving * recruit_sizes[s, size]
                first = spans[band, s, size, 0]
                for offset in range(spans[band, s, size, 1]):
                    grown = grown + load(alive, (first + offset,)) * growth[band, s, size, offset]
                store(density, (page, s, size), zero_below(grown, NEGLIGIBLE))


@kernel
def _interpolate(density: Array, geometry: Array, links: Array, rows: Array, new: Array) -> None:
    _, species, sizes, _ = density.shape
    for n in range(len(rows)):
        page, lane = divmod(np.uint64(rows[n]), np.uint64(LANES))
        a, i = divmod(np.uint32(links[page, 0]), np.uint32(LANES))
        b, j = divmod(np.uint32(links[page, 1]), np.uint32(LANES))
        c, k = divmod(np.uint32(links[page, 2]), np.uint32(LANES))
        for part in range(4):
            geometry[page, part, lane] = new[n, part]
        u, v, w = new[n, 0], new[n, 1], new[n, 2]
        for s in range(species):
            for size in range(sizes):
                density[page, s, size, lane] = (
                    u * density[a, s, size, i]
                    + v * density[b, s, size, j]
                    + w * density[c, s, size, k]
                )


@kernel
def _row_sums(
    start: int, stop: int, density: Array, geometry: Array, weights: Array, out: Array
) -> None:
    sums, species, sizes = weights.shape
    for page in range(start, stop):
        for n in range(sums):
            value = zeros(density)
            for s in range(species):
                for size in range(sizes):
                    if weights[n, s, size] != 0:
                        value = value + load(density, (page, s, size)) * weights[n, s, size]
            store(out, (n, page), value * load(geometry, (page, AREA)))


@kernel
def _node_sums(density: Array, geometry: Array, links: Array, out: Array) -> None:
    pages, species, sizes, _ = density.shape
    for page in range(pages):
        area = widen(load(geometry, (page, AREA)))
        for corner in range(3):
            share, node = widen(load(geometry, (page, corner))) * area, links[page, corner]
            for s in range(species):
                for size in range(sizes):
                    out[node, s, size] += total(widen(load(density, (page, s, size))) * share)


@numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")
def _tow(
    density: Array,
    geometry: Array,
    links: Array,
    rows: Array,
    escape: Array,
    left: Array,
    caught: Array,
    valued: Array,
    present: Array,
    sums: Array,
) -> None:
    """`left` is the weights times `escape`. `caught` and `valued` mark the species that matter."""
    _, species, sizes, _ = density.shape
    numbers = np.empty(sizes)
    for n in range(len(rows)):
        page, lane = divmod(np.uint64(rows[n]), np.uint64(LANES))
        later_page, later_lane = divmod(rows[min(n + 2, len(rows) - 1)], LANES)
        area = np.float64(geometry[page, AREA, lane])
        for s in range(species):
            if not (caught[s] or valued[s]):
                continue
            for size in range(sizes):
                prefetch(density, (later_page, s, size), later_lane)
                numbers[size] = area * density[page, s, size, lane]
                density[page, s, size, lane] *= escape[s, size]
            for corner in range(3 * caught[s]):
                node, share = np.uint32(links[page, corner]), geometry[page, corner, lane]
                for size in range(sizes):
                    present[node, s, size] += share * numbers[size]
            for w in range(len(left)):
                value = 0.0
                for size in range(sizes):
                    value += left[w, s, size] * numbers[size]
                sums[w, n] += value


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "spatialsim-kernel")


class CpuRows(Rows):
    threads = 1

    def _over_pages(self, function: Callable[..., None], pages: int, *arguments: Any) -> None:
        values = pages * self.species * self.sizes * LANES
        parts = max(1, min(self.threads, values // VALUES_FOR_A_THREAD))
        cuts = [pages * part // parts for part in range(parts + 1)]
        others = [
            _pool(self.threads - 1).submit(function, cuts[part], cuts[part + 1], *arguments)
            for part in range(1, parts)
        ]
        function(0, cuts[1], *arguments)
        for other in others:
            other.result()

    def advance(self, survival: Array, recruits: Array) -> None:
        self._deaths = np.empty((self.pages, self.species))
        self._over_pages(
            advance_pages,
            self.pages,
            *(self.density, self.geometry, self.links),
            *(self.growth, self.spans, self.recruit_sizes),
            *(self.to_device(survival, self.dtype), self.to_device(recruits, self.dtype)),
            *(self.fixed_pages, self._deaths),
        )

    def deaths(self) -> Array:
        return np.asarray(self._deaths.sum(axis=0))

    def interpolate(self, rows: Array, geometry: Array) -> None:
        new = self.to_device(geometry, self.dtype)
        _interpolate(self.density, self.geometry, self.links, self.to_device(rows, np.int64), new)

    def row_sums(self, weights: Array) -> Array:
        cells, pages = slice(self.fixed_pages, self.pages), self.pages - self.fixed_pages
        out = np.empty((len(weights), pages, LANES), self.dtype)
        weights = self.to_device(weights, self.dtype)
        self._over_pages(_row_sums, pages, self.density[cells], self.geometry[cells], weights, out)
        return out.reshape(len(weights), -1)

    def node_sums(self) -> Array:
        cells = slice(self.fixed_pages, self.pages)
        out = np.zeros((self.nodes, self.species, self.sizes))
        _node_sums(self.density[cells], self.geometry[cells], self.links[cells], out)
        return out

    def tow(self, rows: Array, escape: Array, weights: Array) -> tuple[Array, Array]:
        present = np.zeros((self.nodes, self.species, self.sizes))
        sums = np.zeros((len(weights), len(rows)), self.dtype)
        escape, weights = self.to_device(escape, self.dtype), self.to_device(weights, self.dtype)
        _tow(
            *(self.density, self.geometry, self.links, self.to_device(rows, np.int64)),
            *(escape, weights * escape, (escape < 1).any(axis=1), weights.any(axis=(0, 2))),
            *(present, sums),
        )
        return present, sums
