"""Choosing a round's cells. Rows are drawn 32 at once; untouched cells are skipped through."""

import math
from typing import Any

import numpy as np

from spatialsim_kernels.cpu.cells import cell_shares, has_row, sampled_cell, stream, uniform
from spatialsim_kernels.cpu.compiling import inlined, kernel
from spatialsim_kernels.cpu.lanes import (
    filled,
    first_lane,
    highest,
    if_in,
    if_less,
    lanes_less,
    load,
    random_lanes,
    root,
    total,
)
from spatialsim_kernels.layout import (
    ALLOWED,
    BINDING,
    CHOOSE,
    CHOSEN,
    DEAR_TRIES,
    FULL_SHARE,
    LANES,
    LEVELS,
    LIMITS,
    LOOK,
    MEAN,
    MOST_HAZARD,
    NOTHING_BINDS,
    POWER_STEPS,
    RATE,
    ROWS_ADDED,
    SAMPLES,
    SCALE,
    SMALLEST_ODDS,
    TOWS,
    UNTOUCHED_TOWED,
    Doubles,
    Grid,
    Integers,
    Round,
    Rows,
    TowOdds,
    Valuation,
)

FREE, CUT, LIST = range(3)  # a tally takes every chosen cell, or those allowed, or lists them


@inlined
def _odds(value: Any, targeting: TowOdds, plan: Doubles, triangle: int) -> Any:
    """The odds of a tow of this value, in lanes or as a number, before the site's weight."""
    seen = value * targeting.gain[triangle]
    cost = targeting.cost[triangle]
    if targeting.above_mean > 0:
        odds = if_less(plan[MEAN], seen, targeting.above_mean, 1 - targeting.above_mean)
    else:
        net = if_less(cost, seen, (seen - cost) * plan[SCALE], 0)
        steps = int(targeting.power * POWER_STEPS + 0.5)
        odds = net * 0 + 1
        for _ in range(steps // POWER_STEPS):
            odds = odds * net
        fraction = steps % POWER_STEPS
        while fraction:
            net = root(net)
            fraction = 2 * fraction
            if fraction >= POWER_STEPS:
                odds = odds * net
                fraction = fraction - POWER_STEPS
        odds = if_less(odds, SMALLEST_ODDS, 0, odds)
    if cost > 0:
        odds = if_less(cost, seen, odds, 0)
    if targeting.floor > 0:
        odds = if_less(seen, targeting.floor, 0, odds)
    return odds


@inlined
def _for_and_against(hazard: Any) -> Any:
    """The chance of a tow over the chance of none."""
    bounded = if_less(hazard, MOST_HAZARD, hazard, MOST_HAZARD)
    return bounded * (bounded * 0.5 + 1)


@inlined
def _untouched(grid: Grid, valuation: Valuation, n: int, triangle: int, shares: Any) -> float:
    """One of the sums of a cell that has these shares of its nodes."""
    value = 0.0
    for corner in range(3):
        value += shares[corner] * valuation.at_nodes[n, grid.corners[triangle, corner]]
    return value


@inlined
def _best_untouched(grid: Grid, valuation: Valuation, triangle: int) -> float:
    """No untouched cell is worth more, since a linear field peaks at a corner."""
    best = 0.0
    for corner in range(3):
        node = grid.corners[triangle, corner]
        corner_worth = (
            valuation.at_nodes[valuation.sums - 1, node] * grid.corner_areas[triangle, corner]
        )
        best = max(best, corner_worth)
    return best * (1 + grid.patch_exponent)


@inlined
def untouched_bound(
    grid: Grid, rows: Rows, valuation: Valuation, targeting: TowOdds, this: Round, triangle: int
) -> tuple[float, float]:
    """The highest chance of an untouched cell, as for-and-against and as cells between tries."""
    if rows.filled[triangle] == grid.cells[triangle]:
        return 0.0, 0.0
    odds = _odds(_best_untouched(grid, valuation, triangle), targeting, this.plan, triangle)
    bound = _for_and_against(this.plan[RATE] * targeting.site[triangle] * odds)
    return bound, 1 / math.log1p(bound)


@inlined
def next_untouched(
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    triangle: int,
    bounds: tuple[float, float],
    cell: int,
    tries: int,
) -> tuple[int, int, tuple[float, float, float]]:
    """The next chosen cell after this one that has no row, or −1; the tries so far; and its shares.

    Cells are tried at the highest chance that the corners allow, and then thinned.
    """
    bound, spacing = bounds
    key = stream(this.key, 3 * triangle + 1)
    rate = this.plan[RATE] * targeting.site[triangle]
    while bound > 0:
        gap = -math.log(uniform(key, 2 * tries)) * spacing
        tries += 1
        if gap >= grid.cells[triangle] - cell - 1:
            break
        cell += 1 + int(gap)
        if not has_row(grid, rows, triangle, cell):
            shares = cell_shares(grid, triangle, cell)
            value = _untouched(grid, valuation, valuation.sums - 1, triangle, shares)
            verdicts = _for_and_against(rate * _odds(value, targeting, this.plan, triangle))
            if uniform(key, 2 * cell + 1) * bound * (1 + verdicts) < verdicts * (1 + bound):
                return cell, tries, shares
    return -1, tries, (0.0, 0.0, 0.0)


@inlined
def _noise(this: Round, triangle: int, cell: int) -> float:
    key = stream(this.key, 3 * triangle + 2)
    radius = math.sqrt(-2 * math.log(uniform(key, 2 * cell)))
    normal = radius * math.cos(2 * math.pi * uniform(key, 2 * cell + 1))
    return math.exp(this.log_sd * (normal - this.log_sd / 2))


@inlined
def _rows_added(
    grid: Grid, rows: Rows, triangle: int, tows: int, untouched: int, bound: float
) -> int:
    """The number of new rows: one for each untouched cell that is towed, unless all the cells are
    to have one."""
    filled = rows.filled[triangle]
    cells = grid.cells[triangle]
    is_nearly_full = tows > 0 and filled + untouched >= FULL_SHARE * cells
    is_dear = (tows > 0 and cells <= LANES) or bound > DEAR_TRIES * (1 + bound)
    takes_all = is_nearly_full or (grid.patch_exponent > 0 and is_dear)
    return int(rows.remembers * (cells - filled if takes_all else untouched))


@inlined
def _tally(  # noqa: C901 (the hot loop of a round, whose state must stay in registers)
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    item: int,
    how: int,
    listed: Doubles,
    line: int,
) -> None:
    """Add up a triangle's chosen rows, and then its chosen untouched cells."""
    triangle = this.triangles[item]
    totals = this.totals
    sums = valuation.sums
    most_new = totals[item, UNTOUCHED_TOWED] if how == LIST else np.inf
    for column in range(this.columns):
        totals[item, column] = 0
    page = rows.first_page[triangle] - 1
    last = page + (rows.filled[triangle] + LANES - 1) // LANES
    bounds = untouched_bound(grid, rows, valuation, targeting, this, triangle)
    waiting = tows = new = tries = 0
    untouched = -1
    a = 0.0
    b = 0.0
    c = 0.0
    while True:
        while waiting == 0 and page < last:
            page += 1
            waiting = 0 + rows.marks[page, CHOSEN]
        lane = -1
        level = 0
        shares = (0.0, 0.0, 0.0)
        if waiting:
            lane = first_lane(waiting)
            level = (rows.marks[page, 0] >> lane & 1) + (rows.marks[page, 1] >> lane & 1)
        elif new < most_new:
            untouched, tries, shares = next_untouched(
                grid, rows, valuation, targeting, this, triangle, bounds, untouched, tries
            )
        if lane < 0 and (untouched < 0 or new >= most_new):
            break
        if how == CUT:
            binding = 0 if tows + 1 > this.ledger[ALLOWED, TOWS] else NOTHING_BINDS
            for n in range(this.limit_count - 1):
                if lane >= 0:
                    landed = float(rows.values[n * LEVELS + level, page, lane])
                else:
                    landed = _untouched(grid, valuation, n, triangle, shares)
                if totals[item, TOWS + 1 + n] + landed > this.ledger[ALLOWED, TOWS + 1 + n]:
                    binding = 1 + n
            if binding != NOTHING_BINDS:
                this.plan[BINDING] = binding
                if lane >= 0:
                    rows.marks[page, CHOSEN] &= ~waiting
                    for later in range(page + 1, last + 1):
                        rows.marks[later, CHOSEN] = 0
                break
        noise = 1.0
        if this.log_sd > 0 or how == LIST:
            cell = 0 + rows.cell[page, lane] if lane >= 0 else untouched
            noise = _noise(this, triangle, cell)
            if how == LIST:
                listed[line + tows, 0] = cell
        for n in range(sums):
            if lane >= 0:
                landed = float(rows.values[n * LEVELS + level, page, lane])
            else:
                landed = _untouched(grid, valuation, n, triangle, shares)
            totals[item, TOWS + 1 + n] += landed
            totals[item, TOWS + 1 + sums + n] += landed * noise
            if how == LIST:
                listed[line + tows, 1 + n] = landed * noise
        tows = tows + 1
        new = new + (lane < 0)
        waiting = waiting & (waiting - 1)
        a = a + shares[0]
        b = b + shares[1]
        c = c + shares[2]
    totals[item, TOWS] = tows
    totals[item, UNTOUCHED_TOWED] = new
    totals[item, ROWS_ADDED] = _rows_added(grid, rows, triangle, tows, new, bounds[0])
    if not rows.remembers:
        rows.taken[triangle, 0] = a
        rows.taken[triangle, 1] = b
        rows.taken[triangle, 2] = c


@inlined
def _scan_rows(
    rows: Rows, valuation: Valuation, targeting: TowOdds, this: Round, triangle: int, stage: int
) -> tuple[float, float, float]:
    plane = (valuation.sums - 1) * LEVELS
    count = rows.filled[triangle]
    key = stream(this.key, 3 * triangle)
    rate = this.plan[RATE] * targeting.site[triangle]
    first = second = third = filled(rows.values, 0)
    for number in range((count + LANES - 1) // LANES):
        page = rows.first_page[triangle] + number
        value = load(rows.values, (plane, page))
        if rows.marks[page, 0]:
            value = if_in(rows.marks[page, 0], load(rows.values, (plane + 1, page)), value)
            if rows.marks[page, 1]:
                value = if_in(rows.marks[page, 1], load(rows.values, (plane + 2, page)), value)
        if stage == LOOK:
            first = if_less(first, value, value, first)
            second = second + value
            continue
        odds = _odds(value, targeting, this.plan, triangle)
        if count - number * LANES < LANES:
            odds = if_in((1 << (count - number * LANES)) - 1, odds, 0)
        first = first + odds
        second = second + odds * odds
        third = third + odds * value
        if stage == CHOOSE:
            chance = _for_and_against(odds * rate)
            draws = random_lanes(rows.values, key, number)
            rows.marks[page, CHOSEN] = lanes_less(draws * (chance + 1), chance)
    if stage == LOOK:
        return float(highest(first)), float(total(second)), float(count)
    return float(total(first)), float(total(second)), float(total(third))


@kernel
def scan_cells(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    stage: int,
) -> None:
    for item in range(start, stop):
        triangle = this.triangles[item]
        first, second, third = _scan_rows(rows, valuation, targeting, this, triangle, stage)
        cells = grid.cells[triangle]
        samples = min(SAMPLES, cells) if rows.filled[triangle] < cells else 0
        each = cells / max(samples, 1)
        has_rows = rows.filled[triangle] > 0
        for sample in range(samples):
            if not (has_rows and has_row(grid, rows, triangle, sampled_cell(cells, sample))):
                shares = grid.sampled_shares[triangle, sample]
                value = _untouched(grid, valuation, valuation.sums - 1, triangle, shares)
                if stage == LOOK:
                    second = second + each * value
                    third = third + each
                else:
                    odds = _odds(value, targeting, this.plan, triangle)
                    first = first + each * odds
                    second = second + each * odds * odds
                    third += each * odds * value
        if stage == LOOK:
            best = max(first, _best_untouched(grid, valuation, triangle)) if samples else first
            first = best * targeting.gain[triangle] - targeting.cost[triangle]
            second *= targeting.gain[triangle]
        else:
            site = targeting.site[triangle]
            first = first * site
            second = second * site * site
            third = third * site
        this.found[item, 0] = first
        this.found[item, 1] = second
        this.found[item, 2] = third
        if stage == CHOOSE:
            _tally(grid, rows, valuation, targeting, this, item, FREE, this.totals, 0)


@kernel
def cut_round(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
) -> None:
    """While it works, the ledger's allowances are what each limit has to spare."""
    ledger = this.ledger
    totals = this.totals
    last = TOWS + this.limit_count
    for column in range(TOWS, last):
        taken = 0.0
        for item in range(this.triangle_count):
            taken += totals[item, column]
        ledger[ALLOWED, column] = ledger[LIMITS, column] - taken
    item = np.int64(stream(this.key, -1) >> np.uint64(1)).item() % this.triangle_count
    for _ in range(this.triangle_count):
        is_over = False
        for column in range(TOWS, last):
            is_over |= ledger[ALLOWED, column] < 0
        if not is_over:
            break
        item = (item + this.stride) % this.triangle_count
        for column in range(TOWS, last):
            ledger[ALLOWED, column] += totals[item, column]
        _tally(grid, rows, valuation, targeting, this, item, CUT, totals, 0)
        for column in range(TOWS, last):
            ledger[ALLOWED, column] -= totals[item, column]


@kernel
def list_tows(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    first_line: Integers,
    listed: Doubles,
) -> None:
    for item in range(start, stop):
        _tally(grid, rows, valuation, targeting, this, item, LIST, listed, first_line[item])
