"""The one pass over the rows in a step: the catch, death, growth, recruits, and the next values."""

from typing import Any

import numpy as np

from spatialsim_kernels.cpu.compiling import inlined, kernel_with_scratch
from spatialsim_kernels.cpu.lanes import (
    FOLDED,
    add_products,
    filled,
    if_in,
    if_less,
    load,
    prefetch,
    store,
    take_total,
)
from spatialsim_kernels.layout import (
    LANES,
    LEVELS,
    NEGLIGIBLE,
    Doubles,
    Grid,
    Kill,
    Rates,
    Reals,
    Rows,
    Sweep,
    Valuation,
)

PAGES_IN_A_SUM = 64  # then a sum in the state's precision is added to its total in float64


@inlined
def corner_weights(rows: Rows, page: int) -> tuple[Any, Any, Any]:
    """The share of each row that is each corner's. An empty lane has none."""
    u = load(rows.shares, (page, 0))
    v = load(rows.shares, (page, 1))
    w = load(rows.shares, (page, 2))
    per_area = filled(rows.shares, 1) / (u + v + w + NEGLIGIBLE)
    return u * per_area, v * per_area, w * per_area


@inlined
def hand_in(grid: Grid, sums: Reals, totals: Doubles, triangle: int) -> None:
    """Move sums [species × size, corner × FOLDED] into a triangle's totals."""
    for s in range(grid.species):
        for size in range(grid.sizes):
            for corner in range(3):
                part = take_total(sums, (s * grid.sizes + size, corner * FOLDED))
                totals[triangle, corner, s, size] += part


@inlined
def apply_hits(grid: Grid, rows: Rows, kill: Kill, page: int, met: Reals) -> None:
    numbers = rows.numbers
    u, v, w = corner_weights(rows, page)
    for level in range(LEVELS):
        hit = rows.marks[page, level]
        if hit == 0:
            break
        rows.marks[page, level] = 0
        # Two loops, since the weights and the hits together do not fit the registers.
        hit_u = if_in(hit, u, 0)
        hit_v = if_in(hit, v, 0)
        hit_w = if_in(hit, w, 0)
        for s in range(grid.species):
            for size in range(grid.sizes * kill.harms[s]):
                before = load(numbers, (page, s, size))
                value = s * grid.sizes + size
                add_products(met, (value, 0), before, hit_u)
                add_products(met, (value, FOLDED), before, hit_v)
                add_products(met, (value, 2 * FOLDED), before, hit_w)
        is_hit = if_in(hit, filled(numbers, 1), 0)
        for s in range(grid.species):
            for size in range(grid.sizes * kill.harms[s]):
                before = load(numbers, (page, s, size))
                store(numbers, (page, s, size), before - before * is_hit * kill.killed[s, size])


@inlined
def pair_of(grid: Grid, pair: int) -> tuple[Any, Any]:
    """An odd last size pairs with itself. Unsigned indices need no test for a minus."""
    return np.uint64(2 * pair), np.uint64(min(2 * pair + 1, grid.sizes - 1))


@inlined
def write_values(grid: Grid, rows: Rows, valuation: Valuation, triangle: int, page: int) -> None:
    weights = valuation.weights
    band = np.uint64(grid.band[triangle] * valuation.by_band)
    for n in range(valuation.sums):
        first = second = third = filled(weights, 0)
        for s in range(grid.species):
            for size in range(grid.sizes * valuation.counts[n, s]):
                numbers = load(rows.numbers, (page, s, size))
                first = first + numbers * weights[band, n, 0, s, size]
                second = second + numbers * weights[band, n, 1, s, size]
                third = third + numbers * weights[band, n, 2, s, size]
        store(rows.values, (n * LEVELS, page), first)
        store(rows.values, (n * LEVELS + 1, page), second)
        store(rows.values, (n * LEVELS + 2, page), third)


@inlined
def grown(
    rates: Rates, band: Any, s: int, small: int, large: int, alive: Reals, recruits: Any, pace: Any
) -> tuple[Any, Any]:
    """Two sizes that share a span, after growth and recruitment, from survivors [size, lane].

    A pair halves the reads, and gives the processor two sums to work on at once.
    """
    one = recruits * rates.recruit_sizes[s, small]
    other = recruits * rates.recruit_sizes[s, large]
    first = rates.spans[band, s, small, 0]
    for offset in range(rates.spans[band, s, small, 1]):
        source = load(alive, (first + offset,))
        one = one + source * rates.growth[band, s, small, offset]
        other = other + source * rates.growth[band, s, large, offset]
    if rates.is_slowed:
        rest = filled(alive, 1) - pace
        one = pace * one + rest * (load(alive, (small,)) + recruits * rates.recruit_sizes[s, small])
        other = pace * other + rest * (
            load(alive, (large,)) + recruits * rates.recruit_sizes[s, large]
        )
    return if_less(one, NEGLIGIBLE, 0, one), if_less(other, NEGLIGIBLE, 0, other)


@inlined
def _advance(
    grid: Grid, rows: Rows, rates: Rates, triangle: int, page: int, at_corners: Reals, alive: Reals
) -> None:
    """Takes one page of rows through death, growth and recruitment. at_corners: [species × (sizes
    of survival, then recruits), 3]."""
    numbers = rows.numbers
    sizes = rates.survival_sizes
    band = np.uint64(grid.band[triangle])
    for s in range(grid.species):
        u, v, w = corner_weights(rows, page)
        first_row = s * (sizes + 1)
        if sizes == 1:
            survival = (
                u * at_corners[first_row, 0]
                + v * at_corners[first_row, 1]
                + w * at_corners[first_row, 2]
            )
            for size in range(grid.sizes):
                store(alive, (size,), load(numbers, (page, s, size)) * survival)
        else:
            for size in range(grid.sizes):
                n = first_row + size
                survival = u * at_corners[n, 0] + v * at_corners[n, 1] + w * at_corners[n, 2]
                store(alive, (size,), load(numbers, (page, s, size)) * survival)
        pace = filled(numbers, 1)
        if rates.is_slowed:
            pace = (
                u * rates.pace[s, grid.corners[triangle, 0]]
                + v * rates.pace[s, grid.corners[triangle, 1]]
                + w * rates.pace[s, grid.corners[triangle, 2]]
            )
        recruits = (
            load(rows.shares, (page, 0)) * at_corners[first_row + sizes, 0]
            + load(rows.shares, (page, 1)) * at_corners[first_row + sizes, 1]
            + load(rows.shares, (page, 2)) * at_corners[first_row + sizes, 2]
        )
        for pair in range((grid.sizes + 1) >> 1):
            small, large = pair_of(grid, pair)
            # Growth reads only the cache, so memory is free to fetch the next page.
            prefetch(numbers, (page + 1, s, small))
            prefetch(numbers, (page + 1, s, large))
            one, other = grown(rates, band, s, small, large, alive, recruits, pace)
            store(numbers, (page, s, small), one)
            store(numbers, (page, s, large), other)


@inlined
def _read_corners(grid: Grid, rates: Rates, triangle: int, at_corners: Reals) -> None:
    sizes = rates.survival_sizes
    for corner in range(3):
        node = grid.corners[triangle, corner]
        for s in range(grid.species):
            for size in range(sizes):
                at_corners[s * (sizes + 1) + size, corner] = rates.survival[s, size, node]
            at_corners[s * (sizes + 1) + sizes, corner] = rates.recruits[s, node]


@inlined
def _count(grid: Grid, rows: Rows, page: int, census: Reals) -> None:
    u, v, w = corner_weights(rows, page)
    for s in range(grid.species):
        for size in range(grid.sizes):
            numbers = load(rows.numbers, (page, s, size))
            value = s * grid.sizes + size
            add_products(census, (value, 0), numbers, u)
            add_products(census, (value, FOLDED), numbers, v)
            add_products(census, (value, 2 * FOLDED), numbers, w)


@inlined
def _sweep_triangles(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    kill: Kill,
    rates: Rates,
    valuation: Valuation,
    sweep: Sweep,
    scratch: tuple[Reals, Reals, Reals, Reals],
) -> None:
    alive, at_corners, met, census = scratch
    for triangle in range(start, stop):
        pages = (rows.filled[triangle] + LANES - 1) // LANES
        was_hit = False
        if pages and sweep.advances:
            _read_corners(grid, rates, triangle, at_corners)
        for number in range(pages):
            page = rows.first_page[triangle] + number
            if rows.marks[page, 0]:
                apply_hits(grid, rows, kill, page, met)
                was_hit = True
            if sweep.advances:
                _advance(grid, rows, rates, triangle, page, at_corners, alive)
            write_values(grid, rows, valuation, triangle, page)
            if sweep.counts:
                _count(grid, rows, page, census)
            if number == pages - 1 or number % PAGES_IN_A_SUM == PAGES_IN_A_SUM - 1:
                if was_hit:
                    hand_in(grid, met, kill.met, triangle)
                if sweep.counts:
                    hand_in(grid, census, sweep.census, triangle)


@kernel_with_scratch
def sweep_rows(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    kill: Kill,
    rates: Rates,
    valuation: Valuation,
    sweep: Sweep,
) -> None:
    real = rows.numbers.dtype
    values = grid.species * grid.sizes
    scratch = (
        np.zeros((grid.sizes, LANES), real),
        np.zeros((values + grid.species, 3), real),
        np.zeros((values, 3 * FOLDED), real),
        np.zeros((values, 3 * FOLDED), real),
    )
    _sweep_triangles(start, stop, grid, rows, kill, rates, valuation, sweep, scratch)
