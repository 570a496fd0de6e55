"""Running the reference kernels."""

from typing import Any

from spatialsim_kernels.device import Device
from spatialsim_kernels.reference import choice, nodes, rows


class ReferenceDevice(Device):
    def run(self, kernel: str, items: int, *arguments: Any, work: int = 0) -> None:
        home = next(module for module in (choice, nodes, rows) if hasattr(module, kernel))
        getattr(home, kernel)(items, *arguments)
