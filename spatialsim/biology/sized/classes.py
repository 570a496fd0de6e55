"""Moving animals from one set of size classes to another."""

import numpy as np

from spatialsim.arrays import Array


def rebinning(old_edges: Array, new_edges: Array) -> Array:
    """The share of each old class that falls in each new one: [old, new]. The last new class takes
    all that is larger, and what is smaller than the first is in none."""
    below = np.clip((new_edges[:-1] - old_edges[:-1, None]) / np.diff(old_edges)[:, None], 0, 1)
    return np.asarray(np.diff(below, axis=1, append=1))
