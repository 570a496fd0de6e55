"""Compiling kernels before they are needed, so that several processes can share that work."""

from typing import Any

import numba

from spatialsim_kernels.cpu.compiling import KERNELS
from spatialsim_kernels.cpu.device import Cpu  # noqa: F401  (it lists every kernel)
from spatialsim_kernels.reference.device import ReferenceDevice
from spatialsim_kernels.selfcheck import BedShape, SelfCheckBed


class _Listener(ReferenceDevice):
    """It notes the types of each kernel's arguments."""

    def __init__(self, precision: str) -> None:
        super().__init__(precision)
        self.types: dict[str, tuple[Any, ...]] = {}

    def run(self, kernel: str, items: int, *arguments: Any, work: int = 0) -> None:
        if kernel not in self.types:
            self.types[kernel] = tuple(map(numba.typeof, (0, items, *arguments)))
        super().run(kernel, items, *arguments, work=work)


def compile_ahead(names: tuple[str, ...], precision: str) -> None:
    listener = _Listener(precision)
    for _ in SelfCheckBed(listener, BedShape(triangles=2, most_cells=40)).findings():
        pass
    for name in names:
        KERNELS[name].compile(listener.types[name])  # type: ignore[attr-defined]
