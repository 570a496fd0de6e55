"""The kernels for the GPU, in CUDA C, and their launch through CuPy."""
