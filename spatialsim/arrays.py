"""Array types, for equations that take NumPy and JAX arrays alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
FloatArray = NDArray[np.floating[Any]]
IndexArray = NDArray[np.integer[Any]]
AnyArray = Any  # NumPy or JAX


def namespace(*values: Any) -> Any:
    """The array library: jax.numpy if any value is a JAX array, else NumPy. This never imports
    JAX."""
    for value in values:
        if hasattr(value, "__array_namespace__") and not isinstance(value, np.ndarray | np.generic):
            return value.__array_namespace__()
    return np


def ratio(top: Any, bottom: Any, otherwise: Any = np.nan) -> Array:
    """top / bottom, and `otherwise` where the bottom is not positive."""
    bottom = np.asarray(bottom)
    positive = bottom > 0
    if np.count_nonzero(positive) == bottom.size and isinstance(otherwise, int | float):
        return np.asarray(top / bottom)
    return np.asarray(np.where(positive, top / np.where(positive, bottom, 1), otherwise))


def with_total(values: Array) -> Array:
    """The values [..., region] with their sum appended."""
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def most_central(points: Array) -> Array:
    """The one of the points [point, xy] that is nearest their mean, which may lie outside them."""
    east, north = (points - points.mean(axis=0)).T
    return np.asarray(points[np.hypot(east, north).argmin()])
