"""Rounds of tows on a bed. The device sizes, chooses and cuts each one, and keeps the accounts.

In a round each cell is towed, at most once, with the chance 1 − 1 / (1 + x + x²/2), where x is a
rate times its odds. That is the chance 1 − exp(−x) of a Poisson process, to second order. A run of
rounds ends when a limit binds or the odds have faded, and only then need the host see its totals.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import gcd
from typing import NamedTuple

import numpy as np

from spatialsim_kernels import layout
from spatialsim_kernels.bed import Bed
from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import (
    LEDGER_LINES,
    PLAN_LENGTH,
    TOWS,
    DeviceArray,
    FloatArray,
    IndexArray,
    Round,
    TowOdds,
)

GOLDEN_SHARE = 0.381966


class TriangleWindow:
    """Distinct triangles to fish in, on the host and on the device, with this many cells."""

    def __init__(self, device: Device, triangles: IndexArray, cells: int) -> None:
        self.triangles = triangles
        self.on_device = device.upload(triangles, np.int64)
        self.cells = cells
        # Steps of this length visit every triangle once, and spread out evenly on the way.
        self.stride = max(round(GOLDEN_SHARE * len(triangles)), 1)
        while gcd(self.stride, len(triangles)) > 1:
            self.stride += 1


class RoundSize(NamedTuple):
    """The size of a round, as `layout.Round` describes it."""

    wanted_tows: float
    share: float
    margin: float


@dataclass
class TowTotals:
    """The result of a run of rounds.

    rounds: those that were made. taken: [1 + sum], the cells towed and what they landed in all.
    found_nothing: the last look found no cell worth towing. has_faded: the odds need a fresh look.
    binding: the limit that cut the last round, if any.
    If they are asked for, by_triangle has the tows and logged sums [window's triangle, 1 + sum],
    and listed has each tow's cell and logged sums [tow, 1 + sum], in the triangles' order.
    """

    rounds: int
    taken: FloatArray
    found_nothing: bool
    has_faded: bool
    binding: int | None
    by_triangle: FloatArray | None = None
    listed: FloatArray | None = None

    @property
    def count(self) -> int:
        return int(self.taken[0])

    @property
    def landed(self) -> FloatArray:
        return self.taken[1:]


class Rounds:
    """Rounds of tows for the gear that the bed has taken up.

    limits: tows, and then kg of each species. typical_tow: [sum], a guess at their proportions.
    logbook: [triangle, 1 + sum] on the device, which gains the tows and the logged sums.
    """

    def __init__(
        self,
        bed: Bed,
        *,
        limits: FloatArray,
        typical_tow: FloatArray,
        logbook: DeviceArray,
        log_sd: float,
    ) -> None:
        self._bed = bed
        self._limit_count = len(limits)
        self._log_sd = log_sd
        self._kill = bed.kill
        self._valuation = bed.valuation
        self._logbook = logbook
        self._columns = TOWS + 1 + 2 * self._valuation.sums
        self._landed = slice(TOWS + 1, TOWS + 1 + self._valuation.sums)
        summary = np.zeros(PLAN_LENGTH + LEDGER_LINES * self._columns)
        ledger = self._plan_and_ledger(summary)[1]
        ledger[layout.LIMITS, TOWS : TOWS + len(limits)] = limits
        ledger[layout.TYPICAL, self._landed] = typical_tow
        self._summary = bed.device.upload(summary)
        self._plan, self._ledger = self._plan_and_ledger(self._summary)
        self._found = bed.device.xp.empty((len(logbook), 3), np.float64)
        self._totals = bed.device.xp.empty((len(logbook), self._columns), np.float64)

    def _plan_and_ledger(self, summary: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """They share an array, so that the host reads both at once."""
        return summary[:PLAN_LENGTH], summary[PLAN_LENGTH:].reshape(LEDGER_LINES, self._columns)

    def fish(
        self,
        window: TriangleWindow,
        targeting: TowOdds,
        aims: Iterable[RoundSize],
        key: int,
        *,
        look: bool,
        by_triangle: bool = False,
        list_tows: bool = False,
    ) -> TowTotals:
        """A round for each aim, keyed by `key` and the numbers after it, until the run ends.

        Without a fresh `look`, the first is sized by the odds that the last one found. Only one is
        made if the host must see its triangles: for the caller, or to make room for their rows.
        """
        bed = self._bed
        device = self._bed.device
        count = len(window.triangles)
        totals = self._totals[:count]
        is_watched = by_triangle or list_tows or not bed.has_all_room
        # A row costs about as much to choose among as four of its sizes cost to advance.
        work = 4 * min(bed.row_count, window.cells) if count > 100 else 0
        for number, aim in enumerate(aims):
            this = Round(
                triangle_count=count,
                triangles=window.on_device,
                key=key + number,
                stride=window.stride,
                is_first=int(number == 0),
                wanted_tows=aim.wanted_tows,
                share=aim.share,
                margin=aim.margin,
                limit_count=self._limit_count,
                log_sd=self._log_sd,
                found=self._found,
                plan=self._plan,
                columns=self._columns,
                totals=totals,
                ledger=self._ledger,
                logbook=self._logbook,
            )
            self._choose(this, targeting, look and number == 0, work)
            if is_watched:
                return self._tow_watched(this, window, targeting, list_tows, work)
            self._tow(this, targeting, work)
            if device.is_host and self._plan[layout.ENDED]:  # here a look at the plan costs nothing
                break
        return self._result(device.download(self._summary))

    def _choose(self, this: Round, targeting: TowOdds, look: bool, work: int) -> None:
        bed = self._bed
        device = self._bed.device
        count = this.triangle_count
        seen = bed.grid, bed.rows, self._valuation, targeting, this
        if look:
            device.run("scan_cells", count, *seen, layout.LOOK, work=work)
            device.run("plan_round", 1, this, layout.LOOK)
            device.run("scan_cells", count, *seen, layout.WEIGH, work=work)
        device.run("plan_round", 1, this, layout.WEIGH)
        device.run("scan_cells", count, *seen, layout.CHOOSE, work=work)
        device.run("cut_round", 1, *seen)
        device.run("close_round", 1, this)

    def _tow(self, this: Round, targeting: TowOdds, work: int) -> None:
        bed = self._bed
        if bed.rows.remembers:
            seen = bed.grid, bed.rows, self._valuation, targeting, this
            density = bed.books.density[0]
            bed.device.run("tow_round", this.triangle_count, *seen, self._kill, density, work=work)
        bed.spread_tows(self._kill, self._valuation)

    def _tow_watched(
        self, this: Round, window: TriangleWindow, targeting: TowOdds, list_tows: bool, work: int
    ) -> TowTotals:
        device = self._bed.device
        summary, read_totals = map(device.download_later, (self._summary, this.totals))
        tows = self._result(summary())
        totals = read_totals()
        tows.by_triangle = totals[:, [TOWS, *range(self._landed.stop, self._columns)]]
        if list_tows:
            tows.listed = self._listed(this, targeting, totals[:, TOWS].astype(np.int64))
        self._bed.make_room(window.triangles, totals[:, layout.ROWS_ADDED].astype(np.int64))
        self._tow(this, targeting, work)
        return tows

    def _result(self, summary: FloatArray) -> TowTotals:
        plan, ledger = self._plan_and_ledger(summary)
        plan = plan.tolist()
        taken = ledger[layout.TAKEN].copy()
        if taken[TOWS] or taken[layout.ROWS_ADDED]:
            self._bed.note_tows(int(taken[layout.ROWS_ADDED]), int(taken[layout.UNTOUCHED_TOWED]))
        binding = int(plan[layout.BINDING])
        return TowTotals(
            rounds=int(plan[layout.ROUNDS]),
            taken=taken[TOWS : self._landed.stop],
            found_nothing=plan[layout.FIRST_SPREAD] == 0,
            has_faded=plan[layout.SPREAD] <= layout.FADED * plan[layout.FIRST_SPREAD],
            binding=None if binding == layout.NOTHING_BINDS else binding,
        )

    def _listed(self, this: Round, targeting: TowOdds, tows: IndexArray) -> FloatArray:
        bed = self._bed
        device = self._bed.device
        total = int(tows.sum())
        listed = device.zeros((max(total, 1), 1 + self._valuation.sums))
        first = device.upload(layout.starts_of(tows), np.int64)
        seen = bed.grid, bed.rows, self._valuation, targeting, this
        device.run("list_tows", len(tows), *seen, first, listed)
        return device.download(listed)[:total]
