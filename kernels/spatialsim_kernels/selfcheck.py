"""A back end against the reference kernels, and its speed, on a made-up state."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialsim_kernels.reference import ReferenceRows
from spatialsim_kernels.rows import LANES, Array, Rows

TOLERANCE = {"float32": 2e-6, "float64": 1e-13}


@dataclass(frozen=True)
class Shape:
    species: int = 2
    sizes: int = 13
    node_pages: int = 2
    layers: int = 3
    cells: int = 333
    bands: int = 2
    growth_width: int = 5
    shrinks: bool = False


class Trial:
    """A seeded state, and a call of each kernel on it."""

    def __init__(self, make: Callable[..., Rows], shape: Shape, dtype: str) -> None:
        random = np.random.default_rng(0)
        grid = shape.species, shape.sizes
        rise = np.subtract.outer(np.arange(shape.sizes), np.arange(shape.sizes))
        growth = random.random((shape.bands, *grid, shape.sizes))
        growth *= (rise >= -shape.shrinks) & (rise < shape.growth_width)
        growth /= growth.sum(axis=-2, keepdims=True)
        pages = -(-shape.cells // LANES)
        bands = random.integers(shape.bands, size=shape.node_pages)
        rows = self.rows = make(growth, random.random(grid), bands, shape.layers, pages, dtype)
        rows.write_nodes(0, random.random((shape.layers, *grid, rows.nodes)))
        rows.set_node_areas(random.random(rows.nodes))
        corners = np.repeat(random.integers(rows.nodes, size=(pages, 3)), 3, axis=0)[:pages]
        rows.add_pages(np.column_stack([corners, random.integers(shape.bands, size=pages)]))
        cells = rows.fixed_pages * LANES + np.arange(shape.cells)
        geometry = np.column_stack(
            [random.dirichlet([1, 1, 1], shape.cells), 1 + random.random(shape.cells)]
        )
        survival = random.uniform(0.5, 1, (shape.node_pages, *grid, LANES)).astype(dtype)
        recruits = random.random((shape.node_pages, shape.species, LANES)).astype(dtype)
        weights, escape = random.random((2, *grid)), random.random(grid)
        escape[1:2] = 1
        towed = cells[random.random(shape.cells) < 0.3]
        self.calls: dict[str, Callable[[], object]] = {
            "interpolate": lambda: rows.interpolate(cells, geometry),
            "advance": lambda: rows.advance(survival, recruits),
            "deaths": rows.deaths,
            "tow": lambda: rows.tow(towed, escape, weights),
            "row_sums": lambda: rows.row_sums(weights),
            "node_sums": rows.node_sums,
        }

    def outputs(self, name: str) -> list[Array]:
        """What a kernel returns, and the state after it."""
        result = self.calls[name]()
        returned = result if isinstance(result, tuple) else [] if result is None else [result]
        state = self.rows.to_host(self.rows.density[: self.rows.pages])
        return [np.asarray(part) for part in (*returned, state)]

    def seconds(self, name: str, repeats: int = 7) -> float:
        """The fastest of some calls, each waited for by reading one value back."""
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            self.calls[name]()
            self.rows.to_host(self.rows.links[:1])
            times.append(time.perf_counter() - start)
        return min(times)


def errors(make: Callable[..., Rows], shape: Shape, dtype: str) -> dict[str, float]:
    """Each kernel's largest difference from the reference, relative to the largest value."""
    ours, standard = Trial(make, shape, dtype), Trial(ReferenceRows, shape, dtype)
    found = {}
    for name in ours.calls:
        pairs = zip(ours.outputs(name), standard.outputs(name), strict=True)
        gaps = [np.abs(a - b).max(initial=0) / np.abs(b).max(initial=1e-30) for a, b in pairs]
        found[name] = float(np.max(gaps))
    return found
