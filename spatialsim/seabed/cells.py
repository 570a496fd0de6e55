"""Which cells have rows of their own, and the share of its nodes that any cell stands for.

A pick is a cell as three integers: its triangle, its index there, and its row (NO_ROW if it has
none). Rows here count from the first page of cells. Memory is one bit for each cell, one integer
for each 32, and one for each row.
"""

from typing import NamedTuple

import numba
import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.ground import Ground
from spatialsim_kernels import LANES
from spatialsim_mesh.grid import cell_weights

TRIANGLE, CELL, ROW = range(3)
NO_ROW = -1

compiled = numba.njit(cache=True, error_model="numpy")


class Cells(NamedTuple):
    """Arrays by triangle, unless noted.

    corner_areas: [triangle, corner], m²; times weight and patch, a cell's share of each node.
    first_cell, first_page: where a triangle starts in `has_row` (bits) and in `pages`.
    promoted: how many of its cells have rows. cell_of_row: [row].
    """

    counts: Array
    corners: Array
    corner_areas: Array
    first_cell: Array
    first_page: Array
    promoted: Array
    has_row: Array
    pages: Array
    cell_of_row: Array
    patch_exponent: float
    patch_key: int

    def copy(self) -> "Cells":
        changing = ("promoted", "has_row", "pages", "cell_of_row")
        return self._replace(**{name: getattr(self, name).copy() for name in changing})


def lay_cells(ground: Ground, patchiness_cv: float, patch_key: int) -> Cells:
    counts = ground.grid.counts
    pages = -(-counts // LANES)
    cells = Cells(
        counts=counts,
        corners=ground.corners,
        corner_areas=np.repeat(ground.grid.areas[:, None], 3, axis=1),
        first_cell=np.cumsum(counts) - counts,
        first_page=np.cumsum(pages) - pages,
        promoted=np.zeros(len(counts), np.int64),
        has_row=np.zeros(counts.sum() // 8 + 1, np.uint8),
        pages=np.zeros(pages.sum(), np.int32),
        cell_of_row=np.zeros(0, np.int32),
        # (1 + k) U^k has mean one and CV k / √(2k + 1).
        patch_exponent=float(patchiness_cv**2 + patchiness_cv * np.hypot(patchiness_cv, 1)),
        patch_key=patch_key,
    )
    if patchiness_cv:  # rescale, so that a triangle's cells still share out its nodes exactly
        cells.corner_areas[...] *= ground.triangle_area[:, None] / 3 / _total_shares(cells)
    return cells


@compiled
def patchy_weights(
    cell: int, count: int, number: int, exponent: float, key: int
) -> tuple[float, float, float]:
    """A cell's barycentric weights times its patch, a fixed multiplier of at most 1 + exponent."""
    u, v, w = cell_weights(cell, count)
    if exponent == 0:
        return u, v, w
    bits = np.uint64(number + key) * np.uint64(0x9E3779B97F4A7C15)  # SplitMix64
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    uniform = ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
    patch = max((1 + exponent) * uniform**exponent, 1e-9)
    return u * patch, v * patch, w * patch


@compiled
def is_set(bits: Array, number: int) -> bool:
    return bool(bits[number >> 3] >> (number & 7) & 1)


@compiled
def _total_shares(cells: Cells) -> Array:
    totals = np.zeros((len(cells.counts), 3))
    for t, count in enumerate(cells.counts):
        for cell in range(count):
            number = cells.first_cell[t] + cell
            weights = patchy_weights(cell, count, number, cells.patch_exponent, cells.patch_key)
            for corner in range(3):
                totals[t, corner] += weights[corner] * cells.corner_areas[t, corner]
    return totals


@compiled
def shares(cells: Cells, picks: Array) -> Array:
    """The m² of each corner's node whose animals an untouched cell holds: [pick, corner]."""
    out = np.empty((len(picks), 3))
    for n in range(len(picks)):
        t, cell = picks[n, TRIANGLE], picks[n, CELL]
        number = cells.first_cell[t] + cell
        weights = patchy_weights(
            cell, cells.counts[t], number, cells.patch_exponent, cells.patch_key
        )
        for corner in range(3):
            out[n, corner] = weights[corner] * cells.corner_areas[t, corner]
    return out


@compiled
def promote(cells: Cells, picks: Array, pages: int) -> Array:
    """Write new rows into picks that have none. Returns the triangle of each page added."""
    added, count = np.empty(len(picks), np.int64), 0
    for n in range(len(picks)):
        t, cell = picks[n, TRIANGLE], picks[n, CELL]
        slot, lane = divmod(cells.promoted[t], LANES)
        if lane == 0:
            cells.pages[cells.first_page[t] + slot] = pages + count
            added[count] = t
            count += 1
        picks[n, ROW] = np.int64(cells.pages[cells.first_page[t] + slot]) * LANES + lane
        cells.promoted[t] += 1
        number = cells.first_cell[t] + cell
        cells.has_row[number >> 3] |= 1 << (number & 7)
    return added[:count]


@compiled
def find_rows(cells: Cells, picks: Array) -> None:
    """Fill in the rows of picks named by triangle and cell. It searches, so it is for a few."""
    for n in range(len(picks)):
        t, cell = picks[n, TRIANGLE], picks[n, CELL]
        picks[n, ROW] = NO_ROW
        if is_set(cells.has_row, cells.first_cell[t] + cell):
            for slot in range(cells.promoted[t]):
                row = (
                    np.int64(cells.pages[cells.first_page[t] + slot // LANES]) * LANES
                    + slot % LANES
                )
                if cells.cell_of_row[row] == cell:
                    picks[n, ROW] = row
                    break
