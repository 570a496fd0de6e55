"""Room for rows: each triangle's run of pages, which moves when it must grow."""

import copy
from typing import Self

import numpy as np

from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import (
    LANES,
    LEVELS,
    DeviceArray,
    Grid,
    IndexArray,
    Rows,
    pages_for,
    starts_of,
)

ALL_AT_ONCE_BYTES = 64e6  # a ground this small gets room for every cell from the start
ALL_FROM_SHARE = 0.1  # and a larger one once it needs this share, so that no large state is moved


class Pages:
    """`rows` is on the device. `count` is the host's count of them, which is never too low.

    Until it `has_all` the room that it could need, the host also counts each triangle's rows.
    """

    def __init__(
        self,
        device: Device,
        grid: Grid,
        cells: IndexArray,
        most_sums: int,
        remembers: bool,
        all_at_once_bytes: float,
    ) -> None:
        self._device = device
        self._grid = grid
        self._most_sums = most_sums
        self._most = pages_for(cells)
        self._cells = cells
        self._filled = np.zeros(len(cells), np.int64)
        self.count = 0
        page_bytes = LANES * grid.species * grid.sizes * device.real.itemsize
        self.has_all = not remembers or self._most.sum() * page_bytes <= all_at_once_bytes
        self._room = self._most * (remembers and self.has_all)
        self._first = starts_of(self._room)
        self._end = int(self._room.sum())
        self.rows = Rows(
            remembers=int(remembers),
            pages=self._end,
            first_page=device.upload(self._first, np.int64),
            filled=device.zeros(len(cells), np.int64),
            has_row=device.zeros(int(self._most.sum()) if remembers else 1, np.uint32),
            taken=device.zeros((len(cells), 3)),
            **self._empty(self._end),
        )

    def _empty(self, pages: int) -> dict[str, DeviceArray]:
        device = self._device
        grid = self._grid
        pages = max(pages, 1)
        return {
            "numbers": device.zeros((pages, grid.species, grid.sizes, LANES), device.real),
            "shares": device.zeros((pages, 3, LANES), device.real),
            "cell": device.zeros((pages, LANES), np.uint32),
            "marks": device.zeros((pages, LEVELS + 1), np.uint32),
            "values": device.zeros((self._most_sums * LEVELS, pages, LANES), device.real),
        }

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._filled = self._filled.copy()
        kept_rows = {
            name: getattr(self.rows, name).copy() for name in ("filled", "has_row", "taken")
        }
        twin.rows = self.rows._replace(**kept_rows)
        twin._move(self._first, self.rows.pages)
        return twin

    def make_room(self, triangles: IndexArray, added: IndexArray) -> None:
        """Be ready for these distinct triangles to gain this many rows."""
        if self.has_all:
            return
        rows = np.minimum(self._filled[triangles] + added, self._cells[triangles])
        self._filled[triangles] = rows
        if (pages_for(rows) <= self._room[triangles]).all():
            return
        needed = pages_for(self._filled)
        short = needed > self._room
        self._room = np.where(short, np.minimum(2 * needed, self._most), self._room)
        added = self._room * short
        if self._end + added.sum() <= self.rows.pages:
            first = np.where(short, self._end + starts_of(added), self._first)
            self._end += int(added.sum())
            self._move(first, None)
            return
        self.has_all = bool(2 * self._room.sum() > ALL_FROM_SHARE * self._most.sum())
        if self.has_all:
            self._room = self._most
        self._end = int(self._room.sum())
        self._move(starts_of(self._room), self._end if self.has_all else 2 * self._end)

    def _move(self, first: IndexArray, pages: int | None) -> None:
        """Start each triangle at these pages: of new arrays this long, or else of the same ones."""
        device = self._device
        old = self.rows
        new = old._replace(first_page=device.upload(first, np.int64))
        if pages is not None:
            new = new._replace(pages=pages, **self._empty(pages))
        planes = self._most_sums * LEVELS
        device.run("move_rows", len(first), self._grid, old, new, planes, int(pages is None))
        self.rows = new
        self._first = first
