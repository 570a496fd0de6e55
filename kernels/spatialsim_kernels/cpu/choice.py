"""Choosing a round's cells. Rows are drawn 32 at once; untouched cells are skipped through."""

import math
from typing import Any

import numpy as np

from spatialsim_kernels.cpu.cells import cell_shares, has_row, stream, uniform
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
    CROWDED,
    FULL_SHARE,
    LANES,
    LEVELS,
    LOOK,
    MEAN,
    MOST_HAZARD,
    NEW_ROWS,
    NOTHING_BINDS,
    POWER_STEPS,
    RATE,
    ROWS_NEEDED,
    SAMPLES,
    SCALE,
    SMALLEST_ODDS,
    SPREAD,
    TOWS,
    Doubles,
    Grid,
    Integers,
    Round,
    Rows,
    Targeting,
    Valuation,
)

FREE, CUT, LIST = range(3)  # a tally takes every chosen cell, or those allowed, or lists them


@inlined
def _odds(value: Any, targeting: Targeting, plan: Doubles, triangle: int) -> Any:
    """Of lanes or of a number, before the site's weight."""
    seen, cost = value * targeting.gain[triangle], targeting.cost[triangle]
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
            net, fraction = root(net), 2 * fraction
            if fraction >= POWER_STEPS:
                odds, fraction = odds * net, fraction - POWER_STEPS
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
        own = valuation.at_nodes[valuation.sums - 1, node] * grid.corner_areas[triangle, corner]
        best = max(best, own)
    return best * (1 + grid.patch_exponent)


@inlined
def untouched_bound(
    grid: Grid, rows: Rows, valuation: Valuation, targeting: Targeting, this: Round, triangle: int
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
    targeting: Targeting,
    this: Round,
    triangle: int,
    bounds: tuple[float, float],
    cell: int,
) -> tuple[int, tuple[float, float, float]]:
    """The next chosen cell after this one that has no row, and its shares; or −1.

    Cells are tried at the highest chance that the corners allow, and then thinned.
    """
    bound, spacing = bounds
    key, rate = stream(this.key, 3 * triangle + 1), this.plan[RATE] * targeting.site[triangle]
    while bound > 0:
        gap = -math.log(uniform(key, 2 * cell + 2)) * spacing
        if gap >= grid.cells[triangle] - cell - 1:
            break
        cell += 1 + int(gap)
        if not has_row(grid, rows, triangle, cell):
            shares = cell_shares(grid, triangle, cell)
            value = _untouched(grid, valuation, valuation.sums - 1, triangle, shares)
            own = _for_and_against(rate * _odds(value, targeting, this.plan, triangle))
            if uniform(key, 2 * cell + 1) * bound * (1 + own) < own * (1 + bound):
                return cell, shares
    return -1, (0.0, 0.0, 0.0)


@inlined
def _noise(this: Round, triangle: int, cell: int) -> float:
    key = stream(this.key, 3 * triangle + 2)
    radius = math.sqrt(-2 * math.log(uniform(key, 2 * cell)))
    normal = radius * math.cos(2 * math.pi * uniform(key, 2 * cell + 1))
    return math.exp(this.log_sd * (normal - this.log_sd / 2))


@inlined
def _tally(
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: Targeting,
    this: Round,
    item: int,
    how: int,
    listed: Doubles,
    line: int,
) -> None:
    """Add up a triangle's chosen rows, and then its chosen untouched cells."""
    triangle, totals, sums = this.triangles[item], this.totals, valuation.sums
    most_new = totals[item, NEW_ROWS] if how == LIST else np.inf
    for column in range(this.columns):
        totals[item, column] = 0
    page = rows.first_page[triangle] - 1
    last = page + (rows.filled[triangle] + LANES - 1) // LANES
    bounds = untouched_bound(grid, rows, valuation, targeting, this, triangle)
    waiting, tows, new, untouched, a, b, c = 0, 0, 0, -1, 0.0, 0.0, 0.0
    while True:
        while waiting == 0 and page < last:
            page += 1
            waiting = 0 + rows.marks[page, CHOSEN]
        lane, level, shares = -1, 0, (0.0, 0.0, 0.0)
        if waiting:
            lane = first_lane(waiting)
            level = (rows.marks[page, 0] >> lane & 1) + (rows.marks[page, 1] >> lane & 1)
        elif new < most_new:
            untouched, shares = next_untouched(
                grid, rows, valuation, targeting, this, triangle, bounds, untouched
            )
        if lane < 0 and (untouched < 0 or new >= most_new):
            break
        if how == CUT:
            binding = 0 if tows + 1 > this.plan[ALLOWED] else NOTHING_BINDS
            for n in range(this.limit_count - 1):
                if lane >= 0:
                    landed = float(rows.values[n * LEVELS + level, page, lane])
                else:
                    landed = _untouched(grid, valuation, n, triangle, shares)
                if totals[item, TOWS + 1 + n] + landed > this.plan[ALLOWED + 1 + n]:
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
        tows, new, waiting = tows + 1, new + (lane < 0), waiting & (waiting - 1)
        a, b, c = a + shares[0], b + shares[1], c + shares[2]
    needed = rows.filled[triangle] + new
    if needed >= FULL_SHARE * grid.cells[triangle] and tows:
        needed = grid.cells[triangle]
    totals[item, TOWS], totals[item, NEW_ROWS], totals[item, ROWS_NEEDED] = tows, new, needed
    if not rows.remembers:
        rows.taken[triangle, 0], rows.taken[triangle, 1], rows.taken[triangle, 2] = a, b, c


@inlined
def _scan_rows(
    rows: Rows, valuation: Valuation, targeting: Targeting, this: Round, triangle: int, stage: int
) -> tuple[float, float, float]:
    plane, count = (valuation.sums - 1) * LEVELS, rows.filled[triangle]
    key, rate = stream(this.key, 3 * triangle), this.plan[RATE] * targeting.site[triangle]
    first = second = third = filled(rows.values, 0)
    for number in range((count + LANES - 1) // LANES):
        page = rows.first_page[triangle] + number
        value = load(rows.values, (plane, page))
        if rows.marks[page, 0]:
            value = if_in(rows.marks[page, 0], load(rows.values, (plane + 1, page)), value)
            if rows.marks[page, 1]:
                value = if_in(rows.marks[page, 1], load(rows.values, (plane + 2, page)), value)
        if stage == LOOK:
            first, second = if_less(first, value, value, first), second + value
            continue
        odds = _odds(value, targeting, this.plan, triangle)
        if count - number * LANES < LANES:
            odds = if_in((1 << (count - number * LANES)) - 1, odds, 0)
        first, second, third = first + odds, second + odds * odds, third + odds * value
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
    targeting: Targeting,
    this: Round,
    stage: int,
) -> None:
    for item in range(start, stop):
        triangle = this.triangles[item]
        first, second, third = _scan_rows(rows, valuation, targeting, this, triangle, stage)
        cells = grid.cells[triangle]
        samples = min(SAMPLES, cells) if rows.filled[triangle] < cells else 0
        for sample in range(samples):
            cell = (2 * sample + 1) * cells // (2 * samples)
            if not has_row(grid, rows, triangle, cell):
                shares, each = cell_shares(grid, triangle, cell), cells / samples
                value = _untouched(grid, valuation, valuation.sums - 1, triangle, shares)
                if stage == LOOK:
                    second, third = second + each * value, third + each
                else:
                    odds = _odds(value, targeting, this.plan, triangle)
                    first, second = first + each * odds, second + each * odds * odds
                    third += each * odds * value
        if stage == LOOK:
            best = max(first, _best_untouched(grid, valuation, triangle)) if samples else first
            first = best * targeting.gain[triangle] - targeting.cost[triangle]
            second *= targeting.gain[triangle]
        else:
            site = targeting.site[triangle]
            first, second, third = first * site, second * site * site, third * site
        this.found[item, 0], this.found[item, 1], this.found[item, 2] = first, second, third
        if stage == CHOOSE:
            _tally(grid, rows, valuation, targeting, this, item, FREE, this.totals, 0)


@kernel
def plan_round(start: int, stop: int, this: Round, stage: int) -> None:
    first = second = third = 0.0
    for item in range(this.triangle_count):
        own = this.found[item, 0]
        first = max(first, own) if stage == LOOK else first + own
        second, third = second + this.found[item, 1], third + this.found[item, 2]
    if stage == LOOK:
        this.plan[SCALE] = 1 / first if first > SMALLEST_ODDS else 1.0
        this.plan[MEAN] = second / max(third, 1.0)
        return
    odds, squares, worth = first, second, third
    this.plan[RATE] = this.plan[SPREAD] = 0
    if squares > 0 and worth > 0:
        wanted = this.wanted_tows if this.wanted_tows > 0 else this.share * odds * odds / squares
        needed = min(this.limits[0], this.value_left * odds / worth)
        if needed > CROWDED * this.triangle_count:
            aim = 0.9 * needed
        else:
            aim = this.margin * needed + 3 * math.sqrt(needed) + 10
        aim *= 1 + min(aim * squares / (odds * odds), 1.0) / 2
        this.plan[RATE], this.plan[SPREAD] = min(wanted, aim) / odds, squares


@kernel
def cut_round(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: Targeting,
    this: Round,
) -> None:
    """While it works, the plan's allowances are what each limit has to spare."""
    plan, totals = this.plan, this.totals
    plan[BINDING] = NOTHING_BINDS
    for n in range(this.limit_count):
        taken = 0.0
        for item in range(this.triangle_count):
            taken += totals[item, TOWS + n]
        plan[ALLOWED + n] = this.limits[n] - taken
    item = np.int64(stream(this.key, -1) >> np.uint64(1)).item() % this.triangle_count
    for _ in range(this.triangle_count):
        is_over = False
        for n in range(this.limit_count):
            is_over |= plan[ALLOWED + n] < 0
        if not is_over:
            break
        item = (item + this.stride) % this.triangle_count
        for n in range(this.limit_count):
            plan[ALLOWED + n] += totals[item, TOWS + n]
        _tally(grid, rows, valuation, targeting, this, item, CUT, totals, 0)
        for n in range(this.limit_count):
            plan[ALLOWED + n] -= totals[item, TOWS + n]


@kernel
def list_tows(
    start: int,
    stop: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: Targeting,
    this: Round,
    first_line: Integers,
    listed: Doubles,
) -> None:
    for item in range(start, stop):
        _tally(grid, rows, valuation, targeting, this, item, LIST, listed, first_line[item])
