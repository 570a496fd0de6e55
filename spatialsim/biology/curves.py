"""Curves in age or length, for selectivity, maturity and movement."""

import math
from collections.abc import Callable

from spatialsim.arrays import AnyArray, namespace


def logistic(x: AnyArray, midpoint: AnyArray = 0.0, width: AnyArray = 1.0) -> AnyArray:
    """1 / (1 + exp(−(x − midpoint) / width)). A negative width gives a falling curve."""
    xp = namespace(x, midpoint, width)
    return xp.exp(-xp.logaddexp(0.0, (midpoint - x) / width))


def logistic_50_95(x: AnyArray, x50: float, x95: float) -> AnyArray:
    """The logistic curve through (x50, 0.5) and (x95, 0.95)."""
    return logistic(x, x50, (x95 - x50) / math.log(19))


def logistic_selectivity(ages: AnyArray, a50: AnyArray, width: AnyArray) -> AnyArray:
    """A rising logistic curve, divided by its value at the oldest age (the last axis)."""
    curve = logistic(ages, a50, width)
    return curve / curve[..., -1:]


def decreasing_selectivity(ages: AnyArray, a50: AnyArray, width: AnyArray) -> AnyArray:
    """A falling logistic curve, divided by its value at the youngest age."""
    curve = logistic(ages, a50, -width)
    return curve / curve[..., :1]


def double_logistic_selectivity(
    ages: AnyArray, a50: AnyArray, width: AnyArray, falling_a50: AnyArray, falling_width: AnyArray
) -> AnyArray:
    """A rising curve times a falling one. As in WHAM, it is not rescaled."""
    return logistic(ages, a50, width) * logistic(ages, falling_a50, -falling_width)


SELECTIVITY: dict[str, Callable[..., AnyArray]] = {
    "logistic": logistic_selectivity,
    "decreasing-logistic": decreasing_selectivity,
    "double-logistic": double_logistic_selectivity,
}
