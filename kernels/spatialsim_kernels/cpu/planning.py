"""Sizing a round before its cells are chosen, and keeping its accounts afterwards."""

import math

import numpy as np

from spatialsim_kernels.cpu.compiling import inlined, kernel
from spatialsim_kernels.layout import (
    ALLOWED,
    BINDING,
    CROWDED,
    ENDED,
    FADED,
    FIRST_SPREAD,
    LIMITS,
    LOOK,
    MEAN,
    NOTHING_BINDS,
    RATE,
    ROUNDS,
    SCALE,
    SMALLEST_ODDS,
    SPREAD,
    TAKEN,
    TOWS,
    TYPICAL,
    Round,
)


@inlined
def _value_left(this: Round) -> float:
    """The value of the tows that would fill the nearest catch limit, if they were typical."""
    ledger = this.ledger
    least = np.inf
    value = ledger[TYPICAL, (TOWS + this.columns) // 2]
    for column in range(TOWS + 1, TOWS + this.limit_count):
        if ledger[TYPICAL, column] > 0 and ledger[LIMITS, column] < np.inf:
            least = min(least, ledger[LIMITS, column] * value / ledger[TYPICAL, column])
    return max(least, 0.0)


@kernel
def plan_round(start: int, stop: int, this: Round, stage: int) -> None:
    plan = this.plan
    first = second = third = 0.0
    for item in range(this.triangle_count):
        item_found = this.found[item, 0]
        first = max(first, item_found) if stage == LOOK else first + item_found
        second = second + this.found[item, 1]
        third = third + this.found[item, 2]
    if stage == LOOK:
        plan[SCALE] = 1 / first if first > SMALLEST_ODDS else 1.0
        plan[MEAN] = second / max(third, 1.0)
        plan[FIRST_SPREAD] = -1
        return
    if this.is_first:
        plan[ROUNDS] = 0
        plan[ENDED] = 0
        plan[BINDING] = NOTHING_BINDS
        for column in range(this.columns):
            this.ledger[TAKEN, column] = 0
    plan[RATE] = 0
    if plan[ENDED]:
        return
    odds = first
    squares = second
    worth = third
    plan[SPREAD] = 0
    if squares > 0 and worth > 0:
        wanted = this.wanted_tows if this.wanted_tows > 0 else this.share * odds * odds / squares
        needed = min(this.ledger[LIMITS, TOWS], _value_left(this) * odds / worth)
        if needed > CROWDED * this.triangle_count:
            aim = 0.9 * needed
        else:
            aim = this.margin * needed + 3 * math.sqrt(needed) + 10
        aim *= 1 + min(aim * squares / (odds * odds), 1.0) / 2
        plan[RATE] = min(wanted, aim) / odds
        plan[SPREAD] = squares
    if plan[FIRST_SPREAD] < 0:
        plan[FIRST_SPREAD] = plan[SPREAD]


@kernel
def close_round(start: int, stop: int, this: Round) -> None:
    """The cut is over, so the ledger's allowances are free to hold the round's sums."""
    plan = this.plan
    ledger = this.ledger
    totals = this.totals
    if plan[ENDED]:
        return
    value = (TOWS + this.columns) // 2  # the last of the sums landed
    for column in range(this.columns):
        ledger[ALLOWED, column] = 0
    for item in range(this.triangle_count):
        for column in range(this.columns):
            ledger[ALLOWED, column] += totals[item, column]
        triangle = this.triangles[item]
        this.logbook[triangle, 0] += totals[item, TOWS]
        for column in range(value + 1, this.columns):
            this.logbook[triangle, column - value] += totals[item, column]
    for column in range(this.columns):
        ledger[TAKEN, column] += ledger[ALLOWED, column]
        ledger[LIMITS, column] -= ledger[ALLOWED, column]
        if ledger[ALLOWED, value] > 0:
            ledger[TYPICAL, column] = ledger[ALLOWED, column]
    is_limited = plan[BINDING] != NOTHING_BINDS or ledger[LIMITS, TOWS] < 1
    plan[ROUNDS] += 1
    plan[ENDED] = is_limited or plan[SPREAD] <= FADED * plan[FIRST_SPREAD]
