"""Towing chosen cells: new ones are promoted to rows, and each is marked as hit."""

from typing import Any

import numpy as np

from spatialsim_kernels.cpu.cells import cell_shares, has_row, slot_of
from spatialsim_kernels.cpu.choice import next_untouched, untouched_bound
from spatialsim_kernels.cpu.compiling import inlined, kernel_with_scratch
from spatialsim_kernels.cpu.lanes import FOLDED, if_in, load, store
from spatialsim_kernels.cpu.sweep import apply_hits, hand_in, write_values
from spatialsim_kernels.layout import (
    CHOSEN,
    LANES,
    ROWS_ADDED,
    TOWS,
    UNTOUCHED_TOWED,
    Grid,
    Integers,
    Kill,
    Reals,
    Round,
    Rows,
    TowOdds,
    Valuation,
)


@inlined
def _promote(grid: Grid, rows: Rows, triangle: int, cell: int, shares: Any) -> int:
    """Give a cell the triangle's next slot, and return that. `_finish` puts animals in it."""
    slot = rows.filled[triangle]
    number = grid.first_cell[triangle] + cell
    page = rows.first_page[triangle] + (slot >> 5)
    rows.filled[triangle] += 1
    rows.has_row[number >> 5] |= 1 << (number & 31)
    rows.cell[page, slot & 31] = cell
    for corner in range(3):
        rows.shares[page, corner, slot & 31] = shares[corner]
        rows.taken[triangle, corner] += shares[corner]
    return int(slot)


@inlined
def _choose(rows: Rows, triangle: int, slot: int) -> None:
    rows.marks[rows.first_page[triangle] + (slot >> 5), CHOSEN] |= 1 << (slot & 31)


@inlined
def _fill(grid: Grid, rows: Rows, density: Reals, triangle: int, page: int, fresh: int) -> None:
    a = grid.corners[triangle, 0]
    b = grid.corners[triangle, 1]
    c = grid.corners[triangle, 2]
    u = load(rows.shares, (page, 0))
    v = load(rows.shares, (page, 1))
    w = load(rows.shares, (page, 2))
    for s in range(grid.species):
        for size in range(grid.sizes):
            mixed = u * density[s, size, a] + v * density[s, size, b] + w * density[s, size, c]
            kept = load(rows.numbers, (page, s, size))
            store(rows.numbers, (page, s, size), if_in(fresh, mixed, kept))


@inlined
def _finish(
    grid: Grid,
    rows: Rows,
    kill: Kill,
    valuation: Valuation,
    density: Reals,
    triangle: int,
    old_rows: int,
    met: Reals,
) -> None:
    """Fill the rows after `old_rows`, and turn the chosen into hits."""
    marks = rows.marks
    count = rows.filled[triangle]
    for number in range((count + LANES - 1) // LANES):
        page = rows.first_page[triangle] + number
        has_changed = count > old_rows and (number + 1) * LANES > old_rows
        if has_changed:
            _fill(grid, rows, density, triangle, page, -1 << max(old_rows - number * LANES, 0))
        chosen = marks[page, CHOSEN]
        marks[page, 2] = marks[page, 1] & chosen
        marks[page, 1] |= marks[page, 0] & chosen
        marks[page, 0] |= chosen
        marks[page, CHOSEN] = 0
        if marks[page, 2]:  # a row has run out of values
            apply_hits(grid, rows, kill, page, met)
            hand_in(grid, met, kill.met, triangle)
            has_changed = True
        if has_changed:
            write_values(grid, rows, valuation, triangle, page)


@kernel_with_scratch
def tow_round(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    kill: Kill,
    density: Reals,
) -> None:
    met = np.zeros((grid.species * grid.sizes, 3 * FOLDED), density.dtype)
    for item in range(start, stop):
        triangle = this.triangles[item]
        added = this.totals[item, ROWS_ADDED]
        if this.totals[item, TOWS] + added == 0 or not rows.remembers:
            continue
        old_rows = rows.filled[triangle]
        cell = -1
        tries = 0
        bounds = untouched_bound(grid, rows, valuation, targeting, this, triangle)
        for _ in range(int(this.totals[item, UNTOUCHED_TOWED])):
            cell, tries, shares = next_untouched(
                grid, rows, valuation, targeting, this, triangle, bounds, cell, tries
            )
            if cell < 0:  # only if rounding tipped a choice the other way
                break
            _choose(rows, triangle, _promote(grid, rows, triangle, cell, shares))
        if old_rows + added == grid.cells[triangle] > rows.filled[triangle]:
            for cell in range(grid.cells[triangle]):
                if not has_row(grid, rows, triangle, cell):
                    _promote(grid, rows, triangle, cell, cell_shares(grid, triangle, cell))
        _finish(grid, rows, kill, valuation, density, triangle, old_rows, met)


@kernel_with_scratch
def tow_cells(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    kill: Kill,
    valuation: Valuation,
    named: Integers,
    starts: Integers,
    density: Reals,
) -> None:
    met = np.zeros((grid.species * grid.sizes, 3 * FOLDED), density.dtype)
    for item in range(start, stop):
        triangle = named[starts[item], 0]
        old_rows = rows.filled[triangle]
        for line in range(starts[item], starts[item + 1]):
            cell = named[line, 1]
            shares = cell_shares(grid, triangle, cell)
            if not rows.remembers:
                for corner in range(3):
                    rows.taken[triangle, corner] += shares[corner]
            elif has_row(grid, rows, triangle, cell):
                _choose(rows, triangle, slot_of(rows, triangle, cell))
            else:
                _choose(rows, triangle, _promote(grid, rows, triangle, cell, shares))
        _finish(grid, rows, kill, valuation, density, triangle, old_rows, met)
