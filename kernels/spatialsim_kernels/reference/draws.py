"""Counter-based random numbers: each follows from a key and a position, in any order."""

from typing import Any

import numpy as np

from spatialsim_kernels.layout import LANES, FloatArray, IndexArray


def stream(key: Any, number: Any) -> IndexArray:
    """SplitMix64 (Steele, Lea and Flood 2014): 64 bits, which may key a further stream."""
    position = np.atleast_1d(number).astype(np.uint64)
    bits = np.asarray(key, np.uint64) + position * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> 31))


def uniform(key: Any, number: Any) -> FloatArray:
    return np.asarray(((stream(key, number) >> 12) + 0.5) * 2.0**-52)


def page_uniforms(key: IndexArray, pages: int, dtype: Any) -> FloatArray:
    """Uniform random numbers [page, lane], from a keyed 32-bit hash, since vectors seldom multiply
    64 bits."""
    bits: Any = key.astype(np.uint32) + np.arange(pages * LANES, dtype=np.uint32)
    bits = (bits ^ (bits >> 16)) * np.uint32(0x21F0AAAD)
    bits = ((bits ^ (bits >> 15)) + (key >> 32).astype(np.uint32)) * np.uint32(0x735A2D97)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x2C1B3C6D)
    return np.asarray((bits >> 1 | 1).astype(dtype) / 2**31).reshape(pages, LANES)
