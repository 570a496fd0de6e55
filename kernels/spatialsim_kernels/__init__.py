"""The few hot array operations, for the CPU (numba) and the GPU (CUDA C through CuPy)."""

from spatialsim_kernels.backends import Backend, BackendError, choose_backend
from spatialsim_kernels.rows import LANES, Rows

__all__ = ["LANES", "Backend", "BackendError", "Rows", "choose_backend"]
