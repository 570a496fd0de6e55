"""Running the CPU's kernels. Threads take runs of items, and never change the result."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from math import prod
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike

from spatialsim_kernels.cpu import cells, choice, nodes, planning, sweep, towing  # noqa: F401
from spatialsim_kernels.cpu.compiling import KERNELS
from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import DeviceArray

WORK_FOR_A_THREAD = 400_000  # below this, waking a thread costs more than it saves
RUNS_FOR_A_THREAD = 8  # so that a thread with light triangles takes more of them
CACHE_LINE = 64

# numba takes longer to find the types of these kernels' arguments than a small round takes to run.
# Their types follow from the precision alone, so they are found once.
OF_A_ROUND = "scan_cells", "plan_round", "cut_round", "close_round", "tow_round", "spread_tows"
_typed: dict[tuple[str, np.dtype[Any]], Callable[..., None]] = {}


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "spatialsim-kernel")


class Cpu(Device):
    def __init__(self, precision: str, threads: int = 1) -> None:
        super().__init__(precision)
        self._threads = threads

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        """Return zeros that start on a cache line, so that no vector is split between two."""
        size = (shape if isinstance(shape, int) else prod(shape)) * np.dtype(dtype).itemsize
        memory = np.zeros(size + CACHE_LINE, np.uint8)
        start = -memory.ctypes.data % CACHE_LINE
        return memory[start : start + size].view(dtype).reshape(shape)

    def run(self, kernel: str, items: int, *arguments: Any, work: int = 0) -> None:
        function = _typed.get((kernel, self.real)) or KERNELS[kernel]
        if kernel in OF_A_ROUND and function is KERNELS[kernel]:
            types = tuple(map(numba.typeof, (0, items, *arguments)))
            function = _typed[kernel, self.real] = function.compile(types)  # type: ignore[attr-defined]
        if self._threads == 1 or work < 2 * WORK_FOR_A_THREAD:
            function(0, items, *arguments)
        else:
            self._share(function, items, arguments, work // WORK_FOR_A_THREAD)

    def _share(
        self, function: Callable[..., None], items: int, arguments: tuple[Any, ...], most: int
    ) -> None:
        threads = min(self._threads, most)
        parts = min(threads * RUNS_FOR_A_THREAD, most)
        runs = iter(list(pairwise(items * part // parts for part in range(parts + 1))))

        def take_runs() -> None:
            for start, stop in runs:
                function(start, stop, *arguments)

        others = [_pool(self._threads - 1).submit(take_runs) for _ in range(threads - 1)]
        take_runs()
        for other in others:
            other.result()
