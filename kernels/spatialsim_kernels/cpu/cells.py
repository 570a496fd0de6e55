"""A single cell: its random numbers, its share of the nodes, and its row if it has one."""

import math
from typing import Any

import numpy as np

from spatialsim_kernels.cpu.compiling import inlined, kernel
from spatialsim_kernels.cpu.lanes import load, store
from spatialsim_kernels.layout import LANES, LEVELS, SAMPLES, Doubles, Grid, Integers, Reals, Rows


@inlined
def stream(key: Any, number: int) -> Any:
    """SplitMix64's output at a position: 64 random bits, which may key a further stream."""
    bits = np.uint64(key) + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: Any, number: int) -> float:
    return float((np.int64(stream(key, number) >> np.uint64(12)) + 0.5) * 2.0**-52)


@inlined
def cell_shares(grid: Grid, triangle: int, cell: int) -> tuple[float, float, float]:
    """The m² of each corner's node whose animals an untouched cell holds."""
    side = math.sqrt(grid.cells[triangle])
    last = int(side + 0.5) - 1
    strip = min(int(math.sqrt(cell)), last)
    before = strip * strip
    across = grid.cells[triangle] - before if strip == last else 2 * strip + 1
    outer = strip + 1.0 if strip < last else side
    distance = 2 * (outer * outer * outer - before * strip) / (3 * across * side)
    sideways = (cell - before + 0.5) / across
    patch = 1.0
    exponent = grid.patch_exponent
    if exponent > 0:
        draw = uniform(grid.patch_key, grid.first_cell[triangle] + cell)
        patch = max((1 + exponent) * draw**exponent, 1e-9)
    return (
        patch * grid.corner_areas[triangle, 0] * (1 - distance),
        patch * grid.corner_areas[triangle, 1] * distance * (1 - sideways),
        patch * grid.corner_areas[triangle, 2] * distance * sideways,
    )


@inlined
def has_row(grid: Grid, rows: Rows, triangle: int, cell: int) -> bool:
    if rows.filled[triangle] == 0:
        return False
    number = grid.first_cell[triangle] + cell
    return bool(rows.has_row[number >> 5] >> (number & 31) & 1)


@inlined
def slot_of(rows: Rows, triangle: int, cell: int) -> int:
    """The place of a cell among its triangle's rows. It searches, so it is for a few."""
    first = rows.first_page[triangle]
    for slot in range(rows.filled[triangle]):
        if rows.cell[first + (slot >> 5), slot & 31] == cell:
            return slot
    return -1


@kernel
def balance_patches(start: int, stop: int, grid: Grid) -> None:
    for triangle in range(start, stop):
        a = b = c = 0.0
        for cell in range(grid.cells[triangle]):
            shares = cell_shares(grid, triangle, cell)
            a = a + shares[0]
            b = b + shares[1]
            c = c + shares[2]
        third = grid.cells[triangle] * grid.corner_areas[triangle, 0] / 3
        grid.corner_areas[triangle, 0] *= third / a
        grid.corner_areas[triangle, 1] *= third / b
        grid.corner_areas[triangle, 2] *= third / c


@inlined
def sampled_cell(cells: int, sample: int) -> int:
    """Return the cell of one sample. The samples are evenly spread through a triangle's cells."""
    return (2 * sample + 1) * cells // (2 * min(SAMPLES, cells))


@kernel
def sample_cells(start: int, stop: int, grid: Grid) -> None:
    for triangle in range(start, stop):
        for sample in range(min(SAMPLES, grid.cells[triangle])):
            shares = cell_shares(grid, triangle, sampled_cell(grid.cells[triangle], sample))
            for corner in range(3):
                grid.sampled_shares[triangle, sample, corner] = shares[corner]


@kernel
def read_cells(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    named: Integers,
    density: Reals,
    layers: int,
    found: Doubles,
) -> None:
    for item in range(start, stop):
        triangle = named[item, 0]
        cell = named[item, 1]
        u, v, w = cell_shares(grid, triangle, cell)
        a = grid.corners[triangle, 0]
        b = grid.corners[triangle, 1]
        c = grid.corners[triangle, 2]
        slot = slot_of(rows, triangle, cell) if has_row(grid, rows, triangle, cell) else -1
        page = rows.first_page[triangle] + (slot >> 5)
        for layer in range(layers):
            for s in range(grid.species):
                for size in range(grid.sizes):
                    if layer == 0 and slot >= 0:
                        found[item, 0, s, size] = rows.numbers[page, s, size, slot & 31]
                    else:
                        found[item, layer, s, size] = (
                            u * density[layer, s, size, a]
                            + v * density[layer, s, size, b]
                            + w * density[layer, s, size, c]
                        )


@kernel
def move_rows(
    start: int, stop: int, grid: Grid, old: Rows, new: Rows, planes: int, in_place: int
) -> None:
    for triangle in range(start, stop):
        if in_place and old.first_page[triangle] == new.first_page[triangle]:
            continue
        for number in range((old.filled[triangle] + LANES - 1) // LANES):
            source = old.first_page[triangle] + number
            target = new.first_page[triangle] + number
            for s in range(grid.species):
                for size in range(grid.sizes):
                    store(new.numbers, (target, s, size), load(old.numbers, (source, s, size)))
            for corner in range(3):
                store(new.shares, (target, corner), load(old.shares, (source, corner)))
            for plane in range(planes):
                store(new.values, (plane, target), load(old.values, (plane, source)))
            store(new.cell, (target,), load(old.cell, (source,)))
            for mark in range(LEVELS + 1):
                new.marks[target, mark] = old.marks[source, mark]
