"""JAX, and the kernels that it compiles for the fits."""
