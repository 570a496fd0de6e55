"""Errors in reading ages."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.errors import InputError


def ageing_matrix(given: float | list[list[float]], ages: int) -> Array:
    """The chance of each read age: [true, read]."""
    if isinstance(given, list):
        if [len(row) for row in given] != [ages] * ages or not np.allclose(
            np.sum(given, axis=1), 1, atol=1e-3
        ):
            raise InputError(f"ageing_error: should be {ages} × {ages}, with rows that sum to 1")
        return ratio(np.array(given), np.sum(given, axis=1, keepdims=True))
    if not given:
        return np.eye(ages)
    from scipy.special import ndtr

    age = np.arange(1, ages + 1)[:, None]
    below = ndtr((age[:-1, 0] + 0.5 - age) / (given * age))
    return np.asarray(np.diff(below, prepend=0, append=1))
