"""Rounds of tows on a bed. The device sizes, chooses and cuts each one; the host sees its totals.

In a round each cell is towed, at most once, with the chance 1 − 1 / (1 + x + x²/2), where x is a
rate times its odds. That is the chance 1 − exp(−x) of a Poisson process, to second order.
"""

from dataclasses import dataclass
from math import gcd
from typing import NamedTuple

import numpy as np

from spatialsim_kernels import layout
from spatialsim_kernels.bed import Bed
from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import FloatArray, IndexArray, Round, Targeting

GOLDEN_SHARE = 0.381966


class Window:
    """Distinct triangles to fish in, on the host and on the device, with this many cells."""

    def __init__(self, device: Device, triangles: IndexArray, cells: int) -> None:
        self.triangles, self.on_device = triangles, device.upload(triangles, np.int64)
        self.cells = cells
        # Steps of this length visit every triangle once, and spread out evenly on the way.
        self.stride = max(round(GOLDEN_SHARE * len(triangles)), 1)
        while gcd(self.stride, len(triangles)) > 1:
            self.stride += 1


class Aim(NamedTuple):
    """The size of a round, as `layout.Round` describes it."""

    wanted_tows: float
    share: float
    margin: float
    value_left: float
    limits: FloatArray


@dataclass
class Tows:
    """A round's result, by the window's triangles.

    count, and tows [triangle]. landed: [sum], in all. logged: [triangle, sum], with noise.
    spread: Σ odds², or zero if nothing was worth towing. binding: the limit that cut it, if any.
    listed: if asked for, each tow's cell and logged sums [tow, 1 + sum], by triangle.
    """

    count: int
    tows: FloatArray
    landed: FloatArray
    logged: FloatArray
    spread: float
    binding: int | None
    listed: FloatArray | None


class Rounds:
    """For the gear that the bed has taken up. `limit_count` is one more than the species."""

    def __init__(self, bed: Bed, most_triangles: int, limit_count: int, log_sd: float) -> None:
        self._bed, self._limit_count, self._log_sd = bed, limit_count, log_sd
        self._kill, self._valuation = bed.kill, bed.valuation
        self._columns = layout.TOWS + 1 + 2 * self._valuation.sums
        self._plan_length = layout.ALLOWED + limit_count
        self._found = bed.device.xp.empty((most_triangles, 3), np.float64)
        self._report = bed.device.zeros(self._plan_length + most_triangles * self._columns)

    def fish(
        self,
        window: Window,
        targeting: Targeting,
        aim: Aim,
        key: int,
        *,
        look: bool,
        list_tows: bool = False,
    ) -> Tows:
        """Without a fresh `look`, the round is sized by the odds that the last one found."""
        bed, device, count = self._bed, self._bed.device, len(window.triangles)
        report = self._report[: self._plan_length + count * self._columns]
        this = Round(
            triangle_count=count,
            triangles=window.on_device,
            key=key,
            stride=window.stride,
            wanted_tows=aim.wanted_tows,
            share=aim.share,
            margin=aim.margin,
            value_left=aim.value_left,
            limit_count=self._limit_count,
            limits=device.upload(aim.limits),
            log_sd=self._log_sd,
            found=self._found,
            plan=report[: self._plan_length],
            columns=self._columns,
            totals=report[self._plan_length :].reshape(count, self._columns),
        )
        # A row costs about as much to choose among as four of its sizes cost to advance.
        work = 4 * bed.rows_in(window.triangles) if count > 100 else 0
        seen = bed.grid, bed.rows, self._valuation, targeting, this
        if look:
            device.run("scan_cells", count, *seen, layout.LOOK, work=work)
            device.run("plan_round", 1, this, layout.LOOK)
            device.run("scan_cells", count, *seen, layout.WEIGH, work=work)
        device.run("plan_round", 1, this, layout.WEIGH)
        device.run("scan_cells", count, *seen, layout.CHOOSE, work=work)
        device.run("cut_round", 1, *seen)

        read = device.download(report)
        totals = read[self._plan_length :].reshape(count, self._columns)
        in_all, sums = np.ones(count) @ totals, self._valuation.sums
        listed = self._listed(seen, totals[:, layout.TOWS]) if list_tows else None
        if in_all[layout.TOWS]:
            rows_needed = totals[:, layout.ROWS_NEEDED].astype(np.int64)
            bed.expect_tows(window.triangles, rows_needed, int(in_all[layout.NEW_ROWS]))
            device.run(
                "tow_round",
                count,
                bed.grid,
                bed.rows,
                self._valuation,
                targeting,
                this,
                self._kill,
                bed.books.density[0],
                work=work,
            )
            bed.spread_tows()
        binding = int(read[layout.BINDING])
        return Tows(
            count=int(in_all[layout.TOWS]),
            tows=totals[:, layout.TOWS],
            landed=in_all[layout.TOWS + 1 : -sums],
            logged=totals[:, -sums:],
            spread=float(read[layout.SPREAD]),
            binding=None if binding == layout.NOTHING_BINDS else binding,
            listed=listed,
        )

    def _listed(self, seen: tuple[object, ...], tows: FloatArray) -> FloatArray:
        device, total = self._bed.device, int(tows.sum())
        listed = device.zeros((max(total, 1), 1 + self._valuation.sums))
        first = device.upload(layout.starts_of(tows.astype(np.int64)), np.int64)
        device.run("list_tows", len(tows), *seen, first, listed)
        return device.download(listed)[:total]
