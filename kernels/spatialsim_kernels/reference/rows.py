"""The kernels that follow cells and rows, a triangle at a time."""

import numpy as np

from spatialsim_kernels.layout import (
    CHOSEN,
    LANES,
    LEVELS,
    NEGLIGIBLE,
    SAMPLES,
    FloatArray,
    Grid,
    IndexArray,
    Kill,
    Rates,
    Rows,
    Sweep,
    Valuation,
)
from spatialsim_kernels.reference.draws import uniform
from spatialsim_kernels.reference.nodes import grown, pace_of


def cell_shares(grid: Grid, triangle: int, cells: IndexArray) -> FloatArray:
    """The m² of each corner's node whose animals untouched cells hold: [cell, corner].

    The weights are those of `spatialsim_mesh.CellGrid`, which says how a triangle is cut.
    """
    count = grid.cells[triangle]
    last = round(np.sqrt(count)) - 1
    strip = np.minimum(np.sqrt(cells).astype(int), last)
    across = np.where(strip == last, count - strip**2, 2 * strip + 1)
    outer = np.where(strip == last, np.sqrt(count), strip + 1)
    distance = 2 * (outer**3 - strip**3) / (3 * across * np.sqrt(count))
    sideways = (cells - strip**2 + 0.5) / across
    weights = np.column_stack([1 - distance, distance * (1 - sideways), distance * sideways])
    draws = uniform(grid.patch_key, grid.first_cell[triangle] + cells)
    k = grid.patch_exponent
    patches = np.maximum((1 + k) * draws**k, 1e-9)
    return np.asarray(weights * patches[:, None] * grid.corner_areas[triangle])


def pages_of(rows: Rows, triangle: int) -> range:
    first = rows.first_page[triangle]
    return range(first, first + -(-rows.filled[triangle] // LANES))


def cells_with_rows(rows: Rows, triangle: int) -> list[int]:
    """A triangle's cells that have rows, in the order of their rows."""
    return list(rows.cell[pages_of(rows, triangle)].ravel()[: rows.filled[triangle]].tolist())


def lanes_of(marks: IndexArray) -> IndexArray:
    """Bits [...] as ones and zeros [..., lane]."""
    return np.asarray(np.asarray(marks)[..., None] >> np.arange(LANES) & 1)


def balance_patches(items: int, grid: Grid) -> None:
    """Scale the corners' areas, so that patchy cells still share out their nodes exactly."""
    for triangle in range(items):
        totals = cell_shares(grid, triangle, np.arange(grid.cells[triangle])).sum(axis=0)
        grid.corner_areas[triangle] *= (
            grid.cells[triangle] * grid.corner_areas[triangle] / 3 / totals
        )


def sampled_cells(grid: Grid, triangle: int) -> IndexArray:
    """Return a triangle's sampled cells, which are evenly spread through it."""
    samples = min(SAMPLES, grid.cells[triangle])
    return np.asarray((2 * np.arange(samples) + 1) * grid.cells[triangle] // (2 * samples))


def sample_cells(items: int, grid: Grid) -> None:
    for triangle in range(items):
        cells = sampled_cells(grid, triangle)
        grid.sampled_shares[triangle, : len(cells)] = cell_shares(grid, triangle, cells)


def read_cells(
    items: int,
    grid: Grid,
    rows: Rows,
    named: IndexArray,
    density: FloatArray,
    layers: int,
    found: FloatArray,
) -> None:
    """Each layer's numbers in cells [item, triangle and cell]. A row stands in for layer 0."""
    for item, (triangle, cell) in enumerate(named):
        shares = cell_shares(grid, triangle, np.array([cell]))[0]
        found[item] = density[..., grid.corners[triangle]] @ shares
        if cell in (cells := cells_with_rows(rows, triangle)):
            number, lane = divmod(cells.index(cell), LANES)
            found[item, 0] = rows.numbers[rows.first_page[triangle] + number, ..., lane]


def move_rows(items: int, grid: Grid, old: Rows, new: Rows, planes: int, in_place: int) -> None:
    for triangle in range(items):
        source = pages_of(old, triangle)
        target = pages_of(new, triangle)
        for name in ("numbers", "shares", "cell", "marks"):
            getattr(new, name)[target] = getattr(old, name)[source]
        new.values[:, target] = old.values[:, source]


def _weights(rows: Rows, page: int) -> FloatArray:
    shares = rows.shares[page].astype(float)
    return np.asarray(shares / (shares.sum(axis=0) + NEGLIGIBLE))


def _apply_hits(rows: Rows, kill: Kill, triangle: int, page: int) -> None:
    for is_hit in lanes_of(rows.marks[page, :LEVELS]):
        in_path = rows.numbers[page] * is_hit * kill.harms[:, None, None]
        kill.met[triangle] += np.inner(_weights(rows, page), in_path)
        rows.numbers[page] -= in_path * kill.killed[..., None]
    rows.marks[page, :LEVELS] = 0


def _write_values(rows: Rows, valuation: Valuation, band: int, page: int) -> None:
    weights = valuation.weights[band * valuation.by_band].astype(float)
    values = np.tensordot(weights, rows.numbers[page], 2)
    rows.values[: valuation.sums * LEVELS, page] = values.reshape(-1, LANES)


def sweep_rows(
    items: int, grid: Grid, rows: Rows, kill: Kill, rates: Rates, valuation: Valuation, sweep: Sweep
) -> None:
    """Apply the hits; perhaps survive, grow and recruit; value the rows; perhaps count them."""
    for triangle, nodes in enumerate(grid.corners):
        for page in pages_of(rows, triangle):
            _apply_hits(rows, kill, triangle, page)
            if sweep.advances:
                alive = rows.numbers[page] * (rates.survival[..., nodes] @ _weights(rows, page))
                recruits = rates.recruits[:, nodes].astype(float) @ rows.shares[page]
                pace = pace_of(rates)[:, nodes] @ _weights(rows, page)
                rows.numbers[page] = grown(rates, grid.band[triangle], alive, recruits, pace)
            _write_values(rows, valuation, grid.band[triangle], page)
            if sweep.counts:
                sweep.census[triangle] += np.inner(_weights(rows, page), rows.numbers[page])


def promote(grid: Grid, rows: Rows, density: FloatArray, triangle: int, cell: int) -> None:
    """Give a cell the triangle's next row, with its share of the nodes' area and animals."""
    page, lane = divmod(rows.first_page[triangle] * LANES + rows.filled[triangle], LANES)
    shares = cell_shares(grid, triangle, np.array([cell]))[0]
    rows.filled[triangle] += 1
    rows.taken[triangle] += shares
    rows.cell[page, lane] = cell
    rows.shares[page, :, lane] = shares
    rows.numbers[page, ..., lane] = density[..., grid.corners[triangle]] @ shares


def choose(grid: Grid, rows: Rows, density: FloatArray, triangle: int, cell: int) -> None:
    if cell not in cells_with_rows(rows, triangle):
        promote(grid, rows, density, triangle, cell)
    number, lane = divmod(cells_with_rows(rows, triangle).index(cell), LANES)
    rows.marks[rows.first_page[triangle] + number, CHOSEN] |= np.uint32(1 << lane)


def hit_the_chosen(grid: Grid, rows: Rows, kill: Kill, valuation: Valuation, triangle: int) -> None:
    """A page with a row that has run out of values has its hits applied at once."""
    for page in pages_of(rows, triangle):
        once, twice, _, chosen = rows.marks[page]
        rows.marks[page] = once | chosen, twice | once & chosen, twice & chosen, 0
        if twice & chosen:
            _apply_hits(rows, kill, triangle, page)
        _write_values(rows, valuation, grid.band[triangle], page)


def tow_cells(
    items: int,
    grid: Grid,
    rows: Rows,
    kill: Kill,
    valuation: Valuation,
    named: IndexArray,
    starts: IndexArray,
    density: FloatArray,
) -> None:
    """Hit distinct cells [line, triangle and cell]. An item is a triangle's lines."""
    for triangle, cell in named:
        if rows.remembers:
            choose(grid, rows, density, triangle, cell)
        else:
            rows.taken[triangle] += cell_shares(grid, triangle, np.array([cell]))[0]
    for triangle in named[starts[:-1], 0]:
        hit_the_chosen(grid, rows, kill, valuation, triangle)
