"""Biological rates, one named function each. Those by age take NumPy or JAX arrays alike."""
