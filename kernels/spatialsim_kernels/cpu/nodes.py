"""The kernels that follow the nodes."""

from functools import partial

import numpy as np

from spatialsim_kernels.cpu.cells import stream
from spatialsim_kernels.cpu.compiling import inlined, kernel, kernel_with_scratch
from spatialsim_kernels.cpu.lanes import filled, load, random_lanes, store
from spatialsim_kernels.cpu.sweep import grown, pair_of
from spatialsim_kernels.layout import (
    LANES,
    RECRUITED_LAYERS,
    Doubles,
    Grid,
    Integers,
    Kill,
    Rates,
    Reals,
    Rows,
    Valuation,
)


@kernel
def uniforms(
    start: int, stop: int, key: int, first: int, count: int, pages: int, found: Reals
) -> None:
    for item in range(start, stop):
        item_stream = stream(key, first + item)
        for page in range(pages):
            store(found, (0, item, page), random_lanes(found, item_stream, 2 * page))
            store(found, (1, item, page), random_lanes(found, item_stream, 2 * page + 1))


@kernel_with_scratch
def advance_nodes(start: int, stop: int, grid: Grid, rates: Rates, density: Reals) -> None:
    alive = np.zeros((grid.sizes, LANES), density.dtype)
    by_size = int(rates.survival_sizes > 1)
    for item in range(start, stop):
        layer, page = divmod(item, grid.nodes // LANES)
        node = page * LANES
        band = grid.page_bands[page]
        for s in range(grid.species):
            for size in range(grid.sizes):
                survival = load(rates.survival, (s, size * by_size, node))
                store(alive, (size,), load(density, (layer, s, size, node)) * survival)
            recruits = load(rates.recruits, (s, node)) * int(layer < RECRUITED_LAYERS)
            pace = load(rates.pace, (s, node)) if rates.is_slowed else filled(density, 1)
            for pair in range((grid.sizes + 1) >> 1):
                small, large = pair_of(grid, pair)
                one, other = grown(rates, band, s, small, large, alive, recruits, pace)
                store(density, (layer, s, small, node), one)
                store(density, (layer, s, large, node), other)


@kernel_with_scratch
def gather(
    start: int, stop: int, grid: Grid, by_corner: Doubles, values: int, clear: int, sums: Doubles
) -> None:
    run_sums = np.zeros((1, values))
    for node in range(start, stop):
        for value in range(values):
            run_sums[0, value] = 0
        for entry in range(grid.node_starts[node], grid.node_starts[node + 1]):
            corner = grid.node_corners[entry]
            for value in range(values):
                run_sums[0, value] += by_corner[corner, value]
            for value in range(values * clear):
                by_corner[corner, value] = 0
        for value in range(values):
            sums[value, node] = run_sums[0, value]


@partial(kernel, fastmath={"contract", "reassoc"})
def sum_runs(
    start: int,
    stop: int,
    density: Reals,
    areas: Doubles,
    area_rows: int,
    starts: Integers,
    runs: int,
    sums: Doubles,
) -> None:
    for row in range(start, stop):
        for run in range(runs):
            run_density = density[row, starts[run] : starts[run + 1]]
            area = areas[row % area_rows, starts[run] : starts[run + 1]]
            found = 0.0
            for node in range(len(run_density)):
                found += run_density[node] * area[node]
            sums[row, run] = found


@inlined
def _value_node(grid: Grid, valuation: Valuation, density: Reals, node: int) -> None:
    band = grid.page_bands[node // LANES] * valuation.by_band
    for n in range(valuation.sums):
        value = 0.0
        for s in range(grid.species):
            for size in range(grid.sizes * valuation.counts[n, s]):
                value += float(valuation.weights[band, n, 0, s, size]) * density[s, size, node]
        valuation.at_nodes[n, node] = value


@kernel
def value_nodes(start: int, stop: int, grid: Grid, valuation: Valuation, density: Reals) -> None:
    for node in range(start, stop):
        _value_node(grid, valuation, density, node)


@kernel
def spread_tows(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    kill: Kill,
    valuation: Valuation,
    density: Reals,
    node_area: Doubles,
) -> None:
    for node in range(start, stop):
        towed = 0.0
        triangle = 0
        corner = 0
        for entry in range(grid.node_starts[node], grid.node_starts[node + 1]):
            triangle, corner = divmod(grid.node_corners[entry], 3)
            towed += rows.taken[triangle, corner]
            rows.taken[triangle, corner] = 0
        if towed > 0:
            share = min(towed / node_area[node], 1.0)
            for s in range(grid.species):
                for size in range(grid.sizes * kill.harms[s]):
                    kill.met[triangle, corner, s, size] += towed * density[s, size, node]
                    density[s, size, node] *= 1 - share * kill.killed[s, size]
            _value_node(grid, valuation, density, node)
