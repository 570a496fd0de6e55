"""The kernels for the CPU, in numba. Each takes a range of items: `start` and `stop`."""
