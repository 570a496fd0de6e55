"""The arrays that the kernels work on. The CUDA structs and constants are made from this file.

A row is one cell's numbers, by species and size. Rows come in pages of 32, so that a CPU vector or
a GPU warp reads 32 rows of one size at once. A triangle's pages lie together, and its rows fill
them in the order in which their cells were first towed.

A round of fishing does not touch a row's numbers. It marks the row as hit, and reads what the tow
landed from the row's values, which are worked out beforehand for zero, one and two earlier hits.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IndexArray = NDArray[np.integer[Any]]
DeviceArray = Any  # NumPy's or CuPy's

Reals = Annotated[DeviceArray, "real"]  # in the precision of the state
Doubles = Annotated[DeviceArray, "float64"]
Integers = Annotated[DeviceArray, "int64"]
Words = Annotated[DeviceArray, "uint32"]

LANES = 32
LEVELS = 3  # the hits that a row can take before they must be applied to its numbers
CHOSEN = LEVELS  # the last of a page's marks: the rows that this round is about to hit
RECRUITED_LAYERS = 2  # the stock, and age 0
NEGLIGIBLE = 1e-30  # numbers below this become zero, for subnormal ones are slow
SMALLEST_ODDS = 1e-18  # of the best cell's; the square of anything less is subnormal
MOST_HAZARD = 1e9  # a cell is then sure to be towed
POWER_STEPS = 1024  # a power is taken by square roots, so it is a multiple of 1 / this
SAMPLES = 8  # untouched cells looked at in each triangle, only to size a round
FULL_SHARE = 0.75  # once this share of a triangle's cells has rows, they all get one
DEAR_TRIES = 0.25  # as they do on patchy ground, once a round must try about this share of them
FADED = 1e-6  # once Σ odds² has fallen this far since the last look, the odds must be scaled afresh
CROWDED = 32  # tows for each triangle, past which a round stops short of a limit

# What a pass over the cells finds for each triangle. A look gives the best net value, the sum of
# the values and the count of cells; a weighing gives Σ odds, Σ odds² and Σ odds × true value.
LOOK, WEIGH, CHOOSE = range(3)
BEST, VALUE, CELLS = ODDS, SQUARES, WORTH = range(3)

# The plan of a run of rounds. ROUNDS counts those made, and none is made once the run has ENDED.
# SPREAD is Σ odds², and FIRST_SPREAD what that was at the last look. A cut stops at its LAST_TURN.
PLAN_LENGTH = 9
SCALE, MEAN, RATE, SPREAD, FIRST_SPREAD, BINDING, ROUNDS, ENDED, LAST_TURN = range(PLAN_LENGTH)
NOTHING_BINDS = -1  # else BINDING is 0 for the count of tows, or 1 + a species' place

# A triangle's totals in a round. TOWS is followed by each sum landed, and then each sum logged.
UNTOUCHED_TOWED, ROWS_ADDED, TOWS = range(3)

# The lines of a ledger, whose columns are those of the totals: what is left of each limit, what a
# triangle is allowed in a cut, the last round that landed anything, and all that the run has taken.
LEDGER_LINES = 4
LIMITS, ALLOWED, TYPICAL, TAKEN = range(LEDGER_LINES)


class Grid(NamedTuple):
    """The triangles, their cells and their nodes, none of which change.

    corners: [triangle, 3], nodes. cells, band: [triangle]. page_bands: [page of nodes].
    first_cell: [triangle], the number of its first cell; each is a multiple of 32.
    corner_areas: [triangle, 3], m². Times weight and patch, this is a cell's share of each node.
    node_starts, node_corners: for each node, the corners (3 × triangle + corner) that are it.
    A cell's patch is (1 + k) U^k, where k is `patch_exponent` and U is fixed by `patch_key`.
    sampled_shares: [triangle, sample, 3], those m² for each of the cells that size a round.
    """

    nodes: int
    species: int
    sizes: int
    corners: Integers
    cells: Integers
    band: Integers
    page_bands: Integers
    first_cell: Integers
    corner_areas: Doubles
    node_starts: Integers
    node_corners: Integers
    patch_exponent: float
    patch_key: int
    sampled_shares: Doubles


class Rates(NamedTuple):
    """One step of death, growth and recruitment.

    survival: [species, survival_sizes, node], where the sizes are all, or one that stands for all.
    growth: [band, species, to size, width], from the sizes in `spans`.
    spans: [band, species, to size, 2], the first source size and the number of them. Sizes 0 and 1
    share a span, as do 2 and 3, and so on.
    recruits: [species, node], per m². recruit_sizes: [species, size], shares.
    pace: [species, node], the share of the survivors that grow at all, if growth `is_slowed`.
    """

    survival: Reals
    survival_sizes: int
    growth: Reals
    spans: Integers
    width: int
    recruits: Reals
    recruit_sizes: Reals
    is_slowed: int
    pace: Reals


class Rows(NamedTuple):
    """The cells that have rows of their own.

    first_page, filled: [triangle], where its pages start and how many rows it has.
    has_row: one bit for each cell. taken: [triangle, 3], the m² of each node that is in rows;
    without rows, the m² that this round tows.
    numbers: [page, species, size, lane]. shares: [page, 3, lane], m² of each corner's node.
    cell: [page, lane]. marks: [page, 4], bits for the rows hit at least once, twice and three
    times, and then CHOSEN. values: [sum × LEVELS, page, lane].
    """

    remembers: int
    pages: int
    first_page: Integers
    filled: Integers
    has_row: Words
    taken: Doubles
    numbers: Reals
    shares: Reals
    cell: Words
    marks: Words
    values: Reals


class Kill(NamedTuple):
    """What a hit does. killed: [species, size], a share. harms: [species], whether any is.

    met: [triangle, 3, species, size], which gains the numbers in each hit's path, by corner.
    """

    killed: Reals
    harms: Integers
    met: Doubles


class Valuation(NamedTuple):
    """Weighted sums of a cell's animals: kg landed of each species, and last the tow's value.

    weights: [band, sum, level, species, size], which allow for the earlier hits. They have one
    band for all the ground, unless they go `by_band`.
    counts: [sum, species], whether any weight is not zero. at_nodes: [sum, node], per m².
    """

    sums: int
    by_band: int
    weights: Reals
    counts: Integers
    at_nodes: Doubles


class Sweep(NamedTuple):
    """What a pass over the rows does besides applying hits and valuing.

    census: [triangle, 3, species, size], which gains the rows' numbers if it `counts` them.
    """

    advances: int
    counts: int
    census: Doubles


class TowOdds(NamedTuple):
    """How a tow's value becomes its odds. Arrays are by triangle.

    A fleet sees `gain` times the value. Below `floor`, or not above its `cost`, a cell has no odds.
    If `above_mean` is positive, cells worth more than the mean have those odds and the rest one
    minus them. Otherwise the odds are (value − cost) ^ power. `site` multiplies them.
    """

    power: float
    floor: float
    above_mean: float
    gain: Doubles
    cost: Doubles
    site: Doubles


class Round(NamedTuple):
    """One round of tows in some triangles, whose random numbers follow from `key`.

    Its size is `wanted_tows` if that is positive, and otherwise a `share` of the preferred ground.
    The ledger limits the tows and then the kg of each species, which makes `limit_count` limits. If
    the round would pass one, it aims at that times `margin`. Any excess is dropped, a triangle at a
    time, in steps of `stride`. A round that `is_first` begins a new run.
    found: [triangle, 3]. totals: [triangle, columns]. ledger: [line, columns].
    logbook: [ground triangle, 1 + sum], which gains the tows and the logged sums.
    """

    triangle_count: int
    triangles: Integers
    key: int
    stride: int
    is_first: int
    wanted_tows: float
    share: float
    margin: float
    limit_count: int
    log_sd: float
    found: Doubles
    plan: Doubles
    columns: int
    totals: Doubles
    ledger: Doubles
    logbook: Doubles


class Product(NamedTuple):
    """Some rows of a sparse matrix, in compressed form. Row i gives element `targets[i]`."""

    row_count: int
    targets: Integers
    starts: Integers
    columns: Integers
    values: Doubles


STRUCTS = (Grid, Rates, Rows, Kill, Valuation, Sweep, TowOdds, Round, Product)


def banded(growth: FloatArray) -> tuple[FloatArray, IndexArray]:
    """Matrices [..., to, from] as coefficients [..., to, width] and spans [..., to, 2]."""
    sizes = growth.shape[-1]
    partner = np.minimum(np.arange(sizes) ^ 1, sizes - 1)
    used = (growth != 0) | (growth[..., partner, :] != 0)
    first = used.argmax(axis=-1)
    count = np.where(used.any(axis=-1), sizes - used[..., ::-1].argmax(axis=-1) - first, 0)
    offsets = np.arange(max(count.max(), 1))
    sources = np.minimum(first[..., None] + offsets, sizes - 1)
    coefficients = np.take_along_axis(growth, sources, -1) * (offsets < count[..., None])
    return coefficients, np.stack([first, count], axis=-1)


def pages_for(rows: IndexArray) -> IndexArray:
    return -(-rows // LANES)


def starts_of(lengths: IndexArray) -> IndexArray:
    """Where each of some runs begins, if they are laid end to end."""
    return np.cumsum(lengths) - lengths
