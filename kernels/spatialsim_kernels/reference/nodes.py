"""The kernels that follow the nodes."""

import numpy as np

from spatialsim_kernels.layout import (
    LANES,
    NEGLIGIBLE,
    RECRUITED_LAYERS,
    FloatArray,
    Grid,
    IndexArray,
    Kill,
    Rates,
    Rows,
    Valuation,
)
from spatialsim_kernels.reference.draws import page_uniforms, stream


def uniforms(items: int, key: int, first: int, count: int, pages: int, found: FloatArray) -> None:
    """Two sets [2, item, page, lane] for each item, which is numbered from `first`."""
    for item in range(items):
        both = page_uniforms(stream(key, first + item), 2 * pages, found.dtype)
        found[:, item] = both[::2], both[1::2]


def grown(
    rates: Rates, band: int, alive: FloatArray, recruits: FloatArray, pace: FloatArray
) -> FloatArray:
    """Survivors [species, size, place] after growth. recruits, pace: [species, place]."""
    species, sizes = rates.recruit_sizes.shape
    growth = np.zeros((species, sizes, sizes))
    for s, size in np.ndindex(species, sizes):
        first, count = rates.spans[band, s, size]
        growth[s, size, first : first + count] = rates.growth[band, s, size, :count]
    growing = alive * pace[:, None]
    numbers = growth @ growing + (alive - growing)
    numbers += recruits[:, None] * rates.recruit_sizes[..., None]
    return np.where(numbers < NEGLIGIBLE, 0, numbers)


def pace_of(rates: Rates) -> FloatArray:
    """The share that grows [species, node]."""
    return rates.pace.astype(float) if rates.is_slowed else np.ones(rates.recruits.shape)


def advance_nodes(items: int, grid: Grid, rates: Rates, density: FloatArray) -> None:
    """Survive, grow and recruit, in each layer [layer, species, size, node]."""
    for layer, band in np.ndindex(len(density), grid.page_bands.max() + 1):
        nodes = np.repeat(grid.page_bands == band, LANES)
        alive = (density[layer] * rates.survival)[..., nodes]
        recruits = rates.recruits[:, nodes] * (layer < RECRUITED_LAYERS)
        density[layer][..., nodes] = grown(rates, band, alive, recruits, pace_of(rates)[:, nodes])


def gather(
    items: int, grid: Grid, by_corner: FloatArray, values: int, clear: int, sums: FloatArray
) -> None:
    """Add up [3 × triangle + corner, value] as [value, node], and perhaps clear the former."""
    sums[...] = 0
    np.add.at(sums.T, grid.corners.ravel(), by_corner)
    by_corner *= not clear


def sum_runs(
    items: int,
    density: FloatArray,
    areas: FloatArray,
    area_rows: int,
    starts: IndexArray,
    runs: int,
    sums: FloatArray,
) -> None:
    """Σ density [row, node] × area in each run of nodes. The rows take the areas' in turn."""
    numbers = density * np.tile(areas, (items // area_rows, 1))
    sums[...] = np.add.reduceat(numbers, starts[:-1], axis=1)


def value_nodes(items: int, grid: Grid, valuation: Valuation, density: FloatArray) -> None:
    node_bands = np.repeat(grid.page_bands, LANES) * valuation.by_band
    weights = valuation.weights[node_bands, :, 0].astype(float)
    valuation.at_nodes[: valuation.sums] = np.einsum("nmsk,skn->mn", weights, density)


def spread_tows(
    items: int,
    grid: Grid,
    rows: Rows,
    kill: Kill,
    valuation: Valuation,
    density: FloatArray,
    node_area: FloatArray,
) -> None:
    """Takes a round's catch with no rows: tow the area `taken` of each node, and value the nodes
    again."""
    towed = np.bincount(grid.corners.ravel(), rows.taken.ravel(), grid.nodes)
    at_corners = np.moveaxis(density[..., grid.corners], (2, 3), (0, 1))
    kill.met[...] += rows.taken[..., None, None] * at_corners * kill.harms[:, None]
    share = np.minimum(towed / np.where(towed > 0, node_area, 1), 1)
    density *= 1 - kill.killed[..., None] * share
    rows.taken[...] = 0
    value_nodes(items, grid, valuation, density)
