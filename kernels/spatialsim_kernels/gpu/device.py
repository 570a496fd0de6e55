"""Launching the CUDA kernels. No kernel has atomic sums, so a run repeats exactly."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatialsim_kernels.device import Device, Reading
from spatialsim_kernels.gpu.source import fields_of, record_type, source
from spatialsim_kernels.layout import LANES, DeviceArray, Round

THREADS = 128

# A kernel gives each item a block of this many threads, or else a thread of its own.
BLOCKS = {
    "advance_nodes": THREADS,
    "move_rows": THREADS,
    "sweep_rows": THREADS,
    "balance_patches": LANES,
    "drop_tows": LANES,
    "gather": LANES,
    "list_tows": LANES,
    "multiply": LANES,
    "read_cells": LANES,
    "scan_cells": LANES,
    "sum_runs": LANES,
    "tow_cells": LANES,
    "tow_round": LANES,
    "uniforms": LANES,
}
PARTS = {"uniforms": 3, "sum_runs": 4}  # the argument that counts the blocks of each item
GROWING = "advance_nodes", "sweep_rows"  # these keep a page's survivors in shared memory
TALLYING = "scan_cells", "drop_tows", "list_tows"  # and these a batch's sums
SUMMING = "plan_round", "cut_round", "close_round"  # these share a round's triangles among blocks


def shared_bytes(sizes: int, precision: str) -> int:
    """The shared memory that is needed for a page of one species."""
    return sizes * LANES * np.dtype(precision).itemsize


@cache
def _kernel(cupy: Any, name: str, precision: str, device: int) -> Any:
    return cupy.RawKernel(source(precision), name)


class Gpu(Device):
    is_host = False

    def __init__(self, precision: str, number: int = 0) -> None:
        import cupy

        super().__init__(precision)
        cupy.cuda.Device(number).use()
        self.xp = cupy
        self._number = number
        self._unread: list[tuple[DeviceArray, list[NDArray[Any]]]] = []
        self._partial_sums = self.zeros(1)
        self._blocks_done = self.zeros(1, np.uint32)

    def download(self, values: DeviceArray) -> NDArray[Any]:
        return np.asarray(self.xp.asnumpy(values))

    def download_later(self, values: DeviceArray) -> Reading:
        found: list[NDArray[Any]] = []
        self._unread.append((values, found))

        def read() -> NDArray[Any]:
            if not found:
                self._read_all()
            return found[0]

        return read

    def _read_all(self) -> None:
        unread = self._unread
        self._unread = []
        flat = [values.reshape(-1) for values, _ in unread]
        joined = self.download(self.xp.concatenate(flat) if len(flat) > 1 else flat[0])
        parts = np.split(joined, np.cumsum([part.size for part in flat[:-1]], dtype=int))
        for (values, found), part in zip(unread, parts, strict=True):
            found.append(part.reshape(values.shape))

    def run(self, kernel: str, items: int, *arguments: Any, work: int = 0) -> None:
        if not items:  # CUDA refuses an empty grid
            return
        threads = BLOCKS.get(kernel, THREADS)
        blocks = items if kernel in BLOCKS else -(-items // THREADS)
        shared = 8 * threads
        scratch = ()  # one float64 for each thread, to add them up
        if kernel in PARTS:
            blocks *= arguments[PARTS[kernel]]
        elif kernel in GROWING:
            shared = shared_bytes(arguments[0].sizes, self.real.name)
        elif kernel in TALLYING:
            shared *= 2 * arguments[2].sums
        elif kernel in SUMMING:
            this = next(argument for argument in arguments if isinstance(argument, Round))
            blocks = min(-(-this.triangle_count // THREADS), THREADS)
            scratch = self._scratch(this)
        given = tuple(self._argument(value) for value in (items, *arguments, *scratch))
        launch = _kernel(self.xp, kernel, self.real.name, self._number)
        launch((int(blocks),), (threads,), given, shared_mem=int(shared))
        if kernel == "cut_round":  # it has only found where the cut falls
            self.run("drop_tows", this.triangle_count, *arguments)

    def _scratch(self, this: Round) -> Any:
        if self._partial_sums.size < THREADS * this.columns:
            self._partial_sums = self.zeros(THREADS * this.columns)
        return self._partial_sums, self._blocks_done

    def _argument(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return self._struct(value)
        if isinstance(value, int | np.integer):
            return np.int64(value)
        if not value.flags.c_contiguous:
            raise TypeError("a kernel needs contiguous arrays")
        return value

    def _struct(self, value: Any) -> NDArray[Any]:
        """A record to pass by value. CUDA takes a wrong array in silence, so each is checked."""
        struct: Any = type(value)
        fields = fields_of(struct)
        members = []
        for member, (name, (kind, is_array)) in zip(value, fields.items(), strict=True):
            wanted = self.real if kind == "real" else kind
            if is_array and (member.dtype != wanted or not member.flags.c_contiguous):
                raise TypeError(f"{struct.__name__}.{name} must be contiguous {wanted}")
            members.append(member.data.ptr if is_array else member)
        return np.array([tuple(members)], record_type(struct))
