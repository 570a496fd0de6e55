"""Giving ages to animals that are known by size alone."""

import numpy as np

from spatialsim.arrays import Array, ratio


def with_ages(by_size: Array, table: Array) -> Array:
    """The numbers by_size [size, place] as [age, size, place]. Each size has the ages that it has
    in the table; one that the table lacks is aged one if small, and else the oldest age."""
    sizes = np.arange(len(by_size))
    mean_size = ratio(table.sum(axis=(0, 2)) @ sizes, table.sum(), 0)
    usual_age = np.where(sizes < mean_size, 1, len(table) - 1)
    fallback = (np.arange(len(table))[:, None] == usual_age)[..., None]
    return np.asarray(ratio(table, table.sum(axis=0), fallback) * by_size)
