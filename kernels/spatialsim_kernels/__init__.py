"""The seabed's hot operations, for the CPU (numba) and the GPU (CUDA C through CuPy)."""

from spatialsim_kernels.backends import Backend, BackendError, choose_backend
from spatialsim_kernels.layout import LANES

__all__ = ["LANES", "Backend", "BackendError", "choose_backend"]
