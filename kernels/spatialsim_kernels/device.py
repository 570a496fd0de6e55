"""The kernel contract: arrays that stay on one device, and kernels that are run there by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from spatialsim_kernels.layout import DeviceArray

Reading = Callable[[], NDArray[Any]]


class Device(ABC):
    """`xp` is its array library, and `real` the precision of the state.

    The package `reference` states what each kernel computes.
    """

    xp: Any = np
    is_host = True

    def __init__(self, precision: str) -> None:
        self.real = np.dtype(precision)

    @abstractmethod
    def run(self, kernel: str, items: int, *arguments: Any, work: int = 0) -> None:
        """Run a kernel on independent items. `work` is about how many values it touches."""

    def zeros(self, shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> DeviceArray:
        return self.xp.zeros(shape, dtype)

    def upload(self, values: ArrayLike, dtype: DTypeLike = np.float64) -> DeviceArray:
        """The host's values on the device. Do not change either afterwards."""
        return self.xp.asarray(np.ascontiguousarray(values, dtype))

    def download(self, values: DeviceArray) -> NDArray[Any]:
        """A copy on the host. This waits for the device."""
        return np.array(values)

    def download_later(self, values: DeviceArray) -> Reading:
        """A way to get float64 values that will not change again. The first such reading to be
        called waits for the device, and fetches all the others too."""
        return lambda: np.asarray(values)
