"""The kernels of a round. An item is a place in its list of triangles."""

from typing import NamedTuple

import numpy as np

from spatialsim_kernels import layout
from spatialsim_kernels.layout import (
    CHOSEN,
    LANES,
    LEVELS,
    TOWS,
    FloatArray,
    Grid,
    IndexArray,
    Kill,
    Round,
    Rows,
    TowOdds,
    Valuation,
)
from spatialsim_kernels.odds import odds_of
from spatialsim_kernels.reference.draws import page_uniforms, stream, uniform
from spatialsim_kernels.reference.rows import (
    cell_shares,
    cells_with_rows,
    choose,
    hit_the_chosen,
    lanes_of,
    pages_of,
    promote,
    sampled_cells,
)


class TriangleRound(NamedTuple):
    """A round as it stands in any one triangle."""

    grid: Grid
    rows: Rows
    valuation: Valuation
    targeting: TowOdds
    this: Round

    def odds(self, triangle: int, values: FloatArray) -> FloatArray:
        targeting = self.targeting
        plan = self.this.plan
        odds = odds_of(
            values * targeting.gain[triangle],
            targeting.cost[triangle],
            power=targeting.power,
            floor=targeting.floor,
            above_mean=targeting.above_mean,
            scale=plan[layout.SCALE],
            mean=plan[layout.MEAN],
        )
        return np.asarray(odds * targeting.site[triangle])

    def chance(self, triangle: int, values: FloatArray) -> FloatArray:
        hazard = self.this.plan[layout.RATE] * self.odds(triangle, values)
        hazard = np.minimum(hazard, layout.MOST_HAZARD)
        return np.asarray((hazard + hazard**2 / 2) / (1 + hazard + hazard**2 / 2))

    def of_rows(self, triangle: int) -> FloatArray:
        """The sums [sum, row] that each row's next tow would land."""
        rows = self.rows
        pages = pages_of(self.rows, triangle)
        sums = self.valuation.sums
        hits = lanes_of(rows.marks[pages, :LEVELS]).sum(axis=1).ravel()[: rows.filled[triangle]]
        values = rows.values[: sums * LEVELS, pages].reshape(sums, LEVELS, len(pages) * LANES)
        return np.asarray(values[:, hits, np.arange(len(hits))], float)

    def of_untouched(self, triangle: int, cells: IndexArray) -> FloatArray:
        at_corners = self.valuation.at_nodes[: self.valuation.sums, self.grid.corners[triangle]]
        return np.asarray(at_corners @ cell_shares(self.grid, triangle, cells).T)

    def best_untouched(self, triangle: int) -> FloatArray:
        """A linear field peaks at a corner."""
        grid = self.grid
        values = self.valuation.at_nodes[self.valuation.sums - 1]
        if self.rows.filled[triangle] == grid.cells[triangle]:
            return np.zeros(0)
        best = (values[grid.corners[triangle]] * grid.corner_areas[triangle]).max(keepdims=True)
        return np.asarray(best * (1 + grid.patch_exponent))

    def bound(self, triangle: int) -> float:
        """The highest chance that the corners allow an untouched cell."""
        return float(self.chance(triangle, self.best_untouched(triangle)).sum())

    def chosen_untouched(self, triangle: int) -> IndexArray:
        """Cells are tried at the highest chance, and then thinned."""
        bound = self.bound(triangle)
        if bound == 0:
            return np.zeros(0, int)
        key = stream(self.this.key, 3 * triangle + 1)
        cells = np.arange(self.grid.cells[triangle])
        gaps = np.log(uniform(key, 2 * cells)) / np.log1p(-min(bound, 1 - 1e-16))
        tried = np.cumsum(np.floor(np.minimum(gaps, len(cells))).astype(int) + 1) - 1
        untouched = np.setdiff1d(tried[tried < len(cells)], cells_with_rows(self.rows, triangle))
        untouched = untouched.astype(int)
        untouched_chance = self.chance(triangle, self.of_untouched(triangle, untouched)[-1])
        return np.asarray(untouched[uniform(key, 2 * untouched + 1) * bound < untouched_chance])

    def rows_added(self, triangle: int, tows: int, untouched: int) -> int:
        """The number of new rows: one for each untouched cell that is towed, unless all the cells
        are to have one."""
        filled = self.rows.filled[triangle]
        cells = self.grid.cells[triangle]
        if not self.rows.remembers:
            return 0
        is_nearly_full = tows > 0 and filled + untouched >= layout.FULL_SHARE * cells
        is_one_page = tows > 0 and cells <= LANES
        is_dear = is_one_page or self.bound(triangle) > layout.DEAR_TRIES
        takes_all = is_nearly_full or (self.grid.patch_exponent > 0 and is_dear)
        return int(cells - filled if takes_all else untouched)

    def tally(
        self, item: int, allowed: FloatArray | None = None, most_new: int | None = None
    ) -> FloatArray:
        """Set the totals of the chosen rows and then untouched cells, as far as is `allowed`.

        Returns each one's cell and logged sums [tow, 1 + sum].
        """
        rows = self.rows
        this = self.this
        triangle = self.this.triangles[item]
        pages = pages_of(rows, triangle)
        slots = np.flatnonzero(lanes_of(rows.marks[pages, CHOSEN]))
        untouched = self.chosen_untouched(triangle)[:most_new]
        cells = np.append(np.array(cells_with_rows(rows, triangle), int)[slots], untouched)
        sums = np.hstack([self.of_rows(triangle)[:, slots], self.of_untouched(triangle, untouched)])
        counted = np.vstack([np.ones(len(cells)), sums])
        kept = len(cells)
        if allowed is not None:
            is_over = counted[: len(allowed)].cumsum(axis=1) > allowed[:, None]
            if is_over.any():
                kept = int(is_over.any(axis=0).argmax())
                this.plan[layout.BINDING] = np.flatnonzero(is_over[:, kept])[-1]
        for slot in slots[kept:]:
            rows.marks[pages[slot // LANES], CHOSEN] ^= np.uint32(1 << slot % LANES)
        cells = cells[:kept]
        untouched = untouched[: max(kept - len(slots), 0)]

        key = stream(this.key, 3 * triangle + 2)
        radius = np.sqrt(-2 * np.log(uniform(key, 2 * cells)))
        normal = radius * np.cos(2 * np.pi * uniform(key, 2 * cells + 1))
        logged = sums[:, :kept] * np.exp(this.log_sd * normal - this.log_sd**2 / 2)
        added = self.rows_added(triangle, kept, len(untouched))
        this.totals[item] = [len(untouched), added, *counted[:, :kept].sum(1), *logged.sum(1)]
        if not rows.remembers:
            rows.taken[triangle] = cell_shares(self.grid, triangle, untouched).sum(axis=0)
        return np.column_stack([cells, logged.T])


def scan_cells(
    items: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    stage: int,
) -> None:
    """Look at the cells, or weigh them, or weigh them and choose. Untouched cells are sampled."""
    scene = TriangleRound(grid, rows, valuation, targeting, this)
    for item, triangle in enumerate(this.triangles):
        count = grid.cells[triangle]
        of_rows = scene.of_rows(triangle)[-1]
        sampled = sampled_cells(grid, triangle)
        samples = len(sampled)
        sampled = sampled[~np.isin(sampled, cells_with_rows(rows, triangle))]
        values = np.append(of_rows, scene.of_untouched(triangle, sampled)[-1])
        cells = np.append(np.ones(len(of_rows)), np.full(len(sampled), count / samples))
        if stage == layout.LOOK:
            best = np.append(of_rows, scene.best_untouched(triangle)).max()
            gain = targeting.gain[triangle]
            this.found[item] = (
                gain * best - targeting.cost[triangle],
                gain * cells @ values,
                cells.sum(),
            )
            continue
        odds = scene.odds(triangle, values)
        this.found[item] = cells @ odds, cells @ odds**2, cells @ (odds * values)
        if stage == layout.CHOOSE:
            pages = pages_of(rows, triangle)
            draws = page_uniforms(stream(this.key, 3 * triangle), len(pages), rows.values.dtype)
            chances = np.pad(scene.chance(triangle, of_rows), (0, draws.size - len(of_rows)))
            is_chosen = draws < chances.reshape(draws.shape)
            rows.marks[pages, CHOSEN] = is_chosen @ (1 << np.arange(LANES))
            scene.tally(item)


def _value_left(this: Round) -> float:
    """The value of the tows that would fill the nearest catch limit, if they were typical."""
    species = slice(TOWS + 1, TOWS + this.limit_count)
    left = this.ledger[layout.LIMITS, species]
    typical = this.ledger[layout.TYPICAL, species]
    value = this.ledger[layout.TYPICAL, (TOWS + this.columns) // 2]
    is_limited = (typical > 0) & np.isfinite(left)
    return max(float((left[is_limited] * value / typical[is_limited]).min(initial=np.inf)), 0.0)


def plan_round(items: int, this: Round, stage: int) -> None:
    """Plans a round in stages: after a look, the odds' scale and the mean value; after a weighing,
    the rate of tows."""
    found = this.found[: this.triangle_count]
    plan = this.plan
    if stage == layout.LOOK:
        best = found[:, layout.BEST].max()
        plan[layout.SCALE] = 1 / best if best > layout.SMALLEST_ODDS else 1
        plan[layout.MEAN] = found[:, layout.VALUE].sum() / max(found[:, layout.CELLS].sum(), 1)
        plan[layout.FIRST_SPREAD] = -1
        return
    if this.is_first:
        plan[[layout.ROUNDS, layout.ENDED, layout.BINDING]] = 0, 0, layout.NOTHING_BINDS
        this.ledger[layout.TAKEN] = 0
    plan[layout.RATE] = 0
    if plan[layout.ENDED]:
        return
    odds, squares, worth = found.sum(axis=0)
    plan[layout.SPREAD] = 0
    if squares > 0 and worth > 0:
        preferred_cells = odds**2 / squares
        wanted = this.wanted_tows or this.share * preferred_cells
        needed = min(this.ledger[layout.LIMITS, TOWS], _value_left(this) * odds / worth)
        # An excess is dropped by whole triangles, which would show where each has many tows.
        is_crowded = needed > layout.CROWDED * this.triangle_count
        aim = 0.9 * needed if is_crowded else this.margin * needed + 3 * np.sqrt(needed) + 10
        aim *= 1 + min(aim / preferred_cells, 1) / 2  # no cell is towed twice
        plan[layout.RATE] = min(wanted, aim) / odds
        plan[layout.SPREAD] = squares
    if plan[layout.FIRST_SPREAD] < 0:
        plan[layout.FIRST_SPREAD] = plan[layout.SPREAD]


def cut_round(
    items: int, grid: Grid, rows: Rows, valuation: Valuation, targeting: TowOdds, this: Round
) -> None:
    """Drop tows, in triangles from a random one on, until the rest fit the limits."""
    scene = TriangleRound(grid, rows, valuation, targeting, this)
    columns = slice(TOWS, TOWS + this.limit_count)
    limited = this.totals[:, columns]
    limits = this.ledger[layout.LIMITS, columns]
    first = int(stream(this.key, -1)[0]) >> 1
    for turn in range(1, this.triangle_count + 1):
        if ((spare := limits - limited.sum(axis=0)) >= 0).all():
            break
        item = (first + turn * this.stride) % this.triangle_count
        scene.tally(item, allowed=spare + limited[item])


def close_round(items: int, this: Round) -> None:
    """Enter the round in the logbook and the ledger, and say whether the run has ended."""
    plan = this.plan
    ledger = this.ledger
    in_all = this.totals.sum(axis=0)
    if plan[layout.ENDED]:
        return
    value = (TOWS + this.columns) // 2  # the last of the sums landed
    this.logbook[this.triangles] += this.totals[:, np.r_[TOWS, value + 1 : this.columns]]
    ledger[layout.TAKEN] += in_all
    ledger[layout.LIMITS] -= in_all
    if in_all[value] > 0:
        ledger[layout.TYPICAL] = in_all
    is_limited = plan[layout.BINDING] != layout.NOTHING_BINDS or ledger[layout.LIMITS, TOWS] < 1
    has_faded = plan[layout.SPREAD] <= layout.FADED * plan[layout.FIRST_SPREAD]
    plan[layout.ROUNDS] += 1
    plan[layout.ENDED] = is_limited or has_faded


def list_tows(
    items: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    first_line: IndexArray,
    listed: FloatArray,
) -> None:
    scene = TriangleRound(grid, rows, valuation, targeting, this)
    for item, line in enumerate(first_line):
        tows = scene.tally(item, most_new=int(this.totals[item, layout.UNTOUCHED_TOWED]))
        listed[line : line + len(tows)] = tows


def tow_round(
    items: int,
    grid: Grid,
    rows: Rows,
    valuation: Valuation,
    targeting: TowOdds,
    this: Round,
    kill: Kill,
    density: FloatArray,
) -> None:
    """Promote the chosen untouched cells, and the rest of a nearly full triangle; then hit."""
    scene = TriangleRound(grid, rows, valuation, targeting, this)
    for triangle, totals in zip(this.triangles, this.totals, strict=True):
        if not rows.remembers:
            continue
        takes_all = rows.filled[triangle] + totals[layout.ROWS_ADDED] == grid.cells[triangle]
        for cell in scene.chosen_untouched(triangle)[: int(totals[layout.UNTOUCHED_TOWED])]:
            choose(grid, rows, density, triangle, cell)
        if takes_all:
            for cell in np.setdiff1d(range(grid.cells[triangle]), cells_with_rows(rows, triangle)):
                promote(grid, rows, density, triangle, cell)
        hit_the_chosen(grid, rows, kill, valuation, triangle)
