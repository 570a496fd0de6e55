"""Choosing cells to tow, without visiting the cells that have never been towed.

In a round, each cell is hit at a rate in proportion to its odds, and is towed if hit at all. The
hits are laid along all cells as one Poisson process. Cells with rows are stepped through. Among the
rest, hits fall at the highest rate that the triangle's corners allow, and are then thinned.
"""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.cells import NO_ROW, ROW, TRIANGLE, Cells, compiled, is_set, patchy_weights
from spatialsim_kernels import LANES

SAMPLES = 8  # untouched cells looked at in each triangle, only to size a round


class Taste(NamedTuple):
    """How a tow's value becomes its odds.

    Below `floor`, or not above its cost, a cell has none. If `above_mean` is positive, cells worth
    more than `mean` have those odds and the rest one minus them. Otherwise the odds are
    ((value − cost) × scale) ^ power.
    """

    power: float = 0.0
    floor: float = 0.0
    scale: float = 1.0
    mean: float = 0.0
    above_mean: float = 0.0


class View(NamedTuple):
    """The ground as a fleet sees it.

    node_values: [node], per m². row_values, row_odds: [row]. By triangle: `gain` multiplies values,
    `cost` is that of a tow, and `site` multiplies odds.
    """

    node_values: Array
    row_values: Array
    row_odds: Array
    gain: Array
    cost: Array
    site: Array


@compiled
def odds(value: float, cost: float, taste: Taste) -> float:
    if value < taste.floor or (cost > 0 and value <= cost):
        return 0.0
    if taste.above_mean > 0:
        return taste.above_mean if value > taste.mean else 1 - taste.above_mean
    net = (value - cost) * taste.scale
    halves = int(2 * taste.power)
    if halves != 2 * taste.power or halves > 15:
        return float(net**taste.power)
    result = np.sqrt(net) if halves & 1 else 1.0  # many times quicker than a general power
    for bit in (2, 4, 8):
        result, net = result * net if halves & bit else result, net * net
    return float(result)


@compiled
def odds_of(values: Array, costs: Array, taste: Taste) -> Array:
    return np.array([odds(values[n], costs[n], taste) for n in range(len(values))])


@compiled
def refresh(cells: Cells, view: View, triangles: Array, taste: Taste) -> None:
    """Set the odds of every row in these triangles."""
    values, out = view.row_values, view.row_odds
    for t in triangles:
        gain, cost = view.gain[t], view.cost[t]
        for slot in range(0, cells.promoted[t], LANES):
            first = np.int64(cells.pages[cells.first_page[t] + slot // LANES]) * LANES
            for row in range(first, first + min(LANES, cells.promoted[t] - slot)):
                out[np.uint64(row)] = odds(gain * values[np.uint64(row)], cost, taste)


@compiled
def refresh_towed(view: View, picks: Array, taste: Taste) -> None:
    for n in range(len(picks)):
        t, row = picks[n, TRIANGLE], picks[n, ROW]
        view.row_odds[row] = odds(view.gain[t] * view.row_values[row], view.cost[t], taste)


@compiled
def weigh(cells: Cells, view: View, triangles: Array, taste: Taste) -> tuple[float, float, float]:
    """Σ odds, Σ odds² and Σ odds × true value over the cells. Untouched cells are sampled."""
    total = squares = worth = 0.0
    lanes = np.zeros((3, LANES))
    row_odds, row_values = view.row_odds, view.row_values
    for t in triangles:
        site, count = view.site[t], cells.counts[t]
        for slot in range(0, cells.promoted[t], LANES):
            first = np.int64(cells.pages[cells.first_page[t] + slot // LANES]) * LANES
            for lane in range(min(LANES, cells.promoted[t] - slot)):
                row = np.uint64(first + lane)
                weight = site * row_odds[row]
                lanes[0, lane] += weight
                lanes[1, lane] += weight * weight
                lanes[2, lane] += weight * row_values[row]
        if cells.promoted[t] == count:
            continue
        a, b, c = _corner_values(cells.corners, cells.corner_areas, view.node_values, t)
        samples = min(SAMPLES, count)
        for sample in range(samples):
            cell = (2 * sample + 1) * count // (2 * samples)
            number = cells.first_cell[t] + cell
            if not is_set(cells.has_row, number):
                u, v, w = patchy_weights(cell, count, number, cells.patch_exponent, cells.patch_key)
                value = u * a + v * b + w * c
                weight = site * odds(view.gain[t] * value, view.cost[t], taste)
                total += weight * count / samples
                squares += weight * weight * count / samples
                worth += weight * value * count / samples
    return total + lanes[0].sum(), squares + lanes[1].sum(), worth + lanes[2].sum()


@compiled
def _corner_values(
    corners: Array, corner_areas: Array, node_values: Array, t: int
) -> tuple[float, float, float]:
    return (
        node_values[corners[t, 0]] * corner_areas[t, 0],
        node_values[corners[t, 1]] * corner_areas[t, 1],
        node_values[corners[t, 2]] * corner_areas[t, 2],
    )


@compiled
def choose(
    cells: Cells,
    view: View,
    triangles: Array,
    taste: Taste,
    rate: float,
    random: np.random.Generator,
) -> Array:
    """Distinct picks, grouped by triangle. A cell's chance is 1 − exp(−rate × site × odds)."""
    picks, count = np.empty((1024, 3), np.int64), 0
    gap = random.standard_exponential()
    row_odds, has_row = view.row_odds, cells.has_row
    for t in triangles:
        local, size = rate * view.site[t], cells.counts[t]
        if local <= 0:
            continue
        if count + size > len(picks):
            larger = np.empty((2 * count + size, 3), np.int64)
            for n in range(count):  # assigning a slice would take seconds to compile
                for part in range(3):
                    larger[n, part] = picks[n, part]
            picks = larger
        for slot in range(0, cells.promoted[t], LANES):
            first = np.int64(cells.pages[cells.first_page[t] + slot // LANES]) * LANES
            for row in range(first, first + min(LANES, cells.promoted[t] - slot)):
                gap -= local * row_odds[np.uint64(row)]
                if gap < 0:
                    picks[count, 0], picks[count, 1], picks[count, 2] = (
                        t,
                        cells.cell_of_row[row],
                        row,
                    )
                    count += 1
                    gap = random.standard_exponential()
        if cells.promoted[t] == size:
            continue
        gain, cost = view.gain[t], view.cost[t]
        a, b, c = _corner_values(cells.corners, cells.corner_areas, view.node_values, t)
        bound = local * odds(gain * max(a, b, c) * (1 + cells.patch_exponent), cost, taste)
        proposed, cell = -np.expm1(-bound), 0
        while gap < bound * (size - cell):
            cell = min(cell + int(gap / bound), size - 1)
            number = cells.first_cell[t] + cell
            if not is_set(has_row, number):
                u, v, w = patchy_weights(cell, size, number, cells.patch_exponent, cells.patch_key)
                own = local * odds(gain * (u * a + v * b + w * c), cost, taste)
                if own == bound or random.random() * proposed < -np.expm1(-own):
                    picks[count, 0], picks[count, 1], picks[count, 2] = t, cell, NO_ROW
                    count += 1
            cell += 1
            gap = random.standard_exponential()
        gap -= bound * (size - cell)
    return picks[:count]
