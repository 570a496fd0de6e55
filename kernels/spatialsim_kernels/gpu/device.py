"""Launching the CUDA kernels. No kernel has atomic sums, so a run repeats exactly."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spatialsim_kernels.device import Device
from spatialsim_kernels.gpu.source import fields_of, record_type, source
from spatialsim_kernels.layout import LANES, DeviceArray

THREADS = 128

# A kernel gives each item a block of this many threads. Any other gives it one thread.
BLOCKS = {
    "advance_nodes": THREADS,
    "cut_round": THREADS,
    "move_rows": THREADS,
    "plan_round": THREADS,
    "solve": THREADS,
    "sum_runs": LANES,
    "sweep_rows": THREADS,
    "gather": LANES,
    "scan_cells": LANES,
    "tow_cells": LANES,
    "tow_round": LANES,
    "uniforms": LANES,
}
GROWING = ("advance_nodes", "sweep_rows")  # these keep a page's survivors in shared memory


def shared_bytes(sizes: int, precision: str) -> int:
    """For a page of one species."""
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
        self.xp, self._number = cupy, number
        self._packed: dict[type, tuple[Any, NDArray[Any]]] = {}

    def download(self, values: DeviceArray) -> NDArray[Any]:
        return np.asarray(self.xp.asnumpy(values))

    def run(self, kernel: str, items: int, *arguments: Any, work: int = 0) -> None:
        if not items:  # CUDA refuses an empty grid
            return
        threads = BLOCKS.get(kernel, THREADS)
        blocks = items if kernel in BLOCKS else -(-items // THREADS)
        shared = 8 * threads  # one float64 for each thread, to add them up
        if kernel in GROWING:
            shared = shared_bytes(arguments[0].sizes, self.real.name)
        given = tuple(self._argument(value) for value in (items, *arguments))
        launch = _kernel(self.xp, kernel, self.real.name, self._number)
        launch((int(blocks),), (threads,), given, shared_mem=shared)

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
        if struct not in self._packed or self._packed[struct][0] is not value:
            members = []
            for member, (name, (kind, is_array)) in zip(
                value, fields_of(struct).items(), strict=True
            ):
                wanted = self.real if kind == "real" else kind
                if is_array and (member.dtype != wanted or not member.flags.c_contiguous):
                    raise TypeError(f"{struct.__name__}.{name} must be contiguous {wanted}")
                members.append(member.data.ptr if is_array else member)
            self._packed[struct] = value, np.array([tuple(members)], record_type(struct))
        return self._packed[struct][1]
